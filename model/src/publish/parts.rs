//! Compares the parts of a list, a map, a struct or a variant, as serde hands them over one by one.

use std::collections::HashSet;

use serde::ser::{self, Serialize};

use super::compare::{Compared, compare, compare_built, replaced};
use super::delta::{Changed, Delta, Entries, Entry, Items};
use crate::value::depth::Depth;
use crate::value::key::with_key_text;
use crate::value::ser::Builder;
use crate::value::serde_error::SerdeError;
use crate::value::{Map, Value};

pub(super) struct ListComparer<'a> {
    /// `None` if what is held is no list, and then the new one is built whole.
    held: Option<&'a [Value]>,
    /// That of the items.
    depth: Depth,
    items: Items,
}

impl<'a> ListComparer<'a> {
    #[inline]
    pub(super) fn new(held: Option<&'a Value>, depth: Depth) -> Self {
        let items = Items { changed: Vec::new(), common: 0, appended: Vec::new() };
        Self { held: held.and_then(Value::as_list), depth, items }
    }

    #[inline]
    pub(super) fn item<T: Serialize + ?Sized>(&mut self, new: &T) -> Result<(), SerdeError> {
        let Items { changed, common, appended } = &mut self.items;
        let index = *common + appended.len();
        let in_item = |error: SerdeError| error.under(index);
        match self.held.and_then(|held| held.get(index)) {
            Some(held) => {
                note(changed, index, compare(held, new, self.depth).map_err(in_item)?);
                *common += 1;
            }
            None => appended.push(new.serialize(Builder(self.depth)).map_err(in_item)?),
        }
        Ok(())
    }

    #[inline]
    pub(super) fn finish(self) -> Compared {
        let Self { held, items, .. } = self;
        let Some(held) = held else { return Ok(replaced(items.appended)) };
        let is_same =
            items.common == held.len() && items.changed.is_empty() && items.appended.is_empty();
        Ok(if is_same { None } else { Some(Box::new(Delta::Items(Box::new(items)))) })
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
    /// That of the entries.
    depth: Depth,
    changed: Changed,
    /// How many keys have come in the held map's own order. It stops growing at the first that has not.
    common: usize,
    rest: Vec<Entry>,
    pub(super) is_ordered: bool,
    /// A key that has come by itself, and whose value is next.
    key: Option<String>,
}

impl<'a> MapComparer<'a> {
    #[inline]
    pub(super) fn new(held: Option<&'a Value>, depth: Depth) -> Self {
        let held = held.and_then(Value::as_map);
        Self {
            held,
            depth,
            changed: Vec::new(),
            common: 0,
            rest: Vec::new(),
            is_ordered: true,
            key: None,
        }
    }

    #[inline(always)]
    pub(super) fn entry<T: Serialize + ?Sized>(
        &mut self,
        key: &str,
        new: &T,
    ) -> Result<(), SerdeError> {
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
                note(&mut self.changed, index, compare(held, new, self.depth).map_err(in_entry)?);
            }
            None => self.add(key, new.serialize(Builder(self.depth)).map_err(in_entry)?),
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
    pub(super) fn finish(self) -> Compared {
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
        let delta = Delta::Entries(Box::new(Entries { changed, common, rest, is_ordered }));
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
    /// A struct that stands for some JSON, as a `RawValue` does.
    Json {
        held: &'a Value,
        json: Value,
        depth: Depth,
    },
}

/// The content of a variant, which shows as a map from its name to that.
pub(super) struct InVariant<C> {
    name: &'static str,
    /// Whether this is the variant that is held. If not, `content` has nothing to compare with.
    is_held: bool,
    content: C,
}

impl<C> InVariant<C> {
    pub(super) fn new<'a>(
        held: &'a Value,
        name: &'static str,
        start: impl FnOnce(Option<&'a Value>) -> C,
    ) -> Self {
        let only = held.as_map().filter(|map| map.len() == 1).and_then(|map| map.get_index(0));
        let content = only.filter(|(key, _)| *key == name).map(|(_, content)| content);
        Self { name, is_held: content.is_some(), content: start(content) }
    }

    pub(super) fn end(self, finish: impl FnOnce(C) -> Compared) -> Compared {
        let Some(delta) = finish(self.content)? else { return Ok(None) };
        if !self.is_held {
            return Ok(replaced(Map::from_iter([(self.name, delta.applied_to(Value::Null))])));
        }
        let changed = vec![(0, *delta)];
        let entries = Entries { changed, common: 1, rest: Vec::new(), is_ordered: true };
        Ok(Some(Box::new(Delta::Entries(Box::new(entries)))))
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
            Self::Json { json, depth, .. } => {
                let text = new.serialize(Builder(*depth))?;
                *json = Value::from_embedded_json(&text, depth.nesting())?;
                Ok(())
            }
        }
    }

    #[inline]
    fn end(self) -> Compared {
        match self {
            Self::Fields(fields) => fields.finish(),
            Self::Json { held, json, .. } => compare_built(held, json),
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
        with_key_text(key, self.depth, |key| self.entry(key, new))?
    }

    fn serialize_key<K: Serialize + ?Sized>(&mut self, key: &K) -> Result<(), SerdeError> {
        self.key = Some(with_key_text(key, self.depth, str::to_owned)?);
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
