//! `Tracked<T>`: the owner of a model.

use std::fmt;
use std::mem;

use parking_lot::Mutex;

use crate::codec::Encoder;
use crate::cursors::One;
use crate::edit::journal::Mode;
use crate::edit::selector::select;
use crate::error::{EditError, EditErrorKind, Result};
use crate::model::Node;
use crate::path::{EncodedPath, EncodedPathBuf};
use crate::store::{Store, Transaction, cannot_fail, infallible};
use crate::track::compare::Comparer;
use crate::track::dirty::Dirty;
use crate::track::history::{Cause, History};
use crate::track::touched::Touched;
use crate::track::validation::{Validation, collect};
use crate::track::watch::{Host, Request};
use crate::track::watchers::{Call, Moment, Plan, Watchers};
use crate::{
    Change, ChangedPath, CursorOf, Limits, Model, Selector, SelectorOf, Subscription, TryEditError,
    Violation,
};

/// The receipt for an edit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Commit {
    seq: u64,
    changed: bool,
}

impl Commit {
    #[doc(hidden)]
    pub fn __new(seq: u64, changed: bool) -> Self {
        Self { seq, changed }
    }

    /// The sequence number of the model after the edit.
    pub fn seq(self) -> u64 {
        self.seq
    }

    /// Whether the edit changed nothing, and so took no sequence number and sent nothing.
    pub fn is_empty(self) -> bool {
        !self.changed
    }
}

/// A model that knows what has changed in it: dirty state, undo, validation and watchers.
///
/// ```
/// use pipemirror_model::Tracked;
///
/// let mut title = Tracked::new(String::from("Draft"));
/// title.edit(|title| title.set("Final"))?;
/// assert!(title.is_changed());
///
/// title.revert_changes()?;
/// assert_eq!(title.read(), "Draft");
/// # Ok::<(), pipemirror_model::EditError>(())
/// ```
pub struct Tracked<T> {
    store: Store<T>,
    /// Locked so that a question, which settles the answer, needs only `&self`.
    dirty: Mutex<Dirty>,
    history: History,
    validation: Validation,
    rejects_invalid: bool,
    hooks: Watchers,
}

/// A commit that goes back to an earlier state.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub enum Revision<'a> {
    Undo,
    Redo,
    /// Back to the accepted value at an encoded path.
    Revert(&'a EncodedPath),
}

impl Revision<'_> {
    fn cause(self) -> Cause {
        match self {
            Self::Undo => Cause::Undo,
            Self::Redo => Cause::Redo,
            Self::Revert(_) => Cause::Edit,
        }
    }
}

impl<T: Model> Tracked<T> {
    /// Tracks `model`, which counts as accepted, within the default [`Limits`].
    ///
    /// # Panics
    ///
    /// Where [`with_limits`](Self::with_limits) would fail.
    #[track_caller]
    pub fn new(model: T) -> Self {
        Self::with_limits(model, Limits::default())
            .unwrap_or_else(|error| panic!("this model cannot be tracked: {error}"))
    }

    /// Tracks `model`. Fails if it is nested too deep, or holds a foreign value that does not
    /// survive serde.
    pub fn with_limits(model: T, limits: Limits) -> Result<Self> {
        let mut store = Store::new(model, limits);
        let mut encoded = encode_within(&store.model, limits)?;
        if store.schema.computes {
            let mut transaction = store.begin(Mode::Silent);
            let (root, _, journal) = transaction.parts();
            Touched::of(()).compute(root, journal.root())?;
            transaction.keep(0);
            encoded.bytes = store.root().to_bytes()?;
        }
        let mut validation = Validation::default();
        validation.declared = store.schema.validates;
        if validation.declared {
            validation.check_everything(store.root());
        }
        encoded.bytes.shrink_to_fit();
        let dirty = Mutex::new(Dirty::new(encoded.bytes));
        Ok(Self {
            store,
            dirty,
            history: History::default(),
            validation,
            rejects_invalid: false,
            hooks: Watchers::default(),
        })
    }

    /// The model.
    pub fn read(&self) -> &T {
        self.store.model()
    }

    /// Stops tracking.
    pub fn into_inner(self) -> T {
        self.store.model
    }

    /// The number of commits so far.
    pub fn seq(&self) -> u64 {
        self.store.seq
    }

    /// Makes one commit of everything that `edit` does. If any of it fails or panics, nothing
    /// has happened.
    pub fn edit(&mut self, edit: impl FnOnce(&mut CursorOf<'_, T>)) -> Result<Commit> {
        self.try_edit(cannot_fail::<T>(edit)).map_err(infallible)
    }

    /// Like [`edit`](Self::edit), and an `Err` from the closure rolls the commit back.
    pub fn try_edit<E>(
        &mut self,
        edit: impl FnOnce(&mut CursorOf<'_, T>) -> Result<(), E>,
    ) -> Result<Commit, TryEditError<E>> {
        self.__commit(|transaction| transaction.edit(edit)).inspect(|&commit| self.notify(commit))
    }

    /// Replaces the model with `value`, in one commit of only what differs. Skipped fields keep
    /// their values. This compares the two in full.
    ///
    /// ```
    /// use pipemirror_model::{Model, Tracked};
    ///
    /// fn reload<T: Model>(settings: &mut Tracked<T>, loaded: T) -> bool {
    ///     settings.set_by_diff(loaded).is_ok_and(|commit| !commit.is_empty())
    /// }
    ///
    /// let mut ports = Tracked::new(vec![80, 443]);
    /// assert!(!reload(&mut ports, vec![80, 443]));
    /// assert!(reload(&mut ports, vec![80, 443, 8080]));
    /// ```
    pub fn set_by_diff(&mut self, value: T) -> Result<Commit> {
        let commit = self.__commit(|transaction| transaction.set_by_diff(&value))?;
        self.notify(commit);
        Ok(commit)
    }

    /// Whether the model differs from the accepted one. This goes by value: A to B to A is clean.
    pub fn is_changed(&self) -> bool {
        self.__is_changed_at(EncodedPath::ROOT)
    }

    /// Whether the selected value differs from the accepted one.
    pub fn is_changed_at<S: Selector<One>>(&self, value: impl FnOnce(SelectorOf<T>) -> S) -> bool {
        self.__is_changed_at(&select::<T, _, _>(value))
    }

    /// Each place that differs from the accepted model.
    ///
    /// A list whose length differs is one place. But one of more than 256 items, most of which are
    /// where they were, is reported by its items: after a push, just the new one.
    pub fn changed_paths(&self) -> Vec<ChangedPath> {
        let comparer = Comparer::Saved(&self.store.equalities);
        self.dirty.lock().changed_paths(self.store.root(), &self.store.schema, comparer)
    }

    /// Makes the model as it is now the accepted one. This is not a commit, and keeps the history.
    pub fn accept_changes(&mut self) {
        self.dirty.get_mut().accept(self.store.root());
    }

    /// Restores the accepted model exactly, in an ordinary commit of the differences.
    pub fn revert_changes(&mut self) -> Result<Commit> {
        self.revise(Revision::Revert(EncodedPath::ROOT))
    }

    /// Restores the selected value. A map's entry is put back or removed as needed; for a list's
    /// item that only one side has, this fails, and the list is what to revert.
    pub fn revert_changes_at<S: Selector<One>>(
        &mut self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Result<Commit> {
        self.revise(Revision::Revert(&select::<T, _, _>(value)))
    }

    /// Keeps the last `commits` for [`undo`](Self::undo), within the `commit_bytes` limit. The
    /// default is none.
    pub fn keep_history(&mut self, commits: usize) {
        self.history.keep(commits);
    }

    /// Reverses the last commit, with a new one. That is empty if there is nothing to undo.
    pub fn undo(&mut self) -> Result<Commit> {
        self.revise(Revision::Undo)
    }

    /// Reverses the last undo, unless there has been an edit since.
    pub fn redo(&mut self) -> Result<Commit> {
        self.revise(Revision::Redo)
    }

    /// Whether there is a commit to undo.
    pub fn can_undo(&self) -> bool {
        self.history.has(Cause::Undo)
    }

    /// Whether there is an undo to reverse.
    pub fn can_redo(&self) -> bool {
        self.history.has(Cause::Redo)
    }

    /// Sets what counts as a change of the selected values, for the dirty state and for watchers.
    /// They are still stored and mirrored exactly.
    pub fn set_equality<K, S: Selector<K>>(
        &mut self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        equal: impl Fn(&S::Target, &S::Target) -> bool + Send + Sync + 'static,
    ) {
        self.store.set_equality(values, equal);
        self.dirty.get_mut().reconsider();
    }

    /// Validates the selected values, now and whenever one changes. The validator returns its
    /// messages: an `Option`, a `Vec`, or any other iterable of text.
    pub fn add_validator<K, S: Selector<K>, M: IntoIterator<Item: Into<String>>>(
        &mut self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        validator: impl Fn(&S::Target) -> M + Send + Sync + 'static,
    ) {
        let erased = move |node: &dyn Node, messages: &mut Vec<String>| {
            collect(messages, node.cast().into_iter().flat_map(&validator));
        };
        self.validation.add(self.store.root(), select::<T, _, _>(values), Box::new(erased));
    }

    /// Whether to roll back a commit that leaves a value that it touched invalid. By default the
    /// value is held and reported, as a form needs.
    ///
    /// Going back to what the model has held is never rejected: not an undo, a redo or a revert.
    pub fn reject_invalid(&mut self, reject: bool) {
        self.rejects_invalid = reject;
    }

    /// Whether no validator has a message.
    pub fn is_valid(&self) -> bool {
        self.validation.findings.is_empty()
    }

    /// Every validator's messages.
    pub fn errors(&self) -> Vec<Violation> {
        self.__errors_at(EncodedPath::ROOT)
    }

    /// The messages for the selected value and everything beneath it.
    pub fn errors_at<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Vec<Violation> {
        self.__errors_at(&select::<T, _, _>(value))
    }

    /// Asks `hook` before each commit that changes the selected value. An `Err` vetoes the commit.
    ///
    /// Hooks run last, after computed fields and validators, and ignore custom equality.
    pub fn before_change<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
        mut hook: impl FnMut(Change<'_, S::Target>) -> Result<(), String> + Send + 'static,
    ) -> Subscription {
        let plan = Plan::of(select::<T, _, _>(value));
        let callback = Box::new(move |call: Call<'_>| hook(Change::of(&call)));
        self.hooks.add(self.store.now(), Request { plan, filters: Vec::new(), callback })
    }

    crate::__watch_methods!();

    fn revise(&mut self, revision: Revision<'_>) -> Result<Commit> {
        self.__revise(revision).inspect(|&commit| self.notify(commit))
    }

    fn revert(&mut self, path: &EncodedPath) -> Result<Commit> {
        let commit = self.commit(Some(Revision::Revert(path)), |transaction, dirty| {
            let (root, schema, journal) = transaction.parts();
            let reverted = dirty.revert(root, path, journal.root());
            reverted.map_err(|error| error.under(&schema.pointer(path)))
        })?;
        // A computed field is computed again, and may not come out as it was accepted.
        if path.is_root() && !self.store.schema.computes {
            self.dirty.get_mut().reverted();
        }
        Ok(commit)
    }

    fn notify(&self, commit: Commit) {
        if commit.changed {
            self.store.notify();
        }
    }

    /// Takes a commit from its first operation to the point where only watchers remain.
    #[inline]
    fn commit<E: From<EditError>>(
        &mut self,
        revision: Option<Revision<'_>>,
        change: impl FnOnce(&mut Transaction<'_, T>, &mut Dirty) -> Result<(), E>,
    ) -> Result<Commit, E> {
        let seq = self.store.seq + 1;
        let cause = revision.map_or(Cause::Edit, Revision::cause);
        let mut transaction = self.store.begin(Mode::Commit);
        change(&mut transaction, self.dirty.get_mut())?;
        let (root, schema, journal) = transaction.parts();
        if schema.computes && journal.count() > 0 {
            Touched::by(journal.ops()).compute(root, journal.root())?;
        }
        // What took a step of the history takes one to undo, even if it only went round in a circle.
        if journal.count() == 0 || (cause == Cause::Edit && journal.is_circular(root)) {
            return Ok(Commit { seq: seq - 1, changed: false });
        }
        if self.validation.is_needed() || !self.hooks.is_empty() {
            let (store, dirty) = (transaction.store(), self.dirty.get_mut());
            let rejects = |path: &EncodedPath| match revision {
                _ if !self.rejects_invalid => false,
                None => true,
                Some(Revision::Undo | Revision::Redo) => false,
                // Around a reverted part, the combination of values may be a new one.
                Some(Revision::Revert(reverted)) => {
                    !path.starts_with(reverted) && !dirty.is_as_accepted(store.root(), path)
                }
            };
            vet(store, &mut self.validation, rejects, &self.hooks)?;
        }
        transaction.keep(seq);
        self.dirty.get_mut().record(&self.store.journal);
        self.history.record(cause, &mut self.store.journal);
        Ok(Commit { seq, changed: true })
    }
}

/// Encodes a model that has not been checked yet.
fn encode_within<T: Model>(model: &T, limits: Limits) -> Result<Encoder> {
    let mut out = Encoder::checking(limits.nesting);
    T::encode(model, &mut out);
    out.check().map(|()| out)
}

/// Runs validators and hooks on an unfinished commit. Nothing can fail it afterwards.
fn vet<T: Model>(
    store: &Store<T>,
    validation: &mut Validation,
    rejects: impl Fn(&EncodedPath) -> bool,
    hooks: &Watchers,
) -> Result<()> {
    let ops = store.journal.ops();
    let checked = validation.is_needed().then(|| validation.check(store.root(), ops));
    if let Some(checked) = &checked {
        let rejected = checked.findings.filter(rejects);
        if !rejected.is_empty() {
            return Err(EditErrorKind::Invalid(
                rejected.violations(&store.schema, EncodedPath::ROOT),
            )
            .into());
        }
    }
    if !hooks.is_empty() {
        let now = store.now();
        let next =
            Moment { seq: now.seq + 1, round: now.round + 1, comparer: Comparer::Plain, ..now };
        let vetoed = |(path, reason): (EncodedPathBuf, _)| {
            EditError::from(EditErrorKind::Vetoed(reason)).under(&store.schema.pointer(&path))
        };
        hooks.consult(next, &store.journal).map_err(vetoed)?;
    }
    checked.into_iter().for_each(|checked| validation.conclude(ops, checked));
    Ok(())
}

/// For `Parent`, which puts a commit in its log before it tells the watchers.
#[doc(hidden)]
impl<T: Model> Tracked<T> {
    #[inline]
    pub fn __store(&self) -> &Store<T> {
        &self.store
    }

    #[inline]
    pub fn __commit<E: From<EditError>>(
        &mut self,
        change: impl FnOnce(&mut Transaction<'_, T>) -> Result<(), E>,
    ) -> Result<Commit, E> {
        self.commit(None, |transaction, _| change(transaction))
    }

    pub fn __revise(&mut self, revision: Revision<'_>) -> Result<Commit> {
        if let Revision::Revert(path) = revision {
            return self.revert(path);
        }
        let cause = revision.cause();
        let Some(mut entry) = self.history.pop(cause) else {
            return Ok(Commit { seq: self.seq(), changed: false });
        };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            self.commit(Some(revision), |transaction, _| {
                transaction.parts().2.restoring = mem::take(&mut entry.displaced);
                transaction.apply_encoded(&entry.ops)
            })
        }));
        if !matches!(outcome, Ok(Ok(_))) {
            self.history.push(cause, entry);
        }
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    pub fn __is_changed_at(&self, path: &EncodedPath) -> bool {
        let comparer = Comparer::Saved(&self.store.equalities);
        self.dirty.lock().is_changed_at(self.store.root(), path, comparer)
    }

    pub fn __errors_at(&self, path: &EncodedPath) -> Vec<Violation> {
        self.validation.findings.violations(&self.store.schema, path)
    }

    pub fn __set_limits(&mut self, limits: Limits) -> Result<()> {
        if limits.nesting < self.store.journal.limits.nesting {
            encode_within(&self.store.model, limits)?;
        }
        self.store.set_limits(limits);
        Ok(())
    }
}

impl<T: Model> Host for Tracked<T> {
    fn subscribe(&self, request: Request) -> Subscription {
        self.store.subscribe(request)
    }
}

impl<T: Model + Default> Default for Tracked<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: fmt::Debug> fmt::Debug for Tracked<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracked")
            .field("seq", &self.store.seq)
            .field("model", &self.store.model)
            .finish_non_exhaustive()
    }
}
