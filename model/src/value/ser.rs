//! Serde types into `Value`, and `Value` into any serializer.

use std::borrow::Cow;

use serde::ser::{self, Serialize};

use super::Value;
use super::depth::Depth;
use super::json_read::JsonReader;
use super::key::with_key_text;
use super::map::Map;
use super::order::{compare_keys, compare_members};
use super::serde_error::SerdeError;
use crate::error::{EditError, Result};
use crate::limits::Limits;

/// How deep a value may be where no `nesting` limit is known. A thread's stack has room for this.
const DEEPEST: usize = 512;

impl Value {
    /// The dynamic form of any serde type: what `serde_json` would make of it, except that bytes,
    /// 128-bit integers, every float and any map key are kept, and that a `HashMap` or a `HashSet`
    /// comes out sorted.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// #[derive(serde::Serialize)]
    /// #[serde(rename_all = "camelCase")]
    /// struct Mixer { master_volume: u8 }
    ///
    /// let value = Value::from_serde(&Mixer { master_volume: 7 })?;
    /// assert_eq!(value.to_string(), r#"{"masterVolume":7}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `value` fails to serialize, has one key twice in a map, or is more than 512 levels deep.
    pub fn from_serde<T: Serialize + ?Sized>(value: &T) -> Result<Self, EditError> {
        Self::__from_serde(value, DEEPEST)
    }

    /// Like `from_serde`, for a value that may be `nesting` levels deep.
    #[doc(hidden)]
    pub fn __from_serde<T: Serialize + ?Sized>(value: &T, nesting: usize) -> Result<Self> {
        value.serialize(Builder(Depth::top(nesting))).map_err(EditError::from)
    }
}

impl Serialize for Value {
    fn serialize<S: ser::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(value) => serializer.serialize_bool(*value),
            Self::Int(int) => match (self.as_u64(), self.as_i64(), i128::try_from(*int)) {
                (Some(n), ..) => serializer.serialize_u64(n),
                (_, Some(n), _) => serializer.serialize_i64(n),
                (.., Ok(n)) => serializer.serialize_i128(n),
                _ => serializer.serialize_u128(int.magnitude()),
            },
            Self::Float(float) => serializer.serialize_f64(*float),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Bytes(bytes) => serializer.serialize_bytes(bytes),
            Self::List(items) => serializer.collect_seq(items),
            Self::Map(map) => serializer.collect_map(map),
        }
    }
}

type Built = Result<Value, SerdeError>;

/// The serializer that makes a `Value`.
#[derive(Clone, Copy)]
pub(crate) struct Builder(pub(crate) Depth);

/// Whether `I` is a hash map or a hash set, whose order means nothing and differs between equal
/// values. A type's name is not promised, so a miss must only cost work.
#[inline]
pub(crate) fn is_hash_container<I>() -> bool {
    let name = std::any::type_name::<I>();
    let name = name.strip_prefix("&").unwrap_or(name);
    // Asked first, since the compiler can settle it, and this runs for every list.
    if !name.starts_with("std::collections::") && !name.starts_with("hashbrown::") {
        return false;
    }
    let path = name.split('<').next().unwrap_or(name);
    path.ends_with("::HashMap") || path.ends_with("::HashSet")
}

/// Whether a struct of this name is `serde_json`'s way to pass JSON through: a `RawValue`, or a number
/// of arbitrary precision. Its only field is that JSON, as text.
#[inline]
pub(crate) fn is_embedded_json(name: &str) -> bool {
    name.starts_with("$serde_json::private::")
}

impl Value {
    /// It is read as a file is, so a long decimal becomes the nearest double.
    pub(crate) fn from_embedded_json(field: &Self, nesting: usize) -> Built {
        let nesting = nesting.max(Limits::default().nesting);
        let mut reader = JsonReader::new(field.as_str().unwrap_or_default(), nesting);
        reader.relaxed = true;
        reader.whole().map_err(SerdeError::new)
    }
}

fn tagged(variant: Option<&str>, content: Value) -> Built {
    Ok(match variant {
        Some(name) => Map::from_iter([(name, content)]).into(),
        None => content,
    })
}

macro_rules! primitives {
    ($($method:ident $ty:ty),*) => {$(
        fn $method(self, value: $ty) -> Built {
            Ok(value.into())
        }
    )*};
}

impl ser::Serializer for Builder {
    type Ok = Value;
    type Error = SerdeError;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    primitives!(
        serialize_bool bool, serialize_char char, serialize_str &str, serialize_f32 f32, serialize_f64 f64,
        serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128,
        serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64, serialize_u128 u128
    );

    fn serialize_bytes(self, bytes: &[u8]) -> Built {
        Ok(Value::Bytes(bytes.to_vec()))
    }

    fn serialize_none(self) -> Built {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Built {
        value.serialize(Self(self.0.in_wrapper()?))
    }

    fn serialize_unit(self) -> Built {
        Ok(Value::Null)
    }

    fn serialize_unit_struct(self, _: &str) -> Built {
        Ok(Value::Null)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Built {
        Ok(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Built {
        self.serialize_some(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Built {
        let content = value.serialize(Self(self.0.in_parts()?));
        tagged(Some(variant), content.map_err(|error| error.under(variant))?)
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Built {
        let items = items.into_iter();
        let mut parts = Parts::new(self.0.in_parts()?, items.size_hint().0);
        for item in items {
            parts.push(&item)?;
        }
        let mut items = parts.values;
        if is_hash_container::<I>() {
            items.sort_by(compare_members);
        }
        Ok(items.into())
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Built {
        let depth = self.0.in_parts()?;
        let mut keyed = Vec::new();
        for (key, value) in entries {
            keyed.push((with_key_text(&key, depth, str::to_owned)?, value));
        }
        // Before the values are built, so that they lie in memory in the order that they are read in.
        if is_hash_container::<I>() {
            keyed.sort_unstable_by(|(a, _), (b, _)| compare_keys(a, b));
        }
        let mut parts = Parts::new(depth, keyed.len());
        for (key, value) in keyed {
            parts.keys.push(key.into());
            parts.push(&value)?;
        }
        parts.into_map()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Parts, SerdeError> {
        Ok(Parts::new(self.0.in_parts()?, 0))
    }

    fn serialize_tuple(self, _: usize) -> Result<Parts, SerdeError> {
        Ok(Parts::new(self.0.in_parts()?, 0))
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Parts, SerdeError> {
        Ok(Parts::new(self.0.in_parts()?, 0))
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Parts, SerdeError> {
        Parts::of_variant(variant, self.0)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Parts, SerdeError> {
        Ok(Parts::new(self.0.in_parts()?, 0))
    }

    fn serialize_struct(self, name: &str, len: usize) -> Result<Parts, SerdeError> {
        if is_embedded_json(name) {
            return Ok(Parts { is_embedded_json: true, ..Parts::new(self.0, 1) });
        }
        let keys = Vec::with_capacity(len.min(MOST_RESERVED));
        Ok(Parts { keys, ..Parts::new(self.0.in_parts()?, len) })
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Parts, SerdeError> {
        Parts::of_variant(variant, self.0)
    }
}

/// A list or a map that is being built.
pub(crate) struct Parts {
    /// That of its parts.
    depth: Depth,
    variant: Option<&'static str>,
    is_embedded_json: bool,
    keys: Vec<Cow<'static, str>>,
    values: Vec<Value>,
}

/// A length that a `Serialize` states is only a hint.
const MOST_RESERVED: usize = 1 << 12;

impl Parts {
    /// With exactly enough room, a short list wastes none.
    fn new(depth: Depth, len: usize) -> Self {
        let values = Vec::with_capacity(len.min(MOST_RESERVED));
        Self { depth, variant: None, is_embedded_json: false, keys: Vec::new(), values }
    }

    /// A variant takes two levels: a map from its name, and its fields.
    fn of_variant(variant: &'static str, depth: Depth) -> Result<Self, SerdeError> {
        Ok(Self { variant: Some(variant), ..Self::new(depth.in_parts()?.in_parts()?, 0) })
    }

    fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), SerdeError> {
        let value = value.serialize(Builder(self.depth));
        self.values.push(value.map_err(|error| self.in_next_part(error))?);
        Ok(())
    }

    #[cold]
    fn in_next_part(&self, error: SerdeError) -> SerdeError {
        let error = match self.keys.last() {
            Some(key) => error.under(key),
            None => error.under(self.values.len()),
        };
        self.variant.into_iter().fold(error, SerdeError::under)
    }

    fn into_map(self) -> Built {
        if let (true, [json]) = (self.is_embedded_json, &self.values[..]) {
            return Value::from_embedded_json(json, self.depth.nesting());
        }
        let count = self.keys.len();
        if count != self.values.len() {
            return Err(SerdeError::new("a map's keys and values did not come in pairs"));
        }
        let map = Map::from_parts(&self.keys, self.values);
        if map.len() < count {
            return Err(SerdeError::repeated_key());
        }
        tagged(self.variant, map.into())
    }
}

macro_rules! parts {
    ($($name:ident::$method:ident($($key:ident)?) |$this:ident| $end:expr;)*) => {$(
        impl ser::$name for Parts {
            type Ok = Value;
            type Error = SerdeError;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Result<(), SerdeError> {
                $(self.keys.push($key.into());)?
                self.push(value)
            }

            fn end(self) -> Built {
                let $this = self;
                $end
            }
        }
    )*};
}

parts! {
    SerializeSeq::serialize_element() |parts| Ok(parts.values.into());
    SerializeTuple::serialize_element() |parts| Ok(parts.values.into());
    SerializeTupleStruct::serialize_field() |parts| Ok(parts.values.into());
    SerializeTupleVariant::serialize_field() |parts| tagged(parts.variant, parts.values.into());
    SerializeStruct::serialize_field(key) |parts| parts.into_map();
    SerializeStructVariant::serialize_field(key) |parts| parts.into_map();
}

impl ser::SerializeMap for Parts {
    type Ok = Value;
    type Error = SerdeError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), SerdeError> {
        self.keys.push(with_key_text(key, self.depth, str::to_owned)?.into());
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), SerdeError> {
        self.push(value)
    }

    fn end(self) -> Built {
        self.into_map()
    }
}
