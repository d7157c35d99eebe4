//! How a map's entries lie in memory.
//!
//! A copy shares its values with the original, until either is changed. That is what keeps the
//! accepted model, and a watcher's copy, small.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use ringmap::RingSet;

use super::Value;
use super::keys::Keys;
use super::sequence::Sequence;

/// Up to this many keys, searching them one by one is about as quick as hashing.
const MOST_SMALL: usize = 32;

/// Up to this many entries are shifted to make or close a gap. Beyond it, a [`Sequence`] is cheaper.
const MOST_SHIFTED: usize = 32;

/// A map's entries, by position and by key.
#[derive(Clone)]
pub(super) enum Table {
    /// One allocation of its own. Adding or removing a key builds it anew.
    Small {
        keys: Keys,
        values: Arc<[Value]>,
    },
    Large(Arc<Large>),
}

/// The key and the value in each *slot*. Both are rings, so a map that gains and loses entries only at
/// its ends, as a queue of jobs does, keeps each entry in the slot that is its position.
#[derive(Clone)]
pub(super) struct Large {
    keys: RingSet<String>,
    values: VecDeque<Value>,
    /// The slot at each position, once an entry has come or gone in the middle.
    sequence: Option<Sequence>,
}

impl Large {
    #[inline]
    fn slot_at(&self, position: usize) -> Option<usize> {
        self.sequence.as_ref().map_or(Some(position), |sequence| sequence.slot_at(position))
    }

    #[inline]
    fn existing_slot_at(&self, position: usize) -> usize {
        self.slot_at(position).expect("the position is inside the map")
    }

    /// The sequence, unless an entry can come or go at `position` by shifting a few others.
    fn sequence_for(&mut self, position: usize) -> Option<&mut Sequence> {
        let len = self.values.len();
        if self.sequence.is_none() && position.min(len - position) > MOST_SHIFTED {
            self.sequence = Some(Sequence::new(&Vec::from_iter(0..len as u32)));
        }
        self.sequence.as_mut()
    }

    fn insert(&mut self, position: usize, key: String, value: Value) {
        let mut slot = position;
        if let Some(sequence) = self.sequence_for(position) {
            sequence.insert(position);
            slot = self.values.len();
        }
        self.keys.shift_insert(slot, key);
        self.values.insert(slot, value);
    }

    fn remove(&mut self, position: usize) -> Option<Value> {
        let slot = self.slot_at(position)?;
        if let Some(sequence) = self.sequence_for(position) {
            sequence.swap_remove(slot);
            self.keys.swap_remove_back_index(slot);
            self.values.swap_remove_back(slot)
        } else {
            self.keys.remove_index(slot);
            self.values.remove(slot)
        }
    }

    /// Moves each entry to the slot that is its position.
    fn straighten(&mut self) {
        let Some(sequence) = self.sequence.take() else { return };
        let mut keys = Vec::from_iter(self.keys.drain(..));
        let mut values = mem::take(&mut self.values);
        for slot in sequence.slots() {
            self.keys.push_back(mem::take(&mut keys[slot as usize]));
            self.values.push_back(mem::take(&mut values[slot as usize]));
        }
    }
}

impl Table {
    /// A key that comes again keeps its first position, and gets its last value.
    pub(super) fn new(names: &[impl AsRef<str>], values: Vec<Value>) -> Self {
        debug_assert_eq!(names.len(), values.len());
        if names.len() <= MOST_SMALL
            && let Some(keys) = Keys::of(names)
        {
            return Self::Small { keys, values: values.into() };
        }
        let keys = RingSet::with_capacity(names.len());
        let mut large = Large { keys, values: values.into(), sequence: None };
        for (index, name) in names.iter().enumerate() {
            let (position, _) = large.keys.push_back(name.as_ref().to_owned());
            large.values.swap(position, index);
        }
        large.values.truncate(large.keys.len());
        large.values.shrink_to_fit();
        Self::Large(Arc::new(large))
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Small { values, .. } => values.len(),
            Self::Large(large) => large.values.len(),
        }
    }

    #[inline]
    pub(super) fn value(&self, index: usize) -> &Value {
        match self {
            Self::Small { values, .. } => &values[index],
            Self::Large(large) => &large.values[large.existing_slot_at(index)],
        }
    }

    #[inline]
    pub(super) fn value_mut(&mut self, index: usize) -> &mut Value {
        match self {
            Self::Small { values, .. } => &mut Arc::make_mut(values)[index],
            Self::Large(large) => {
                let slot = large.existing_slot_at(index);
                &mut Arc::make_mut(large).values[slot]
            }
        }
    }

    #[inline]
    pub(super) fn get(&self, key: &str) -> Option<&Value> {
        match self {
            Self::Small { values, .. } => Some(&values[self.position(key)?]),
            Self::Large(large) => Some(&large.values[large.keys.get_index_of(key)?]),
        }
    }

    #[inline]
    pub(super) fn get_mut(&mut self, key: &str) -> Option<&mut Value> {
        match self {
            Self::Small { .. } => Some(self.value_mut(self.position(key)?)),
            Self::Large(large) => {
                let slot = large.keys.get_index_of(key)?;
                Some(&mut Arc::make_mut(large).values[slot])
            }
        }
    }

    /// This may move every value.
    pub(super) fn values_mut(&mut self) -> &mut [Value] {
        match self {
            Self::Small { values, .. } => Arc::make_mut(values),
            Self::Large(large) => {
                let large = Arc::make_mut(large);
                large.straighten();
                large.values.make_contiguous()
            }
        }
    }

    #[inline]
    pub(super) fn entry(&self, index: usize) -> Option<(&String, &Value)> {
        match self {
            Self::Small { keys, values } => Some((keys.get(index)?, values.get(index)?)),
            Self::Large(large) => {
                let slot = large.slot_at(index)?;
                Some((large.keys.get_index(slot)?, large.values.get(slot)?))
            }
        }
    }

    #[inline]
    pub(super) fn position(&self, key: &str) -> Option<usize> {
        match self {
            Self::Small { keys, .. } => keys.iter().position(|known| known == key),
            Self::Large(large) => {
                let slot = large.keys.get_index_of(key)?;
                Some(large.sequence.as_ref().map_or(slot, |sequence| sequence.position_of(slot)))
            }
        }
    }

    /// Adds an entry, whose key must be new.
    pub(super) fn insert(&mut self, index: usize, key: String, value: Value) {
        match self {
            Self::Small { keys, values } => {
                let mut names = Vec::from_iter(keys.iter().map(String::as_str));
                let mut values = take_all(values);
                names.insert(index, &key);
                values.insert(index, value);
                *self = Self::new(&names, values);
            }
            Self::Large(large) => Arc::make_mut(large).insert(index, key, value),
        }
    }

    pub(super) fn remove(&mut self, index: usize) -> Value {
        match self {
            Self::Small { keys, values } => {
                let mut names = Vec::from_iter(keys.iter().map(String::as_str));
                let mut values = take_all(values);
                names.remove(index);
                let removed = values.remove(index);
                *self = Self::new(&names, values);
                removed
            }
            Self::Large(large) => {
                Arc::make_mut(large).remove(index).expect("the position is inside the map")
            }
        }
    }

    pub(super) fn into_entries(self) -> Vec<(String, Value)> {
        match self {
            Self::Small { keys, mut values } => {
                keys.iter().cloned().zip(take_all(&mut values)).collect()
            }
            Self::Large(large) => {
                let mut large = Arc::unwrap_or_clone(large);
                large.straighten();
                large.keys.into_iter().zip(large.values).collect()
            }
        }
    }

    /// Whether one is an unchanged copy of the other. Equal tables need not be.
    #[inline]
    pub(super) fn is_shared_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Small { keys, values }, Self::Small { keys: its_keys, values: its_values }) => {
                keys.is_shared_with(its_keys) && Arc::ptr_eq(values, its_values)
            }
            (Self::Large(large), Self::Large(other)) => Arc::ptr_eq(large, other),
            (Self::Small { .. }, Self::Large(_)) | (Self::Large(_), Self::Small { .. }) => false,
        }
    }
}

/// Moves the values out, into a vector that has room for one more.
fn take_all(values: &mut Arc<[Value]>) -> Vec<Value> {
    let mut taken = Vec::with_capacity(values.len() + 1);
    taken.extend(Arc::make_mut(values).iter_mut().map(mem::take));
    taken
}

#[cfg(test)]
mod tests {
    use indexmap::IndexMap;

    use super::*;
    use crate::value::Map;

    fn entries(map: &Map) -> Vec<(&String, &Value)> {
        map.iter().collect()
    }

    #[test]
    fn a_map_does_what_an_index_map_does_and_leaves_its_copies_alone() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let names = 1 + seed * 2;
            let start = Vec::from_iter((0..rng.u64(..names)).map(|n| (rng.u64(..names), n)));
            let start = start.into_iter().map(|(key, n)| (key.to_string(), Value::from(n)));
            let mut map = Map::from_iter(start.clone());
            let mut expected = IndexMap::<_, _>::from_iter(start);
            for step in 0..200 {
                let (copy, before) = (map.clone(), expected.clone());
                let key = rng.u64(..names).to_string();
                if rng.u8(..3) == 0 {
                    assert_eq!(map.remove(&key), expected.shift_remove(&key));
                } else {
                    assert_eq!(map.insert(&key, step), expected.insert(key.clone(), step.into()));
                }
                assert_eq!(map.get(&key), expected.get(&key));
                assert_eq!(entries(&map), Vec::from_iter(&expected), "seed {seed}");
                assert_eq!(entries(&copy), Vec::from_iter(&before), "seed {seed}");
                assert_eq!(map == copy, expected == before);
            }
            assert!(map.into_iter().eq(expected));
        }
    }

    #[test]
    fn a_large_map_keeps_its_order_when_entries_come_and_go_in_the_middle() {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut expected = IndexMap::<_, _>::from_iter((0..300).map(|n| (n.to_string(), n.into())));
        let mut map = Map::from_iter(expected.clone());
        for step in 300..2000 {
            let position = rng.usize(..expected.len());
            if rng.bool() {
                map.insert_new(position, step.to_string(), step.into());
                expected.shift_insert(position, step.to_string(), Value::from(step));
                assert_eq!(map.position(&step.to_string()), Some(position));
            } else {
                let (key, value) = expected.shift_remove_index(position).unwrap();
                assert_eq!(map.remove(&key), Some(value));
            }
            if step % 100 == 0 {
                assert_eq!(entries(&map), Vec::from_iter(&expected));
                assert!(map.clone().values_mut().map(|value| &*value).eq(expected.values()));
            }
        }
        assert!(map.into_iter().eq(expected));
    }

    #[test]
    fn every_key_is_found_at_each_size_while_a_table_grows_and_shrinks() {
        fn assert_holds(table: &Table, keys: &[String]) {
            assert_eq!(table.len(), keys.len());
            for (index, key) in keys.iter().enumerate() {
                let value = Value::from(key.as_str());
                assert_eq!(table.position(key), Some(index));
                assert_eq!(table.get(key), Some(&value));
                assert_eq!(table.entry(index), Some((key, &value)));
            }
            assert_eq!(table.entry(keys.len()), None);
            assert_eq!(table.get("absent"), None);
        }

        // In the middle, this passes from small to large, and from shifting to a sequence.
        let mut keys: Vec<String> = Vec::new();
        let mut table = Table::new(&keys, Vec::new());
        for number in 0..MOST_SMALL + 4 * MOST_SHIFTED {
            let key = number.to_string();
            table.insert(keys.len() / 2, key.clone(), key.as_str().into());
            keys.insert(keys.len() / 2, key);
            assert_holds(&table, &keys);
        }
        while !keys.is_empty() {
            let index = keys.len() / 2;
            assert_eq!(table.remove(index), Value::from(keys.remove(index)));
            assert_holds(&table, &keys);
        }
    }

    #[test]
    fn a_copy_is_shared_until_it_is_written_to() {
        for len in [MOST_SMALL, MOST_SMALL + 1] {
            let names = Vec::from_iter((0..len).map(|number| number.to_string()));
            let original = Table::new(&names, vec![Value::Null; len]);
            let mut copy = original.clone();
            assert!(copy.is_shared_with(&original));
            *copy.value_mut(0) = true.into();
            assert!(!copy.is_shared_with(&original));
            assert_eq!(original.value(0), &Value::Null);
        }
    }

    #[test]
    fn rows_share_their_keys_however_they_were_built() {
        let parsed: Value = r#"{"id": 1, "name": "tea"}"#.parse().unwrap();
        let mut inserted = Map::new();
        inserted.insert("id", 2);
        inserted.insert("name", "rice");
        let first_key = |map: &Map| std::ptr::from_ref(map.get_index(0).unwrap().0);
        assert_eq!(first_key(parsed.as_map().unwrap()), first_key(&inserted));
    }

    #[test]
    fn a_value_takes_four_words_at_most() {
        assert!(size_of::<Value>() <= 32);
    }
}
