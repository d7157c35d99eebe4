//! Gives calls to their handlers. A connection's runner is the thread that does so for its methods,
//! one call after another.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::MutexGuard;
use pipemirror_model::__private::panic_text;
use pipemirror_model::Value;

use super::reader::{self, Waiting};
use super::responder::Responder;
use super::state::{Guard, Pipe, Server};
use crate::hub::{CallJob, RouteId, RunsOn, Started};

/// The handler of a method or a feed, whatever its types.
pub(crate) trait Handler: Send + Sync {
    fn handle(&self, server: &Arc<Server>, args: Value, responder: Responder);

    /// Whether it passes its calls to a receiver, and some are still in that.
    fn has_queued_calls(&self) -> bool;
}

pub(super) fn run(server: &Arc<Server>, pipe: &Pipe) {
    let mut guard = server.locked.lock();
    loop {
        match guard.hub.next_call(pipe.id, Instant::now()) {
            CallJob::Run(call) => {
                let ticket = call.ticket;
                server.carry_out(&mut guard);
                MutexGuard::unlocked(&mut guard, || {
                    let responder = responder_for(server, pipe, &call);
                    handle(server, call.route, call.args, responder);
                });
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

/// Starts a call that does not wait for the runner. This never waits for a handler of the user's.
pub(super) fn start_at_once(server: &Server, pipe: &Pipe, call: Started) {
    let Some(owned) = server.this.upgrade() else { return };
    let responder = responder_for(server, pipe, &call);
    let Started { ticket, route, args } = call;
    if server.config.routes[route.0].runs_on != RunsOn::OwnThread {
        return handle(&owned, route, args, responder);
    }
    let id = pipe.id;
    let returned = move |server: &Server| {
        server.with_hub(|hub| hub.handler_returned(id, ticket, Instant::now()));
    };
    let started = server.handler_threads.spawn("feed", move || {
        handle(&owned, route, args, responder);
        returned(&owned);
    });
    if let Err(error) = started {
        // The responder has been dropped, which has failed the feed.
        tracing::error!(%error, "cannot start a thread for a feed");
        returned(server);
    }
}

fn responder_for(server: &Server, pipe: &Pipe, call: &Started) -> Responder {
    let kind = server.config.routes[call.route.0].kind;
    Responder::new(server, pipe.connection.clone(), call.ticket, kind)
}

fn handle(server: &Arc<Server>, route: RouteId, args: Value, responder: Responder) {
    // There is none only after `close`, when dropping the responder is answer enough.
    let Some(handler) = server.handlers.read().get(route.0).cloned() else { return };
    let run = || handler.handle(server, args, responder);
    if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(run)) {
        let route = &server.config.routes[route.0];
        let (method, noun) = (&route.info.name, route.kind.noun());
        tracing::error!(method, panic = panic_text(&*panic), "a {noun}'s handler panicked");
    }
}
