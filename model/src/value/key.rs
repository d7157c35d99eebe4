//! A serde map's key as text, without allocating for the usual kinds: text and integers.

use serde::ser::{self, Impossible, Serialize};

use super::Value;
use super::depth::Depth;
use super::order::{key_to_text, unquoted_key};
use super::ser::Builder;
use super::serde_error::SerdeError;

/// Lends the text of `key` to `then`.
#[inline]
pub(crate) fn with_key_text<K: Serialize + ?Sized, R>(
    key: &K,
    depth: Depth,
    then: impl FnOnce(&str) -> R,
) -> Result<R, SerdeError> {
    let mut then = Some(then);
    let plain = key.serialize(PlainKey(|text: &str| then.take().map(|then| then(text))));
    if let Ok(Some(result)) = plain {
        return Ok(result);
    }
    let key = key.serialize(Builder(depth))?;
    let text = if let Value::Text(text) = key { text } else { key_to_text(key) };
    then.map(|then| then(&text)).ok_or_else(|| SerdeError::new("a key failed after it was written"))
}

/// Gives a plain key's text to its function, and refuses any other key.
struct PlainKey<F>(F);

#[derive(Debug, thiserror::Error)]
#[error("not a plain key")]
struct NotPlain;

impl ser::Error for NotPlain {
    fn custom<T>(_: T) -> Self {
        Self
    }
}

macro_rules! integers {
    ($($method:ident $ty:ty),*) => {$(
        #[inline]
        fn $method(self, key: $ty) -> Result<R, NotPlain> {
            self.serialize_str(itoa::Buffer::new().format(key))
        }
    )*};
}

macro_rules! refused {
    ($($method:ident($($argument:ty),*) -> $result:ty;)*) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$result, NotPlain> {
            Err(NotPlain)
        }
    )*};
}

impl<R, F: FnOnce(&str) -> R> ser::Serializer for PlainKey<F> {
    type Ok = R;
    type Error = NotPlain;
    type SerializeSeq = Impossible<R, NotPlain>;
    type SerializeTuple = Impossible<R, NotPlain>;
    type SerializeTupleStruct = Impossible<R, NotPlain>;
    type SerializeTupleVariant = Impossible<R, NotPlain>;
    type SerializeMap = Impossible<R, NotPlain>;
    type SerializeStruct = Impossible<R, NotPlain>;
    type SerializeStructVariant = Impossible<R, NotPlain>;

    #[inline]
    fn serialize_str(self, key: &str) -> Result<R, NotPlain> {
        Ok(self.0(key))
    }

    integers!(
        serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128,
        serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64, serialize_u128 u128
    );

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Result<R, NotPlain> {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &str,
        key: &T,
    ) -> Result<R, NotPlain> {
        key.serialize(self)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, key: &T) -> Result<R, NotPlain> {
        let text = key.serialize(PlainKey(str::to_owned))?;
        // An optional key such as `"5"`, quotes and all, would be read back without them.
        if unquoted_key(&text).is_some() {
            return self.serialize_str(&Value::Text(text).to_string());
        }
        self.serialize_str(&text)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        _: &str,
        _: &T,
    ) -> Result<R, NotPlain> {
        Err(NotPlain)
    }

    refused! {
        serialize_bool(bool) -> R;
        serialize_char(char) -> R;
        serialize_f32(f32) -> R;
        serialize_f64(f64) -> R;
        serialize_bytes(&[u8]) -> R;
        serialize_none() -> R;
        serialize_unit() -> R;
        serialize_unit_struct(&str) -> R;
        serialize_seq(Option<usize>) -> Self::SerializeSeq;
        serialize_tuple(usize) -> Self::SerializeTuple;
        serialize_tuple_struct(&str, usize) -> Self::SerializeTupleStruct;
        serialize_tuple_variant(&str, u32, &str, usize) -> Self::SerializeTupleVariant;
        serialize_map(Option<usize>) -> Self::SerializeMap;
        serialize_struct(&str, usize) -> Self::SerializeStruct;
        serialize_struct_variant(&str, u32, &str, usize) -> Self::SerializeStructVariant;
    }
}
