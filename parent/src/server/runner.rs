//! A connection's runner: the thread that gives its calls to their handlers, one after another.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Instant;

use parking_lot::MutexGuard;
use pipemirror_model::__private::panic_text;
use pipemirror_model::Value;
use pipemirror_protocol::__private::Failure;
use pipemirror_protocol::Peer;

use super::held::{Outgoing, sendable_size};
use super::reader::{self, Waiting};
use super::state::{Guard, Pipe, Server};
use crate::hub::{CallJob, ConnectionId, Started, Ticket};

/// A method's handler, whatever its types.
pub(crate) type Handler = Arc<dyn Fn(&Arc<Server>, Value, Responder) + Send + Sync>;

/// Answers one call, exactly once.
pub(crate) struct Responder {
    /// Weak, because a handler, which the server owns, may keep its calls.
    server: Weak<Server>,
    connection: ConnectionId,
    ticket: Ticket,
    pub(crate) peer: Peer,
    /// The `nesting` limit.
    pub(crate) nesting: usize,
    is_answered: AtomicBool,
}

impl Responder {
    pub(crate) fn answer(&self, outcome: Result<Value, Failure>) {
        let Some(server) = self.server.upgrade() else { return };
        if self.is_answered.swap(true, Relaxed) {
            return;
        }
        let answer =
            outcome.and_then(|result| match sendable_size(&result, "", &server.config.limits) {
                Ok(size) => Ok((result, size)),
                Err(error) => {
                    Err(Failure::failed(format_args!("the result cannot be sent: {error}")))
                }
            });
        server.send(Outgoing::Answer(self.connection, self.ticket, answer));
    }

    pub(crate) fn is_awaited(&self) -> bool {
        let server = self.server.upgrade().filter(|_| !self.is_answered.load(Relaxed));
        server.is_some_and(|server| {
            server.with_hub(|hub| hub.is_call_awaited(self.connection, self.ticket))
        })
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if !*self.is_answered.get_mut() {
            let why =
                if thread::panicking() { "panicked" } else { "dropped the call without answering" };
            self.answer(Err(Failure::failed(format_args!("the method's handler {why}"))));
        }
    }
}

pub(super) fn run(server: &Arc<Server>, pipe: &Pipe) {
    let mut guard = server.locked.lock();
    loop {
        match guard.hub.next_call(pipe.id, Instant::now()) {
            CallJob::Run(call) => {
                let ticket = call.ticket;
                server.carry_out(&mut guard);
                MutexGuard::unlocked(&mut guard, || handle(server, pipe, call));
                guard.hub.handler_returned(pipe.id, ticket, Instant::now());
            }
            CallJob::ReadYourself(until) => read_or_sleep(server, pipe, until, &mut guard),
            CallJob::Sleep => server.sleep(&mut guard, &pipe.runner_wake_up, None),
            CallJob::Stop => return server.carry_out(&mut guard),
        }
    }
}

fn read_or_sleep(server: &Server, pipe: &Pipe, until: Instant, guard: &mut Guard<'_>) {
    // Taken before the hub's lock is let go of, so no call can have come since the hub had none.
    // That is against the order of locks, which is safe for a lock that is only tried.
    let Some(inbox) = pipe.inbox.try_lock() else {
        return server.sleep(guard, &pipe.runner_wake_up, Some(until));
    };
    server.carry_out(guard);
    MutexGuard::unlocked(guard, || {
        reader::read(server, pipe, inbox, Some(until), Waiting::Eagerly);
    });
}

fn handle(server: &Arc<Server>, pipe: &Pipe, Started { ticket, method, args }: Started) {
    let responder = Responder {
        server: Arc::downgrade(server),
        connection: pipe.id,
        ticket,
        peer: pipe.terms().peer(),
        nesting: server.config.limits.nesting,
        is_answered: false.into(),
    };
    // There is none only after `close`, when dropping the responder is answer enough.
    let Some(handler) = server.handlers.read().get(&*method).cloned() else { return };
    if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(|| handler(server, args, responder))) {
        tracing::error!(method, panic = panic_text(&*panic), "a method's handler panicked");
    }
}
