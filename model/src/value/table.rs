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

/// Up to this many keys, searching them one by one is about as quick as hashing.
const MOST_SMALL: usize = 32;

/// Keys and values, in step: the value for a key is at that key's position.
#[derive(Clone)]
pub(super) enum Table {
    /// One allocation of its own. Adding or removing a key builds it anew.
    Small {
        keys: Keys,
        values: Arc<[Value]>,
    },
    Large(Arc<Large>),
}

/// Both are rings, so adding or removing an entry shifts only those on its shorter side. A map that
/// loses its oldest entries first, as a queue of jobs does, shifts none.
#[derive(Clone)]
pub(super) struct Large {
    keys: RingSet<String>,
    values: VecDeque<Value>,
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
        let mut large = Large { keys: RingSet::with_capacity(names.len()), values: values.into() };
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
            Self::Large(large) => &large.values[index],
        }
    }

    #[inline]
    pub(super) fn value_mut(&mut self, index: usize) -> &mut Value {
        match self {
            Self::Small { values, .. } => &mut Arc::make_mut(values)[index],
            Self::Large(large) => &mut Arc::make_mut(large).values[index],
        }
    }

    /// This may move every value.
    pub(super) fn values_mut(&mut self) -> &mut [Value] {
        match self {
            Self::Small { values, .. } => Arc::make_mut(values),
            Self::Large(large) => Arc::make_mut(large).values.make_contiguous(),
        }
    }

    #[inline]
    pub(super) fn entry(&self, index: usize) -> Option<(&String, &Value)> {
        match self {
            Self::Small { keys, values } => Some((keys.get(index)?, values.get(index)?)),
            Self::Large(large) => Some((large.keys.get_index(index)?, large.values.get(index)?)),
        }
    }

    #[inline]
    pub(super) fn position(&self, key: &str) -> Option<usize> {
        match self {
            Self::Small { keys, .. } => keys.iter().position(|known| known == key),
            Self::Large(large) => large.keys.get_index_of(key),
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
            Self::Large(large) => {
                let Large { keys, values } = Arc::make_mut(large);
                keys.shift_insert(index, key);
                values.insert(index, value);
            }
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
                let Large { keys, values } = Arc::make_mut(large);
                keys.remove_index(index);
                values.remove(index).expect("the position is inside the map")
            }
        }
    }

    pub(super) fn into_entries(self) -> Vec<(String, Value)> {
        match self {
            Self::Small { keys, mut values } => {
                keys.iter().cloned().zip(take_all(&mut values)).collect()
            }
            Self::Large(large) => {
                let Large { keys, values } = Arc::unwrap_or_clone(large);
                keys.into_iter().zip(values).collect()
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
