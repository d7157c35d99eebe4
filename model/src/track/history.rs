//! Undo and redo.

use std::collections::VecDeque;
use std::mem;

use crate::codec::Encoder;
use crate::reflect::{Displaced, Journal};

/// Why a commit is being made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Edit,
    Undo,
    Redo,
}

/// What reverses one commit.
pub(crate) struct Entry {
    pub(crate) ops: Vec<u8>,
    pub(crate) displaced: Displaced,
}

#[derive(Default)]
pub(crate) struct History {
    most_commits: usize,
    undo: VecDeque<Entry>,
    redo: VecDeque<Entry>,
    /// The sum of the sizes of the operations in `undo`.
    undo_bytes: usize,
}

impl History {
    pub(crate) fn keep(&mut self, commits: usize) {
        self.most_commits = commits;
        self.redo.drain(..self.redo.len().saturating_sub(commits));
        self.trim(usize::MAX);
    }

    pub(crate) fn has(&self, cause: Cause) -> bool {
        let entries = if cause == Cause::Undo { &self.undo } else { &self.redo };
        !entries.is_empty()
    }

    /// Takes what an undo or a redo would apply.
    pub(crate) fn pop(&mut self, cause: Cause) -> Option<Entry> {
        if cause == Cause::Redo {
            return self.redo.pop_back();
        }
        let entry = self.undo.pop_back()?;
        self.undo_bytes -= entry.ops.len();
        Some(entry)
    }

    /// Gives an undo or a redo something to apply.
    pub(crate) fn push(&mut self, cause: Cause, entry: Entry) {
        if cause == Cause::Redo {
            return self.redo.push_back(entry);
        }
        self.undo_bytes += entry.ops.len();
        self.undo.push_back(entry);
    }

    #[inline]
    pub(crate) fn record(&mut self, cause: Cause, journal: &mut Journal) {
        if self.most_commits > 0 {
            self.add(cause, journal);
        }
    }

    fn add(&mut self, cause: Cause, journal: &mut Journal) {
        if cause == Cause::Edit {
            self.redo.clear();
        }
        let mut ops = Encoder::default();
        for op in journal.inverses() {
            op.write(&mut ops);
        }
        let entry = Entry { ops: ops.bytes, displaced: mem::take(&mut journal.displaced) };
        self.push(if cause == Cause::Undo { Cause::Redo } else { Cause::Undo }, entry);
        self.trim(journal.limits.commit_bytes);
    }

    /// The last commit can always be undone, however large it is.
    fn trim(&mut self, most_bytes: usize) {
        while self.undo.len() > self.most_commits
            || (self.undo.len() > 1 && self.undo_bytes > most_bytes)
        {
            self.undo_bytes -= self.undo.pop_front().map_or(0, |entry| entry.ops.len());
        }
    }
}
