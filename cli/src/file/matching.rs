//! Guesses which item of an old list each item of a new one continues, when a `set` has replaced
//! the whole list and so no operation tells.
//!
//! From `[a, b, c, d]` to `[c, a, x, d]`: `d` is the common end, `a` and `c` are each found once on
//! both sides, and `x` is what has become of `b`, since both follow `a`.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use pipemirror_model::Value;

/// For each new item, the index of the old one that it continues.
pub(super) fn match_items(old: &[Value], new: &[Value]) -> Vec<Option<usize>> {
    let mut matches = Matches { sources: vec![None; new.len()], is_used: vec![false; old.len()] };
    let is_same = |&(from, to): &(usize, usize)| old[from] == new[to];
    for (from, to) in (0..old.len()).zip(0..new.len()).take_while(is_same) {
        matches.pair(from, to);
    }
    for (from, to) in (0..old.len()).rev().zip((0..new.len()).rev()).take_while(is_same) {
        matches.pair(from, to);
    }
    matches.pair_unique(old, new, |item| Some(hash(item)));
    if is_tuple(old, new, matches.sources.iter().flatten().count()) {
        return (0..new.len()).map(Some).collect();
    }
    // A row's first entry is usually its name or its id, and stays when the others change.
    matches.pair_unique(old, new, |item| {
        let (key, value) = item.as_map()?.get_index(0)?;
        Some(hash(&Value::from(key.as_str())) ^ hash(value).rotate_left(1))
    });
    matches.pair_followers();
    matches.sources
}

/// Whether these are scalars whose positions are their meaning, as in a colour. From `[255, 0, 9]`
/// to `[0, 128, 9]`, the `0` has not moved: one such match is chance.
fn is_tuple(old: &[Value], new: &[Value], matched: usize) -> bool {
    let in_place = old.iter().zip(new).filter(|(old, new)| old == new).count();
    old.len() == new.len() && matched <= in_place + 1 && !old.iter().any(has_parts)
}

struct Matches {
    sources: Vec<Option<usize>>,
    /// For each old item, whether a new one continues it.
    is_used: Vec<bool>,
}

impl Matches {
    /// Pairs two items, unless either has a partner already.
    fn pair(&mut self, from: usize, to: usize) {
        if self.is_used.get(from) == Some(&false) && self.sources[to].is_none() {
            self.sources[to] = Some(from);
            self.is_used[from] = true;
        }
    }

    /// Of the items that are left, pairs those whose mark occurs once on each side.
    fn pair_unique(&mut self, old: &[Value], new: &[Value], mark: fn(&Value) -> Option<u64>) {
        let unique = |items: &[Value], is_left: &dyn Fn(usize) -> bool| {
            let mut found = HashMap::new();
            for index in (0..items.len()).filter(|&index| is_left(index)) {
                if let Some(mark) = mark(&items[index]) {
                    found.entry(mark).and_modify(|only| *only = None).or_insert(Some(index));
                }
            }
            found
        };
        let olds = unique(old, &|index| !self.is_used[index]);
        for (mark, to) in unique(new, &|index| self.sources[index].is_none()) {
            if let (Some(&Some(from)), Some(to)) = (olds.get(&mark), to) {
                self.pair(from, to);
            }
        }
    }

    /// An item that is still left was edited in place, if an old one is left after the same
    /// neighbour.
    fn pair_followers(&mut self) {
        let mut next = 0;
        for to in 0..self.sources.len() {
            self.pair(next, to);
            next = self.sources[to].map_or(next, |from| from + 1);
        }
    }
}

pub(super) fn has_parts(value: &Value) -> bool {
    matches!(value, Value::List(_) | Value::Map(_))
}

pub(super) fn hash(value: &Value) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.to_string().hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter is an item. The result has each new item's old index, or `-`.
    fn matched(old: &str, new: &str) -> String {
        let items =
            |letters: &str| letters.chars().map(|it| it.to_string().into()).collect::<Vec<_>>();
        let show = |source: Option<usize>| source.map_or("-".into(), |index| index.to_string());
        match_items(&items(old), &items(new)).into_iter().map(show).collect()
    }

    #[test]
    fn items_are_matched_by_value_and_then_by_place() {
        for (old, new, expected) in [
            ("abcd", "caxd", "2013"),
            ("abc", "bcd", "12-"),
            ("abc", "xabc", "-012"),
            ("aab", "aaab", "01-2"),
            ("abc", "xyz", "012"),
            ("ab", "ba", "10"),
            ("abc", "bxc", "012"),
            ("", "a", "-"),
            ("a", "", ""),
        ] {
            assert_eq!(matched(old, new), expected, "{old} to {new}");
        }
    }
}
