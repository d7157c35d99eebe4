//! What a type tells of itself: how it is encoded, and its entry in a schema.

use std::any::TypeId;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::RwLock;

use super::node::Node;
use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::schema::{Field, Id, Record, Schema, Type};

/// A model's encoding and description.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a model",
    label = "not a model",
    note = "if it has `Serialize` and `Deserialize`: mark the field `#[model(serde)]`",
    note = "if children do not need it: mark the field `#[model(skip)]`, with `default = function` unless it has `Default`",
    note = "if you wrote the type: give it `#[derive(Model)]`"
)]
pub trait Codec: Sized + Send + Sync + 'static {
    /// What paths arrive at: the type itself, or the content of a `Box`.
    type Node: Node;

    /// Whether the encoding holds everything, so that a replaced value need not be kept.
    const PLAIN: bool = false;

    /// A derived type's doc comment.
    const DOC: &'static str = "";

    /// Appends the value.
    fn encode(this: &Self, out: &mut Encoder);
    /// Reads a value.
    fn decode(input: &mut Decoder<'_>) -> Result<Self>;
    /// The type's entry in a schema.
    fn describe(schema: &mut SchemaBuilder) -> Type;
    /// The value, for reflection.
    fn node(this: &Self) -> &Self::Node;
    /// The value, for editing by reflection.
    fn node_mut(this: &mut Self) -> &mut Self::Node;

    /// Reads a value that is likely to be much like `near`, and that may share parts with it.
    fn decode_beside(_near: &Self, input: &mut Decoder<'_>) -> Result<Self> {
        Self::decode(input)
    }

    /// Whether two values are the same, for types where that is cheaper than comparing encodings.
    #[inline]
    fn is_same(_a: &Self, _b: &Self) -> Option<bool> {
        None
    }

    /// Appends a run of values. Bytes override this with one copy.
    #[inline]
    fn encode_run(items: &[Self], out: &mut Encoder) {
        for item in items {
            Self::encode(item, out);
        }
    }

    /// Reads a run of values, the first of which is for position `at` of its list.
    #[inline]
    fn decode_run(input: &mut Decoder<'_>, at: usize, count: usize) -> Result<Vec<Self>> {
        let mut index = at;
        input.items(count, |input| {
            let item = Self::decode(input).map_err(|error| in_item(error, index));
            index = index.saturating_add(1);
            item
        })
    }
}

/// Completes the path of a foreign value's error, as `types::foreign::in_part` does for other steps.
#[cold]
fn in_item(error: EditError, index: usize) -> EditError {
    if error.is_foreign() { error.under_token(index) } else { error }
}

/// The members of [`Codec`] for a type that is its own node.
macro_rules! own_node {
    () => {
        type Node = Self;

        #[inline]
        fn node(this: &Self) -> &Self {
            this
        }

        #[inline]
        fn node_mut(this: &mut Self) -> &mut Self {
            this
        }
    };
}

pub(crate) use own_node;

/// Collects the types that a model uses.
#[derive(Debug, Default)]
pub struct SchemaBuilder {
    schema: Schema,
    ids: HashMap<TypeId, Id>,
}

impl SchemaBuilder {
    /// The id of `T`, which is described on first sight.
    pub fn add<T: Codec>(&mut self) -> Id {
        let next = self.schema.types.len();
        let id = *self.ids.entry(TypeId::of::<T::Node>()).or_insert(next);
        if id == next {
            // The id is taken first, with a stand-in, because the type may refer to itself.
            self.schema.types.push(Type::Any);
            self.schema.types[id] = T::describe(self);
            if !T::DOC.is_empty() {
                self.schema.docs.insert(id, T::DOC);
            }
        }
        id
    }

    /// Like [`add`](Self::add), for the items of a list that must not show as bytes.
    pub(crate) fn add_as_no_byte<T: Codec>(&mut self) -> Id {
        let id = self.add::<T>();
        if !self.schema.is_byte(id) {
            return id;
        }
        // A newtype changes neither the encoding nor the form of its content.
        self.schema.types.push(Type::Struct(Record::new("Byte", true, vec![Field::new("0", id)])));
        self.schema.types.len() - 1
    }

    /// Notes that a type has validators, computed fields or skipped fields. Models without pay nothing.
    pub fn declare(&mut self, validates: bool, computes: bool, skips: bool) {
        self.schema.skips |= skips;
        self.schema.validates |= validates;
        self.schema.computes |= computes;
    }
}

impl Schema {
    /// The schema of `T`.
    pub fn of<T: Codec>() -> Arc<Self> {
        static KNOWN: RwLock<BTreeMap<TypeId, Arc<Schema>>> = RwLock::new(BTreeMap::new());
        if let Some(known) = KNOWN.read().get(&TypeId::of::<T>()) {
            return Arc::clone(known);
        }
        let mut builder = SchemaBuilder::default();
        builder.add::<T>();
        let mut schema = builder.schema;
        for id in 0..schema.types.len() {
            if let Type::Option { of, .. } = schema.types[id] {
                schema.types[id] = Type::Option { of, wrapped: schema.is_nullable(of) };
            }
        }
        Arc::clone(KNOWN.write().entry(TypeId::of::<T>()).or_insert(Arc::new(schema)))
    }
}
