//! The way back from a handler to the hub: a call's answer, and a feed's items.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::thread;

use pipemirror_model::{EditError, Value};
use pipemirror_protocol::__private::{Failure, Notifier};
use serde::Serialize;

use super::held::{Outgoing, sendable_size};
use super::state::Server;
use crate::connection::Connection;
use crate::hub::{Answer, NotTaken, Payload, RouteKind, Sending, Terms, Ticket};

/// Answers one call, exactly once.
pub(crate) struct Responder {
    /// Weak, because a handler, which the server owns, may keep its calls.
    server: Weak<Server>,
    pub(crate) connection: Connection,
    ticket: Ticket,
    kind: RouteKind,
    is_answered: AtomicBool,
    /// Made by the first wait, since most calls have none.
    changes: OnceLock<Arc<Notifier>>,
}

impl Responder {
    pub(super) fn new(
        server: &Server,
        connection: Connection,
        ticket: Ticket,
        kind: RouteKind,
    ) -> Self {
        let server = server.this.clone();
        Self {
            server,
            connection,
            ticket,
            kind,
            is_answered: false.into(),
            changes: OnceLock::new(),
        }
    }

    /// A result or an item, or why no child could decode it. `None` if the parent is gone.
    pub(crate) fn prepare(&self, value: &impl Serialize) -> Option<Result<Payload, EditError>> {
        let limits = &self.server.upgrade()?.config.limits;
        Some(Value::__from_serde(value, limits.nesting).and_then(|value| {
            let size = sendable_size(&value, "", limits)?;
            Ok(Payload { value, size })
        }))
    }

    pub(crate) fn reply(&self, result: &impl Serialize) {
        let unsendable =
            |error| Failure::failed(format_args!("the result cannot be sent: {error}"));
        if let Some(result) = self.prepare(result) {
            self.answer(result.map_err(unsendable));
        }
    }

    pub(crate) fn answer(&self, answer: Answer) {
        let Some(server) = self.server.upgrade() else { return };
        if self.is_answered.swap(true, Relaxed) {
            return;
        }
        server.send(Outgoing::Answer(self.connection.key(), self.ticket, answer));
        if let Some(changes) = self.changes.get() {
            changes.notify();
        }
    }

    /// The server, unless this has been answered.
    fn server(&self) -> Option<Arc<Server>> {
        self.server.upgrade().filter(|_| !self.is_answered.load(Relaxed))
    }

    /// What was agreed with the caller, unless it has gone.
    pub(crate) fn terms(&self) -> Option<Arc<Terms>> {
        self.server()?.with_hub(|hub| hub.terms_of(self.connection.key()))
    }

    pub(crate) fn is_awaited(&self) -> bool {
        self.server().is_some_and(|server| {
            server.with_hub(|hub| hub.is_call_awaited(self.connection.key(), self.ticket))
        })
    }

    /// Whether this thread is making a commit, and so must not wait for a child.
    pub(crate) fn is_in_commit(&self) -> bool {
        self.server.upgrade().is_some_and(|server| server.must_hold())
    }

    /// The error for an item that cannot wait for room.
    pub(crate) fn over_feed_bytes(&self) -> EditError {
        let limit = self.server.upgrade().map_or(0, |server| server.config.limits.feed_bytes);
        EditError::limit("feed_bytes", limit)
    }

    pub(crate) fn offer_item(&self, item: Payload, needs_credit: bool) -> Result<(), NotTaken> {
        let server = self.server().ok_or(NotTaken::Closed)?;
        let (id, ticket) = (self.connection.key(), self.ticket);
        let sending = Sending { is_in_commit: server.must_hold(), needs_credit };
        server.with_hub(|hub| hub.take_item(id, ticket, item, sending))?;
        if sending.is_in_commit {
            server.held.push(Outgoing::Item(id, ticket));
        }
        Ok(())
    }

    /// Is notified when the call stops being awaited, and when its feed may have room again.
    pub(crate) fn changes(&self) -> &Notifier {
        self.changes.get_or_init(|| {
            let changes = Arc::<Notifier>::default();
            if let Some(server) = self.server.upgrade() {
                server.locked.lock().waiting_handlers.insert(self.ticket, Arc::clone(&changes));
            }
            changes
        })
    }

    pub(crate) fn wait_until_unawaited(&self) {
        self.changes().wait(None, || (!self.is_awaited()).then_some(()));
    }

    #[cfg(feature = "async")]
    pub(crate) async fn until_unawaited(&self) {
        self.changes().until(|| (!self.is_awaited()).then_some(())).await;
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if !*self.is_answered.get_mut() {
            let why = match self.kind {
                _ if thread::panicking() => "panicked",
                RouteKind::Method => "dropped the call without answering",
                RouteKind::Feed => "dropped the outlet without finishing",
            };
            let noun = self.kind.noun();
            self.answer(Err(Failure::failed(format_args!("the {noun}'s handler {why}"))));
        }
        if let (Some(_), Some(server)) = (self.changes.get(), self.server.upgrade()) {
            server.locked.lock().waiting_handlers.remove(&self.ticket);
        }
    }
}
