//! How the model reaches a connection: one choice for each kind of connection.

use std::sync::Arc;
use std::time::Instant;

use super::commit_supply::{CommitSupply, Offer, Request};
use super::common::Common;
use super::document::DocumentSupply;
use super::log::Point;
use super::outbox::Outbox;
use super::snapshot::Snapshot;
use super::terms::{Kind, Terms};

#[derive(Debug)]
pub(super) enum Supply {
    /// For a mirror.
    Commits(CommitSupply),
    Documents(DocumentSupply),
    /// For a caller, which is not a child.
    Nothing,
}

impl Supply {
    /// A supply that starts after `resume` if there is one.
    pub(super) fn new(terms: &Terms, resume: Option<Point>, head: Point, now: Instant) -> Self {
        match terms.kind {
            Kind::Mirror => Self::Commits(CommitSupply::new(terms, resume, head, now)),
            Kind::Documents(_) => Self::Documents(DocumentSupply::new(head)),
            Kind::Caller => Self::Nothing,
        }
    }

    pub(super) fn commits(&mut self) -> Option<&mut CommitSupply> {
        match self {
            Self::Commits(supply) => Some(supply),
            Self::Documents(_) | Self::Nothing => None,
        }
    }

    /// Whether the starting point is fixed, from which on the connection counts as a child.
    pub(super) fn has_started(&self) -> bool {
        match self {
            Self::Commits(supply) => supply.has_started(),
            Self::Documents(supply) => supply.has_started(),
            Self::Nothing => false,
        }
    }

    /// The sequence number up to which the child has applied all that concerns it.
    pub(super) fn progress(&self) -> Option<u64> {
        match self {
            Self::Commits(supply) => supply.progress(),
            Self::Documents(supply) => supply.progress(),
            Self::Nothing => None,
        }
    }

    /// The oldest point of the log that it may still need.
    pub(super) fn point(&self) -> Option<Point> {
        match self {
            Self::Commits(supply) => Some(supply.point()),
            Self::Documents(supply) => Some(supply.point()),
            Self::Nothing => None,
        }
    }

    /// Whether a new commit could be sent at once.
    pub(super) fn is_clear(&self, terms: &Terms) -> bool {
        match self {
            Self::Commits(supply) => supply.is_clear(terms),
            Self::Documents(supply) => supply.is_clear(),
            Self::Nothing => false,
        }
    }

    /// Whether something that is sent now arrives after commit `seq`.
    pub(super) fn has_passed(&self, seq: u64) -> bool {
        match self {
            Self::Commits(supply) => supply.has_told(seq),
            Self::Documents(_) | Self::Nothing => true,
        }
    }

    /// Whether it has something to send that no commit will bring along.
    pub(super) fn has_news_at_rest(&self, common: &Common) -> bool {
        matches!(self, Self::Commits(supply) if supply.has_news_at_rest(common))
    }

    /// Puts what is next into `outbox`, or says why not.
    pub(super) fn next_state(
        &mut self,
        request: Request,
        terms: &Terms,
        common: &Common,
        outbox: &mut Outbox,
    ) -> Offer {
        match self {
            Self::Commits(supply) => supply.next_commits(request, terms, common, outbox),
            Self::Documents(supply) => match supply.due(common.log.head()) {
                Some(oldest) => Offer::NeedsSnapshot(oldest),
                None if supply.is_clear() => Offer::UpToDate,
                None => Offer::Later(None),
            },
            Self::Nothing => Offer::UpToDate,
        }
    }

    /// Answers [`Offer::NeedsSnapshot`].
    pub(super) fn send_snapshot(&mut self, snapshot: Arc<Snapshot>, outbox: &mut Outbox) {
        match self {
            Self::Commits(supply) => {
                if let Some(status) = &snapshot.status {
                    supply.status_found(status.clone(), snapshot.stamp);
                    supply.send_status(outbox);
                }
                supply.snapshot_sent(snapshot.stamp.point);
            }
            Self::Documents(supply) => supply.sent(snapshot.stamp.point),
            Self::Nothing => return,
        }
        outbox.snapshot = Some(snapshot);
    }
}
