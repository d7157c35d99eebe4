//! `HashMap` and `BTreeMap`.

use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};
use std::ops::ControlFlow;

use super::foreign::in_part;
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{CursorOf, Place, cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::edit::selector::{Many, Path};
use crate::error::{EditError, Result};
use crate::operation::{Insert, Kind, Position};
use crate::path::{EncodedKey, KEY_NESTING, Step};
use crate::reflect::{Codec, EntryVisitor, Node, SchemaBuilder, Shape, Site, own_node};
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
    site.record(insertion(position, value), (Kind::Remove, |_| ())).map(drop)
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

cursor! {
    /// The cursor for a `HashMap` or a `BTreeMap`.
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
    ($map:ty, [$($generics:tt)*], [$($lookup:tt)*], sorted: $sorted:literal) => {
        impl<$($generics)*> MapCursor<'_, $map> {
            get_and_set!($map);

            /// The value at `key`.
            pub fn at<Q>(&mut self, key: &Q) -> CursorOf<'_, V>
            where
                K: Borrow<Q>,
                Q: Key<K> + $($lookup)* + ?Sized,
            {
                let value = self.0.value.as_deref_mut().and_then(|map| map.get_mut(key));
                V::__cursor(Place { value, site: self.0.site.entry(|out| key.__encode(out)) })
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

            /// Adds an entry, or replaces the value at its key.
            pub fn insert(&mut self, key: K, value: V) {
                self.0.edit(|map, mut site| {
                    let mut site = site.entry(|out| K::encode(&key, out));
                    match map.get_mut(&key) {
                        Some(slot) => site.write(slot, value),
                        None => {
                            record_insert(&mut site, Position::Sorted, &value)?;
                            map.insert(key, value);
                            Ok(())
                        }
                    }
                });
            }

            /// Removes the entry at `key`. If there is none, nothing changes.
            pub fn remove<Q>(&mut self, key: &Q)
            where
                K: Borrow<Q>,
                Q: Key<K> + $($lookup)* + ?Sized,
            {
                self.0.edit(|map, mut site| {
                    let mut site = site.entry(|out| key.__encode(out));
                    let Some(value) = map.get(key) else { return site.claim() };
                    record_remove(&mut site, Position::Sorted, value)?;
                    if let Some(value) = map.remove(key) {
                        site.displace(!V::PLAIN, value);
                    }
                    Ok(())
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
                encode_entries(this.iter(), $sorted, V::encode, out);
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                decode_entries(input, decode_entry::<Self, K, V>)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                Type::Map { key: schema.add::<K>(), value: schema.add::<V>() }
            }
        }

        impl<$($generics)*> Node for $map {
            fn shape(&self) -> Shape {
                Shape::Keyed { len: self.len(), ordered: false }
            }

            fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
                Some(V::node(self.get(&step_key::<K>(step)?)?))
            }

            fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
                Some(V::node_mut(self.get_mut(&step_key::<K>(step)?)?))
            }

            fn entries(&self, visit: &mut EntryVisitor<'_>) -> ControlFlow<()> {
                visit_entries(self.iter(), visit)
            }

            fn operate(&mut self, kind: Kind, key: Option<&EncodedKey>, payload: Decoder<'_>, mut site: Site<'_>) -> Result<()> {
                let (key, mut site) = site.operand::<K>(kind, key)?;
                match (kind, self.get(&key)) {
                    (Kind::Insert, None) => {
                        let (_, value) = read_insert(payload, &mut site)?;
                        record_insert(&mut site, Position::Sorted, &value)?;
                        self.insert(key, value);
                    }
                    (Kind::Remove, Some(value)) => {
                        record_remove(&mut site, Position::Sorted, value)?;
                        if let Some(value) = self.remove(&key) {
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

map!(BTreeMap<K, V>, [K: Model + Ord, V: Model], [Ord], sorted: true);
map!(
    HashMap<K, V, S>,
    [K: Model + Eq + Hash, V: Model, S: BuildHasher + Default + Send + Sync + 'static],
    [Eq + Hash],
    sorted: false
);
