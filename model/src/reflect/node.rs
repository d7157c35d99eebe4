//! Any value in a model, seen without its type: its parts, and what can be done to it.

use std::any::Any;
use std::ops::{ControlFlow, Range};

use super::codec::Codec;
use super::site::Site;
use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::operation::Kind;
use crate::path::{EncodedKey, EncodedKeyBuf, EncodedPath, Step};

/// How a value divides into parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    /// No parts.
    Leaf,
    /// A struct, a tuple, an `Option` or an enum, whose variants number their fields in one run.
    Fields {
        /// The current variant; 0 for a struct.
        variant: usize,
        /// Its fields.
        fields: Range<usize>,
    },
    /// Items that can come and go.
    List(usize),
    /// A fixed number of items.
    Array(usize),
    /// A map or a set.
    Keyed {
        /// The number of entries.
        len: usize,
        /// Whether the order of the keys is part of the value.
        ordered: bool,
    },
}

/// A field's own idea of equality.
pub type FieldEquality = fn(&dyn Node, &dyn Node) -> bool;

/// Receives each encoded key with its value.
pub(crate) type EntryVisitor<'v> = dyn FnMut(&EncodedKey, &dyn Node) -> ControlFlow<()> + 'v;

/// A value in a model, whatever its type.
pub trait Node: Whole {
    /// How it divides.
    fn shape(&self) -> Shape {
        Shape::Leaf
    }

    /// Whether it is a list whose items all differ. Those come, go and move, but cannot be edited.
    fn is_ordered_set(&self) -> bool {
        false
    }

    /// One of its parts.
    fn part(&self, _step: Step<'_>) -> Option<&dyn Node> {
        None
    }

    /// One of its parts, for editing.
    fn part_mut(&mut self, _step: Step<'_>) -> Option<&mut dyn Node> {
        None
    }

    /// Visits a map's or a set's entries.
    fn entries(&self, _visit: &mut EntryVisitor<'_>) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// Whether `other` is the same bit for bit, where comparing parts cannot tell.
    fn identical(&self, _other: &dyn Node) -> Option<bool> {
        None
    }

    /// Whether `copy` is what a copy of this value comes out as, for a type that copying can change.
    fn copies_to(&self, _copy: &dyn Node) -> bool {
        false
    }

    /// The index of a key, in a map whose order is part of its value.
    fn position(&self, _key: &EncodedKey) -> Option<usize> {
        None
    }

    /// How a map or a set writes `key`, if equal keys can be written differently: as the one that it
    /// holds, or else as it would hold this one.
    fn own_key(&self, _key: &EncodedKey) -> Option<EncodedKeyBuf> {
        None
    }

    /// The text that it is, if it is text.
    fn as_text(&self) -> Option<&str> {
        None
    }

    /// The bytes that it is, if it is a `Value` of bytes.
    fn as_blob(&self) -> Option<&[u8]> {
        None
    }

    /// Performs any operation but a set. `key` is the entry for an insert or a remove.
    fn operate(
        &mut self,
        kind: Kind,
        _key: Option<&EncodedKey>,
        _payload: Decoder<'_>,
        _site: Site<'_>,
    ) -> Result<()> {
        Err(kind.unsuited())
    }

    /// Runs the validators declared on a field, or on the type itself.
    fn validate(&self, _field: Option<usize>, _messages: &mut Vec<String>) {}

    /// The equality declared on a field.
    fn equality(&self, _field: usize) -> Option<FieldEquality> {
        None
    }

    /// Updates the computed fields that depend on a touched field.
    fn compute(&mut self, _touched: &dyn Fn(usize) -> bool, _site: Site<'_>) -> Result<()> {
        Ok(())
    }
}

/// What every node can do as a whole.
pub trait Whole: Any + Send + Sync {
    /// See [`Codec::PLAIN`].
    fn is_plain(&self) -> bool;
    /// Appends the value.
    fn encode_whole(&self, out: &mut Encoder);
    /// Replaces the value with an encoded one.
    fn assign(&mut self, payload: Decoder<'_>, site: Site<'_>) -> Result<()>;
    /// Decodes another value of this type.
    fn decode_like(&self, bytes: &[u8]) -> Result<Box<dyn Node>>;
}

impl<T: Codec + Node> Whole for T {
    fn is_plain(&self) -> bool {
        T::PLAIN
    }

    fn encode_whole(&self, out: &mut Encoder) {
        T::encode(self, out);
    }

    fn assign(&mut self, payload: Decoder<'_>, mut site: Site<'_>) -> Result<()> {
        let new = site.incoming(!T::PLAIN, || payload.whole(T::decode))?;
        site.set(self, new)
    }

    fn decode_like(&self, bytes: &[u8]) -> Result<Box<dyn Node>> {
        Ok(Box::new(Decoder::trusting(bytes).whole(|input| T::decode_beside(self, input))?))
    }
}

impl dyn Node {
    /// The value, if it has type `T`.
    #[inline]
    pub fn cast<T: Any>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }

    /// The value's encoding.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut out = Encoder::default();
        self.encode_whole(&mut out);
        out.check().map(|()| out.bytes)
    }

    /// A copy without skipped fields. Models need not be `Clone`.
    pub(crate) fn copy(&self) -> Result<Box<dyn Node>> {
        self.decode_like(&self.to_bytes()?)
    }

    /// The value at an encoded path.
    pub fn find(&self, path: &EncodedPath) -> Option<&dyn Node> {
        path.steps().try_fold(self, |node, step| node.part(step))
    }

    /// Visits every part.
    pub(crate) fn parts(
        &self,
        visit: &mut dyn FnMut(Step<'_>, &dyn Node) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (mut slots, step): (_, fn(usize) -> Step<'static>) = match self.shape() {
            Shape::Leaf => return ControlFlow::Continue(()),
            Shape::Keyed { .. } => {
                return self.entries(&mut |key, part| visit(Step::Key(key), part));
            }
            Shape::Fields { fields, .. } => (fields, Step::Field),
            Shape::List(len) | Shape::Array(len) => (0..len, Step::Index),
        };
        slots.try_for_each(|slot| match self.part(step(slot)) {
            Some(part) => visit(step(slot), part),
            None => ControlFlow::Continue(()),
        })
    }

    #[inline]
    pub(crate) fn existing_part_mut(&mut self, step: Step<'_>) -> Result<&mut dyn Node> {
        self.part_mut(step).ok_or_else(EditError::missing)
    }
}

/// Whether two values of one type would encode the same.
pub(crate) fn identical(a: &dyn Node, b: &dyn Node) -> bool {
    a.identical(b).unwrap_or_else(|| {
        let is_ordered = matches!(a.shape(), Shape::Keyed { ordered: true, .. });
        let mut same_part = |step: Step<'_>, part: &dyn Node| {
            let has_moved =
                is_ordered && matches!(step, Step::Key(key) if a.position(key) != b.position(key));
            let is_same = !has_moved && b.part(step).is_some_and(|other| identical(part, other));
            if is_same { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        a.shape() == b.shape() && a.parts(&mut same_part).is_continue()
    })
}
