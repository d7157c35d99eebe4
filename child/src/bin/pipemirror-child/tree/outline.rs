//! The model as rows, reached one from the next, without ever listing them.

use std::borrow::Cow;
use std::time::Instant;

use pipemirror_child::{Map, Value};

use super::notes::Notes;

/// A row: the position of each item on the way from the root.
pub(super) type Place = Vec<usize>;

/// One step of a row's address that outlasts commits.
pub(super) struct Step {
    pub(super) position: usize,
    /// In a map, where this counts, and `position` only tells where to look first.
    pub(super) key: Option<String>,
}

impl Step {
    pub(super) fn token(&self) -> Cow<'_, str> {
        self.key.as_deref().map_or_else(|| self.position.to_string().into(), Cow::from)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Outline<'a> {
    pub(super) model: &'a Value,
    pub(super) notes: &'a Notes,
    /// How many levels are open where the user has not said otherwise.
    pub(super) levels: usize,
}

pub(super) struct Node<'a> {
    pub(super) key: Option<&'a str>,
    pub(super) value: &'a Value,
    pub(super) is_open: bool,
    notes: Option<&'a Notes>,
    /// Its own, or that of a value around it.
    new_until: Option<Instant>,
}

impl Node<'_> {
    pub(super) fn len(&self) -> usize {
        match self.value {
            Value::List(items) => items.len(),
            other => other.as_map().map_or(0, Map::len),
        }
    }

    /// An open row leaves it to the rows beneath to show their own changes.
    pub(super) fn highlighted_until(&self) -> Option<Instant> {
        let own =
            |notes: &Notes| if self.is_open { notes.reshaped_until } else { notes.touched_until };
        self.new_until.max(self.notes.and_then(own))
    }
}

impl<'a> Outline<'a> {
    pub(super) fn node(&self, place: &[usize]) -> Node<'a> {
        let root = self.make(0, None, self.model, Some(self.notes), None);
        (1..).zip(place).fold(root, |outer, (depth, &at)| self.item(&outer, depth, at))
    }

    fn item(&self, outer: &Node<'a>, depth: usize, position: usize) -> Node<'a> {
        let (key, value) = match outer.value.as_map().and_then(|map| map.get_index(position)) {
            Some((key, value)) => (Some(key.as_str()), value),
            None => (None, &outer.value[position]),
        };
        let notes = outer.notes.and_then(|notes| match key {
            Some(key) => notes.get(key),
            None => notes.get(&position.to_string()),
        });
        self.make(depth, key, value, notes, outer.new_until)
    }

    fn make(
        &self,
        depth: usize,
        key: Option<&'a str>,
        value: &'a Value,
        notes: Option<&'a Notes>,
        outer_new_until: Option<Instant>,
    ) -> Node<'a> {
        let new_until = outer_new_until.max(notes.and_then(|notes| notes.new_until));
        let mut node = Node { key, value, is_open: false, notes, new_until };
        node.is_open =
            node.len() > 0 && notes.and_then(|notes| notes.open).unwrap_or(depth < self.levels);
        node
    }

    pub(super) fn next(&self, place: &[usize]) -> Option<Place> {
        if self.node(place).is_open {
            return Some([place, &[0]].concat());
        }
        let has_more = |&depth: &usize| place[depth] + 1 < self.node(&place[..depth]).len();
        let depth = (0..place.len()).rfind(has_more)?;
        Some([&place[..depth], &[place[depth] + 1]].concat())
    }

    pub(super) fn previous(&self, place: &[usize]) -> Option<Place> {
        Some(match place.split_last()? {
            (0, outer) => outer.to_vec(),
            (position, outer) => self.last_in([outer, &[position - 1]].concat()),
        })
    }

    /// The last row of those that `place` takes up.
    pub(super) fn last_in(&self, mut place: Place) -> Place {
        while let node @ Node { is_open: true, .. } = self.node(&place) {
            place.push(node.len() - 1);
        }
        place
    }

    pub(super) fn address(&self, place: &[usize]) -> Vec<Step> {
        let key = |depth: usize| self.node(&place[..=depth]).key.map(str::to_owned);
        (0..).zip(place).map(|(depth, &position)| Step { position, key: key(depth) }).collect()
    }

    /// The row at `address`, or the nearest if that has gone or is folded away.
    pub(super) fn find(&self, address: &[Step]) -> Place {
        let mut place = Place::new();
        for step in address {
            let outer = self.node(&place);
            if !outer.is_open {
                break;
            }
            let nearest = step.position.min(outer.len() - 1);
            let exact = match (outer.value.as_map(), &step.key) {
                (Some(map), Some(key)) => position_near(map, key, nearest),
                (None, None) => Some(nearest).filter(|&nearest| nearest == step.position),
                _ => None,
            };
            place.push(exact.unwrap_or(nearest));
            if exact.is_none() {
                break;
            }
        }
        place
    }
}

/// Searches outwards, so that it costs as much as the key has moved.
fn position_near(map: &Map, key: &str, start: usize) -> Option<usize> {
    map.get(key)?;
    (0..map.len())
        .flat_map(|distance| [start + distance, start.saturating_sub(distance)])
        .find(|&position| map.get_index(position).is_some_and(|(found, _)| found == key))
}
