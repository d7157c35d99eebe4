//! How an operation on a list moves its items. All code that renumbers items goes by this.

use std::ops::Range;

use crate::path::LAST_INDEX;

/// What an operation does to the positions of a list's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    /// From position `at`, `removed` items make way for `added` new ones.
    #[allow(missing_docs, reason = "the variant describes them")]
    Splice { at: usize, removed: usize, added: usize },
    /// The item at `from` ends up at `to`.
    #[allow(missing_docs, reason = "the variant describes them")]
    Move { from: usize, to: usize },
}

impl Shift {
    /// The positions that hold another item afterwards.
    pub fn positions(self) -> Range<usize> {
        match self {
            Self::Splice { at, removed, added } if removed == added => at..at.saturating_add(added),
            Self::Splice { at, .. } => at..LAST_INDEX,
            Self::Move { from, to } => from.min(to)..from.max(to).saturating_add(1),
        }
    }

    /// The positions, before the operation, of the items that it takes out of the list.
    pub fn removed(self) -> Range<usize> {
        match self {
            Self::Splice { at, removed, .. } => at..at.saturating_add(removed),
            Self::Move { .. } => 0..0,
        }
    }

    /// The positions, after the operation, of the items that it brings into the list.
    pub(crate) fn added(self) -> Range<usize> {
        match self {
            Self::Splice { at, added, .. } => at..at.saturating_add(added),
            Self::Move { .. } => 0..0,
        }
    }
}
