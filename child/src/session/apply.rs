//! Takes commits and snapshots into the model, translating them if the types differ, and tells
//! those who are watching.

use std::io;
use std::sync::Arc;

use pipemirror_model::__private::{
    Encoder, Kind, Leniency, Mode, Op, ParentForm, Schema, Store, Type, Writing, track_forms,
};
use pipemirror_model::{Action, EditError, Limits, Model, Operation, Pointer, Value};
use pipemirror_protocol::__private::{
    Inbox, Limit, Payload, Status, Welcome, digest, take_commits, take_plain_sets,
};
use pipemirror_protocol::{Format, trace};

use super::failure::{observer_failed, out_of_order};
use super::snapshot::SnapshotDecoder;
use crate::error::Error;
use crate::replica::{Held, Replica};
use crate::state::State;
use crate::update::{Event, Observer, Update};

/// A foreign value is built again, whole, for each commit that changes it in a dynamic parent. Once
/// a batch has cost this many values, the rest of it is applied as one commit.
const MOST_REBUILT: usize = 1 << 15;

/// A mirror's observer, if it has one.
pub(crate) type ObserverSlot<T> = Option<Box<dyn Observer<T>>>;

type Operations<'a> = Payload<'a, Vec<Operation>>;

/// Keeps one mirror's model, for the length of one link.
pub(super) struct Applier<'a, T> {
    replica: &'a Replica<T>,
    observer: &'a mut ObserverSlot<T>,
    own_schema: Arc<Schema>,
    parent_schema: Arc<Schema>,
    /// The mirror's schema under the parent's names, if they differ.
    adapted: Option<Arc<Schema>>,
    /// The subtree that it mirrors.
    only: Pointer,
    /// The parent's run, if it is one that can be resumed.
    epoch: Option<u64>,
    /// The model's sequence number, or `None` while only a snapshot will do.
    seq: Option<u64>,
    /// A resumed mirror is live once it has reached this.
    catching_up_to: Option<u64>,
    /// Kept from one commit to the next, while nobody needs to look in between.
    unwatched_lock: Option<Writing<'a, Option<Held<T>>>>,
    /// The start of the next snapshot.
    chunks: Vec<u8>,
    /// A status that has come early, with the sequence number from which it counts.
    status: Option<(u64, Status)>,
    /// Why a commit did not apply, until the parent has been told.
    failure: Option<String>,
    /// How many values this batch has had to build again from the parent's form.
    values_rebuilt: usize,
    /// The operations of commits that will be applied as one, and how many commits those are.
    merged: Vec<Operation>,
    merged_commits: u64,
}

impl<'a, T: Model> Applier<'a, T> {
    /// For snapshots that are known to be of the mirror's own type.
    pub(super) fn of_own_type(replica: &'a Replica<T>, observer: &'a mut ObserverSlot<T>) -> Self {
        Self {
            replica,
            observer,
            own_schema: Schema::of::<T>(),
            parent_schema: Schema::of::<T>(),
            adapted: None,
            only: Pointer::root(),
            epoch: None,
            seq: None,
            catching_up_to: None,
            unwatched_lock: None,
            chunks: Vec::new(),
            status: None,
            failure: None,
            values_rebuilt: 0,
            merged: Vec::new(),
            merged_commits: 0,
        }
    }

    /// For a parent that has sent this welcome. Fails if its model does not fit `T`.
    pub(super) fn welcomed(
        replica: &'a Replica<T>,
        observer: &'a mut ObserverSlot<T>,
        welcome: Welcome,
    ) -> Result<Self, Error> {
        let adapted = Schema::of::<T>().adapt(&welcome.schema, !welcome.only.is_root());
        let mut applier = Self {
            adapted: adapted.map_err(Error::Incompatible)?.map(Arc::new),
            parent_schema: Arc::new(welcome.schema),
            only: welcome.only,
            epoch: Some(welcome.epoch),
            ..Self::of_own_type(replica, observer)
        };
        if let (Some(head), Some((_, seq))) = (welcome.resumed, replica.resume_point()) {
            applier.seq = Some(seq);
            applier.catching_up_to = Some(head);
            let link = replica.standing.lock().link;
            if let Some(held) = &mut *replica.model.write()? {
                held.link = link;
            }
            applier.publish_standing();
        }
        Ok(applier)
    }

    pub(super) fn seq(&self) -> Option<u64> {
        self.seq
    }

    pub(super) fn parent_schema(&self) -> &Schema {
        &self.parent_schema
    }

    /// The schema, if both sides have one and the same type, and that is not `Value`.
    #[inline]
    pub(super) fn shared_type(&self) -> Option<&Schema> {
        let is_typed = !matches!(self.own_schema.types[0], Type::Any);
        (is_typed && self.adapted.is_none()).then_some(&self.own_schema)
    }

    /// The bounds for the mirror's own model.
    fn own_limits(&self) -> Limits {
        let mut limits = self.replica.limits;
        if self.adapted.is_some() {
            // The same model takes more bytes in another form, and a typed one more levels.
            limits.commit_bytes = usize::MAX;
            if !matches!(self.parent_schema.types[0], Type::Any) {
                limits.nesting = limits.nesting.saturating_mul(2);
            }
        }
        limits
    }

    /// A batch is what one read from the pipe has brought.
    pub(super) fn begin_batch(&mut self) {
        self.values_rebuilt = 0;
    }

    /// Ends a run of commits: applies those that were set aside, and lets go of the model.
    pub(super) fn end_run(&mut self) -> Result<(), Error> {
        self.apply_merged()?;
        self.unlock();
        Ok(())
    }

    pub(super) fn unlock(&mut self) {
        self.unwatched_lock = None;
    }

    /// Why a commit did not apply, once. Commits are ignored from then until the next snapshot.
    #[inline]
    pub(super) fn take_failure(&mut self) -> Option<String> {
        self.failure.take()
    }

    /// Takes the next commit. `stated` is its sequence number, if the format tells.
    #[inline]
    pub(super) fn commit(&mut self, stated: Option<u64>, ops: Operations<'_>) -> Result<(), Error> {
        if self.values_rebuilt >= MOST_REBUILT && self.merge(stated, &ops) {
            return Ok(());
        }
        self.apply_merged()?;
        self.apply_commits(1, stated, ops)
    }

    /// Sets a commit aside, to be applied with those after it. Returns false if it may not be.
    fn merge(&mut self, stated: Option<u64>, ops: &Operations<'_>) -> bool {
        // An observer and a receiver are promised every commit.
        if self.observer.is_some() || self.replica.has_receivers() {
            return false;
        }
        let next = self.seq.and_then(|seq| seq.checked_add(self.merged_commits + 1));
        let is_next = next.is_some() && (stated.is_none() || stated == next);
        match self.named(ops.clone()) {
            Ok(mut operations) if is_next => {
                self.merged.append(&mut operations);
                self.merged_commits += 1;
                true
            }
            Ok(_) | Err(_) => false,
        }
    }

    #[inline]
    fn apply_merged(&mut self) -> Result<(), Error> {
        match std::mem::take(&mut self.merged_commits) {
            0 => Ok(()),
            count => {
                let operations = std::mem::take(&mut self.merged);
                self.apply_commits(count, None, Payload::Named(operations))
            }
        }
    }

    /// Applies the operations of `count` commits, and tells whoever is watching.
    fn apply_commits(
        &mut self,
        count: u64,
        stated: Option<u64>,
        ops: Operations<'_>,
    ) -> Result<(), Error> {
        let Some(previous) = self.seq else { return Ok(()) };
        let seq = previous.checked_add(count).ok_or_else(|| out_of_order(previous))?;
        let mut lock = self.unwatched_lock.take().map_or_else(|| self.replica.model.write(), Ok)?;
        let Some(held) = lock.as_mut() else { return Ok(()) };
        let was_absent = held.is_absent;
        let applied = match stated {
            Some(stated) if stated != seq => {
                Err(EditError::malformed(format_args!("commit {stated} came after {previous}")))
            }
            Some(_) | None => self.apply(held, seq, ops),
        };
        if let Err(error) = applied {
            // The model is as it was, but the parent's run can no longer be resumed from it.
            self.seq = None;
            held.epoch = None;
            self.failure = Some(error.to_string());
            self.replica.report(&Event::Interrupted(Error::Incompatible(error)));
            self.replica.set_state(State::Reconnecting);
            return Ok(());
        }

        self.seq = Some(seq);
        if held.is_absent != was_absent && self.catching_up_to.is_none() {
            self.replica.set_state(held.connected_state());
        }
        if self.observer.is_none() && !held.store.is_watched() && !self.replica.has_receivers() {
            self.unwatched_lock = Some(lock);
            return Ok(());
        }
        self.publish_status();
        lock.then_read(|held| held.as_ref().map_or(Ok(()), |held| self.tell_of_commit(held)))
    }

    /// Applies the commits that come next, for as long as nobody is watching and each is one
    /// operation that fits. Whatever stops it, a failure too, is left for the general way.
    #[inline]
    pub(super) fn apply_plain_commits(&mut self, format: Format, inbox: &mut Inbox, limit: Limit) {
        // The lock is kept only after a commit that nobody had to be told of.
        let Some(Some(held)) = self.unwatched_lock.as_deref_mut() else { return };
        let could_overflow = held.store.seq >= u64::MAX / 2;
        if held.form.is_some() || held.is_absent || could_overflow || trace::is_on() {
            return;
        }
        let Held { store, forms_survive, .. } = held;
        let adapted = self.adapted.as_deref();
        let mut scratch = Encoder::default();
        let take = |bytes: &[u8]| match format {
            Format::Binary if adapted.is_some() => 0,
            Format::Binary => take_commits(bytes, limit, |ops| store.apply_unrecorded(ops)),
            text => take_plain_sets(text.wire(), bytes, limit, |set| {
                set.seq == store.seq + 1
                    && store.set_unrecorded(adapted, &set.path, &set.value, &mut scratch)
            }),
        };
        track_forms(forms_survive, || inbox.take(take));
        self.seq = Some(store.seq);
    }

    /// Makes one commit of `ops`, or none.
    #[inline]
    fn apply(
        &mut self,
        held: &mut Held<T>,
        seq: u64,
        ops: Operations<'_>,
    ) -> Result<(), EditError> {
        let mut transaction = held.store.begin(Mode::Follow);
        if let Payload::Binary(ops) = ops
            && self.adapted.is_none()
            && Op::all(ops).all(|op| !op.path.is_root() || op.kind != Kind::Remove)
        {
            track_forms(&mut held.forms_survive, || transaction.apply_encoded(ops))?;
            transaction.keep(seq);
            held.is_absent = false;
            return Ok(());
        }

        let mut operations = self.named(ops)?;
        let (root, own_schema, journal) = transaction.parts();
        let schema = self.adapted.as_deref().unwrap_or(own_schema);
        let removes_view = |operation: &Operation| {
            operation.action == Action::Remove && operation.path.is_root() && !self.only.is_root()
        };
        let is_absent = operations.last().map_or(held.is_absent, removes_view);
        // A missing subtree shows as null if the type allows, and otherwise keeps its last value.
        operations.retain_mut(|operation| {
            if removes_view(operation) {
                operation.action = Action::Set(Value::Null);
                return schema.is_nullable(0);
            }
            true
        });
        match &mut held.form {
            Some(form) => {
                form.record(self.replica.patches.is_wanted());
                self.values_rebuilt += form.follow(operations, schema, root, journal.root())?;
            }
            None => track_forms(&mut held.forms_survive, || {
                operations.into_iter().try_for_each(|operation| {
                    schema.apply(root, operation, Leniency::SkipUnknown, journal.root())
                })
            })?,
        }
        transaction.keep(seq);
        held.is_absent = is_absent;
        Ok(())
    }

    fn named(&self, ops: Operations<'_>) -> Result<Vec<Operation>, EditError> {
        match ops {
            Payload::Named(operations) => Ok(operations),
            Payload::Binary(ops) => {
                self.parent_schema.lift_ops(ops, self.replica.limits.nesting).collect()
            }
        }
    }

    /// Nothing up to `seq` concerns this view.
    pub(super) fn skip(&mut self, seq: u64) -> Result<(), Error> {
        match self.seq {
            Some(own) if own > seq => return Err(out_of_order(seq)),
            Some(_) => self.seq = Some(seq),
            None => return Ok(()),
        }
        if let Some(held) = &mut *self.replica.model.write()? {
            held.store.seq = seq;
        }
        Ok(())
    }

    pub(super) fn chunk(&mut self, chunk: &[u8]) {
        self.chunks.extend_from_slice(chunk);
    }

    /// Replaces the model. `model` is `None` if the subtree is not there.
    pub(super) fn snapshot(
        &mut self,
        seq: u64,
        model: Option<Payload<'_, Value>>,
    ) -> Result<(), Error> {
        let is_absent = model.is_none();
        let own_schema = Schema::of::<T>();
        let null = || own_schema.is_nullable(0).then_some(Payload::Named(Value::Null));
        let mut forms_survive = self.adapted.is_none();
        let decoded =
            model.or_else(null).map(|model| track_forms(&mut forms_survive, || self.decode(model)));
        let (model, form) = decoded.transpose().map_err(Error::Incompatible)?.unzip();
        let needs_form = self.adapted.as_ref().is_some_and(|schema| schema.needs_parent_form);
        let link = self.replica.standing.lock().link;

        let mut lock = self.replica.model.write()?;
        let mut store = match (lock.take(), model) {
            (Some(Held { mut store, .. }), model) => {
                store.reset(model, seq);
                store
            }
            // A mistyped pointer must not pass for a subtree that is yet to come.
            (None, Some(model))
                if !is_absent || matches!(own_schema.types[0], Type::Option { .. }) =>
            {
                Store::new(model, self.own_limits())
            }
            (None, _) => return Err(Error::Absent(self.only.clone())),
        };
        store.seq = seq;
        store.set_limits(self.own_limits());
        let held = lock.insert(Held {
            store,
            epoch: self.epoch,
            adapted: self.adapted.clone(),
            form: needs_form.then(|| ParentForm::new(form.flatten().unwrap_or_default())),
            forms_survive,
            link,
            is_absent,
        });
        let state = held.connected_state();
        self.seq = Some(seq);
        self.catching_up_to = None;
        self.publish_status();
        self.replica.set_state(state);
        lock.then_read(|held| held.as_ref().map_or(Ok(()), |held| self.tell_of_snapshot(held)))
    }

    fn decode(&mut self, model: Payload<'_, Value>) -> Result<(T, Option<Value>), EditError> {
        let decoder = SnapshotDecoder {
            parent_schema: &self.parent_schema,
            parent_nesting: self.replica.limits.nesting,
            adapted: self.adapted.as_deref(),
            own_nesting: self.own_limits().nesting,
        };
        match model {
            Payload::Named(form) => decoder.named(form),
            Payload::Binary(bytes) if self.chunks.is_empty() => decoder.binary(bytes),
            Payload::Binary(last_chunk) => {
                let mut joined = std::mem::take(&mut self.chunks);
                joined.extend_from_slice(last_chunk);
                decoder.binary(&joined)
            }
        }
    }

    fn tell_of_commit(&mut self, held: &Held<T>) -> Result<(), Error> {
        let store = &held.store;
        store.notify();
        if self.replica.patches.is_wanted() {
            self.replica.patches.send_commit(held)?;
        }
        let ops = store.journal.ops();
        self.pass_on(store, ops.len(), || Update::commit(store.seq, ops, &store.schema))
    }

    fn tell_of_snapshot(&mut self, held: &Held<T>) -> Result<(), Error> {
        let store = &held.store;
        store.notify_reset();
        self.replica.patches.send_snapshot(held)?;
        self.pass_on(store, 0, || Update::snapshot(store.seq))
    }

    /// Gives an update of about `size` bytes to the receivers and the observer.
    fn pass_on(
        &mut self,
        store: &Store<T>,
        size: usize,
        update: impl FnOnce() -> Update,
    ) -> Result<(), Error> {
        if self.observer.is_none() && !self.replica.updates.is_wanted() {
            return Ok(());
        }
        let update = update();
        self.replica.updates.send(&update, size, || Update::lagged(store.seq));
        match self.observer {
            Some(observer) => observer.update(&update, store.model()).map_err(observer_failed),
            None => Ok(()),
        }
    }

    /// Calls the observer, if there is one. The model must not be locked.
    pub(super) fn observe(
        &mut self,
        call: impl FnOnce(&mut dyn Observer<T>, &T) -> io::Result<()>,
    ) -> Result<(), Error> {
        match self.observer {
            Some(observer) => call(&mut **observer, &self.replica.read()).map_err(observer_failed),
            None => Ok(()),
        }
    }

    /// Takes a status, which counts from when the model has reached `seq`.
    pub(super) fn status(&mut self, seq: u64, status: Status) {
        // The one that it replaces may be due by now.
        self.publish_status();
        self.status = Some((seq, status));
    }

    fn publish_status(&mut self) {
        if let Some((_, status)) = self.status.take_if(|(from, _)| self.seq >= Some(*from)) {
            self.replica.standing.lock().status = Some(status);
            self.replica.report(&Event::Status);
        }
    }

    /// Brings the status and the state up to the model, which must not be locked.
    pub(super) fn publish_standing(&mut self) {
        self.publish_status();
        if self.catching_up_to.take_if(|head| self.seq >= Some(*head)).is_some() {
            let state =
                self.replica.model.read().as_ref().map_or(State::Live, Held::connected_state);
            self.replica.set_state(state);
        }
    }

    /// The parent's digest, if this mirror can tell it.
    pub(super) fn digest(&self) -> Option<u64> {
        let held = self.replica.model.read();
        let held = held.as_ref().filter(|held| self.seq.is_some() && !held.is_absent)?;
        let store = &held.store;
        match held.form.as_ref().map(ParentForm::value).or_else(|| store.root().cast()) {
            Some(value) => Some(digest(value)),
            None if held.forms_survive => {
                store.schema.value_of(0, store.root()).ok().as_ref().map(digest)
            }
            None => None,
        }
    }
}
