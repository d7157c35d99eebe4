//! The map inside a `Value`.

use std::fmt;
use std::ops::Range;

use super::Value;
use super::order::compare_keys;
use super::table::Table;

/// Values by text key, in the order of insertion. `==` ignores the order.
///
/// A clone is cheap: it shares its values with the original, until either is changed.
///
/// ```
/// # use pipemirror_model::{Map, Value};
/// let stock = Map::from_iter([("tea", 3), ("rice", 1)]);
/// assert_eq!(stock.get("tea"), Some(&Value::from(3)));
/// assert_eq!(stock, Map::from_iter([("rice", 1), ("tea", 3)]));
/// assert_eq!(Value::from(stock).to_string(), r#"{"tea":3,"rice":1}"#);
/// ```
#[derive(Clone)]
pub struct Map(Table);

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
        self.len() == 0
    }

    /// Whether there is an entry at `key`.
    pub fn contains_key(&self, key: &str) -> bool {
        self.get(key).is_some()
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
        let (key, value) = (key.into(), value.into());
        if let Some(old) = self.get_mut(&key) {
            return Some(std::mem::replace(old, value));
        }
        self.insert_new(self.len(), key, value);
        None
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
        Some(self.0.remove(self.position(key)?))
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
        Iter { map: self, indexes: 0..self.len() }
    }

    /// The keys, in order.
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &String> + ExactSizeIterator {
        (0..self.len()).map(|index| self.entry(index).0)
    }

    /// The values, in order.
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &Value> + ExactSizeIterator {
        (0..self.len()).map(|index| self.0.value(index))
    }

    /// The values, in order, to change.
    pub fn values_mut(
        &mut self,
    ) -> impl DoubleEndedIterator<Item = &mut Value> + ExactSizeIterator {
        self.0.values_mut().iter_mut()
    }

    /// The entry at a position.
    #[inline]
    pub fn get_index(&self, index: usize) -> Option<(&String, &Value)> {
        self.0.entry(index)
    }

    /// The map with each of `values` at the key in the same position. It has fewer entries than
    /// that if a key comes again.
    pub(crate) fn from_parts(keys: &[impl AsRef<str>], values: Vec<Value>) -> Self {
        Self(Table::new(keys, values))
    }

    #[inline]
    pub(crate) fn position(&self, key: &str) -> Option<usize> {
        self.0.position(key)
    }

    /// The entry at a position that is known to have one.
    #[inline]
    pub(crate) fn entry(&self, index: usize) -> (&String, &Value) {
        self.0.entry(index).expect("the position is inside the map")
    }

    #[inline]
    pub(crate) fn value_mut(&mut self, index: usize) -> &mut Value {
        self.0.value_mut(index)
    }

    /// Adds an entry at a position. Its key must not be there yet.
    pub(crate) fn insert_new(&mut self, index: usize, key: String, value: Value) {
        self.0.insert(index, key, value);
    }

    /// Where `key` belongs, in a map that is sorted as a typed one is.
    pub(crate) fn sorted_position(&self, key: &str) -> usize {
        let mut within = 0..self.len();
        while !within.is_empty() {
            let middle = within.start.midpoint(within.end);
            if compare_keys(self.entry(middle).0, key).is_lt() {
                within.start = middle + 1;
            } else {
                within.end = middle;
            }
        }
        within.start
    }

    /// This map, sorted as a typed one is.
    pub(crate) fn sorted(self) -> Self {
        let mut entries = self.0.into_entries();
        entries.sort_unstable_by(|(a, _), (b, _)| compare_keys(a, b));
        Self::from_iter(entries)
    }

    /// Like `==`, and all keys are in the same order.
    pub(crate) fn is_identical(&self, other: &Self) -> bool {
        let mut pairs = self.iter().zip(other);
        self.0.is_shared_with(&other.0)
            || (self.len() == other.len()
                && pairs.all(|(a, b)| a.0 == b.0 && a.1.is_identical(b.1)))
    }
}

impl Default for Map {
    fn default() -> Self {
        Self::from_parts(&[] as &[&str], Vec::new())
    }
}

impl PartialEq for Map {
    fn eq(&self, other: &Self) -> bool {
        let is_in_other = |(key, value): (&String, &Value)| other.get(key) == Some(value);
        self.0.is_shared_with(&other.0)
            || (self.len() == other.len() && self.iter().all(is_in_other))
    }
}

impl Eq for Map {}

impl fmt::Debug for Map {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: Into<String>, V: Into<Value>> FromIterator<(K, V)> for Map {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_iter().map(|(key, value)| (key.into(), value.into()));
        let (keys, values): (Vec<String>, _) = entries.unzip();
        Self::from_parts(&keys, values)
    }
}

/// The entries of a [`Map`], borrowed.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    map: &'a Map,
    indexes: Range<usize>,
}

impl<'a> Iterator for Iter<'a> {
    type Item = (&'a String, &'a Value);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.map.get_index(self.indexes.next()?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indexes.size_hint()
    }
}

impl ExactSizeIterator for Iter<'_> {}

impl<'a> IntoIterator for &'a Map {
    type Item = (&'a String, &'a Value);
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

/// The entries of a [`Map`].
#[derive(Debug)]
pub struct IntoIter(std::vec::IntoIter<(String, Value)>);

impl Iterator for IntoIter {
    type Item = (String, Value);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl ExactSizeIterator for IntoIter {}

impl IntoIterator for Map {
    type Item = (String, Value);
    type IntoIter = IntoIter;

    fn into_iter(self) -> IntoIter {
        IntoIter(self.0.into_entries().into_iter())
    }
}
