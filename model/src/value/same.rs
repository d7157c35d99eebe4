//! Whether two serialized forms stand for the same foreign value.
//!
//! Equal hash maps serialize in different orders. Most are recognised and sorted on the way (see
//! `ser.rs`), but `#[serde(flatten)]`, a tag or `serialize_with` can hide one, and it then looks like
//! an `IndexMap` or a `Vec`, whose order matters. So we find out by trying: an order that differs
//! between two decodings of one form is not part of the value. A miss only costs a needless commit.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::order::compare_members;
use super::{Map, Value};

/// Two decodings of a hash map with two keys agree half of the time, and this many hardly ever.
const MOST_TRIES: usize = 32;

/// Large values get fewer tries: together, about this many parts.
const PARTS_TO_TRY: usize = 1 << 18;

/// Whether `a` and `b` are the same, but for orders that decoding does not keep. `decode_again`
/// gives the form of a fresh decoding of `b`.
pub(crate) fn same_form(a: &Value, b: &Value, decode_again: impl Fn() -> Option<Value>) -> bool {
    if a.is_identical(b) {
        return true;
    }
    if unordered_hash(a) != unordered_hash(b) {
        return false;
    }
    let mut decodings = Vec::new();
    for _ in 0..(PARTS_TO_TRY / b.count_parts()).clamp(3, MOST_TRIES) {
        let Some(decoding) = decode_again() else { return false };
        decodings.push(decoding);
        if same_given(a, b, &Vec::from_iter(&decodings)) {
            return true;
        }
    }
    false
}

/// `decodings` are what stands at this place in each decoding of `b`.
fn same_given(a: &Value, b: &Value, decodings: &[&Value]) -> bool {
    if let (Value::Map(a), Value::Map(b)) = (a, b) {
        let maps: Vec<_> = decodings.iter().filter_map(|decoding| decoding.as_map()).collect();
        let order_varies = maps.windows(2).any(|two| two[0].keys().ne(two[1].keys()));
        let same_entry = |(key, a): (&String, &Value)| {
            let decodings: Vec<_> = maps.iter().filter_map(|map| map.get(key)).collect();
            b.get(key).is_some_and(|b| same_given(a, b, &decodings))
        };
        a.len() == b.len() && (order_varies || a.keys().eq(b.keys())) && a.iter().all(same_entry)
    } else if let (Value::List(a), Value::List(b)) = (a, b) {
        let lists: Vec<_> = decodings.iter().filter_map(|decoding| decoding.as_list()).collect();
        let same_item = |index: usize| {
            let decodings: Vec<_> = lists.iter().filter_map(|list| list.get(index)).collect();
            same_given(&a[index], &b[index], &decodings)
        };
        let is_shuffled = |two: &[&[Value]]| two[0] != two[1] && same_members(two[0], two[1]);
        a.len() == b.len()
            && ((0..a.len()).all(same_item)
                || (lists.windows(2).any(is_shuffled) && same_members(a, b)))
    } else {
        a == b
    }
}

fn same_members(a: &[Value], b: &[Value]) -> bool {
    let [a, b] = [a, b].map(|items| {
        let mut sorted = Vec::from_iter(items);
        sorted.sort_by(|a, b| compare_members(a, b));
        sorted
    });
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.is_identical(b))
}

/// A hash that no order of keys or items affects.
fn unordered_hash(value: &Value) -> u64 {
    fn hash(content: impl Hash) -> u64 {
        let mut hasher = DefaultHasher::new();
        content.hash(&mut hasher);
        hasher.finish()
    }
    match value {
        Value::Null => 0,
        Value::Bool(value) => hash(value),
        Value::Int(int) => hash(int),
        Value::Float(float) => hash(float.to_bits()),
        Value::Text(text) => hash(text),
        Value::Bytes(bytes) => hash(bytes),
        Value::List(items) => hash(items.iter().map(unordered_hash).fold(0, u64::wrapping_add)),
        Value::Map(map) => {
            let entries = map.iter().map(|(key, value)| hash((key, unordered_hash(value))));
            entries.fold(0, u64::wrapping_add)
        }
    }
}

impl Value {
    /// How many values this is made of, itself included.
    pub(crate) fn count_parts(&self) -> usize {
        let items = self.as_list().into_iter().flatten();
        let entries = self.as_map().into_iter().flat_map(Map::values);
        1 + items.chain(entries).map(Self::count_parts).sum::<usize>()
    }
}
