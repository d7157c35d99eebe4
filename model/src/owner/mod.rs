//! `Tracked<T>`: the owner of a model.

mod changes;
mod commit;
mod rules;

use std::fmt;

use parking_lot::Mutex;

use crate::codec::Encoder;
use crate::edit::cursor::CursorOf;
use crate::edit::model::Model;
use crate::error::{EditError, Result, TryEditError, Violation};
use crate::limits::Limits;
use crate::path::EncodedPath;
use crate::reflect::Mode;
use crate::reflect::placed;
use crate::store::{Store, Transaction, cannot_fail, infallible};
use crate::track::dirty::Dirty;
use crate::track::history::History;
use crate::track::touched::Touched;
use crate::track::validation::Validation;
use crate::track::watch::Host;
use crate::track::watchers::{Request, Subscription, Watchers};

pub use changes::Revision;

/// The receipt for an edit.
///
/// ```
/// # use pipemirror_model::Tracked;
/// let mut count = Tracked::new(0_u32);
/// let first = count.edit(|count| count.set(5))?;
/// assert_eq!((first.seq(), first.is_empty()), (1, false));
///
/// let again = count.edit(|count| count.set(5))?;
/// assert_eq!((again.seq(), again.is_empty()), (1, true));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
    ///
    /// ```
    /// # use pipemirror_model::{Limits, Tracked};
    /// let mut limits = Limits::default();
    /// limits.nesting = 1;
    /// assert!(Tracked::with_limits(vec![1], limits).is_ok());
    /// assert!(Tracked::with_limits(vec![vec![1]], limits).is_err());
    /// ```
    pub fn with_limits(model: T, limits: Limits) -> Result<Self> {
        let mut store = Store::new(model, limits);
        let mut encoded = encode_within(&store.model, limits)?;
        if store.schema.computes {
            let mut transaction = store.begin(Mode::Silent);
            let (root, _, journal) = transaction.parts();
            Touched::everything().compute(root, journal.root())?;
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
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let ports = Tracked::new(vec![80, 443]);
    /// assert_eq!(ports.read()[1], 443);
    /// ```
    pub fn read(&self) -> &T {
        self.store.model()
    }

    /// Stops tracking.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16]);
    /// ports.edit(|ports| ports.push(443))?;
    /// assert_eq!(ports.into_inner(), [80, 443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_inner(self) -> T {
        self.store.model
    }

    /// The number of commits so far.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16]);
    /// assert_eq!(ports.seq(), 0);
    /// ports.edit(|ports| ports.push(443))?;
    /// assert_eq!(ports.seq(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn seq(&self) -> u64 {
        self.store.seq
    }

    /// Makes one commit of everything that `edit` does. If any of it fails or panics, nothing
    /// has happened.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16]);
    /// let failed = ports.edit(|ports| {
    ///     ports.push(443);
    ///     ports.remove(7);
    /// });
    /// assert!(failed.is_err());
    /// assert_eq!(*ports.read(), [80]);
    /// ```
    pub fn edit(&mut self, edit: impl FnOnce(&mut CursorOf<'_, T>)) -> Result<Commit> {
        self.try_edit(cannot_fail::<T>(edit)).map_err(infallible)
    }

    /// Like [`edit`](Self::edit), and an `Err` from the closure rolls the commit back.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, TryEditError};
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// let outcome = ports.try_edit(|ports| {
    ///     ports.push(8080);
    ///     if ports.len() > 2 { Err("too many") } else { Ok(()) }
    /// });
    /// assert_eq!(outcome, Err(TryEditError::Aborted("too many")));
    /// assert_eq!(*ports.read(), [80, 443]);
    /// ```
    pub fn try_edit<E>(
        &mut self,
        edit: impl FnOnce(&mut CursorOf<'_, T>) -> Result<(), E>,
    ) -> Result<Commit, TryEditError<E>> {
        let commit = self.__commit(|transaction| transaction.edit(edit))?;
        self.notify(commit);
        Ok(commit)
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

    crate::__watch_methods! {
        ///
        /// ```
        /// # use std::sync::mpsc;
        /// # use pipemirror_model::Tracked;
        /// let mut ports = Tracked::new(vec![80_u16, 443]);
        /// let (sender, seen) = mpsc::channel();
        /// let _watch = ports.watch(|ports| ports.at(0), move |port| {
        ///     sender.send(port.new.copied()).unwrap();
        /// });
        /// ports.edit(|ports| ports.at(1).set(8443))?;
        /// ports.edit(|ports| ports.at(0).set(8080))?;
        /// assert_eq!(Vec::from_iter(seen.try_iter()), [Some(80), Some(8080)]);
        /// # Ok::<(), Box<dyn std::error::Error>>(())
        /// ```
    }
}

/// Encodes a model that has not been checked yet.
fn encode_within<T: Model>(model: &T, limits: Limits) -> Result<Encoder> {
    let mut out = Encoder::checking(limits.nesting);
    T::encode(model, &mut out);
    out.check().map_err(|error| placed(error, model)).map(|()| out)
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
