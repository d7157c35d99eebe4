//! The record of one commit: its operations, and their inverses.

use std::any::Any;
use std::ops::Range;

use super::node::Node;
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::limits::Limits;
use crate::operation::{Kind, Op};
use crate::path::{EncodedPath, EncodedPathBuf, PathEnd};
use crate::pointer::Pointer;

/// Buffers are reused between commits, unless one grew past this.
const KEPT_CAPACITY: usize = 1 << 20;

/// Values that a commit took out of the model. Unlike their encodings, they have skipped fields.
pub(crate) type Displaced = Vec<Box<dyn Any + Send + Sync>>;

/// What a journal writes down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Nothing: for operations that nobody will look at or undo.
    Silent,
    /// Operations that change something.
    Commit,
    /// Operations that a parent has sent. One on a foreign value is never taken for no change,
    /// because the mirror's type may hold more than it serializes.
    Follow,
    /// Every write, because the mirror that it is made on may be stale.
    Proposal,
    /// Like `Proposal`, and a composite value is set part by part, because the parent's may have
    /// parts that this process does not know.
    PartialProposal,
}

/// How far a journal had come at some moment.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mark {
    forward_bytes: usize,
    inverse_bytes: usize,
    operations: usize,
    displaced: usize,
}

/// Records operations as they are made.
#[derive(Debug)]
pub struct Journal {
    pub(crate) mode: Mode,
    pub(crate) limits: Limits,
    /// Whether any type in the model has a field that operations do not carry.
    pub(crate) has_skipped_fields: bool,
    /// The path of the newest site. Older sites that are still alive are prefixes of it.
    pub(super) path: EncodedPathBuf,
    /// Room to encode a key, on its way into `path`.
    pub(super) key: Encoder,
    /// The operations, in the form in which they are sent.
    pub(super) forward: Encoder,
    pub(super) inverse: Encoder,
    /// Where in `inverse` each operation has its own. They are replayed last to first.
    pub(super) inverses: Vec<Range<usize>>,
    pub(crate) displaced: Displaced,
    /// While inverses are replayed, the values that they put back.
    pub(crate) restoring: Displaced,
    /// The first error that a cursor met, and where. It fails the commit when the edit returns.
    pub(crate) failure: Option<(EncodedPathBuf, EditError)>,
}

/// How much a journal has grown.
pub(crate) struct Growth {
    pub(crate) operations: usize,
    /// What those operations take, without their inverses.
    pub(crate) bytes: usize,
}

impl Journal {
    pub(crate) fn new(mode: Mode, limits: Limits) -> Self {
        Self {
            mode,
            limits,
            has_skipped_fields: false,
            path: EncodedPathBuf::default(),
            key: Encoder::default(),
            forward: Encoder::checking(limits.nesting),
            inverse: Encoder::default(),
            inverses: Vec::new(),
            displaced: Vec::new(),
            restoring: Vec::new(),
            failure: None,
        }
    }

    /// For operations that have been checked once already.
    pub(crate) fn silent() -> Self {
        Self::new(
            Mode::Silent,
            Limits { nesting: usize::MAX, commit_bytes: usize::MAX, ..Limits::default() },
        )
    }

    /// Empties it, for a new commit.
    #[inline]
    pub(crate) fn begin(&mut self, mode: Mode) {
        self.clear();
        self.mode = mode;
        self.forward.checks_foreign = mode != Mode::Follow;
    }

    /// The bounds on a commit.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// The operations so far.
    #[inline]
    pub fn ops(&self) -> &[u8] {
        &self.forward.bytes
    }

    /// The operations that undo them, in the order to apply them.
    pub fn inverses(&self) -> impl DoubleEndedIterator<Item = Op<'_>> {
        self.inverses
            .iter()
            .rev()
            .flat_map(|range| Op::all(&self.inverse.bytes[range.clone()]).next())
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.inverses.len()
    }

    /// About how many bytes the model's encoding has gained.
    #[inline]
    pub(crate) fn growth(&self) -> isize {
        self.forward.bytes.len() as isize - self.inverse.bytes.len() as isize
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        let is_heavy = self.forward.bytes.len() + self.inverse.bytes.len() > KEPT_CAPACITY
            || !self.displaced.is_empty();
        self.forward.bytes.clear();
        self.inverse.bytes.clear();
        self.inverses.clear();
        if is_heavy {
            self.release_memory();
        }
    }

    #[inline(never)]
    fn release_memory(&mut self) {
        self.forward.bytes.shrink_to(KEPT_CAPACITY);
        self.inverse.bytes.shrink_to(KEPT_CAPACITY);
        self.inverses.shrink_to(KEPT_CAPACITY / 16);
        self.displaced.clear();
    }

    /// The first failure that a cursor met, with its path spelled out.
    #[inline]
    pub(crate) fn check(&mut self, name: impl FnOnce(&EncodedPath) -> Pointer) -> Result<()> {
        if self.failure.is_none() { Ok(()) } else { self.take_failure(name) }
    }

    #[cold]
    fn take_failure(&mut self, name: impl FnOnce(&EncodedPath) -> Pointer) -> Result<()> {
        self.failure.take().map_or(Ok(()), |(path, error)| Err(error.under(&name(&path))))
    }

    /// Takes back what was written from these offsets on, and tells what was wrong with it.
    #[inline(never)]
    pub(super) fn discard(
        &mut self,
        start: usize,
        inverse_start: usize,
        too_large: bool,
    ) -> Result<()> {
        self.forward.bytes.truncate(start);
        self.inverse.bytes.truncate(inverse_start);
        self.inverse.check().and(self.forward.check())?;
        if too_large {
            Err(EditError::limit("commit_bytes", self.limits.commit_bytes))
        } else {
            Ok(())
        }
    }

    #[inline]
    pub(crate) fn mark(&self) -> Mark {
        Mark {
            forward_bytes: self.forward.bytes.len(),
            inverse_bytes: self.inverse.bytes.len(),
            operations: self.count(),
            displaced: self.displaced.len(),
        }
    }

    /// What has been recorded since `mark`.
    #[inline]
    pub(crate) fn since(&self, mark: Mark) -> Growth {
        Growth {
            operations: self.count() - mark.operations,
            bytes: self.forward.bytes.len() - mark.forward_bytes,
        }
    }

    /// Undoes and forgets the operations since `mark`. They were all on `node`, whose path ends at `end`.
    pub(super) fn take_back(&mut self, mark: Mark, node: &mut dyn Node, end: PathEnd) {
        let mut silent = Self::silent();
        silent.restoring = self.displaced.split_off(mark.displaced);
        let inverses = self.inverses().take(self.count() - mark.operations);
        for op in inverses.filter(|op| op.kind != Kind::Claim) {
            let undone = silent.root().apply(node, Op { path: op.path.after(end), ..op });
            debug_assert_eq!(undone, Ok(()), "an inverse fits the state that it was made for");
        }
        self.forward.bytes.truncate(mark.forward_bytes);
        self.inverse.bytes.truncate(mark.inverse_bytes);
        self.inverses.truncate(mark.operations);
    }

    /// Undoes everything that was recorded.
    pub(crate) fn roll_back(&mut self, root: &mut dyn Node) {
        if self.count() > 0 {
            self.take_back(Mark::default(), root, EncodedPath::ROOT.end());
            self.release_memory();
        }
        self.failure = None;
        // A panic may have struck in the middle of an encoding.
        self.forward.reset();
        self.inverse.reset();
        self.restoring.clear();
        self.clear();
    }
}
