//! Tuples of up to twelve, and `()`.

use super::foreign::in_part;
use super::scalar::ScalarCursor;
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{CursorOf, cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::edit::selector::Path;
use crate::error::Result;
use crate::path::Step;
use crate::reflect::{Codec, Node, SchemaBuilder, Shape, own_node};
use crate::schema::{Field, Record, Type};

/// One zero byte, so that a list of a great many cannot be declared in a few bytes.
impl Codec for () {
    own_node!();
    const PLAIN: bool = true;

    fn encode(_: &Self, out: &mut Encoder) {
        out.number(0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.number()? {
            0 => Ok(()),
            tag => Err(Decoder::unknown_tag(tag, "a unit")),
        }
    }

    fn describe(_: &mut SchemaBuilder) -> Type {
        Type::Struct(Record::new("", true, Vec::new()))
    }
}

impl Node for () {
    fn identical(&self, _: &dyn Node) -> Option<bool> {
        Some(true)
    }
}

model!([] () => ScalarCursor<Self>);

cursor! {
    /// The cursor for a tuple, whose fields are `_0()`, `_1()` and so on.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut size = Tracked::new((80_u16, 24_u16));
    /// size.edit(|size| size._1().set(50))?;
    /// assert_eq!(*size.read(), (80, 50));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    TupleCursor<T> for T where T: Model
}

impl<T: Model> TupleCursor<'_, T> {
    get_and_set!(T);
}

macro_rules! tuples {
    ([$($done:tt)*]) => {};
    ([$($done:tt)*] $next:tt $($rest:tt)*) => {
        tuple!($($done)* $next);
        tuples!([$($done)* $next] $($rest)*);
    };
}

macro_rules! tuple {
    ($(($T:ident $index:tt $method:ident))+) => {
        impl<$($T: Model),+> Codec for ($($T,)+) {
            own_node!();
            const PLAIN: bool = $($T::PLAIN)&&+;

            fn encode(this: &Self, out: &mut Encoder) {
                out.nested(|out| { $($T::encode(&this.$index, out);)+ });
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                input.nested(|input| {
                    Ok(($(
                        $T::decode(input).map_err(|error| in_part::<Self>(error, Step::Field($index)))?,
                    )+))
                })
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                let fields = vec![$(Field::new(stringify!($index), schema.add::<$T>())),+];
                Type::Struct(Record::new("", true, fields))
            }
        }

        impl<$($T: Model),+> Node for ($($T,)+) {
            fn shape(&self) -> Shape {
                Shape::Fields { variant: 0, fields: 0..[$($index),+].len() }
            }

            fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
                match step {
                    $(Step::Field($index) => Some($T::node(&self.$index)),)+
                    _ => None,
                }
            }

            fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
                match step {
                    $(Step::Field($index) => Some($T::node_mut(&mut self.$index)),)+
                    _ => None,
                }
            }
        }

        #[doc(hidden)]
        impl<$($T: Model),+> TupleCursor<'_, ($($T,)+)> {$(
            pub fn $method(&mut self) -> CursorOf<'_, $T> {
                self.0.part(Step::Field($index), |tuple| Some(&mut tuple.$index))
            }
        )+}

        #[doc(hidden)]
        impl<$($T: Model,)+ Count> Path<($($T,)+), Count> {$(
            pub fn $method(&self) -> $T::Selector<Count> {
                self.__part::<$T, Count>(Step::Field($index))
            }
        )+}

        model!([$($T: Model),+] ($($T,)+) => TupleCursor<Self>);
    };
}

tuples!([]
    (A 0 _0) (B 1 _1) (C 2 _2) (D 3 _3) (E 4 _4) (F 5 _5)
    (G 6 _6) (H 7 _7) (I 8 _8) (J 9 _9) (K 10 _10) (L 11 _11)
);
