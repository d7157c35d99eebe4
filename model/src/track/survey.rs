//! Finds where a value differs from a copy of it, by looking only along its trail.
//!
//! Say that the copy is `{"name": "tea", "open": true, "counts": [1, 2, 3]}`. Since then, `name` was
//! set to `"jam"` and back to `"tea"`, and `counts[1]` was set to 5. The trail has those two places.
//!
//! 1. At the root, the comparer has no verdict: a struct is equal if its parts are. So the survey
//!    visits each part that is on the trail. It never looks at `open`.
//! 2. `name` is equal to the copy's. It is taken off the trail, and is not compared again.
//! 3. `counts` has the same length on both sides, and no item has moved. So only item 1 is compared.
//!    It differs, and stays on the trail. A survey that lists differences notes `/counts/1` and goes
//!    on. One that only asks whether there are any stops here.
//!
//! Had the first count been removed and a 4 pushed, every item would stand at a new position. Lists
//! are compared by position, so each such item is then compared in full with the copy's item there.
//! [`ListNotes`] keep that cheap for long lists.
//!
//! The survey relies on one invariant, and keeps it: a place that is not on the trail is equal to the
//! copy's. So a place leaves the trail only after it has been found equal. That keeps the trail true
//! even if the survey stops early, or a user's equality panics half-way.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use super::compare::{Comparer, Pair};
use super::trail::{Run, Trail, Write};
use crate::path::{EncodedPathBuf, Step};
use crate::reflect::{Node, Shape, identical};

/// A list up to this long is cheap enough to compare, or to report, as a whole.
const SHORT_LIST: usize = 256;

/// What comparing has taught about long lists, by their paths.
#[derive(Default)]
pub(crate) struct ListNotes(BTreeMap<EncodedPathBuf, Note>);

/// After a shift, every item has to be compared with another, unless these help.
#[derive(Clone, Default)]
struct Note {
    /// Where a difference was last found. In a queue, the next one is close by.
    difference: Option<usize>,
    /// Positions at which the copy's items are all identical, so that shifting them changes nothing.
    uniform: Range<usize>,
}

impl ListNotes {
    /// Drops what is no longer true once the copy has changed.
    pub(crate) fn copy_changed(&mut self) {
        // Hints are kept for the few lists that are in use, and not for all that ever were.
        if self.0.len() > 16 {
            self.0.clear();
        }
        for note in self.0.values_mut() {
            note.uniform = 0..0;
        }
    }
}

/// One question about a value and its copy.
pub(crate) struct Survey<'a> {
    pub(crate) comparer: Comparer<'a>,
    pub(crate) notes: &'a mut ListNotes,
    /// The path of each place that differs. With `None`, the survey breaks at the first.
    pub(crate) found: Option<Vec<EncodedPathBuf>>,
}

impl Survey<'_> {
    /// Compares `pair`, which is at `path`, where `trail` says that it may differ.
    pub(crate) fn place(
        &mut self,
        trail: &mut Trail,
        pair: Pair<'_>,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        // What is not on the trail is equal to the copy.
        if trail.is_empty() {
            return ControlFlow::Continue(());
        }
        match self.comparer.verdict(pair, path) {
            Some(true) => {
                *trail = Trail::default();
                ControlFlow::Continue(())
            }
            Some(false) => self.unequal(trail, pair, path),
            None => {
                // A replaced place has no parts on the trail, so they have to be found first.
                if trail.is_replaced() {
                    *trail = self.narrow(pair, path);
                }
                // Lists of different lengths have a verdict, so `len` is the length of both.
                match pair.new.map(Node::shape) {
                    Some(Shape::List(len)) => self.items(trail, pair, len, path),
                    _ => trail.prune_parts_after(|step, part| self.part(step, part, pair, path)),
                }
            }
        }
    }

    fn part(
        &mut self,
        step: Step<'_>,
        trail: &mut Trail,
        whole: Pair<'_>,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        path.descend(step, |path| self.place(trail, whole.part(step), path))
    }

    /// The trail of just the differences, in place of one that suspects all of `pair`.
    fn narrow(&self, pair: Pair<'_>, path: &mut EncodedPathBuf) -> Trail {
        let mut trail = Trail::default();
        let base = path.end();
        let _never_breaks = self.comparer.differences(pair, path, &mut |path| {
            trail.find_or_new(path.after(base)).value = Some(Write::Replaced);
            ControlFlow::Continue(())
        });
        trail
    }

    /// Reports a place that differs as a whole. Reporting a long list would cost as much as the
    /// list, so one that is mostly unchanged is reported by its items.
    fn unequal(
        &mut self,
        trail: &mut Trail,
        pair: Pair<'_>,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        let Some(before) = self.found.as_ref().map(Vec::len) else {
            return ControlFlow::Break(());
        };
        if let (Some(Shape::List(old)), Some(Shape::List(new))) =
            (pair.old.map(Node::shape), pair.new.map(Node::shape))
            && old.min(new) > SHORT_LIST
            && !self.comparer.is_custom(pair, path)
        {
            let (shorter, longer) = (old.min(new), old.max(new));
            let limit = before + shorter / 2;
            self.in_place_items(trail, pair, shorter, path)?;
            let moved = trail.runs(shorter).into_iter().filter(|run| !run.is_in_place());
            for index in moved.flat_map(|run| run.positions).chain(shorter..longer) {
                if self.count() > limit {
                    break;
                }
                self.part(Step::Index(index), &mut Trail::everything(), pair, path)?;
            }
            if self.count() <= limit {
                return ControlFlow::Continue(());
            }
        }
        if let Some(found) = &mut self.found {
            found.truncate(before);
            found.push(path.clone());
        }
        ControlFlow::Continue(())
    }

    fn count(&self) -> usize {
        self.found.as_ref().map_or(0, Vec::len)
    }

    /// Compares two lists of `len` items, position by position.
    fn items(
        &mut self,
        trail: &mut Trail,
        pair: Pair<'_>,
        len: usize,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        if trail.value.is_some() {
            let mut moved = trail.runs(len);
            moved.retain(|run| !run.is_in_place());
            // New items are the likeliest to differ.
            moved.sort_by_key(|run| run.origin.is_some());
            let before = self.count();
            for run in &moved {
                self.moved_items(run, trail, pair, path)?;
            }
            // A survey that does not list differences has already returned if it met one.
            if self.count() == before {
                // Each position holds an item equal to the copy's, as if none had moved.
                for run in moved {
                    trail.clear_items(run.positions);
                }
                trail.value = None;
            }
        }
        self.in_place_items(trail, pair, len, path)
    }

    /// Compares those of the first `len` items that have been written to, but have not moved.
    fn in_place_items(
        &mut self,
        trail: &mut Trail,
        pair: Pair<'_>,
        len: usize,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        let runs = trail.runs(len);
        trail.prune_parts_after(|step, part| {
            let Step::Index(index) = step else { return ControlFlow::Continue(()) };
            match runs.get(runs.partition_point(|run| run.positions.end <= index)) {
                // An item's trail tells how it differs from the item that it came from. Only for an
                // item in place is that the one that it is compared with.
                Some(run) if run.is_in_place() => self.part(step, part, pair, path),
                _ => ControlFlow::Continue(()),
            }
        })
    }

    /// Compares a run of items that are new or have moved with those that the copy has there.
    fn moved_items(
        &mut self,
        run: &Run,
        trail: &Trail,
        pair: Pair<'_>,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        let Run { positions, origin } = run;
        if positions.len() <= SHORT_LIST {
            return positions.clone().try_for_each(|index| self.moved_item(index, pair, path));
        }
        let mut note = self.notes.0.get(path).cloned().unwrap_or_default();
        // The copy's positions that the run has left, and those that it has come to.
        let involved = origin.map(|origin| {
            origin.min(positions.start)..(origin + positions.len()).max(positions.end)
        });
        let involved = involved.filter(|_| !self.comparer.depends_on_positions());
        if let Some(Range { start, end }) = involved
            && note.uniform.start <= start
            && end <= note.uniform.end
        {
            // Each item here came from one that is identical to the one it is compared with. So only
            // those that were written to can differ. `copy_changed` keeps `uniform` true.
            let mut written = trail.items(positions.clone());
            return written.try_for_each(|(index, _)| self.moved_item(index, pair, path));
        }

        let before = self.count();
        let start = note.difference.unwrap_or(positions.end);
        let difference = outwards(positions.clone(), start)
            .find(|&index| self.moved_item(index, pair, path).is_break());
        note.difference = difference.or(note.difference);
        if let (None, Some(involved), Some(copy)) = (difference, involved, pair.old)
            && self.count() == before
            && is_uniform(copy, involved.clone())
        {
            note.uniform = involved;
        }
        self.notes.0.insert(path.clone(), note);
        if difference.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn moved_item(
        &mut self,
        index: usize,
        list: Pair<'_>,
        path: &mut EncodedPathBuf,
    ) -> ControlFlow<()> {
        let step = Step::Index(index);
        if self.found.is_some() {
            self.part(step, &mut Trail::everything(), list, path)
        } else if path.descend(step, |path| self.comparer.differs(list.part(step), path)) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

/// All of `positions`, those nearest to `start` first.
fn outwards(positions: Range<usize>, start: usize) -> impl Iterator<Item = usize> {
    let start = start.clamp(positions.start, positions.end);
    let mut up = start..positions.end;
    let mut down = (positions.start..start).rev();
    let mut goes_up = false;
    std::iter::from_fn(move || {
        goes_up = !goes_up;
        if goes_up { up.next().or_else(|| down.next()) } else { down.next().or_else(|| up.next()) }
    })
}

fn is_uniform(list: &dyn Node, mut positions: Range<usize>) -> bool {
    let item = |index| list.part(Step::Index(index));
    let Some(first) = item(positions.start) else { return false };
    positions.all(|index| item(index).is_some_and(|item| identical(first, item)))
}
