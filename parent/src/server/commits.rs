//! The server's part in a commit.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use pipemirror_model::{EditError, EditErrorKind, Value};
use pipemirror_protocol::__private::{PatchSenders, deadline};

use super::held::{Outgoing, sendable_size};
use super::state::Server;
use crate::hub::{Emitted, Hub};
use crate::owner::CommitSink;
use crate::policy::LagPolicy;

impl Server {
    pub(crate) fn emit(&self, name: &'static str, value: Value) -> Result<(), EditError> {
        let size = sendable_size(&value, name, &self.config.limits)?;
        let is_sent = self.send(Outgoing::Signal(Emitted { name, value: value.into(), size }));
        if is_sent { Ok(()) } else { Err(EditErrorKind::Closed.into()) }
    }

    /// Gives a signal or an answer to the hub, after the commit that this thread is making, if any.
    pub(super) fn send(&self, outgoing: Outgoing) -> bool {
        if self.must_hold() {
            self.held.push(outgoing);
            return true;
        }
        self.with_hub(|hub| outgoing.send(hub))
    }

    /// Whether what this thread sends has to wait for a commit that it is making.
    pub(super) fn must_hold(&self) -> bool {
        self.owner.is_committing_here() && !self.held.is_releasing()
    }

    #[cold]
    fn send_held(&self, is_committed: bool) {
        self.held.release(|all| {
            self.with_hub(|hub| {
                for outgoing in all {
                    if is_committed {
                        outgoing.send(hub);
                    } else {
                        outgoing.roll_back(hub);
                    }
                }
            });
        });
    }

    /// Waits until `check` has an answer, and asks it again after each commit.
    pub(crate) fn wait_for_commits<R>(
        &self,
        end: Option<Instant>,
        check: impl FnMut() -> Option<R>,
    ) -> Option<R> {
        let _counted = CommitWaiter::new(self);
        self.reporter.waiters.wait(end, check)
    }

    /// Like [`wait_for_commits`](Self::wait_for_commits).
    #[cfg(feature = "async")]
    pub(crate) async fn until_commits<R>(&self, check: impl FnMut() -> Option<R>) -> R {
        let _counted = CommitWaiter::new(self);
        self.reporter.waiters.until(check).await
    }
}

/// Counts in `Server::commit_waiters` while it lives. Whoever makes one then takes the model's lock,
/// so the next commit sees the count.
struct CommitWaiter<'a>(&'a Server);

impl<'a> CommitWaiter<'a> {
    fn new(server: &'a Server) -> Self {
        server.commit_waiters.fetch_add(1, Relaxed);
        Self(server)
    }
}

impl Drop for CommitWaiter<'_> {
    fn drop(&mut self) {
        self.0.commit_waiters.fetch_sub(1, Relaxed);
    }
}

impl CommitSink for Server {
    #[inline]
    fn wait_for_room(&self, holds_model: &dyn Fn() -> bool) -> Result<(), EditError> {
        let LagPolicy::BackPressure(timeout) = self.config.lag else { return Ok(()) };
        if holds_model() {
            return Ok(());
        }
        let room = || self.with_hub(Hub::has_room).then_some(());
        let found = self.reporter.waiters.wait(deadline(timeout), room);
        found.ok_or_else(|| self.with_hub(|hub| hub.no_room()))
    }

    #[inline]
    fn check_open(&self) -> Result<(), EditError> {
        if self.is_closing.load(Relaxed) { Err(EditErrorKind::Closed.into()) } else { Ok(()) }
    }

    #[inline]
    fn append(&self, ops: &[u8]) {
        self.with_hub(|hub| hub.committed(ops));
        if self.commit_waiters.load(Relaxed) > 0 {
            self.reporter.waiters.notify();
        }
    }

    #[inline]
    fn patches(&self) -> &PatchSenders {
        &self.patches
    }

    #[inline]
    fn release_held(&self, is_committed: bool) {
        if self.held.has_any() {
            self.send_held(is_committed);
        }
    }
}
