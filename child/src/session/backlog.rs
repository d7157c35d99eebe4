//! Commits that are set aside, to be applied as one.
//!
//! A foreign value is built again, whole, for each commit that changes it in a dynamic parent. A mirror
//! that has fallen behind would never catch up if it did that for every commit.

use pipemirror_model::Operation;

/// Once a batch has had to build this many values again, the rest of it is set aside.
const MOST_REBUILT: usize = 1 << 15;

#[derive(Default)]
pub(super) struct Backlog {
    /// How many values this batch has had to build again from the parent's form.
    values_rebuilt: usize,
    operations: Vec<Operation>,
    /// How far applying them advances the sequence number.
    commits: u64,
}

impl Backlog {
    /// A batch is what one read from the pipe has brought.
    pub(super) fn begin_batch(&mut self) {
        self.values_rebuilt = 0;
    }

    pub(super) fn rebuilt(&mut self, values: usize) {
        self.values_rebuilt += values;
    }

    /// Whether the next commit should be set aside, if nobody has been promised each one.
    #[inline]
    pub(super) fn wants_more(&self) -> bool {
        self.values_rebuilt >= MOST_REBUILT
    }

    #[inline]
    pub(super) fn commits(&self) -> u64 {
        self.commits
    }

    /// Sets aside the operations of this many commits.
    pub(super) fn push(&mut self, commits: u64, mut operations: Vec<Operation>) {
        self.operations.append(&mut operations);
        self.commits += commits;
    }

    /// All that has been set aside, if there is any, and how many commits that is.
    #[inline]
    pub(super) fn take(&mut self) -> Option<(u64, Vec<Operation>)> {
        let commits = std::mem::take(&mut self.commits);
        (commits > 0).then(|| (commits, std::mem::take(&mut self.operations)))
    }
}
