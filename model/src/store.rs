//! A model with its journal and its watchers: what an owner and a mirror have in common.

use std::convert::Infallible;
use std::sync::Arc;

use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{CursorOf, Place};
use crate::edit::model::Model;
use crate::edit::selector::{Selector, SelectorOf, select};
use crate::error::{EditError, Result, TryEditError};
use crate::limits::Limits;
use crate::operation::Op;
use crate::pointer::Pointer;
use crate::reflect::{Journal, Mode, Node};
use crate::schema::Schema;
use crate::track::compare::{Comparer, Equalities};
use crate::track::watch::Host;
use crate::track::watchers::{ModelState, Request, Subscription, Watchers};
use crate::value::Value;

/// A model that changes in whole commits.
pub struct Store<T> {
    pub(crate) model: T,
    /// The sequence number of the model.
    pub seq: u64,
    /// The schema of `T`.
    pub schema: Arc<Schema>,
    /// The latest commit.
    pub journal: Journal,
    /// Counts commits and snapshots. Unlike `seq`, it never goes back.
    round: u64,
    watchers: Watchers,
    pub(crate) equalities: Equalities,
}

/// An unfinished commit, which is rolled back unless it is kept.
pub struct Transaction<'a, T: Model> {
    store: &'a mut Store<T>,
    kept: bool,
}

impl<T: Model> Store<T> {
    /// Holds `model`, at sequence number 0.
    pub fn new(model: T, limits: Limits) -> Self {
        Self {
            model,
            seq: 0,
            schema: Schema::of::<T>(),
            journal: Self::journal(limits),
            round: 0,
            watchers: Watchers::default(),
            equalities: Equalities::default(),
        }
    }

    /// The model.
    #[inline]
    pub fn model(&self) -> &T {
        &self.model
    }

    /// The model, for reflection.
    #[inline]
    pub fn root(&self) -> &dyn Node {
        T::node(&self.model)
    }

    /// Gives up the model.
    pub fn into_model(self) -> T {
        self.model
    }

    /// Takes a snapshot's model, if it has one. Watchers have yet to be told.
    pub fn reset(&mut self, model: Option<T>, seq: u64) {
        self.seq = seq;
        self.round += 1;
        if let Some(model) = model {
            self.model = model;
        }
    }

    /// Changes the bounds on later commits.
    pub fn set_limits(&mut self, limits: Limits) {
        self.journal = Self::journal(limits);
    }

    fn journal(limits: Limits) -> Journal {
        let mut journal = Journal::new(Mode::Commit, limits);
        journal.has_skipped_fields = Schema::of::<T>().skips;
        journal
    }

    /// Starts a commit.
    #[inline]
    pub fn begin(&mut self, mode: Mode) -> Transaction<'_, T> {
        self.journal.begin(mode);
        Transaction { store: self, kept: false }
    }

    /// Applies the next commit without recording it, for when nobody is watching. Returns false,
    /// with nothing changed, unless it is a lone operation that fits: only that needs no inverse.
    #[inline]
    pub fn apply_unrecorded(&mut self, ops: &[u8]) -> bool {
        let mut input = Decoder::trusting(ops);
        self.journal.mode = Mode::Silent;
        let Ok(op) = Op::read(&mut input) else { return false };
        let is_alone = input.rest().is_empty();
        if !is_alone || self.journal.root().apply(T::node_mut(&mut self.model), op).is_err() {
            return false;
        }
        self.seq += 1;
        true
    }

    /// Like [`apply_unrecorded`](Self::apply_unrecorded), for a commit that sets one value by name.
    /// `adapted` is the schema under the parent's names, if those differ.
    #[inline]
    pub fn set_unrecorded(
        &mut self,
        adapted: Option<&Schema>,
        path: &Pointer,
        value: &Value,
        scratch: &mut Encoder,
    ) -> bool {
        self.journal.mode = Mode::Silent;
        let schema = adapted.unwrap_or(&self.schema);
        let (root, site) = (T::node_mut(&mut self.model), self.journal.root());
        let is_set = schema.try_set(root, path, value, site, scratch).is_some();
        self.seq += u64::from(is_set);
        is_set
    }

    /// Sets what counts as a change for the selected values.
    pub fn set_equality<K, S: Selector<K>>(
        &mut self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        equal: impl Fn(&S::Target, &S::Target) -> bool + Send + Sync + 'static,
    ) {
        self.equalities.set(select::<T, _, _>(values), equal);
    }

    /// Whether anybody wants to hear of commits.
    #[inline]
    pub fn is_watched(&self) -> bool {
        !self.watchers.is_empty()
    }

    /// Tells the watchers of the latest commit.
    #[inline]
    pub fn notify(&self) {
        if self.is_watched() {
            self.watchers.notify(self.now(), Some(self.journal.ops()));
        }
    }

    /// Tells the watchers of a new model.
    pub fn notify_reset(&self) {
        self.watchers.notify(self.now(), None);
    }

    #[inline]
    pub(crate) fn now(&self) -> ModelState<'_> {
        ModelState {
            root: self.root(),
            journal: &self.journal,
            seq: self.seq,
            round: self.round,
            comparer: Comparer::Custom(&self.equalities),
        }
    }
}

impl<T: Model> Host for Store<T> {
    fn subscribe(&self, request: Request) -> Subscription {
        self.watchers.add_and_call(self.now(), request)
    }
}

impl<T: Model> Transaction<'_, T> {
    /// The store, with the changes so far.
    #[inline]
    pub fn store(&self) -> &Store<T> {
        self.store
    }

    /// The model, its schema and the journal, to apply operations with.
    #[inline]
    pub fn parts(&mut self) -> (&mut dyn Node, &Schema, &mut Journal) {
        (T::node_mut(&mut self.store.model), &self.store.schema, &mut self.store.journal)
    }

    /// Performs encoded operations.
    #[inline]
    pub fn apply_encoded(&mut self, ops: &[u8]) -> Result<()> {
        let (root, schema, journal) = self.parts();
        journal.root().apply_all(root, ops, |path| schema.pointer(path))
    }

    /// Makes the model identical to `value`, with operations for what differs.
    pub fn set_by_diff(&mut self, value: &T) -> Result<()> {
        let Store { model, schema, journal, .. } = &mut *self.store;
        let mut site = journal.root();
        let outcome = site.reborrow().write_by_diff(model, value);
        site.report(outcome);
        journal.check(|path| schema.pointer(path))
    }

    /// Runs a user's edit.
    #[inline]
    pub fn edit<E>(
        &mut self,
        edit: impl FnOnce(&mut CursorOf<'_, T>) -> Result<(), E>,
    ) -> Result<(), TryEditError<E>> {
        let Store { model, journal, schema, .. } = &mut *self.store;
        let outcome = edit(&mut T::__cursor(Place::new(model, journal.root())));
        outcome.map_err(TryEditError::Aborted)?;
        Ok(journal.check(|path| schema.pointer(path))?)
    }

    /// Makes the commit final, with this sequence number. Watchers have yet to be told.
    #[inline]
    pub fn keep(mut self, seq: u64) {
        self.store.seq = seq;
        self.store.round += 1;
        self.kept = true;
    }
}

impl<T: Model> Drop for Transaction<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if !self.kept {
            self.store.journal.roll_back(T::node_mut(&mut self.store.model));
        }
    }
}

/// Makes a plain edit fit where one that can fail is expected.
#[inline]
pub fn cannot_fail<T: Model>(
    edit: impl FnOnce(&mut CursorOf<'_, T>),
) -> impl FnOnce(&mut CursorOf<'_, T>) -> Result<(), Infallible> {
    |model| {
        edit(model);
        Ok(())
    }
}

/// Drops the case of a closure that cannot fail.
#[inline]
pub fn infallible(error: TryEditError<Infallible>) -> EditError {
    let TryEditError::Failed(error) = error;
    error
}
