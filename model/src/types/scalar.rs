//! Numbers, `bool` and `char`.

use std::num::NonZero;

use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::error::{EditError, EditErrorKind, Result};
use crate::reflect::{Codec, Node, SchemaBuilder, own_node};
use crate::schema::Type;

cursor! {
    /// The cursor for a number, a `bool`, a `char`, or another `Copy` value without parts, such as a
    /// `Duration`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut open = Tracked::new(false);
    /// open.edit(|open| open.set(true))?;
    /// assert!(*open.read());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ScalarCursor<T> for T where T: Model
}

impl<T: Model + Copy> ScalarCursor<'_, T> {
    get_and_set!(T);

    /// Replaces the value with one computed from it.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut count = Tracked::new(3_u32);
    /// count.edit(|count| count.update(|count| count + 1))?;
    /// assert_eq!(*count.read(), 4);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn update(&mut self, new: impl FnOnce(T) -> T) {
        self.0.update(|old| new(*old));
    }
}

macro_rules! scalar {
    ($ty:ty, $description:expr, $bits:expr $(; $($extra:tt)+)?) => {
        impl Codec for $ty {
            own_node!();
            const PLAIN: bool = true;

            #[inline]
            fn encode(this: &Self, out: &mut Encoder) {
                out.scalar(*this);
            }

            #[inline]
            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                input.scalar()
            }

            #[inline]
            fn is_same(a: &Self, b: &Self) -> Option<bool> {
                Some($bits(*a) == $bits(*b))
            }

            fn describe(_: &mut SchemaBuilder) -> Type {
                $description
            }

            $($($extra)+)?
        }

        impl Node for $ty {
            fn identical(&self, other: &dyn Node) -> Option<bool> {
                other.cast().map_or(Some(false), |other| Self::is_same(self, other))
            }
        }

        model!([] $ty => ScalarCursor<Self>);
    };
}

macro_rules! integers {
    ($($ty:ty: $bits:literal),*) => {
        $(scalar!($ty, Type::Int { bits: $bits, signed: <$ty>::MIN != 0 }, <$ty>::from);)*
    };
}

integers!(u16: 16, u32: 32, u64: 64, u128: 128, usize: 64);
integers!(i8: 8, i16: 16, i32: 32, i64: 64, i128: 128, isize: 64);
scalar!(bool, Type::Bool, u8::from);
scalar!(char, Type::Char, u32::from);
scalar!(f32, Type::F32, f32::to_bits);
scalar!(f64, Type::F64, f64::to_bits);
scalar! {
    u8, Type::BYTE, u8::from;

    fn encode_run(items: &[u8], out: &mut Encoder) {
        out.raw(items);
    }

    fn decode_run(input: &mut Decoder<'_>, _at: usize, count: usize) -> Result<Vec<u8>> {
        input.raw(count).map(<[u8]>::to_vec)
    }
}

/// On the wire these are their plain integers, so either side may have either.
macro_rules! non_zero {
    ($($int:ty),*) => {$(
        impl Codec for NonZero<$int> {
            own_node!();
            const PLAIN: bool = true;

            fn encode(this: &Self, out: &mut Encoder) {
                out.scalar(this.get());
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                Self::new(input.scalar()?).ok_or_else(zero)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                <$int>::describe(schema)
            }
        }

        impl Node for NonZero<$int> {
            fn identical(&self, other: &dyn Node) -> Option<bool> {
                Some(other.cast() == Some(self))
            }
        }

        model!([] NonZero<$int> => ScalarCursor<Self>);
    )*};
}

non_zero!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);

/// Of this kind, because decoding gives only such errors their path.
#[cold]
fn zero() -> EditError {
    EditErrorKind::Foreign("expected an integer that is not zero".into()).into()
}
