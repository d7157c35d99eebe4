//! What has changed since the model was accepted, and the ways back: revert, undo and redo.

use std::mem;

use super::{Commit, Tracked};
use crate::edit::model::Model;
use crate::edit::selector::{One, Selector, SelectorOf, select};
use crate::error::Result;
use crate::path::EncodedPath;
use crate::track::compare::Comparer;
use crate::track::dirty::ChangedPath;
use crate::track::history::Cause;

/// A commit that goes back to an earlier state.
#[derive(Clone, Copy)]
pub enum Revision<'a> {
    /// Back by one commit.
    Undo,
    /// Back by one undo.
    Redo,
    /// Back to the accepted value at an encoded path.
    Revert(&'a EncodedPath),
}

impl Revision<'_> {
    pub(super) fn cause(self) -> Cause {
        match self {
            Self::Undo => Cause::Undo,
            Self::Redo => Cause::Redo,
            Self::Revert(_) => Cause::Edit,
        }
    }
}

impl<T: Model> Tracked<T> {
    /// Whether the model differs from the accepted one. This goes by value: A to B to A is clean.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut count = Tracked::new(1_u32);
    /// count.edit(|count| count.set(2))?;
    /// assert!(count.is_changed());
    /// count.edit(|count| count.set(1))?;
    /// assert!(!count.is_changed());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn is_changed(&self) -> bool {
        self.__is_changed_at(EncodedPath::ROOT)
    }

    /// Whether the selected value differs from the accepted one.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.at(1).set(8443))?;
    /// assert!(ports.is_changed_at(|ports| ports.at(1)));
    /// assert!(!ports.is_changed_at(|ports| ports.at(0)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn is_changed_at<S: Selector<One>>(&self, value: impl FnOnce(SelectorOf<T>) -> S) -> bool {
        self.__is_changed_at(&select::<T, _, _>(value))
    }

    /// Each place that differs from the accepted model.
    ///
    /// A list whose length differs is one place. But one of more than 256 items, most of which are
    /// where they were, is reported by its items: after a push, just the new one.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.at(1).set(8443))?;
    /// let changes = ports.changed_paths();
    /// assert_eq!(changes.len(), 1);
    /// assert_eq!(changes[0].path, "/1");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn changed_paths(&self) -> Vec<ChangedPath> {
        let comparer = Comparer::Saved(&self.store.equalities);
        self.dirty.lock().changed_paths(self.store.root(), &self.store.schema, comparer)
    }

    /// Makes the model as it is now the accepted one. This is not a commit, and keeps the history.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.at(1).set(8443))?;
    /// ports.accept_changes();
    /// assert!(!ports.is_changed());
    /// assert_eq!(*ports.read(), [80, 8443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn accept_changes(&mut self) {
        self.dirty.get_mut().accept(self.store.root());
    }

    /// Restores the accepted model exactly, in an ordinary commit of the differences.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.clear())?;
    /// ports.revert_changes()?;
    /// assert_eq!(*ports.read(), [80, 443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn revert_changes(&mut self) -> Result<Commit> {
        self.revise(Revision::Revert(EncodedPath::ROOT))
    }

    /// Restores the selected value. A map's entry is put back or removed as needed; for a list's
    /// item that only one side has, this fails, and the list is what to revert.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.set(vec![8080, 8443]))?;
    /// ports.revert_changes_at(|ports| ports.at(0))?;
    /// assert_eq!(*ports.read(), [80, 8443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn revert_changes_at<S: Selector<One>>(
        &mut self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Result<Commit> {
        self.revise(Revision::Revert(&select::<T, _, _>(value)))
    }

    /// Keeps the last `commits` for [`undo`](Self::undo), within the `commit_bytes` limit. The
    /// default is none.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut count = Tracked::new(0_u32);
    /// count.keep_history(1);
    /// count.edit(|count| count.set(1))?;
    /// count.edit(|count| count.set(2))?;
    /// count.undo()?;
    /// assert_eq!(*count.read(), 1);
    /// assert!(!count.can_undo());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn keep_history(&mut self, commits: usize) {
        self.history.keep(commits);
    }

    /// Reverses the last commit, with a new one. That is empty if there is nothing to undo.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut count = Tracked::new(0_u32);
    /// count.keep_history(10);
    /// count.edit(|count| count.set(1))?;
    /// count.undo()?;
    /// assert_eq!(*count.read(), 0);
    /// assert!(count.undo()?.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn undo(&mut self) -> Result<Commit> {
        self.revise(Revision::Undo)
    }

    /// Reverses the last undo, unless there has been an edit since.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut count = Tracked::new(0_u32);
    /// count.keep_history(10);
    /// count.edit(|count| count.set(1))?;
    /// count.undo()?;
    /// assert!(count.can_redo());
    /// count.redo()?;
    /// assert_eq!(*count.read(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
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
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut heats = Tracked::new(vec![20.0_f64]);
    /// heats.set_equality(|heats| heats.each(), |a, b| (a - b).abs() < 0.5);
    /// heats.edit(|heats| heats.at(0).set(20.1))?;
    /// assert!(!heats.is_changed());
    /// assert_eq!(heats.read()[0], 20.1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_equality<K, S: Selector<K>>(
        &mut self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        equal: impl Fn(&S::Target, &S::Target) -> bool + Send + Sync + 'static,
    ) {
        self.store.set_equality(values, equal);
        self.dirty.get_mut().reconsider();
    }

    fn revise(&mut self, revision: Revision<'_>) -> Result<Commit> {
        let commit = self.__revise(revision)?;
        self.notify(commit);
        Ok(commit)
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
}

/// For `Parent`.
#[doc(hidden)]
impl<T: Model> Tracked<T> {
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
                let (_, _, journal) = transaction.parts();
                journal.restoring = mem::take(&mut entry.displaced);
                transaction.apply_encoded(&entry.ops)
            })
        }));
        // After a veto or a panic, the step is still there to be tried again.
        if !matches!(outcome, Ok(Ok(_))) {
            self.history.push(cause, entry);
        }
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    pub fn __is_changed_at(&self, path: &EncodedPath) -> bool {
        let comparer = Comparer::Saved(&self.store.equalities);
        self.dirty.lock().is_changed_at(self.store.root(), path, comparer)
    }
}
