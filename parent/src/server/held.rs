//! Signals and replies on their way to the hub. One that is made inside a commit waits here for that
//! commit, which it would otherwise overtake.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use pipemirror_model::{EditError, Limits, Value};
use pipemirror_protocol::__private::{Failure, memory_of};

use crate::hub::{Answer, Emitted, Hub, Id, Ticket};

pub(super) enum Outgoing {
    Signal(Emitted),
    Answer(Id, Ticket, Answer),
}

impl Outgoing {
    /// Returns false for a signal that comes too late, because the parent is closing.
    pub(super) fn send(self, hub: &mut Hub) -> bool {
        match self {
            Self::Signal(signal) => hub.emitted(&signal),
            Self::Answer(id, ticket, answer) => {
                hub.answered(id, ticket, answer);
                true
            }
        }
    }

    /// What is left of it when the commit that it was made in is rolled back.
    pub(super) fn rolled_back(self) -> Option<Self> {
        let Self::Answer(id, ticket, answer) = self else { return None };
        let untrue = Failure::failed("the edit in which the method replied was rolled back");
        Some(Self::Answer(id, ticket, answer.and(Err(untrue))))
    }
}

/// Only the thread that holds the model's lock uses this.
#[derive(Default)]
pub(super) struct Held {
    /// Saves every commit a lock.
    has_any: AtomicBool,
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

    pub(super) fn take(&self) -> Vec<Outgoing> {
        self.has_any.store(false, Relaxed);
        std::mem::take(&mut self.outgoing.lock())
    }
}

/// About how much memory a result or a signal takes. Fails if a child could not decode it.
pub(super) fn sendable_size(value: &Value, limits: &Limits) -> Result<usize, EditError> {
    let size = memory_of(value, limits)?;
    if size > limits.commit_bytes {
        return Err(EditError::limit("commit_bytes", limits.commit_bytes));
    }
    Ok(size)
}
