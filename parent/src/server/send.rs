//! The send path.
//!
//! When a lone child has nothing unacknowledged, the editing thread writes the commit itself, without
//! blocking. Otherwise it only appends to the log, and what has piled up goes out when the ack
//! comes. Whatever may take long is left to the child's own writer thread.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use pipemirror_model::__private::Encoder;
use pipemirror_protocol::__private::{Down, deadline};
use pipemirror_protocol::trace;

use super::Server;
use super::hub::{Connection, Fate, Hub, Slot};
use crate::session::link::Task;
use crate::session::log::Mark;
use crate::{EditError, Event, LagPolicy};

/// How long to try telling a child why it is being turned away.
pub(super) const LAST_WORDS: Duration = Duration::from_millis(200);

/// Buffers are reused, unless one grew past this.
const KEPT_CAPACITY: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Outbox {
    /// What is waiting to be written.
    pub(super) bytes: Encoder,
    /// Commits, as the log holds them.
    batch: Vec<u8>,
}

pub(super) type HubGuard<'a> = MutexGuard<'a, Hub>;

fn unsendable(error: EditError) -> Fate {
    Fate::Dismissed(format!("the parent cannot send this: {error}"))
}

impl Server {
    /// Puts a commit in the log, and gets it on its way. This never waits for a child.
    #[inline]
    pub(crate) fn publish(&self, ops: &[u8]) {
        let mut hub = self.hub.lock();
        if hub.log.append(ops) {
            self.trim_log(&mut hub);
        }
        if !hub.hungry.is_empty() || hub.resting.is_some() {
            self.feed_hungry(hub);
        }
    }

    #[inline(never)]
    fn feed_hungry(&self, mut hub: HubGuard<'_>) {
        match hub.hungry[..] {
            [] => hub.recall_reader(),
            [only] if hub.slots.len() == 1 && hub.slots[&only].link.is_paced() => {
                hub.hungry.clear();
                hub.slots.values_mut().for_each(|slot| slot.listed = false);
                self.hurry(&mut hub, only);
            }
            _ => hub.wake_hungry(),
        }
    }

    pub(crate) fn status_changed(&self) {
        if self.settings.shares_status {
            let mut hub = self.hub.lock();
            hub.revision += 1;
            hub.wake_all_writers();
        }
    }

    #[cold]
    fn trim_log(&self, hub: &mut Hub) {
        let holds_back = matches!(self.settings.lag, LagPolicy::BackPressure(_));
        let needed = hub
            .slots
            .values()
            .filter(|slot| holds_back && slot.link.is_awaited())
            .map(|slot| slot.link.mark());
        hub.log.trim(needed.min());
        let Hub { slots, log, .. } = hub;
        slots.values_mut().for_each(|slot| self.check_lag(slot, log));
    }

    fn check_lag(&self, slot: &mut Slot, log: &crate::session::log::Log) {
        if slot.link.check_lag(log) {
            self.emit(&Event::Lagged(slot.info(log)));
            if self.settings.lag == LagPolicy::Disconnect {
                slot.cut(format!(
                    "it fell behind by more than the `log_bytes` limit of {}",
                    self.settings.limits.log_bytes
                ));
            }
        }
    }

    /// Sends what can be sent without waiting, and wakes the child's writer for anything else.
    pub(super) fn hurry(&self, hub: &mut HubGuard<'_>, id: u64) {
        let Some(connection) =
            hub.slots.get(&id).filter(|slot| !slot.busy).map(|slot| Arc::clone(&slot.connection))
        else {
            return;
        };
        match self.work(hub, &connection, true) {
            // The writer has to be awake for the time that it has been given.
            Some(alarm)
                if alarm.is_none()
                    || hub.slots.get(&id).is_some_and(|slot| slot.alarm == alarm) => {}
            _ => _ = connection.writer_bell.notify_one(),
        }
    }

    pub(super) fn write_loop(&self, connection: &Connection) {
        let mut hub = self.hub.lock();
        loop {
            hub.wake_listed_writers();
            let busy = hub.slots[&connection.id].busy;
            let Some(alarm) =
                (if busy { Some(None) } else { self.work(&mut hub, connection, false) })
            else {
                break;
            };
            // The bell may have rung for the others while this thread was writing.
            hub.wake_listed_writers();
            hub.slots.entry(connection.id).and_modify(|slot| slot.alarm = alarm);
            match alarm {
                Some(alarm) => _ = connection.writer_bell.wait_until(&mut hub, alarm),
                None => connection.writer_bell.wait(&mut hub),
            }
        }
        let fate = hub.slots[&connection.id].fate.clone();
        drop(hub);
        let mut outbox = connection.outbox.lock();
        if let Some(Fate::Dismissed(reason)) = fate.clone()
            && connection.renderer.message(&Down::Error(reason), &mut outbox.bytes).is_ok()
        {
            let _gone = connection.stream.write_all(&outbox.bytes.bytes, deadline(LAST_WORDS));
        }
        if fate != Some(Fate::Broken) {
            connection.stream.shut_down();
        }
        connection.reader_bell.notify_one();
    }

    /// Does a child's tasks until there are none, and returns when to look again. Returns `None` if
    /// the connection is ending, or if a thread in a `hurry` has met a slow task.
    fn work(
        &self,
        hub: &mut HubGuard<'_>,
        connection: &Connection,
        hurry: bool,
    ) -> Option<Option<Instant>> {
        // Only the handshake can be holding it, to put the welcome there.
        let mut outbox = connection.outbox.try_lock()?;
        loop {
            let Hub { slots, log, hungry, revision, .. } = &mut **hub;
            let slot = slots
                .get_mut(&connection.id)
                .filter(|slot| slot.fate.is_none() && !(hurry && slot.unflushed))?;
            let told = slot.link.told();
            let task = (!slot.unflushed)
                .then(|| slot.link.next(log, *revision, hurry, Instant::now, &mut outbox.batch));
            match task {
                Some(Task::Slow) => return None,
                Some(Task::Idle(alarm)) => {
                    if slot.link.is_hungry() && !std::mem::replace(&mut slot.listed, true) {
                        hungry.push(connection.id);
                    }
                    return Some(alarm);
                }
                _ => slot.busy = true,
            }
            let outcome = MutexGuard::unlocked(hub, || {
                task.map_or(Ok(()), |task| self.prepare(task, told, connection, &mut outbox))?;
                flush(connection, &mut outbox, hurry)
            });
            let slot = hub.slots.get_mut(&connection.id)?;
            (slot.busy, slot.unflushed, slot.snapshot) =
                (false, !outbox.bytes.bytes.is_empty(), None);
            outcome.unwrap_or_else(|fate| slot.end(fate));
            if !hurry {
                // The log has room again, for an edit under back pressure.
                self.signal.notify();
            }
        }
    }

    /// Does a task, as far as the outbox.
    fn prepare(
        &self,
        task: Task,
        told: u64,
        connection: &Connection,
        outbox: &mut Outbox,
    ) -> Result<(), Fate> {
        let (renderer, out) = (&connection.renderer, &mut outbox.bytes);
        let rendered = match task {
            Task::Commits(first) => {
                renderer.commits(first, &outbox.batch, told, out).map(|narrowed| {
                    if let Some((last_kept, last)) = narrowed {
                        self.hub
                            .lock()
                            .slots
                            .entry(connection.id)
                            .and_modify(|slot| slot.link.narrowed(last_kept, last));
                        self.signal.notify();
                    }
                })
            }
            Task::Say(message) => renderer.message(&message, out),
            Task::Status => self.render_status(connection, out),
            Task::Snapshot(oldest) => return self.send_snapshot(connection, oldest, outbox),
            Task::Finish => return Err(Fate::Left),
            Task::Idle(_) | Task::Slow => Ok(()),
        };
        trace::encoded_down(&out.bytes, renderer.format, renderer.source());
        rendered.inspect_err(|_| out.bytes.clear()).map_err(unsendable)
    }

    fn render_status(&self, connection: &Connection, out: &mut Encoder) -> Result<(), EditError> {
        let (status, mark, revision) =
            self.look(|model| Ok(model.status(&connection.renderer.view)))?;
        let news = self
            .hub
            .lock()
            .slots
            .get_mut(&connection.id)
            .and_then(|slot| slot.link.status_found(status, mark, revision));
        news.map_or(Ok(()), |message| connection.renderer.message(&message, out))
    }

    fn send_snapshot(
        &self,
        connection: &Connection,
        oldest: Mark,
        outbox: &mut Outbox,
    ) -> Result<(), Fate> {
        let renderer = &connection.renderer;
        let snapshot = self.snapshot(renderer, oldest).map_err(unsendable)?;
        let mut hub = self.hub.lock();
        let Hub { slots, log, .. } = &mut *hub;
        let Some(slot) = slots.get_mut(&connection.id) else { return Ok(()) };
        let status = snapshot
            .status
            .clone()
            .and_then(|(status, revision)| slot.link.status_found(status, snapshot.mark, revision));
        slot.link.snapshot_taken(snapshot.mark);
        slot.snapshot = Some(snapshot.serial);
        self.check_lag(slot, log);
        hub.join(connection.id).into_iter().for_each(|child| self.emit(&Event::Joined(child)));
        drop(hub);

        status.map_or(Ok(()), |status| self.prepare(Task::Say(status), 0, connection, outbox))?;
        match renderer.document {
            Some(_) => trace::line("parent", &snapshot.message),
            None => trace::encoded_down(&snapshot.message, renderer.format, renderer.source()),
        }
        let written = flush(connection, outbox, false).and_then(|()| {
            connection.stream.write_all(&snapshot.message, None).map_err(|_| Fate::Broken)
        });
        self.release_snapshot(snapshot);
        written
    }
}

/// Writes the outbox. In a `hurry`, what does not fit in the pipe stays there.
fn flush(
    connection: &Connection,
    Outbox { bytes, batch }: &mut Outbox,
    hurry: bool,
) -> Result<(), Fate> {
    // Before the write, which may never end.
    batch.clear();
    batch.shrink_to(KEPT_CAPACITY);
    let bytes = &mut bytes.bytes;
    let written = match hurry && !bytes.is_empty() {
        true => connection
            .stream
            .write(bytes, Some(Duration::ZERO))
            .or_else(|error| if error.kind() == ErrorKind::TimedOut { Ok(0) } else { Err(error) }),
        false => connection.stream.write_all(bytes, None).map(|()| bytes.len()),
    };
    bytes.drain(..*written.as_ref().unwrap_or(&bytes.len()));
    bytes.shrink_to(KEPT_CAPACITY);
    written.map(drop).map_err(|_| Fate::Broken)
}
