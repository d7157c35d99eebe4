//! Reads what a child says.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use pipemirror_protocol::__private::{Inbox, Limit, Up, remaining};
use pipemirror_protocol::trace;

use super::Server;
use super::hub::{Connection, Fate, Hub};
use super::send::LAST_WORDS;
use crate::Event;

/// How long a reader stays out of the way after a waiting thread last wanted the inbox. The hop from
/// one thread to the other would cost as much as the whole round trip.
const REST: Duration = Duration::from_millis(4);

/// The most of a child's own words that are kept.
const LONGEST_REASON: usize = 1000;

/// A message can take 32 times its size once decoded, so those over this size take turns.
const LARGE_MESSAGE: usize = 64 << 10;

impl Server {
    pub(super) fn read_loop(&self, connection: &Connection) {
        // A child may send more right behind its hello.
        self.digest_inbox(connection, &mut connection.inbox.lock())
            .unwrap_or_else(|fate| self.end(connection.id, fate));
        while self.rest(connection) {
            self.read(connection, connection.inbox.lock(), None, false);
        }
        // Let the writer say why, unless it is stuck behind a full pipe.
        let mut hub = self.hub.lock();
        let slot = &hub.slots[&connection.id];
        if slot.busy && matches!(slot.fate, Some(Fate::Dismissed(_))) {
            connection.reader_bell.wait_for(&mut hub, LAST_WORDS);
        }
        if hub.slots[&connection.id].busy {
            connection.stream.shut_down();
        }
    }

    /// Sleeps while waiting threads do the reading. Returns false if there is no more to read.
    fn rest(&self, connection: &Connection) -> bool {
        let mut hub = self.hub.lock();
        loop {
            let slot = &hub.slots[&connection.id];
            let over = matches!(slot.fate, Some(Fate::Left | Fate::Lost(_) | Fate::Dismissed(_)));
            if over
                || !connection.inbox_wanted.swap(false, Relaxed)
                || slot.link.mark() != hub.log.head()
            {
                return !over;
            }
            hub.resting = Some(connection.id);
            connection.reader_bell.wait_for(&mut hub, REST);
            if hub.resting.take().is_none() {
                connection.inbox_wanted.store(false, Relaxed);
            }
        }
    }

    /// Reads once, and acts on what came. A thread that is `eager` may spin for it.
    pub(super) fn read(
        &self,
        connection: &Connection,
        mut inbox: MutexGuard<'_, Inbox>,
        deadline: Option<Instant>,
        eager: bool,
    ) {
        let outcome = self.tick(connection).and_then(|beat| {
            let (stream, deadline) = (&connection.stream, deadline.into_iter().chain(beat).min());
            let read = inbox.fill(|room| match eager {
                true => stream.read_eagerly(room, deadline, &connection.spinner),
                false => stream.read(room, remaining(deadline)),
            });
            match read {
                Ok(0) => Err(self.hung_up(connection)),
                Ok(_) => self.digest_inbox(connection, &mut inbox),
                Err(error) if error.kind() == ErrorKind::TimedOut => Ok(()),
                Err(_) => Err(Fate::Lost("it closed the pipe with messages unread".into())),
            }
        });
        outcome.unwrap_or_else(|fate| self.end(connection.id, fate));
        drop(inbox);
        self.signal.notify();
    }

    fn tick(&self, connection: &Connection) -> Result<Option<Instant>, Fate> {
        if self.settings.heartbeat.is_none() {
            return Ok(None);
        }
        let mut hub = self.hub.lock();
        let Some(slot) = hub.slots.get_mut(&connection.id) else { return Ok(None) };
        let next = slot.link.tick(Instant::now).map_err(Fate::Dismissed)?;
        if slot.link.has_replies() {
            connection.writer_bell.notify_one();
        }
        Ok(next)
    }

    fn hung_up(&self, connection: &Connection) -> Fate {
        // A reader of documents has no other way to say goodbye.
        if self.settings.documents {
            return Fate::Left;
        }
        if self.hub.lock().slots.get(&connection.id).is_some_and(|slot| slot.link.is_awaited()) {
            return Fate::Lost("it closed the pipe without a goodbye".into());
        }
        connection.stream.wait_for_hang_up();
        Fate::Left
    }

    fn digest_inbox(&self, connection: &Connection, inbox: &mut Inbox) -> Result<(), Fate> {
        let (limits, wire) = (&self.settings.limits, connection.renderer.format.wire());
        if self.settings.documents {
            if !inbox.drain().is_empty() {
                let mut hub = self.hub.lock();
                hub.slots.entry(connection.id).and_modify(|slot| slot.link.document_answered());
                self.hurry(&mut hub, connection.id);
            }
            return Ok(());
        }
        let malformed = |error| Fate::Dismissed(format!("a bad message from the child: {error}"));
        while let Some(content) = inbox.next(wire, Limit::up(limits)).map_err(malformed)? {
            // Blank lines come from people at a terminal.
            if connection.renderer.format == crate::Format::Xml && content.trim_ascii().is_empty() {
                continue;
            }
            let _turn = (content.len() > LARGE_MESSAGE).then(|| self.decoding.lock());
            let message = wire.read_up(content, limits.nesting).map_err(malformed)?;
            trace::up(&message);
            self.act(connection, message)?;
        }
        Ok(())
    }

    fn act(&self, connection: &Connection, message: Up) -> Result<(), Fate> {
        let shorten = |text: &str| text.chars().take(LONGEST_REASON).collect::<String>();
        let message = match message {
            Up::Goodbye => return Err(Fate::Left),
            Up::Propose(proposal) => return self.answer(connection, proposal),
            other => other,
        };
        let mut hub = self.hub.lock();
        let Hub { slots, log, .. } = &mut *hub;
        let Some(slot) = slots.get_mut(&connection.id) else { return Ok(()) };
        slot.link.heard(Instant::now);
        slot.link.receive(&message, log).map_err(Fate::Dismissed)?;
        match &message {
            Up::Error(reason) => return Err(Fate::Lost(shorten(reason))),
            Up::Resync(reason) => {
                self.emit(&Event::Resyncing { child: slot.info(log), reason: shorten(reason) })
            }
            _ => {}
        }
        self.hurry(&mut hub, connection.id);
        Ok(())
    }
}
