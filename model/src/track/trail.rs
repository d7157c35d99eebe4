//! Where a value has been written since a copy of it was made.
//!
//! A place that a trail does not mention is known to be as in the copy. Items are numbered as they
//! are now, and a list's [`Lineage`] tells where each was in the copy.

use std::ops::Range;

use super::tree::Tree;
use crate::operation::{Kind, Op, Shift};
use crate::path::{LAST_INDEX, Step};

/// Each splice costs as much as the list has runs. Beyond this many, the inner ones are forgotten.
const MOST_RUNS: usize = 256;

pub(crate) type Trail = Tree<Write>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Write {
    /// Anything at or beneath this place may differ. Such a tree has no parts.
    Replaced,
    /// Like `Replaced`, for a key that the copy lacks. If it goes again, it leaves no trace.
    Added,
    /// A list whose items have come, gone or moved.
    Shifted(Lineage),
}

impl Trail {
    pub(crate) fn everything() -> Self {
        Self::of(Write::Replaced)
    }

    pub(crate) fn is_replaced(&self) -> bool {
        matches!(self.value, Some(Write::Replaced | Write::Added))
    }

    pub(crate) fn add(&mut self, op: Op<'_>) {
        let mut tree = &mut *self;
        for step in op.path.steps() {
            if tree.is_replaced() {
                return;
            }
            tree = tree.part_or_new(step);
        }
        match op.shift() {
            None if op.kind == Kind::Insert && tree.is_empty() => *tree = Self::of(Write::Added),
            None if op.kind == Kind::Remove && tree.value == Some(Write::Added) => {
                self.prune_after(op.path, |tree| *tree = Self::default());
            }
            _ if tree.is_replaced() => {}
            None => *tree = Self::everything(),
            Some(shift) => {
                let mut lineage = tree.take_lineage();
                lineage.follow(shift);
                tree.follow(shift);
                tree.value = Some(Write::Shifted(lineage));
            }
        }
    }

    fn take_lineage(&mut self) -> Lineage {
        match self.value.take() {
            Some(Write::Shifted(lineage)) => lineage,
            Some(Write::Replaced | Write::Added) | None => Lineage::unmoved(),
        }
    }

    /// The first `len` items of the list here, as runs.
    pub(crate) fn runs(&self, len: usize) -> Vec<Run> {
        match &self.value {
            None => Lineage::unmoved().within(len),
            Some(Write::Replaced | Write::Added) => vec![Run { positions: 0..len, origin: None }],
            Some(Write::Shifted(lineage)) => lineage.within(len),
        }
    }

    /// Whether the part at `step` continues the copy's part at `step`, so that the part's own trail
    /// tells all that may differ in it.
    pub(crate) fn keeps_in_place(&self, step: Step<'_>) -> bool {
        match (&self.value, step) {
            (None, _) => true,
            (Some(Write::Shifted(lineage)), Step::Index(index)) => {
                lineage.within(index.saturating_add(1)).last().is_some_and(Run::is_in_place)
            }
            (Some(_), _) => false,
        }
    }
}

/// Neighbouring items that were neighbours in the copy too, or that are all new.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Run {
    /// Where they are now.
    pub(crate) positions: Range<usize>,
    /// Where the first of them is in the copy. `None` if they are new, or that has been forgotten.
    pub(crate) origin: Option<usize>,
}

impl Run {
    pub(crate) fn is_in_place(&self) -> bool {
        self.origin == Some(self.positions.start)
    }
}

/// Where a list's items were in the copy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lineage(
    /// In order. An operation does not tell the list's length, so the last is endless.
    Vec<Piece>,
);

/// A [`Run`] without its position, which follows from those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Piece {
    len: usize,
    origin: Option<usize>,
}

impl Lineage {
    fn unmoved() -> Self {
        Self(vec![Piece { len: LAST_INDEX, origin: Some(0) }])
    }

    fn follow(&mut self, shift: Shift) {
        match shift {
            Shift::Splice { at, removed, added } => {
                let start = self.split_at(at);
                let end = self.split_at(at + removed);
                self.0.splice(start..end, [Piece { len: added, origin: None }]);
            }
            Shift::Move { from, to } => {
                let index = self.split_at(from);
                self.split_at(from + 1);
                let moved = self.0.remove(index);
                let index = self.split_at(to);
                self.0.insert(index, moved);
            }
        }
        self.join_neighbours();
        if self.0.len() > MOST_RUNS {
            let inner = 1..self.0.len() - 1;
            let len = self.0[inner.clone()].iter().map(|piece| piece.len).sum();
            self.0.splice(inner, [Piece { len, origin: None }]);
        }
    }

    /// Makes a piece start at `position`, and returns its index.
    fn split_at(&mut self, position: usize) -> usize {
        let mut into = position;
        let mut index = 0;
        while into >= self.0[index].len {
            into -= self.0[index].len;
            index += 1;
        }
        if into == 0 {
            return index;
        }
        let Piece { len, origin } = self.0[index];
        self.0[index].len = into;
        let rest = Piece { len: len - into, origin: origin.map(|origin| origin + into) };
        self.0.insert(index + 1, rest);
        index + 1
    }

    fn join_neighbours(&mut self) {
        self.0.retain(|piece| piece.len > 0);
        self.0.dedup_by(|next, piece| {
            let continues = next.origin == piece.origin.map(|origin| origin + piece.len);
            if continues {
                piece.len += next.len;
            }
            continues
        });
    }

    fn within(&self, len: usize) -> Vec<Run> {
        let mut runs = Vec::new();
        let mut start = 0;
        for piece in &self.0 {
            if start >= len {
                break;
            }
            let end = len.min(start + piece.len);
            runs.push(Run { positions: start..end, origin: piece.origin });
            start = end;
        }
        runs
    }
}
