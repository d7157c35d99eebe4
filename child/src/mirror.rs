//! `Mirror<T>`: reading, watching and waiting.

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use pipemirror_model::__private::{Host, Request, watch_methods};
use pipemirror_protocol::__private::deadline;

use crate::builder::{Settings, pipe_from_env};
use crate::connection::Follower;
use crate::replica::{CONNECTED, Replica};
use crate::{
    EditError, EditErrorKind, Error, Event, MirrorBuilder, Model, Observer, Ref, Selector,
    SelectorOf, State, Subscription, Update, Violation,
};

/// A copy of a parent's model, which a thread of its own keeps up to date.
///
/// Clones are handles to the same mirror, for any thread. Dropping the last is a
/// [`close`](Self::close).
pub struct Mirror<T>(pub(crate) Arc<Inner<T>>);

pub(crate) struct Inner<T> {
    pub(crate) follower: Arc<Follower<T>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl<T: Model> Mirror<T> {
    /// Connects to the parent that started this process, and returns once the mirror holds its model.
    pub fn from_env() -> Result<Self, Error> {
        Self::connect(pipe_from_env().ok_or(Error::NoPipe)?)
    }

    /// Connects to the parent on this pipe, and returns once the mirror holds its model. It waits
    /// 5 s for the parent to appear.
    pub fn connect(pipe: impl AsRef<OsStr>) -> Result<Self, Error> {
        Self::builder().pipe(pipe).connect()
    }

    /// Starts setting up a mirror.
    pub fn builder() -> MirrorBuilder<T> {
        MirrorBuilder::new()
    }

    pub(crate) fn start(
        settings: Settings,
        observer: Option<Box<dyn Observer<T>>>,
    ) -> Result<Self, Error> {
        let follower = Arc::new(Follower::new(settings));
        let shared = Arc::clone(&follower);
        let thread = thread::Builder::new()
            .name("pipemirror-mirror".into())
            .spawn(move || shared.run(observer));
        let thread = Mutex::new(Some(thread.map_err(|cause| follower.unreachable(cause))?));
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
    pub fn changes(&self) -> Receiver<Update> {
        self.replica().updates.subscribe()
    }

    /// The changes of [`state`](Self::state) and of the parent's status from now on.
    pub fn events(&self) -> Receiver<Event> {
        self.replica().events.subscribe()
    }

    /// Whether the parent has unsaved changes in what this mirror sees, if it shares its status.
    pub fn is_changed(&self) -> Option<bool> {
        self.replica().standing.lock().status.as_ref().map(|status| status.changed)
    }

    /// What the parent's validators say of what this mirror sees, if it shares its status.
    pub fn errors(&self) -> Option<Vec<Violation>> {
        self.replica().standing.lock().status.as_ref().map(|status| status.errors.clone())
    }

    /// Waits until commit `seq` has been applied, and its watchers have returned.
    pub fn wait_for_seq(&self, seq: u64, timeout: Duration) -> Result<(), Error> {
        let replica = self.replica();
        replica.reached(seq).unwrap_or_else(|| {
            self.check_may_wait()?;
            replica
                .signal
                .wait(deadline(timeout), || replica.reached(seq))
                .unwrap_or(Err(Error::Timeout))
        })
    }

    /// Waits until `condition` holds for the model. It is asked now and after changes, so it can miss
    /// a state that passes quickly.
    pub fn wait_until(
        &self,
        timeout: Duration,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Result<(), Error> {
        self.check_may_wait()?;
        let replica = self.replica();
        let check = || {
            let ended = replica.cut_short();
            condition(&self.read()).then_some(Ok(())).or(ended)
        };
        replica.signal.wait(deadline(timeout), check).unwrap_or(Err(Error::Timeout))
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
        self.replica().updates.stream()
    }

    /// Like [`events`](Self::events).
    pub fn events_async(&self) -> crate::Incoming<Event> {
        self.replica().events.stream()
    }

    /// Like [`wait_for_seq`](Self::wait_for_seq).
    pub async fn wait_for_seq_async(&self, seq: u64) -> Result<(), Error> {
        self.replica().signal.until(|| self.replica().reached(seq)).await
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
        if let Some(thread) = { self.thread.lock().take_if(joinable) } {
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
