//! The way of every commit, and the model as code that does not know its type sees it.

use std::time::Instant;

use pipemirror_model::__private::{Shared, Writing};
use pipemirror_model::{Commit, EditError, Model, Operation, Patch, Tracked, Value};
use pipemirror_protocol::__private::{AsJson, LOCK_PATIENCE, PatchSenders, deadline};

use crate::hub::{Frozen, apply_proposal};

/// Where commits go.
pub(crate) trait CommitSink {
    /// Under back pressure, waits until there is room for a commit, unless the calling thread
    /// `holds_model`, when the commit is about to fail anyway.
    fn wait_for_room(&self, holds_model: &dyn Fn() -> bool) -> Result<(), EditError>;
    fn check_open(&self) -> Result<(), EditError>;
    /// Appends a commit to the log, and gets it on its way. This never waits for a child.
    fn append(&self, ops: &[u8]);
    /// Those who follow the model as JSON.
    fn patches(&self) -> &PatchSenders;
    /// Sends the signals and replies that were made inside a commit, or drops them after a rollback.
    fn release_held(&self, is_committed: bool);
}

/// Releases what was held during a commit, when it is dropped. That must be before the model's lock
/// is let go of, or else the next commit could come first.
pub(crate) struct HeldUntilDrop<'a, P: CommitSink + ?Sized> {
    pub(crate) sink: &'a P,
    pub(crate) is_committed: bool,
}

impl<P: CommitSink + ?Sized> Drop for HeldUntilDrop<'_, P> {
    #[inline]
    fn drop(&mut self) {
        self.sink.release_held(self.is_committed);
    }
}

/// Makes a commit: into the model, into the log, and then to the watchers.
#[inline]
pub(crate) fn commit<T: Model, E: From<EditError>>(
    model: &Shared<Tracked<T>>,
    sink: &(impl CommitSink + ?Sized),
    change: impl FnOnce(&mut Tracked<T>) -> Result<Commit, E>,
) -> Result<Commit, E> {
    sink.wait_for_room(&|| model.is_held_here())?;
    commit_locked(model.write()?, sink, change)
}

#[inline]
fn commit_locked<T: Model, E: From<EditError>>(
    mut tracked: Writing<'_, Tracked<T>>,
    sink: &(impl CommitSink + ?Sized),
    change: impl FnOnce(&mut Tracked<T>) -> Result<Commit, E>,
) -> Result<Commit, E> {
    // Closing waits for a commit that has passed this, so none can follow a goodbye.
    sink.check_open()?;
    let mut held = HeldUntilDrop { sink, is_committed: false };
    let commit = change(&mut tracked)?;
    held.is_committed = true;
    if !commit.is_empty() {
        // Still under the lock, so that the log has the commits in order.
        sink.append(tracked.__store().journal.ops());
        if sink.patches().is_wanted() {
            send_patch(&tracked, sink.patches());
        }
        if tracked.__store().is_watched() {
            tracked.then_read(|tracked| {
                tracked.__store().notify();
                drop(held);
            });
        }
    }
    Ok(commit)
}

#[cold]
fn send_patch<T: Model>(tracked: &Tracked<T>, patches: &PatchSenders) {
    let room = tracked.__store().journal.limits().log_bytes;
    match patches.queue_commit(&JsonView(tracked), room) {
        Ok(()) => patches.wake(),
        // A copy that lacked this commit would be wrong from now on.
        Err(_) => patches.end_subscriptions(),
    }
}

/// A model, as [`Parent::patches`](crate::Parent::patches) shows it.
pub(crate) struct JsonView<'a, T>(pub(crate) &'a Tracked<T>);

impl<T: Model> AsJson for JsonView<'_, T> {
    fn seq(&self) -> u64 {
        self.0.seq()
    }

    fn snapshot(&self) -> Result<Value, EditError> {
        let store = self.0.__store();
        store.schema.value_of(0, store.root())
    }

    fn patch(&self) -> Result<Patch, EditError> {
        let store = self.0.__store();
        store.schema.patch(store.journal.ops(), store.root())
    }
}

/// A model of any type.
pub(crate) trait Owner: Send + Sync {
    /// Whether this thread is making a commit, or telling watchers of one.
    fn is_committing_here(&self) -> bool;

    /// Whether any thread is.
    fn is_committing(&self) -> bool;

    /// Shows the model to `look`, while no commit can be made, unless it is still busy at `end`.
    fn freeze(&self, end: Option<Instant>, look: &mut dyn FnMut(&dyn Frozen));

    /// Commits `operations`, if `is_still_wanted` says so once no other commit can come between.
    fn propose(
        &self,
        sink: &dyn CommitSink,
        operations: Vec<Operation>,
        is_still_wanted: &mut dyn FnMut() -> bool,
    ) -> Result<Commit, EditError>;
}

impl<T: Model> Owner for Shared<Tracked<T>> {
    fn is_committing_here(&self) -> bool {
        Shared::is_committing_here(self)
    }

    fn is_committing(&self) -> bool {
        Shared::is_committing(self)
    }

    fn freeze(&self, end: Option<Instant>, look: &mut dyn FnMut(&dyn Frozen)) {
        if let Some(tracked) = self.read_part_until(end, |tracked| (tracked, 0)) {
            look(&*tracked);
        }
    }

    fn propose(
        &self,
        sink: &dyn CommitSink,
        operations: Vec<Operation>,
        is_still_wanted: &mut dyn FnMut() -> bool,
    ) -> Result<Commit, EditError> {
        sink.wait_for_room(&|| self.is_held_here())?;
        // The user's code may hold the model for ever, and must not keep this thread beyond `close`.
        let tracked = loop {
            match self.write_until(|| deadline(LOCK_PATIENCE))? {
                Some(tracked) => break tracked,
                None => sink.check_open()?,
            }
        };
        commit_locked(tracked, sink, |tracked| {
            let operations = if is_still_wanted() { operations } else { Vec::new() };
            let limit = tracked.__store().journal.limits().proposal_timeout;
            let start = Instant::now();
            apply_proposal(tracked, operations, || start.elapsed() >= limit)
        })
    }
}
