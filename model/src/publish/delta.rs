//! How a new state differs from the value that is held.

use crate::value::{Map, Value};

/// It means something only beside the value that it was made for.
pub(super) enum Delta {
    /// Nothing of the held value is of use.
    New(Value),
    /// A list stays a list. This and the next are boxed, so that a million changed leaves stay small.
    Items(Box<Items>),
    /// A map stays a map.
    Entries(Box<Entries>),
}

/// The parts that differ, each by its position in the held list or map.
pub(super) type Changed = Vec<(usize, Delta)>;

/// Two lists, compared position by position.
pub(super) struct Items {
    /// In rising order.
    pub(super) changed: Changed,
    /// How many positions both have.
    pub(super) common: usize,
    /// The new items after those.
    pub(super) appended: Vec<Value>,
}

/// Two maps, compared key by key.
pub(super) struct Entries {
    pub(super) changed: Changed,
    /// How many keys both start with.
    pub(super) common: usize,
    /// The new map's entries after those. A held entry that is in neither has gone.
    pub(super) rest: Vec<Entry>,
    /// False for a hash map, whose entries came in an order that means nothing.
    pub(super) is_ordered: bool,
}

pub(super) enum Entry {
    /// The held map has this key, at this position.
    Kept(usize),
    Added(String, Value),
}

impl Delta {
    /// The new state. `held` is a copy of the value that this was made for.
    pub(super) fn applied_to(&self, mut held: Value) -> Value {
        self.apply_silently(&mut held);
        held
    }

    pub(super) fn apply_silently(&self, held: &mut Value) {
        match (self, held) {
            (Self::New(new), held) => *held = new.clone(),
            (Self::Items(delta), Value::List(items)) => {
                for (index, delta) in &delta.changed {
                    delta.apply_silently(&mut items[*index]);
                }
                items.splice(delta.common.., delta.appended.iter().cloned());
            }
            (Self::Entries(entries), Value::Map(map)) => entries.apply_silently(map),
            (Self::Items(_) | Self::Entries(_), _) => unreachable!("{MISMATCH}"),
        }
    }
}

pub(super) const MISMATCH: &str = "a delta has the shape of the value that it was made for";

impl Entries {
    fn apply_silently(&self, map: &mut Map) {
        for (index, delta) in &self.changed {
            delta.apply_silently(map.value_mut(*index));
        }
        if self.common == map.len() && self.rest.is_empty() {
            return;
        }
        let mut entries = Vec::from_iter(std::mem::take(map));
        let mut others = Vec::from_iter(entries.drain(self.common..).map(Some));
        entries.extend(self.rest.iter().filter_map(|entry| match entry {
            Entry::Kept(index) => others[index - self.common].take(),
            Entry::Added(key, value) => Some((key.clone(), value.clone())),
        }));
        let in_order = Map::from_iter(entries);
        *map = if self.is_ordered { in_order } else { in_order.sorted() };
    }
}
