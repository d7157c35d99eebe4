//! The serializer that compares a state with a held value. For an equal part it allocates nothing.
//!
//! It must agree with `value/ser.rs` on the form of every type, which a property test holds it to.

use std::collections::HashSet;

use serde::ser::{self, Serialize};

use super::delta::{Changed, Delta, Entries, Entry, Items};
use super::hash_order::in_held_order;
use crate::value::key::with_key_text;
use crate::value::ser::{Builder, SerdeError, is_embedded_json, is_hash_container};
use crate::value::{Map, Value};

/// `None` if the two are identical.
type Compared = Result<Option<Box<Delta>>, SerdeError>;

#[inline]
pub(super) fn compare<S: Serialize + ?Sized>(held: &Value, state: &S) -> Compared {
    state.serialize(Comparer(held))
}

struct Comparer<'a>(&'a Value);

#[cold]
fn replaced(new: impl Into<Value>) -> Option<Box<Delta>> {
    Some(Box::new(Delta::New(new.into())))
}

impl Comparer<'_> {
    /// For what had to be built before it could be compared.
    fn built(self, new: Value) -> Compared {
        Ok(if self.0.is_identical(&new) { None } else { replaced(new) })
    }
}

/// Each gets a pattern for the held value, and the test for equality.
macro_rules! leaves {
    ($($method:ident($new:ident: $ty:ty) $held:pat => $is_same:expr;)*) => {$(
        #[inline]
        fn $method(self, $new: $ty) -> Compared {
            Ok(if matches!(self.0, $held if $is_same) { None } else { replaced($new) })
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
        self.built(new.into())
    }

    fn serialize_bytes(self, new: &[u8]) -> Compared {
        let is_same = matches!(self.0, Value::Bytes(held) if held == new);
        Ok(if is_same { None } else { replaced(Value::Bytes(new.to_vec())) })
    }

    #[inline]
    fn serialize_unit(self) -> Compared {
        Ok(if self.0.is_null() { None } else { replaced(Value::Null) })
    }

    #[inline]
    fn serialize_none(self) -> Compared {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, new: &T) -> Compared {
        new.serialize(self)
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
        new.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        name: &'static str,
        new: &T,
    ) -> Compared {
        let variant = InVariant::new(self.0, name, |held| match held {
            Some(held) => compare(held, new),
            None => new.serialize(Builder).map(replaced),
        });
        variant.end(|content| content.map_err(|error| error.under(name)))
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Compared {
        // A hash set has to be sorted first.
        if is_hash_container::<I>() {
            return self.built(Builder.collect_seq(items)?);
        }
        let mut list = ListComparer::new(Some(self.0));
        for item in items {
            list.item(&item)?;
        }
        list.finish()
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Compared {
        let mut map = MapComparer::new(Some(self.0));
        map.is_ordered = !is_hash_container::<I>();
        match map.held {
            Some(held) if !map.is_ordered => {
                in_held_order(held, entries, |key, value| map.entry(key, &value))?;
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
        Ok(ListComparer::new(Some(self.0)))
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
        Ok(InVariant::new(self.0, name, ListComparer::new))
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Result<MapComparer<'a>, SerdeError> {
        Ok(MapComparer::new(Some(self.0)))
    }

    #[inline]
    fn serialize_struct(self, name: &str, _: usize) -> Result<StructComparer<'a>, SerdeError> {
        Ok(if is_embedded_json(name) {
            StructComparer::Json(self.0, Value::Null)
        } else {
            StructComparer::Fields(MapComparer::new(Some(self.0)))
        })
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        name: &'static str,
        _: usize,
    ) -> Result<Self::SerializeStructVariant, SerdeError> {
        Ok(InVariant::new(self.0, name, MapComparer::new))
    }
}

pub(super) struct ListComparer<'a> {
    /// `None` if what is held is no list, and then the new one is built whole.
    held: Option<&'a [Value]>,
    items: Items,
}

impl<'a> ListComparer<'a> {
    #[inline]
    fn new(held: Option<&'a Value>) -> Self {
        let items = Items { changed: Vec::new(), common: 0, appended: Vec::new() };
        Self { held: held.and_then(Value::as_list), items }
    }

    #[inline]
    fn item<T: Serialize + ?Sized>(&mut self, new: &T) -> Result<(), SerdeError> {
        let Items { changed, common, appended } = &mut self.items;
        let index = *common + appended.len();
        let in_item = |error: SerdeError| error.under(index);
        match self.held.and_then(|held| held.get(index)) {
            Some(held) => {
                note(changed, index, compare(held, new).map_err(in_item)?);
                *common += 1;
            }
            None => appended.push(new.serialize(Builder).map_err(in_item)?),
        }
        Ok(())
    }

    #[inline]
    fn finish(self) -> Compared {
        let Self { held, items } = self;
        let Some(held) = held else { return Ok(replaced(items.appended)) };
        let is_same =
            items.common == held.len() && items.changed.is_empty() && items.appended.is_empty();
        Ok(if is_same { None } else { Some(Box::new(Delta::Items(items))) })
    }
}

#[inline]
fn note(changed: &mut Changed, index: usize, delta: Option<Box<Delta>>) {
    if let Some(delta) = delta {
        changed.push((index, *delta));
    }
}

pub(super) struct MapComparer<'a> {
    /// `None` if what is held is no map, and then the new one is built whole.
    held: Option<&'a Map>,
    changed: Changed,
    common: usize,
    rest: Vec<Entry>,
    is_ordered: bool,
    /// A key that has come by itself, and whose value is next.
    key: Option<String>,
}

impl<'a> MapComparer<'a> {
    #[inline]
    fn new(held: Option<&'a Value>) -> Self {
        let held = held.and_then(Value::as_map);
        Self { held, changed: Vec::new(), common: 0, rest: Vec::new(), is_ordered: true, key: None }
    }

    #[inline(always)]
    fn entry<T: Serialize + ?Sized>(&mut self, key: &str, new: &T) -> Result<(), SerdeError> {
        let in_entry = |error: SerdeError| error.under(key);
        // Most keys are where they were, which spares hashing them.
        let next = self.held.and_then(|held| held.get_index(self.common));
        let found = match next {
            Some((held_key, held)) if self.rest.is_empty() && held_key == key => {
                self.common += 1;
                Some((self.common - 1, held))
            }
            Some(_) | None => self.look_up(key),
        };
        match found {
            Some((index, held)) => {
                note(&mut self.changed, index, compare(held, new).map_err(in_entry)?);
            }
            None => self.add(key, new.serialize(Builder).map_err(in_entry)?),
        }
        Ok(())
    }

    #[inline(never)]
    fn look_up(&mut self, key: &str) -> Option<(usize, &'a Value)> {
        let held = self.held?;
        let index = held.position(key)?;
        self.rest.push(Entry::Kept(index));
        Some((index, held.entry(index).1))
    }

    #[inline(never)]
    fn add(&mut self, key: &str, value: Value) {
        self.rest.push(Entry::Added(key.to_owned(), value));
    }

    #[inline]
    fn finish(self) -> Compared {
        let has_all_keys = self.held.is_some_and(|held| held.len() == self.common);
        if has_all_keys && self.changed.is_empty() && self.rest.is_empty() {
            return Ok(None);
        }
        self.finish_in_full()
    }

    #[inline(never)]
    fn finish_in_full(self) -> Compared {
        let Self { held, changed, mut common, mut rest, is_ordered, .. } = self;
        let held_len = held.map_or(0, Map::len);
        let kept = count_kept(held_len, common, &rest)?;
        if !is_ordered && kept == held_len && common + rest.len() == held_len {
            // The same keys, in another order that means nothing.
            common = held_len;
            rest.clear();
        }
        if held.is_some() && common == held_len && changed.is_empty() && rest.is_empty() {
            return Ok(None);
        }
        let delta = Delta::Entries(Entries { changed, common, rest, is_ordered });
        Ok(match held {
            Some(_) => Some(Box::new(delta)),
            None => replaced(delta.applied_to(Map::new().into())),
        })
    }
}

/// How many held keys the new map has. Fails if it has any key twice.
fn count_kept(held_len: usize, common: usize, rest: &[Entry]) -> Result<usize, SerdeError> {
    let mut is_kept = vec![false; held_len];
    is_kept[..common].fill(true);
    let mut added = HashSet::new();
    for entry in rest {
        let is_repeated = match entry {
            Entry::Kept(index) => std::mem::replace(&mut is_kept[*index], true),
            Entry::Added(key, _) => !added.insert(key),
        };
        if is_repeated {
            return Err(SerdeError::repeated_key());
        }
    }
    Ok(common + rest.len() - added.len())
}

pub(super) enum StructComparer<'a> {
    Fields(MapComparer<'a>),
    /// What is held, and the JSON that this struct stands for.
    Json(&'a Value, Value),
}

/// The content of a variant, which shows as a map from its name to that.
pub(super) struct InVariant<C> {
    name: &'static str,
    /// Whether this is the variant that is held. If not, `content` has nothing to compare with.
    is_held: bool,
    content: C,
}

impl<C> InVariant<C> {
    fn new<'a>(
        held: &'a Value,
        name: &'static str,
        start: impl FnOnce(Option<&'a Value>) -> C,
    ) -> Self {
        let only = held.as_map().filter(|map| map.len() == 1).and_then(|map| map.get_index(0));
        let content = only.filter(|(key, _)| *key == name).map(|(_, content)| content);
        Self { name, is_held: content.is_some(), content: start(content) }
    }

    fn end(self, finish: impl FnOnce(C) -> Compared) -> Compared {
        let Some(delta) = finish(self.content)? else { return Ok(None) };
        if !self.is_held {
            return Ok(replaced(Map::from_iter([(self.name, delta.applied_to(Value::Null))])));
        }
        let changed = vec![(0, *delta)];
        let entries = Entries { changed, common: 1, rest: Vec::new(), is_ordered: true };
        Ok(Some(Box::new(Delta::Entries(entries))))
    }
}

macro_rules! list_traits {
    ($($name:ident::$method:ident),*) => {$(
        impl ser::$name for ListComparer<'_> {
            type Ok = Option<Box<Delta>>;
            type Error = SerdeError;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, new: &T) -> Result<(), SerdeError> {
                self.item(new)
            }

            #[inline]
            fn end(self) -> Compared {
                self.finish()
            }
        }
    )*};
}

list_traits!(
    SerializeSeq::serialize_element,
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field
);

impl ser::SerializeTupleVariant for InVariant<ListComparer<'_>> {
    type Ok = Option<Box<Delta>>;
    type Error = SerdeError;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, new: &T) -> Result<(), SerdeError> {
        self.content.item(new).map_err(|error| error.under(self.name))
    }

    fn end(self) -> Compared {
        InVariant::end(self, ListComparer::finish)
    }
}

impl ser::SerializeStructVariant for InVariant<MapComparer<'_>> {
    type Ok = Option<Box<Delta>>;
    type Error = SerdeError;

    fn serialize_field<T: Serialize + ?Sized>(
        &mut self,
        key: &'static str,
        new: &T,
    ) -> Result<(), SerdeError> {
        self.content.entry(key, new).map_err(|error| error.under(self.name))
    }

    fn end(self) -> Compared {
        InVariant::end(self, MapComparer::finish)
    }
}

impl ser::SerializeStruct for StructComparer<'_> {
    type Ok = Option<Box<Delta>>;
    type Error = SerdeError;

    #[inline(always)]
    fn serialize_field<T: Serialize + ?Sized>(
        &mut self,
        key: &'static str,
        new: &T,
    ) -> Result<(), SerdeError> {
        match self {
            Self::Fields(fields) => fields.entry(key, new),
            Self::Json(_, json) => {
                *json = Value::from_embedded_json(&new.serialize(Builder)?)?;
                Ok(())
            }
        }
    }

    #[inline]
    fn end(self) -> Compared {
        match self {
            Self::Fields(fields) => fields.finish(),
            Self::Json(held, json) => Comparer(held).built(json),
        }
    }
}

impl ser::SerializeMap for MapComparer<'_> {
    type Ok = Option<Box<Delta>>;
    type Error = SerdeError;

    #[inline]
    fn serialize_entry<K: Serialize + ?Sized, V: Serialize + ?Sized>(
        &mut self,
        key: &K,
        new: &V,
    ) -> Result<(), SerdeError> {
        with_key_text(key, |key| self.entry(key, new))?
    }

    fn serialize_key<K: Serialize + ?Sized>(&mut self, key: &K) -> Result<(), SerdeError> {
        self.key = Some(with_key_text(key, str::to_owned)?);
        Ok(())
    }

    fn serialize_value<V: Serialize + ?Sized>(&mut self, new: &V) -> Result<(), SerdeError> {
        let key = self.key.take().ok_or_else(|| SerdeError::new("a value came without its key"))?;
        self.entry(&key, new)
    }

    fn end(self) -> Compared {
        self.finish()
    }
}
