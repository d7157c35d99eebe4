//! Signals, replies and items on their way to the hub. One that is made inside a commit waits here for that
//! commit, which it would otherwise overtake.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use pipemirror_model::{EditError, Limits, Value};
use pipemirror_protocol::__private::{Failure, memory_of};

use crate::hub::{Answer, ConnectionId, Emitted, Hub, Ticket};

pub(super) enum Outgoing {
    Signal(Emitted),
    Answer(ConnectionId, Ticket, Answer),
    /// The hub has the item itself, since that counts against its feed's limits at once.
    Item(ConnectionId, Ticket),
}

impl Outgoing {
    /// Returns false for a signal that comes too late, because the parent is closing.
    pub(super) fn send(self, hub: &mut Hub) -> bool {
        match self {
            Self::Signal(signal) => return hub.emitted(&signal),
            Self::Answer(id, ticket, answer) => hub.answered(id, ticket, answer),
            Self::Item(id, ticket) => hub.release_item(id, ticket, true),
        }
        true
    }

    /// In place of [`send`](Self::send), when the commit that it was made in is rolled back.
    pub(super) fn roll_back(self, hub: &mut Hub) {
        match self {
            Self::Signal(_) => {}
            Self::Answer(id, ticket, answer) => {
                let untrue =
                    Failure::failed("the edit in which the method replied was rolled back");
                hub.answered(id, ticket, answer.and(Err(untrue)));
            }
            Self::Item(id, ticket) => hub.release_item(id, ticket, false),
        }
    }
}

/// Only the thread that holds the model's lock uses this.
#[derive(Default)]
pub(super) struct Held {
    /// Saves every commit a lock.
    has_any: AtomicBool,
    is_releasing: AtomicBool,
    outgoing: Mutex<Vec<Outgoing>>,
}

impl Held {
    pub(super) fn push(&self, outgoing: Outgoing) {
        self.outgoing.lock().push(outgoing);
        self.has_any.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn has_any(&self) -> bool {
        self.has_any.load(Relaxed)
    }

    /// Gives all that is held to `send`.
    pub(super) fn release(&self, send: impl FnOnce(Vec<Outgoing>)) {
        self.has_any.store(false, Relaxed);
        let all = std::mem::take(&mut *self.outgoing.lock());
        self.is_releasing.store(true, Relaxed);
        send(all);
        self.is_releasing.store(false, Relaxed);
    }

    /// Sending can run a log subscriber. What that emits must not be held, since the commit is over.
    pub(super) fn is_releasing(&self) -> bool {
        self.is_releasing.load(Relaxed)
    }
}

/// About how much memory a result, or a signal with this name, takes. Fails if a child could not decode it.
pub(super) fn sendable_size(
    value: &Value,
    name: &str,
    limits: &Limits,
) -> Result<usize, EditError> {
    let size = memory_of(value, limits)? + name.len();
    if size > limits.commit_bytes {
        return Err(EditError::limit("commit_bytes", limits.commit_bytes));
    }
    Ok(size)
}
