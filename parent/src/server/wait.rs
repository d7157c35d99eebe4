//! Everything that waits for children.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{deadline, remaining};

use super::Server;
use super::hub::{Connection, Hub, Loss, Slot};
use crate::error::list;
use crate::{ChildInfo, EditError, EditErrorKind, Error, LagPolicy};

/// How long a viewer that never acknowledges gets to read the rest, when the parent closes.
const VIEWER_GRACE: Duration = Duration::from_millis(500);

fn is_behind(slot: &Slot, seq: u64) -> bool {
    slot.is_awaited() && slot.link.progress() < Some(seq)
}

impl Hub {
    /// The outcome of a wait for `seq` that ends now.
    fn settle(&mut self, seq: u64, behind: Vec<ChildInfo>, repeat: bool) -> Result<(), Error> {
        // A child that attached itself and had everything when it went has missed nothing.
        let matters = |loss: &&mut Loss| {
            let news = !loss.reported && (loss.child.started || loss.child.acked < Some(loss.at));
            loss.child.acked < Some(seq) && (news || (repeat && seq <= loss.at))
        };
        let report = |loss: &mut Loss| {
            loss.reported = true;
            loss.child.clone()
        };
        let lost: Vec<_> = self.losses.iter_mut().rev().filter(matters).map(report).collect();
        if behind.is_empty() && lost.is_empty() {
            Ok(())
        } else {
            Err(Error::Unacknowledged { seq, behind, lost })
        }
    }
}

impl Server {
    /// Under back pressure, waits until the log has room for another commit.
    #[inline]
    pub(crate) fn wait_for_room(
        &self,
        is_reentrant: impl FnOnce() -> bool,
    ) -> Result<(), EditError> {
        let LagPolicy::BackPressure(timeout) = self.settings.lag else { return Ok(()) };
        let full = |hub: &Hub, slot: &Slot| {
            slot.link.is_awaited()
                && hub.log.bytes_after(slot.link.mark()) > self.settings.limits.log_bytes as u64
        };
        let has_room = || {
            let mut hub = self.hub.lock();
            let has_room = !hub.slots.values().any(|slot| full(&hub, slot));
            if !has_room {
                hub.wake_all_writers();
            }
            has_room.then_some(())
        };
        if has_room().is_some() || is_reentrant() {
            return Ok(());
        }
        self.signal.wait(deadline(timeout), has_room).ok_or_else(|| {
            let hub = self.hub.lock();
            EditErrorKind::BackPressure(list(&[(
                &hub.infos(|slot| full(&hub, slot)),
                "to catch up",
            )]))
            .into()
        })
    }

    /// Tells whether a wait that starts now is over.
    pub(crate) fn children_check(&self, count: usize) -> impl FnMut() -> Option<Result<(), Error>> {
        let joins = self.hub.lock().joins;
        move || {
            let (mut processes, hub) = (self.processes.lock(), self.hub.lock());
            if hub.headcount() >= count || hub.reached.get(count).is_some_and(|&at| at > joins) {
                return Some(Ok(()));
            }
            let early = processes
                .stillborn
                .pop_front()
                .map(|(pid, status)| Error::ExitedEarly { pid, status });
            early.or_else(|| self.check_open().err().map(Error::from)).map(Err)
        }
    }

    pub(crate) fn wait_for_children(
        &self,
        count: usize,
        deadline: Option<Instant>,
    ) -> Result<(), Error> {
        let too_few =
            || Err(Error::TooFewChildren { connected: self.hub.lock().headcount(), wanted: count });
        self.signal.wait(deadline, self.children_check(count)).unwrap_or_else(too_few)
    }

    pub(crate) fn acks_check(&self, seq: u64) -> Option<Result<(), Error>> {
        let mut hub = self.hub.lock();
        (!hub.slots.values().any(|slot| is_behind(slot, seq)))
            .then(|| hub.settle(seq, Vec::new(), true))
    }

    pub(crate) fn wait_for_acks(&self, seq: u64, deadline: Option<Instant>) -> Result<(), Error> {
        loop {
            let step = || self.acks_check(seq).map(Ok).or_else(|| self.readable_child().map(Err));
            match self.signal.wait(deadline, step) {
                Some(Ok(outcome)) => return outcome,
                Some(Err(child)) if remaining(deadline) != Some(Duration::ZERO) => {
                    let Some(inbox) = child.inbox.try_lock() else { continue };
                    // Until now, the reader thread could take the ack, and no other would come.
                    if let Some(outcome) = self.acks_check(seq) {
                        return outcome;
                    }
                    self.read(&child, inbox, deadline, true);
                }
                _ => {
                    let mut hub = self.hub.lock();
                    let behind = hub.infos(|slot| is_behind(slot, seq));
                    return hub.settle(seq, behind, true);
                }
            }
        }
    }

    /// The lone child, if this thread can read its acks. With more children, with a view that need
    /// not answer, or with proposals to judge, that is left to the reader threads.
    fn readable_child(&self) -> Option<Arc<Connection>> {
        let hub = self.hub.lock();
        let (_, slot) = hub
            .slots
            .first_key_value()
            .filter(|_| hub.slots.len() == 1 && self.settings.writes.is_empty())?;
        let connection = Some(&slot.connection).filter(|child| {
            slot.link.is_paced() && slot.fate.is_none() && child.renderer.view.is_whole()
        })?;
        connection.inbox_wanted.store(true, Relaxed);
        (!connection.inbox.is_locked()).then(|| Arc::clone(connection))
    }

    pub(crate) fn begin_closing(&self) {
        let (_no_spawn, hub) = (self.processes.lock(), &mut *self.hub.lock());
        self.closing.store(true, Relaxed);
        hub.slots.values_mut().for_each(|slot| slot.link.close(&hub.log));
        hub.wake_all_writers();
        hub.recall_reader();
        self.signal.notify();
    }

    pub(crate) fn close(&self, end: Option<Instant>) -> Result<(), Error> {
        let gone = |counts: fn(&Slot) -> bool| {
            (self.processes.lock().is_empty() && !self.hub.lock().slots.values().any(counts))
                .then_some(())
        };
        self.signal.wait(end, || gone(|slot| slot.link.is_awaited()));
        self.signal.wait(end.into_iter().chain(deadline(VIEWER_GRACE)).min(), || gone(|_| true));

        self.listener.lock().take().inspect(|listener| listener.close());
        let mut hub = self.hub.lock();
        let (seq, behind) = (hub.log.head().seq, hub.infos(Slot::is_awaited));
        let outcome = hub.settle(seq, behind, false);
        hub.closed = true;
        hub.greeting.values().for_each(|stream| stream.shut_down());
        hub.slots.values_mut().for_each(|slot| slot.cut("the parent has closed".into()));
        drop(hub);
        let killed = self.processes.lock().kill_all();

        self.join_threads();
        self.hub.lock().losses.iter_mut().for_each(|loss| loss.reported = true);
        self.events.close();
        outcome.and(if killed.is_empty() { Ok(()) } else { Err(Error::Killed { pids: killed }) })
    }
}
