//! The record of one commit: its operations, and their inverses.

use std::any::Any;
use std::mem;
use std::ops::Range;

use super::op::{Kind, Op};
use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::model::{Codec, Node};
use crate::path::{EncodedKey, EncodedPath, EncodedPathBuf, PathEnd, Step};
use crate::schema::Schema;
use crate::track::compare::identical;
use crate::{Limits, Pointer};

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

/// Records operations as they are made.
#[derive(Debug)]
pub struct Journal {
    pub(crate) mode: Mode,
    pub(crate) limits: Limits,
    /// The path of the newest site. Older sites that are still alive are prefixes of it.
    path: EncodedPathBuf,
    /// Room to encode a key, on its way into `path`.
    key: Encoder,
    forward: Encoder,
    inverse: Encoder,
    inverses: Vec<Range<usize>>,
    pub(crate) displaced: Displaced,
    /// While inverses are replayed, the values that they put back.
    pub(crate) restoring: Displaced,
    pub(crate) failure: Option<(EncodedPathBuf, EditError)>,
}

impl Journal {
    pub(crate) fn new(mode: Mode, limits: Limits) -> Self {
        Self {
            mode,
            limits,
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
        Self::new(Mode::Silent, Limits { nesting: usize::MAX, ..Limits::default() })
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

    /// The site of the whole model.
    #[inline]
    pub fn root(&mut self) -> Site<'_> {
        Site { journal: self, end: EncodedPath::ROOT.end(), depth: 0 }
    }

    /// The operations so far.
    #[inline]
    pub fn ops(&self) -> &[u8] {
        &self.forward.bytes
    }

    /// The operations that undo them, in the order to apply them.
    pub(crate) fn inverses(&self) -> impl DoubleEndedIterator<Item = Op<'_>> {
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
    pub(crate) fn check(&mut self, schema: &Schema) -> Result<()> {
        if self.failure.is_none() { Ok(()) } else { self.take_failure(schema) }
    }

    #[cold]
    fn take_failure(&mut self, schema: &Schema) -> Result<()> {
        self.failure.take().map_or(Ok(()), |(path, error)| Err(error.under(&schema.pointer(&path))))
    }

    /// Takes back what was written from these offsets on, and tells what was wrong with it.
    #[inline(never)]
    fn discard(&mut self, start: usize, inverse_start: usize, too_large: bool) -> Result<()> {
        self.forward.bytes.truncate(start);
        self.inverse.bytes.truncate(inverse_start);
        self.inverse.check().and(self.forward.check())?;
        if too_large {
            Err(EditError::limit("commit_bytes", self.limits.commit_bytes))
        } else {
            Ok(())
        }
    }

    /// Undoes everything that was recorded.
    pub(crate) fn roll_back(&mut self, root: &mut dyn Node) {
        if self.count() > 0 {
            let mut silent = Self::silent();
            silent.restoring = mem::take(&mut self.displaced);
            for op in self.inverses().filter(|op| op.kind != Kind::Claim) {
                let undone = silent.root().apply(root, op);
                debug_assert_eq!(undone, Ok(()), "an inverse fits the state that it was made for");
            }
        }
        self.failure = None;
        // A panic may have struck in the middle of an encoding.
        self.forward.reset();
        self.inverse.reset();
        self.restoring.clear();
        self.clear();
    }
}

/// An operation beside its inverse.
#[derive(Clone, Copy)]
struct Encodings<'a> {
    operation: &'a [u8],
    inverse: &'a [u8],
    /// Whether the operation brings a foreign value.
    has_foreign: bool,
}

impl Encodings<'_> {
    #[inline]
    fn are_same(self) -> bool {
        self.operation == self.inverse
    }

    /// Whether they could be equal foreign values that serialize in different orders.
    #[inline]
    fn may_differ_in_order(self) -> bool {
        self.has_foreign && self.operation.len() == self.inverse.len()
    }
}

/// A path in the model, and the journal in which to record what happens there.
#[derive(Debug)]
pub struct Site<'a> {
    pub(crate) journal: &'a mut Journal,
    /// Where its path ends, within the journal's.
    end: PathEnd,
    depth: usize,
}

impl<'a> Site<'a> {
    /// This site, for a shorter time.
    #[inline]
    pub fn reborrow(&mut self) -> Site<'_> {
        Site { journal: self.journal, end: self.end, depth: self.depth }
    }

    /// The site of a part.
    #[inline]
    pub fn part(&mut self, step: Step<'_>) -> Site<'_> {
        self.reborrow().into_part(step)
    }

    #[inline]
    pub(crate) fn into_part(self, step: Step<'_>) -> Self {
        let path = &mut self.journal.path;
        path.truncate(self.end);
        path.push(step);
        Site { end: path.end(), depth: self.depth + 1, journal: self.journal }
    }

    /// The site of the entry whose key `write_key` writes.
    pub(crate) fn entry(&mut self, write_key: impl FnOnce(&mut Encoder)) -> Site<'_> {
        let depth = self.depth + 1;
        let Journal { path, key, limits, .. } = &mut *self.journal;
        key.bytes.clear();
        key.depth = depth;
        key.nesting = limits.nesting;
        write_key(key);
        path.truncate(self.end);
        path.push(Step::Key(EncodedKey::from_bytes(&key.bytes)));
        let checked = key.check();
        self.report(checked);
        Site { end: self.journal.path.end(), depth, journal: self.journal }
    }

    /// Keeps the first failure, which fails the whole edit.
    #[inline]
    pub(crate) fn report(&mut self, result: Result<()>) {
        if let Err(error) = result {
            self.fail(error);
        }
    }

    #[cold]
    fn fail(&mut self, error: EditError) {
        let journal = &mut *self.journal;
        journal.failure.get_or_insert_with(|| (journal.path.before(self.end).to_owned(), error));
    }

    pub(crate) fn is_proposal(&self) -> bool {
        matches!(self.journal.mode, Mode::Proposal | Mode::PartialProposal)
    }

    /// Records an operation that is about to be made. Returns false if it would change nothing.
    #[inline]
    pub(crate) fn record(
        &mut self,
        operation: (Kind, impl FnOnce(&mut Encoder)),
        inverse: (Kind, impl FnOnce(&mut Encoder)),
    ) -> Result<bool> {
        self.record_unless(|encodings| encodings.are_same(), operation, inverse)
    }

    /// `is_same` tells whether the operation would leave the value as it is.
    #[inline(always)]
    fn record_unless(
        &mut self,
        is_same: impl FnOnce(Encodings<'_>) -> bool,
        (kind, payload): (Kind, impl FnOnce(&mut Encoder)),
        (inverse_kind, inverse_payload): (Kind, impl FnOnce(&mut Encoder)),
    ) -> Result<bool> {
        let Journal { mode, limits, path, forward, inverse, inverses, .. } = &mut *self.journal;
        if *mode == Mode::Silent {
            return Ok(true);
        }
        let path = path.before(self.end);
        let (start, inverse_start) = (forward.bytes.len(), inverse.bytes.len());
        forward.depth = self.depth;
        forward.foreign_values = 0;
        Op::write_with(kind, path, forward, payload);
        Op::write_with(inverse_kind, path, inverse, inverse_payload);

        let encodings = Encodings {
            operation: &forward.bytes[start..],
            inverse: &inverse.bytes[inverse_start..],
            has_foreign: forward.foreign_values > 0,
        };
        let changes = match mode {
            Mode::Commit => !is_same(encodings),
            Mode::Follow => encodings.has_foreign || !is_same(encodings),
            Mode::Silent | Mode::Proposal | Mode::PartialProposal => true,
        };
        if changes
            && !forward.has_failed()
            && !inverse.has_failed()
            && forward.bytes.len() <= limits.commit_bytes
        {
            inverses.push(inverse_start..inverse.bytes.len());
            return Ok(true);
        }
        self.journal.discard(start, inverse_start, changes).map(|()| false)
    }

    /// Records that a proposal depends on the value here.
    pub(crate) fn claim(&mut self) -> Result<()> {
        if self.is_proposal() {
            self.record((Kind::Claim, |_| ()), (Kind::Claim, |_| ()))?;
        }
        Ok(())
    }

    /// Keeps a value that was taken out of the model, if `needed`, for whoever undoes this.
    #[inline]
    pub(crate) fn displace<V: Any + Send + Sync>(&mut self, needed: bool, value: V) {
        if needed && self.journal.mode != Mode::Silent {
            self.journal.displaced.push(Box::new(value));
        }
    }

    /// The value that an operation brings: the one that was displaced, or else its decoding.
    #[inline]
    pub(crate) fn incoming<V: Any>(
        &mut self,
        displaced: bool,
        decode: impl FnOnce() -> Result<V>,
    ) -> Result<V> {
        match displaced.then(|| self.journal.restoring.pop()?.downcast().ok()).flatten() {
            Some(original) => Ok(*original),
            None => decode(),
        }
    }

    /// Replaces the value here.
    #[inline]
    pub fn set<T: Codec>(&mut self, slot: &mut T, new: T) -> Result<()> {
        let is_same = |encodings: Encodings<'_>| {
            T::is_same(slot, &new).unwrap_or_else(|| {
                encodings.are_same()
                    || (encodings.may_differ_in_order() && identical(T::node(slot), T::node(&new)))
            })
        };
        if self.record_unless(
            is_same,
            (Kind::Set, |out| T::encode(&new, out)),
            (Kind::Set, |out| T::encode(slot, out)),
        )? {
            self.displace(!T::PLAIN, mem::replace(slot, new));
        }
        Ok(())
    }

    /// Performs an encoded operation, whose path is relative to this site and to `node`.
    #[inline(always)]
    pub fn apply(mut self, mut node: &mut dyn Node, op: Op<'_>) -> Result<()> {
        let mut path = op.path;
        while let Some((step, rest)) = path.split_first()? {
            if let Step::Key(key) = step
                && op.kind.adds_or_removes_key()
                && rest.is_root()
            {
                return self.perform(node, op.kind, Some(key), op.payload);
            }
            path = rest;
            node = node.existing_part_mut(step)?;
            match self.journal.mode {
                Mode::Silent => self.depth += 1,
                _ => self = self.into_part(step),
            }
        }
        match op.kind.adds_or_removes_key() {
            true => Err(EditError::malformed("an insert or a remove without a key")),
            false => self.perform(node, op.kind, None, op.payload),
        }
    }

    /// Performs an operation on the value here. One that fails has changed nothing.
    #[inline(always)]
    pub(crate) fn perform(
        &mut self,
        node: &mut dyn Node,
        kind: Kind,
        key: Option<&EncodedKey>,
        payload: &[u8],
    ) -> Result<()> {
        let mut payload = Decoder::new(payload, self.journal.limits.nesting);
        payload.depth = self.depth + usize::from(kind.adds_or_removes_key());
        match kind {
            Kind::Set => node.assign(payload, self.reborrow()),
            Kind::Claim => self.claim(),
            _ => node.operate(kind, key, payload, self.reborrow()),
        }
    }

    /// Performs the encoded operations of a whole commit on the whole model.
    #[inline]
    pub fn apply_all(
        &mut self,
        root: &mut dyn Node,
        ops: &[u8],
        name: impl Fn(&EncodedPath) -> Pointer,
    ) -> Result<()> {
        let mut input = Decoder::trusting(ops);
        while !input.rest().is_empty() {
            let op = Op::read(&mut input)?;
            self.reborrow().apply(root, op).map_err(|error| error.under(&name(op.path)))?;
        }
        Ok(())
    }
}
