//! Whether what a user's thread is waiting for has come: children, acks, room, digests or the end.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use pipemirror_model::__private::{View, ViewKey};
use pipemirror_model::{EditError, EditErrorKind};
use pipemirror_protocol::__private::digest;

use super::Hub;
use super::commit_supply::Verification;
use super::common::{Action, ConnectionId, Phase};
use super::connection::{Connection, Reading};
use super::roster::Losses;
use super::snapshot::Frozen;
use crate::error::{Error, describe_children};
use crate::event::ChildInfo;

/// How a wait for acks goes on.
#[derive(Debug)]
pub enum AckWait {
    /// It is over.
    Done(Result<(), Error>),
    /// Read this connection on the waiting thread, until this time, and ask again. That saves
    /// the hop from the reader to the waiter. If the reader is reading already, leave it to that.
    ReadYourself(ConnectionId, Option<Instant>),
    /// Ask again when something has happened.
    Pending,
}

/// The views that are being verified, each with its encoding, if its subtree is there.
#[derive(Debug)]
pub struct Digests(Vec<(Arc<View>, Option<Vec<u8>>)>);

impl Digests {
    /// Copies the views from [`Hub::begin_verify`]. Only this holds up edits.
    pub fn capture(model: &dyn Frozen, views: Vec<Arc<View>>) -> Result<Self, EditError> {
        let encoded = views.into_iter().map(|view| {
            let encoding = model.encode(&view)?;
            Ok((view, encoding))
        });
        encoded.collect::<Result<_, _>>().map(Self)
    }

    /// The digest for each view that is there.
    pub fn compute(self) -> Result<BTreeMap<ViewKey, u64>, EditError> {
        let mut digests = BTreeMap::new();
        for (view, encoding) in self.0 {
            if let Some(encoding) = encoding {
                let value = view.schema.lift_bytes(0, &encoding, usize::MAX)?;
                digests.insert(view.key(), digest(&value));
            }
        }
        Ok(digests)
    }
}

fn is_behind(child: &Connection, seq: u64) -> bool {
    child.has_joined() && child.is_awaited() && child.supply.progress() < Some(seq)
}

impl Hub {
    /// The children that are connected now.
    pub fn children(&self) -> Vec<ChildInfo> {
        self.children_that(|_| true)
    }

    fn children_that(&self, wanted: impl Fn(&Connection) -> bool) -> Vec<ChildInfo> {
        let children =
            self.connections.values().filter(|child| child.has_joined() && wanted(child));
        children.map(|child| child.info(&self.common)).collect()
    }

    /// The number that a wait for children goes by.
    pub fn headcount(&self) -> usize {
        self.roster.finished()
            + self.connections.values().filter(|child| child.has_joined()).count()
    }

    /// How many children have joined so far. A wait for children starts by noting this.
    pub fn joins(&self) -> u64 {
        self.roster.joins
    }

    /// Whether there are `count` children, or have been since there were so many `joins`.
    pub fn has_children(&self, count: usize, joins: u64) -> bool {
        self.headcount() >= count || self.roster.has_reached(count, joins)
    }

    /// The outcome of a wait for commit `seq`, if it is over.
    pub fn acks(&mut self, seq: u64) -> Option<Result<(), Error>> {
        let is_over = !self.connections.values().any(|child| is_behind(child, seq));
        is_over.then(|| self.ack_outcome(seq))
    }

    /// Like [`acks`](Self::acks), for a thread that could read them itself.
    pub fn wait_for_acks(&mut self, seq: u64, now: Instant) -> AckWait {
        if let Some(outcome) = self.acks(seq) {
            return AckWait::Done(outcome);
        }
        // A view need not answer at all. The waiting thread must not judge proposals, since it may
        // hold the model's read guard. And a call must not have to wait for a reader that has paused.
        let is_readable = |child: &&Connection| {
            child.terms.acks
                && child.terms.view.is_verbatim()
                && child.ending().is_none()
                && self.common.config.writes.is_empty()
                && child.terms.methods.is_empty()
                && child.terms.feeds.is_empty()
        };
        let lone = self.lone_child().filter(is_readable).map(|child| child.terms.id);
        let Some(connection) = lone.and_then(|id| self.connections.get_mut(&id)) else {
            self.recall_readers();
            return AckWait::Pending;
        };
        connection.reading = Reading::Requested;
        let until = connection.check_heartbeat(&mut self.common, now);
        AckWait::ReadYourself(connection.terms.id, until)
    }

    /// The outcome of a wait for commit `seq` that ends now.
    pub fn ack_outcome(&mut self, seq: u64) -> Result<(), Error> {
        let behind = self.children_that(|child| is_behind(child, seq));
        let lost = self.roster.report_losses(seq, Losses::NewOrAfterCommit);
        unacknowledged(seq, behind, lost)
    }

    /// Under back pressure: whether the log has room for another commit.
    pub fn has_room(&mut self) -> bool {
        let has_room = !self.connections.values().any(|child| self.holds_back(child));
        if !has_room {
            // A writer sends a full block without waiting for an ack, but only once it looks.
            self.wake_all_writers();
        }
        has_room
    }

    /// The error for an edit that has waited for room in vain.
    pub fn no_room(&self) -> EditError {
        let children = self.children_that(|child| self.holds_back(child));
        EditErrorKind::BackPressure(describe_children(&[(&children, "to catch up")])).into()
    }

    fn holds_back(&self, child: &Connection) -> bool {
        let behind = child.supply.point().map_or(0, |point| self.common.log.bytes_after(point));
        child.is_awaited() && behind > self.common.config.limits.log_bytes as u64
    }

    /// Asks each child that would answer for a digest of the model as it is now, and returns their
    /// views. No commit may be made until those have been [captured](Digests::capture).
    pub fn begin_verify(&mut self) -> Vec<Arc<View>> {
        self.recall_readers();
        let head = self.common.log.head();
        let mut views = BTreeMap::new();
        for (&id, child) in &mut self.connections {
            let answers = child.has_joined() && child.terms.acks && !self.common.is_closing();
            let view = Arc::clone(&child.terms.view);
            if let Some(supply) = child.supply.commits().filter(|_| answers) {
                supply.verification = Verification::Due(head);
                supply.urge(head.seq);
                views.insert(view.key(), view);
                self.common.act(Action::WakeWriter(id));
            }
        }
        views.into_values().collect()
    }

    /// Whether every child that was asked for a digest has answered or gone.
    pub fn has_digests(&mut self) -> bool {
        let mut supplies = self.connections.values_mut().filter_map(|child| child.supply.commits());
        !supplies.any(|supply| {
            matches!(supply.verification, Verification::Due(_) | Verification::Asked(_))
        })
    }

    /// Compares the answers with the digests of the model at `seq`, and returns how many were equal.
    /// A mirror that differs gets a snapshot.
    pub fn end_verify(
        &mut self,
        seq: u64,
        expected: &BTreeMap<ViewKey, u64>,
    ) -> Result<usize, Error> {
        let mut equal = 0;
        let mut diverged = Vec::new();
        let mut silent = Vec::new();
        for (&id, child) in &mut self.connections {
            let Some(supply) = child.supply.commits() else { continue };
            match std::mem::replace(&mut supply.verification, Verification::NotAsked) {
                Verification::NotAsked | Verification::Answered(None) => {}
                Verification::Due(_) | Verification::Asked(_) => {
                    silent.push(child.info(&self.common));
                }
                Verification::Answered(Some(found)) => {
                    if expected.get(&child.terms.view.key()) == Some(&found) {
                        equal += 1;
                    } else {
                        diverged.push(child.info(&self.common));
                        child.resync(&self.common);
                        self.common.act(Action::WakeWriter(id));
                    }
                }
            }
        }
        if !diverged.is_empty() {
            return Err(Error::Diverged { children: diverged });
        }
        unacknowledged(seq, silent, Vec::new()).map(|()| equal)
    }

    /// While closing: whether all whom it has to wait for have gone.
    pub fn awaited_have_gone(&self) -> bool {
        self.connections
            .values()
            .all(|child| !child.is_awaited() && !child.in_order.calls.owes_a_result())
    }

    /// While closing: whether those who never acknowledge have gone too.
    pub fn all_have_gone(&self) -> bool {
        self.connections.is_empty()
    }

    /// While closing: whether the fallback has no connection left.
    pub fn old_clients_have_gone(&self) -> bool {
        self.old_clients.is_empty()
    }

    /// The time for goodbyes is over. Ends every connection, and names the children that were left.
    pub fn close(&mut self) -> Result<(), Error> {
        let seq = self.seq();
        let behind = self.children_that(Connection::is_awaited);
        let lost = self.roster.report_losses(seq, Losses::New);
        self.common.phase = Phase::Closed;
        for &id in self.greeting.iter().chain(&self.old_clients) {
            self.common.act(Action::ShutDown(id));
        }
        for connection in self.connections.values_mut() {
            connection.cut("the parent has closed".into(), &mut self.common);
        }
        unacknowledged(seq, behind, lost)
    }

    /// After [`close`](Self::close), once every connection has gone: those that it cut have been
    /// named already, so closing again does not name them as lost.
    pub fn forget_losses(&mut self) {
        self.roster.mark_all_reported();
    }
}

fn unacknowledged(seq: u64, behind: Vec<ChildInfo>, lost: Vec<ChildInfo>) -> Result<(), Error> {
    if behind.is_empty() && lost.is_empty() {
        Ok(())
    } else {
        Err(Error::Unacknowledged { seq, behind, lost })
    }
}
