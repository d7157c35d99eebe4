//! Takes a proposal through its checks and into the model.

use std::panic::{self, AssertUnwindSafe};

use pipemirror_protocol::__private::Proposal;
use pipemirror_protocol::Refusal;

use super::Server;
use super::hub::Connection;
use crate::session::proposal::Trial;
use crate::{Commit, EditError, Operation, Pointer, Violation};

impl Server {
    /// Runs on the proposing child's reader thread, so that the child waits and nobody else does.
    pub(super) fn judge(
        &self,
        connection: &Connection,
        proposal: Proposal,
    ) -> Result<Commit, Refusal> {
        panic::catch_unwind(AssertUnwindSafe(|| self.try_proposal(connection, proposal)))
            .unwrap_or_else(|_| {
                Err(Refusal::Vetoed("a validator or a hook of the parent panicked".into()))
            })
    }

    fn try_proposal(&self, connection: &Connection, proposal: Proposal) -> Result<Commit, Refusal> {
        let writes = &self.settings.writes;
        if writes.is_empty() {
            return Err(Refusal::ReadOnly(
                proposal.operations.into_iter().next().map(|first| first.path).unwrap_or_default(),
            ));
        }
        // An enum's level takes two tokens. Finding conflicts costs the square of a path's length.
        let nesting = self.settings.limits.nesting;
        let too_deep = |operation: &Operation| operation.path.tokens().count() / 2 > nesting;
        if proposal.operations.iter().any(too_deep) {
            let message = EditError::limit("nesting", nesting).to_string();
            return Err(Refusal::Invalid(vec![Violation::new(Pointer::root(), message)]));
        }
        let allowed = |operation: &_| writes.iter().any(|allow| allow(&connection.peer, operation));
        let (mut trial, operations) =
            Trial::open(proposal, &connection.renderer.view, connection.confined, allowed)?;

        // Most of the comparing is done before edits are held up.
        self.compare(&mut trial, self.seq())?;
        let mut conflict = Ok(());
        let committed = self.owner.propose(self, operations, &mut || {
            conflict = self.compare(&mut trial, u64::MAX);
            conflict.is_ok()
        });
        conflict.and(committed.map_err(|error| trial.refusal(&error)))
    }

    fn compare(&self, trial: &mut Trial<'_>, until: u64) -> Result<(), Refusal> {
        while trial.reached() < until && { trial.fetch(&self.hub.lock().log)? } {
            trial.compare(&self.schema)?;
        }
        Ok(())
    }
}
