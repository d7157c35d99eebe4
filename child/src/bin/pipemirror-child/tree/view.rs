//! The cursor and the folds, and the rows that they put on the screen.

use std::iter::successors;
use std::time::Instant;

use pipemirror_child::{Operation, Pointer, Value};
use pipemirror_model::__private::Shift;

use super::keys::Key;
use super::line::Size;
use super::notes::{HIGHLIGHT, Notes};
use super::outline::{Outline, Place, Step};
use super::summary::{Kind, printable, summary};

/// One screenful, which no longer borrows the model. All its text is safe to print.
pub(super) struct Page {
    pub(super) rows: Vec<Row>,
    /// Which of the rows has the cursor.
    pub(super) cursor: usize,
    /// The cursor's, from the parent's root.
    pub(super) pointer: String,
    /// When the first highlight on it ends.
    pub(super) fades_at: Option<Instant>,
}

pub(super) struct Row {
    pub(super) depth: usize,
    /// `None` if there is nothing to unfold.
    pub(super) is_open: Option<bool>,
    pub(super) label: String,
    pub(super) value: Vec<(Kind, String)>,
    pub(super) is_changed: bool,
}

pub(super) struct View {
    /// The pointer of the mirror's subtree.
    root: String,
    notes: Notes,
    pruned_at: Instant,
    levels: usize,
    cursor: Vec<Step>,
    /// The cursor's line. The screen hangs on it, so it holds still while rows come and go.
    line: usize,
}

impl View {
    pub(super) fn new(root: &str) -> Self {
        let notes = Notes::default();
        let pruned_at = Instant::now();
        Self { root: root.to_owned(), notes, pruned_at, levels: 2, cursor: Vec::new(), line: 0 }
    }

    /// Highlights what `operation` did, and keeps the cursor and the folds on their items.
    pub(super) fn follow(&mut self, operation: &Operation, now: Instant) {
        self.notes.record(operation, now);
        let Some(shift) = Shift::of(&operation.action) else { return };
        let mut steps = self.cursor.iter_mut();
        if operation.path.tokens().all(|token| steps.next().is_some_and(|it| it.token() == token))
            && let Some(item) = steps.next()
        {
            item.position = shift.index_after(item.position).unwrap_or(item.position);
        }
    }

    /// What to show after `keys`.
    pub(super) fn page(
        &mut self,
        model: &Value,
        keys: impl IntoIterator<Item = Key>,
        size: Size,
        now: Instant,
    ) -> Page {
        if now > self.pruned_at + HIGHLIGHT {
            self.notes.prune(now);
            self.pruned_at = now;
        }
        let width = usize::from(size.width);
        let height = usize::from(size.height.max(1));
        let mut places = self.lay_out(model, height);
        for key in keys {
            self.press(key, model, &places, height);
            places = self.lay_out(model, height);
        }

        let outline = self.outline(model);
        let highlight =
            |place: &Place| outline.node(place).highlighted_until().filter(|&end| end > now);
        let row = |place: &Place| {
            let node = outline.node(place);
            let label = match (node.key, place.last()) {
                (Some(""), _) => "\"\"".to_owned(),
                (Some(key), _) => printable(key, width),
                (None, Some(index)) => index.to_string(),
                (None, None) if self.root.is_empty() => "model".to_owned(),
                (None, None) => printable(&self.root, width),
            };
            Row {
                depth: place.len(),
                is_open: (node.len() > 0).then_some(node.is_open),
                label,
                value: summary(node.value, node.is_open, width),
                is_changed: highlight(place).is_some(),
            }
        };
        let inner =
            self.cursor.iter().fold(Pointer::root(), |path, step| path.child(&step.token()));
        Page {
            rows: places.iter().map(row).collect(),
            cursor: self.line,
            pointer: printable(&format!("{}{inner}", self.root), width),
            fades_at: places.iter().filter_map(highlight).min(),
        }
    }

    fn outline<'a>(&'a self, model: &'a Value) -> Outline<'a> {
        Outline { model, notes: &self.notes, levels: self.levels }
    }

    /// Puts the cursor on a row that exists, and returns the rows that fill the screen around it.
    fn lay_out(&mut self, model: &Value, height: usize) -> Vec<Place> {
        let outline = self.outline(model);
        let cursor = outline.find(&self.cursor);
        let mut below: Vec<_> =
            successors(Some(cursor.clone()), |place| outline.next(place)).take(height).collect();
        let room_above = self.line.min(height - 1).max(height - below.len());
        let above = successors(outline.previous(&cursor), |place| outline.previous(place));
        let mut places: Vec<_> = above.take(room_above).collect();
        places.reverse();
        below.truncate(height - places.len());
        self.cursor = outline.address(&cursor);
        self.line = places.len();
        places.extend(below);
        places
    }

    fn press(&mut self, key: Key, model: &Value, places: &[Place], height: usize) {
        let outline = self.outline(model);
        let place = &places[self.line];
        let node = outline.node(place);
        let up = |count| successors(Some(place.clone()), |it| outline.previous(it)).take(count + 1);
        let down = |count| successors(Some(place.clone()), |it| outline.next(it)).take(count + 1);
        // A line for the cursor, where it is not to stay on the rows that are showing.
        let (target, line) = match key {
            Key::Out | Key::Toggle if node.is_open => return self.fold(false),
            Key::In | Key::Toggle if !node.is_open && node.len() > 0 => return self.fold(true),
            Key::Shallower | Key::Deeper => return self.fold_all(key, places),
            Key::In | Key::Toggle if !node.is_open => return,
            Key::Down | Key::In | Key::Toggle => (down(1).last(), None),
            Key::Up => (up(1).last(), None),
            Key::Out => (place.split_last().map(|(_, outer)| outer.to_vec()), None),
            Key::PageUp => (up(height).last(), Some(self.line)),
            Key::PageDown => (down(height).last(), Some(self.line)),
            Key::First => (Some(Place::new()), None),
            Key::Last => (Some(outline.last_in(Place::new())), None),
        };
        if let Some(target) = target {
            let line = line.unwrap_or_else(|| places.partition_point(|shown| *shown < target));
            self.cursor = outline.address(&target);
            self.line = line;
        }
    }

    fn fold(&mut self, open: bool) {
        let notes = self.cursor.iter().fold(&mut self.notes, |notes, it| notes.entry(it.token()));
        notes.open = Some(open);
    }

    /// Counts from the depth that is on the screen, so that each press shows.
    fn fold_all(&mut self, key: Key, places: &[Place]) {
        let deepest = places.iter().map(Vec::len).max().unwrap_or_default();
        self.levels = if key == Key::Deeper { deepest + 1 } else { deepest.saturating_sub(1) };
        self.notes.forget_folds();
    }
}
