//! `HashMap`, `BTreeMap` and `IndexMap`.

use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};
use std::ops::ControlFlow;

use super::foreign::in_part;
use super::order::{Order, Placing};
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{CursorOf, Place, cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::edit::selector::{Many, Path};
use crate::error::{EditError, Result};
use crate::operation::{Insert, Kind, Position};
use crate::path::{EncodedKey, EncodedKeyBuf, KEY_NESTING, Step};
use crate::reflect::{
    Codec, EntryVisitor, Node, SchemaBuilder, Shape, Site, identical, own_node, placed,
};
use crate::schema::Type;

/// What can stand for a key of type `K` in a look-up: a `K`, or a `str` for a `String`.
pub trait Key<K> {
    #[doc(hidden)]
    fn __encode(&self, out: &mut Encoder);
}

impl<K: Model> Key<K> for K {
    fn __encode(&self, out: &mut Encoder) {
        K::encode(self, out);
    }
}

impl Key<String> for str {
    fn __encode(&self, out: &mut Encoder) {
        out.blob(self.as_bytes());
    }
}

fn insertion<V: Codec>(position: Position, value: &V) -> (Kind, impl FnOnce(&mut Encoder)) {
    (Kind::Insert, move |out: &mut Encoder| {
        Insert(position).write(out, |out| V::encode(value, out));
    })
}

/// Records a new entry, at its own site.
pub(crate) fn record_insert<V: Codec>(
    site: &mut Site<'_>,
    position: Position,
    value: &V,
) -> Result<()> {
    // If it was the key that failed, the entry could not be found again to take it out.
    if let Some((_, error)) = &site.journal.failure {
        return Err(error.clone());
    }
    let recorded = site.record(insertion(position, value), (Kind::Remove, |_| ()));
    recorded.map(drop).map_err(|error| placed(error, value))
}

/// Records an entry's removal, at its own site.
pub(crate) fn record_remove<V: Codec>(
    site: &mut Site<'_>,
    position: Position,
    value: &V,
) -> Result<()> {
    site.record((Kind::Remove, |_| ()), insertion(position, value)).map(drop)
}

pub(crate) fn read_insert<V: Codec>(
    mut payload: Decoder<'_>,
    site: &mut Site<'_>,
) -> Result<(Position, V)> {
    let Insert(position) = Insert::read(&mut payload)?;
    Ok((position, site.incoming(!V::PLAIN, || payload.whole(V::decode))?))
}

fn decode_key<K: Codec>(key: &EncodedKey) -> Result<K> {
    Decoder::new(key.as_bytes(), KEY_NESTING).whole(K::decode)
}

pub(crate) fn step_key<K: Codec>(step: Step<'_>) -> Option<K> {
    let Step::Key(key) = step else { return None };
    decode_key(key).ok()
}

/// Writes entries. Those of a hash table are sorted by key, so that equal tables encode equally.
pub(crate) fn encode_entries<'a, K: Codec, V: 'a>(
    entries: impl ExactSizeIterator<Item = (&'a K, &'a V)>,
    sorted: bool,
    encode_value: impl Fn(&V, &mut Encoder),
    out: &mut Encoder,
) {
    out.number(entries.len());
    out.nested(|out| {
        if sorted {
            for (key, value) in entries {
                K::encode(key, out);
                encode_value(value, out);
            }
            return;
        }
        // The keys are written once to sort them by, then taken out and written again in order.
        let base = out.bytes.len();
        let mut by_key = Vec::with_capacity(entries.len());
        for (key, value) in entries {
            let start = out.bytes.len() - base;
            K::encode(key, out);
            by_key.push((start..out.bytes.len() - base, value));
        }
        let keys = out.bytes.split_off(base);
        by_key.sort_unstable_by_key(|(key, _)| &keys[key.clone()]);
        for (key, value) in by_key {
            out.raw(&keys[key]);
            encode_value(value, out);
        }
    });
}

pub(crate) fn decode_entries<C: FromIterator<E>, E>(
    input: &mut Decoder<'_>,
    mut entry: impl FnMut(&mut Decoder<'_>) -> Result<E>,
) -> Result<C> {
    let count = input.count()?;
    input.nested(|input| (0..count).map(|_| entry(input)).collect())
}

/// Reads an entry of a map of type `M`.
#[inline]
fn decode_entry<M: Codec, K: Codec, V: Codec>(input: &mut Decoder<'_>) -> Result<(K, V)> {
    let start = input.rest();
    let key = K::decode(input).map_err(EditError::without_path)?;
    let key_len = start.len() - input.rest().len();
    let in_entry =
        |error| in_part::<M>(error, Step::Key(EncodedKey::from_bytes(&start[..key_len])));
    Ok((key, V::decode(input).map_err(in_entry)?))
}

pub(crate) fn visit_entries<'a, K: Codec, V: Codec>(
    mut entries: impl Iterator<Item = (&'a K, &'a V)>,
    visit: &mut EntryVisitor<'_>,
) -> ControlFlow<()> {
    let mut out = Encoder::default();
    entries.try_for_each(|(key, value)| {
        out.bytes.clear();
        K::encode(key, &mut out);
        visit(EncodedKey::from_bytes(&out.bytes), V::node(value))
    })
}

/// The site of the entry that `key` finds. `stored` gives the key that the container has for it, which
/// may be equal and yet be written differently, unless its type is plain.
#[inline]
pub(super) fn entry_site<'s, 'k, K: Codec, Q: Key<K> + ?Sized>(
    site: &'s mut Site<'_>,
    key: &Q,
    stored: impl FnOnce() -> Option<&'k K>,
) -> Site<'s> {
    match (!K::PLAIN).then(stored).flatten() {
        Some(stored) => site.entry(|out| K::encode(stored, out)),
        None => site.entry(|out| key.__encode(out)),
    }
}

/// Whether two equal keys are one to a mirror, which goes by how they are written.
pub(super) fn is_written_alike<K: Codec>(a: &K, b: &K) -> bool {
    K::PLAIN || identical(K::node(a), K::node(b))
}

/// See [`Node::own_key`]. `stored` finds the equal key that the container holds.
pub(super) fn own_key<'k, K: Codec>(
    key: &EncodedKey,
    stored: impl FnOnce(&K) -> Option<&'k K>,
) -> Option<EncodedKeyBuf> {
    if K::PLAIN {
        return None;
    }
    let key = decode_key(key).ok()?;
    Some(encode_key(stored(&key).unwrap_or(&key)))
}

pub(super) fn encode_key<K: Codec>(key: &K) -> EncodedKeyBuf {
    let mut out = Encoder::default();
    K::encode(key, &mut out);
    out.into()
}

/// Removes these entries, from the back, which costs an ordered map least.
pub(super) fn remove_all(
    container: &mut dyn Node,
    keys: &[EncodedKeyBuf],
    mut site: Site<'_>,
) -> Result<()> {
    for key in keys.iter().rev() {
        site.perform(container, Kind::Remove, Some(key), &[])?;
    }
    Ok(())
}

cursor! {
    /// The cursor for a `HashMap`, a `BTreeMap` or an `IndexMap`.
    ///
    /// ```
    /// # use std::collections::BTreeMap;
    /// # use pipemirror_model::Tracked;
    /// let mut stock = Tracked::new(BTreeMap::from([("tea".to_owned(), 3_u32)]));
    /// stock.edit(|stock| {
    ///     stock.at("tea").set(2);
    ///     stock.insert("salt".into(), 5);
    ///     stock.or_insert_with("rice".into(), || 0).update(|count| count + 1);
    ///     stock.remove("salt");
    /// })?;
    /// assert_eq!(*stock.read(), BTreeMap::from([("rice".into(), 1), ("tea".into(), 2)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    MapCursor<M> for M where M: Model
}

macro_rules! map {
    ($map:ty, [$($generics:tt)*], [$($lookup:tt)*]) => {
        impl<$($generics)*> MapCursor<'_, $map> {
            get_and_set!($map);

            /// The value at `key`.
            pub fn at<Q>(&mut self, key: &Q) -> CursorOf<'_, V>
            where
                K: Borrow<Q>,
                Q: Key<K> + $($lookup)* + ?Sized,
            {
                let Place { value: map, site } = &mut self.0;
                let site = entry_site(site, key, || Some(map.as_deref()?.get_key_value(key)?.0));
                V::__cursor(Place { value: map.as_deref_mut().and_then(|map| map.get_mut(key)), site })
            }

            /// The value at `key`, after inserting `new()` if there was none.
            pub fn or_insert_with(&mut self, key: K, new: impl FnOnce() -> V) -> CursorOf<'_, V>
            where
                K: Clone,
            {
                if self.get().is_some_and(|map| !map.contains_key(&key)) {
                    self.insert(key.clone(), new());
                }
                self.at::<K>(&key)
            }

            /// Adds an entry, which in an `IndexMap` goes last, or replaces the value at its key.
            pub fn insert(&mut self, key: K, value: V) {
                self.0.edit(|map, mut site| {
                    let mut site = entry_site::<K, K>(&mut site, &key, || Some(map.get_key_value::<K>(&key)?.0));
                    let outcome = match map.get_mut(&key) {
                        Some(slot) => site.write(slot, value),
                        None => insert_new(map, Position::Last, key, value, site.reborrow()),
                    };
                    // At the entry's site, since an error's own path starts there.
                    site.report(outcome);
                    Ok(())
                });
            }

            /// Removes the entry at `key`. If there is none, nothing changes.
            pub fn remove<Q>(&mut self, key: &Q)
            where
                K: Borrow<Q>,
                Q: Key<K> + $($lookup)* + ?Sized,
            {
                self.0.edit(|map, mut site| {
                    match map.get_key_value(key).map(|(stored, _)| encode_key(stored)) {
                        Some(stored) => remove_all(map, &[stored], site),
                        None => site.entry(|out| key.__encode(out)).claim(),
                    }
                });
            }

            /// Removes the entries that `keep` refuses.
            pub fn retain(&mut self, mut keep: impl FnMut(&K, &V) -> bool) {
                self.0.edit(|map, site| {
                    let refused = map.iter().filter(|(key, value)| !keep(key, value));
                    let keys = Vec::from_iter(refused.map(|(key, _)| encode_key(key)));
                    remove_all(map, &keys, site)
                });
            }

            /// Removes every entry.
            pub fn clear(&mut self) {
                self.set(Default::default());
            }

            /// The number of entries; 0 if the cursor points at nothing.
            pub fn len(&self) -> usize {
                self.0.value.as_ref().map_or(0, |map| map.len())
            }

            /// Whether there are no entries.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }
        }

        impl<$($generics)*, Count> Path<$map, Count> {
            /// The value at `key`.
            pub fn at<Q: Key<K> + ?Sized>(&self, key: &Q) -> V::Selector<Count> {
                self.entry::<V>(|out| key.__encode(out))
            }

            /// Every value, now and later.
            pub fn each(&self) -> V::Selector<Many> {
                self.__part::<V, Many>(Step::Each)
            }
        }

        impl<$($generics)*> Codec for $map {
            own_node!();
            const PLAIN: bool = K::PLAIN && V::PLAIN;

            fn encode(this: &Self, out: &mut Encoder) {
                encode_entries(this.iter(), Self::ORDER != Order::None, V::encode, out);
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                decode_entries(input, decode_entry::<Self, K, V>)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                let ordered = Self::ORDER == Order::Own;
                Type::Map { key: schema.add::<K>(), value: schema.add::<V>(), ordered }
            }
        }

        impl<$($generics)*> Node for $map {
            fn shape(&self) -> Shape {
                Shape::Keyed { len: self.len(), ordered: Self::ORDER == Order::Own }
            }

            fn position(&self, key: &EncodedKey) -> Option<usize> {
                self.index_of(&decode_key(key).ok()?)
            }

            fn own_key(&self, key: &EncodedKey) -> Option<EncodedKeyBuf> {
                own_key::<K>(key, |key| Some(self.get_key_value(key)?.0))
            }

            fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
                let key = step_key::<K>(step)?;
                let (stored, value) = self.get_key_value(&key)?;
                is_written_alike(stored, &key).then(|| V::node(value) as _)
            }

            fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
                if !K::PLAIN {
                    self.part(step)?;
                }
                Some(V::node_mut(self.get_mut(&step_key::<K>(step)?)?))
            }

            fn entries(&self, visit: &mut EntryVisitor<'_>) -> ControlFlow<()> {
                visit_entries(self.iter(), visit)
            }

            fn operate(&mut self, kind: Kind, key: Option<&EncodedKey>, payload: Decoder<'_>, mut site: Site<'_>) -> Result<()> {
                let (key, mut site) = site.operand::<K>(kind, key)?;
                match (kind, self.get(&key)) {
                    (Kind::Insert, None) => {
                        let (position, value) = read_insert(payload, &mut site)?;
                        insert_new(self, position, key, value, site)?;
                    }
                    (Kind::Remove, Some(value)) => {
                        record_remove(&mut site, self.position_of(&key), value)?;
                        if let Some(value) = self.take(&key) {
                            site.displace(!V::PLAIN, value);
                        }
                    }
                    _ => return Err(wrong_presence(kind)),
                }
                Ok(())
            }
        }

        model!([$($generics)*] $map => MapCursor<Self>);
    };
}

/// Adds an entry whose key the map lacks. `site` is the entry's.
fn insert_new<K, V: Codec>(
    map: &mut impl Placing<K, V>,
    wanted: Position,
    key: K,
    value: V,
    mut site: Site<'_>,
) -> Result<()> {
    let position = map.resolve(wanted, &key)?;
    record_insert(&mut site, position, &value)?;
    map.put(position, key, value);
    Ok(())
}

impl Site<'_> {
    /// The key of an insert or a remove, and its entry's site.
    pub(crate) fn operand<K: Codec>(
        &mut self,
        kind: Kind,
        key: Option<&EncodedKey>,
    ) -> Result<(K, Site<'_>)> {
        let key = kind.entry_key(key)?;
        Ok((decode_key(key)?, self.part(Step::Key(key))))
    }
}

/// The error for inserting a key that is there, or removing one that is not.
pub(crate) fn wrong_presence(kind: Kind) -> EditError {
    if kind == Kind::Insert {
        EditError::mismatch("a new key", "one that is already there")
    } else {
        EditError::missing()
    }
}

map!(BTreeMap<K, V>, [K: Model + Ord, V: Model], [Ord]);
map!(
    HashMap<K, V, S>,
    [K: Model + Eq + Hash, V: Model, S: BuildHasher + Default + Send + Sync + 'static],
    [Eq + Hash]
);
#[cfg(feature = "indexmap")]
map!(
    indexmap::IndexMap<K, V, S>,
    [K: Model + Eq + Hash, V: Model, S: BuildHasher + Default + Send + Sync + 'static],
    [Eq + Hash]
);

#[cfg(feature = "indexmap")]
impl<K, V, S> MapCursor<'_, indexmap::IndexMap<K, V, S>>
where
    K: Model + Eq + Hash,
    V: Model,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    /// Puts an entry at `index`, after removing any that has its key.
    pub fn shift_insert(&mut self, index: usize, key: K, value: V) {
        self.remove::<K>(&key);
        self.0.edit(|map, mut site| {
            let mut site = site.entry(|out| K::encode(&key, out));
            let outcome = insert_new(map, Position::At(index), key, value, site.reborrow());
            site.report(outcome);
            Ok(())
        });
    }
}
