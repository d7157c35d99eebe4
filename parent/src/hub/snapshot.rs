//! Snapshots: shared between children, limited in rate, and under one memory budget.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pipemirror_model::__private::{Encoder, View, ViewKey};
use pipemirror_model::{EditError, Model, Operation, Tracked, Value, Violation};
use pipemirror_protocol::__private::{Down, Status};
use pipemirror_protocol::{Format, trace};

use super::common::{Action, Common, ConnectionId, Stamp};
use super::log::Point;
use super::terms::{Kind, Terms};

/// After edits have been paused for a snapshot, they get this many times as long to themselves.
const EDITING_SHARE: u32 = 3;

/// How long the holders of old snapshots get to finish, when the budget is spent.
const GRACE: Duration = Duration::from_secs(1);

/// A model of any type, while no commit can be made.
pub trait Frozen {
    /// Fails if the view's path has a key that the model writes in another way.
    fn check_spelling(&self, view: &View) -> Result<(), EditError>;
    /// The view's encoding, or `None` if its subtree is not there.
    fn encode(&self, view: &View) -> Result<Option<Vec<u8>>, EditError>;
    /// The dirty flag and the validators' messages, as far as they concern the view.
    fn status(&self, view: &View) -> Status;
    /// The model, if it has no type.
    fn as_value(&self) -> Option<&Value>;
}

impl<T: Model> Frozen for Tracked<T> {
    fn check_spelling(&self, view: &View) -> Result<(), EditError> {
        let look = Operation::new(view.pointer.clone(), pipemirror_model::Action::Claim);
        self.__store().schema.check_spelling(self.__store().root(), &look)
    }

    fn encode(&self, view: &View) -> Result<Option<Vec<u8>>, EditError> {
        // A map finds a key under any spelling, but commits reach only a view that has the map's own.
        let subtree = self.__store().root().find(&view.path);
        let subtree = subtree.filter(|_| self.check_spelling(view).is_ok());
        subtree.map(|node| node.to_bytes()).transpose()
    }

    fn as_value(&self) -> Option<&Value> {
        self.__store().root().cast()
    }

    fn status(&self, view: &View) -> Status {
        let relative = |error: Violation| {
            Some(Violation::new(error.path.strip_prefix(&view.pointer)?, error.message))
        };
        let errors = self.__errors_at(&view.path).into_iter().filter_map(relative).collect();
        Status { changed: self.__is_changed_at(&view.path), errors }
    }
}

/// What a snapshot needs of the model. Only making this holds up edits.
#[derive(Debug)]
pub struct Capture {
    stamp: Stamp,
    model: Option<Vec<u8>>,
    status: Option<Status>,
}

impl Capture {
    /// Copies the view from a model that is at `stamp`.
    pub fn of(
        model: &dyn Frozen,
        stamp: Stamp,
        view: &View,
        with_status: bool,
    ) -> Result<Self, EditError> {
        model.check_spelling(view)?;
        let status = with_status.then(|| model.status(view));
        Ok(Self { stamp, model: model.encode(view)?, status })
    }

    /// Makes it ready for the pipe.
    pub fn render(self, terms: &Terms) -> Result<Snapshot, EditError> {
        let Self { stamp, model, status } = self;
        let (seq, wire) = (stamp.point.seq, terms.format.wire());
        let message = match (&terms.kind, model) {
            (Kind::Documents(documents), model) => {
                documents.render(model.as_deref(), &terms.view)?
            }
            (Kind::Mirror | Kind::Caller, Some(model)) => {
                wire.snapshot(seq, model, terms.source())?
            }
            (Kind::Mirror | Kind::Caller, None) => {
                let mut out = Encoder::default();
                wire.write_down(&Down::Snapshot { seq, model: None }, terms.source(), &mut out)?;
                out.bytes
            }
        };
        let view = terms.view.key();
        Ok(Snapshot { number: 0, stamp, message, status, format: terms.format, view })
    }
}

/// A model, ready for the pipe.
#[derive(Debug)]
pub struct Snapshot {
    /// Counts snapshots, in the order in which they were taken.
    number: u64,
    pub(super) stamp: Stamp,
    pub(super) message: Vec<u8>,
    /// If the parent shares it.
    pub(super) status: Option<Status>,
    format: Format,
    view: ViewKey,
}

impl Snapshot {
    fn suits(&self, terms: &Terms, oldest: Point) -> bool {
        self.stamp.point >= oldest && self.format == terms.format && self.view == terms.view.key()
    }

    pub(super) fn trace(&self, terms: &Terms) {
        match terms.kind {
            Kind::Documents(_) => trace::line("parent", &self.message),
            Kind::Mirror | Kind::Caller => {
                trace::encoded_down(&self.message, self.format, terms.source());
            }
        }
    }
}

/// How a connection gets its snapshot.
#[derive(Debug)]
pub(super) enum Choice {
    Share(Arc<Snapshot>),
    /// It takes a new one, and these connections are dropped to make room for that.
    Take {
        evict: Vec<ConnectionId>,
    },
    /// It asks again at this time, or when it is woken.
    Wait(Option<Instant>),
}

/// The snapshots that exist, and who is waiting for one.
#[derive(Debug, Default)]
pub(super) struct Shelf {
    /// Each connection that is being sent one, or is about to be.
    holders: Vec<(ConnectionId, Arc<Snapshot>)>,
    /// Only one is taken at a time, so that only one translation uses memory.
    taker: Option<ConnectionId>,
    /// Each with the time at which it first asked.
    waiting: Vec<(ConnectionId, Instant)>,
    not_before: Option<Instant>,
    taken: u64,
}

impl Shelf {
    /// Finds a snapshot that is no older than `oldest`.
    pub(super) fn choose(&mut self, terms: &Terms, oldest: Point, now: Instant) -> Choice {
        let id = terms.id;
        let place = self.waiting.iter().position(|&(waiter, _)| waiter == id);
        let asked_at = place.map_or(now, |place| self.waiting.swap_remove(place).1);
        let suitable = self.holders.iter().filter(|(_, snapshot)| snapshot.suits(terms, oldest));
        let newest = suitable.map(|(_, snapshot)| snapshot).max_by_key(|snapshot| snapshot.number);
        let shared = newest.cloned();
        // The one that it took itself may have become too old, by a resync.
        self.holders.retain(|&(holder, _)| holder != id);
        if let Some(snapshot) = shared {
            self.holders.push((id, Arc::clone(&snapshot)));
            return Choice::Share(snapshot);
        }

        let evict = self.over_budget(terms.limits.snapshot_bytes);
        let grace_ends = (!evict.is_empty()).then(|| asked_at + GRACE);
        let not_before = self.not_before.max(grace_ends).filter(|&time| time > now);
        if self.taker.is_some() || not_before.is_some() {
            self.waiting.push((id, asked_at));
            return Choice::Wait(not_before);
        }
        self.taker = Some(id);
        Choice::Take { evict }
    }

    /// Those who hold the snapshots that must go, to make room for one more as large as the newest.
    fn over_budget(&self, budget: usize) -> Vec<ConnectionId> {
        let mut live: Vec<&Snapshot> =
            self.holders.iter().map(|(_, snapshot)| &**snapshot).collect();
        live.sort_by_key(|snapshot| snapshot.number);
        live.dedup_by_key(|snapshot| snapshot.number);
        let Some(newest) = live.pop() else { return Vec::new() };
        let mut total = 2 * newest.message.len();
        let mut oldest_kept = newest.number;
        for snapshot in live.iter().rev() {
            total += snapshot.message.len();
            if total > budget {
                break;
            }
            oldest_kept = snapshot.number;
        }
        let evicted = self.holders.iter().filter(|(_, snapshot)| snapshot.number < oldest_kept);
        evicted.map(|&(holder, _)| holder).collect()
    }

    /// Answers [`Choice::Take`]. Edits were held up during `pause`.
    pub(super) fn put(
        &mut self,
        id: ConnectionId,
        snapshot: Snapshot,
        pause: Range<Instant>,
        common: &mut Common,
    ) {
        self.taken += 1;
        self.not_before = Some(pause.end + (pause.end - pause.start) * EDITING_SHARE);
        self.forget(id, common);
        self.holders.push((id, Arc::new(Snapshot { number: self.taken, ..snapshot })));
    }

    /// The connection neither holds nor wants a snapshot any more, which may make room for others.
    pub(super) fn forget(&mut self, id: ConnectionId, common: &mut Common) {
        self.holders.retain(|&(holder, _)| holder != id);
        self.waiting.retain(|&(waiter, _)| waiter != id);
        self.taker.take_if(|taker| *taker == id);
        for &(waiter, _) in &self.waiting {
            common.act(Action::WakeWriter(waiter));
        }
    }
}
