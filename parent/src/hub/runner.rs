//! What the thread that runs a connection's calls does next, and what comes of it.

use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{Failure, FailureKind, earliest};

use super::Hub;
use super::calls::{Answer, Started, Ticket};
use super::common::{Action, Id};
use super::connection::{Reading, Runner};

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
    /// The connection has ended.
    Stop,
}

impl Hub {
    /// What a connection's runner is to do. There is none until the first [`Action::WakeRunner`].
    pub fn next_call(&mut self, id: Id, now: Instant) -> CallJob {
        let Some(connection) = self.connections.get_mut(&id) else { return CallJob::Stop };
        // Calls that have not started when their caller has gone are never run.
        if connection.ending().is_some() {
            return CallJob::Stop;
        }
        if let Some(call) = connection.in_order.calls.start(&connection.terms.limits) {
            connection.runner = Runner::InHandler;
            return CallJob::Run(call);
        }
        match connection.runner {
            Runner::ReadingUntil(until)
                if now < until && connection.reading != Reading::InputEnded =>
            {
                connection.reading = Reading::Requested;
                let heartbeat = connection.check_heartbeat(&mut self.common, now);
                CallJob::ReadYourself(earliest(Some(until), heartbeat).unwrap_or(until))
            }
            Runner::ReadingUntil(_) => {
                connection.runner = Runner::Asleep;
                connection.recall_reader(&mut self.common);
                CallJob::Sleep
            }
            Runner::Asleep | Runner::InHandler => CallJob::Sleep,
        }
    }

    /// A handler has returned. Its runner calls this before it asks for the next call.
    pub fn handler_returned(&mut self, id: Id, now: Instant) {
        match self.connections.get_mut(&id) {
            Some(connection) => connection.runner = Runner::ReadingUntil(now + READING_WINDOW),
            None => self.common.orphans.release(id),
        }
    }

    /// Whether a connection's runner is in a handler, which may never return.
    pub fn is_in_handler(&self, id: Id) -> bool {
        self.connections.get(&id).is_some_and(|connection| connection.runner == Runner::InHandler)
    }

    /// A call has been answered. Its reply follows every commit and signal so far.
    pub fn answered(&mut self, id: Id, ticket: Ticket, answer: Answer) {
        let Some(connection) = self.connections.get_mut(&id) else {
            return self.common.orphans.release(id);
        };
        let place = connection.in_order.place(&connection.terms, &self.common);
        let calls = &mut connection.in_order.calls;
        calls.answer(ticket, calls.within_limit(answer, &connection.terms.limits), place);
        self.common.act(Action::WriteNow(id));
    }

    /// Whether a call's caller is still there, and still waits for it.
    pub fn is_call_awaited(&self, id: Id, ticket: Ticket) -> bool {
        let connection =
            self.connections.get(&id).filter(|connection| connection.ending().is_none());
        connection.is_some_and(|connection| connection.in_order.calls.is_awaited(ticket))
    }

    /// While closing: stops waiting for the calls that are still running, so that their callers can
    /// be told goodbye. Returns how many there were.
    pub fn abandon_calls(&mut self) -> usize {
        let message = "the parent closed before the method had answered".into();
        let failure = Failure { kind: FailureKind::Unknown, message };
        let mut count = 0;
        for connection in self.connections.values_mut() {
            let place = connection.in_order.place(&connection.terms, &self.common);
            count += connection.in_order.calls.abandon_running(&failure, place);
        }
        self.wake_all_writers();
        count
    }
}
