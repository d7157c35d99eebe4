//! What all of a hub's connections share.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use pipemirror_model::__private::Schema;
use pipemirror_model::{Limits, Operation};
use pipemirror_protocol::{Format, Peer};

use super::abandoned::Abandoned;
use super::calls::Ticket;
use super::document::Documents;
use super::log::{Log, Point};
use super::routes::Route;
use super::signals::{Audience, SignalLog};
use crate::event::Event;
use crate::interface::Declared;
use crate::policy::LagPolicy;

/// Counts connections, from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// Every epoch is below this, so that a child whose numbers are doubles can give it back.
pub const EPOCHS: u64 = 1 << 53;

/// Whether a peer may propose an operation.
pub(crate) type WriteRule = Box<dyn Fn(&Peer, &Operation) -> bool + Send + Sync>;

/// What is fixed for one run of a parent.
#[derive(Default)]
pub struct Config {
    /// The model's type.
    pub schema: Arc<Schema>,
    /// Tells this run from others.
    pub epoch: u64,
    /// For children that state no preference.
    pub format: Format,
    /// Bounds on sizes and times.
    pub limits: Limits,
    /// What happens to a child that falls off the log.
    pub lag: LagPolicy,
    /// How long a child may be silent before it is pinged.
    pub heartbeat: Option<Duration>,
    /// Whether children are told the dirty flag and the validators' messages.
    pub shares_status: bool,
    /// If set, every connection gets documents instead of messages.
    pub documents: Option<Documents>,
    /// An operation is allowed if any of these says so.
    pub writes: Vec<WriteRule>,
    /// The methods and the feeds.
    pub routes: Vec<Route>,
    /// Their types, and those of the model and the signals.
    pub interface: Option<Arc<Declared>>,
    /// The methods, feeds and signals that every confined child has.
    pub grants: BTreeSet<String>,
}

/// Something for the hub's driver to do at once. None of these blocks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Do this connection's jobs on the calling thread, as [`Worker::Passing`](super::Worker).
    WriteNow(ConnectionId),
    /// Have this connection's writer ask for a job.
    WakeWriter(ConnectionId),
    /// Have this connection's reader ask whether to read.
    WakeReader(ConnectionId),
    /// Have this connection's runner ask for a call, after starting one if there is none.
    WakeRunner(ConnectionId),
    /// Wake whoever waits for this call to be cancelled, or for room in this feed.
    WakeHandler(Ticket),
    /// End this connection's pipe, which also ends any read or write on it.
    ShutDown(ConnectionId),
    /// Tell the user.
    Report(Box<Event>),
}

/// One state of the model and of its status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub(super) point: Point,
    pub(super) status_revision: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Open,
    /// No commit will follow, and children are being told goodbye.
    Closing,
    /// The time for goodbyes is over.
    Closed,
}

pub(super) struct Common {
    pub(super) config: Arc<Config>,
    pub(super) log: Log,
    pub(super) signals: BTreeMap<Audience, SignalLog>,
    pub(super) abandoned: Abandoned,
    pub(super) last_ticket: Ticket,
    pub(super) phase: Phase,
    /// From just before closing begins, while the last commit is being completed.
    pub(super) refuses_edits: bool,
    /// Counts changes of status that came without a commit.
    pub(super) status_revision: u64,
    pub(super) actions: VecDeque<Action>,
}

impl Common {
    pub(super) fn new(config: Arc<Config>, seq: u64) -> Self {
        // These count from the start, so that a child of an earlier run can be told what it has missed.
        let audiences = [Audience::Unconfined, Audience::Granted(config.grants.clone())];
        Self {
            signals: audiences.map(|audience| (audience, SignalLog::default())).into(),
            log: Log::new(seq, config.limits.log_bytes),
            config,
            abandoned: Abandoned::default(),
            last_ticket: Ticket::default(),
            phase: Phase::Open,
            refuses_edits: false,
            status_revision: 0,
            // Reserved, so that a commit never allocates.
            actions: VecDeque::with_capacity(16),
        }
    }

    pub(super) fn stamp(&self) -> Stamp {
        Stamp { point: self.log.head(), status_revision: self.status_revision }
    }

    pub(super) fn is_closing(&self) -> bool {
        self.phase != Phase::Open
    }

    #[inline]
    pub(super) fn act(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    pub(super) fn report(&mut self, event: Event) {
        self.act(Action::Report(Box::new(event)));
    }
}
