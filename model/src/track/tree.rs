//! Sparse data about places in a model, in the model's own shape.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use crate::operation::Shift;
use crate::path::{EncodedKeyBuf, EncodedPath, EncodedPathBuf, LAST_INDEX, Step};

/// A value for this place, and a tree for each part that has any.
#[derive(Clone, Debug)]
pub(crate) struct Tree<V> {
    pub(crate) value: Option<V>,
    fields: BTreeMap<usize, Tree<V>>,
    items: Items<Tree<V>>,
    keys: BTreeMap<EncodedKeyBuf, Tree<V>>,
}

impl<V> Default for Tree<V> {
    fn default() -> Self {
        Self {
            value: None,
            fields: BTreeMap::new(),
            items: Items { by_key: BTreeMap::new(), offset: 0 },
            keys: BTreeMap::new(),
        }
    }
}

impl<V> Tree<V> {
    pub(crate) fn of(value: V) -> Self {
        Self { value: Some(value), ..Self::default() }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.value.is_none()
            && self.fields.is_empty()
            && self.items.by_key.is_empty()
            && self.keys.is_empty()
    }

    #[inline]
    pub(crate) fn part(&self, step: Step<'_>) -> Option<&Self> {
        match step {
            Step::Field(field) => self.fields.get(&field),
            Step::Index(index) => self.items.by_key.get(&self.items.key(index)),
            Step::Key(key) => self.keys.get(key),
            Step::Each => None,
        }
    }

    pub(crate) fn part_mut(&mut self, step: Step<'_>) -> Option<&mut Self> {
        match step {
            Step::Field(field) => self.fields.get_mut(&field),
            Step::Index(index) => self.items.by_key.get_mut(&self.items.key(index)),
            Step::Key(key) => self.keys.get_mut(key),
            Step::Each => None,
        }
    }

    pub(crate) fn part_or_new(&mut self, step: Step<'_>) -> &mut Self {
        match step {
            Step::Field(field) => self.fields.entry(field).or_default(),
            Step::Index(index) => self.items.by_key.entry(self.items.key(index)).or_default(),
            Step::Key(key) => self.keys.entry(key.to_owned()).or_default(),
            Step::Each => unreachable!("a tree holds places, and `each()` names many"),
        }
    }

    pub(crate) fn take_part(&mut self, step: Step<'_>) -> Self {
        let part = match step {
            Step::Field(field) => self.fields.remove(&field),
            Step::Index(index) => self.items.by_key.remove(&self.items.key(index)),
            Step::Key(key) => self.keys.remove(key),
            Step::Each => None,
        };
        part.unwrap_or_default()
    }

    /// Sets a part's tree, unless it is empty.
    pub(crate) fn put_part(&mut self, step: Step<'_>, part: Self) {
        if !part.is_empty() {
            *self.part_or_new(step) = part;
        }
    }

    pub(crate) fn find(&self, path: &EncodedPath) -> Option<&Self> {
        path.steps().try_fold(self, |tree, step| tree.part(step))
    }

    pub(crate) fn find_or_new(&mut self, path: &EncodedPath) -> &mut Self {
        path.steps().fold(self, |tree, step| tree.part_or_new(step))
    }

    /// Changes the tree at `path`, if there is one, and drops what that leaves empty.
    pub(crate) fn prune_after(&mut self, path: &EncodedPath, change: impl FnOnce(&mut Self)) {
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
        walk(self, &mut path.steps(), change);
    }

    /// Lets `change` work on each part until it breaks, and drops the parts that it leaves empty.
    pub(crate) fn prune_parts_after<B>(
        &mut self,
        mut change: impl FnMut(Step<'_>, &mut Self) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let offset = self.items.offset;
        let fields = self.fields.iter_mut().map(|(&field, part)| (Step::Field(field), part));
        let items = self.items.by_key.iter_mut();
        let items = items.map(|(&key, part)| (Step::Index(position(key, offset)), part));
        let keys = self.keys.iter_mut().map(|(key, part)| (Step::Key(key), part));

        let mut emptied = EncodedPathBuf::default();
        let flow = fields.chain(items).chain(keys).try_for_each(|(step, part)| {
            let flow = change(step, part);
            if part.is_empty() {
                emptied.push(step);
            }
            flow
        });
        for step in emptied.steps() {
            self.take_part(step);
        }
        flow
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = (Step<'_>, &Self)> {
        let fields = self.fields.iter().map(|(&field, part)| (Step::Field(field), part));
        let items = self.items(0..LAST_INDEX + 1).map(|(index, part)| (Step::Index(index), part));
        let keys = self.keys.iter().map(|(key, part)| (Step::Key(key), part));
        fields.chain(items).chain(keys)
    }

    /// The trees of the items at these positions, each with its position.
    pub(crate) fn items(&self, positions: Range<usize>) -> impl Iterator<Item = (usize, &Self)> {
        let Items { by_key, offset } = &self.items;
        by_key.range(self.items.keys(positions)).map(|(&key, part)| (position(key, *offset), part))
    }

    /// Drops the trees of the items at these positions.
    pub(crate) fn clear_items(&mut self, positions: Range<usize>) {
        self.items.take(positions);
    }

    /// Visits every value.
    pub(crate) fn values<'a>(&'a self, visit: &mut impl FnMut(&'a V)) {
        if let Some(value) = &self.value {
            visit(value);
        }
        for (_, part) in self.parts() {
            part.values(visit);
        }
    }

    /// Visits every value with its path, which starts as `path`.
    pub(crate) fn places(
        &self,
        path: &mut EncodedPathBuf,
        visit: &mut impl FnMut(&EncodedPath, &V),
    ) {
        if let Some(value) = &self.value {
            visit(path, value);
        }
        for (step, part) in self.parts() {
            path.descend(step, |path| part.places(path, visit));
        }
    }

    /// Makes the items' trees move with their items, and go when those do.
    pub(crate) fn follow(&mut self, shift: Shift) {
        match shift {
            Shift::Splice { at, removed, added } => self.items.splice(at, removed, added),
            Shift::Move { from, to } => {
                let moved = self.take_part(Step::Index(from));
                self.items.splice(from, 1, 0);
                self.items.splice(to, 0, 1);
                self.put_part(Step::Index(to), moved);
            }
        }
    }
}

/// Something for some of a list's items. As in a `VecDeque`, a splice costs the number of entries
/// on its nearer side, because changing `offset` renumbers all of them at once.
#[derive(Clone, Debug)]
struct Items<T> {
    by_key: BTreeMap<i64, T>,
    /// An item's position is its key plus this.
    offset: i64,
}

fn position(key: i64, offset: i64) -> usize {
    (key + offset) as usize
}

impl<T> Items<T> {
    fn key(&self, position: usize) -> i64 {
        position.min(LAST_INDEX + 1) as i64 - self.offset
    }

    fn keys(&self, positions: Range<usize>) -> Range<i64> {
        self.key(positions.start)..self.key(positions.end.max(positions.start))
    }

    /// Removes the entries at these positions, and returns them with their keys.
    fn take(&mut self, positions: Range<usize>) -> Vec<(i64, T)> {
        let keys: Vec<i64> = self.by_key.range(self.keys(positions)).map(|(&key, _)| key).collect();
        keys.into_iter().filter_map(|key| self.by_key.remove_entry(&key)).collect()
    }

    fn splice(&mut self, at: usize, removed: usize, added: usize) {
        self.take(at..at + removed);
        let distance = added as i64 - removed as i64;
        if distance == 0 || self.by_key.is_empty() {
            return;
        }
        if self.has_fewer_before(at) {
            let before = self.take(0..at);
            self.offset += distance;
            self.by_key.extend(before.into_iter().map(|(key, entry)| (key - distance, entry)));
        } else {
            let after = self.take(at..LAST_INDEX + 1);
            self.by_key.extend(after.into_iter().map(|(key, entry)| (key + distance, entry)));
        }
    }

    /// Counts both sides in step, so that it stops with the shorter.
    fn has_fewer_before(&self, at: usize) -> bool {
        let mut after = self.by_key.range(self.key(at)..);
        self.by_key.range(..self.key(at)).all(|_| after.next().is_some())
    }
}
