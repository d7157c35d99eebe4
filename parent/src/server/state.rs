//! What the server's threads share, and the one way in which they use the hub.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
use pipemirror_model::__private::panic_text;
use pipemirror_model::{EditError, EditErrorKind, Value};
use pipemirror_protocol::__private::{Address, Inbox, Listener, Spinner, Stream, deadline};

use super::admission::Admission;
use super::held::{Held, Outgoing, sendable_size};
use super::runner::{self, Handler};
use crate::hub::{
    Action, Config, Emitted, Frozen, Hub, Id, Job, Outbox, Stamp, Terms, Worker, WriteError,
};
use crate::owner::{Owner, Publisher};
use crate::policy::LagPolicy;
use crate::reporter::Reporter;
use crate::supervisor::Supervisor;
use crate::threads::Threads;

/// One connection's pipe, and what its threads wait on.
pub(super) struct Pipe {
    pub(super) id: Id,
    pub(super) stream: Stream,
    /// Set in the handshake, before the hub can have a job for it.
    pub(super) terms: OnceLock<Arc<Terms>>,
    /// Whoever holds this is the one who reads the stream.
    pub(super) inbox: Mutex<Inbox>,
    pub(super) spinner: Spinner,
    /// These are waited on with the hub's lock, so a wake-up cannot fall between a question to the
    /// hub and the sleep that it leads to.
    pub(super) writer_wake_up: Condvar,
    pub(super) reader_wake_up: Condvar,
    pub(super) runner_wake_up: Condvar,
    /// It is not one of the server's `threads`, since a handler may never return.
    pub(super) runner: Mutex<Option<JoinHandle<()>>>,
}

impl Pipe {
    pub(super) fn new(id: Id, stream: Stream) -> Self {
        Self {
            id,
            stream,
            terms: OnceLock::new(),
            inbox: Mutex::default(),
            spinner: Spinner::default(),
            writer_wake_up: Condvar::new(),
            reader_wake_up: Condvar::new(),
            runner_wake_up: Condvar::new(),
            runner: Mutex::default(),
        }
    }

    pub(super) fn terms(&self) -> &Terms {
        self.terms.get().expect("the handshake comes first")
    }
}

/// The hub, with the pipes that its actions name.
pub(super) struct Locked {
    pub(super) hub: Hub,
    pub(super) pipes: BTreeMap<Id, Arc<Pipe>>,
}

pub(super) type Guard<'a> = MutexGuard<'a, Locked>;

pub(crate) struct Server {
    /// For starting a runner.
    pub(super) this: Weak<Self>,
    pub(crate) address: Address,
    pub(crate) config: Arc<Config>,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) supervisor: Arc<Supervisor>,
    pub(super) admission: Admission,
    pub(super) owner: Arc<dyn Owner>,
    /// Emptied at the end, so that what the handlers own, such as a channel, ends with the parent.
    pub(super) handlers: RwLock<BTreeMap<&'static str, Handler>>,
    pub(super) held: Held,
    pub(super) locked: Mutex<Locked>,
    /// Taken away at the end, so that no descriptor outlives `close`.
    pub(super) listener: Mutex<Option<Arc<Listener>>>,
    /// What the hub knows too. It is here so that an edit can ask without the hub's lock.
    pub(super) is_closing: AtomicBool,
    /// Held throughout a verification, since each child has room for one.
    pub(super) verifying: Mutex<()>,
    /// Held from the decoding of a child's large message until it is dropped.
    pub(super) decoding: Mutex<()>,
    pub(super) threads: Threads,
}

impl Server {
    /// Tells or asks the hub something, and then does what it has asked for.
    #[inline]
    pub(crate) fn with_hub<R>(&self, call: impl FnOnce(&mut Hub) -> R) -> R {
        let mut guard = self.locked.lock();
        let result = call(&mut guard.hub);
        self.carry_out(&mut guard);
        result
    }

    /// Carries out the hub's actions. This may let go of the lock for a moment.
    #[inline]
    pub(super) fn carry_out(&self, guard: &mut Guard<'_>) {
        while let Some(action) = guard.hub.next_action() {
            self.perform(action, guard);
        }
    }

    #[inline(never)]
    fn perform(&self, action: Action, guard: &mut Guard<'_>) {
        let with_pipe = |id: Id, act: fn(&Pipe)| {
            // It may have gone since the action was queued.
            if let Some(pipe) = guard.pipes.get(&id) {
                act(pipe);
            }
        };
        match action {
            Action::WriteNow(id) => self.write_in_passing(id, guard),
            Action::WakeWriter(id) => with_pipe(id, |pipe| wake(&pipe.writer_wake_up)),
            Action::WakeReader(id) => with_pipe(id, |pipe| wake(&pipe.reader_wake_up)),
            Action::WakeRunner(id) => self.wake_runner(id, guard),
            Action::ShutDown(id) => with_pipe(id, |pipe| pipe.stream.shut_down()),
            Action::Report(event) => self.reporter.report(&event),
        }
    }

    fn wake_runner(&self, id: Id, guard: &mut Guard<'_>) {
        let (Some(pipe), Some(server)) = (guard.pipes.get(&id).cloned(), self.this.upgrade())
        else {
            return;
        };
        let mut runner = pipe.runner.lock();
        if runner.is_some() {
            return wake(&pipe.runner_wake_up);
        }
        let own_pipe = Arc::clone(&pipe);
        let builder = thread::Builder::new().name("pipemirror-call".into());
        match builder.spawn(move || runner::run(&server, &own_pipe)) {
            Ok(thread) => *runner = Some(thread),
            Err(error) => guard.hub.failed(id, format!("cannot start a thread: {error}")),
        }
    }

    pub(crate) fn emit(&self, name: &'static str, value: Value) -> Result<(), EditError> {
        let size = sendable_size(&value, &self.config.limits)?;
        let is_sent = self.send(Outgoing::Signal(Emitted { name, value: value.into(), size }));
        if is_sent { Ok(()) } else { Err(EditErrorKind::Closed.into()) }
    }

    /// Gives a signal or an answer to the hub, after the commit that this thread is making, if any.
    pub(super) fn send(&self, outgoing: Outgoing) -> bool {
        if self.owner.is_committing_here() {
            self.held.push(outgoing);
            return true;
        }
        self.with_hub(|hub| outgoing.send(hub))
    }

    #[cold]
    fn send_held(&self, is_committed: bool) {
        for outgoing in self.held.take() {
            let left = if is_committed { Some(outgoing) } else { outgoing.rolled_back() };
            if let Some(outgoing) = left {
                self.with_hub(|hub| outgoing.send(hub));
            }
        }
    }

    /// Carries out the hub's actions, and sleeps until a wake-up or the time `until`.
    ///
    /// If that had to let go of the lock, a wake-up may have come meanwhile, so it does not sleep.
    pub(super) fn sleep(&self, guard: &mut Guard<'_>, wake_up: &Condvar, until: Option<Instant>) {
        if let Some(action) = guard.hub.next_action() {
            self.perform(action, guard);
            return self.carry_out(guard);
        }
        match until {
            Some(until) => drop(wake_up.wait_until(guard, until)),
            None => wake_up.wait(guard),
        }
    }

    fn write_in_passing(&self, id: Id, guard: &mut Guard<'_>) {
        while let Job::Write(outbox) = guard.hub.next_job(id, Worker::Passing, Instant::now()) {
            let pipe = Arc::clone(&guard.pipes[&id]);
            self.write(&pipe, outbox, Worker::Passing, guard);
        }
    }

    /// Does a [`Job::Write`], without the lock.
    pub(super) fn write(
        &self,
        pipe: &Pipe,
        mut outbox: Box<Outbox>,
        worker: Worker,
        guard: &mut Guard<'_>,
    ) {
        let outcome = MutexGuard::unlocked(guard, || {
            if let Some(narrowed) = outbox.render(pipe.terms()).map_err(WriteError::Render)? {
                self.locked.lock().hub.narrowed(pipe.id, narrowed);
                // If nothing was left, the child has these commits without an ack.
                self.reporter.waiters.notify();
            }
            let [bytes, snapshot] = outbox.unwritten();
            let written = match worker {
                Worker::Passing => write_what_fits(&pipe.stream, bytes),
                Worker::Writer => {
                    let mut pieces = [bytes, snapshot].into_iter();
                    let written = pieces.try_for_each(|piece| pipe.stream.write_all(piece, None));
                    written.map(|()| bytes.len() + snapshot.len())
                }
            };
            written.map_err(|_| WriteError::Pipe)
        });
        guard.hub.written(pipe.id, outbox, outcome);
    }

    /// Shows the model to `look`, with its stamp, while no commit can be made.
    pub(super) fn look<R>(
        &self,
        look: impl FnOnce(&dyn Frozen, Stamp) -> Result<R, EditError>,
    ) -> Result<R, EditError> {
        let mut look = Some(look);
        let mut seen = None;
        let mut look_once = |model: &dyn Frozen| {
            let stamp = self.locked.lock().hub.stamp();
            seen = look.take().map(|look| look(model, stamp));
        };
        // Serde code and custom equalities are the user's.
        if let Err(panic) =
            panic::catch_unwind(AssertUnwindSafe(|| self.owner.freeze(&mut look_once)))
        {
            return Err(EditErrorKind::Panicked(panic_text(&*panic).to_owned()).into());
        }
        seen.expect("`freeze` calls its closure")
    }
}

impl Publisher for Server {
    #[inline]
    fn wait_for_room(&self, holds_model: &dyn Fn() -> bool) -> Result<(), EditError> {
        let LagPolicy::BackPressure(timeout) = self.config.lag else { return Ok(()) };
        if holds_model() {
            return Ok(());
        }
        let room = || self.with_hub(Hub::has_room).then_some(());
        let found = self.reporter.waiters.wait(deadline(timeout), room);
        found.ok_or_else(|| self.with_hub(|hub| hub.no_room()))
    }

    #[inline]
    fn check_open(&self) -> Result<(), EditError> {
        if self.is_closing.load(Relaxed) { Err(EditErrorKind::Closed.into()) } else { Ok(()) }
    }

    #[inline]
    fn publish(&self, ops: &[u8]) {
        self.with_hub(|hub| hub.committed(ops));
    }

    #[inline]
    fn release_held(&self, is_committed: bool) {
        if self.held.has_any() {
            self.send_held(is_committed);
        }
    }
}

fn wake(wake_up: &Condvar) {
    wake_up.notify_one();
}

fn write_what_fits(stream: &Stream, bytes: &[u8]) -> std::io::Result<usize> {
    if bytes.is_empty() {
        return Ok(0);
    }
    match stream.write(bytes, Some(Duration::ZERO)) {
        Err(error) if error.kind() == ErrorKind::TimedOut => Ok(0),
        written => written,
    }
}
