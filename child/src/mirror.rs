//! `Mirror<T>`: reading, watching and waiting.

use std::fmt;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use pipemirror_model::__private::{Host, Request, watch_methods};
use pipemirror_model::{
    EditError, EditErrorKind, Model, Ref, Selector, SelectorOf, Subscription, Violation,
};
use pipemirror_protocol::__private::{LOCK_PATIENCE, at_least, deadline};
use pipemirror_protocol::Patches;

use crate::error::Error;
use crate::follower::Follower;
use crate::link;
use crate::replica::{CONNECTED, Replica};
use crate::settings::Settings;
use crate::signals::SignalReceivers;
use crate::state::State;
use crate::update::{Event, Observer, Update};

/// A copy of a parent's model, which a thread of its own keeps up to date.
///
/// Clones are handles to the same mirror, for any thread. Dropping the last is a
/// [`close`](Self::close).
///
/// ```no_run
/// let count = pipemirror_child::Mirror::<u32>::connect("counter")?;
/// let _watch = count.watch(|count| count, |count| println!("{:?}", count.new));
/// count.wait_closed()?;
/// # Ok::<(), pipemirror_child::Error>(())
/// ```
pub struct Mirror<T>(pub(crate) Arc<Inner<T>>);

pub(crate) struct Inner<T> {
    pub(crate) follower: Arc<Follower<T>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl<T: Model> Mirror<T> {
    pub(crate) fn start(
        settings: Settings,
        observer: Option<Box<dyn Observer<T>>>,
        signals: Arc<SignalReceivers>,
    ) -> Result<Self, Error> {
        let follower = Arc::new(Follower::new(settings, signals));
        let shared = Arc::clone(&follower);
        let thread = thread::Builder::new()
            .name("pipemirror-mirror".into())
            .spawn(move || shared.run(observer));
        let thread =
            Mutex::new(Some(thread.map_err(|cause| link::unreachable(&follower.settings, cause))?));
        Ok(Self(Arc::new(Inner { follower, thread })))
    }

    pub(crate) fn replica(&self) -> &Replica<T> {
        &self.0.follower.replica
    }

    pub(crate) fn into_model(self) -> Result<T, Error> {
        self.close();
        Ok(self.replica().model.write()?.take().expect(CONNECTED).store.into_model())
    }

    /// Borrows the model. No commit is applied or acknowledged until the guard is dropped.
    ///
    /// # Panics
    ///
    /// Inside the closure of a proposal on this mirror.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// let count: u32 = *mirror.read();
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn read(&self) -> Ref<'_, T> {
        self.replica().read()
    }

    /// The sequence number of the model.
    pub fn seq(&self) -> u64 {
        Ref::seq(&self.read())
    }

    /// Whether the model can be relied on.
    pub fn state(&self) -> State {
        self.replica().state()
    }

    /// While the mirror is [`State::Stale`]: what does not fit its type, and at which path.
    pub fn misfit(&self) -> Option<EditError> {
        let standing = self.replica().standing.lock();
        standing.misfit.clone().filter(|_| standing.state == State::Stale)
    }

    watch_methods!();

    /// See [`Tracked::set_equality`](crate::Tracked::set_equality). It affects this mirror's watchers.
    pub fn set_equality<K, S: Selector<K>>(
        &self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        equal: impl Fn(&S::Target, &S::Target) -> bool + Send + Sync + 'static,
    ) -> Result<(), EditError> {
        self.replica().model.write()?.as_mut().expect(CONNECTED).store.set_equality(values, equal);
        Ok(())
    }

    /// The commits and snapshots from now on. The receiver ends when the mirror does.
    ///
    /// It holds up to the `log_bytes` limit, and then says that it [lagged](Update::is_lagged). To
    /// know exactly where it starts, call this while holding the [`read`](Self::read) guard.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// for update in mirror.changes() {
    ///     match update.operations() {
    ///         Some(operations) => println!("commit {}: {operations:?}", update.seq()),
    ///         None => println!("now {}", mirror.read()),
    ///     }
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn changes(&self) -> Receiver<Update> {
        self.replica().updates.subscribe(self.replica().lagged())
    }

    /// The model as JSON, for a web view: a snapshot of it now, and then an RFC 6902 patch for each
    /// commit. The mirror's thread builds those, for as long as the result is kept.
    ///
    /// Another snapshot comes when the mirror gets one, and in place of patches that have been left
    /// unread beyond the `log_bytes` limit. So whoever applies all that comes is never wrong.
    ///
    /// ```no_run
    /// use pipemirror_child::{Mirror, Value};
    ///
    /// let shop = Mirror::<Value>::connect("shop")?;
    /// for update in shop.patches()? {
    ///     println!("{update}");
    /// }
    /// # Ok::<(), pipemirror_child::Error>(())
    /// ```
    pub fn patches(&self) -> Result<Patches, Error> {
        let replica = self.replica();
        let held = replica.model.read();
        Ok(replica.patches.subscribe(held.as_ref().expect(CONNECTED))?)
    }

    /// The changes of [`state`](Self::state) and of the parent's status from now on.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// for event in mirror.events() {
    ///     eprintln!("{event}");
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn events(&self) -> Receiver<Event> {
        self.replica().events.subscribe(|| Event::Missed)
    }

    /// Whether the parent has unsaved changes in what this mirror sees, if it shares its status.
    pub fn is_changed(&self) -> Option<bool> {
        self.replica().standing.lock().status.as_ref().map(|status| status.changed)
    }

    /// What the parent's validators say of what this mirror sees, if it shares its status.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// for error in mirror.errors().unwrap_or_default() {
    ///     println!("{}: {}", error.path, error.message);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn errors(&self) -> Option<Vec<Violation>> {
        self.replica().status().map(|status| status.errors)
    }

    /// Waits until commit `seq` has been applied, and its watchers have returned.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// mirror.wait_for_seq(mirror.seq() + 1, Duration::from_secs(5))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_for_seq(&self, seq: u64, timeout: Duration) -> Result<(), Error> {
        let replica = self.replica();
        replica.reached(seq).unwrap_or_else(|| {
            self.check_may_wait()?;
            replica
                .waiters
                .wait(deadline(timeout), || replica.reached(seq))
                .unwrap_or(Err(Error::Timeout))
        })
    }

    /// Waits until `condition` holds for the model. It is asked now and after changes, so it can miss
    /// a state that passes quickly.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// mirror.wait_until(Duration::from_secs(5), |&count| count >= 10)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_until(
        &self,
        timeout: Duration,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Result<(), Error> {
        self.check_may_wait()?;
        let replica = self.replica();
        let end = deadline(timeout);
        let lock_end = at_least(LOCK_PATIENCE, end);
        let check = || {
            let ended = replica.cut_short();
            let model = replica.read_until(lock_end)?;
            condition(&model).then_some(Ok(())).or(ended)
        };
        replica.waiters.wait(end, check).unwrap_or(Err(Error::Timeout))
    }

    /// Waits until the mirror ends. That is `Ok` after a goodbye, and otherwise why it was lost.
    pub fn wait_closed(&self) -> Result<(), Error> {
        let replica = self.replica();
        replica.ended().unwrap_or_else(|| {
            self.check_may_wait()?;
            replica.ending.wait(None, || replica.ended()).unwrap_or(Err(Error::Timeout))
        })
    }

    /// Says goodbye and stops following. The model can still be read.
    ///
    /// No watcher runs afterwards, so this waits for one that is running, and for a commit that is
    /// waiting for another thread's [`read`](Self::read) guard.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// # let mirror = Mirror::<u32>::from_env()?;
    /// mirror.close();
    /// println!("it ended at {}", mirror.read());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn close(&self) {
        self.0.close();
    }

    pub(crate) fn check_may_wait(&self) -> Result<(), EditError> {
        if self.replica().model.is_held_here() {
            Err(EditErrorKind::Reentrant.into())
        } else {
            Ok(())
        }
    }
}

/// The futures have no timeout: wrap them in your runtime's. Each is safe to drop at any time.
#[cfg(feature = "async")]
impl<T: Model> Mirror<T> {
    /// Like [`changes`](Self::changes).
    pub fn changes_async(&self) -> crate::Incoming<Update> {
        self.replica().updates.stream(self.replica().lagged())
    }

    /// Like [`patches`](Self::patches).
    pub fn patches_async(&self) -> Result<crate::Incoming<crate::JsonUpdate>, Error> {
        self.patches().map(Patches::__into_stream)
    }

    /// Like [`events`](Self::events).
    pub fn events_async(&self) -> crate::Incoming<Event> {
        self.replica().events.stream(|| Event::Missed)
    }

    /// Like [`wait_for_seq`](Self::wait_for_seq).
    pub async fn wait_for_seq_async(&self, seq: u64) -> Result<(), Error> {
        self.replica().waiters.until(|| self.replica().reached(seq)).await
    }

    /// Like [`wait_closed`](Self::wait_closed).
    pub async fn wait_closed_async(&self) -> Result<(), Error> {
        self.replica().ending.until(|| self.replica().ended()).await
    }
}

#[doc(hidden)]
impl<T: Model> Host for Mirror<T> {
    fn subscribe(&self, request: Request) -> Subscription {
        self.replica().model.read().as_ref().expect(CONNECTED).store.subscribe(request)
    }
}

impl<T> Inner<T> {
    fn close(&self) {
        self.follower.stop();
        // The thread may be this one, or be waiting for a guard that this one holds.
        let joinable = |thread: &mut JoinHandle<()>| {
            thread.thread().id() != thread::current().id()
                && !self.follower.replica.model.is_held_here()
        };
        let thread = self.thread.lock().take_if(joinable);
        if let Some(thread) = thread {
            let _panic_was_reported = thread.join();
        }
    }
}

impl<T> Drop for Inner<T> {
    fn drop(&mut self) {
        self.close();
    }
}

impl<T> Clone for Mirror<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> fmt::Debug for Mirror<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let follower = &self.0.follower;
        f.debug_struct("Mirror")
            .field("pipe", &follower.settings.pipe)
            .field("state", &follower.replica.state())
            .finish_non_exhaustive()
    }
}
