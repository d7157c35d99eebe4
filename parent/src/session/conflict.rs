//! Whether a commit has changed what a proposal relies on.

use std::collections::BTreeMap;
use std::ops::Range;

use pipemirror_model::__private::parse_index;

use crate::{Action, Operation, Pointer, Value};

/// The part of the value at an operation's path that it involves.
#[derive(Debug)]
enum Part {
    Whole,
    /// Only looked at.
    Claimed,
    Member(String),
    Items {
        /// The positions that it relies on, or that it gives another item.
        positions: Range<usize>,
        /// The items that it removes.
        removed: Range<usize>,
    },
}

impl Part {
    /// `shifts` is for a commit, which matters to every item that it pushes along.
    fn of(action: &Action, shifts: bool) -> Self {
        match *action {
            Action::Splice { at, delete, insert: Value::List(ref items) } => {
                let end = if shifts && items.len() != delete {
                    usize::MAX
                } else {
                    at.saturating_add(delete.max(1))
                };
                Self::Items { positions: at..end, removed: at..at.saturating_add(delete) }
            }
            Action::Move { from, to } => Self::Items {
                positions: from.min(to)..from.max(to).saturating_add(1),
                removed: 0..0,
            },
            Action::Include(ref member) | Action::Exclude(ref member) => {
                Self::Member(member.to_token())
            }
            Action::Claim => Self::Claimed,
            _ => Self::Whole,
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

impl Footprint {
    pub(super) fn of(operations: &[Operation]) -> Self {
        let (mut footprint, mut shifted) = (Self::default(), BTreeMap::<Pointer, usize>::new());
        for Operation { path, action, .. } in operations {
            let part = Part::of(action, false);
            let own_end =
                if let Part::Items { positions, .. } = &part { Some(positions.end) } else { None };
            // After the proposal's own shift, an index no longer means what it does in the log, so
            // the operation stands for everything from the shift onwards.
            let renumbered = ancestry(path).find_map(|(list, token)| {
                let (from, index) =
                    (*shifted.get(&list)?, token.map_or(own_end, |token| parse_index(&token))?);
                (index >= from).then_some((
                    list,
                    Part::Items { positions: from..usize::MAX, removed: from..usize::MAX },
                ))
            });
            if let Part::Items { positions, .. } = &part {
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
        let theirs = Part::of(&committed.action, true);
        let holds = |range: &Range<usize>, token: &str| {
            parse_index(token).is_some_and(|index| range.contains(&index))
        };

        let around = ancestry(&committed.path).find_map(|(path, token)| {
            let (path, parts) = self.0.get_key_value(&path)?;
            let clashes = |mine: &Part| match (mine, &theirs, &token) {
                (Part::Items { removed, .. }, _, Some(token)) => holds(removed, token),
                (Part::Items { positions: a, .. }, Part::Items { positions: b, .. }, None) => {
                    a.start < b.end && b.start < a.end
                }
                (Part::Member(a), Part::Member(b), None) => a == b,
                _ => true,
            };
            parts.iter().any(clashes).then_some(path)
        });

        let mut inside = self
            .0
            .range(committed.path.child("")..)
            .map_while(|(path, parts)| Some((path, path.strip_prefix(&committed.path)?, parts)));
        around.or_else(|| {
            let clashes = |(_, rest, parts): &(&Pointer, Pointer, &Vec<Part>)| {
                let token = rest.tokens().next().unwrap_or_default();
                match &theirs {
                    Part::Items { positions, .. } => holds(positions, &token),
                    // A write inside a set goes by position, which any new member can move.
                    Part::Member(member) => {
                        *member == token || parts.iter().any(|part| !matches!(part, Part::Claimed))
                    }
                    _ => true,
                }
            };
            inside.find(clashes).map(|(path, ..)| path)
        })
    }
}
