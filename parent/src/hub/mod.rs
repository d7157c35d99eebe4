//! Every decision about children. There is no thread, lock, pipe or clock in here.
//!
//! Whoever drives the [`Hub`] does three things:
//!
//! - It tells the hub what has happened: [`connected`](Hub::connected), [`received`](Hub::received),
//!   [`committed`](Hub::committed), [`written`](Hub::written), [`closed`](Hub::closed) and so on.
//! - After each call, it carries out the [`Action`]s that [`Hub::next_action`] gives. They are quick.
//! - For each connection, it asks [`Hub::next_job`] what to write, [`Hub::next_read`] whether to
//!   read and [`Hub::next_call`] what to run. Those may take long, so it does them without holding the hub.
//!
//! `server/` drives it with threads and pipes, and the tests drive it in virtual time.

mod abandoned;
mod calls;
mod commit_supply;
mod common;
mod conflict;
mod connection;
mod document;
mod feed;
mod jobs;
mod log;
mod ordered;
mod outbox;
mod proposal;
mod replies;
mod roster;
mod routes;
mod runner;
mod signals;
mod snapshot;
mod supply;
mod terms;
#[cfg(test)]
mod tests;
mod waits;
mod whole_floats;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use pipemirror_model::Commit;
use pipemirror_protocol::__private::{Proposal, Status};
use pipemirror_protocol::Refusal;

use self::calls::Calls;
pub use self::calls::{Answer, Payload, Started, Ticket};
pub use self::common::{Action, Config, ConnectionId, EPOCHS, Stamp};
use self::common::{Common, Phase};
use self::connection::{Connection, End};
pub use self::document::Documents;
pub use self::feed::{NotTaken, Sending};
pub(crate) use self::jobs::LAST_WORDS;
pub use self::jobs::{Job, Read, Worker, WriteError};
pub use self::outbox::{Narrowed, Outbox};
pub use self::proposal::{ProposalCheck, apply_proposal};
use self::roster::Roster;
pub use self::routes::{Route, RouteId, RouteKind, RunsOn};
pub use self::runner::CallJob;
pub use self::signals::Emitted;
use self::snapshot::Shelf;
pub use self::snapshot::{Capture, Frozen, Snapshot};
pub use self::terms::{Arrival, Incoming, Origin, Terms};
pub use self::waits::{AckWait, Digests};
use crate::event::Event;
use crate::policy::LagPolicy;

/// However low the `children` limit is, this many connections may be waiting to say hello.
const LEAST_GREETING: usize = 64;

/// Why a connection does not become a child.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// It is told this reason, which is reported too.
    Refused(String),
    /// There is nobody to tell, or it should just try the next parent.
    Dropped,
}

/// What the thread that has read a message does about it, before it reads the next.
#[derive(Debug, PartialEq)]
pub enum Errand {
    /// Judge this, and call [`Hub::judged`].
    Judge(Proposal),
    /// Give this to its handler, where its route says. It does not wait for the runner.
    Start(Started),
}

/// The log, and where each child stands in it.
pub struct Hub {
    common: Common,
    last_id: ConnectionId,
    /// Connections that have not said hello yet. Ids rise, so the first is the oldest.
    greeting: BTreeSet<ConnectionId>,
    connections: BTreeMap<ConnectionId, Connection>,
    /// Connections that the fallback has. The hub only counts them, and ends them.
    old_clients: BTreeSet<ConnectionId>,
    /// The calls of the connections that have closed, while their runners still have some to finish.
    departed: BTreeMap<ConnectionId, Calls>,
    /// The children that have all there is, and so should get the next commit at once. Nobody is
    /// writing to them, so their writers are asleep or about to ask for a job.
    ready: Vec<ConnectionId>,
    /// Writers that are to be woken by the next writer that asks for a job. While this is not
    /// empty, one such writer is on its way.
    to_wake: Vec<ConnectionId>,
    /// Readers that have paused, so that another thread can read in their place.
    paused: Vec<ConnectionId>,
    shelf: Shelf,
    roster: Roster,
}

impl Hub {
    /// A hub without children, for a model at sequence number `seq`.
    pub fn new(config: Arc<Config>, seq: u64) -> Self {
        Self {
            roster: Roster::new(config.limits.children),
            common: Common::new(config, seq),
            last_id: ConnectionId::default(),
            greeting: BTreeSet::new(),
            connections: BTreeMap::new(),
            old_clients: BTreeSet::new(),
            departed: BTreeMap::new(),
            ready: Vec::new(),
            to_wake: Vec::new(),
            paused: Vec::new(),
            shelf: Shelf::default(),
        }
    }

    /// The next thing that has to be done at once.
    #[inline]
    pub fn next_action(&mut self) -> Option<Action> {
        self.common.actions.pop_front()
    }

    /// The model's sequence number.
    pub fn seq(&self) -> u64 {
        self.common.log.head().seq
    }

    /// What tells the model as it is now from all earlier and later states.
    pub fn stamp(&self) -> Stamp {
        self.common.stamp()
    }

    /// A process has opened the pipe. Returns the connection's id, unless it is too late.
    pub fn connected(&mut self) -> Option<ConnectionId> {
        if self.common.phase == Phase::Closed {
            return None;
        }
        self.last_id.0 += 1;
        self.greeting.insert(self.last_id);
        // Silent connections make way, so that they cannot keep a real child out.
        if self.greeting.len() > self.common.config.limits.children.max(LEAST_GREETING)
            && let Some(oldest) = self.greeting.pop_first()
        {
            self.common.act(Action::ShutDown(oldest));
        }
        Some(self.last_id)
    }

    /// Whether a hello is worth answering. A closing parent still serves the children that it has
    /// only just started.
    pub fn takes(&self, origin: &Origin) -> bool {
        self.common.phase == Phase::Open || origin.is_first_connection
    }

    /// A connection has agreed its terms, and is to be welcomed.
    pub fn greeted(&mut self, terms: &Arc<Terms>, now: Instant) -> Result<(), Rejection> {
        if !self.greeting.remove(&terms.id) || self.common.phase == Phase::Closed {
            return Err(Rejection::Dropped);
        }
        let most = self.common.config.limits.children;
        // Callers are counted apart, so that they cannot keep children out.
        let alike =
            self.connections.values().filter(|other| other.terms.is_caller() == terms.is_caller());
        if alike.count() >= most {
            return Err(Rejection::Refused(format!("over the `children` limit of {most}")));
        }
        let connection = Connection::new(Arc::clone(terms), &mut self.common, now);
        let has_resumed = connection.has_joined();
        self.connections.insert(terms.id, connection);
        if has_resumed {
            self.report_join(terms.id);
        }
        Ok(())
    }

    /// A connection has said no hello, and is to go to the fallback.
    pub fn fell_back(&mut self, id: ConnectionId) -> Result<(), Rejection> {
        if !self.greeting.remove(&id) || self.common.is_closing() {
            return Err(Rejection::Dropped);
        }
        let most = self.common.config.limits.old_clients;
        if self.old_clients.len() >= most {
            return Err(Rejection::Refused(format!("over the `old_clients` limit of {most}")));
        }
        self.old_clients.insert(id);
        Ok(())
    }

    fn report_join(&mut self, id: ConnectionId) {
        let child = self.connections[&id].info(&self.common);
        self.roster.joined(&child, self.headcount());
        self.common.report(Event::Joined(child));
    }

    /// A child has said something. Nothing more is read from it until the errand, if any, is done.
    pub fn received(
        &mut self,
        id: ConnectionId,
        incoming: Incoming,
        now: Instant,
    ) -> Option<Errand> {
        let connection = self.connections.get_mut(&id)?;
        let errand = connection.receive(incoming, &mut self.common, now);
        if errand.is_none() {
            self.common.act(Action::WriteNow(id));
        }
        errand
    }

    /// A proposal has been committed or refused.
    pub fn judged(
        &mut self,
        id: ConnectionId,
        proposal: u64,
        outcome: Result<Commit, Refusal>,
        now: Instant,
    ) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.judged(proposal, outcome, &mut self.common, now);
            self.common.act(Action::WriteNow(id));
        }
    }

    /// Gives `check` the next commits to compare its proposal with. Returns false if there are none.
    pub fn fetch_commits(&self, check: &mut ProposalCheck<'_>) -> Result<bool, Refusal> {
        check.fetch(&self.common.log)
    }

    /// A child has sent bytes that are no message, for this reason.
    pub fn received_garbage(&mut self, id: ConnectionId, reason: impl std::fmt::Display) {
        self.end(id, End::Dismissed(format!("a bad message from the child: {reason}")));
    }

    /// A child will send no more. It may still be reading.
    pub fn input_ended(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.input_ended(&mut self.common);
        }
    }

    /// After [`Read::AwaitHangUp`]: the child has stopped reading too.
    pub fn hung_up(&mut self, id: ConnectionId) {
        self.end(id, End::Left);
    }

    /// The connection cannot be served any longer, for this reason.
    pub fn failed(&mut self, id: ConnectionId, reason: String) {
        self.end(id, End::Lost(reason));
    }

    /// A started command has failed. Its links end with it, even if a process that it started holds
    /// them. Those of process `spared` are left to end by themselves.
    pub fn launch_failed(&mut self, launch: u64, spared: Option<u32>) {
        for (&id, Connection { terms, .. }) in &self.connections {
            if terms.launch == Some(launch) && (spared.is_none() || terms.peer.pid() != spared) {
                self.common.act(Action::ShutDown(id));
            }
        }
    }

    /// Whether a connection has ended, or is about to.
    pub fn is_ending(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_none_or(|connection| connection.ending().is_some())
    }

    fn end(&mut self, id: ConnectionId, end: End) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.end(end, &mut self.common);
        }
    }

    /// Nobody reads or writes this connection any more. Its runner, if it has one, is to be woken.
    pub fn closed(&mut self, id: ConnectionId) {
        self.greeting.remove(&id);
        self.old_clients.remove(&id);
        let Some(mut connection) = self.connections.remove(&id) else { return };
        self.ready.retain(|&other| other != id);
        self.paused.retain(|&other| other != id);
        self.shelf.forget(id, &mut self.common);
        let mut calls = std::mem::take(&mut connection.in_order.calls);
        calls.caller_has_gone(id, &mut self.common.abandoned);
        if calls.needs_runner() {
            self.departed.insert(id, calls);
        }
        if let Some(event) = connection.report_end(&self.common, &mut self.roster) {
            self.common.report(event);
        }
    }

    /// The model has a new commit, with these operations.
    #[inline]
    pub fn committed(&mut self, ops: &[u8]) {
        if self.common.log.append(ops) {
            self.trim_log();
        }
        // Under load both are empty: commits pile up in the log until an ack comes.
        if !self.ready.is_empty() || !self.paused.is_empty() {
            self.spread_news();
        }
    }

    /// The parent has emitted a signal. Returns false if it is too late, because it is closing.
    pub fn emitted(&mut self, signal: &Emitted) -> bool {
        if self.common.is_closing() {
            return false;
        }
        let (head, room) = (self.common.log.head(), self.common.config.limits.log_bytes);
        for (audience, log) in &mut self.common.signals {
            if audience.includes(signal.name) {
                log.push(head, signal.clone(), room);
            }
        }
        self.spread_news();
        true
    }

    /// Gets what is new on its way, at the least cost to the editing thread.
    #[inline(never)]
    fn spread_news(&mut self) {
        match self.ready[..] {
            // An ack is due, and whoever wanted to read it in the reader's place may have gone.
            [] => self.recall_readers(),
            // One write that cannot block is cheaper than waking a thread to make it.
            [only] if self.lone_child().is_some_and(|child| child.terms.acks) => {
                self.ready.clear();
                self.common.act(Action::WriteNow(only));
            }
            // Waking is dear too, so the editing thread wakes one writer, and that wakes the rest.
            [first, ..] => {
                if self.to_wake.is_empty() {
                    self.common.act(Action::WakeWriter(first));
                }
                self.to_wake.append(&mut self.ready);
            }
        }
    }

    fn lone_child(&self) -> Option<&Connection> {
        let mut children = self.connections.values().filter(|child| !child.terms.is_caller());
        children.next().filter(|_| children.next().is_none())
    }

    fn recall_readers(&mut self) {
        for id in self.paused.drain(..) {
            if let Some(connection) = self.connections.get_mut(&id) {
                connection.recall_reader(&mut self.common);
            }
        }
    }

    fn wake_all_writers(&mut self) {
        for &id in self.connections.keys() {
            self.common.act(Action::WakeWriter(id));
        }
    }

    #[cold]
    fn trim_log(&mut self) {
        let holds_back = matches!(self.common.config.lag, LagPolicy::BackPressure(_));
        let awaited = self.connections.values().filter(|child| holds_back && child.is_awaited());
        self.common.log.trim(awaited.filter_map(|child| child.supply.point()).min());
        for connection in self.connections.values_mut() {
            connection.check_lag(&mut self.common);
        }
    }

    /// The dirty flag or the validators' messages may have changed without a commit.
    pub fn status_changed(&mut self) {
        if self.common.config.shares_status {
            self.common.status_revision += 1;
            self.wake_all_writers();
        }
    }

    /// Answers [`Job::FindStatus`].
    pub fn status_found(&mut self, id: ConnectionId, status: Status, stamp: Stamp) {
        if let Some(supply) = self.connections.get_mut(&id).and_then(|child| child.supply.commits())
        {
            supply.status_found(status, stamp);
        }
    }

    /// Edits fail from now on, and closing is about to begin.
    pub fn refuse_edits(&mut self) {
        self.common.refuses_edits = true;
    }

    /// No commit will follow. Each child gets what is left, and then a goodbye.
    pub fn begin_closing(&mut self) {
        if self.common.phase == Phase::Open {
            self.common.phase = Phase::Closing;
            self.ready.clear();
            for connection in self.connections.values_mut() {
                connection.begin_closing(&mut self.common);
            }
            for calls in self.departed.values_mut() {
                calls.drop_waiting();
            }
            self.wake_all_writers();
            self.recall_readers();
        }
    }
}
