//! One child's calls, from their arrival until their replies are sent.

use std::collections::{BTreeMap, VecDeque};

use pipemirror_model::{Limits, Value};
use pipemirror_protocol::__private::{CallMessage, Down, Failure, MethodInfo, memory_of};
use pipemirror_protocol::NotRun;

use super::common::Id;
use super::log::Point;
use super::terms::Terms;

/// The most of an unknown name that is quoted back, in characters.
const LONGEST_QUOTE: usize = 100;

/// Tells a child's calls apart, even if it has given two the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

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
struct Running {
    id: u64,
    args_size: usize,
    is_awaited: bool,
}

/// The connections that have closed while a handler still had some of their calls. Each goes on
/// costing memory, and maybe a thread, so a child must not get round its limits by connecting again.
#[derive(Debug, Default)]
pub(super) struct Orphans(
    /// How many unanswered calls and running handlers each has.
    BTreeMap<Id, usize>,
);

impl Orphans {
    pub(super) fn adopt(&mut self, id: Id, count: usize) {
        if count > 0 {
            self.0.insert(id, count);
        }
    }

    /// One of a closed connection's calls has been answered, or its handler has returned.
    pub(super) fn release(&mut self, id: Id) {
        if let Some(count) = self.0.remove(&id) {
            self.adopt(id, count - 1);
        }
    }

    pub(super) fn check_room(&self, limits: &Limits) -> Result<(), Failure> {
        let most = limits.children;
        if self.0.len() < most {
            return Ok(());
        }
        let why = format!(
            "calls of {most} callers that have gone are still running, which is the `children` limit"
        );
        Err(Failure::not_run(NotRun::Limit, why))
    }
}

/// A call is in flight while it is in any of the three collections.
#[derive(Debug, Default)]
pub(super) struct Calls {
    /// In the order of arrival, each with the size of its arguments.
    waiting: VecDeque<(CallMessage, usize)>,
    /// Those that a handler has been given, and has not answered.
    running: BTreeMap<Ticket, Running>,
    /// In the order in which they were made.
    replies: VecDeque<Reply>,
    last_ticket: u64,
    /// Of the calls that are waiting or running.
    args_bytes: usize,
    reply_bytes: usize,
}

impl Calls {
    /// Queues a call, or says why it will not be run.
    pub(super) fn admit(&mut self, call: CallMessage, terms: &Terms) -> Result<(), Failure> {
        check_method(&call.method, terms)?;
        let limits = &terms.limits;
        let over = |name: &str, limit: usize| {
            Failure::not_run(NotRun::Limit, format_args!("over the `{name}` limit of {limit}"))
        };
        if self.waiting.len() + self.running.len() + self.replies.len() >= limits.calls {
            return Err(over("calls", limits.calls));
        }
        let size = memory_of(&call.args, limits)
            .map_err(|error| Failure::not_run(NotRun::Limit, error))?;
        if self.args_bytes + size > limits.call_bytes {
            return Err(over("call_bytes", limits.call_bytes));
        }
        self.args_bytes += size;
        self.waiting.push_back((call, size));
        Ok(())
    }

    /// Whether a call is waiting, and may start. While the child leaves its replies unread, none may.
    pub(super) fn can_start(&self, limits: &Limits) -> bool {
        !self.waiting.is_empty() && self.reply_bytes <= limits.reply_bytes
    }

    pub(super) fn start(&mut self, limits: &Limits) -> Option<Started> {
        if !self.can_start(limits) {
            return None;
        }
        let (CallMessage { id, method, args }, args_size) = self.waiting.pop_front()?;
        self.last_ticket += 1;
        let ticket = Ticket(self.last_ticket);
        self.running.insert(ticket, Running { id, args_size, is_awaited: true });
        Some(Started { ticket, method, args })
    }

    /// Queues the reply to a running call, unless it has had one.
    pub(super) fn answer(&mut self, ticket: Ticket, answer: Answer, place: Place) {
        if let Some(Running { id, args_size, .. }) = self.running.remove(&ticket) {
            self.args_bytes -= args_size;
            self.push_reply(id, answer, place);
        }
    }

    /// Answers every running call with `failure`. What their handlers say later is dropped.
    pub(super) fn abandon_running(&mut self, failure: &Failure, place: Place) -> usize {
        let tickets: Vec<Ticket> = self.running.keys().copied().collect();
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
        for (call, size) in std::mem::take(&mut self.waiting) {
            if is_meant(call.id) {
                self.args_bytes -= size;
                self.push_reply(call.id, Err(failure.clone()), place);
            } else {
                self.waiting.push_back((call, size));
            }
        }
    }

    /// The child no longer waits for this call. It still gets a reply, which it ignores.
    pub(super) fn cancel(&mut self, id: u64, place: Place) {
        let failure = Failure::not_run(NotRun::Cancelled, "the caller stopped waiting");
        self.refuse_waiting(|waiting| waiting == id, &failure, place);
        for running in self.running.values_mut().filter(|running| running.id == id) {
            running.is_awaited = false;
        }
    }

    pub(super) fn count_running(&self) -> usize {
        self.running.len()
    }

    /// `answer`, unless its result has to be dropped. Calls that a handler has passed on all start
    /// before any has a reply, so holding back the next does not bound those replies.
    pub(super) fn within_limit(&self, answer: Answer, limits: &Limits) -> Answer {
        let most = limits.call_bytes;
        if self.reply_bytes > most && answer.is_ok() {
            return Err(Failure::failed(format_args!(
                "its result was dropped: unread replies are over the `call_bytes` limit of {most}"
            )));
        }
        answer
    }

    pub(super) fn is_awaited(&self, ticket: Ticket) -> bool {
        self.running.get(&ticket).is_some_and(|running| running.is_awaited)
    }

    /// Whether the child is owed no reply that it is waiting for.
    pub(super) fn is_settled(&self) -> bool {
        self.waiting.is_empty()
            && self.replies.is_empty()
            && !self.running.values().any(|running| running.is_awaited)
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

fn check_method(name: &str, terms: &Terms) -> Result<(), Failure> {
    if terms.methods.iter().any(|method| method.name == name) {
        return Ok(());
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
