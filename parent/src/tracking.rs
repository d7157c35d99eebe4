//! `Parent<T>`: what it offers of `Tracked<T>`.

use pipemirror_model::__private::{EncodedPath, Host, Request, Revision, select, watch_methods};
use pipemirror_model::cursors::One;
use pipemirror_model::{
    Change, ChangedPath, Commit, EditError, Model, Selector, SelectorOf, Subscription, Tracked,
    Violation,
};

use crate::owner::{HeldUntilDrop, commit};
use crate::parent::Parent;

/// Change tracking. Where [`Tracked`] takes `&mut self`, these fail if the calling thread is inside a
/// commit or a watcher, or holds the [`read`](Self::read) guard.
impl<T: Model> Parent<T> {
    watch_methods!();

    /// See [`Tracked::is_changed`].
    pub fn is_changed(&self) -> bool {
        self.0.model.read().is_changed()
    }

    /// See [`Tracked::is_changed_at`].
    pub fn is_changed_at<S: Selector<One>>(&self, value: impl FnOnce(SelectorOf<T>) -> S) -> bool {
        self.0.model.read().is_changed_at(value)
    }

    /// See [`Tracked::changed_paths`].
    pub fn changed_paths(&self) -> Vec<ChangedPath> {
        self.0.model.read().changed_paths()
    }

    /// See [`Tracked::accept_changes`].
    pub fn accept_changes(&self) -> Result<(), EditError> {
        self.configure(Tracked::accept_changes)
    }

    /// Runs `save` on the model, and accepts the changes if it succeeds. No commit can come between
    /// the two, so the accepted model is exactly the saved one.
    ///
    /// ```
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// parent.edit(|count| count.set(1))?;
    /// let mut saved = String::new();
    /// parent.accept_changes_after(|count| {
    ///     saved = count.to_string();
    ///     Ok::<(), pipemirror_parent::EditError>(())
    /// })?;
    /// assert!(saved == "1" && !parent.is_changed());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn accept_changes_after<E: From<EditError>>(
        &self,
        save: impl FnOnce(&T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.configure(|tracked| {
            save(tracked.read())?;
            tracked.accept_changes();
            Ok(())
        })?
    }

    /// See [`Tracked::revert_changes`].
    pub fn revert_changes(&self) -> Result<Commit, EditError> {
        self.revise(Revision::Revert(EncodedPath::ROOT))
    }

    /// See [`Tracked::revert_changes_at`].
    pub fn revert_changes_at<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Result<Commit, EditError> {
        self.revise(Revision::Revert(&select::<T, _, _>(value)))
    }

    /// See [`Tracked::keep_history`].
    pub fn keep_history(&self, commits: usize) -> Result<(), EditError> {
        self.configure(|tracked| tracked.keep_history(commits))
    }

    /// See [`Tracked::undo`].
    pub fn undo(&self) -> Result<Commit, EditError> {
        self.revise(Revision::Undo)
    }

    /// See [`Tracked::redo`].
    pub fn redo(&self) -> Result<Commit, EditError> {
        self.revise(Revision::Redo)
    }

    /// See [`Tracked::can_undo`].
    pub fn can_undo(&self) -> bool {
        self.0.model.read().can_undo()
    }

    /// See [`Tracked::can_redo`].
    pub fn can_redo(&self) -> bool {
        self.0.model.read().can_redo()
    }

    /// See [`Tracked::set_equality`].
    pub fn set_equality<K, S: Selector<K>>(
        &self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        equal: impl Fn(&S::Target, &S::Target) -> bool + Send + Sync + 'static,
    ) -> Result<(), EditError> {
        self.configure(|tracked| tracked.set_equality(values, equal))
    }

    /// See [`Tracked::add_validator`].
    pub fn add_validator<K, S: Selector<K>, M: IntoIterator<Item: Into<String>>>(
        &self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        validator: impl Fn(&S::Target) -> M + Send + Sync + 'static,
    ) -> Result<(), EditError> {
        self.configure(|tracked| tracked.add_validator(values, validator))
    }

    /// See [`Tracked::reject_invalid`]. An invalid proposal is refused only with this.
    pub fn reject_invalid(&self, reject: bool) -> Result<(), EditError> {
        self.configure(|tracked| tracked.reject_invalid(reject))
    }

    /// See [`Tracked::is_valid`].
    pub fn is_valid(&self) -> bool {
        self.0.model.read().is_valid()
    }

    /// See [`Tracked::errors`].
    pub fn errors(&self) -> Vec<Violation> {
        self.0.model.read().errors()
    }

    /// See [`Tracked::errors_at`].
    pub fn errors_at<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Vec<Violation> {
        self.0.model.read().errors_at(value)
    }

    /// See [`Tracked::before_change`]. The hook is asked about proposals too.
    pub fn before_change<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
        hook: impl FnMut(Change<'_, S::Target>) -> Result<(), String> + Send + 'static,
    ) -> Subscription {
        self.0.model.read().before_change(value, hook)
    }

    fn revise(&self, revision: Revision<'_>) -> Result<Commit, EditError> {
        commit(&self.0.model, &*self.0.server, |tracked| tracked.__revise(revision))
    }

    /// Changes something other than the model, which may change the status that children are told.
    fn configure<R>(&self, change: impl FnOnce(&mut Tracked<T>) -> R) -> Result<R, EditError> {
        let mut tracked = self.0.model.write()?;
        let _held = HeldUntilDrop { sink: &*self.0.server, is_committed: true };
        let result = change(&mut tracked);
        self.0.server.with_hub(|hub| hub.status_changed());
        Ok(result)
    }
}

#[doc(hidden)]
impl<T: Model> Host for Parent<T> {
    fn subscribe(&self, request: Request) -> Subscription {
        self.0.model.read().subscribe(request)
    }
}
