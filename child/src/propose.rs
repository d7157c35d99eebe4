//! `Mirror<T>`: asking the parent for a change.

use std::time::{Duration, Instant};

use pipemirror_model::{Commit, CursorOf, Model, Pointer};
use pipemirror_protocol::__private::{Up, deadline, has_passed};
use pipemirror_protocol::Refusal;

use crate::error::ProposeError;
use crate::mirror::Mirror;
use crate::replica::{Draft, Replica};
use crate::settings::Dialect;
use crate::turns::Turn;

type Verdict = Result<Commit, ProposeError>;

/// A proposal that has been sent. Dropping it discards the verdict.
struct Pending<'a, T> {
    replica: &'a Replica<T>,
    id: u64,
}

impl<T> Pending<'_, T> {
    fn wait(&self, deadline: Option<Instant>) -> Verdict {
        self.replica
            .waiters
            .wait(deadline, || self.replica.verdict(self.id))
            .unwrap_or(Err(ProposeError::Unknown))
    }

    #[cfg(feature = "async")]
    async fn wait_async(&self) -> Verdict {
        self.replica.waiters.until(|| self.replica.verdict(self.id)).await
    }
}

impl<T> Drop for Pending<'_, T> {
    fn drop(&mut self) {
        self.replica.standing.lock().verdicts.remove(&self.id);
    }
}

pub(crate) fn is_conflict(verdict: &Verdict) -> bool {
    matches!(verdict, Err(ProposeError::Refused(Refusal::Conflict(_))))
}

impl<T: Model> Mirror<T> {
    /// Asks the parent to make `edit` one commit, and waits for its verdict. On success, this mirror
    /// already shows the commit. Until then, nobody sees the edit.
    ///
    /// It conflicts if what it writes, or the position of a list item on its path, has changed since
    /// the state that it ran on. What it only reads does not count: to depend on a value, set it to
    /// itself. Decide inside `edit`, with `get`, since an earlier [`read`](Self::read) is not protected.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// # use pipemirror_child::{ProposeError, Refusal};
    /// match mirror.propose(Duration::from_secs(5), |count| count.set(0)) {
    ///     Ok(commit) => println!("reset by commit {}", commit.seq()),
    ///     Err(ProposeError::Refused(Refusal::Conflict(_))) => println!("it has just changed"),
    ///     Err(error) => println!("{error}"),
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn propose(
        &self,
        timeout: Duration,
        edit: impl FnOnce(&mut CursorOf<'_, T>),
    ) -> Result<Commit, ProposeError> {
        let end = deadline(timeout);
        self.send_proposal(end, edit)?.wait(end)
    }

    /// Like [`propose`](Self::propose), and after a conflict runs `edit` again on the newer model,
    /// until the timeout.
    ///
    /// It first waits for this mirror's earlier retrying proposals, so they take effect in the order
    /// in which they were made. If the timeout passes before its turn, it is a conflict, and unsent.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// mirror.propose_retrying(Duration::from_secs(5), |count| count.update(|count| count + 1))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn propose_retrying(
        &self,
        timeout: Duration,
        mut edit: impl FnMut(&mut CursorOf<'_, T>),
    ) -> Result<Commit, ProposeError> {
        let end = deadline(timeout);
        let turn = self.join_line()?;
        if !turn.wait(end) {
            return Err(Refusal::Conflict(Pointer::root()).into());
        }
        loop {
            let pending = self.send_proposal(end, &mut edit)?;
            turn.sent(pending.id);
            let verdict = pending.wait(end);
            if !is_conflict(&verdict) || has_passed(end) {
                return verdict;
            }
        }
    }

    /// Like [`propose`](Self::propose). If the future is dropped after its first poll, the outcome
    /// is unknown: the proposal is committed once, or not at all.
    #[cfg(feature = "async")]
    pub async fn propose_async(
        &self,
        edit: impl FnOnce(&mut CursorOf<'_, T>),
    ) -> Result<Commit, ProposeError> {
        self.send_proposal(None, edit)?.wait_async().await
    }

    /// Like [`propose_retrying`](Self::propose_retrying), for as long as the future is polled.
    /// Its first poll gives it its place in the order. Later ones wait for it, so poll it or drop it.
    #[cfg(feature = "async")]
    pub async fn propose_retrying_async(
        &self,
        mut edit: impl FnMut(&mut CursorOf<'_, T>),
    ) -> Result<Commit, ProposeError> {
        let turn = self.join_line()?;
        turn.wait_async().await;
        loop {
            let pending = self.send_proposal(None, &mut edit)?;
            turn.sent(pending.id);
            let verdict = pending.wait_async().await;
            if !is_conflict(&verdict) {
                return verdict;
            }
        }
    }

    fn join_line(&self) -> Result<Turn<'_, T>, ProposeError> {
        // A thread that holds the model would keep the earlier proposals from ending.
        self.check_may_wait()?;
        Ok(Turn::join(self.replica()))
    }

    /// Fails if another thread still holds the model at `end`.
    fn send_proposal(
        &self,
        end: Option<Instant>,
        edit: impl FnOnce(&mut CursorOf<'_, T>),
    ) -> Result<Pending<'_, T>, ProposeError> {
        if self.0.follower.settings.dialect == Dialect::Documents {
            return Err(Refusal::ReadOnly(Default::default()).into());
        }
        let replica = self.replica();
        let Draft { proposal, link } = replica.draft(end, edit)?;
        let pending = Pending { replica, id: proposal.id };
        if proposal.operations.is_empty() {
            let unchanged = Ok(Commit::__new(proposal.base, false));
            replica.standing.lock().verdicts.insert(proposal.id, Some(unchanged));
            return Ok(pending);
        }
        let outbox = self.0.follower.outbox_of(link);
        let outbox = outbox.ok_or_else(|| ProposeError::NotLive(replica.state()))?;
        outbox.try_say(&Up::Propose(proposal), &replica.limits)?;
        Ok(pending)
    }
}
