//! Takes commits and snapshots into the model, translating them if the types differ.

use std::sync::Arc;

use pipemirror_model::__private::{
    Encoder, Kind, Leniency, Mode, Op, ParentForm, Schema, Store, Type, Writing, track_forms,
};
use pipemirror_model::{Action, EditError, Limits, Model, Operation, Pointer, Value};
use pipemirror_protocol::__private::{
    Inbox, Limit, Payload, Status, Welcome, digest, take_commits, take_plain_sets,
};
use pipemirror_protocol::{Format, trace};

use super::backlog::Backlog;
use super::failure::out_of_order;
use super::misfit::Misfit;
use super::snapshot::{Chunks, SnapshotDecoder};
use super::tell::{ObserverSlot, Teller};
use crate::error::Error;
use crate::replica::{Held, Replica};
use crate::state::State;
use crate::update::Event;

type Operations<'a> = Payload<'a, Vec<Operation>>;

/// Keeps one mirror's model, for the length of one link.
pub(super) struct Applier<'a, T> {
    replica: &'a Replica<T>,
    pub(super) teller: Teller<'a, T>,
    own_schema: Arc<Schema>,
    parent_schema: Arc<Schema>,
    /// The mirror's schema under the parent's names, if they differ.
    adapted: Option<Arc<Schema>>,
    /// Why no model of this parent's can fit, if the mirror is to outlive that.
    unfit_schema: Option<EditError>,
    /// The subtree that it mirrors.
    only: Pointer,
    /// The parent's run, if it is one that can be resumed.
    epoch: Option<u64>,
    /// How far it has followed the parent, or `None` while only a snapshot will do.
    seq: Option<u64>,
    /// A resumed mirror is live once it has reached this.
    catching_up_to: Option<u64>,
    /// Kept from one commit to the next, while nobody needs to look in between.
    unwatched_lock: Option<Writing<'a, Option<Held<T>>>>,
    pub(super) chunks: Chunks,
    /// A status that has come early, with the sequence number from which it counts.
    status: Option<(u64, Status)>,
    /// Why a commit did not apply, until the parent has been told.
    failure: Option<String>,
    backlog: Backlog,
    /// While the mirror is stale, commits go here.
    misfit: Option<Misfit>,
}

impl<'a, T: Model> Applier<'a, T> {
    /// For snapshots that are known to be of the mirror's own type.
    pub(super) fn of_own_type(replica: &'a Replica<T>, observer: &'a mut ObserverSlot<T>) -> Self {
        Self {
            replica,
            teller: Teller::new(replica, observer),
            own_schema: Schema::of::<T>(),
            parent_schema: Schema::of::<T>(),
            adapted: None,
            unfit_schema: None,
            only: Pointer::root(),
            epoch: None,
            seq: None,
            catching_up_to: None,
            unwatched_lock: None,
            chunks: Chunks::default(),
            status: None,
            failure: None,
            backlog: Backlog::default(),
            misfit: None,
        }
    }

    /// For a parent that has sent this welcome. Fails if its model does not fit `T`.
    pub(super) fn welcomed(
        replica: &'a Replica<T>,
        observer: &'a mut ObserverSlot<T>,
        welcome: Welcome,
    ) -> Result<Self, Error> {
        let adapted = Schema::of::<T>().adapt(&welcome.schema, !welcome.only.is_root());
        let (adapted, unfit_schema) = match adapted {
            Ok(adapted) => (adapted.map(Arc::new), None),
            Err(error) if may_go_stale(replica) => (None, Some(error)),
            Err(error) => return Err(Error::Incompatible(error)),
        };
        let mut applier = Self {
            adapted,
            unfit_schema,
            parent_schema: Arc::new(welcome.schema),
            only: welcome.only,
            epoch: Some(welcome.epoch),
            ..Self::of_own_type(replica, observer)
        };
        if let (Some(head), Some(point)) = (welcome.resumed, replica.resume_point()) {
            applier.seq = Some(point.seq);
            applier.catching_up_to = Some(head);
            let link = replica.standing.lock().link;
            if let Some(held) = &mut *replica.model.write()? {
                held.link = link;
            }
            applier.show_standing();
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
        let is_shared = self.adapted.is_none() && self.unfit_schema.is_none();
        (is_typed && is_shared).then_some(&self.own_schema)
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
        self.backlog.begin_batch();
    }

    /// Whether some commits will reach the model only at the [end of the run](Self::end_run).
    #[inline]
    pub(super) fn has_set_aside(&self) -> bool {
        self.backlog.commits() > 0 || self.misfit.as_ref().is_some_and(Misfit::is_untried)
    }

    /// Whether the model is behind [`seq`](Self::seq), because the parent's does not fit.
    pub(super) fn is_stale(&self) -> bool {
        self.misfit.is_some()
    }

    /// Ends a run of commits: applies those that were set aside, and lets go of the model.
    pub(super) fn end_run(&mut self) -> Result<(), Error> {
        self.apply_backlog()?;
        self.unlock();
        match (self.misfit.take_if(|misfit| misfit.is_untried()), self.seq) {
            (Some(misfit), Some(seq)) => self.snapshot(seq, misfit.into_form().map(Payload::Named)),
            _ => Ok(()),
        }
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
        if self.backlog.wants_more() && self.set_aside(stated, &ops) {
            return Ok(());
        }
        self.apply_backlog()?;
        self.apply_commits(1, stated, ops)
    }

    /// Sets a commit aside, to be applied with those after it. Returns false if it may not be.
    fn set_aside(&mut self, stated: Option<u64>, ops: &Operations<'_>) -> bool {
        if self.teller.promises_every_commit() {
            return false;
        }
        let next = self.seq.and_then(|seq| seq.checked_add(self.backlog.commits() + 1));
        let is_next = next.is_some() && (stated.is_none() || stated == next);
        match self.named(ops.clone()) {
            Ok(operations) if is_next => {
                self.backlog.push(1, operations);
                true
            }
            Ok(_) | Err(_) => false,
        }
    }

    #[inline]
    fn apply_backlog(&mut self) -> Result<(), Error> {
        match self.backlog.take() {
            Some((count, operations)) => {
                self.apply_commits(count, None, Payload::Named(operations))
            }
            None => Ok(()),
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
        let in_order = match stated {
            Some(stated) if stated != seq => {
                Err(EditError::malformed(format_args!("commit {stated} came after {previous}")))
            }
            Some(_) | None => Ok(()),
        };
        if self.misfit.is_some() {
            self.follow_while_stale(seq, in_order.and_then(|()| self.named(ops)));
            return Ok(());
        }
        let mut lock = self.unwatched_lock.take().map_or_else(|| self.replica.model.write(), Ok)?;
        let Some(held) = lock.as_mut() else { return Ok(()) };
        let was_absent = held.is_absent;
        if let Err(error) = in_order.and_then(|()| self.apply(held, seq, ops)) {
            // The model is as it was, but the parent's run can no longer be resumed from it.
            held.epoch = None;
            drop(lock);
            self.need_snapshot(error);
            return Ok(());
        }

        self.seq = Some(seq);
        if held.is_absent != was_absent && self.catching_up_to.is_none() {
            self.replica.set_state(held.connected_state());
        }
        if !self.teller.promises_every_commit() && !held.store.is_watched() {
            self.unwatched_lock = Some(lock);
            return Ok(());
        }
        self.show_status();
        self.teller.commit(lock)
    }

    fn follow_while_stale(&mut self, seq: u64, operations: Result<Vec<Operation>, EditError>) {
        let Some(misfit) = &mut self.misfit else { return };
        match operations.and_then(|operations| misfit.follow(operations)) {
            Ok(()) => self.seq = Some(seq),
            Err(error) => self.need_snapshot(error),
        }
    }

    /// A commit has not applied, for this reason.
    #[cold]
    fn need_snapshot(&mut self, error: EditError) {
        self.seq = None;
        self.misfit = None;
        self.failure = Some(error.to_string());
        if self.replica.outlives_misfits {
            return self.replica.set_stale(error);
        }
        self.replica.report(&Event::Interrupted(Error::Incompatible(error)));
        self.replica.set_state(State::Reconnecting);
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
                self.backlog.rebuilt(form.follow(operations, schema, root, journal.root())?);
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
        let Some(own) = self.seq else { return Ok(()) };
        let skipped =
            seq.checked_sub(own + self.backlog.commits()).ok_or_else(|| out_of_order(seq))?;
        if self.backlog.commits() > 0 {
            self.backlog.push(skipped, Vec::new());
            return Ok(());
        }
        self.unlock();
        self.seq = Some(seq);
        if self.misfit.is_none()
            && let Some(held) = &mut *self.replica.model.write()?
        {
            held.store.seq = seq;
        }
        Ok(())
    }

    /// Replaces the model. `model` is `None` if the subtree is not there.
    pub(super) fn snapshot(
        &mut self,
        seq: u64,
        model: Option<Payload<'_, Value>>,
    ) -> Result<(), Error> {
        let mut chunks = std::mem::take(&mut self.chunks);
        let model = model.map(|model| chunks.before(model));
        let spare = may_go_stale(self.replica).then(|| model.clone());
        match (self.replace_model(seq, model), spare) {
            (Err(Error::Incompatible(error)), Some(model)) => self.go_stale(seq, model, error),
            (outcome, _) => outcome,
        }
    }

    /// Keeps the mirror's model, and follows the parent's, which does not fit, beside it.
    fn go_stale(
        &mut self,
        seq: u64,
        model: Option<Payload<'_, Value>>,
        error: EditError,
    ) -> Result<(), Error> {
        let form = model.map(|model| self.decoder().form(model)).transpose();
        self.misfit = Some(Misfit::new(form.map_err(Error::Protocol)?));
        if let Some(held) = &mut *self.replica.model.write()? {
            held.epoch = None;
        }
        self.seq = Some(seq);
        self.catching_up_to = None;
        self.replica.set_stale(error);
        Ok(())
    }

    fn replace_model(&mut self, seq: u64, model: Option<Payload<'_, Value>>) -> Result<(), Error> {
        if let Some(error) = &self.unfit_schema {
            return Err(Error::Incompatible(error.clone()));
        }
        let is_absent = model.is_none();
        let own_schema = Schema::of::<T>();
        let null = || own_schema.is_nullable(0).then_some(Payload::Named(Value::Null));
        let mut forms_survive = self.adapted.is_none();
        let decode = |model| track_forms(&mut forms_survive, || self.decoder().decode::<T>(model));
        let decoded = model.or_else(null).map(decode);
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
        self.misfit = None;
        self.show_status();
        self.replica.set_state(state);
        self.teller.snapshot(lock)
    }

    fn decoder(&self) -> SnapshotDecoder<'_> {
        SnapshotDecoder {
            parent_schema: &self.parent_schema,
            parent_nesting: self.replica.limits.nesting,
            adapted: self.adapted.as_deref(),
            own_nesting: self.own_limits().nesting,
        }
    }

    /// Takes a status, which counts from when the model has reached `seq`.
    pub(super) fn status(&mut self, seq: u64, status: Status) {
        // The one that it replaces may be due by now.
        self.show_status();
        self.status = Some((seq, status));
    }

    fn show_status(&mut self) {
        if let Some((_, status)) = self.status.take_if(|(from, _)| self.seq >= Some(*from)) {
            self.replica.standing.lock().status = Some(status);
            self.replica.report(&Event::Status);
        }
    }

    /// Brings the status and the state up to the model, which must not be locked.
    pub(super) fn show_standing(&mut self) {
        self.show_status();
        if self.catching_up_to.take_if(|head| self.seq >= Some(*head)).is_some() {
            let state =
                self.replica.model.read().as_ref().map_or(State::Live, Held::connected_state);
            self.replica.set_state(state);
        }
    }

    /// The parent's digest, if this mirror can tell it.
    pub(super) fn digest(&self) -> Option<u64> {
        let held = self.replica.model.read();
        let is_current = self.seq.is_some() && !self.is_stale();
        let held = held.as_ref().filter(|held| is_current && !held.is_absent)?;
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

/// Whether a model that does not fit leaves the mirror stale. It needs a good one to keep.
fn may_go_stale<T>(replica: &Replica<T>) -> bool {
    replica.outlives_misfits && replica.has_model()
}
