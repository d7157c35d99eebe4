//! Judges a child's proposal.

use pipemirror_model::__private::{Leniency, Schema, View};
use pipemirror_protocol::__private::{Proposal, commits};
use pipemirror_protocol::Refusal;

use super::conflict::Footprint;
use super::log::{Log, Mark};
use crate::{
    Action, Commit, EditError, EditErrorKind, Model, Operation, Pointer, Tracked, Violation,
};

/// A proposal that is being compared with the commits since its base.
#[derive(Debug)]
pub struct Trial<'a> {
    view: &'a View,
    confined: bool,
    footprint: Footprint,
    base: u64,
    compared: Option<Mark>,
    batch: Vec<u8>,
}

impl<'a> Trial<'a> {
    /// Checks that each write is allowed. Returns the operations with paths from the model's root.
    pub fn open(
        Proposal { base, mut operations, .. }: Proposal,
        view: &'a View,
        confined: bool,
        allowed: impl Fn(&Operation) -> bool,
    ) -> Result<(Self, Vec<Operation>), Refusal> {
        for operation in &mut operations {
            let own = std::mem::take(&mut operation.path);
            operation.path = view.pointer.join(&own);
            // The view's own key belongs to the map around it.
            let escapes = own.is_root()
                && !view.is_whole()
                && matches!(operation.action, Action::Insert(..) | Action::Remove);
            if escapes || (operation.action != Action::Claim && !allowed(operation)) {
                return Err(Refusal::ReadOnly(own));
            }
        }
        let footprint = Footprint::of(&operations);
        operations.retain(|operation| operation.action != Action::Claim);
        Ok((
            Self { view, confined, footprint, base, compared: None, batch: Vec::new() },
            operations,
        ))
    }

    /// Copies the next commits to compare. Returns false if there are none.
    pub fn fetch(&mut self, log: &Log) -> Result<bool, Refusal> {
        let from = self.compared.or_else(|| log.find(self.base)).filter(|&mark| log.holds(mark));
        let from = from.ok_or(Refusal::Conflict(Pointer::root()))?;
        self.compared = Some(log.read(from, log.head(), &mut self.batch));
        Ok(!self.batch.is_empty())
    }

    /// Compares the commits that were fetched. This needs no lock.
    pub fn compare(&self, schema: &Schema) -> Result<(), Refusal> {
        for committed in commits(&self.batch).flat_map(|ops| schema.lift_ops(ops, usize::MAX)) {
            let root = &self.view.pointer;
            if let Some(path) =
                committed.map_or(Some(root), |committed| self.footprint.disturbed_by(&committed))
            {
                return Err(Refusal::Conflict(path.strip_prefix(root).unwrap_or_default()));
            }
        }
        Ok(())
    }

    /// The last commit that has been fetched.
    pub(crate) fn reached(&self) -> u64 {
        self.compared.map_or(self.base, |mark| mark.seq)
    }

    /// A failed commit as the child may hear of it: with its own paths, and if it is confined,
    /// without a word about the rest of the model.
    pub fn refusal(&self, error: &EditError) -> Refusal {
        let visible = |path: &Pointer, message: &str| match path.strip_prefix(&self.view.pointer) {
            Some(own) => Violation::new(own, message.to_owned()),
            None if self.confined => {
                Violation::new(Pointer::root(), "refused by a rule outside this view".into())
            }
            None => Violation::new(
                Pointer::root(),
                Violation::new(path.clone(), message.to_owned()).to_string(),
            ),
        };
        match error.kind() {
            EditErrorKind::Invalid(faults) => {
                let mut faults: Vec<_> =
                    faults.iter().map(|fault| visible(&fault.path, &fault.message)).collect();
                faults.dedup();
                Refusal::Invalid(faults)
            }
            EditErrorKind::Vetoed(reason) => Refusal::Vetoed(visible(error.path(), reason).message),
            EditErrorKind::BackPressure(_) => {
                Refusal::Vetoed("the parent is under back pressure".into())
            }
            other => Refusal::Invalid(vec![visible(error.path(), &other.to_string())]),
        }
    }
}

/// Makes one commit of a proposal's operations. Watchers have yet to be told.
///
/// `go_on` is asked between operations.
pub fn apply_proposal<T: Model>(
    tracked: &mut Tracked<T>,
    operations: Vec<Operation>,
    go_on: impl Fn() -> Result<(), EditError>,
) -> Result<Commit, EditError> {
    tracked.__commit(|transaction| {
        let (root, schema, journal) = transaction.parts();
        operations.into_iter().enumerate().try_for_each(|(index, operation)| {
            if index > 0 {
                go_on()?;
            }
            schema.apply(root, operation, Leniency::Exact, journal.root())
        })
    })
}
