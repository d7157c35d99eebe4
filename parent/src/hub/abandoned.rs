//! The calls that nobody waits for any more, but that a handler still has.
//!
//! Each goes on costing memory, and maybe a thread. If they counted against their caller, it could get
//! round its limits by connecting again. If they counted against everybody, one method that keeps its
//! calls would stop all the others. So each method and each feed has limits of its own for them.

use std::collections::{BTreeMap, BTreeSet};

use pipemirror_model::Limits;
use pipemirror_protocol::__private::Failure;
use pipemirror_protocol::NotRun;

use super::calls::Ticket;
use super::common::ConnectionId;
use super::routes::RouteId;

#[derive(Clone, Copy, Debug)]
pub(super) struct AbandonedCall {
    /// Its caller, once that has gone. Until then, the call has only been cancelled.
    pub(super) gone: Option<ConnectionId>,
    pub(super) args_size: usize,
    /// It counts until both of these are over.
    pub(super) is_unanswered: bool,
    pub(super) is_in_handler: bool,
}

#[derive(Debug, Default)]
pub(super) struct Abandoned(BTreeMap<RouteId, BTreeMap<Ticket, AbandonedCall>>);

impl Abandoned {
    /// Counts a call, in place of what was known of it.
    pub(super) fn add(&mut self, route: RouteId, ticket: Ticket, call: AbandonedCall) {
        self.0.entry(route).or_default().insert(ticket, call);
    }

    pub(super) fn answered(&mut self, ticket: Ticket) {
        self.update(ticket, |call| call.is_unanswered = false);
    }

    pub(super) fn handler_returned(&mut self, ticket: Ticket) {
        self.update(ticket, |call| call.is_in_handler = false);
    }

    fn update(&mut self, ticket: Ticket, change: impl Fn(&mut AbandonedCall)) {
        for calls in self.0.values_mut() {
            let Some(call) = calls.get_mut(&ticket) else { continue };
            change(call);
            if !call.is_unanswered && !call.is_in_handler {
                calls.remove(&ticket);
            }
        }
    }

    /// Fails if no other call of `route` may start.
    pub(super) fn check_room(&self, route: RouteId, limits: &Limits) -> Result<(), Failure> {
        let Some(calls) = self.0.get(&route) else { return Ok(()) };
        let callers = || BTreeSet::from_iter(calls.values().filter_map(|call| call.gone)).len();
        let (name, limit) = if calls.len() >= limits.calls {
            ("calls", limits.calls)
        } else if calls.values().map(|call| call.args_size).sum::<usize>() >= limits.call_bytes {
            ("call_bytes", limits.call_bytes)
        } else if calls.len() >= limits.children && callers() >= limits.children {
            ("children", limits.children)
        } else {
            return Ok(());
        };
        let why = format!(
            "this method has not finished {} calls that nobody waits for any more, which is at the \
             `{name}` limit of {limit}",
            calls.len()
        );
        Err(Failure::not_run(NotRun::Limit, why))
    }
}
