//! Foreign serde types, carried as a self-describing `Value` so that no serde attribute can
//! shift the wire layout.

use std::ops::{Deref, DerefMut};

use ref_cast::{RefCastCustom, ref_cast_custom};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Value;
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{cursor, model};
use crate::error::Result;
use crate::model::{Codec, Node};
use crate::schema::{SchemaBuilder, Type};

/// What `#[model(serde)]` needs of a type.
pub trait Foreign: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Foreign for T {}

/// Makes any serde type a model, as an opaque leaf that is replaced whole.
///
/// A field needs only `#[model(serde)]`. This wrapper is for items and keys, as in
/// `HashMap<Serde<Uuid>, User>`. A value counts by its serialized form, and an edit fails if that
/// does not deserialize again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, RefCastCustom)]
#[repr(transparent)]
pub struct Serde<T>(pub T);

impl<T> Serde<T> {
    #[doc(hidden)]
    #[ref_cast_custom]
    pub fn __wrap(value: &T) -> &Self;

    #[doc(hidden)]
    #[ref_cast_custom]
    pub fn __wrap_mut(value: &mut T) -> &mut Self;
}

impl<T> From<T> for Serde<T> {
    fn from(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for Serde<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Serde<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

cursor! {
    /// The cursor for a foreign serde type.
    SerdeCursor<T> for Serde<T> where T: Foreign
}

impl<T: Foreign> SerdeCursor<'_, T> {
    /// The value, with this edit's changes so far.
    pub fn get(&mut self) -> Option<&T> {
        self.0.value.as_deref().map(Deref::deref)
    }

    /// Replaces the value. One that serializes the same is no change.
    pub fn set(&mut self, value: T) {
        self.0.set(Serde(value));
    }

    /// Replaces the value with one computed from it.
    pub fn update(&mut self, new: impl FnOnce(&T) -> T) {
        self.0.update(|old| Serde(new(old)));
    }
}

impl<T: Foreign> Codec for Serde<T> {
    crate::__own_node!();

    fn encode(this: &Self, out: &mut Encoder) {
        let encoded = Value::from_serde(&this.0).and_then(|value| {
            Value::encode(&value, out);
            out.check()?;
            if out.is_checking() { value.to_serde::<T>().map(drop) } else { Ok(()) }
        });
        encoded.unwrap_or_else(|error| out.fail(error));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Value::decode(input)?.to_serde().map(Self)
    }

    fn describe(_: &mut SchemaBuilder) -> Type {
        Type::Foreign { nullable: Value::Null.to_serde::<T>().is_ok() }
    }
}

impl<T: Foreign> Node for Serde<T> {
    fn identical(&self, other: &dyn Node) -> Option<bool> {
        Some((self as &dyn Node).to_bytes() == other.to_bytes())
    }
}

model!([T: Foreign] Serde<T> => SerdeCursor<T>);
