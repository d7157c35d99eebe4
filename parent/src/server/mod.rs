//! The threads around the session logic.
//!
//! One thread accepts. Each child has one that reads and one that writes, and each started process
//! has one that waits for it. Locks are taken in this order: `decoding`, the snapshots, the model, the
//! processes, the hub.

mod admit;
mod hub;
mod judge;
mod receive;
mod send;
mod snapshots;
mod supervise;
mod verify;
mod wait;

use std::ffi::OsStr;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use pipemirror_model::__private::Schema;
use pipemirror_protocol::__private::{Address, Feeds, Listener, Signal, random};

use self::hub::Hub;
use self::snapshots::Snapshots;
use self::supervise::Processes;
use crate::builder::Settings;
use crate::owner::Owner;
use crate::{ChildInfo, EditError, EditErrorKind, Event};

pub(crate) struct Server {
    pub(crate) address: Address,
    pub(crate) events: Feeds<Event>,
    /// Notified whenever a wait may have ended.
    pub(crate) signal: Signal,
    settings: Settings,
    owner: Arc<dyn Owner>,
    schema: Arc<Schema>,
    epoch: u64,
    /// Taken away at the end, so that no descriptor outlives `close`.
    listener: Mutex<Option<Arc<Listener>>>,
    closing: AtomicBool,
    hub: Mutex<Hub>,
    snapshots: Snapshots,
    processes: Mutex<Processes>,
    verifying: Mutex<()>,
    /// Held from the decoding of a child's large message until it is dropped.
    decoding: Mutex<()>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Server {
    pub(crate) fn start(
        pipe: &OsStr,
        settings: Settings,
        owner: Arc<dyn Owner>,
        schema: Arc<Schema>,
        seq: u64,
    ) -> io::Result<Arc<Self>> {
        let address = Address::resolve(pipe)?;
        let listener = Arc::new(Listener::bind(&address, settings.any_user)?);
        let server = Arc::new(Self {
            address,
            events: Feeds::new(settings.limits.log_bytes),
            signal: Signal::default(),
            owner,
            schema,
            epoch: random(),
            listener: Mutex::new(Some(Arc::clone(&listener))),
            closing: false.into(),
            hub: Mutex::new(Hub::new(seq, settings.limits.log_bytes)),
            snapshots: Snapshots::default(),
            processes: Mutex::default(),
            verifying: Mutex::default(),
            decoding: Mutex::default(),
            threads: Mutex::default(),
            settings,
        });
        server.run("accept", move |server| server.accept(&listener))?;
        Ok(server)
    }

    /// Starts a thread that `close` will join.
    fn run(
        self: &Arc<Self>,
        name: &str,
        job: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<()> {
        let (server, mut threads) = (Arc::clone(self), self.threads.lock());
        threads.retain(|thread| !thread.is_finished());
        threads.push(
            thread::Builder::new()
                .name(format!("pipemirror-{name}"))
                .spawn(move || job(&server))?,
        );
        Ok(())
    }

    fn join_threads(&self) {
        while let Some(thread) = { self.threads.lock().pop() } {
            if thread.thread().id() != thread::current().id() {
                let _panic_was_reported = thread.join();
            }
        }
    }

    pub(crate) fn seq(&self) -> u64 {
        self.hub.lock().log.head().seq
    }

    pub(crate) fn children(&self) -> Vec<ChildInfo> {
        self.hub.lock().infos(|_| true)
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<(), EditError> {
        if self.closing.load(Relaxed) { Err(EditErrorKind::Closed.into()) } else { Ok(()) }
    }

    fn emit(&self, event: &Event) {
        let size = match event {
            Event::Lost { reason, .. }
            | Event::Resyncing { reason, .. }
            | Event::Refused { reason, .. } => {
                tracing::warn!("{event}");
                reason.len()
            }
            _ => {
                tracing::debug!("{event}");
                0
            }
        };
        self.events.send(event, size, || Event::Missed);
        self.signal.notify();
    }
}
