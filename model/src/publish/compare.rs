//! The serializer that compares a state with a held value. For an equal part it allocates nothing.
//!
//! Say that `{"name": "tea", "counts": [1, 2]}` is held, and the state now has the counts `[1, 5, 8]`.
//! Its `Serialize` calls a [`Comparer`] that stands on the held map.
//!
//! 1. The field `name` is the next key of the held map, and its text is equal. That gives `None`.
//! 2. `counts` is next too, so a [`ListComparer`] stands on `[1, 2]`. Item 0 is equal. Item 1 is not,
//!    and is noted as `Delta::New(5)`. Item 2 has nothing to be compared with, so it is built.
//! 3. The result is a `Delta::Entries` that has only entry 1, with that `Delta::Items` inside.
//!
//! It must agree with `value/ser.rs` on the form of every type, which a property test holds it to.

use serde::ser::{self, Serialize};

use super::delta::Delta;
use super::hash_order::in_held_order;
use super::parts::{InVariant, ListComparer, MapComparer, StructComparer};
use crate::value::Value;
use crate::value::depth::Depth;
use crate::value::ser::{Builder, is_embedded_json, is_hash_container};
use crate::value::serde_error::SerdeError;

/// `None` if the two are identical.
pub(super) type Compared = Result<Option<Box<Delta>>, SerdeError>;

#[inline]
pub(super) fn compare<S: Serialize + ?Sized>(held: &Value, state: &S, depth: Depth) -> Compared {
    state.serialize(Comparer { held, depth })
}

struct Comparer<'a> {
    held: &'a Value,
    depth: Depth,
}

#[cold]
pub(super) fn replaced(new: impl Into<Value>) -> Option<Box<Delta>> {
    Some(Box::new(Delta::New(new.into())))
}

/// For what had to be built before it could be compared.
pub(super) fn compare_built(held: &Value, new: Value) -> Compared {
    Ok(if held.is_identical(&new) { None } else { replaced(new) })
}

/// Each gets a pattern for the held value, and the test for equality.
macro_rules! leaves {
    ($($method:ident($new:ident: $ty:ty) $held:pat => $is_same:expr;)*) => {$(
        #[inline]
        fn $method(self, $new: $ty) -> Compared {
            Ok(if matches!(self.held, $held if $is_same) { None } else { replaced($new) })
        }
    )*};
}

macro_rules! integers {
    ($($method:ident $ty:ty),*) => {
        leaves!($($method(new: $ty) Value::Int(held) => *held == new.into();)*);
    };
}

impl<'a> ser::Serializer for Comparer<'a> {
    type Ok = Option<Box<Delta>>;
    type Error = SerdeError;
    type SerializeSeq = ListComparer<'a>;
    type SerializeTuple = ListComparer<'a>;
    type SerializeTupleStruct = ListComparer<'a>;
    type SerializeTupleVariant = InVariant<ListComparer<'a>>;
    type SerializeMap = MapComparer<'a>;
    type SerializeStruct = StructComparer<'a>;
    type SerializeStructVariant = InVariant<MapComparer<'a>>;

    integers!(
        serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128,
        serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64, serialize_u128 u128
    );

    leaves! {
        serialize_bool(new: bool) Value::Bool(held) => *held == new;
        serialize_f64(new: f64) Value::Float(held) => held.to_bits() == new.to_bits();
        serialize_str(new: &str) Value::Text(held) => held == new;
        serialize_char(new: char) Value::Text(held) => held == new.encode_utf8(&mut [0; 4]);
    }

    fn serialize_f32(self, new: f32) -> Compared {
        compare_built(self.held, new.into())
    }

    fn serialize_bytes(self, new: &[u8]) -> Compared {
        let is_same = matches!(self.held, Value::Bytes(held) if held == new);
        Ok(if is_same { None } else { replaced(Value::Bytes(new.to_vec())) })
    }

    #[inline]
    fn serialize_unit(self) -> Compared {
        Ok(if self.held.is_null() { None } else { replaced(Value::Null) })
    }

    #[inline]
    fn serialize_none(self) -> Compared {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, new: &T) -> Compared {
        compare(self.held, new, self.depth.in_wrapper()?)
    }

    fn serialize_unit_struct(self, _: &str) -> Compared {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Compared {
        self.serialize_str(variant)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, new: &T) -> Compared {
        self.serialize_some(new)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        name: &'static str,
        new: &T,
    ) -> Compared {
        let depth = self.depth.in_parts()?;
        let variant = InVariant::new(self.held, name, |held| match held {
            Some(held) => compare(held, new, depth),
            None => new.serialize(Builder(depth)).map(replaced),
        });
        variant.end(|content| content.map_err(|error| error.under(name)))
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Compared {
        // A hash set has to be sorted first.
        if is_hash_container::<I>() {
            return compare_built(self.held, Builder(self.depth).collect_seq(items)?);
        }
        let mut list = ListComparer::new(Some(self.held), self.depth.in_parts()?);
        for item in items {
            list.item(&item)?;
        }
        list.finish()
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Compared {
        let depth = self.depth.in_parts()?;
        let mut map = MapComparer::new(Some(self.held), depth);
        map.is_ordered = !is_hash_container::<I>();
        match self.held.as_map() {
            Some(held) if !map.is_ordered => {
                in_held_order(held, depth, entries, |key, value| map.entry(key, &value))?;
            }
            Some(_) | None => {
                for (key, value) in entries {
                    ser::SerializeMap::serialize_entry(&mut map, &key, &value)?;
                }
            }
        }
        map.finish()
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Result<ListComparer<'a>, SerdeError> {
        Ok(ListComparer::new(Some(self.held), self.depth.in_parts()?))
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<ListComparer<'a>, SerdeError> {
        self.serialize_seq(None)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<ListComparer<'a>, SerdeError> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        name: &'static str,
        _: usize,
    ) -> Result<Self::SerializeTupleVariant, SerdeError> {
        let depth = self.depth.in_parts()?.in_parts()?;
        Ok(InVariant::new(self.held, name, |held| ListComparer::new(held, depth)))
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Result<MapComparer<'a>, SerdeError> {
        Ok(MapComparer::new(Some(self.held), self.depth.in_parts()?))
    }

    #[inline]
    fn serialize_struct(self, name: &str, _: usize) -> Result<StructComparer<'a>, SerdeError> {
        Ok(if is_embedded_json(name) {
            StructComparer::Json { held: self.held, json: Value::Null, depth: self.depth }
        } else {
            StructComparer::Fields(MapComparer::new(Some(self.held), self.depth.in_parts()?))
        })
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        name: &'static str,
        _: usize,
    ) -> Result<Self::SerializeStructVariant, SerdeError> {
        let depth = self.depth.in_parts()?.in_parts()?;
        Ok(InVariant::new(self.held, name, |held| MapComparer::new(held, depth)))
    }
}
