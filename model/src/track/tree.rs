//! Sparse data about places in a model, in the model's own shape.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::codec::Encoder;
use crate::edit::op::Reach;
use crate::edit::path::{Step, descend};

/// A value for this place, and a tree for each part that has any.
#[derive(Clone, Debug)]
pub(crate) struct Tree<V> {
    pub(crate) value: Option<V>,
    /// Fields and items, by step code, which keeps items in order.
    slots: BTreeMap<usize, Tree<V>>,
    keys: BTreeMap<Vec<u8>, Tree<V>>,
}

impl<V> Default for Tree<V> {
    fn default() -> Self {
        Self { value: None, slots: BTreeMap::new(), keys: BTreeMap::new() }
    }
}

fn codes(items: Range<usize>) -> Range<usize> {
    Step::Index(items.start).code()..Step::Index(items.end).code()
}

impl<V> Tree<V> {
    pub(crate) fn of(value: V) -> Self {
        Self { value: Some(value), ..Self::default() }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.value.is_none() && self.slots.is_empty() && self.keys.is_empty()
    }

    #[inline]
    pub(crate) fn part(&self, step: Step<'_>) -> Option<&Self> {
        match step {
            Step::Key(key) => self.keys.get(key),
            _ => self.slots.get(&step.code()),
        }
    }

    fn part_mut(&mut self, step: Step<'_>) -> Option<&mut Self> {
        match step {
            Step::Key(key) => self.keys.get_mut(key),
            _ => self.slots.get_mut(&step.code()),
        }
    }

    pub(crate) fn part_or_new(&mut self, step: Step<'_>) -> &mut Self {
        match step {
            Step::Key(key) => self.keys.entry(key.to_vec()).or_default(),
            _ => self.slots.entry(step.code()).or_default(),
        }
    }

    pub(crate) fn take_part(&mut self, step: Step<'_>) -> Self {
        let part = match step {
            Step::Key(key) => self.keys.remove(key),
            _ => self.slots.remove(&step.code()),
        };
        part.unwrap_or_default()
    }

    /// Sets a part's tree, unless it is empty.
    pub(crate) fn put_part(&mut self, step: Step<'_>, part: Self) {
        if !part.is_empty() {
            *self.part_or_new(step) = part;
        }
    }

    pub(crate) fn find(&self, path: &[u8]) -> Option<&Self> {
        Step::all(path).try_fold(self, |tree, step| tree.part(step))
    }

    pub(crate) fn find_or_new(&mut self, path: &[u8]) -> &mut Self {
        Step::all(path).fold(self, |tree, step| tree.part_or_new(step))
    }

    /// Changes the tree at `path`, if there is one, and drops what that leaves empty.
    pub(crate) fn prune_after(&mut self, path: &[u8], change: impl FnOnce(&mut Self)) {
        fn walk<'a, V>(
            tree: &mut Tree<V>,
            steps: &mut impl Iterator<Item = Step<'a>>,
            change: impl FnOnce(&mut Tree<V>),
        ) {
            let Some(step) = steps.next() else { return change(tree) };
            let Some(part) = tree.part_mut(step) else { return };
            walk(part, steps, change);
            if part.is_empty() {
                tree.take_part(step);
            }
        }
        walk(self, &mut Step::all(path), change);
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = (Step<'_>, &Self)> {
        let slots = self.slots.iter().map(|(&code, part)| (Step::slot(code), part));
        slots.chain(self.keys.iter().map(|(key, part)| (Step::Key(key), part)))
    }

    /// The trees of the items at these positions.
    pub(crate) fn items(&self, positions: Range<usize>) -> impl Iterator<Item = &Self> {
        self.slots.range(codes(positions)).map(|(_, part)| part)
    }

    /// Visits every value.
    pub(crate) fn values<'a>(&'a self, visit: &mut impl FnMut(&'a V)) {
        self.value.iter().for_each(&mut *visit);
        self.parts().for_each(|(_, part)| part.values(visit));
    }

    /// Visits every value with its path, which starts as `path`.
    pub(crate) fn places(&self, path: &mut Encoder, visit: &mut impl FnMut(&[u8], &V)) {
        self.value.iter().for_each(|value| visit(&path.bytes, value));
        for (step, part) in self.parts() {
            descend(path, step, |path| part.places(path, visit));
        }
    }

    /// Makes the parts follow an operation on the value here: they move with their items, and go
    /// when those do.
    pub(crate) fn follow(&mut self, reach: Reach) {
        let Some(positions) = reach.positions() else {
            *self = Self::default();
            return;
        };
        let affected: Vec<usize> =
            self.slots.range(codes(positions)).map(|(&code, _)| code).collect();
        let taken: Vec<_> = affected
            .into_iter()
            .filter_map(|code| Some((code >> 2, self.slots.remove(&code)?)))
            .collect();
        for (index, part) in taken {
            let index = match reach {
                Reach::Spliced { at, removed, added } if index >= at + removed => {
                    index - removed + added
                }
                Reach::Moved { from, to } if index == from => to,
                Reach::Moved { from, to } if from < to => index - 1,
                Reach::Moved { .. } => index + 1,
                _ => continue,
            };
            self.slots.insert(Step::Index(index).code(), part);
        }
    }
}
