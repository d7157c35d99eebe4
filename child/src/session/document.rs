//! A link to an existing .NET program. It has no handshake: each line of `XmlSerializer` XML is the
//! whole model, and is answered with one byte.

use pipemirror_model::Model;
use pipemirror_protocol::__private::{Inbox, Limit, Payload};
use pipemirror_protocol::{Format, document, trace};

use super::apply::Applier;
use super::failure::catch_panic;
use super::tell::ObserverSlot;
use crate::error::Error;
use crate::replica::Replica;

/// What existing programs commonly answer a document with.
const ANSWER: u8 = 24;

pub(crate) struct DocumentSession<'a, T> {
    replica: &'a Replica<T>,
    applier: Applier<'a, T>,
}

impl<'a, T: Model> DocumentSession<'a, T> {
    pub(crate) fn new(replica: &'a Replica<T>, observer: &'a mut ObserverSlot<T>) -> Self {
        Self { replica, applier: Applier::of_own_type(replica, observer) }
    }

    /// Whether a document has come over this link.
    pub(crate) fn has_begun(&self) -> bool {
        self.applier.seq().is_some()
    }

    /// Takes the next whole line as a snapshot, and returns the byte to answer it with. Call
    /// [`announce`](Self::announce) when that is on its way.
    pub(crate) fn receive(&mut self, inbox: &mut Inbox) -> Result<Option<u8>, Error> {
        let limits = &self.replica.limits;
        let line = inbox.next(Format::Xml.wire(), Limit::down(limits, Format::Xml));
        let Some(line) = line.map_err(Error::Protocol)? else { return Ok(None) };
        trace::line("parent", line);
        let model = document::read_line(line, self.applier.parent_schema(), limits.nesting)
            .map_err(Error::Incompatible)?;
        let seq = self.applier.seq().map_or(0, |seq| seq + 1);
        catch_panic(|| {
            self.applier.snapshot(seq, Some(Payload::Named(model)))?;
            self.applier.teller.observe(|observer, model| observer.flush(model))
        })?;
        Ok(Some(ANSWER))
    }

    /// Wakes those who wait for what has been applied.
    pub(crate) fn announce(&self) {
        self.replica.standing.lock().applied = self.applier.seq();
        self.replica.waiters.notify();
    }

    /// The end of the pipe is the goodbye, unless it comes in the middle of a line.
    pub(crate) fn input_ended(&mut self, inbox: &mut Inbox) -> Result<(), Error> {
        if !inbox.drain().is_empty() {
            return Err(Error::Vanished);
        }
        catch_panic(|| self.applier.teller.observe(|observer, model| observer.goodbye(model)))
    }
}
