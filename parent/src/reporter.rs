//! Tells the user's receivers, the log and waiting threads what has happened.

use crossbeam_channel::Receiver;
use pipemirror_protocol::__private::{Broadcast, Notifier, Sending};

use crate::event::Event;

pub(crate) struct Reporter {
    pub(crate) events: Broadcast<Event>,
    /// Notified whenever a wait may have ended.
    pub(crate) waiters: Notifier,
    /// About how many bytes each receiver holds.
    room: usize,
}

impl Reporter {
    pub(crate) fn new(room: usize) -> Self {
        Self { events: Broadcast::default(), waiters: Notifier::default(), room }
    }

    pub(crate) fn subscribe(&self) -> Receiver<Event> {
        self.events.subscribe(|| Event::Missed)
    }

    /// For a caller that holds no lock.
    pub(crate) fn report(&self, event: &Event) {
        self.record(event);
        self.wake();
    }

    /// The first half of [`report`](Self::report). It runs none of the user's code, so it can be done
    /// under a lock, which keeps events in the order of what they tell of.
    pub(crate) fn record(&self, event: &Event) {
        self.events.queue(Sending {
            item: || event.clone(),
            size: event.reason().map_or(0, str::len),
            room: self.room,
            missed: || Event::Missed,
        });
    }

    /// The second half, which calls the wakers of the user's futures.
    pub(crate) fn wake(&self) {
        self.events.wake();
        self.waiters.notify();
    }
}

/// Passes events on to `tracing`, until the parent has closed. This has a thread of its own, since a
/// subscriber may block, or use the parent, as one that forwards the log to the children does.
pub(crate) fn log(events: &Receiver<Event>) {
    for event in events {
        if event.reason().is_some() {
            tracing::warn!("{event}");
        } else {
            tracing::debug!("{event}");
        }
    }
}
