//! Tells the user's receivers and waiting threads what has happened.

use pipemirror_protocol::__private::{Broadcast, Notifier};

use crate::event::Event;

pub(crate) struct Reporter {
    pub(crate) events: Broadcast<Event>,
    /// Notified whenever a wait may have ended.
    pub(crate) waiters: Notifier,
}

impl Reporter {
    /// Each receiver holds about `room` bytes.
    pub(crate) fn new(room: usize) -> Self {
        Self { events: Broadcast::new(room), waiters: Notifier::default() }
    }

    pub(crate) fn report(&self, event: &Event) {
        let reason = event.reason();
        if reason.is_some() {
            tracing::warn!("{event}");
        } else {
            tracing::debug!("{event}");
        }
        self.events.send(event, reason.map_or(0, str::len), || Event::Missed);
        self.waiters.notify();
    }
}
