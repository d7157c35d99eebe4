//! The one way in which a model changes: an operation is recorded with its inverse, then made.
//!
//! A scalar edit passes through [`Site::part`] and [`Site::set`] alone. They must not allocate,
//! once the journal's buffers have grown.

use std::any::Any;
use std::mem;

use super::codec::Codec;
use super::failure::placed;
use super::journal::{Journal, Mark, Mode};
use super::node::{Node, identical};
use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::operation::{Kind, Op};
use crate::path::{EncodedKey, EncodedPath, PathEnd, Step};
use crate::pointer::Pointer;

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
///
/// All sites share the journal's one path. That is sound because a site borrows the one that it was
/// made from: only the newest can be used, and the paths of the older ones are prefixes of its own.
#[derive(Debug)]
pub struct Site<'a> {
    pub(crate) journal: &'a mut Journal,
    /// Where its path ends, within the journal's.
    end: PathEnd,
    /// The number of steps in its path, which counts towards the nesting limit.
    depth: usize,
}

impl Journal {
    /// The site of the whole model.
    #[inline]
    pub fn root(&mut self) -> Site<'_> {
        Site { journal: self, end: EncodedPath::ROOT.end(), depth: 0 }
    }
}

impl Site<'_> {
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

    /// Moves to a part, where nothing will be recorded, so that the path need not be written down.
    #[inline(always)]
    pub(crate) fn go_deeper_silently(&mut self) {
        debug_assert_eq!(self.journal.mode, Mode::Silent);
        self.depth += 1;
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
        let checked = key.check().map_err(EditError::without_path);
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
        let start = forward.bytes.len();
        let inverse_start = inverse.bytes.len();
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

    /// Undoes and forgets the operations since `mark`, which were all on `node`, the value here.
    pub(crate) fn take_back(&mut self, mark: Mark, node: &mut dyn Node) {
        self.journal.take_back(mark, node, self.end);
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
        // Inverses are replayed newest first, so the value that this one needs is the last.
        if displaced
            && let Some(original) = self.journal.restoring.pop()
            && let Ok(original) = original.downcast()
        {
            return Ok(*original);
        }
        decode()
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
        let changes = self.record_unless(
            is_same,
            (Kind::Set, |out| T::encode(&new, out)),
            (Kind::Set, |out| T::encode(slot, out)),
        );
        if changes.map_err(|error| placed(error, &new))? {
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
            if self.journal.mode == Mode::Silent {
                self.go_deeper_silently();
            } else {
                self = self.into_part(step);
            }
        }
        if op.kind.adds_or_removes_key() {
            return Err(EditError::malformed("an insert or a remove without a key"));
        }
        self.perform(node, op.kind, None, op.payload)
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
            Kind::Splice
            | Kind::Move
            | Kind::Insert
            | Kind::Remove
            | Kind::SpliceText
            | Kind::SpliceBytes => node.operate(kind, key, payload, self.reborrow()),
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
