//! Where each kind of map puts its entries.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use crate::error::Result;
use crate::operation::Position;

/// What the order in which a map iterates means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// Nothing: it differs between equal maps.
    None,
    /// It follows from the keys.
    ByKey,
    /// It is part of the value.
    Own,
}

/// The defaults are for a map without an order of its own, whose form is sorted by key.
pub(super) trait Placing<K, V> {
    const ORDER: Order;

    /// Adds an entry, at a position that [`resolve`](Self::resolve) has given.
    fn put(&mut self, position: Position, key: K, value: V);

    /// Removes an entry, and leaves the others in order.
    fn take(&mut self, key: &K) -> Option<V>;

    fn index_of(&self, _key: &K) -> Option<usize> {
        None
    }

    /// The position to record for a new entry, so that every mirror puts it in the same place.
    fn resolve(&self, _wanted: Position, _key: &K) -> Result<Position> {
        Ok(Position::Sorted)
    }

    /// The position that would put an entry back where it is.
    fn position_of(&self, _key: &K) -> Position {
        Position::Sorted
    }
}

impl<K: Ord, V> Placing<K, V> for BTreeMap<K, V> {
    const ORDER: Order = Order::ByKey;

    fn put(&mut self, _: Position, key: K, value: V) {
        self.insert(key, value);
    }

    fn take(&mut self, key: &K) -> Option<V> {
        self.remove(key)
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> Placing<K, V> for HashMap<K, V, S> {
    const ORDER: Order = Order::None;

    fn put(&mut self, _: Position, key: K, value: V) {
        self.insert(key, value);
    }

    fn take(&mut self, key: &K) -> Option<V> {
        self.remove(key)
    }
}

#[cfg(feature = "indexmap")]
mod index_map {
    use indexmap::IndexMap;

    use super::*;
    use crate::error::EditError;
    use crate::reflect::Codec;
    use crate::schema::Schema;
    use crate::value::order::compare_keys;

    impl<K: Codec + Eq + Hash, V, S: BuildHasher> Placing<K, V> for IndexMap<K, V, S> {
        const ORDER: Order = Order::Own;

        fn put(&mut self, position: Position, key: K, value: V) {
            let index = if let Position::At(index) = position { index } else { self.len() };
            self.shift_insert(index, key, value);
        }

        fn take(&mut self, key: &K) -> Option<V> {
            self.shift_remove(key)
        }

        fn index_of(&self, key: &K) -> Option<usize> {
            self.get_index_of(key)
        }

        fn resolve(&self, wanted: Position, key: &K) -> Result<Position> {
            let index = match wanted {
                Position::Last => self.len(),
                Position::At(index) if index <= self.len() => index,
                Position::At(index) => return Err(EditError::out_of_range(index, self.len())),
                // From a side whose map has no order of its own.
                Position::Sorted => {
                    let schema = Schema::of::<K>();
                    let text = |key: &K| schema.key_text(K::node(key)).unwrap_or_default();
                    let new = text(key);
                    self.partition_point(|other, _| compare_keys(&text(other), &new).is_lt())
                }
            };
            Ok(if index == self.len() { Position::Last } else { Position::At(index) })
        }

        fn position_of(&self, key: &K) -> Position {
            let index = self.get_index_of(key).filter(|index| index + 1 < self.len());
            index.map_or(Position::Last, Position::At)
        }
    }
}
