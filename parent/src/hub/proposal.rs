//! Judges a child's proposal: is it allowed, has anything come in between, and does it fit?

use std::collections::BTreeSet;

use pipemirror_model::__private::Leniency;
use pipemirror_model::{
    Action, Commit, EditError, EditErrorKind, Model, Operation, Pointer, Tracked, Violation,
};
use pipemirror_protocol::__private::{Proposal, commits};
use pipemirror_protocol::{Format, Refusal};

use super::common::Config;
use super::conflict::Footprint;
use super::log::{Log, Point};
use super::snapshot::Frozen;
use super::terms::Terms;
use super::whole_floats;

/// A proposal that is being compared with the commits since its base.
///
/// [`Hub::fetch_commits`](super::Hub::fetch_commits) copies a few of those at a time, and
/// [`compare`](Self::compare) then needs no lock. The last round must be made while no other commit
/// can come between it and the proposal's own.
pub struct ProposalCheck<'a> {
    config: &'a Config,
    terms: &'a Terms,
    footprint: Footprint,
    /// The collections that the proposal involves, and whose entries have changed since its base.
    resized: BTreeSet<Pointer>,
    base: u64,
    /// How far the log has been fetched.
    fetched: Option<Point>,
    commits: Vec<u8>,
}

impl<'a> ProposalCheck<'a> {
    /// Checks that each write is allowed. Returns the operations with paths from the model's root.
    pub fn open(
        Proposal { base, mut operations, .. }: Proposal,
        config: &'a Config,
        terms: &'a Terms,
    ) -> Result<(Self, Vec<Operation>), Refusal> {
        if config.writes.is_empty() {
            let first = operations.into_iter().next();
            return Err(Refusal::ReadOnly(first.map(|first| first.path).unwrap_or_default()));
        }
        // Finding conflicts costs the square of a path's length. An enum's level takes two tokens.
        let nesting = config.limits.nesting;
        if operations.iter().any(|operation| operation.path.tokens().count() / 2 > nesting) {
            let message = EditError::limit("nesting", nesting).to_string();
            return Err(Refusal::Invalid(vec![Violation::new(Pointer::root(), message)]));
        }
        for operation in &mut operations {
            let own_path = std::mem::take(&mut operation.path);
            operation.path = terms.view.pointer.join(&own_path);
            // The view's own key belongs to the map around it.
            let escapes = own_path.is_root()
                && !terms.view.is_whole()
                && matches!(operation.action, Action::Insert(..) | Action::Remove);
            let is_allowed = || {
                operation.action == Action::Claim
                    || config.writes.iter().any(|allows| allows(&terms.peer, operation))
            };
            if escapes || !is_allowed() {
                return Err(Refusal::ReadOnly(own_path));
            }
        }
        let footprint = Footprint::of(&operations);
        let check = Self {
            config,
            terms,
            footprint,
            resized: BTreeSet::new(),
            base,
            fetched: None,
            commits: Vec::new(),
        };
        Ok((check, operations))
    }

    /// Whether [`keep_floats`](Self::keep_floats) is needed. The other formats name each number's type.
    pub fn may_retype_floats(&self, operations: &[Operation]) -> bool {
        self.terms.format == Format::Json && operations.iter().any(whole_floats::may_retype)
    }

    /// Keeps the floats of a model without a type that the child has only written back.
    pub fn keep_floats(operations: &mut [Operation], model: &dyn Frozen) {
        let Some(model) = model.as_value() else { return };
        for operation in operations {
            whole_floats::keep_floats(operation, model);
        }
    }

    /// Copies the next commits to compare. Returns false if there are none.
    pub(super) fn fetch(&mut self, log: &Log) -> Result<bool, Refusal> {
        let from = self.fetched.or_else(|| log.find(self.base)).filter(|&point| log.holds(point));
        // Without the commits since its base, there is no telling what has changed.
        let from = from.ok_or(Refusal::Conflict(Pointer::root()))?;
        self.commits.clear();
        self.fetched = Some(log.read(from, log.head(), &mut self.commits));
        Ok(!self.commits.is_empty())
    }

    /// Compares the commits that were fetched.
    pub fn compare(&mut self) -> Result<(), Refusal> {
        let root = &self.terms.view.pointer;
        for ops in commits(&self.commits) {
            for committed in self.config.schema.lift_ops(ops, usize::MAX) {
                let Ok(committed) = committed else { return Err(self.conflict(root)) };
                if let Some(path) = self.footprint.disturbed_by(&committed) {
                    return Err(self.conflict(path));
                }
                self.resized.extend(self.footprint.resized_by(committed));
            }
        }
        Ok(())
    }

    fn conflict(&self, path: &Pointer) -> Refusal {
        Refusal::Conflict(path.strip_prefix(&self.terms.view.pointer).unwrap_or_default())
    }

    /// Whether `error` may come of a commit that paths alone do not show to be in the way: one that
    /// added an equal key in another spelling, or the same member elsewhere in an `IndexSet`, or that
    /// left an ordered map too short for an insert's position.
    fn is_clash(&self, error: &EditError) -> bool {
        let path = error.path();
        let is_at_entry =
            || path.split_last().is_some_and(|(outer, _)| self.resized.contains(&outer));
        matches!(error.kind(), EditErrorKind::Mismatch { .. } | EditErrorKind::OutOfRange { .. })
            && (self.resized.contains(path) || is_at_entry())
    }

    /// The last commit that has been fetched.
    pub(crate) fn reached(&self) -> u64 {
        self.fetched.map_or(self.base, |point| point.seq)
    }

    /// A failed commit as the child may hear of it.
    pub fn refusal(&self, error: &EditError) -> Refusal {
        if self.is_clash(error) {
            self.conflict(error.path())
        } else if let EditErrorKind::Invalid(faults) = error.kind() {
            let mut faults: Vec<_> =
                faults.iter().map(|fault| self.visible(&fault.path, &fault.message)).collect();
            faults.dedup();
            Refusal::Invalid(faults)
        } else if let EditErrorKind::Vetoed(reason) = error.kind() {
            Refusal::Vetoed(self.visible(error.path(), reason).message)
        } else if let EditErrorKind::BackPressure(_) = error.kind() {
            Refusal::Vetoed("the parent is under back pressure".into())
        } else {
            Refusal::Invalid(vec![self.visible(error.path(), &error.kind().to_string())])
        }
    }

    /// A fault with the child's own path, and if it is confined, without a word about the rest.
    fn visible(&self, path: &Pointer, message: &str) -> Violation {
        if let Some(own_path) = path.strip_prefix(&self.terms.view.pointer) {
            return Violation::new(own_path, message.to_owned());
        }
        let message = if self.terms.is_confined() {
            "refused by a rule outside this view".into()
        } else {
            Violation::new(path.clone(), message.to_owned()).to_string()
        };
        Violation::new(Pointer::root(), message)
    }
}

/// Makes one commit of a proposal's operations. Watchers have yet to be told.
///
/// `is_overdue` is asked between operations, and tells whether `proposal_timeout` has passed.
pub fn apply_proposal<T: Model>(
    tracked: &mut Tracked<T>,
    operations: Vec<Operation>,
    is_overdue: impl Fn() -> bool,
) -> Result<Commit, EditError> {
    tracked.__commit(|transaction| {
        let (root, schema, journal) = transaction.parts();
        for (index, operation) in operations.into_iter().enumerate() {
            if index > 0 && is_overdue() {
                let limit = journal.limits().proposal_timeout;
                return Err(EditError::time_limit("proposal_timeout", limit));
            }
            schema.check_spelling(root, &operation)?;
            if operation.action != Action::Claim {
                schema.apply(root, operation, Leniency::Exact, journal.root())?;
            }
        }
        Ok(())
    })
}
