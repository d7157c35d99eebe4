//! `Parent<T>`: edits, children and waits.

use std::borrow::BorrowMut;
use std::ffi::OsStr;
use std::fmt;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use pipemirror_model::__private::{Shared, View, cannot_fail, infallible};
use pipemirror_model::{
    Commit, CursorOf, EditError, EditErrorKind, Model, Ref, Tracked, TryEditError, Value,
};
use pipemirror_protocol::__private::{Address, LOCK_PATIENCE, at_least, deadline};
use pipemirror_protocol::{Patches, Signal};
use serde::Serialize;

use crate::builder::{UserFallback, UserHandler};
use crate::error::Error;
use crate::event::{ChildInfo, Event};
use crate::hub::Config;
use crate::launch::Launch;
use crate::owner::{CommitSink, JsonView, commit};
use crate::server::{self, Admission, Fallback, Handler, QueuedCalls, Responder, Server};

/// How long children get for their goodbye when a parent is dropped without `close`.
const DROP_TIMEOUT: Duration = Duration::from_secs(1);

/// The owner of a model that other processes mirror.
///
/// Clones are handles to the same parent, for any thread. Dropping the last is a
/// [`close`](Self::close) with a timeout of one second, but it does not wait for any call of a
/// method whose [receiver](crate::ParentBuilder::calls) is not empty.
///
/// ```
/// let counter = pipemirror_parent::Parent::builder(0_u32).listen()?;
/// let handle = counter.clone();
/// std::thread::spawn(move || handle.edit(|count| count.set(1))).join().unwrap()?;
/// assert_eq!(*counter.read(), 1);
/// # Ok::<(), pipemirror_parent::Error>(())
/// ```
pub struct Parent<T>(pub(crate) Arc<Inner<T>>);

pub(crate) struct Inner<T> {
    pub(crate) model: Arc<Shared<Tracked<T>>>,
    pub(crate) server: Arc<Server>,
    /// False for the handle that a handler is lent, so that a stuck handler cannot keep the parent open.
    closes_on_drop: bool,
}

/// A handler of the user's, with what it takes to lend that a parent.
struct Lending<T> {
    model: Arc<Shared<Tracked<T>>>,
    handler: UserHandler<T>,
}

impl<T: Model> Handler for Lending<T> {
    fn handle(&self, server: &Arc<Server>, args: Value, responder: Responder) {
        (self.handler.handle)(&Parent::lent(&self.model, server), args, responder);
    }

    fn has_queued_calls(&self) -> bool {
        (self.handler.has_queued_calls)()
    }
}

impl<T: Model> Parent<T> {
    pub(crate) fn listen(
        tracked: Tracked<T>,
        pipe: &OsStr,
        config: Config,
        admission: Admission,
        handlers: Vec<UserHandler<T>>,
        fallback: Option<UserFallback<T>>,
    ) -> Result<Self, Error> {
        let seq = tracked.seq();
        let model = Arc::new(Shared::new(tracked));
        let lend = |handler| Arc::new(Lending { model: Arc::clone(&model), handler }) as _;
        let handlers = handlers.into_iter().map(lend).collect();
        let fallback = fallback.map(|fallback| -> Fallback {
            let model = Arc::clone(&model);
            Arc::new(move |server, client| fallback(&Self::lent(&model, server), client))
        });
        let owner = Arc::clone(&model);
        let server = server::listen(pipe, config, admission, owner, handlers, fallback, seq)
            .map_err(|cause| Error::Listen { pipe: Address::describe(pipe), cause })?;
        Ok(Self(Arc::new(Inner { model, server, closes_on_drop: true })))
    }

    fn lent(model: &Arc<Shared<Tracked<T>>>, server: &Arc<Server>) -> Self {
        let (model, server) = (Arc::clone(model), Arc::clone(server));
        Self(Arc::new(Inner { model, server, closes_on_drop: false }))
    }

    /// The pipe's full path, to which a child can connect.
    ///
    /// ```no_run
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// Command::new("pipemirror-child").arg("--pipe").arg(parent.pipe()).spawn()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pipe(&self) -> &OsStr {
        self.0.server.address.as_os_str()
    }

    /// Borrows the model. Edits wait until the guard is dropped.
    ///
    /// # Panics
    ///
    /// Inside an edit, a validator, a hook or a computed field of this parent, where the model is half
    /// changed. The commit is rolled back. The same goes for every method that asks about the model.
    #[track_caller]
    pub fn read(&self) -> Ref<'_, T> {
        self.0.model.read_part(|tracked| (tracked.read(), tracked.seq()))
    }

    /// The number of commits so far.
    pub fn seq(&self) -> u64 {
        self.0.server.with_hub(|hub| hub.seq())
    }

    /// Makes one commit of everything that `edit` does, and sends it. If any of it fails or panics,
    /// nothing has happened.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let commit = parent.edit(|count| count.update(|count| count + 1))?;
    /// assert_eq!((commit.seq(), *parent.read()), (1, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn edit(&self, edit: impl FnOnce(&mut CursorOf<'_, T>)) -> Result<Commit, EditError> {
        self.try_edit(cannot_fail::<T>(edit)).map_err(infallible)
    }

    /// Like [`edit`](Self::edit), and an `Err` from the closure rolls the commit back.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let outcome = parent.try_edit(|count| {
    ///     count.set(100);
    ///     if count.get() > Some(&10) { Err("too many") } else { Ok(()) }
    /// });
    /// assert!(outcome.is_err() && *parent.read() == 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn try_edit<E>(
        &self,
        edit: impl FnOnce(&mut CursorOf<'_, T>) -> Result<(), E>,
    ) -> Result<Commit, TryEditError<E>> {
        commit(&self.0.model, &*self.0.server, |tracked| {
            tracked.__commit(|transaction| transaction.edit(edit))
        })
    }

    /// Replaces the model with `value`, in one commit of only what differs. See
    /// [`Tracked::set_by_diff`].
    pub fn set_by_diff(&self, value: T) -> Result<Commit, EditError> {
        commit(&self.0.model, &*self.0.server, |tracked| {
            tracked.__commit(|transaction| transaction.set_by_diff(&value))
        })
    }

    /// Sends a signal to the children that are connected. When one gets it, its mirror shows every
    /// commit made so far. This never waits for a child.
    ///
    /// Inside an edit, a validator, a hook or a watcher, the signal is held until that commit is
    /// complete, and is dropped if the commit is rolled back. It fails if the value does not
    /// serialize or is over a limit, or if the parent is closed.
    ///
    /// ```
    /// use pipemirror_parent::{Parent, Signal};
    ///
    /// const SOLD_OUT: Signal<String> = Signal::new("sold-out");
    ///
    /// let stock = Parent::builder(1_u32).listen()?;
    /// stock.edit(|count| count.set(0))?;
    /// stock.emit(SOLD_OUT, &"tea".into())?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn emit<V: Serialize>(&self, signal: Signal<V>, value: &V) -> Result<(), EditError> {
        let server = &self.0.server;
        if let Some(interface) = &server.config.interface {
            interface.note_signal(signal.name());
        }
        server.emit(signal.name(), Value::__from_serde(value, server.config.limits.nesting)?)
    }

    /// The model as JSON: a snapshot of it now, and then an RFC 6902 patch for each commit. With it,
    /// a [fallback](crate::ParentBuilder::fallback) can tell an old client of changes.
    ///
    /// Each commit builds its patch, for as long as the result is kept. Patches that have been left
    /// unread beyond the `log_bytes` limit are replaced by another snapshot. They end when the parent
    /// closes.
    ///
    /// # Errors
    ///
    /// If a foreign value in the model does not serialize.
    ///
    /// ```
    /// let parent = pipemirror_parent::Parent::builder(1_u32).listen()?;
    /// let mut patches = parent.patches()?;
    /// assert_eq!(patches.next().unwrap().to_string(), r#"{"seq":0,"snapshot":1}"#);
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn patches(&self) -> Result<Patches, Error> {
        Ok(self.0.server.patches().subscribe(&JsonView(&self.0.model.read()))?)
    }

    /// Starts `command` with the pipe in [`PIPE_VARIABLE`](crate::PIPE_VARIABLE), and returns its
    /// process id. The parent reaps it, and kills it if it outlasts [`close`](Self::close).
    ///
    /// ```no_run
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let pid = parent.spawn(Command::new("worker").arg("--quiet"))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn spawn(&self, mut command: impl BorrowMut<Command>) -> Result<u32, Error> {
        self.0.server.supervisor.spawn(command.borrow_mut())
    }

    /// Like [`spawn`](Self::spawn), with restarts or confinement.
    ///
    /// ```no_run
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// parent.launch(pipemirror_parent::Launch::new(Command::new("worker")).restart(5))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn launch(&self, launch: Launch) -> Result<u32, Error> {
        if let Some(subtree) = &launch.rights.confine {
            // A subtree that no child could mirror is an error now, and not at each start.
            View::new(&self.0.server.config.schema, subtree.clone())?;
        }
        self.0.server.supervisor.launch(launch)
    }

    /// The children that are connected now.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// for child in parent.children() {
    ///     println!("{child} is {} commits behind", child.lag);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn children(&self) -> Vec<ChildInfo> {
        self.0.server.with_hub(|hub| hub.children())
    }

    /// Joins, lag, losses and exits from now on. The receiver ends when the parent closes.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let events = parent.events();
    /// std::thread::spawn(move || {
    ///     for event in events {
    ///         println!("{event}");
    ///     }
    /// });
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn events(&self) -> Receiver<Event> {
        self.0.server.reporter.subscribe()
    }

    /// Waits until `count` children are connected. Each then gets every later commit.
    ///
    /// A started child that has come and said goodbye counts too. One that ends without ever
    /// connecting fails the wait at once.
    ///
    /// ```no_run
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// parent.spawn(Command::new("worker"))?;
    /// parent.wait_for_children(1, Duration::from_secs(5))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_for_children(&self, count: usize, timeout: Duration) -> Result<(), Error> {
        self.check_may_wait()?;
        self.0.server.wait_for_children(count, deadline(timeout))
    }

    /// Waits until every child has applied commit `seq`, and its watchers have returned.
    ///
    /// The error names each child that is behind, and each that was lost without the commit. Nothing
    /// waits for a child that has left with a goodbye, or for a viewer that has never acknowledged.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let commit = parent.edit(|count| count.set(1))?;
    /// parent.wait_for_acks(commit.seq(), Duration::from_secs(5))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_for_acks(&self, seq: u64, timeout: Duration) -> Result<(), Error> {
        self.check_may_wait()?;
        self.0.server.wait_for_acks(seq, deadline(timeout))
    }

    /// Waits until `condition` holds for the model, which proposals or other threads change. It is
    /// asked now and after changes, so it can miss a state that passes quickly.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let handle = parent.clone();
    /// std::thread::spawn(move || handle.edit(|count| count.set(3)));
    /// parent.wait_until(Duration::from_secs(60), |&count| count == 3)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_until(
        &self,
        timeout: Duration,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Result<(), Error> {
        if self.0.model.is_held_here() {
            return Err(Error::Model(EditErrorKind::Reentrant.into()));
        }
        let end = deadline(timeout);
        let lock_end = at_least(LOCK_PATIENCE, end);
        let check = || self.check_condition(lock_end, &mut condition);
        self.0.server.wait_for_commits(end, check).unwrap_or(Err(Error::Timeout))
    }

    /// The outcome of a wait for `condition`, if that is over.
    pub(crate) fn check_condition(
        &self,
        lock_end: Option<Instant>,
        condition: impl FnOnce(&T) -> bool,
    ) -> Option<Result<(), Error>> {
        // Asked first: a parent that was closed by then has made its last commit.
        let closed = self.0.server.check_open().err().map(|error| Err(error.into()));
        let model = self.0.model.read_part_until(lock_end, |tracked| (tracked.read(), 0))?;
        condition(&model).then_some(Ok(())).or(closed)
    }

    /// Compares each mirror with the model by a digest, and returns how many were compared. A child
    /// of a differing version cannot be. This reads the whole model, in every process.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// let compared = parent.verify(Duration::from_secs(5))?;
    /// assert!(compared <= parent.children().len());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self, timeout: Duration) -> Result<usize, Error> {
        self.check_may_wait()?;
        self.0.server.verify(deadline(timeout))
    }

    /// Delivers every commit, says goodbye, waits for the children that it started, and removes the
    /// pipe. Afterwards the model can be read, but not edited.
    ///
    /// Calls that have not started are not run. Those that have get until the timeout, and their
    /// callers are then told that the outcome is unknown. A handler may call this, after it has replied.
    /// Feeds end at once, after the items that have been sent, and old clients are disconnected.
    ///
    /// A thread that is stuck in your own code, such as a handler, is left behind.
    ///
    /// At the timeout, it disconnects or kills whatever is left, and the error names them. A
    /// process that exits with a failure is no error here: [`Event::Exited`] has its status.
    ///
    /// The error also names children that were lost, however long ago, before they had applied every
    /// commit, unless a wait has named them. The parent is closed all the same, so a daemon whose
    /// children come and go should only log it.
    ///
    /// ```
    /// # use std::{process::Command, time::Duration};
    /// # let parent = pipemirror_parent::Parent::builder(0_u32).listen()?;
    /// parent.close(Duration::from_secs(5))?;
    /// assert!(parent.edit(|count| count.set(1)).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn close(&self, timeout: Duration) -> Result<(), Error> {
        if self.0.model.is_held_here() {
            return Err(EditError::from(EditErrorKind::Reentrant).into());
        }
        self.0.server.close(deadline(timeout), QueuedCalls::Await)
    }

    fn check_may_wait(&self) -> Result<(), EditError> {
        if self.0.model.is_committing_here() {
            Err(EditErrorKind::Reentrant.into())
        } else {
            Ok(())
        }
    }
}

impl<T> Drop for Inner<T> {
    fn drop(&mut self) {
        if !self.closes_on_drop {
            return;
        }
        let server = Arc::clone(&self.server);
        server.refuse_edits();
        let close = move || {
            if let Err(error) = server.close(deadline(DROP_TIMEOUT), QueuedCalls::GiveUp) {
                tracing::debug!(%error, "while dropping");
            }
        };
        // A watcher can drop the last handle, and the threads that closing joins may be waiting for it.
        if self.model.is_held_here() { drop(std::thread::spawn(close)) } else { close() }
    }
}

impl Parent<Value> {
    /// Makes the model what `state` serializes to, in one commit of what differs. `state` needs no
    /// derive of ours. See [`Tracked::publish`].
    ///
    /// **Pass a guard, and not the lock:** `publish(&*mutex.lock().unwrap())`. A `Mutex` is `Serialize`
    /// too, but it would be locked while the model is. A handler that locks it and then publishes takes
    /// the two in the other order, and the two threads would deadlock.
    ///
    /// ```
    /// use pipemirror_parent::{Parent, Value};
    ///
    /// #[derive(serde::Serialize)]
    /// struct Mixer { volume: u8 }
    ///
    /// let mut mixer = Mixer { volume: 7 };
    /// let parent = Parent::builder(Value::from_serde(&mixer)?).listen()?;
    /// mixer.volume = 8;
    /// assert_eq!(parent.publish(&mixer)?.seq(), 1);
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn publish<S: Serialize + ?Sized>(&self, state: &S) -> Result<Commit, EditError> {
        self.edit(|model| model.publish(state))
    }
}

impl<T> Clone for Parent<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> fmt::Debug for Parent<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parent")
            .field("pipe", &self.0.server.address)
            .field("seq", &self.0.server.with_hub(|hub| hub.seq()))
            .finish_non_exhaustive()
    }
}
