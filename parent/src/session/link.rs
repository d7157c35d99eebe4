//! One child's session: messages in, tasks out.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{Beat, Down, Pulse, Status, Up};

use super::log::{BLOCK, Log, Mark};

/// How often a view is told of commits that did not concern it.
const SKIP_INTERVAL: Duration = Duration::from_millis(20);

/// The most memory that replies may hold, besides the newest, for a child that asks but does not read.
const MOST_REPLY_BYTES: usize = 1 << 20;

/// What was agreed in the handshake.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    /// The child acknowledges all that it reads, so its acks can pace the sending.
    pub acks: bool,
    /// It mirrors a subtree, so commits must be narrowed before they count as sent.
    pub partial: bool,
    /// It is told the dirty flag and the validators' messages.
    pub status: bool,
    /// It gets the whole model each time, and nothing else.
    pub documents: bool,
    /// How long it may be silent before a ping.
    pub heartbeat: Option<Duration>,
}

/// What to do next for a child.
#[derive(Debug, PartialEq)]
pub enum Task {
    /// Nothing, until something happens or this time comes.
    Idle(Option<Instant>),
    /// Something that may take long, for the thread that can afford it.
    Slow,
    /// Send this.
    Say(Down<'static>),
    /// Get a snapshot that is no older than this, tell [`Link::snapshot_taken`], and send it.
    Snapshot(Mark),
    /// Find the status, and tell [`Link::status_found`].
    Status,
    /// Send the batch, whose first commit has this number. For a view, tell [`Link::narrowed`] first.
    Commits(u64),
    /// End the connection. All is said.
    Finish,
}

/// Where a child's next message comes from.
#[derive(Clone, Copy, Debug)]
enum Feed {
    /// A snapshot, which has been needed since this point.
    Snapshot(Mark),
    /// The log, from this point.
    Log(Mark),
}

/// The parent's side of one session.
#[derive(Debug)]
pub struct Link {
    terms: Terms,
    feed: Feed,
    /// The last state that the child has to acknowledge, the last sequence number that it has been
    /// told, and the last that has been examined for it. They differ only for a view.
    needed: Option<u64>,
    told: u64,
    examined: u64,
    acked: Option<u64>,
    /// It has dropped what it was sent, so no ack for that will come.
    resyncing: bool,
    /// A reply is waiting for the child to reach this sequence number.
    awaited: u64,
    next_skip: Instant,
    replies: VecDeque<Down<'static>>,
    reply_bytes: usize,
    /// The last status, with the point and the revision for which it was found.
    status: Option<(Status, Mark, u64)>,
    /// Where to ask for a digest, until that is done, and the sequence number that it is for.
    verify_at: Option<Mark>,
    verifying: u64,
    /// The answer to the last request for a digest, which is `None` if it gave none.
    pub(crate) digest: Option<Option<u64>>,
    pulse: Pulse,
    /// A proposal may become a commit, whose verdict must come before any goodbye.
    pub(crate) judging: bool,
    /// It gave up before its first ack, so it never held the model.
    pub(crate) declined: bool,
    closing: bool,
    said_goodbye: bool,
}

/// About how much memory a reply holds. A refusal can quote a child's own words, of any length.
fn weight(reply: &Down<'_>) -> usize {
    let quoted = match reply {
        Down::Verdict { outcome: Err(refusal), .. } => refusal.to_string().len(),
        _ => 0,
    };
    size_of::<Down<'_>>() + quoted
}

impl Link {
    /// A session that starts after `resume`, or else with a snapshot.
    pub fn new(terms: Terms, resume: Option<Mark>, log: &Log, now: Instant) -> Self {
        let held = resume.map(|mark| mark.seq);
        Self {
            terms,
            feed: resume.map_or(Feed::Snapshot(log.head()), Feed::Log),
            needed: held,
            told: held.unwrap_or(0),
            examined: held.unwrap_or(0),
            acked: held,
            resyncing: false,
            awaited: log.head().seq,
            next_skip: now,
            replies: VecDeque::new(),
            reply_bytes: 0,
            status: None,
            verify_at: None,
            verifying: 0,
            digest: None,
            pulse: Pulse::new(terms.heartbeat.filter(|_| terms.acks && !terms.documents), now),
            judging: false,
            declined: false,
            closing: false,
            said_goodbye: false,
        }
    }

    /// Whether its acks pace the sending.
    pub(crate) fn is_paced(&self) -> bool {
        self.terms.acks
    }

    /// Whether waits include this child. A viewer is left out until its first ack.
    pub(crate) fn is_awaited(&self) -> bool {
        self.terms.acks || self.acked.is_some()
    }

    /// The sequence number up to which the child has applied all that concerns it.
    pub fn progress(&self) -> Option<u64> {
        if self.acked >= self.needed && !self.resyncing {
            self.acked.map(|_| self.examined)
        } else {
            self.acked
        }
    }

    /// The oldest point of the log that it may still need.
    pub(crate) fn mark(&self) -> Mark {
        let (Feed::Snapshot(mark) | Feed::Log(mark)) = self.feed;
        mark
    }

    /// Whether the pipe is clear, so that a small batch is worth sending.
    fn is_clear(&self) -> bool {
        !self.terms.acks || self.resyncing || self.acked >= self.needed
    }

    /// Whether a new commit would give it something to do at once.
    pub(crate) fn is_hungry(&self) -> bool {
        self.is_clear() && !self.closing
    }

    /// Whether it has been told goodbye, and has all that came before.
    pub(crate) fn is_complete(&self, log: &Log) -> bool {
        self.said_goodbye && self.progress() == Some(log.head().seq)
    }

    /// Takes in a message, other than a proposal or a goodbye. An `Err` ends the session.
    pub fn receive(&mut self, message: &Up, log: &Log) -> Result<(), String> {
        match *message {
            Up::Ack { seq } if self.needed.is_none() || seq > self.told => {
                return Err(format!("it acknowledged commit {seq}, which it was never sent"));
            }
            Up::Ack { seq } => self.acked = self.acked.max(Some(seq)),
            Up::Resync(_) => self.resync(log),
            // One that is resyncing answers at once, from an older state and without a digest.
            Up::Digest { seq, digest } if seq == self.verifying || digest.is_none() => {
                self.digest = Some(digest)
            }
            Up::Error(_) => self.declined = self.acked.is_none(),
            Up::Ping => return self.reply(Down::Pong),
            _ => {}
        }
        Ok(())
    }

    /// Takes in the byte with which a document is answered.
    pub(crate) fn document_answered(&mut self) {
        self.acked = self.needed;
    }

    /// Notes a sign of life.
    pub fn heard(&mut self, now: impl FnOnce() -> Instant) {
        self.pulse.heard(now);
    }

    /// Sends a ping if one is due. Returns when to call again, or why to give up.
    pub fn tick(&mut self, now: impl Fn() -> Instant) -> Result<Option<Instant>, String> {
        match self.pulse.poll(&now) {
            Beat::Wait(until) => Ok(until),
            Beat::Ping => self.reply(Down::Ping).and_then(|()| self.tick(now)),
            Beat::Hung => Err("it did not answer a heartbeat".into()),
        }
    }

    pub(crate) fn has_replies(&self) -> bool {
        !self.replies.is_empty()
    }

    /// Queues a message ahead of the commits.
    pub fn reply(&mut self, message: Down<'static>) -> Result<(), String> {
        if let Down::Verdict { seq, .. } = message {
            self.awaited = self.awaited.max(seq);
        }
        if self.reply_bytes > MOST_REPLY_BYTES {
            return Err("it keeps asking without reading the answers".into());
        }
        self.reply_bytes += weight(&message);
        self.replies.push_back(message);
        Ok(())
    }

    /// Starts again from a snapshot, without waiting for acks.
    pub(crate) fn resync(&mut self, log: &Log) {
        (self.feed, self.resyncing, self.said_goodbye) = (Feed::Snapshot(log.head()), true, false);
    }

    /// Call after trimming the log. Returns true if the child has just fallen off it, and so will
    /// get a snapshot when it has caught up with what it was sent.
    pub fn check_lag(&mut self, log: &Log) -> bool {
        let fell = matches!(self.feed, Feed::Log(mark) if !log.holds(mark));
        if fell {
            self.feed = Feed::Snapshot(log.head());
        }
        fell && !self.terms.documents
    }

    /// Asks for a digest of the model as it is at the log's head, if the child would answer.
    pub fn verify(&mut self, log: &Log) -> bool {
        let answers = self.terms.acks && !self.terms.documents && !self.closing;
        if answers {
            (self.verify_at, self.digest, self.awaited) = (Some(log.head()), None, log.head().seq);
            self.verifying = log.head().seq;
        }
        answers
    }

    /// Sends what is left, and then a goodbye. No commit may follow.
    pub fn close(&mut self, log: &Log) {
        (self.closing, self.awaited) = (true, log.head().seq);
    }

    /// Answers [`Task::Snapshot`]. Call [`check_lag`](Self::check_lag) next.
    pub fn snapshot_taken(&mut self, mark: Mark) {
        (self.feed, self.resyncing) = (Feed::Log(mark), false);
        (self.needed, self.told, self.examined) = (Some(mark.seq), mark.seq, mark.seq);
    }

    /// Answers [`Task::Status`]. Returns the message to send, if it is news.
    pub fn status_found(
        &mut self,
        status: Status,
        mark: Mark,
        revision: u64,
    ) -> Option<Down<'static>> {
        let is_news = self
            .status
            .as_ref()
            .is_none_or(|(old, old_mark, _)| *old != status || old_mark.seq > self.examined);
        let message = is_news.then(|| Down::Status { seq: mark.seq, status: status.clone() });
        self.awaited = self.awaited.max(if is_news { mark.seq } else { 0 });
        self.status = Some((status, mark, revision));
        message
    }

    /// For a view, answers [`Task::Commits`] with the last commit in which something was left.
    pub fn narrowed(&mut self, last_kept: Option<u64>, last: u64) {
        self.examined = last;
        if let Some(seq) = last_kept {
            (self.needed, self.told) = (Some(seq), seq);
        }
    }

    /// The last sequence number that the child has been told.
    pub fn told(&self) -> u64 {
        self.told
    }

    /// The next thing to do. `revision` counts changes of status without a commit. A caller that is
    /// in a `hurry` gets only small batches, and [`Task::Slow`] for anything else.
    pub fn next(
        &mut self,
        log: &Log,
        revision: u64,
        hurry: bool,
        now: impl Fn() -> Instant,
        batch: &mut Vec<u8>,
    ) -> Task {
        let slow = |task| if hurry { Task::Slow } else { task };
        if hurry && self.has_replies() {
            return Task::Slow;
        }
        if let Some(reply) = self.replies.pop_front() {
            self.reply_bytes -= weight(&reply);
            return Task::Say(reply);
        }
        let head = log.head();
        let mark = match self.feed {
            Feed::Log(mark) if !self.terms.documents || mark == head => mark,
            _ if self.is_clear() => {
                return slow(Task::Snapshot(if self.terms.documents { head } else { self.mark() }));
            }
            _ => return Task::Idle(None),
        };

        // Waiting for the ack lets commits pile up, so batches grow with the load and need no timer.
        let may_send = self.is_clear() || self.closing || log.bytes_after(mark) >= BLOCK as u64;
        let mut until = self.verify_at.filter(|&at| at >= mark).unwrap_or(head);
        match self.status {
            _ if !self.terms.status => {}
            Some((_, found, _)) if found > mark => until = until.min(found),
            Some((_, found, seen)) if found == head && seen == revision => {}
            _ if may_send || mark == head => return slow(Task::Status),
            _ => {}
        }

        if mark == until {
            return self.when_level(mark, head, hurry, now);
        }
        if !may_send {
            return Task::Idle(None);
        }
        if hurry && log.bytes_after(mark) >= BLOCK as u64 {
            return Task::Slow;
        }
        let end = log.read(mark, until, batch);
        self.feed = Feed::Log(end);
        if !self.terms.partial {
            self.narrowed(Some(end.seq), end.seq);
        }
        Task::Commits(mark.seq + 1)
    }

    /// What follows when there is no commit to send before it.
    fn when_level(
        &mut self,
        mark: Mark,
        head: Mark,
        hurry: bool,
        now: impl Fn() -> Instant,
    ) -> Task {
        let urgent = self.told < self.awaited;
        let skips =
            self.told < mark.seq && (urgent || !self.terms.acks || self.acked >= Some(self.told));
        let finishes = self.said_goodbye
            && (!self.terms.acks || self.terms.documents)
            && (!self.is_awaited() || self.progress() == Some(head.seq));
        let says_goodbye = self.closing && !self.said_goodbye && !self.judging && mark == head;
        if !(skips || finishes || says_goodbye || self.verify_at.is_some()) {
            return Task::Idle(None);
        }
        if skips && !urgent && now() < self.next_skip {
            return Task::Idle(Some(self.next_skip));
        }
        if hurry {
            return Task::Slow;
        }
        if skips {
            (self.told, self.next_skip) = (mark.seq, now() + SKIP_INTERVAL);
            return Task::Say(Down::Skip { seq: mark.seq });
        }
        match self.verify_at.take() {
            Some(at) if at == mark => Task::Say(Down::Verify),
            // A snapshot has jumped past it.
            Some(_) => {
                self.digest = Some(None);
                self.when_level(mark, head, hurry, now)
            }
            None if finishes => Task::Finish,
            None => {
                self.said_goodbye = true;
                Task::Say(Down::Goodbye { seq: mark.seq })
            }
        }
    }
}
