//! What a user's thread does while it waits for children.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{LOCK_PATIENCE, at_least, deadline, earliest, has_passed};

use super::reader::{self, Waiting};
use super::state::{Pipe, Server};
use crate::error::Error;
use crate::hub::{AckWait, Digests, Hub};
use crate::owner::CommitSink;

/// How long a child that never acknowledges gets to read the rest, when the parent closes.
const GRACE: Duration = Duration::from_millis(500);

/// How long closing waits for old clients to be told the last changes, and then for the threads of feeds
/// and of the fallback. They have been told to end, but may be asleep in the user's code.
const MOMENT: Duration = Duration::from_millis(100);

const COMMIT_POLL: Duration = Duration::from_millis(1);

/// What closing does about the calls that are still in the user's receivers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum QueuedCalls {
    Await,
    /// The thread that closes may be the one that would have answered them.
    GiveUp,
}

/// Why a thread that waits for acks has stopped sleeping.
enum AckStep {
    Done(Result<(), Error>),
    Read(Arc<Pipe>, Option<Instant>),
}

impl Server {
    /// Tells, each time it is called, whether a wait for `count` children that starts now is over.
    pub(crate) fn children_check(&self, count: usize) -> impl FnMut() -> Option<Result<(), Error>> {
        let joins = self.with_hub(|hub| hub.joins());
        move || {
            if self.with_hub(|hub| hub.has_children(count, joins)) {
                return Some(Ok(()));
            }
            let early_exit = self.supervisor.take_early_exit();
            early_exit.or_else(|| self.check_open().err().map(Error::from)).map(Err)
        }
    }

    pub(crate) fn wait_for_children(
        &self,
        count: usize,
        end: Option<Instant>,
    ) -> Result<(), Error> {
        self.reporter.waiters.wait(end, self.children_check(count)).unwrap_or_else(|| {
            Err(Error::TooFewChildren {
                connected: self.with_hub(|hub| hub.headcount()),
                wanted: count,
            })
        })
    }

    pub(crate) fn wait_for_acks(&self, seq: u64, end: Option<Instant>) -> Result<(), Error> {
        loop {
            match self.reporter.waiters.wait(end, || self.ack_step(seq)) {
                Some(AckStep::Done(outcome)) => return outcome,
                Some(AckStep::Read(pipe, until)) if !has_passed(end) => {
                    let Some(inbox) = pipe.inbox.try_lock() else { continue };
                    // Until now the reader could take the ack, after which no other would come.
                    if let Some(outcome) = self.with_hub(|hub| hub.acks(seq)) {
                        return outcome;
                    }
                    reader::read(self, &pipe, inbox, earliest(end, until), Waiting::Eagerly);
                }
                Some(AckStep::Read(..)) | None => {
                    return self.with_hub(|hub| hub.ack_outcome(seq));
                }
            }
        }
    }

    fn ack_step(&self, seq: u64) -> Option<AckStep> {
        let mut guard = self.locked.lock();
        let step = match guard.hub.wait_for_acks(seq, Instant::now()) {
            AckWait::Done(outcome) => Some(AckStep::Done(outcome)),
            AckWait::ReadYourself(id, until) => {
                let pipe = guard.pipes.get(&id).filter(|pipe| !pipe.inbox.is_locked());
                pipe.map(|pipe| AckStep::Read(Arc::clone(pipe), until))
            }
            AckWait::Pending => None,
        };
        self.carry_out(&mut guard);
        step
    }

    pub(crate) fn verify(&self, end: Option<Instant>) -> Result<usize, Error> {
        let lock_end = at_least(LOCK_PATIENCE, end);
        let turn = match lock_end {
            Some(lock_end) => self.verifying.try_lock_until(lock_end),
            None => Some(self.verifying.lock()),
        };
        let _one_at_a_time = turn.ok_or(Error::Timeout)?;
        let captured = self.look(lock_end, |model, _| {
            let (seq, views) = self.with_hub(|hub| (hub.seq(), hub.begin_verify()));
            Ok((seq, Digests::capture(model, views)?))
        })?;
        let (seq, digests) = captured.ok_or(Error::Timeout)?;
        let expected = digests.compute()?;
        self.reporter.waiters.wait(end, || self.with_hub(Hub::has_digests).then_some(()));
        self.with_hub(|hub| hub.end_verify(seq, &expected))
    }

    /// From now on, edits fail. One that is under way may still be completed.
    pub(crate) fn refuse_edits(&self) {
        self.supervisor.begin_closing();
        self.with_hub(Hub::refuse_edits);
        self.is_closing.store(true, Relaxed);
    }

    /// The calling thread must not hold the model.
    pub(crate) fn close(&self, end: Option<Instant>, queued: QueuedCalls) -> Result<(), Error> {
        self.refuse_edits();
        // The goodbye must follow the last commit, and the signals and replies that were held for it.
        // This polls because no commit pays for a notification, and a handler may be stuck in one.
        let patience = at_least(GRACE, end);
        while self.owner.is_committing() && !has_passed(patience) {
            std::thread::sleep(COMMIT_POLL);
        }
        self.with_hub(Hub::begin_closing);
        self.patches.close();
        if queued == QueuedCalls::GiveUp {
            let has_queue =
                Vec::from_iter(self.handlers.read().iter().map(|it| it.has_queued_calls()));
            self.with_hub(|hub| hub.give_up_calls(|route| has_queue.get(route.0) == Some(&true)));
        }
        self.reporter.waiters.notify();

        let wait = |end: Option<Instant>, have_gone: fn(&Hub) -> bool| {
            let is_over =
                || self.supervisor.all_have_exited() && self.with_hub(|hub| have_gone(hub));
            self.reporter.waiters.wait(end, || is_over().then_some(()));
        };
        wait(end, Hub::awaited_have_gone);
        let unanswered = self.with_hub(|hub| hub.give_up_calls(|_| true));
        if unanswered > 0 {
            tracing::warn!(abandoned = unanswered, "closing without the answers to some calls");
            // Their goodbyes could not be said before, so these get a moment beyond the timeout.
            wait(deadline(GRACE), Hub::all_have_gone);
        }
        wait(earliest(end, deadline(GRACE)), Hub::all_have_gone);
        wait(earliest(end, deadline(MOMENT)), Hub::old_clients_have_gone);

        let listener = self.listener.lock().take();
        if let Some(listener) = listener {
            listener.close();
        }
        let outcome = self.with_hub(Hub::close);
        let killed = self.supervisor.kill_all();
        self.threads.join(at_least(GRACE, end));
        self.with_hub(Hub::forget_losses);
        let handlers = std::mem::take(&mut *self.handlers.write());
        let fallback = self.fallback.lock().take();
        // Dropped without the locks, since a handler may own calls, and anything else.
        drop((handlers, fallback));
        self.handler_threads.join(deadline(MOMENT));
        self.reporter.events.close();
        self.log_thread.join(at_least(GRACE, end));
        outcome?;
        if killed.is_empty() { Ok(()) } else { Err(Error::Killed { pids: killed }) }
    }
}
