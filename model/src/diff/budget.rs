//! Decides when a subtree is better replaced than edited.
//!
//! Every operation repeats its path, so editing most of a subtree can take hundreds of times the bytes
//! of the subtree. How many operations a change needs is known only by making them. So they are made,
//! and their size is compared with the subtree's each time that it has doubled. Once they are too
//! large, they are taken back, and one `set` is made instead.
//!
//! That `set` cannot be larger than going on would have been: it holds what the subtree has kept, which
//! is smaller than the operations so far, and what is new, which had to be sent anyway.

use std::ops::ControlFlow;

use crate::codec::Encoder;
use crate::error::{EditError, EditErrorKind, Result};
use crate::path::Step;
use crate::reflect::{Mark, Node, Shape, Site};

/// Fewer operations than this are kept, however small their subtree is.
const FEW_OPERATIONS: usize = 64;

/// Operations may take this many times the bytes of their subtree.
const MOST_OVERHEAD: usize = 2;

/// What the operations on one subtree have cost.
pub(crate) struct Budget {
    /// Where they start in the journal. `None` if the subtree must not be replaced.
    start: Option<Mark>,
    /// They are next compared with the subtree when they take this many bytes.
    next_check: usize,
}

impl Budget {
    /// For the operations that are about to be made on `subtree`, which is at `site`.
    pub(crate) fn new(subtree: &dyn Node, site: &Site<'_>) -> Self {
        // In a proposal, a `set` would change what is writable and what conflicts. And it would reset
        // the skipped fields of the items that have not changed.
        let may_lose_fields = site.journal.has_skipped_fields && !subtree.is_plain();
        let may_replace = !site.is_proposal() && !may_lose_fields;
        Self { start: may_replace.then(|| site.journal.mark()), next_check: 0 }
    }

    /// For operations that are all to be kept.
    pub(crate) fn unlimited() -> Self {
        Self { start: None, next_check: 0 }
    }

    /// Fails once the operations have outgrown `subtree`. Call it after each of its parts.
    #[inline]
    pub(crate) fn check(&mut self, subtree: &dyn Node, site: &Site<'_>) -> Result<()> {
        let Some(start) = self.start else { return Ok(()) };
        let growth = site.journal.since(start);
        if growth.operations < FEW_OPERATIONS || growth.bytes < self.next_check {
            return Ok(());
        }
        self.next_check = growth.bytes.saturating_mul(2);
        if is_smaller_than(subtree, growth.bytes / MOST_OVERHEAD) {
            // The same error as for a commit that is too large, since it has the same remedy.
            return Err(EditError::limit("commit_bytes", site.journal.limits.commit_bytes));
        }
        Ok(())
    }

    /// Given the `outcome` of the operations, returns whether `subtree` is to be replaced instead. If
    /// so, they have been taken back.
    pub(crate) fn settle(
        mut self,
        outcome: Result<()>,
        subtree: &mut dyn Node,
        site: &mut Site<'_>,
    ) -> Result<bool> {
        self.next_check = 0;
        let Err(error) = outcome.and_then(|()| self.check(subtree, site)) else { return Ok(false) };
        let is_too_large =
            matches!(error.kind(), EditErrorKind::Limit { name: "commit_bytes", .. });
        let start = self.start.filter(|_| is_too_large).ok_or(error)?;
        site.take_back(start, subtree);
        Ok(true)
    }
}

/// Whether `node` encodes to less than about `bytes`. It looks at no more of it than that.
fn is_smaller_than(node: &dyn Node, mut bytes: usize) -> bool {
    spend(node, &mut bytes, &mut Encoder::default()).is_continue()
}

fn spend(node: &dyn Node, left: &mut usize, scratch: &mut Encoder) -> ControlFlow<()> {
    let own_size = match node.as_text().map(str::as_bytes).or_else(|| node.as_blob()) {
        Some(bytes) => 1 + bytes.len(),
        None if node.shape() == Shape::Leaf => {
            scratch.bytes.clear();
            node.encode_whole(scratch);
            scratch.bytes.len()
        }
        None => 1,
    };
    *left = left.saturating_sub(own_size);
    if *left == 0 {
        return ControlFlow::Break(());
    }
    node.parts(&mut |step, part| {
        if let Step::Key(key) = step {
            *left = left.saturating_sub(key.as_bytes().len());
        }
        spend(part, left, scratch)
    })
}
