//! What a mirror's thread shares with its handles: the model, and how things stand.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard};
use pipemirror_model::__private::{
    Mode, ParentForm, Schema, Shared, Store, cannot_fail, infallible,
};
use pipemirror_model::{
    Commit, CursorOf, EditError, EditErrorKind, Limits, Model, Patch, Ref, Value,
};
use pipemirror_protocol::__private::interface::Check;
use pipemirror_protocol::__private::{
    AsJson, Broadcast, FIRST_WITH_CALLS, FIRST_WITH_FEEDS, Hello, LOCK_PATIENCE, Notifier,
    PatchSenders, Proposal, Sending, Status, at_least,
};
use pipemirror_protocol::NotRun;

use crate::error::{CallError, Error, ProposeError};
use crate::pending::{OpenFeed, ParentInfo, PendingCalls};
use crate::signals::SignalReceivers;
use crate::state::State;
use crate::turns::Turns;
use crate::update::{Event, Update};

/// Counts a mirror's links. What was made for one link must not go over the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkId(u64);

/// A proposal, and the link that it is for.
pub struct Draft {
    /// What to send.
    pub proposal: Proposal,
    pub(crate) link: LinkId,
}

/// A call whose reply is expected, and the link that it is for.
pub struct Expected {
    /// The id to send it with.
    pub id: u64,
    pub(crate) link: LinkId,
}

/// The state from which a new link can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResumePoint {
    /// The parent's run.
    pub epoch: u64,
    /// The sequence number in that run.
    pub seq: u64,
}

/// How far a mirror has come among the signals of one run of a parent.
#[derive(Clone, Copy)]
pub(crate) struct LastSignal {
    pub(crate) epoch: u64,
    /// Of the last that was delivered.
    pub(crate) number: u64,
}

/// The model, with what is needed to propose a change to it.
pub(crate) struct Held<T> {
    pub(crate) store: Store<T>,
    /// The parent's run that it came from, if that run can be resumed.
    pub(crate) epoch: Option<u64>,
    /// The mirror's schema under the parent's names, if they differ.
    pub(crate) adapted: Option<Arc<Schema>>,
    /// The parent's own form, if it has a `Value` where the mirror has a type.
    pub(crate) form: Option<ParentForm>,
    /// Whether it has the parent's type, and each foreign value serializes as the parent sent it.
    pub(crate) forms_survive: bool,
    /// The link over which it was last brought up to date.
    pub(crate) link: LinkId,
    /// Whether its subtree is missing.
    pub(crate) is_absent: bool,
}

impl<T> Held<T> {
    /// The mirror's state, while it is following its parent.
    pub(crate) fn connected_state(&self) -> State {
        if self.is_absent { State::Absent } else { State::Live }
    }
}

/// Where the mirror keeps its parent's form, that is the JSON. Its own type might not give it back, and
/// is rebuilt whole where the form changes in one leaf.
impl<T: Model> AsJson for Held<T> {
    fn seq(&self) -> u64 {
        self.store.seq
    }

    fn snapshot(&self) -> Result<Value, EditError> {
        match &self.form {
            Some(form) => Ok(form.value().clone()),
            None => self.store.schema.value_of(0, self.store.root()),
        }
    }

    fn patch(&self) -> Result<Patch, EditError> {
        match &self.form {
            Some(form) => form.patch(),
            None => self.store.schema.patch(self.store.journal.ops(), self.store.root()),
        }
    }
}

/// How things stand. Its lock is taken last, and nothing is waited for under it.
pub(crate) struct Standing {
    pub(crate) state: State,
    /// The last sequence number whose watchers have returned; `None` before the first snapshot.
    pub(crate) applied: Option<u64>,
    pub(crate) status: Option<Status>,
    /// What did not fit, when it was last stale.
    pub(crate) misfit: Option<EditError>,
    /// Why it was lost.
    pub(crate) error: Option<Error>,
    /// The link that is up, as in `Held::link`, or the next one.
    pub(crate) link: LinkId,
    /// The parent has said goodbye on this link, after the verdict on each proposal that it took.
    pub(crate) has_heard_goodbye: bool,
    pub(crate) last_proposal: u64,
    /// The proposals that somebody is waiting for.
    pub(crate) verdicts: BTreeMap<u64, Option<Result<Commit, ProposeError>>>,
    pub(crate) parent: ParentInfo,
    /// How the child's interface compared with that parent's.
    pub(crate) check: Option<Check>,
    pub(crate) calls: PendingCalls,
    /// From the latest welcome that had signals on.
    pub(crate) last_signal: Option<LastSignal>,
}

/// A mirror without its thread and its pipe.
pub struct Replica<T> {
    /// `None` until the first snapshot, before which no handle is given out.
    pub(crate) model: Shared<Option<Held<T>>>,
    pub(crate) standing: Mutex<Standing>,
    /// Notified when `standing` changes.
    pub(crate) waiters: Notifier,
    /// Notified only at the end, so that a thread which waits for that sleeps through the commits.
    pub(crate) ending: Notifier,
    pub(crate) turns: Turns,
    pub(crate) updates: Broadcast<Update>,
    pub(crate) events: Broadcast<Event>,
    pub(crate) patches: PatchSenders,
    /// The user's receivers for signals.
    pub signals: Arc<SignalReceivers>,
    pub(crate) limits: Limits,
    /// Whether it becomes stale, and does not end, when the parent's model does not fit.
    pub outlives_misfits: bool,
}

pub(crate) const CONNECTED: &str = "a mirror is handed out after its first snapshot";

impl<T> Replica<T> {
    /// A replica that is waiting for its first snapshot.
    pub fn new(limits: Limits) -> Self {
        let standing = Standing {
            state: State::Reconnecting,
            applied: None,
            status: None,
            misfit: None,
            error: None,
            link: LinkId::default(),
            has_heard_goodbye: false,
            last_proposal: 0,
            verdicts: BTreeMap::new(),
            parent: ParentInfo::default(),
            check: None,
            calls: PendingCalls::default(),
            last_signal: None,
        };
        Self {
            model: Shared::new(None),
            standing: standing.into(),
            waiters: Notifier::default(),
            ending: Notifier::default(),
            turns: Turns::default(),
            updates: Broadcast::default(),
            events: Broadcast::default(),
            patches: PatchSenders::default(),
            signals: Arc::default(),
            limits,
            outlives_misfits: false,
        }
    }

    /// Its state.
    pub fn state(&self) -> State {
        self.standing.lock().state
    }

    /// What the parent has shared of its change tracking.
    pub fn status(&self) -> Option<Status> {
        self.standing.lock().status.clone()
    }

    /// Whether a receiver has been promised every commit.
    #[inline]
    pub(crate) fn has_receivers(&self) -> bool {
        self.updates.is_wanted() || self.patches.is_wanted()
    }

    pub(crate) fn has_model(&self) -> bool {
        self.standing.lock().applied.is_some()
    }

    /// Makes what a receiver of updates gets where some are missing.
    pub(crate) fn lagged(&self) -> impl Fn() -> Update + use<T> {
        let seq = self.standing.lock().applied.unwrap_or(0);
        move || Update::lagged(seq)
    }

    pub(crate) fn report(&self, event: &Event) {
        self.record(event);
        self.announce(event);
    }

    /// The half of [`report`](Self::report) that runs none of the user's code.
    fn record(&self, event: &Event) {
        let room = self.limits.log_bytes;
        self.events.queue(Sending {
            item: || event.clone(),
            size: 0,
            room,
            missed: || Event::Missed,
        });
    }

    fn announce(&self, event: &Event) {
        tracing::debug!("{event}");
        self.events.wake();
    }

    pub(crate) fn set_state(&self, state: State) {
        self.change_state(self.standing.lock(), state);
    }

    fn change_state(&self, mut standing: MutexGuard<'_, Standing>, state: State) {
        if std::mem::replace(&mut standing.state, state) != state {
            // Under the lock, so that whoever sees the new state has its event too.
            self.record(&Event::State(state));
            drop(standing);
            self.announce(&Event::State(state));
            self.waiters.notify();
        }
    }

    /// The parent's model does not fit, for this reason, and the mirror goes on without it.
    pub(crate) fn set_stale(&self, misfit: EditError) {
        let mut standing = self.standing.lock();
        let is_news = standing.state != State::Stale || standing.misfit.as_ref() != Some(&misfit);
        standing.misfit = Some(misfit.clone());
        drop(standing);
        if is_news {
            self.report(&Event::Interrupted(Error::Incompatible(misfit)));
        }
        self.set_state(State::Stale);
    }

    /// Notes that the link is down, so that no verdict or reply will come over it.
    pub fn link_ended(&self, state: State, error: Option<Error>) {
        let mut standing = self.standing.lock();
        standing.link.0 += 1;
        standing.error = error;
        let has_heard_goodbye = std::mem::take(&mut standing.has_heard_goodbye);
        let outcome =
            if has_heard_goodbye { ProposeError::NotLive(state) } else { ProposeError::Unknown };
        standing.calls.link_ended(has_heard_goodbye);
        for verdict in standing.verdicts.values_mut() {
            verdict.get_or_insert(Err(outcome.clone()));
        }
        self.change_state(standing, state);
        if matches!(state, State::Closed | State::Lost) {
            self.updates.close();
            self.events.close();
            self.patches.close();
            self.signals.close();
            self.ending.notify();
        }
        self.wake(self.standing.lock());
    }

    /// Lets go of `standing`, and wakes those who wait for it or for a feed.
    pub(crate) fn wake(&self, mut standing: MutexGuard<'_, Standing>) {
        let feeds = standing.calls.take_feeds_with_news();
        drop(standing);
        self.waiters.notify();
        for feed in feeds {
            feed.news.notify();
        }
    }

    /// How it ended, if it has.
    pub(crate) fn ended(&self) -> Option<Result<(), Error>> {
        let standing = self.standing.lock();
        matches!(standing.state, State::Closed | State::Lost)
            .then(|| standing.error.clone().map_or(Ok(()), Err))
    }

    /// Why a wait that is still unmet never will be, if the mirror has ended.
    pub(crate) fn cut_short(&self) -> Option<Result<(), Error>> {
        self.ended().map(|ended| ended.and(Err(Error::Closed)))
    }

    /// Whether a wait for `seq` is over.
    pub(crate) fn reached(&self, seq: u64) -> Option<Result<(), Error>> {
        // Asked first: a mirror that had ended by then has applied its last commit.
        let ended = self.cut_short();
        (self.standing.lock().applied >= Some(seq)).then_some(Ok(())).or(ended)
    }

    pub(crate) fn connected(&self) -> Option<Result<(), Error>> {
        self.reached(0)
    }

    /// Expects the reply to a call, or the items and the end of a `feed`.
    pub fn begin_call(&self, feed: Option<Arc<OpenFeed>>) -> Result<Expected, CallError> {
        let mut standing = self.standing.lock();
        let version = standing.parent.version;
        let (first, what) =
            if feed.is_some() { (FIRST_WITH_FEEDS, "feeds") } else { (FIRST_WITH_CALLS, "calls") };
        if version < first {
            let why = format!(
                "the parent is too old: it speaks protocol version {version}, which has no {what}"
            );
            return Err(CallError::NotRun(NotRun::Unsupported, why));
        }
        if !matches!(standing.state, State::Live | State::Absent | State::Stale) {
            return Err(CallError::not_live(standing.state));
        }
        let most = self.limits.calls;
        if feed.is_none() && standing.calls.call_count() >= most {
            return Err(CallError::NotRun(
                NotRun::Limit,
                format!("over the `calls` limit of {most}"),
            ));
        }
        Ok(Expected { id: standing.calls.begin(feed), link: standing.link })
    }

    /// Stops expecting anything for a call or a feed. Returns whether the parent should be told.
    pub fn give_up(&self, id: u64) -> bool {
        self.standing.lock().calls.give_up(id)
    }

    /// Takes the outcome of a call, if it has come.
    pub fn call_outcome(&self, id: u64) -> Option<Result<Value, CallError>> {
        self.standing.lock().calls.take(id)
    }

    /// Takes the verdict on a proposal, if it has come.
    pub fn verdict(&self, id: u64) -> Option<Result<Commit, ProposeError>> {
        self.standing.lock().verdicts.get_mut(&id)?.take()
    }
}

impl<T: Model> Replica<T> {
    /// The model, once there is one.
    #[track_caller]
    pub fn read(&self) -> Ref<'_, T> {
        self.read_until(None).expect("without a deadline, it waits")
    }

    /// Like [`read`](Self::read), unless the model is still busy at `end`.
    #[track_caller]
    pub(crate) fn read_until(&self, end: Option<Instant>) -> Option<Ref<'_, T>> {
        self.model.read_part_until(end, |held| {
            let store = &held.as_ref().expect(CONNECTED).store;
            (store.model(), store.seq)
        })
    }

    /// Where a new link can go on, if it need not start from a snapshot.
    pub fn resume_point(&self) -> Option<ResumePoint> {
        let held = self.model.read();
        let held = held.as_ref()?;
        Some(ResumePoint { epoch: held.epoch?, seq: held.store.seq })
    }

    /// `hello`, with what this mirror has from earlier links.
    pub fn resuming(&self, hello: Hello) -> Hello {
        let model = self.resume_point();
        let signals = self.standing.lock().last_signal;
        // They differ if a new parent's welcome came, and its snapshot did not.
        let epoch = signals.map(|last| last.epoch).or(model.map(|point| point.epoch));
        Hello {
            epoch,
            resume: model.filter(|point| Some(point.epoch) == epoch).map(|point| point.seq),
            last_signal: signals.map(|last| last.number),
            ..hello
        }
    }

    /// Tries `edit` on the model, takes it back, and expects a verdict on the proposal that it made.
    /// Fails if another thread still holds the model at `end`.
    pub fn draft(
        &self,
        end: Option<Instant>,
        edit: impl FnOnce(&mut CursorOf<'_, T>),
    ) -> Result<Draft, ProposeError> {
        let held = self.model.write_until(|| at_least(LOCK_PATIENCE, end))?;
        let mut held = held.ok_or_else(|| EditError::from(EditErrorKind::Busy))?;
        let Held { store, adapted, link, .. } = held.as_mut().expect(CONNECTED);
        let base = store.seq;
        let schema = adapted.clone().unwrap_or_else(|| Arc::clone(&store.schema));
        let knows_all = adapted.is_none() || store.root().cast::<Value>().is_some();
        let mut transaction =
            store.begin(if knows_all { Mode::Proposal } else { Mode::PartialProposal });
        transaction.edit(cannot_fail::<T>(edit)).map_err(infallible)?;
        let operations = schema
            .lift_ops(transaction.store().journal.ops(), usize::MAX)
            .collect::<Result<_, _>>()?;
        // Rolls the edit back.
        drop(transaction);

        let mut standing = self.standing.lock();
        if standing.state != State::Live || standing.link != *link {
            return Err(ProposeError::NotLive(standing.state));
        }
        standing.last_proposal += 1;
        let id = standing.last_proposal;
        standing.verdicts.insert(id, None);
        Ok(Draft { proposal: Proposal { id, base, operations }, link: *link })
    }
}
