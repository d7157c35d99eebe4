//! What the view remembers about a few of the model's values: their folds and their last changes.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use pipemirror_child::{Action, Operation};
use pipemirror_model::__private::Shift;

/// How long a change is highlighted.
pub(super) const HIGHLIGHT: Duration = Duration::from_millis(1500);

/// Of the items that one splice adds, this many are highlighted: more than a screenful.
const MOST_NEW_ITEMS: usize = 256;

/// A sparse tree in the model's shape. Notes on a list's items move with the items.
#[derive(Default)]
pub(super) struct Notes {
    /// Whether the user has unfolded or folded this.
    pub(super) open: Option<bool>,
    /// Until when this and everything in it is new.
    pub(super) new_until: Option<Instant>,
    /// Until when this has gained, lost or reordered items.
    pub(super) reshaped_until: Option<Instant>,
    /// Until when anything in this has changed.
    pub(super) touched_until: Option<Instant>,
    items: HashMap<String, Notes>,
}

impl Notes {
    pub(super) fn get(&self, token: &str) -> Option<&Self> {
        self.items.get(token)
    }

    pub(super) fn entry(&mut self, token: impl Into<String>) -> &mut Self {
        self.items.entry(token.into()).or_default()
    }

    pub(super) fn record(&mut self, Operation { path, action, .. }: &Operation, now: Instant) {
        let until = Some(now + HIGHLIGHT);
        let mut notes = self;
        let mut tokens = path.tokens().peekable();
        notes.touched_until = until;
        while let Some(token) = tokens.next() {
            if tokens.peek().is_none() && matches!(action, Action::Insert(..) | Action::Remove) {
                notes.reshaped_until = until;
            }
            notes = notes.entry(token);
            notes.touched_until = until;
        }
        let Some(shift) = Shift::of(action) else {
            notes.new_until = until;
            return;
        };

        notes.reshaped_until = until;
        notes.items = (notes.items.drain())
            .filter_map(|(token, item)| {
                Some((shift.index_after(token.parse().ok()?)?.to_string(), item))
            })
            .collect();
        let arrivals = match shift {
            Shift::Splice { .. } => shift.added(),
            Shift::Move { to, .. } => to..to + 1,
        };
        for index in arrivals.take(MOST_NEW_ITEMS) {
            let item = notes.entry(index.to_string());
            item.new_until = until;
            item.touched_until = until;
        }
    }

    pub(super) fn forget_folds(&mut self) {
        self.open = None;
        for item in self.items.values_mut() {
            item.forget_folds();
        }
    }

    /// Drops the notes that no longer show. Returns whether any are left.
    pub(super) fn prune(&mut self, now: Instant) -> bool {
        self.items.retain(|_, item| item.prune(now));
        self.open.is_some() || self.touched_until > Some(now) || !self.items.is_empty()
    }
}

#[test]
fn pruning_keeps_only_folds_and_fresh_changes() {
    use pipemirror_child::Value;

    let mut notes = Notes::default();
    let start = Instant::now();
    let set = |path: &str| Operation::new(path.parse().unwrap(), Action::Set(Value::Null));
    notes.entry("folded").entry("inner").open = Some(false);
    notes.record(&set("/old/0"), start);
    notes.record(&set("/fresh/0"), start + HIGHLIGHT);
    notes.prune(start + HIGHLIGHT);
    assert_eq!(["folded", "old", "fresh"].map(|key| notes.get(key).is_some()), [true, false, true]);
}
