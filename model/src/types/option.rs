//! `Option` and `Box`.

use super::foreign::in_part;
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{CursorOf, cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::edit::selector::Path;
use crate::error::Result;
use crate::path::Step;
use crate::reflect::{Codec, Node, SchemaBuilder, Shape, own_node};
use crate::schema::Type;

pub(crate) const CONTENT: Step<'static> = Step::Field(0);

cursor! {
    /// The cursor for an `Option`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut port = Tracked::new(Some(80_u16));
    /// port.edit(|port| port.some().set(443))?;
    /// assert_eq!(*port.read(), Some(443));
    ///
    /// port.edit(|port| port.set(None))?;
    /// assert!(port.edit(|port| port.some().set(80)).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    OptionCursor<T> for Option<T> where T: Model
}

impl<T: Model> OptionCursor<'_, T> {
    get_and_set!(Option<T>);

    /// The content, which is nothing while the option is `None`.
    #[inline]
    pub fn some(&mut self) -> CursorOf<'_, T> {
        self.0.part(CONTENT, Option::as_mut)
    }

    /// The content, after setting it to `new()` if the option was `None`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(None::<Vec<u16>>);
    /// ports.edit(|ports| ports.or_insert_with(Vec::new).push(80))?;
    /// assert_eq!(*ports.read(), Some(vec![80]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn or_insert_with(&mut self, new: impl FnOnce() -> T) -> CursorOf<'_, T> {
        if let Some(None) = self.get() {
            self.set(Some(new()));
        }
        self.some()
    }
}

impl<T: Model, K> Path<Option<T>, K> {
    /// The content, which is nothing while the option is `None`.
    pub fn some(&self) -> T::Selector<K> {
        self.__part::<T, K>(CONTENT)
    }
}

impl<T: Model> Codec for Option<T> {
    own_node!();
    const PLAIN: bool = T::PLAIN;

    #[inline]
    fn encode(this: &Self, out: &mut Encoder) {
        out.scalar(this.is_some());
        if let Some(content) = this {
            out.nested(|out| T::encode(content, out));
        }
    }

    #[inline]
    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        if !input.scalar::<bool>()? {
            return Ok(None);
        }
        input.nested(T::decode).map(Some).map_err(|error| in_part::<Self>(error, CONTENT))
    }

    fn describe(schema: &mut SchemaBuilder) -> Type {
        Type::Option { of: schema.add::<T>(), wrapped: false }
    }
}

impl<T: Model> Node for Option<T> {
    fn shape(&self) -> Shape {
        let variant = usize::from(self.is_some());
        Shape::Fields { variant, fields: 0..variant }
    }

    fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
        Some(T::node(self.as_ref().filter(|_| step == CONTENT)?))
    }

    fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
        Some(T::node_mut(self.as_mut().filter(|_| step == CONTENT)?))
    }
}

model!([T: Model] Option<T> => OptionCursor<T>);
