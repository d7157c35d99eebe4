//! Decides what a mirror is sent next of the model: a snapshot, commits, a skip or the status.

use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{Down, Status};

use super::common::{Common, Stamp};
use super::log::{BLOCK, Log, Point};
use super::outbox::{Narrowed, Outbox};
use super::terms::Terms;

/// How often a view is told of commits that did not concern it.
const SKIP_INTERVAL: Duration = Duration::from_millis(20);

/// The circumstances in which a supply is asked for more.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) now: Instant,
    /// If not, no more than a block of the log is to be copied.
    pub(super) has_time: bool,
    /// A reply or a signal is waiting for the child to be sent this point, and nothing beyond it.
    pub(super) stop_at: Option<Point>,
}

/// What a supply has to offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offer {
    /// It has put something in the outbox.
    Filled,
    /// More commits than the caller has time for.
    TooMuch,
    /// It needs a snapshot that is no older than this.
    NeedsSnapshot(Point),
    /// It needs [`CommitSupply::status_found`].
    NeedsStatus,
    /// Nothing, until an ack or this time comes.
    Later(Option<Instant>),
    /// The child has been sent all that there is.
    UpToDate,
}

/// Where a child's next state comes from. A snapshot's point is the oldest that will do.
#[derive(Clone, Copy, Debug)]
enum Source {
    /// It has had nothing yet.
    FirstSnapshot(Point),
    /// It fell off the log. It still applies and acknowledges what it was sent before.
    SnapshotAfterLag(Point),
    /// It has dropped what it was sent, so no ack for that will come.
    SnapshotAfterResync(Point),
    /// The log, from this point.
    Log(Point),
}

/// How far a request for a digest has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verification {
    NotAsked,
    /// To be asked once the commits up to this point have been sent.
    Due(Point),
    /// Asked, at this sequence number.
    Asked(u64),
    /// `None` if the child gave no digest.
    Answered(Option<u64>),
}

#[derive(Debug)]
struct KnownStatus {
    status: Status,
    stamp: Stamp,
    is_unsent: bool,
}

/// For the whole model, `needed`, `told` and `examined` are all the last commit that was sent. A view
/// is sent only some commits, and skips for the others, so there `needed <= told <= examined`.
#[derive(Debug)]
pub(super) struct CommitSupply {
    source: Source,
    /// The last snapshot or commit that the child was sent, and so has to acknowledge.
    needed: Option<u64>,
    /// The last sequence number that it has been told.
    told: u64,
    /// The last commit that has been looked at for it.
    examined: u64,
    acked: Option<u64>,
    /// The child is waiting to reach this sequence number, so a skip up to it is not put off.
    urgent: u64,
    next_skip: Instant,
    status: Option<KnownStatus>,
    pub(super) verification: Verification,
}

impl CommitSupply {
    /// A supply that starts after `resume`, or else with a snapshot.
    pub(super) fn new(terms: &Terms, resume: Option<Point>, head: Point, now: Instant) -> Self {
        let held = resume.map(|point| point.seq);
        Self {
            source: resume.map_or(Source::FirstSnapshot(head), Source::Log),
            needed: held,
            told: held.unwrap_or(0),
            examined: held.unwrap_or(0),
            // To resume is no ack from a viewer, or the parent would wait for acks that never come.
            acked: held.filter(|_| terms.acks),
            urgent: head.seq,
            next_skip: now,
            status: None,
            verification: Verification::NotAsked,
        }
    }

    /// Whether the child's starting point is fixed.
    pub(super) fn has_started(&self) -> bool {
        !matches!(self.source, Source::FirstSnapshot(_))
    }

    fn is_resyncing(&self) -> bool {
        matches!(self.source, Source::SnapshotAfterResync(_))
    }

    /// The sequence number up to which the child has applied all that concerns it.
    pub(super) fn progress(&self) -> Option<u64> {
        if self.acked >= self.needed && !self.is_resyncing() {
            self.acked.map(|_| self.examined)
        } else {
            self.acked
        }
    }

    /// The oldest point of the log that it may still need.
    pub(super) fn point(&self) -> Point {
        let (Source::FirstSnapshot(point)
        | Source::SnapshotAfterLag(point)
        | Source::SnapshotAfterResync(point)
        | Source::Log(point)) = self.source;
        point
    }

    /// Whether no ack is outstanding, so that even a small batch is worth sending.
    pub(super) fn is_clear(&self, terms: &Terms) -> bool {
        !terms.acks || self.is_resyncing() || self.acked >= self.needed
    }

    /// An `Err` is why the child has to go.
    pub(super) fn acked(&mut self, seq: u64) -> Result<(), String> {
        if self.needed.is_none() || seq > self.told {
            return Err(format!("it acknowledged commit {seq}, which it was never sent"));
        }
        self.acked = self.acked.max(Some(seq));
        Ok(())
    }

    pub(super) fn digest_received(&mut self, seq: u64, digest: Option<u64>) {
        // A child that is resyncing answers at once, from an older state and without a digest.
        if let Verification::Asked(asked) = self.verification
            && (seq == asked || digest.is_none())
        {
            self.verification = Verification::Answered(digest);
        }
    }

    /// Notes that the child will be waiting to reach `seq`.
    pub(super) fn urge(&mut self, seq: u64) {
        self.urgent = self.urgent.max(seq);
    }

    /// Starts again from a snapshot, without waiting for acks.
    pub(super) fn resync(&mut self, head: Point) {
        if self.has_started() {
            self.source = Source::SnapshotAfterResync(head);
        }
    }

    /// Returns true if the child has just fallen off the log. It gets a snapshot once it has caught
    /// up with what it was sent.
    pub(super) fn check_lag(&mut self, log: &Log) -> bool {
        let fell = matches!(self.source, Source::Log(point) if !log.holds(point));
        if fell {
            self.source = Source::SnapshotAfterLag(log.head());
        }
        fell
    }

    /// Answers [`Offer::NeedsSnapshot`]. The log may have moved past `point`, so check for lag next.
    pub(super) fn snapshot_sent(&mut self, point: Point) {
        self.source = Source::Log(point);
        self.commits_sent(point.seq);
    }

    fn commits_sent(&mut self, last: u64) {
        self.needed = Some(last);
        self.told = last;
        self.examined = last;
    }

    /// For a view: what was left of the commits in the outbox.
    pub(super) fn narrowed(&mut self, Narrowed { last_commit, told, examined }: Narrowed) {
        self.needed = self.needed.max(last_commit);
        self.told = told;
        self.examined = self.examined.max(examined);
    }

    /// Answers [`Offer::NeedsStatus`].
    pub(super) fn status_found(&mut self, status: Status, stamp: Stamp) {
        // An equal status is news too if the child has not reached the last one, which it replaces.
        let is_news = self.status.as_ref().is_none_or(|known| {
            known.is_unsent || known.status != status || known.stamp.point.seq > self.examined
        });
        if is_news {
            self.urge(stamp.point.seq);
        }
        self.status = Some(KnownStatus { status, stamp, is_unsent: is_news });
    }

    /// Puts the status in the outbox, if it is news. Returns whether it was.
    pub(super) fn send_status(&mut self, outbox: &mut Outbox) -> bool {
        let Some(known) = self.status.as_mut().filter(|known| known.is_unsent) else {
            return false;
        };
        known.is_unsent = false;
        outbox.push(Down::Status { seq: known.stamp.point.seq, status: known.status.clone() });
        true
    }

    /// Whether something that is sent now finds the child at commit `seq`, or later.
    pub(super) fn has_told(&self, seq: u64) -> bool {
        self.has_started() && !self.is_resyncing() && self.told >= seq
    }

    /// Whether a request for a digest or a new status is due, with no commit to go before it.
    pub(super) fn has_news_at_rest(&self, common: &Common) -> bool {
        let Source::Log(from) = self.source else { return false };
        let is_current = |known: &KnownStatus| !known.is_unsent && known.stamp == common.stamp();
        let has_new_status = common.config.shares_status
            && from == common.log.head()
            && !self.status.as_ref().is_some_and(is_current);
        has_new_status || self.verification == Verification::Due(from)
    }

    /// Puts what is next into `outbox`, or says why not.
    pub(super) fn next_commits(
        &mut self,
        Request { now, has_time, stop_at }: Request,
        terms: &Terms,
        common: &Common,
        outbox: &mut Outbox,
    ) -> Offer {
        if self.send_status(outbox) {
            return Offer::Filled;
        }
        let Source::Log(from) = self.source else {
            let is_clear = self.is_clear(terms);
            return if is_clear { Offer::NeedsSnapshot(self.point()) } else { Offer::Later(None) };
        };
        let log = &common.log;
        let is_much = log.bytes_after(from) >= BLOCK as u64;
        // Waiting for the ack lets commits pile up, so batches grow with the load and need no timer.
        let may_send = self.is_clear(terms) || common.is_closing() || is_much || stop_at.is_some();

        let mut until = self.batch_end(from, stop_at, log.head());
        if let Some(point) = stop_at {
            self.urge(point.seq);
        }
        // A status must be on its way before the commit that it is for, so that an ack covers both.
        if common.config.shares_status {
            let known = self.status.as_ref().map(|known| known.stamp);
            if let Some(ahead) = known.filter(|stamp| stamp.point > from) {
                until = until.min(ahead.point);
            } else if known != Some(common.stamp()) && (may_send || from == log.head()) {
                return Offer::NeedsStatus;
            }
        }

        if from == until {
            self.next_at(from, terms, common, now, outbox)
        } else if !may_send {
            Offer::Later(None)
        } else if is_much && !has_time {
            Offer::TooMuch
        } else {
            let end = outbox.push_commits(log, from, until, self.told);
            self.source = Source::Log(end);
            // For a view, it is not known yet what will be left of them.
            if terms.view.is_verbatim() {
                self.commits_sent(end.seq);
            }
            Offer::Filled
        }
    }

    /// Where a batch that starts at `from` has to end, so that a request for a digest, a reply or a
    /// signal can follow its own commit.
    fn batch_end(&self, from: Point, stop_at: Option<Point>, head: Point) -> Point {
        let end = stop_at.map_or(head, |point| point.max(from));
        if let Verification::Due(point) = self.verification
            && point >= from
        {
            return end.min(point);
        }
        end
    }

    /// What is due at `point`, when no commit has to go before it.
    fn next_at(
        &mut self,
        point: Point,
        terms: &Terms,
        common: &Common,
        now: Instant,
        outbox: &mut Outbox,
    ) -> Offer {
        if self.told < point.seq {
            let is_urgent = self.told < self.urgent || common.is_closing();
            let awaits_ack = terms.acks && self.acked < Some(self.told);
            if is_urgent || (!awaits_ack && now >= self.next_skip) {
                self.told = point.seq;
                self.next_skip = now + SKIP_INTERVAL;
                outbox.push(Down::Skip { seq: point.seq });
                return Offer::Filled;
            }
            if !matches!(self.verification, Verification::Due(_)) {
                return Offer::Later(Some(self.next_skip).filter(|_| !awaits_ack));
            }
        }
        match self.verification {
            Verification::Due(due) if due == point => {
                self.verification = Verification::Asked(point.seq);
                outbox.push(Down::Verify);
                Offer::Filled
            }
            // A snapshot has jumped past the state that was to be compared.
            Verification::Due(_) => {
                self.verification = Verification::Answered(None);
                self.next_at(point, terms, common, now, outbox)
            }
            Verification::NotAsked | Verification::Asked(_) | Verification::Answered(_) => {
                Offer::UpToDate
            }
        }
    }
}
