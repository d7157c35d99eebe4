//! The map inside a `Value`.

use std::fmt;

use indexmap::IndexMap;

use super::Value;

/// Values by text key, in the order of insertion. `==` ignores the order.
///
/// ```
/// # use pipemirror_model::{Map, Value};
/// let stock = Map::from_iter([("tea", 3), ("rice", 1)]);
/// assert_eq!(stock.get("tea"), Some(&Value::from(3)));
/// assert_eq!(stock, Map::from_iter([("rice", 1), ("tea", 3)]));
/// assert_eq!(Value::from(stock).to_string(), r#"{"tea":3,"rice":1}"#);
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Map(pub(crate) Box<IndexMap<String, Value>>);

impl Map {
    /// An empty map.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether there is an entry at `key`.
    pub fn contains_key(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// The value at `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key)
    }

    /// The value at `key`, to change.
    pub fn get_mut(&mut self, key: &str) -> Option<&mut Value> {
        self.0.get_mut(key)
    }

    /// Adds an entry at the end, or replaces the value at its key and returns the old one.
    ///
    /// ```
    /// # use pipemirror_model::{Map, Value};
    /// let mut stock = Map::new();
    /// assert_eq!(stock.insert("tea", 3), None);
    /// assert_eq!(stock.insert("tea", 2), Some(Value::from(3)));
    /// ```
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<Value>) -> Option<Value> {
        self.0.insert(key.into(), value.into())
    }

    /// Removes an entry, and keeps the others in order.
    ///
    /// ```
    /// # use pipemirror_model::{Map, Value};
    /// let mut stock = Map::from_iter([("tea", 3), ("rice", 1), ("salt", 5)]);
    /// assert_eq!(stock.remove("tea"), Some(Value::from(3)));
    /// assert!(stock.keys().eq(["rice", "salt"]));
    /// ```
    pub fn remove(&mut self, key: &str) -> Option<Value> {
        self.0.shift_remove(key)
    }

    /// The entries, in order.
    ///
    /// ```
    /// # use pipemirror_model::Map;
    /// let stock = Map::from_iter([("tea", 3), ("rice", 1)]);
    /// let lines = stock.iter().map(|(name, count)| format!("{count} {name}"));
    /// assert!(lines.eq(["3 tea", "1 rice"]));
    /// ```
    pub fn iter(&self) -> Iter<'_> {
        Iter(self.0.iter())
    }

    /// The keys, in order.
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &String> + ExactSizeIterator {
        self.0.keys()
    }

    /// The values, in order, to change.
    pub fn values_mut(
        &mut self,
    ) -> impl DoubleEndedIterator<Item = &mut Value> + ExactSizeIterator {
        self.0.values_mut()
    }

    /// The entry at a position.
    #[inline]
    pub fn get_index(&self, index: usize) -> Option<(&String, &Value)> {
        self.0.get_index(index)
    }
}

impl fmt::Debug for Map {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<K: Into<String>, V: Into<Value>> FromIterator<(K, V)> for Map {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        Self(Box::new(entries.into_iter().map(|(key, value)| (key.into(), value.into())).collect()))
    }
}

/// The entries of a [`Map`], borrowed.
#[derive(Clone, Debug)]
pub struct Iter<'a>(indexmap::map::Iter<'a, String, Value>);

/// The entries of a [`Map`].
#[derive(Debug)]
pub struct IntoIter(indexmap::map::IntoIter<String, Value>);

macro_rules! iterator {
    ([$($life:lifetime)?] $iter:ty, $item:ty, $map:ty, |$this:ident| $start:expr) => {
        impl<$($life)?> Iterator for $iter {
            type Item = $item;

            fn next(&mut self) -> Option<$item> {
                self.0.next()
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                self.0.size_hint()
            }
        }

        impl<$($life)?> ExactSizeIterator for $iter {}

        impl<$($life)?> IntoIterator for $map {
            type Item = $item;
            type IntoIter = $iter;

            fn into_iter(self) -> $iter {
                let $this = self;
                $start
            }
        }
    };
}

iterator!(['a] Iter<'a>, (&'a String, &'a Value), &'a Map, |map| map.iter());
iterator!([] IntoIter, (String, Value), Map, |map| IntoIter(map.0.into_iter()));
