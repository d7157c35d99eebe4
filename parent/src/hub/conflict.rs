//! Whether a commit has changed what a proposal relies on.

use std::collections::BTreeMap;
use std::ops::Range;

use pipemirror_model::__private::{Shift, parse_index};
use pipemirror_model::{Action, Operation, Pointer};

/// The part of the value at an operation's path that it involves.
#[derive(Debug)]
enum Part {
    Whole,
    /// Only looked at.
    Claimed,
    /// One member of a set.
    Member(String),
    Items {
        /// The positions that it relies on, or that it gives another item.
        positions: Range<usize>,
        /// The items that it removes.
        removed: Range<usize>,
    },
}

impl Part {
    /// What a proposal's action relies on.
    fn relied_on_by(action: &Action) -> Self {
        match Shift::of(action) {
            // Only the place where it splices: the items behind that may be any.
            Some(shift @ Shift::Splice { at, removed, .. }) => Self::Items {
                positions: at..at.saturating_add(removed.max(1)),
                removed: shift.removed(),
            },
            Some(Shift::Move { .. }) | None => Self::changed_by(action),
        }
    }

    /// What a committed action has changed, which includes every item that it has pushed along.
    fn changed_by(action: &Action) -> Self {
        if let Some(shift) = Shift::of(action) {
            Self::Items { positions: shift.positions(), removed: shift.removed() }
        } else if let Action::Include(member) | Action::Exclude(member) = action {
            Self::Member(member.to_token())
        } else if *action == Action::Claim {
            Self::Claimed
        } else {
            Self::Whole
        }
    }

    fn positions(&self) -> Option<&Range<usize>> {
        match self {
            Self::Items { positions, .. } => Some(positions),
            Self::Whole | Self::Claimed | Self::Member(_) => None,
        }
    }
}

/// What a proposal relies on, by path.
#[derive(Debug, Default)]
pub(super) struct Footprint(BTreeMap<Pointer, Vec<Part>>);

/// `path` and each place around it, outermost first, with the token that leads on.
fn ancestry(path: &Pointer) -> impl Iterator<Item = (Pointer, Option<String>)> {
    let tokens = path.tokens().map(|token| Some(token.into_owned())).chain([None]);
    tokens.scan(Pointer::root(), |outer, token| {
        let inner = outer.child(token.as_deref().unwrap_or_default());
        Some((std::mem::replace(outer, inner), token))
    })
}

fn holds(positions: &Range<usize>, token: &str) -> bool {
    parse_index(token).is_some_and(|index| positions.contains(&index))
}

impl Footprint {
    pub(super) fn of(operations: &[Operation]) -> Self {
        let mut footprint = Self::default();
        // For each list that the proposal has shifted so far, the first position affected.
        let mut shifted = BTreeMap::<Pointer, usize>::new();
        for Operation { path, action, .. } in operations {
            let part = Part::relied_on_by(action);
            // After the proposal's own shift, an index no longer means what it does in the log, so
            // the operation stands for everything from the shift onwards.
            let renumbered = ancestry(path).find_map(|(list, token)| {
                let from = *shifted.get(&list)?;
                let index = match token {
                    Some(token) => parse_index(&token)?,
                    None => part.positions()?.end,
                };
                let rest = Part::Items { positions: from..usize::MAX, removed: from..usize::MAX };
                (index >= from).then_some((list, rest))
            });
            if let Some(positions) = part.positions() {
                let from = shifted.entry(path.clone()).or_insert(usize::MAX);
                *from = positions.start.min(*from);
            }
            let (path, part) = renumbered.unwrap_or((path.clone(), part));
            footprint.0.entry(path).or_default().push(part);
        }
        footprint
    }

    /// The proposal's path that a committed operation disturbs, if any.
    pub(super) fn disturbed_by(&self, committed: &Operation) -> Option<&Pointer> {
        let changed = Part::changed_by(&committed.action);
        self.disturbed_around(&committed.path, &changed)
            .or_else(|| self.disturbed_inside(&committed.path, &changed))
    }

    /// The collection that a committed operation adds to or takes from, if the proposal goes into it.
    pub(super) fn resized_by(&self, Operation { path, action, .. }: Operation) -> Option<Pointer> {
        let collection = if let Action::Insert(..) | Action::Remove = action {
            path.split_last()?.0
        } else {
            // An `Exclude` is left out: a set has no positions, so losing a member makes nothing unfit.
            matches!(action, Action::Include(_) | Action::Splice { .. }).then_some(path)?
        };
        let first_inside = self.0.range(collection.child("")..).next();
        let is_entered = first_inside.is_some_and(|(inner, _)| inner.starts_with(&collection));
        (is_entered || self.0.contains_key(&collection)).then_some(collection)
    }

    /// Among the proposal's paths that are `path`, or that lead to it.
    fn disturbed_around(&self, path: &Pointer, changed: &Part) -> Option<&Pointer> {
        ancestry(path).find_map(|(outer, next_token)| {
            let (outer, parts) = self.0.get_key_value(&outer)?;
            let clashes = |own: &Part| match (own, changed, &next_token) {
                (Part::Items { removed, .. }, _, Some(token)) => holds(removed, token),
                (Part::Items { positions: a, .. }, Part::Items { positions: b, .. }, None) => {
                    a.start < b.end && b.start < a.end
                }
                (Part::Member(a), Part::Member(b), None) => a == b,
                _ => true,
            };
            parts.iter().any(clashes).then_some(outer)
        })
    }

    /// Among the proposal's paths that lie beneath `path`.
    fn disturbed_inside(&self, path: &Pointer, changed: &Part) -> Option<&Pointer> {
        for (inner, parts) in self.0.range(path.child("")..) {
            let rest = inner.strip_prefix(path)?;
            let token = rest.tokens().next().unwrap_or_default();
            let clashes = match changed {
                Part::Items { positions, .. } => holds(positions, &token),
                // A write inside a set goes by position, which any new member can move.
                Part::Member(member) => {
                    *member == token || parts.iter().any(|part| !matches!(part, Part::Claimed))
                }
                Part::Whole | Part::Claimed => true,
            };
            if clashes {
                return Some(inner);
            }
        }
        None
    }
}
