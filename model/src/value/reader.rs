//! `Value` into serde types.

use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{
    self, Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor,
};
use serde::forward_to_deserialize_any;

use super::bytes_offer::BytesOffer;
use super::map::Map;
use super::order::{key_from_text, unquoted_key};
use super::ser::is_embedded_json;
use super::serde_error::SerdeError;
use super::{Int, Value};
use crate::error::EditError;

type Read<T> = Result<T, SerdeError>;

impl Value {
    /// The serde type whose dynamic form this is.
    ///
    /// Where the type asks for an integer, a whole float will do, and where it asks for a sequence,
    /// bytes will. Other languages send them so.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// let value: Value = r#"["http", 80]"#.parse()?;
    /// assert_eq!(value.to_serde::<(String, u16)>()?, ("http".into(), 80));
    /// assert_eq!(*value.to_serde::<(String, bool)>().unwrap_err().path(), "/1");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If this does not fit the type. The error has the path of what does not.
    pub fn to_serde<T: DeserializeOwned>(&self) -> Result<T, EditError> {
        self.to_serde_borrowed()
    }

    /// Like [`to_serde`](Self::to_serde), for a type that borrows text or bytes from this value.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// let value: Value = r#"["http", 80]"#.parse()?;
    /// assert_eq!(value.to_serde_borrowed::<(&str, u16)>()?, ("http", 80));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If this does not fit the type. The error has the path of what does not.
    // With this signature, `to_serde` could no longer be passed as an `impl Fn(&Value)`.
    pub fn to_serde_borrowed<'a, T: Deserialize<'a>>(&'a self) -> Result<T, EditError> {
        BytesOffer::default().read_either_way(self)
    }
}

/// Reads a `T` from `form`, whose bytes are given to it as `offer` says.
pub(super) fn read<'a, T: Deserialize<'a>>(form: &'a Value, offer: &BytesOffer) -> Read<T> {
    T::deserialize(Reader::<Lent>::new(form, offer))
}

/// How a visitor gets text and bytes that live for `'a`.
trait Giving<'a, 'de> {
    fn text<V: Visitor<'de>>(text: &'a str, visitor: V) -> Read<V::Value>;
    fn bytes<V: Visitor<'de>>(bytes: &'a [u8], visitor: V) -> Read<V::Value>;
}

/// The result may borrow them.
struct Lent;

impl<'de> Giving<'de, 'de> for Lent {
    #[inline]
    fn text<V: Visitor<'de>>(text: &'de str, visitor: V) -> Read<V::Value> {
        visitor.visit_borrowed_str(text)
    }

    fn bytes<V: Visitor<'de>>(bytes: &'de [u8], visitor: V) -> Read<V::Value> {
        visitor.visit_borrowed_bytes(bytes)
    }
}

/// The result has to copy them, because they were parsed from a key and will be gone.
struct Shown;

impl<'a, 'de> Giving<'a, 'de> for Shown {
    fn text<V: Visitor<'de>>(text: &'a str, visitor: V) -> Read<V::Value> {
        visitor.visit_str(text)
    }

    fn bytes<V: Visitor<'de>>(bytes: &'a [u8], visitor: V) -> Read<V::Value> {
        visitor.visit_bytes(bytes)
    }
}

struct Reader<'a, 'o, G> {
    value: &'a Value,
    offer: &'o BytesOffer,
    giving: PhantomData<G>,
}

impl<'a, 'o, G> Reader<'a, 'o, G> {
    #[inline]
    fn new(value: &'a Value, offer: &'o BytesOffer) -> Self {
        Self { value, offer, giving: PhantomData }
    }

    /// The value as an `N`, if it is a float that is exactly one.
    #[inline]
    fn whole_float<N: TryFrom<Int>>(&self) -> Option<N> {
        let Value::Float(float) = self.value else { return None };
        Int::from_whole_f64(*float)?.try_into().ok()
    }
}

/// A list's items, each of which puts its index in front of its errors.
struct Items<'a, 'o, G> {
    items: &'a [Value],
    next: usize,
    offer: &'o BytesOffer,
    giving: PhantomData<G>,
}

impl<'a, 'de, G: Giving<'a, 'de>> de::SeqAccess<'de> for Items<'a, '_, G> {
    type Error = SerdeError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let index = self.next;
        let Some(item) = self.items.get(index) else { return Ok(None) };
        self.next += 1;
        let item = seed.deserialize(Reader::<G>::new(item, self.offer));
        item.map(Some).map_err(|error| error.under(index))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.items.len() - self.next)
    }
}

/// A map's entries, each of which puts its key in front of its errors.
struct Entries<'a, 'o, G> {
    map: &'a Map,
    next: usize,
    offer: &'o BytesOffer,
    giving: PhantomData<G>,
}

impl<'a, 'de, G: Giving<'a, 'de>> de::MapAccess<'de> for Entries<'a, '_, G> {
    type Error = SerdeError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let Some((key, _)) = self.map.get_index(self.next) else { return Ok(None) };
        seed.deserialize(KeyReader::<G>(key, PhantomData)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let entry = self.map.get_index(self.next);
        let (key, value) =
            entry.ok_or_else(|| SerdeError::new("a value was read without its key"))?;
        self.next += 1;
        seed.deserialize(Reader::<G>::new(value, self.offer)).map_err(|error| error.under(key))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.map.len() - self.next)
    }
}

/// Refuses what a visitor has left unread, such as a third item for a pair.
fn all_read<T>(value: T, read: usize, len: usize) -> Read<T> {
    if read < len {
        return Err(de::Error::invalid_length(len, &format!("{read} elements").as_str()));
    }
    Ok(value)
}

fn visit_bytes_as_list<'de, V: Visitor<'de>>(bytes: &[u8], visitor: V) -> Read<V::Value> {
    SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
}

/// Each takes a whole float too, and gives it to this method of the visitor.
macro_rules! integers {
    ($($visit:ident: $($method:ident)+;)*) => {$($(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            match self.whole_float() {
                Some(whole) => visitor.$visit(whole),
                None => self.deserialize_any(visitor),
            }
        }
    )+)*};
}

/// Conversions are made only where the type has said what it wants. An untagged enum asks for
/// anything, and would take a converted value for another of its variants.
impl<'a, 'de, G: Giving<'a, 'de>> Deserializer<'de> for Reader<'a, '_, G> {
    type Error = SerdeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Self { value, offer, giving } = self;
        match value {
            Value::Null => visitor.visit_unit(),
            Value::Bool(value) => visitor.visit_bool(*value),
            Value::Int(int) => match (value.as_u64(), value.as_i64(), i128::try_from(*int)) {
                (Some(n), ..) => visitor.visit_u64(n),
                (_, Some(n), _) => visitor.visit_i64(n),
                (.., Ok(n)) => visitor.visit_i128(n),
                _ => visitor.visit_u128(int.magnitude()),
            },
            Value::Float(float) => visitor.visit_f64(*float),
            Value::Text(text) => G::text(text, visitor),
            Value::Bytes(bytes) if offer.is_list(value) => visit_bytes_as_list(bytes, visitor),
            Value::Bytes(bytes) => G::bytes(bytes, visitor),
            Value::List(items) => {
                let mut access = Items { items, next: 0, offer, giving };
                all_read(visitor.visit_seq(&mut access)?, access.next, items.len())
            }
            Value::Map(map) => {
                let mut access = Entries { map, next: 0, offer, giving };
                all_read(visitor.visit_map(&mut access)?, access.next, map.len())
            }
        }
    }

    integers! {
        visit_i64: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64;
        visit_u64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64;
        visit_i128: deserialize_i128;
        visit_u128: deserialize_u128;
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Value::Bytes(bytes) = self.value else { return self.deserialize_any(visitor) };
        G::bytes(bytes, visitor)
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Value::Bytes(bytes) = self.value else { return self.deserialize_any(visitor) };
        visit_bytes_as_list(bytes, visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Read<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: usize,
        visitor: V,
    ) -> Read<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        if self.value.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &str, visitor: V) -> Read<V::Value> {
        if is_embedded_json(name) {
            let only_field = std::iter::once((name, self.value.to_string()));
            return visitor.visit_map(MapDeserializer::new(only_field));
        }
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Read<V::Value> {
        let Self { value, offer, giving } = self;
        if let Some(variant) = value.as_str() {
            return visitor.visit_enum(variant.into_deserializer());
        }
        match value.as_map().filter(|map| map.len() == 1) {
            Some(map) => {
                let only_entry = Entries { map, next: 0, offer, giving };
                visitor.visit_enum(MapAccessDeserializer::new(only_entry))
            }
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any! {
        bool f32 f64 char str string unit unit_struct map struct identifier
    }
}

/// A map's key, which is text unless the type that reads it wants something else.
struct KeyReader<'a, G>(&'a str, PhantomData<G>);

macro_rules! from_json {
    ($($method:ident($($argument:ident: $ty:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $ty,)* visitor: V) -> Read<V::Value> {
            let (key, offer) = (key_from_text(self.0), BytesOffer::default());
            Reader::<Shown>::new(&key, &offer).$method($($argument,)* visitor)
        }
    )*};
}

impl<'a, 'de, G: Giving<'a, 'de>> Deserializer<'de> for KeyReader<'a, G> {
    type Error = SerdeError;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        G::text(self.0, visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Read<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        if self.0 == "null" {
            return visitor.visit_none();
        }
        match unquoted_key(self.0) {
            Some(text) => visitor.visit_some(KeyReader::<Shown>(&text, PhantomData)),
            None => visitor.visit_some(self),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        // A variant with data is its JSON. One without is its name, which may look like JSON too.
        if variants.contains(&self.0) || !self.0.starts_with(['{', '"']) {
            return visitor.visit_enum(self.0.into_deserializer());
        }
        let (key, offer) = (key_from_text(self.0), BytesOffer::default());
        Reader::<Shown>::new(&key, &offer).deserialize_enum(name, variants, visitor)
    }

    from_json! {
        deserialize_bool() deserialize_f32() deserialize_f64() deserialize_unit()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_seq() deserialize_map() deserialize_tuple(len: usize)
        deserialize_unit_struct(name: &'static str)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
    }

    forward_to_deserialize_any!(char str string bytes byte_buf identifier ignored_any);
}
