//! Where each value of a model stood in an earlier state, going by the operations since.
//!
//! A file's writer needs this: equal values do not tell which item a comment belongs to.

use std::collections::HashMap;
use std::mem;
use std::ops::Range;

use pipemirror_model::__private::parse_index;
use pipemirror_model::{Action, Map, Operation, Pointer, Value};
use pipemirror_protocol::document::{Moves, Source};

use super::matching::{has_parts, hash, match_items};

/// Where the parts of one value stood. It holds only those that an operation has reached.
#[derive(Debug, Default)]
pub(super) struct Origin(Option<Box<Parts>>);

#[derive(Debug, Default)]
struct Parts {
    entries: HashMap<String, Part>,
    /// How many of the list's first items are the old ones.
    unmoved: usize,
    /// The items after those. The ones after these are the old ones from `next_index` on.
    items: Vec<Part>,
    next_index: usize,
}

#[derive(Debug, Default)]
struct Part {
    stood: Stood,
    origin: Origin,
}

/// A [`Source`] that owns its text.
#[derive(Debug, Default)]
enum Stood {
    #[default]
    Nowhere,
    Key(String),
    Index(usize),
    Elsewhere(Pointer),
}

impl Part {
    fn source(&self) -> (Source<'_>, &Origin) {
        let source = match &self.stood {
            Stood::Nowhere => Source::New,
            Stood::Key(key) => Source::Key(key),
            Stood::Index(index) => Source::Index(*index),
            Stood::Elsewhere(path) => Source::Elsewhere(path),
        };
        (source, &self.origin)
    }

    /// Its old path, given that of its container.
    fn old_path(&self, container: Option<&Pointer>) -> Option<Pointer> {
        match &self.stood {
            Stood::Nowhere => None,
            Stood::Key(key) => Some(container?.child(key)),
            Stood::Index(index) => Some(container?.child(&index.to_string())),
            Stood::Elsewhere(path) => Some(path.clone()),
        }
    }
}

impl Origin {
    /// For a value whose parts all stand where they stood.
    pub(super) const UNMOVED: &'static Self = &Self(None);

    /// Where a map's entry stood, and its own parts.
    pub(super) fn entry<'a>(&'a self, key: &'a str) -> (Source<'a>, &'a Self) {
        let part = self.0.as_ref().and_then(|parts| parts.entries.get(key));
        part.map_or((Source::Key(key), Self::UNMOVED), Part::source)
    }

    /// Where a list's item stood, and its own parts.
    pub(super) fn item(&self, index: usize) -> (Source<'_>, &Self) {
        let Some(parts) = self.0.as_ref().filter(|parts| index >= parts.unmoved) else {
            return (Source::Index(index), Self::UNMOVED);
        };
        let index = index - parts.unmoved;
        match parts.items.get(index) {
            Some(part) => part.source(),
            None => (Source::Index(index - parts.items.len() + parts.next_index), Self::UNMOVED),
        }
    }

    fn parts(&mut self) -> &mut Parts {
        self.0.get_or_insert_default()
    }
}

impl Moves for Origin {
    fn is_untouched(&self) -> bool {
        self.0.is_none()
    }

    fn source_of_entry<'a>(&'a self, key: &'a str) -> Source<'a> {
        self.entry(key).0
    }

    fn inside_entry(&self, key: &str) -> &dyn Moves {
        let part = self.0.as_ref().and_then(|parts| parts.entries.get(key));
        part.map_or(Self::UNMOVED, |part| &part.origin)
    }

    fn of_item(&self, index: usize) -> (Source<'_>, &dyn Moves) {
        let (source, origin) = self.item(index);
        (source, origin)
    }
}

impl Parts {
    fn entry(&mut self, key: &str) -> &mut Part {
        let unmoved = || Part { stood: Stood::Key(key.to_owned()), origin: Origin::default() };
        self.entries.entry(key.to_owned()).or_insert_with(unmoved)
    }

    /// Makes `items` hold this range of the list, and returns where it is in them.
    fn hold(&mut self, range: Range<usize>) -> Range<usize> {
        let old = |index| Part { stood: Stood::Index(index), origin: Origin::default() };
        if self.items.is_empty() && self.unmoved == self.next_index {
            self.unmoved = range.start;
            self.next_index = range.start;
        }
        if range.start < self.unmoved {
            // At least doubling keeps edits that work backwards through a list linear.
            let start = range.start.min(self.unmoved.saturating_sub(self.items.len()));
            self.items.splice(..0, (start..self.unmoved).map(old));
            self.unmoved = start;
        }
        while self.unmoved + self.items.len() < range.end {
            self.items.push(old(self.next_index));
            self.next_index += 1;
        }
        range.start - self.unmoved..range.end - self.unmoved
    }
}

/// A part that has left its container, and may come back.
#[derive(Debug)]
struct Removed {
    old_path: Pointer,
    was_item: bool,
    origin: Origin,
}

impl Removed {
    fn of(part: Part, old_container: Option<&Pointer>) -> Option<Self> {
        let old_path = part.old_path(old_container)?;
        let was_item = match &part.stood {
            Stood::Index(_) => true,
            Stood::Nowhere | Stood::Key(_) => false,
            Stood::Elsewhere(path) => {
                path.split_last().is_some_and(|(_, token)| parse_index(&token).is_some())
            }
        };
        Some(Self { old_path, was_item, origin: part.origin })
    }
}

/// The path that a value was removed from, and its hash.
type Removal = (Pointer, u64);

/// Follows a model's commits, and keeps its [`Origin`].
#[derive(Debug, Default)]
pub(super) struct Origins {
    root: Origin,
    /// Only parts of the earlier state are here, so this cannot outgrow it.
    removed: HashMap<Removal, Vec<Removed>>,
    /// Where the value at a path is about to be moved to.
    expected_moves: HashMap<Pointer, Pointer>,
    /// For each move onto a key: that key's path, and the part that it had. An undo needs it.
    displaced: HashMap<Removal, (Pointer, Part)>,
}

impl Origins {
    /// That of the whole model.
    pub(super) fn root(&self) -> &Origin {
        &self.root
    }

    /// Tells that a move is about to be made. One onto a key that exists is a removal and a set,
    /// and equal scalars are too common to take every such pair for a move.
    pub(super) fn expect_move(&mut self, from: Pointer, to: Pointer) {
        self.expected_moves.insert(from, to);
    }

    /// Follows one commit: each operation with its inverse, and the model that they led to.
    pub(super) fn follow(&mut self, steps: &[(Operation, Operation)], model: &Value) {
        // A move between containers is a removal, and at once an insertion of the same value.
        let mut just_removed = None;
        // A move onto a key is a removal and then a set, which brings the moved value's own parts.
        let mut has_displaced = false;
        for (index, (Operation { path, action, .. }, inverse)) in steps.iter().enumerate() {
            let moving = just_removed.take();
            let next = steps.get(index + 1).map(|(next, _)| next);
            match (action, &inverse.action) {
                (Action::Set(new), Action::Set(old))
                    if !mem::take(&mut has_displaced) && !self.is_restoring(path, old, next) =>
                {
                    self.replace(path, old, new, model);
                }
                (Action::Remove, Action::Insert(value, _)) => {
                    just_removed = self.remove_entry(path, value, model);
                }
                (Action::Insert(value, _), Action::Remove) => {
                    self.insert_entry(path, value, moving, model);
                }
                (
                    Action::Splice { at, insert: Value::List(inserted), .. },
                    Action::Splice { insert: Value::List(deleted), .. },
                ) => just_removed = self.splice(path, *at, deleted, inserted, moving, model),
                (Action::Move { from, to }, _) => {
                    let list = self.reach(path, model).0.parts();
                    let passed = list.hold(*from.min(to)..from.max(to) + 1);
                    if from < to {
                        list.items[passed].rotate_left(1);
                    } else {
                        list.items[passed].rotate_right(1);
                    }
                }
                // No other operation moves a part.
                _ => {
                    self.reach(path, model);
                }
            }
            if let Some(removal) = &just_removed
                && let Some(to) = self.key_moved_onto(removal, next, model)
            {
                has_displaced = next
                    .is_some_and(|next| next.path == to && matches!(next.action, Action::Set(_)));
                self.displace(removal.clone(), to, model);
                just_removed = None;
            }
        }
    }

    /// Whether a set is the first half of undoing a move onto a key. The second half puts the moved
    /// value back, and [`restore`](Self::restore) then sees to both.
    fn is_restoring(&self, path: &Pointer, old: &Value, next: Option<&Operation>) -> bool {
        next.is_some_and(|next| matches!(next.action, Action::Insert(..) | Action::Splice { .. }))
            && self.displaced.iter().any(|((_, moved), (to, _))| to == path && *moved == hash(old))
    }

    /// Follows a set as if it had been the small operations that lead from `old` to `new`.
    fn replace(&mut self, path: &Pointer, old: &Value, new: &Value, model: &Value) {
        let (origin, _) = self.reach(path, model);
        match (old, new) {
            (Value::Map(old), Value::Map(new)) => self.replace_entries(path, old, new, model),
            (Value::List(old), Value::List(new)) => self.replace_items(path, old, new, model),
            // An XML element that occurred once becomes the first of a list, or the other way round.
            (Value::Map(_), Value::List(items)) if items[..] == *std::slice::from_ref(old) => {
                let inner = mem::take(origin);
                let list = origin.parts();
                let first = list.hold(0..1).start;
                list.items[first].origin = inner;
            }
            (Value::List(items), Value::Map(_)) if items[..] == *std::slice::from_ref(new) => {
                let list = origin.parts();
                let first = list.hold(0..1).start;
                *origin = mem::take(&mut list.items[first].origin);
            }
            _ => {}
        }
    }

    fn replace_entries(&mut self, path: &Pointer, old: &Map, new: &Map, model: &Value) {
        // A list or a map that comes back under another key has been renamed. Equal scalars are too
        // common for that.
        let mut renamed = HashMap::new();
        for (key, value) in old.iter().filter(|(key, _)| !new.contains_key(key)) {
            let removal = self.remove_entry(&path.child(key), value, model);
            renamed.extend(removal.filter(|_| has_parts(value)).map(|it| (it.1, it)));
        }
        for (key, value) in new {
            match old.get(key) {
                Some(old) if old == value => {}
                Some(old) => self.replace(&path.child(key), old, value, model),
                None => {
                    let moving = renamed.remove(&hash(value));
                    self.insert_entry(&path.child(key), value, moving, model);
                }
            }
        }
    }

    fn replace_items(&mut self, path: &Pointer, old: &[Value], new: &[Value], model: &Value) {
        let sources = match_items(old, new);
        let item_path = |index: usize| path.child(&index.to_string());
        let (list, old_list) = self.reach(path, model);
        let range = list.parts().hold(0..old.len());
        let mut left: Vec<_> = list.parts().items.drain(range).map(Some).collect();
        let mut parts = Vec::with_capacity(new.len());
        for (index, source) in sources.iter().enumerate() {
            parts.push(source.and_then(|source| left[source].take()).unwrap_or_else(|| {
                let returning = self.take(item_path(index), &new[index], None, model);
                arrived(returning, old_list.as_ref(), Container::List)
            }));
        }
        for (index, part) in left.into_iter().enumerate() {
            if let Some(part) = part {
                self.keep(part, old_list.as_ref(), item_path(index), &old[index]);
            }
        }
        let list = self.reach(path, model).0.parts();
        let range = list.hold(0..0);
        list.items.splice(range, parts);

        for (index, (item, source)) in new.iter().zip(sources).enumerate() {
            if let Some(old) = source.map(|source| &old[source]).filter(|old| *old != item) {
                self.replace(&item_path(index), old, item, model);
            }
        }
    }

    /// The path of the key whose value a removed one replaces, given the operation that follows.
    fn key_moved_onto(
        &mut self,
        (from, moved): &Removal,
        next: Option<&Operation>,
        model: &Value,
    ) -> Option<Pointer> {
        let expected = self.expected_moves.remove(from);
        let to = match next.map(|next| (&next.path, &next.action)) {
            Some((path, Action::Set(value))) if hash(value) == *moved => {
                (has_parts(value) || expected.as_ref() == Some(path)).then(|| path.clone())
            }
            Some((path, Action::Insert(..))) if expected.as_ref() == Some(path) => None,
            // If the key had an equal value, there is no set.
            _ => expected.filter(|to| model.pointer(to).is_some_and(|now| hash(now) == *moved)),
        }?;
        model.pointer(&to.split_last()?.0)?.as_map().map(|_| to)
    }

    /// Puts a removed part at `to`, in place of the one that is there.
    fn displace(&mut self, removal: Removal, to: Pointer, model: &Value) {
        let Some((outer, key)) = to.split_last() else { return };
        let moved = self.take_removed(removal.clone());
        let (map, old_map) = self.reach(&outer, model);
        let moved = arrived(moved, old_map.as_ref(), Container::Map);
        let displaced = mem::replace(map.parts().entry(&key), moved);
        self.displaced.insert(removal, (to.clone(), displaced));
    }

    /// Undoes [`displace`](Self::displace), so that the part that had moved is a removed one again.
    fn restore(&mut self, removal: &Removal, model: &Value) -> Option<Removed> {
        let (to, displaced) = self.displaced.remove(removal)?;
        let (outer, key) = to.split_last()?;
        let (map, old_map) = self.reach(&outer, model);
        let moved = mem::replace(map.parts().entry(&key), displaced);
        // A redo may follow.
        self.expect_move(removal.0.clone(), to.clone());
        Removed::of(moved, old_map.as_ref())
    }

    /// The origin of the value at `path`, and its old path.
    fn reach(&mut self, path: &Pointer, model: &Value) -> (&mut Origin, Option<Pointer>) {
        let mut origin = &mut self.root;
        let mut old_path = Some(Pointer::root());
        let mut value = Some(model);
        for token in path.tokens() {
            // A path does not tell an index from a key of digits. The model after the commit does,
            // unless a later operation has changed this place too.
            let map = value.and_then(Value::as_map);
            let is_key = map.is_some_and(|map| map.contains_key(&token));
            let index = parse_index(&token).filter(|&index| !is_key && index < MOST_ITEMS);
            let part = match index {
                Some(index) => {
                    value = value.and_then(|list| list.as_list()?.get(index));
                    let list = origin.parts();
                    let at = list.hold(index..index + 1).start;
                    &mut list.items[at]
                }
                None => {
                    value = map.and_then(|map| map.get(&token));
                    origin.parts().entry(&token)
                }
            };
            old_path = part.old_path(old_path.as_ref());
            origin = &mut part.origin;
        }
        (origin, old_path)
    }

    fn remove_entry(&mut self, path: &Pointer, value: &Value, model: &Value) -> Option<Removal> {
        let (outer, key) = path.split_last()?;
        let (map, old_map) = self.reach(&outer, model);
        let part = mem::take(map.parts().entry(&key));
        if matches!(part.stood, Stood::Nowhere) {
            return None;
        }
        self.keep(part, old_map.as_ref(), path.clone(), value)
    }

    fn insert_entry(
        &mut self,
        path: &Pointer,
        value: &Value,
        moving: Option<Removal>,
        model: &Value,
    ) {
        let Some((outer, key)) = path.split_last() else { return };
        let returning = self.take(path.clone(), value, moving, model);
        let (map, old_map) = self.reach(&outer, model);
        *map.parts().entry(&key) = arrived(returning, old_map.as_ref(), Container::Map);
    }

    fn splice(
        &mut self,
        path: &Pointer,
        at: usize,
        deleted: &[Value],
        inserted: &[Value],
        mut moving: Option<Removal>,
        model: &Value,
    ) -> Option<Removal> {
        let item_path = |offset: usize| path.child(&(at + offset).to_string());
        let (list, old_list) = self.reach(path, model);
        let range = list.parts().hold(at..at + deleted.len());
        let gone: Vec<_> = list.parts().items.drain(range).collect();
        let mut last = None;
        for (offset, (part, value)) in gone.into_iter().zip(deleted).enumerate() {
            last = self.keep(part, old_list.as_ref(), item_path(offset), value);
        }
        let mut parts = Vec::new();
        for (offset, value) in inserted.iter().enumerate() {
            let returning = self.take(item_path(offset), value, moving.take(), model);
            parts.push(arrived(returning, old_list.as_ref(), Container::List));
        }
        let list = self.reach(path, model).0.parts();
        let range = list.hold(at..at);
        list.items.splice(range, parts);
        last.filter(|_| deleted.len() == 1 && inserted.is_empty())
    }

    fn keep(
        &mut self,
        part: Part,
        old_container: Option<&Pointer>,
        path: Pointer,
        value: &Value,
    ) -> Option<Removal> {
        let removed = Removed::of(part, old_container)?;
        let removal = (path, hash(value));
        self.removed.entry(removal.clone()).or_default().push(removed);
        Some(removal)
    }

    /// The part that `value` is: one that is moving, or one that an undo puts back at `path`.
    fn take(
        &mut self,
        path: Pointer,
        value: &Value,
        moving: Option<Removal>,
        model: &Value,
    ) -> Option<Removed> {
        if self.removed.is_empty() && self.displaced.is_empty() {
            return None;
        }
        let hash = hash(value);
        let removal = moving.filter(|(_, moved)| *moved == hash).unwrap_or((path, hash));
        self.take_removed(removal.clone()).or_else(|| self.restore(&removal, model))
    }

    fn take_removed(&mut self, removal: Removal) -> Option<Removed> {
        let mut alike = self.removed.remove(&removal)?;
        let last = alike.pop();
        if !alike.is_empty() {
            self.removed.insert(removal, alike);
        }
        last
    }
}

/// A larger number in a path is taken for a key, so that it cannot fill the memory.
const MOST_ITEMS: usize = 1 << 24;

#[derive(Clone, Copy)]
enum Container {
    List,
    Map,
}

/// The part that a value is in the container that it has been put in.
fn arrived(returning: Option<Removed>, old_container: Option<&Pointer>, kind: Container) -> Part {
    let Some(Removed { old_path, was_item, origin }) = returning else { return Part::default() };
    let same_container = old_path.split_last().filter(|(outer, _)| Some(outer) == old_container);
    let stood = same_container.and_then(|(_, token)| match kind {
        Container::List if was_item => parse_index(&token).map(Stood::Index),
        Container::Map if !was_item => Some(Stood::Key(token.into_owned())),
        Container::List | Container::Map => None,
    });
    Part { stood: stood.unwrap_or(Stood::Elsewhere(old_path)), origin }
}
