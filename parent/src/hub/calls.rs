//! One child's calls, from their arrival until their replies are sent.

use std::collections::{BTreeMap, VecDeque};

use pipemirror_model::{Limits, Value};
use pipemirror_protocol::__private::{
    CallMessage, Down, Failure, LONGEST_REASON, MethodInfo, memory_of, shorten,
};
use pipemirror_protocol::NotRun;

use super::abandoned::{Abandoned, AbandonedCall};
use super::common::{Common, Config, ConnectionId};
use super::log::Point;
use super::terms::Terms;

/// The most of an unknown name that is quoted back, in characters.
const LONGEST_QUOTE: usize = 100;

/// Tells all the calls that have started apart, whatever ids their callers have given them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

/// A method's position in [`Config::methods`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct MethodId(usize);

/// A call whose turn has come.
#[derive(Debug)]
pub struct Started {
    /// For [`Hub::answered`](super::Hub::answered).
    pub ticket: Ticket,
    /// The method's name, which is one of [`Config::methods`](super::Config::methods).
    pub method: String,
    /// Its arguments.
    pub args: Value,
}

/// A call's result with about how much memory that takes, or why it has none.
pub type Answer = Result<(Value, usize), Failure>;

/// Where a reply stands among the commits and the signals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) point: Point,
    /// The number of the last signal that was emitted before it.
    pub(super) last_signal: u64,
}

#[derive(Debug)]
pub(super) struct Reply {
    pub(super) place: Place,
    pub(super) size: usize,
    message: Down<'static>,
}

#[derive(Debug)]
struct Waiting {
    call: CallMessage,
    method: MethodId,
    args_size: usize,
}

#[derive(Clone, Copy, Debug)]
struct Running {
    id: u64,
    method: MethodId,
    args_size: usize,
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
    /// In the order in which they were made.
    replies: VecDeque<Reply>,
    /// Of the calls that are waiting or running.
    args_bytes: usize,
    reply_bytes: usize,
    /// The connection that these calls came over, once it has closed.
    gone: Option<ConnectionId>,
}

impl Calls {
    /// Queues a call, or says why it will not be run.
    pub(super) fn admit(
        &mut self,
        call: CallMessage,
        terms: &Terms,
        common: &Common,
    ) -> Result<(), Failure> {
        let method = find_method(&call.method, terms, &common.config)?;
        let limits = &terms.limits;
        let over = |name: &str, limit: usize| {
            Failure::not_run(NotRun::Limit, format_args!("over the `{name}` limit of {limit}"))
        };
        if self.waiting.len() + self.running.len() + self.replies.len() >= limits.calls {
            return Err(over("calls", limits.calls));
        }
        let args_size = memory_of(&call.args, limits)
            .map_err(|error| Failure::not_run(NotRun::Limit, error))?;
        if self.args_bytes + args_size > limits.call_bytes {
            return Err(over("call_bytes", limits.call_bytes));
        }
        common.abandoned.check_room(method, limits)?;
        self.args_bytes += args_size;
        self.waiting.push_back(Waiting { call, method, args_size });
        Ok(())
    }

    /// Whether a call is waiting, and may start. While the child leaves its replies unread, none may.
    pub(super) fn can_start(&self, limits: &Limits) -> bool {
        !self.waiting.is_empty() && self.reply_bytes <= limits.reply_bytes
    }

    /// The next call for the runner, which then is in its handler.
    pub(super) fn start(&mut self, common: &mut Common) -> Option<Started> {
        let limits = &common.config.limits;
        while self.can_start(limits) {
            let Waiting { call, method, args_size } = self.waiting.pop_front()?;
            // One whose caller has gone is abandoned from its start, and there may be no room for that.
            if self.gone.is_some() && common.abandoned.check_room(method, limits).is_err() {
                continue;
            }
            common.last_ticket.0 += 1;
            let ticket = common.last_ticket;
            let running = Running { id: call.id, method, args_size };
            self.in_handler = Some((ticket, running));
            if self.gone.is_some() {
                self.abandon(ticket, running, true, &mut common.abandoned);
            } else {
                self.running.insert(ticket, running);
            }
            return Some(Started { ticket, method: call.method, args: call.args });
        }
        None
    }

    pub(super) fn handler_returned(&mut self) {
        self.in_handler = None;
    }

    /// Whether the runner is in a handler, or has calls to start.
    pub(super) fn needs_runner(&self) -> bool {
        self.in_handler.is_some() || !self.waiting.is_empty()
    }

    fn abandon(&self, ticket: Ticket, call: Running, is_unanswered: bool, all: &mut Abandoned) {
        let is_in_handler = self.in_handler.is_some_and(|(handled, _)| handled == ticket);
        let Running { method, args_size, .. } = call;
        all.add(
            method,
            ticket,
            AbandonedCall { gone: self.gone, args_size, is_unanswered, is_in_handler },
        );
    }

    /// The connection has closed. What it has sent whole is still run, but nothing is answered.
    pub(super) fn caller_has_gone(&mut self, id: ConnectionId, abandoned: &mut Abandoned) {
        self.gone = Some(id);
        self.replies.clear();
        self.reply_bytes = 0;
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
    pub(super) fn answer(&mut self, ticket: Ticket, answer: Answer, place: Place) {
        if let Some(Running { id, args_size, .. }) = self.running.remove(&ticket) {
            self.args_bytes -= args_size;
            self.push_reply(id, answer, place);
        } else if let Some(Running { id, .. }) = self.cancelled.remove(&ticket) {
            self.push_reply(id, answer, place);
        }
    }

    /// Answers every running call with `failure`. What their handlers say later is dropped.
    pub(super) fn fail_running(&mut self, failure: &Failure, place: Place) -> usize {
        let tickets: Vec<Ticket> =
            self.running.keys().chain(self.cancelled.keys()).copied().collect();
        for &ticket in &tickets {
            self.answer(ticket, Err(failure.clone()), place);
        }
        tickets.len()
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
                self.push_reply(waiting.call.id, Err(failure.clone()), place);
            } else {
                self.waiting.push_back(waiting);
            }
        }
    }

    /// The child no longer waits for this call. It still gets a reply, which it ignores.
    pub(super) fn cancel(&mut self, id: u64, place: Place, abandoned: &mut Abandoned) {
        let failure = Failure::not_run(NotRun::Cancelled, "the caller stopped waiting");
        self.refuse_waiting(|waiting| waiting == id, &failure, place);
        let meant = self.running.iter().filter(|(_, call)| call.id == id);
        for (ticket, call) in Vec::from_iter(meant.map(|(&ticket, &call)| (ticket, call))) {
            self.running.remove(&ticket);
            self.args_bytes -= call.args_size;
            self.cancelled.insert(ticket, call);
            self.abandon(ticket, call, true, abandoned);
        }
    }

    /// `answer`, unless it has to be cut down. Calls that a handler has passed on all start before any
    /// has a reply, so holding back the next does not bound those replies.
    pub(super) fn within_limit(&self, answer: Answer, limits: &Limits) -> Answer {
        let most = limits.call_bytes;
        match answer {
            _ if self.reply_bytes <= most => answer,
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

    /// Whether the child is owed no reply that it is waiting for.
    pub(super) fn is_settled(&self) -> bool {
        self.waiting.is_empty() && self.replies.is_empty() && self.running.is_empty()
    }

    fn push_reply(&mut self, id: u64, answer: Answer, place: Place) {
        let size = answer.as_ref().map_or_else(|failure| failure.message.len(), |&(_, size)| size);
        let message =
            Down::Reply { id, seq: place.point.seq, outcome: answer.map(|(result, _)| result) };
        self.reply_bytes += size;
        self.replies.push_back(Reply { place, size, message });
    }

    /// The oldest reply, if no signal after number `last_signal` has to go before it.
    pub(super) fn next_reply(&self, last_signal: u64) -> Option<&Reply> {
        self.replies.front().filter(|reply| reply.place.last_signal <= last_signal)
    }

    pub(super) fn pop_reply(&mut self) -> Option<Down<'static>> {
        let reply = self.replies.pop_front()?;
        self.reply_bytes -= reply.size;
        Some(reply.message)
    }
}

fn find_method(name: &str, terms: &Terms, config: &Config) -> Result<MethodId, Failure> {
    if let Some(position) = config.methods.iter().position(|method| method.name == name)
        && terms.audience.includes(name)
    {
        return Ok(MethodId(position));
    }
    let quoted: String = name.chars().take(LONGEST_QUOTE).collect();
    let others = list(&terms.methods);
    // A confined child is not told whether a method that it lacks exists.
    Err(if terms.is_confined() {
        let message = format!("this child may not call {quoted:?}; it has been granted {others}");
        Failure::not_run(NotRun::NotAllowed, message)
    } else {
        let message = format!("there is no method {quoted:?}; the parent has {others}");
        Failure::not_run(NotRun::NoSuchMethod, message)
    })
}

fn list(methods: &[MethodInfo]) -> String {
    let names: Vec<String> = methods.iter().map(|method| format!("{:?}", method.name)).collect();
    if names.is_empty() { "none".into() } else { names.join(", ") }
}
