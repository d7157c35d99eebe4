//! How the model reaches a connection: one choice for each kind of connection.

use std::sync::Arc;
use std::time::Instant;

use super::commit_feed::{CommitFeed, Offer, Request};
use super::common::Common;
use super::document::DocumentFeed;
use super::log::Point;
use super::outbox::Outbox;
use super::snapshot::Snapshot;
use super::terms::{Kind, Terms};

#[derive(Debug)]
pub(super) enum Feed {
    /// For a mirror.
    Commits(CommitFeed),
    Documents(DocumentFeed),
    /// For a caller, which is not a child.
    Nothing,
}

impl Feed {
    /// A feed that starts after `resume` if there is one.
    pub(super) fn new(kind: &Kind, resume: Option<Point>, head: Point, now: Instant) -> Self {
        match kind {
            Kind::Mirror => Self::Commits(CommitFeed::new(resume, head, now)),
            Kind::Documents(_) => Self::Documents(DocumentFeed::new(head)),
            Kind::Caller => Self::Nothing,
        }
    }

    pub(super) fn commits(&mut self) -> Option<&mut CommitFeed> {
        match self {
            Self::Commits(feed) => Some(feed),
            Self::Documents(_) | Self::Nothing => None,
        }
    }

    /// Whether the starting point is fixed, from which on the connection counts as a child.
    pub(super) fn has_started(&self) -> bool {
        match self {
            Self::Commits(feed) => feed.has_started(),
            Self::Documents(feed) => feed.has_started(),
            Self::Nothing => false,
        }
    }

    /// The sequence number up to which the child has applied all that concerns it.
    pub(super) fn progress(&self) -> Option<u64> {
        match self {
            Self::Commits(feed) => feed.progress(),
            Self::Documents(feed) => feed.progress(),
            Self::Nothing => None,
        }
    }

    /// The oldest point of the log that it may still need.
    pub(super) fn point(&self) -> Option<Point> {
        match self {
            Self::Commits(feed) => Some(feed.point()),
            Self::Documents(feed) => Some(feed.point()),
            Self::Nothing => None,
        }
    }

    /// Whether a new commit could be sent at once.
    pub(super) fn is_clear(&self, terms: &Terms) -> bool {
        match self {
            Self::Commits(feed) => feed.is_clear(terms),
            Self::Documents(feed) => feed.is_clear(),
            Self::Nothing => false,
        }
    }

    /// Whether something that is sent now arrives after commit `seq`.
    pub(super) fn has_passed(&self, seq: u64) -> bool {
        match self {
            Self::Commits(feed) => feed.has_told(seq),
            Self::Documents(_) | Self::Nothing => true,
        }
    }

    /// Puts what is next into `outbox`, or says why not.
    pub(super) fn offer(
        &mut self,
        request: Request,
        terms: &Terms,
        common: &Common,
        outbox: &mut Outbox,
    ) -> Offer {
        match self {
            Self::Commits(feed) => feed.offer(request, terms, common, outbox),
            Self::Documents(feed) => match feed.due(common.log.head()) {
                Some(oldest) => Offer::NeedsSnapshot(oldest),
                None if feed.is_clear() => Offer::UpToDate,
                None => Offer::Later(None),
            },
            Self::Nothing => Offer::UpToDate,
        }
    }

    /// Answers [`Offer::NeedsSnapshot`].
    pub(super) fn send_snapshot(&mut self, snapshot: Arc<Snapshot>, outbox: &mut Outbox) {
        match self {
            Self::Commits(feed) => {
                if let Some(status) = &snapshot.status {
                    feed.status_found(status.clone(), snapshot.stamp);
                    feed.send_status(outbox);
                }
                feed.snapshot_sent(snapshot.stamp.point);
            }
            Self::Documents(feed) => feed.sent(snapshot.stamp.point),
            Self::Nothing => return,
        }
        outbox.snapshot = Some(snapshot);
    }
}
