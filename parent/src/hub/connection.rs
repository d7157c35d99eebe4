//! One connection, from its welcome to its end: what it says, and what it is owed.

use std::sync::Arc;
use std::time::Instant;

use pipemirror_model::Commit;
use pipemirror_protocol::__private::{Down, Due, Heartbeat, Proposal, Up};
use pipemirror_protocol::Refusal;

use super::commit_feed::{CommitFeed, Offer};
use super::common::{Action, Common};
use super::document::DocumentFeed;
use super::log::{BLOCK, Point};
use super::outbox::Outbox;
use super::replies::Replies;
use super::roster::Roster;
use super::snapshot::Snapshot;
use super::terms::{Dialect, Incoming, Terms};
use crate::event::{ChildInfo, Event};
use crate::policy::LagPolicy;

/// The most of a child's own words that are kept, in characters.
const LONGEST_REASON: usize = 1000;

/// How the model reaches a connection.
#[derive(Debug)]
enum Feed {
    Commits(CommitFeed),
    Documents(DocumentFeed),
}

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
    /// Another thread would like to, since it is waiting for what comes.
    Requested,
    /// Nobody: a child that never acknowledges has closed its sending half, and may still be reading.
    InputEnded,
    /// Nobody: it has been dismissed, and its writer has until this time to say why.
    Lingering(Instant),
}

#[derive(Debug)]
pub(super) struct Connection {
    pub(super) terms: Arc<Terms>,
    feed: Feed,
    stage: Stage,
    replies: Replies,
    heartbeat: Heartbeat,
    /// `None` while a thread is writing it. That thread asks for more work afterwards.
    pub(super) outbox: Option<Box<Outbox>>,
    /// When its writer will wake by itself.
    pub(super) alarm: Option<Instant>,
    pub(super) reading: Reading,
}

impl Connection {
    pub(super) fn new(terms: Arc<Terms>, common: &Common, now: Instant) -> Self {
        let head = common.log.head();
        let mut outbox = Box::<Outbox>::default();
        let mut ping_interval = None;
        let feed = match terms.dialect {
            Dialect::Documents(_) => Feed::Documents(DocumentFeed::new(head)),
            Dialect::Messages => {
                let resume = terms.resume.and_then(|seq| common.log.find(seq));
                outbox.push_welcome(resume.map(|_| head.seq));
                ping_interval = common.config.heartbeat.filter(|_| terms.acks);
                Feed::Commits(CommitFeed::new(resume, head, now))
            }
        };
        Self {
            terms,
            feed,
            stage: Stage::Open,
            replies: Replies::default(),
            heartbeat: Heartbeat::new(ping_interval, now),
            outbox: Some(outbox),
            alarm: None,
            reading: Reading::ByReader,
        }
    }

    pub(super) fn commit_feed(&mut self) -> Option<&mut CommitFeed> {
        match &mut self.feed {
            Feed::Commits(feed) => Some(feed),
            Feed::Documents(_) => None,
        }
    }

    /// Whether its starting point is fixed, from which on it counts as a child.
    pub(super) fn has_joined(&self) -> bool {
        match &self.feed {
            Feed::Commits(feed) => feed.has_started(),
            Feed::Documents(feed) => feed.has_started(),
        }
    }

    /// The sequence number up to which it has applied all that concerns it.
    pub(super) fn progress(&self) -> Option<u64> {
        match &self.feed {
            Feed::Commits(feed) => feed.progress(),
            Feed::Documents(feed) => feed.progress(),
        }
    }

    /// The oldest point of the log that it may still need.
    pub(super) fn point(&self) -> Point {
        match &self.feed {
            Feed::Commits(feed) => feed.point(),
            Feed::Documents(feed) => feed.point(),
        }
    }

    /// Whether waits include it. One that does not promise acks is left out until its first.
    pub(super) fn is_awaited(&self) -> bool {
        self.terms.acks || self.progress().is_some()
    }

    /// Whether a new commit could go to it at once.
    pub(super) fn is_ready(&self, common: &Common) -> bool {
        let is_clear = match &self.feed {
            Feed::Commits(feed) => feed.is_clear(&self.terms),
            Feed::Documents(feed) => feed.is_clear(),
        };
        is_clear && !common.is_closing()
    }

    pub(super) fn info(&self, common: &Common) -> ChildInfo {
        let acked = self.progress();
        ChildInfo {
            id: self.terms.id,
            pid: self.terms.peer.pid(),
            started: self.terms.is_started,
            format: self.terms.format,
            only: self.terms.view.pointer.clone(),
            acked,
            lag: common.log.head().seq - acked.unwrap_or(0),
        }
    }

    /// Takes in what the child has said. Returns a proposal that is to be judged.
    pub(super) fn receive(
        &mut self,
        incoming: Incoming,
        common: &mut Common,
        now: Instant,
    ) -> Option<Proposal> {
        if self.has_stopped_reading() {
            return None;
        }
        self.heartbeat.heard(now);
        let (feed, message) = match (&mut self.feed, incoming) {
            (Feed::Commits(feed), Incoming::Message(message)) => (feed, message),
            (Feed::Documents(feed), _) => {
                feed.answered();
                return None;
            }
            (Feed::Commits(_), Incoming::DocumentAnswer) => return None,
        };
        match message {
            Up::Ack { seq } => {
                if let Err(reason) = feed.acked(seq) {
                    self.end(End::Dismissed(reason), common);
                }
            }
            Up::Propose(proposal) => return self.begin_judging(proposal),
            Up::Resync(reason) => {
                self.resync(common);
                common.report(Event::Resyncing {
                    child: self.info(common),
                    reason: shorten(&reason),
                });
            }
            Up::Digest { seq, digest } => feed.digest_received(seq, digest),
            Up::Ping => self.reply(Down::Pong, 0, common),
            Up::Pong => {}
            Up::Goodbye => self.end(End::Left, common),
            Up::Error(reason) if feed.progress().is_none() => {
                self.end(End::Declined(shorten(&reason)), common);
            }
            Up::Error(reason) => self.end(End::Lost(shorten(&reason)), common),
        }
        None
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
            Err(_) if common.is_closing() => return,
            // The child first catches up, so that its next try is on a fresh state.
            Err(refusal) => (common.log.head().seq, refusal.to_string().len()),
        };
        if let Some(feed) = self.commit_feed() {
            feed.urge(seq);
        }
        let outcome = outcome.map(|commit| !commit.is_empty());
        self.reply(Down::Verdict { id, seq, outcome }, quoted, common);
    }

    fn reply(&mut self, message: Down<'static>, extra_bytes: usize, common: &mut Common) {
        if let Err(reason) = self.replies.push(message, extra_bytes) {
            self.end(End::Dismissed(reason), common);
        }
    }

    /// Starts again from a snapshot. A goodbye is repeated after that.
    pub(super) fn resync(&mut self, common: &Common) {
        if let Some(feed) = self.commit_feed() {
            feed.resync(common.log.head());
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
        if !self.commit_feed().is_some_and(|feed| feed.check_lag(&common.log)) {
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

    /// Puts what is next into `outbox`, or says why not. Unless `has_time`, that is not much.
    pub(super) fn offer(
        &mut self,
        outbox: &mut Outbox,
        common: &mut Common,
        has_time: bool,
        now: Instant,
    ) -> Offer {
        if self.replies.bytes() >= BLOCK && !has_time {
            return Offer::TooMuch;
        }
        if let Some(reply) = self.replies.pop() {
            outbox.push(reply);
            return Offer::Filled;
        }
        let offer = match &mut self.feed {
            Feed::Commits(feed) => feed.offer(&self.terms, common, has_time, now, outbox),
            Feed::Documents(feed) => match feed.due(common.log.head()) {
                Some(oldest) => Offer::NeedsSnapshot(oldest),
                None if feed.is_clear() => Offer::UpToDate,
                None => Offer::Later(None),
            },
        };
        if offer == Offer::UpToDate && common.is_closing() {
            return self.take_leave(outbox, common);
        }
        offer
    }

    /// The next step of the goodbye, for a child that has been sent every commit.
    fn take_leave(&mut self, outbox: &mut Outbox, common: &mut Common) -> Offer {
        let seq = common.log.head().seq;
        match (&self.feed, &self.stage) {
            // For documents, the end of the pipe is the goodbye.
            (Feed::Documents(_), _) => self.end(End::Left, common),
            (Feed::Commits(_), Stage::Open) => {
                self.stage = Stage::Leaving;
                outbox.push(Down::Goodbye { seq });
                return Offer::Filled;
            }
            // One that does not promise acks will not answer the goodbye either.
            (Feed::Commits(_), Stage::Leaving)
                if !self.terms.acks && self.progress().is_none_or(|acked| acked == seq) =>
            {
                self.end(End::Left, common);
            }
            (Feed::Commits(_), Stage::Judging | Stage::Leaving | Stage::Ended { .. }) => {}
        }
        Offer::Later(None)
    }

    /// Answers [`Offer::NeedsSnapshot`].
    pub(super) fn send_snapshot(&mut self, snapshot: Arc<Snapshot>, outbox: &mut Outbox) {
        match &mut self.feed {
            Feed::Documents(feed) => feed.sent(snapshot.stamp.point),
            Feed::Commits(feed) => {
                if let Some(status) = &snapshot.status {
                    feed.status_found(status.clone(), snapshot.stamp);
                    feed.send_status(outbox);
                }
                feed.snapshot_sent(snapshot.stamp.point);
            }
        }
        outbox.snapshot = Some(snapshot);
    }

    pub(super) fn input_ended(&mut self, common: &mut Common) {
        match self.feed {
            // A reader of documents has no other way to say goodbye.
            Feed::Documents(_) => self.end(End::Left, common),
            Feed::Commits(_) if self.is_awaited() => {
                self.end(End::Lost("it closed the pipe without a goodbye".into()), common);
            }
            // A shell pipeline such as `echo '<hello/>' | socat` closes only one direction.
            Feed::Commits(_) => self.reading = Reading::InputEnded,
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
        let has_all = self.progress() == Some(common.log.head().seq);
        match &mut self.stage {
            Stage::Ended { end: earlier @ End::WriteFailed, .. } => *earlier = end,
            Stage::Ended { .. } => {}
            Stage::Leaving => self.stage = Stage::Ended { end, is_complete: has_all },
            Stage::Open | Stage::Judging => self.stage = Stage::Ended { end, is_complete: false },
        }
        common.act(Action::WakeWriter(self.terms.id));
        common.act(Action::WakeReader(self.terms.id));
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
    pub(super) fn report_end(self, common: &Common, roster: &mut Roster) -> Event {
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
                roster.finished += usize::from(child.started && self.has_joined());
                return Event::Left(child);
            }
        };
        if is_missed {
            roster.lost(child.clone(), common.log.head().seq);
        }
        Event::Lost { child, reason }
    }
}

fn shorten(text: &str) -> String {
    text.chars().take(LONGEST_REASON).collect()
}
