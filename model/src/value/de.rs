//! `Value` into serde types, and any deserializer into `Value`.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{
    self, Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor,
};
use serde::forward_to_deserialize_any;

use super::Value;
use super::map::Map;
use super::order::key_from_text;
use super::ser::{SerdeError, is_embedded_json};
use crate::error::{EditError, Result};

impl Value {
    /// The serde type whose dynamic form this is. An error has the path of what does not fit.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// let value: Value = "[80, 70000]".parse()?;
    /// assert_eq!(value.to_serde::<Vec<u32>>()?, [80, 70000]);
    /// assert_eq!(*value.to_serde::<Vec<u16>>().unwrap_err().path(), "/1");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn to_serde<T: DeserializeOwned>(&self) -> Result<T, EditError> {
        T::deserialize(Reader(self)).map_err(EditError::from)
    }
}

impl de::Error for SerdeError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }
}

struct Reader<'a>(&'a Value);

/// A list's items, each of which puts its index in front of its errors.
struct Items<'a> {
    items: &'a [Value],
    next: usize,
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = SerdeError;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, SerdeError> {
        let index = self.next;
        let Some(item) = self.items.get(index) else { return Ok(None) };
        self.next += 1;
        seed.deserialize(Reader(item)).map(Some).map_err(|error| error.under(index))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.items.len() - self.next)
    }
}

/// A map's entries, each of which puts its key in front of its errors.
struct Entries<'a> {
    map: &'a Map,
    next: usize,
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = SerdeError;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, SerdeError> {
        let Some((key, _)) = self.map.get_index(self.next) else { return Ok(None) };
        seed.deserialize(KeyReader(key)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<S::Value, SerdeError> {
        let entry = self.map.get_index(self.next);
        let (key, value) =
            entry.ok_or_else(|| SerdeError::new("a value was read without its key"))?;
        self.next += 1;
        seed.deserialize(Reader(value)).map_err(|error| error.under(key))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.map.len() - self.next)
    }
}

/// Refuses what a visitor has left unread, such as a third item for a pair.
fn all_read<T>(value: T, read: usize, len: usize) -> Result<T, SerdeError> {
    if read < len {
        return Err(de::Error::invalid_length(len, &format!("{read} elements").as_str()));
    }
    Ok(value)
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = SerdeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, SerdeError> {
        match self.0 {
            Value::Null => visitor.visit_unit(),
            Value::Bool(value) => visitor.visit_bool(*value),
            Value::Int(int) => match (self.0.as_u64(), self.0.as_i64(), i128::try_from(*int)) {
                (Some(n), ..) => visitor.visit_u64(n),
                (_, Some(n), _) => visitor.visit_i64(n),
                (.., Ok(n)) => visitor.visit_i128(n),
                _ => visitor.visit_u128(int.magnitude()),
            },
            Value::Float(float) => visitor.visit_f64(*float),
            Value::Text(text) => visitor.visit_str(text),
            Value::Bytes(bytes) => visitor.visit_bytes(bytes),
            Value::List(items) => {
                let mut access = Items { items, next: 0 };
                all_read(visitor.visit_seq(&mut access)?, access.next, items.len())
            }
            Value::Map(map) => {
                let mut access = Entries { map, next: 0 };
                all_read(visitor.visit_map(&mut access)?, access.next, map.len())
            }
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, SerdeError> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &str,
        visitor: V,
    ) -> Result<V::Value, SerdeError> {
        if is_embedded_json(name) {
            let map = Map::from_iter([(name, self.0.to_string())]);
            return visitor.visit_map(Entries { map: &map, next: 0 });
        }
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, SerdeError> {
        match self.0 {
            Value::Text(variant) => visitor.visit_enum(variant.as_str().into_deserializer()),
            Value::Map(map) if map.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(Entries { map, next: 0 }))
            }
            Value::Null
            | Value::Bool(_)
            | Value::Int(_)
            | Value::Float(_)
            | Value::Bytes(_)
            | Value::List(_)
            | Value::Map(_) => self.deserialize_any(visitor),
        }
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

/// A map's key, which is text unless the type that reads it wants something else.
struct KeyReader<'a>(&'a str);

macro_rules! from_json {
    ($($method:ident($($argument:ident: $ty:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $ty,)* visitor: V) -> Result<V::Value, SerdeError> {
            Reader(&key_from_text(self.0)).$method($($argument,)* visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for KeyReader<'_> {
    type Error = SerdeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, SerdeError> {
        visitor.visit_str(self.0)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, SerdeError> {
        visitor.visit_newtype_struct(self)
    }

    from_json! {
        deserialize_bool() deserialize_f32() deserialize_f64() deserialize_option() deserialize_unit()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_seq() deserialize_map() deserialize_tuple(len: usize)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }

    forward_to_deserialize_any!(char str string bytes byte_buf unit_struct identifier ignored_any);
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

macro_rules! primitives {
    ($($method:ident $ty:ty),*) => {$(
        fn $method<E>(self, value: $ty) -> Result<Value, E> {
            Ok(value.into())
        }
    )*};
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    primitives!(
        visit_bool bool, visit_i64 i64, visit_i128 i128, visit_u64 u64, visit_u128 u128, visit_f32 f32,
        visit_f64 f64, visit_str &str, visit_string String
    );

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(Value::Bytes(bytes.to_vec()))
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        Value::deserialize(deserializer)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element::<Value>().transpose()).collect()
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let entries = std::iter::from_fn(|| entries.next_entry::<String, Value>().transpose());
        let map: Map = entries.collect::<Result<_, _>>()?;
        match map.get_index(0) {
            Some((key, json)) if map.len() == 1 && is_embedded_json(key) => {
                Value::from_embedded_json(json).map_err(de::Error::custom)
            }
            Some(_) | None => Ok(Value::Map(map)),
        }
    }
}
