//! What the server's threads share, and the one way in which they use the hub.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
use pipemirror_model::__private::panic_text;
use pipemirror_model::{EditError, EditErrorKind};
use pipemirror_protocol::__private::{
    Address, Inbox, Listener, Notifier, PatchSenders, Spinner, Stream,
};
use pipemirror_protocol::Peer;

use super::admission::Admission;
use super::fallback::Fallback;
use super::held::Held;
use super::runner::{self, Handler};
use crate::connection::Connection;
use crate::hub::{
    Action, Config, ConnectionId, Frozen, Hub, Job, Outbox, Stamp, Terms, Ticket, Worker,
    WriteError,
};
use crate::owner::Owner;
use crate::reporter::Reporter;
use crate::supervisor::Supervisor;
use crate::threads::Threads;

/// A thread that passes by makes this many writes at most. More could be made as fast as it writes.
const MOST_PASSING_WRITES: usize = 8;

/// One connection's pipe, and what its threads wait on.
pub(super) struct Pipe {
    pub(super) id: ConnectionId,
    pub(super) stream: Stream,
    /// What handlers see of it.
    pub(super) connection: Connection,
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
    pub(super) fn new(id: ConnectionId, peer: Peer, stream: Stream) -> Self {
        Self {
            id,
            connection: Connection::new(id, peer),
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

/// The hub, with the pipes and the handlers that its actions name.
pub(super) struct Locked {
    pub(super) hub: Hub,
    pub(super) pipes: BTreeMap<ConnectionId, Arc<Pipe>>,
    pub(super) waiting_handlers: BTreeMap<Ticket, Arc<Notifier>>,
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
    /// One for each route. Emptied at the end, so that what the handlers own, such as a channel, ends
    /// with the parent.
    pub(super) handlers: RwLock<Vec<Arc<dyn Handler>>>,
    /// Taken away at the end too.
    pub(super) fallback: Mutex<Option<Fallback>>,
    pub(super) patches: PatchSenders,
    pub(super) held: Held,
    pub(super) locked: Mutex<Locked>,
    /// Taken away at the end, so that no descriptor outlives `close`.
    pub(super) listener: Mutex<Option<Arc<Listener>>>,
    /// What the hub knows too. It is here so that an edit can ask without the hub's lock.
    pub(super) is_closing: AtomicBool,
    /// How many threads have to be woken after each commit.
    pub(super) commit_waiters: AtomicUsize,
    /// Held throughout a verification, since each child has room for one.
    pub(super) verifying: Mutex<()>,
    /// Held from the decoding of a child's large message until it is dropped.
    pub(super) decoding: Mutex<()>,
    pub(super) threads: Threads,
    /// Those of feeds and of the fallback, for which `close` waits only a moment.
    pub(super) handler_threads: Threads,
    /// The one that passes events to `tracing`. It ends last.
    pub(super) log_thread: Threads,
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
        let with_pipe = |id: ConnectionId, act: fn(&Pipe)| {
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
            Action::WakeHandler(ticket) => {
                if let Some(changes) = guard.waiting_handlers.get(&ticket).cloned() {
                    MutexGuard::unlocked(guard, || changes.notify());
                }
            }
            Action::ShutDown(id) => with_pipe(id, |pipe| pipe.stream.shut_down()),
            Action::Report(event) => {
                self.reporter.record(&event);
                MutexGuard::unlocked(guard, || self.reporter.wake());
            }
        }
    }

    fn wake_runner(&self, id: ConnectionId, guard: &mut Guard<'_>) {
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
            Err(error) => guard.hub.has_no_runner(id, format!("cannot start a thread: {error}")),
        }
    }

    /// Tells the hub that a connection has closed. Returns whether its runner has calls to finish.
    pub(super) fn forget(&self, pipe: &Pipe) -> bool {
        let mut guard = self.locked.lock();
        guard.hub.closed(pipe.id);
        let has_calls_left = guard.hub.has_calls_left(pipe.id);
        guard.pipes.remove(&pipe.id);
        self.carry_out(&mut guard);
        drop(guard);
        // A caller goes without an event, and `close` may be waiting for it.
        self.reporter.waiters.notify();
        has_calls_left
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

    fn write_in_passing(&self, id: ConnectionId, guard: &mut Guard<'_>) {
        for _ in 0..MOST_PASSING_WRITES {
            let job = guard.hub.next_job(id, Worker::Passing, Instant::now());
            let Job::Write(outbox) = job else { return };
            let pipe = Arc::clone(&guard.pipes[&id]);
            self.write(&pipe, outbox, Worker::Passing, guard);
        }
        self.perform(Action::WakeWriter(id), guard);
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

    /// Shows the model to `look`, with its stamp, while no commit can be made. Returns `None` if the
    /// model is still busy at `end`.
    pub(super) fn look<R>(
        &self,
        end: Option<Instant>,
        look: impl FnOnce(&dyn Frozen, Stamp) -> Result<R, EditError>,
    ) -> Result<Option<R>, EditError> {
        let mut look = Some(look);
        let mut seen = None;
        let mut look_once = |model: &dyn Frozen| {
            let stamp = self.locked.lock().hub.stamp();
            seen = look.take().map(|look| look(model, stamp));
        };
        // Serde code and custom equalities are the user's.
        if let Err(panic) =
            panic::catch_unwind(AssertUnwindSafe(|| self.owner.freeze(end, &mut look_once)))
        {
            return Err(EditErrorKind::Panicked(panic_text(&*panic).to_owned()).into());
        }
        seen.transpose()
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
