//! How a new state differs from the value that is held.

use crate::value::{Map, Value};

/// It means something only beside the value that it was made for.
pub(super) enum Delta {
    /// Nothing of the held value is of use.
    New(Value),
    /// A list stays a list.
    Items(Items),
    /// A map stays a map.
    Entries(Entries),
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
    pub(super) fn applied_to(self, held: Value) -> Value {
        match (self, held) {
            (Self::New(new), _) => new,
            (Self::Items(Items { changed, common, appended }), Value::List(mut items)) => {
                for (index, delta) in changed {
                    delta.apply_silently(&mut items[index]);
                }
                items.splice(common.., appended);
                Value::List(items)
            }
            (Self::Entries(entries), Value::Map(map)) => Value::Map(entries.applied_to(map)),
            (Self::Items(_) | Self::Entries(_), _) => unreachable!("{MISMATCH}"),
        }
    }

    pub(super) fn apply_silently(self, held: &mut Value) {
        *held = self.applied_to(std::mem::take(held));
    }
}

pub(super) const MISMATCH: &str = "a delta has the shape of the value that it was made for";

impl Entries {
    fn applied_to(self, mut map: Map) -> Map {
        for (index, delta) in self.changed {
            delta.apply_silently(map.value_mut(index));
        }
        let mut entries = Vec::from_iter(map);
        let mut others = Vec::from_iter(entries.drain(self.common..).map(Some));
        entries.extend(self.rest.into_iter().filter_map(|entry| match entry {
            Entry::Kept(index) => others[index - self.common].take(),
            Entry::Added(key, value) => Some((key, value)),
        }));
        let map = Map::from_iter(entries);
        if self.is_ordered { map } else { map.sorted() }
    }
}
