//! Takes a proposal through its checks and into the model.

use std::panic::{self, AssertUnwindSafe};
use std::time::Instant;

use pipemirror_protocol::__private::{Down, Proposal};
use pipemirror_protocol::Refusal;

use super::Server;
use super::hub::{Connection, Fate, Slot};
use crate::session::proposal::Trial;
use crate::{Commit, EditError, Operation, Pointer, Violation};

impl Server {
    /// Runs on the proposing child's reader thread, so that the child waits and nobody else does.
    pub(super) fn answer(&self, connection: &Connection, proposal: Proposal) -> Result<(), Fate> {
        self.hub.lock().slots.entry(connection.id).and_modify(|slot| slot.link.judging = true);
        let id = proposal.id;
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.judge(connection, proposal)))
            .unwrap_or_else(|_| {
                Err(Refusal::Vetoed("a validator or a hook of the parent panicked".into()))
            });

        let mut hub = self.hub.lock();
        // After a refusal, the child first catches up, so that its next try is on a fresh state.
        let seq = outcome.as_ref().map_or(hub.log.head().seq, |commit| commit.seq());
        let Some(Slot { link, .. }) = hub.slots.get_mut(&connection.id) else { return Ok(()) };
        link.judging = false;
        link.heard(Instant::now);
        // A closing parent refuses with its goodbye.
        if outcome.is_ok() || self.check_open().is_ok() {
            let outcome = outcome.map(|commit| !commit.is_empty());
            link.reply(Down::Verdict { id, seq, outcome }).map_err(Fate::Dismissed)?;
        }
        self.hurry(&mut hub, connection.id);
        Ok(())
    }

    fn judge(&self, connection: &Connection, proposal: Proposal) -> Result<Commit, Refusal> {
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
