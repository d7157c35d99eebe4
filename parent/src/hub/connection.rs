//! One connection, from its welcome to its end: what it says, and what it is owed.

use std::sync::Arc;
use std::time::Instant;

use pipemirror_model::{Commit, EditError, EditErrorKind, Pointer, Violation};
use pipemirror_protocol::__private::{
    Down, Due, Failure, Heartbeat, LONGEST_REASON, Proposal, RequestId, Up, shorten,
};
use pipemirror_protocol::{NotRun, Refusal};

use super::Errand;
use super::calls;
use super::commit_supply::{Offer, Request};
use super::common::{Action, Common};
use super::log::BLOCK;
use super::ordered::InOrder;
use super::outbox::Outbox;
use super::replies::Replies;
use super::roster::Roster;
use super::routes::RouteKind;
use super::supply::Supply;
use super::terms::{Incoming, Kind, Terms};
use crate::event::{ChildInfo, Event};
use crate::policy::LagPolicy;

/// Where a connection is in its life.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Stage {
    Open,
    /// A proposal of its may become a commit, whose verdict must come before any goodbye.
    Judging,
    /// It has been told goodbye, and has yet to answer.
    Leaving,
    /// Its threads are stopping. `is_complete` if it had all commits and the goodbye by then.
    Ended {
        end: End,
        is_complete: bool,
    },
}

/// How a connection ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// With a goodbye.
    Left,
    /// From the child's side, for this reason.
    Lost(String),
    /// Like `Lost`, before its first ack: it said that it cannot hold this model.
    Declined(String),
    /// From our side. The child is told this reason, if the pipe has room.
    Dismissed(String),
    /// A write failed. This is not final: the reader may yet find a goodbye or a reason.
    WriteFailed,
}

/// Who is to read a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    /// Its reader.
    ByReader,
    /// Another thread would like to, since it is waiting for what comes. The reader sees this when it
    /// next asks to read, and pauses. The other thread then takes the pipe's inbox, whose lock settles
    /// who reads. The reader is back after its pause, or sooner if the hub recalls it.
    Requested,
    /// Nobody: a child that never acknowledges has closed its sending half, and may still be reading.
    InputEnded,
    /// Nobody: it has been dismissed, and its writer has until this time to say why.
    Lingering(Instant),
}

/// What the thread that runs a connection's calls is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Runner {
    /// Or it is in a handler, or there is none yet.
    Asleep,
    /// It has just run a call, and reads the pipe itself in case another follows.
    ReadingUntil(Instant),
}

#[derive(Debug)]
pub(super) struct Connection {
    pub(super) terms: Arc<Terms>,
    pub(super) supply: Supply,
    stage: Stage,
    replies: Replies,
    pub(super) in_order: InOrder,
    heartbeat: Heartbeat,
    /// `None` while a thread is writing it. That thread asks for more work afterwards.
    pub(super) outbox: Option<Box<Outbox>>,
    /// When its writer will wake by itself.
    pub(super) alarm: Option<Instant>,
    pub(super) reading: Reading,
    pub(super) runner: Runner,
}

impl Connection {
    pub(super) fn new(terms: Arc<Terms>, common: &mut Common, now: Instant) -> Self {
        let head = common.log.head();
        let resume = terms.resume.and_then(|seq| common.log.find(seq));
        let mut outbox = Box::<Outbox>::default();
        let mut ping_interval = None;
        let mut last_signal = None;
        match terms.kind {
            Kind::Mirror => {
                if terms.has_calls() {
                    let signals = common.signals.entry(terms.audience.clone()).or_default();
                    signals.has_listeners = true;
                    // A new child gets no old signals.
                    last_signal = Some(terms.last_signal.unwrap_or(u64::MAX).min(signals.last()));
                }
                outbox.push_welcome(resume.map(|_| head.seq), last_signal);
                ping_interval = common.config.heartbeat.filter(|_| terms.acks);
            }
            Kind::Caller => outbox.push_welcome(None, None),
            Kind::Documents(_) => {}
        }
        Self {
            supply: Supply::new(&terms, resume, head, now),
            terms,
            stage: Stage::Open,
            replies: Replies::default(),
            in_order: InOrder::new(last_signal),
            heartbeat: Heartbeat::new(ping_interval, now),
            outbox: Some(outbox),
            alarm: None,
            reading: Reading::ByReader,
            runner: Runner::Asleep,
        }
    }

    /// Whether it counts as a child.
    pub(super) fn has_joined(&self) -> bool {
        self.supply.has_started()
    }

    /// Whether waits include it. One that does not promise acks is left out until its first.
    pub(super) fn is_awaited(&self) -> bool {
        self.terms.acks || self.supply.progress().is_some()
    }

    /// Whether a new commit could go to it at once.
    pub(super) fn is_ready(&self, common: &Common) -> bool {
        self.supply.is_clear(&self.terms) && !common.is_closing()
    }

    pub(super) fn info(&self, common: &Common) -> ChildInfo {
        let acked = self.supply.progress();
        ChildInfo {
            id: self.terms.id.0,
            pid: self.terms.peer.pid(),
            started: self.terms.launch.is_some(),
            format: self.terms.format,
            only: self.terms.view.pointer.clone(),
            acked,
            lag: common.log.head().seq - acked.unwrap_or(0),
        }
    }

    /// Takes in what the child has said.
    pub(super) fn receive(
        &mut self,
        incoming: Incoming,
        common: &mut Common,
        now: Instant,
    ) -> Option<Errand> {
        if self.has_stopped_reading() {
            return None;
        }
        self.heartbeat.heard(now);
        let message = match incoming {
            Incoming::Message(message) => message,
            Incoming::DocumentAnswer => {
                if let Supply::Documents(supply) = &mut self.supply {
                    supply.answered();
                }
                return None;
            }
            Incoming::Unreadable(request, error) => {
                self.refuse_unreadable(request, &error, common, now);
                return None;
            }
        };
        match (message, self.supply.commits()) {
            (Up::Ack { seq }, Some(supply)) => {
                if let Err(reason) = supply.acked(seq) {
                    self.end(End::Dismissed(reason), common);
                }
            }
            (Up::Propose(proposal), Some(_)) => {
                return self.begin_judging(proposal).map(Errand::Judge);
            }
            (Up::Resync(reason), Some(_)) => {
                self.resync(common);
                common.report(Event::Resyncing {
                    child: self.info(common),
                    reason: shortened(reason),
                });
            }
            (Up::Digest { seq, digest }, Some(supply)) => supply.digest_received(seq, digest),
            (Up::Ack { .. } | Up::Propose(_) | Up::Resync(_) | Up::Digest { .. }, None) => {
                let reason = "it asked for no model, and then sent a message about one";
                self.end(End::Dismissed(reason.into()), common);
            }
            (Up::Call(call), _) => {
                let request = calls::Request { call, kind: RouteKind::Method, window: None };
                return self.receive_call(request.call.id, Ok(request), common);
            }
            (Up::Open { call, window }, _) => {
                let request = calls::Request { call, kind: RouteKind::Feed, window };
                return self.receive_call(request.call.id, Ok(request), common);
            }
            (Up::More { id, items }, _) => {
                let place = self.in_order.place(&self.terms, common);
                self.in_order.calls.credit_returned(id, items, place, common);
            }
            (Up::Cancel { id }, _) => {
                let place = self.in_order.place(&self.terms, common);
                self.in_order.calls.cancel(id, place, common);
            }
            (Up::Ping, _) => self.reply(Down::Pong, 0, common),
            (Up::Pong, _) => {}
            (Up::Goodbye, _) => self.end(End::Left, common),
            (Up::Error(reason), supply) => {
                let has_acked = supply.is_some_and(|supply| supply.progress().is_some());
                let end = if has_acked { End::Lost } else { End::Declined };
                self.end(end(shortened(reason)), common);
            }
        }
        None
    }

    /// The message was sound, but for the values in it. So the link goes on.
    fn refuse_unreadable(
        &mut self,
        request: RequestId,
        error: &EditError,
        common: &mut Common,
        now: Instant,
    ) {
        let cause = shortened(error.to_string());
        match request {
            RequestId::Call(id) => {
                let is_limit = matches!(error.kind(), EditErrorKind::Limit { .. });
                let reason = if is_limit { NotRun::Limit } else { NotRun::BadArguments };
                let message = format!("the arguments cannot be read: {cause}");
                self.receive_call(id, Err(Failure::not_run(reason, message)), common);
            }
            RequestId::Proposal(id) => {
                let faults = vec![Violation::new(Pointer::root(), cause)];
                self.judged(id, Err(Refusal::Invalid(faults)), common, now);
            }
        }
    }

    fn receive_call(
        &mut self,
        id: u64,
        call: Result<calls::Request, Failure>,
        common: &mut Common,
    ) -> Option<Errand> {
        let admitted = match self.stage {
            // The goodbye has told the child that what is unanswered was not run.
            Stage::Leaving => return None,
            // If it has ended, that is by a failed write: the child has sent this, and then left.
            Stage::Open | Stage::Judging | Stage::Ended { .. } if common.is_closing() => {
                Err(closing())
            }
            Stage::Open | Stage::Judging | Stage::Ended { .. } => {
                call.and_then(|call| self.in_order.calls.admit(call, &self.terms, common))
            }
        };
        match admitted {
            Ok(Some(started)) => return Some(Errand::Start(started)),
            Ok(None) => common.act(Action::WakeRunner(self.terms.id)),
            // Nothing has happened, so there is no commit that this has to follow.
            Err(failure) => {
                let size = failure.message.len();
                self.reply(Down::Reply { id, seq: 0, outcome: Err(failure) }, size, common);
            }
        }
        None
    }

    /// Calls that have not started never will, and feeds end.
    pub(super) fn begin_closing(&mut self, common: &mut Common) {
        let place = self.in_order.place(&self.terms, common);
        self.in_order.calls.refuse_waiting(|_| true, &closing(), place);
        self.in_order.calls.close_feeds(place, common);
    }

    fn begin_judging(&mut self, proposal: Proposal) -> Option<Proposal> {
        match self.stage {
            Stage::Open | Stage::Judging => self.stage = Stage::Judging,
            // The goodbye has told the child that nothing more will be committed.
            Stage::Leaving => return None,
            // It can no longer be answered, but it was sent in good faith.
            Stage::Ended { .. } => {}
        }
        Some(proposal)
    }

    pub(super) fn judged(
        &mut self,
        id: u64,
        outcome: Result<Commit, Refusal>,
        common: &mut Common,
        now: Instant,
    ) {
        if self.stage == Stage::Judging {
            self.stage = Stage::Open;
        }
        // The child was not read while this took its turn among the edits.
        self.heartbeat.heard(now);
        let (seq, quoted) = match &outcome {
            Ok(commit) => (commit.seq(), 0),
            // A closing parent refuses with its goodbye.
            Err(_) if common.refuses_edits || common.is_closing() => return,
            // The child first catches up, so that its next try is on a fresh state.
            Err(refusal) => (common.log.head().seq, refusal.to_string().len()),
        };
        if let Some(supply) = self.supply.commits() {
            supply.urge(seq);
        }
        let outcome = outcome.map(|commit| !commit.is_empty());
        self.reply(Down::Verdict { id, seq, outcome }, quoted, common);
    }

    fn reply(&mut self, message: Down<'static>, extra_bytes: usize, common: &mut Common) {
        if let Err(reason) = self.replies.push(message, extra_bytes, &self.terms.limits) {
            self.end(End::Dismissed(reason), common);
        }
    }

    /// Starts again from a snapshot. A goodbye is repeated after that.
    pub(super) fn resync(&mut self, common: &Common) {
        if let Some(supply) = self.supply.commits() {
            supply.resync(common.log.head());
        }
        if self.stage == Stage::Leaving {
            self.stage = Stage::Open;
        }
    }

    /// Pings or drops a child that has been silent for too long. Returns when to call this again.
    pub(super) fn check_heartbeat(&mut self, common: &mut Common, now: Instant) -> Option<Instant> {
        match self.heartbeat.due(now) {
            Due::Nothing(until) => until,
            Due::Ping(until) => {
                self.reply(Down::Ping, 0, common);
                common.act(Action::WakeWriter(self.terms.id));
                until
            }
            Due::GiveUp => {
                self.end(End::Dismissed("it did not answer a heartbeat".into()), common);
                Some(now)
            }
        }
    }

    /// Applies the lag policy, if the log has just been trimmed past this child.
    pub(super) fn check_lag(&mut self, common: &mut Common) {
        if !self.supply.commits().is_some_and(|supply| supply.check_lag(&common.log)) {
            return;
        }
        common.report(Event::Lagged(self.info(common)));
        if common.config.lag == LagPolicy::Disconnect {
            let limit = common.config.limits.log_bytes;
            self.cut(
                format!("it fell behind by more than the `log_bytes` limit of {limit}"),
                common,
            );
        }
    }

    /// Puts what is next into `outbox`, or says why not.
    pub(super) fn fill_outbox(
        &mut self,
        request: Request,
        outbox: &mut Outbox,
        common: &mut Common,
    ) -> Offer {
        if self.replies.bytes() >= BLOCK && !request.has_time {
            return Offer::TooMuch;
        }
        if let Some(reply) = self.replies.pop() {
            outbox.push(reply);
            return Offer::Filled;
        }
        let could_start = self.in_order.calls.can_start(&self.terms.limits);
        let offer = self.in_order.weave(&mut self.supply, request, &self.terms, common, outbox);
        if !could_start && self.in_order.calls.can_start(&self.terms.limits) {
            common.act(Action::WakeRunner(self.terms.id));
        }
        self.in_order.calls.wake_unblocked(common);
        // A caller that can send no more calls has no other reason to stay.
        let is_done = self.terms.is_caller() && self.reading == Reading::InputEnded;
        if offer == Offer::UpToDate
            && (common.is_closing() || is_done)
            && self.in_order.calls.is_settled()
        {
            return self.take_leave(outbox, common);
        }
        offer
    }

    /// The next step of the goodbye, for a child that has been sent every commit, reply and signal.
    fn take_leave(&mut self, outbox: &mut Outbox, common: &mut Common) -> Offer {
        let seq = common.log.head().seq;
        match self.stage {
            // For documents, the end of the pipe is the goodbye.
            _ if matches!(self.supply, Supply::Documents(_)) => self.end(End::Left, common),
            Stage::Open => {
                self.stage = Stage::Leaving;
                outbox.push(Down::Goodbye { seq });
                return Offer::Filled;
            }
            // One that does not promise acks will not answer the goodbye either.
            Stage::Leaving
                if !self.terms.acks && self.supply.progress().is_none_or(|acked| acked == seq) =>
            {
                self.end(End::Left, common);
            }
            Stage::Judging | Stage::Leaving | Stage::Ended { .. } => {}
        }
        Offer::Later(None)
    }

    pub(super) fn input_ended(&mut self, common: &mut Common) {
        if matches!(self.supply, Supply::Documents(_)) {
            // A reader of documents has no other way to say goodbye.
            self.end(End::Left, common);
        } else if self.is_awaited() {
            self.end(End::Lost("it closed the pipe without a goodbye".into()), common);
        } else {
            // A shell pipeline such as `echo '<hello/>' | socat` closes only one direction.
            self.reading = Reading::InputEnded;
            common.act(Action::WriteNow(self.terms.id));
        }
    }

    pub(super) fn recall_reader(&mut self, common: &mut Common) {
        if self.reading == Reading::Requested {
            self.reading = Reading::ByReader;
        }
        common.act(Action::WakeReader(self.terms.id));
    }

    /// How it ends, if that has begun.
    pub(super) fn ending(&self) -> Option<&End> {
        match &self.stage {
            Stage::Ended { end, .. } => Some(end),
            Stage::Open | Stage::Judging | Stage::Leaving => None,
        }
    }

    pub(super) fn has_stopped_reading(&self) -> bool {
        self.ending().is_some_and(|end| *end != End::WriteFailed)
    }

    /// Decides how the connection ends, unless that is final already, and wakes its threads.
    pub(super) fn end(&mut self, end: End, common: &mut Common) {
        let has_all = self.supply.progress() == Some(common.log.head().seq);
        match &mut self.stage {
            Stage::Ended { end: earlier @ End::WriteFailed, .. } => *earlier = end,
            Stage::Ended { .. } => {}
            Stage::Leaving => self.stage = Stage::Ended { end, is_complete: has_all },
            Stage::Open | Stage::Judging => self.stage = Stage::Ended { end, is_complete: false },
        }
        common.act(Action::WakeWriter(self.terms.id));
        common.act(Action::WakeReader(self.terms.id));
        self.in_order.calls.wake_handlers(common);
    }

    /// Dismisses a child that may have stopped reading.
    pub(super) fn cut(&mut self, reason: String, common: &mut Common) {
        // Otherwise the writer says why, and then shuts the pipe down.
        if self.outbox.is_none() || self.ending() == Some(&End::WriteFailed) {
            common.act(Action::ShutDown(self.terms.id));
        }
        self.end(End::Dismissed(reason), common);
    }

    /// Enters its end in the roster, and returns what to tell the user.
    pub(super) fn report_end(self, common: &Common, roster: &mut Roster) -> Option<Event> {
        if self.terms.is_caller() {
            // Callers come and go unreported, unless one is turned away.
            let Some(End::Dismissed(reason)) = self.ending() else { return None };
            return Some(Event::Refused { peer: self.terms.peer, reason: reason.clone() });
        }
        let child = self.info(common);
        let was_awaited = self.has_joined() && self.is_awaited();
        let (reason, is_missed) = match &self.stage {
            Stage::Ended {
                end: End::Lost(reason) | End::Dismissed(reason),
                is_complete: false,
            } => (reason.clone(), was_awaited),
            // A stranger that cannot hold the model fails no wait. A started child does.
            Stage::Ended { end: End::Declined(reason), .. } => {
                (reason.clone(), was_awaited && child.started)
            }
            Stage::Ended { .. } | Stage::Open | Stage::Judging | Stage::Leaving => {
                if child.started && self.has_joined() {
                    roster.one_has_finished();
                }
                return Some(Event::Left(child));
            }
        };
        if is_missed {
            roster.lost(child.clone(), common.log.head().seq);
        }
        Some(Event::Lost { child, reason })
    }
}

fn closing() -> Failure {
    Failure::not_run(NotRun::Closing, "the parent is closing")
}

fn shortened(mut text: String) -> String {
    shorten(&mut text, LONGEST_REASON);
    text
}
