//! One child's calls, from their arrival until their replies are sent. A feed is a call with items.

mod feeds;

use std::collections::{BTreeMap, VecDeque};

use pipemirror_model::{Limits, Value};
use pipemirror_protocol::__private::{
    CallMessage, Down, Failure, LONGEST_REASON, memory_of, shorten,
};
use pipemirror_protocol::NotRun;

use super::abandoned::{Abandoned, AbandonedCall};
use super::common::{Action, Common, ConnectionId};
use super::feed::OpenFeed;
use super::log::Point;
use super::routes::{self, RouteId, RouteKind, RunsOn};
use super::terms::Terms;

/// Tells all the calls that have started apart, whatever ids their callers have given them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

/// What a child has sent to call a method or to open a feed.
#[derive(Debug)]
pub(super) struct Request {
    pub(super) call: CallMessage,
    pub(super) kind: RouteKind,
    pub(super) window: Option<u64>,
}

/// A call whose turn has come.
#[derive(Debug, PartialEq)]
pub struct Started {
    /// For [`Hub::answered`](super::Hub::answered).
    pub ticket: Ticket,
    /// Its method or its feed.
    pub route: RouteId,
    /// Its arguments.
    pub args: Value,
}

/// A result or an item.
#[derive(Debug, PartialEq)]
pub struct Payload {
    /// What it holds.
    pub value: Value,
    /// About how much memory that takes.
    pub size: usize,
}

/// A call's result, or why it has none.
pub type Answer = Result<Payload, Failure>;

/// Where a reply stands among the commits and the signals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) point: Point,
    /// The number of the last signal that was emitted before it.
    pub(super) last_signal: u64,
}

/// A reply or an item.
#[derive(Debug)]
pub(super) struct Reply {
    pub(super) place: Place,
    pub(super) size: usize,
    message: Down<'static>,
    /// The feed that it belongs to, whose own limits it counts against.
    feed: Option<Ticket>,
}

#[derive(Debug)]
struct Waiting {
    call: CallMessage,
    route: RouteId,
    args_size: usize,
}

#[derive(Clone, Copy, Debug)]
struct Running {
    id: u64,
    route: RouteId,
    args_size: usize,
    /// Whether a thread has been started for it, and is still in its handler.
    has_own_thread: bool,
}

/// A call is in flight, and counts against its caller's limits, while it is waiting or running, or its
/// reply is here.
#[derive(Debug, Default)]
pub(super) struct Calls {
    /// In the order of arrival.
    waiting: VecDeque<Waiting>,
    /// Those that a handler has been given, and has not answered.
    running: BTreeMap<Ticket, Running>,
    /// Likewise, but the caller has cancelled them, so they count as [`Abandoned`].
    cancelled: BTreeMap<Ticket, Running>,
    /// The call whose handler the runner is in, which may have been answered.
    in_handler: Option<(Ticket, Running)>,
    /// Each until its reply is sent. One that is open is also among those that are running.
    feeds: BTreeMap<Ticket, OpenFeed>,
    /// The feeds whose senders are to be woken, because items have left the queue.
    unblocked: Vec<Ticket>,
    /// In the order in which they were made.
    replies: VecDeque<Reply>,
    /// Of the calls that are waiting or running.
    args_bytes: usize,
    /// How many of the replies are those of methods, and their bytes.
    reply_count: usize,
    reply_bytes: usize,
    /// The connection that these calls came over, once it has closed.
    gone: Option<ConnectionId>,
}

impl Calls {
    /// Takes a request, or says why it will not be run. Returns it as started, unless it is queued for
    /// the runner.
    pub(super) fn admit(
        &mut self,
        Request { call, kind, window }: Request,
        terms: &Terms,
        common: &mut Common,
    ) -> Result<Option<Started>, Failure> {
        let route = routes::find(&call.method, kind, terms, &common.config)?;
        let limits = &terms.limits;
        let over = |name: &str, limit: usize| {
            Failure::not_run(NotRun::Limit, format_args!("over the `{name}` limit of {limit}"))
        };
        match kind {
            RouteKind::Method if self.method_calls_in_flight() >= limits.calls => {
                return Err(over("calls", limits.calls));
            }
            RouteKind::Feed if self.feeds.len() >= limits.feeds => {
                return Err(over("feeds", limits.feeds));
            }
            RouteKind::Method | RouteKind::Feed => {}
        }
        let args_size = memory_of(&call.args, limits)
            .map_err(|error| Failure::not_run(NotRun::Limit, error))?;
        if self.args_bytes + args_size > limits.call_bytes {
            return Err(over("call_bytes", limits.call_bytes));
        }
        common.abandoned.check_room(route, limits)?;
        self.args_bytes += args_size;

        let id = call.id;
        let waiting = Waiting { call, route, args_size };
        if common.config.routes[route.0].runs_on == RunsOn::Runner {
            self.waiting.push_back(waiting);
            return Ok(None);
        }
        let started = self.begin(waiting, common);
        if kind == RouteKind::Feed {
            self.feeds.insert(started.ticket, OpenFeed::new(id, window));
        }
        Ok(Some(started))
    }

    fn method_calls_in_flight(&self) -> usize {
        let running_feeds = self.feeds.values().filter(|feed| feed.is_open()).count();
        self.waiting.len() + self.running.len() - running_feeds + self.reply_count
    }

    /// Whether a call is waiting, and may start. While the child leaves its replies unread, none may.
    pub(super) fn can_start(&self, limits: &Limits) -> bool {
        !self.waiting.is_empty() && self.reply_bytes <= limits.reply_bytes
    }

    /// The next call for the runner, which then is in its handler.
    pub(super) fn start(&mut self, common: &mut Common) -> Option<Started> {
        while self.can_start(&common.config.limits) {
            let waiting = self.waiting.pop_front()?;
            // One whose caller has gone is abandoned from its start, and there may be no room for that.
            let has_room = || common.abandoned.check_room(waiting.route, &common.config.limits);
            if self.gone.is_none() || has_room().is_ok() {
                return Some(self.begin(waiting, common));
            }
        }
        None
    }

    fn begin(&mut self, waiting: Waiting, common: &mut Common) -> Started {
        let Waiting { call, route, args_size } = waiting;
        common.last_ticket.0 += 1;
        let ticket = common.last_ticket;
        let runs_on = common.config.routes[route.0].runs_on;
        let has_own_thread = runs_on == RunsOn::OwnThread;
        let running = Running { id: call.id, route, args_size, has_own_thread };
        if runs_on == RunsOn::Runner {
            self.in_handler = Some((ticket, running));
        }
        if self.gone.is_some() {
            self.abandon(ticket, running, true, &mut common.abandoned);
        } else {
            self.running.insert(ticket, running);
        }
        Started { ticket, route, args: call.args }
    }

    /// Returns whether it was the runner that was in this handler.
    pub(super) fn handler_returned(&mut self, ticket: Ticket) -> bool {
        let was_runner = self.in_handler.take_if(|(handled, _)| *handled == ticket).is_some();
        if !was_runner && let Some(call) = self.running.get_mut(&ticket) {
            call.has_own_thread = false;
        }
        was_runner
    }

    /// Whether the runner is in a handler, or has calls to start.
    pub(super) fn needs_runner(&self) -> bool {
        self.in_handler.is_some() || !self.waiting.is_empty()
    }

    fn abandon(&self, ticket: Ticket, call: Running, is_unanswered: bool, all: &mut Abandoned) {
        let Running { route, args_size, has_own_thread, .. } = call;
        let is_in_handler =
            has_own_thread || self.in_handler.is_some_and(|(handled, _)| handled == ticket);
        all.add(
            route,
            ticket,
            AbandonedCall { gone: self.gone, args_size, is_unanswered, is_in_handler },
        );
    }

    /// The connection has closed. What it has sent whole is still run, but nothing is answered.
    pub(super) fn caller_has_gone(&mut self, id: ConnectionId, abandoned: &mut Abandoned) {
        self.gone = Some(id);
        self.replies.clear();
        self.reply_bytes = 0;
        self.feeds.clear();
        if let Some((ticket, call)) = self.in_handler {
            self.abandon(ticket, call, false, abandoned);
        }
        let unanswered = [&mut self.running, &mut self.cancelled].map(std::mem::take);
        for (ticket, call) in unanswered.into_iter().flatten() {
            self.abandon(ticket, call, true, abandoned);
        }
    }

    /// The calls that have not started never will, and there is nobody to tell.
    pub(super) fn drop_waiting(&mut self) {
        self.args_bytes -= self.waiting.drain(..).map(|call| call.args_size).sum::<usize>();
    }

    /// Queues the reply to a call that has started, unless it has had one.
    pub(super) fn answer(
        &mut self,
        ticket: Ticket,
        answer: Answer,
        place: Place,
        abandoned: &mut Abandoned,
    ) {
        if let Some(call) = self.running.remove(&ticket) {
            self.args_bytes -= call.args_size;
            // Its thread may go on for ever, and no longer counts against the child's limits.
            if call.has_own_thread {
                self.abandon(ticket, call, false, abandoned);
            }
            match self.feeds.get_mut(&ticket) {
                Some(feed) => {
                    feed.end(answer);
                    self.queue_ready(ticket, place);
                }
                None => self.push_reply(call.id, answer, place, None),
            }
        } else if let Some(Running { id, .. }) = self.cancelled.remove(&ticket) {
            self.push_reply(id, answer, place, None);
        }
    }

    /// Answers with `failure` the running calls of the routes that `is_meant` accepts. What their
    /// handlers say later is dropped.
    pub(super) fn fail_running(
        &mut self,
        is_meant: impl Fn(RouteId) -> bool,
        failure: &Failure,
        place: Place,
        common: &mut Common,
    ) -> usize {
        let unanswered = self.running.iter().chain(&self.cancelled);
        let meant = unanswered.filter(|(_, call)| is_meant(call.route));
        let tickets: Vec<Ticket> = meant.map(|(&ticket, _)| ticket).collect();
        for &ticket in &tickets {
            self.answer(ticket, Err(failure.clone()), place, &mut common.abandoned);
            common.act(Action::WakeHandler(ticket));
        }
        tickets.len()
    }

    /// Nobody will read the replies, which the handlers may be waiting to learn.
    pub(super) fn wake_handlers(&self, common: &mut Common) {
        for &ticket in self.running.keys() {
            common.act(Action::WakeHandler(ticket));
        }
    }

    /// Answers with `failure` the waiting calls whose ids `is_meant` accepts.
    pub(super) fn refuse_waiting(
        &mut self,
        is_meant: impl Fn(u64) -> bool,
        failure: &Failure,
        place: Place,
    ) {
        for waiting in std::mem::take(&mut self.waiting) {
            if is_meant(waiting.call.id) {
                self.args_bytes -= waiting.args_size;
                self.push_reply(waiting.call.id, Err(failure.clone()), place, None);
            } else {
                self.waiting.push_back(waiting);
            }
        }
    }

    /// The child no longer waits for this call. It still gets a reply, which it ignores.
    pub(super) fn cancel(&mut self, id: u64, place: Place, common: &mut Common) {
        let failure = Failure::not_run(NotRun::Cancelled, "the caller stopped waiting");
        self.refuse_waiting(|waiting| waiting == id, &failure, place);
        self.cancel_feeds(id, place, common);
        let meant = self.running.iter().filter(|(_, call)| call.id == id);
        for ticket in Vec::from_iter(meant.map(|(&ticket, _)| ticket)) {
            if let Some(call) = self.stop_awaiting(ticket, common) {
                self.cancelled.insert(ticket, call);
            }
        }
    }

    /// Makes a running call an abandoned one, and tells its handler.
    fn stop_awaiting(&mut self, ticket: Ticket, common: &mut Common) -> Option<Running> {
        let call = self.running.remove(&ticket)?;
        self.args_bytes -= call.args_size;
        self.abandon(ticket, call, true, &mut common.abandoned);
        common.act(Action::WakeHandler(ticket));
        Some(call)
    }

    /// `answer`, unless it has to be cut down. Calls that a handler has passed on all start before any
    /// has a reply, so holding back the next does not bound those replies.
    pub(super) fn within_limit(&self, ticket: Ticket, answer: Answer, limits: &Limits) -> Answer {
        let most = limits.call_bytes;
        match answer {
            _ if self.reply_bytes <= most => answer,
            // The end of a feed has no result to drop.
            Ok(_) if self.feeds.contains_key(&ticket) => answer,
            Ok(_) => Err(Failure::failed(format_args!(
                "its result was dropped: unread replies are over the `call_bytes` limit of {most}"
            ))),
            Err(mut failure) => {
                shorten(&mut failure.message, LONGEST_REASON);
                Err(failure)
            }
        }
    }

    pub(super) fn is_awaited(&self, ticket: Ticket) -> bool {
        self.running.contains_key(&ticket)
    }

    /// Whether a call has yet to be answered, or a method's reply has yet to be sent. What is left of a
    /// feed does not count, since its reader may be as slow as it likes.
    pub(super) fn owes_a_result(&self) -> bool {
        !self.waiting.is_empty() || !self.running.is_empty() || self.reply_count > 0
    }

    /// Whether the child is owed no reply or item that it is waiting for.
    pub(super) fn is_settled(&self) -> bool {
        !self.owes_a_result() && self.feeds.is_empty()
    }

    fn push_reply(&mut self, id: u64, answer: Answer, place: Place, feed: Option<Ticket>) {
        let size = answer.as_ref().map_or_else(|failure| failure.message.len(), |it| it.size);
        let outcome = answer.map(|result| result.value);
        let message = Down::Reply { id, seq: place.point.seq, outcome };
        if feed.is_none() {
            self.reply_count += 1;
            self.reply_bytes += size;
        }
        self.replies.push_back(Reply { place, size, message, feed });
    }

    /// The route of a call that has been given to its handler.
    pub(super) fn route_of(&self, ticket: Ticket) -> Option<RouteId> {
        self.running.get(&ticket).map(|call| call.route)
    }

    pub(super) fn has_replies(&self) -> bool {
        !self.replies.is_empty()
    }

    /// The oldest reply, if no signal after number `last_signal` has to go before it.
    pub(super) fn next_reply(&self, last_signal: u64) -> Option<&Reply> {
        self.replies.front().filter(|reply| reply.place.last_signal <= last_signal)
    }

    pub(super) fn pop_reply(&mut self) -> Option<Down<'static>> {
        let reply = self.replies.pop_front()?;
        match reply.feed {
            Some(ticket) => self.left_queue(ticket, &reply),
            None => {
                self.reply_count -= 1;
                self.reply_bytes -= reply.size;
            }
        }
        Some(reply.message)
    }
}
