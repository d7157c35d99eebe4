//! `Parent<T>`: its futures and its streams.

use std::sync::Arc;
use std::time::Duration;

use pipemirror_model::{EditErrorKind, Model};
use pipemirror_protocol::__private::deadline;
use pipemirror_protocol::{Incoming, JsonUpdate, Patches};

use crate::error::Error;
use crate::event::Event;
use crate::parent::Parent;
use crate::server::QueuedCalls;

/// The waits have no timeout: wrap them in your runtime's. Each is safe to drop at any time.
impl<T: Model> Parent<T> {
    /// Like [`wait_for_children`](Self::wait_for_children).
    pub async fn wait_for_children_async(&self, count: usize) -> Result<(), Error> {
        self.0.server.reporter.waiters.until(self.0.server.children_check(count)).await
    }

    /// Like [`wait_for_acks`](Self::wait_for_acks).
    pub async fn wait_for_acks_async(&self, seq: u64) -> Result<(), Error> {
        self.0.server.reporter.waiters.until(|| self.0.server.with_hub(|hub| hub.acks(seq))).await
    }

    /// Like [`wait_until`](Self::wait_until).
    pub async fn wait_until_async(
        &self,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Result<(), Error> {
        let check = || {
            if self.0.model.is_held_here() {
                return Some(Err(Error::Model(EditErrorKind::Reentrant.into())));
            }
            self.check_condition(None, &mut condition)
        };
        self.0.server.until_commits(check).await
    }

    /// Like [`close`](Self::close), on a thread of its own, so that the tasks which answer the last
    /// calls go on meanwhile. Once the future has been polled, dropping it does not stop the closing.
    pub async fn close_async(&self, timeout: Duration) -> Result<(), Error> {
        let (server, end) = (Arc::clone(&self.0.server), deadline(timeout));
        let (sender, receiver) = crossbeam_channel::bounded(1);
        let builder = std::thread::Builder::new().name("pipemirror-close".into());
        let closing = builder.spawn(move || {
            let _nobody_waits = sender.send(server.close(end, QueuedCalls::Await));
            server.reporter.waiters.notify();
        });
        if closing.is_err() {
            return self.close(timeout);
        }
        self.0.server.reporter.waiters.until(|| receiver.try_recv().ok()).await
    }

    /// Like [`patches`](Self::patches).
    pub fn patches_async(&self) -> Result<Incoming<JsonUpdate>, Error> {
        self.patches().map(Patches::__into_stream)
    }

    /// Like [`events`](Self::events).
    pub fn events_async(&self) -> Incoming<Event> {
        self.0.server.reporter.events.stream(|| Event::Missed)
    }
}
