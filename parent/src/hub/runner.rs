//! What the thread that runs a connection's calls does next, and what comes of each handler.

use std::sync::Arc;
use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{Failure, FailureKind, earliest};

use super::Hub;
use super::calls::{Answer, Payload, Started, Ticket};
use super::common::{Action, ConnectionId};
use super::connection::{Reading, Runner};
use super::feed::{NotTaken, Sending};
use super::routes::RouteId;
use super::terms::Terms;

/// How long after a call its runner goes on reading the pipe, in case another call follows.
const READING_WINDOW: Duration = Duration::from_millis(2);

/// What a connection's runner does next.
#[derive(Debug)]
pub enum CallJob {
    /// Give this call to its handler. The answer goes to [`Hub::answered`], from any thread.
    Run(Started),
    /// Read the pipe on this thread, until this time. That saves the next call the hop from the
    /// reader. If the reader is reading already, sleep until then instead.
    ReadYourself(Instant),
    /// Nothing, until the runner is woken.
    Sleep,
    /// The connection has closed, and all of its calls have been run.
    Stop,
}

impl Hub {
    /// What a connection's runner is to do. There is none until the first [`Action::WakeRunner`].
    pub fn next_call(&mut self, id: ConnectionId, now: Instant) -> CallJob {
        let Some(connection) = self.connections.get_mut(&id) else {
            return self.next_call_of_departed(id);
        };
        if let Some(call) = connection.in_order.calls.start(&mut self.common) {
            return CallJob::Run(call);
        }
        // Even if the connection is ending, its reader may yet find calls that were sent before.
        let can_read = connection.ending().is_none() && connection.reading != Reading::InputEnded;
        match connection.runner {
            Runner::ReadingUntil(until) if now < until && can_read => {
                connection.reading = Reading::Requested;
                let heartbeat = connection.check_heartbeat(&mut self.common, now);
                CallJob::ReadYourself(earliest(Some(until), heartbeat).unwrap_or(until))
            }
            Runner::ReadingUntil(_) => {
                connection.runner = Runner::Asleep;
                connection.recall_reader(&mut self.common);
                CallJob::Sleep
            }
            Runner::Asleep => CallJob::Sleep,
        }
    }

    fn next_call_of_departed(&mut self, id: ConnectionId) -> CallJob {
        let call = self.departed.get_mut(&id).and_then(|calls| calls.start(&mut self.common));
        if call.is_none() {
            self.departed.remove(&id);
        }
        call.map_or(CallJob::Stop, CallJob::Run)
    }

    /// A handler has returned, on a thread of its own or on the runner, which then asks for the next call.
    pub fn handler_returned(&mut self, id: ConnectionId, ticket: Ticket, now: Instant) {
        self.common.abandoned.handler_returned(ticket);
        if let Some(connection) = self.connections.get_mut(&id)
            && connection.in_order.calls.handler_returned(ticket)
        {
            connection.runner = Runner::ReadingUntil(now + READING_WINDOW);
        }
    }

    /// After [`closed`](Self::closed): whether the runner has calls to finish, which may take for ever.
    pub fn has_calls_left(&self, id: ConnectionId) -> bool {
        self.departed.contains_key(&id)
    }

    /// Answers [`Action::WakeRunner`], if no runner could be started.
    pub fn has_no_runner(&mut self, id: ConnectionId, reason: String) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.in_order.calls.drop_waiting();
        }
        self.failed(id, reason);
    }

    /// A call has been answered. Its reply follows every commit and signal so far.
    pub fn answered(&mut self, id: ConnectionId, ticket: Ticket, answer: Answer) {
        self.common.abandoned.answered(ticket);
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let place = connection.in_order.place(&connection.terms, &self.common);
        let calls = &mut connection.in_order.calls;
        let answer = calls.within_limit(ticket, answer, &connection.terms.limits);
        calls.answer(ticket, answer, place, &mut self.common.abandoned);
        self.common.act(Action::WriteNow(id));
    }

    /// A feed's handler sends an item. It follows every commit and signal so far.
    pub fn take_item(
        &mut self,
        id: ConnectionId,
        ticket: Ticket,
        item: Payload,
        sending: Sending,
    ) -> Result<(), NotTaken> {
        let connection = self.connections.get_mut(&id).filter(|it| it.ending().is_none());
        let connection = connection.ok_or(NotTaken::Closed)?;
        let place = connection.in_order.place(&connection.terms, &self.common);
        let calls = &mut connection.in_order.calls;
        // If there are some already, a thread is on its way for those, and takes this one too.
        let had_replies = calls.has_replies();
        calls.take_item(ticket, item, sending, place, &self.common)?;
        // It is left to the writer, so that the items of a fast sender share their writes.
        if !had_replies && calls.has_replies() {
            self.common.act(Action::WakeWriter(id));
        }
        Ok(())
    }

    /// The commit in which an item was sent is over. This is called once for each such item.
    pub fn release_item(&mut self, id: ConnectionId, ticket: Ticket, is_committed: bool) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let place = connection.in_order.place(&connection.terms, &self.common);
        connection.in_order.calls.release_item(ticket, is_committed, place, &mut self.common);
        self.common.act(Action::WakeWriter(id));
    }

    /// What was agreed with a connection, unless it has closed.
    pub fn terms_of(&self, id: ConnectionId) -> Option<Arc<Terms>> {
        self.connections.get(&id).map(|connection| Arc::clone(&connection.terms))
    }

    /// Whether a call's caller is still there, and still waits for it.
    pub fn is_call_awaited(&self, id: ConnectionId, ticket: Ticket) -> bool {
        let connection =
            self.connections.get(&id).filter(|connection| connection.ending().is_none());
        connection.is_some_and(|connection| connection.in_order.calls.is_awaited(ticket))
    }

    /// While closing: stops waiting for the running calls of the routes that `is_meant` accepts, so
    /// that their callers can be told goodbye. Returns how many there were.
    pub fn give_up_calls(&mut self, is_meant: impl Fn(RouteId) -> bool) -> usize {
        let message = "the parent closed before the method had answered".into();
        let failure = Failure { kind: FailureKind::Unknown, message };
        let mut count = 0;
        for connection in self.connections.values_mut() {
            let place = connection.in_order.place(&connection.terms, &self.common);
            let calls = &mut connection.in_order.calls;
            count += calls.fail_running(&is_meant, &failure, place, &mut self.common);
        }
        self.wake_all_writers();
        count
    }
}
