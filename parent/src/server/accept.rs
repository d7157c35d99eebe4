//! Takes connections, and sees each through its handshake and to its end.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use pipemirror_protocol::__private::{
    Address, Listener, PatchSenders, Stream, deadline, refusal_line,
};
use pipemirror_protocol::Format;

use super::admission::Admission;
use super::fallback::{self, Fallback};
use super::handshake::{Admitted, shake_hands};
use super::held::Held;
use super::runner::Handler;
use super::state::{Locked, Pipe, Server};
use super::{reader, writer};
use crate::event::Event;
use crate::hub::{Config, Hub, LAST_WORDS, Rejection};
use crate::owner::Owner;
use crate::reporter::{self, Reporter};
use crate::supervisor::{CutLinks, Supervisor};
use crate::threads::Threads;

/// The pause after a failed accept, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// The pause before a pipe that has been removed is made again. Whoever removed it may be about to
/// remove its directory, or to start another parent there.
const REMOVAL_PAUSE: Duration = Duration::from_secs(1);

/// Creates the pipe, and starts serving a model that is at sequence number `seq`.
pub(crate) fn listen(
    pipe: &OsStr,
    config: Config,
    mut admission: Admission,
    owner: Arc<dyn Owner>,
    handlers: Vec<Arc<dyn Handler>>,
    fallback: Option<Fallback>,
    seq: u64,
) -> io::Result<Arc<Server>> {
    let address = Address::resolve(pipe)?;
    let listener = Arc::new(Listener::bind(&address, &admission.resolve()?)?);
    let config = Arc::new(config);
    let reporter = Arc::new(Reporter::new(config.limits.log_bytes));
    let server = Arc::new_cyclic(|this: &Weak<Server>| Server {
        supervisor: Arc::new(Supervisor::new(
            address.as_os_str().into(),
            Arc::clone(&reporter),
            config.limits.children,
            link_cutter(this.clone()),
        )),
        this: this.clone(),
        handlers: handlers.into(),
        fallback: fallback.into(),
        patches: PatchSenders::default(),
        held: Held::default(),
        locked: Mutex::new(Locked {
            hub: Hub::new(Arc::clone(&config), seq),
            pipes: BTreeMap::new(),
            waiting_handlers: BTreeMap::new(),
        }),
        address,
        config,
        reporter,
        admission,
        owner,
        listener: Mutex::new(Some(Arc::clone(&listener))),
        is_closing: false.into(),
        commit_waiters: 0.into(),
        verifying: Mutex::default(),
        decoding: Mutex::default(),
        threads: Threads::default(),
        handler_threads: Threads::default(),
        log_thread: Threads::default(),
    });
    let events = server.reporter.subscribe();
    server.log_thread.spawn("log", move || reporter::log(&events))?;
    let accepting = Arc::clone(&server);
    server.threads.spawn("accept", move || accept(&accepting, &listener))?;
    Ok(server)
}

fn link_cutter(server: Weak<Server>) -> CutLinks {
    Box::new(move |launch, pid| {
        // On Windows, shutting a pipe down would lose what the process itself wrote last.
        let spared = cfg!(windows).then_some(pid);
        if let Some(server) = server.upgrade() {
            server.with_hub(|hub| hub.launch_failed(launch, spared));
        }
    })
}

fn accept(server: &Arc<Server>, listener: &Listener) {
    // Why nobody can connect, if that has been reported. It is not repeated while it lasts.
    let mut trouble = None;
    loop {
        let outcome = match listener.accept() {
            Ok(None) => return,
            Ok(Some(stream)) => start_serving(server, stream),
            Err(error) => Err(error),
        };
        let has_recovered = match outcome {
            Ok(()) => true,
            Err(error) => {
                let reason = format!("{}: {error}", server.address);
                if trouble.replace(reason.clone()).as_ref() != Some(&reason) {
                    server.reporter.report(&Event::Unjoinable { reason });
                }
                let is_removed = error.kind() == ErrorKind::NotFound;
                listener.pause(if is_removed { REMOVAL_PAUSE } else { ACCEPT_PAUSE });
                is_removed && listener.listen_again().unwrap_or(false)
            }
        };
        if has_recovered && trouble.take().is_some() {
            server.reporter.report(&Event::Joinable);
        }
    }
}

fn start_serving(server: &Arc<Server>, stream: Stream) -> io::Result<()> {
    let peer = stream.peer().unwrap_or_default();
    let mut guard = server.locked.lock();
    let Some(id) = guard.hub.connected() else { return Ok(()) };
    let pipe = Arc::new(Pipe::new(id, peer, stream));
    guard.pipes.insert(id, Arc::clone(&pipe));
    server.carry_out(&mut guard);
    drop(guard);

    let (serving, served) = (Arc::clone(server), Arc::clone(&pipe));
    let started = server.threads.spawn("read", move || serve(&serving, &served));
    if started.is_err() {
        finish(server, &pipe);
    }
    started
}

/// The connection's first thread, which becomes its reader.
fn serve(server: &Arc<Server>, pipe: &Arc<Pipe>) {
    let peer = pipe.connection.peer();
    // Until the hello shows otherwise, a refusal is in XML.
    let mut greeting = Format::Xml;
    match shake_hands(server, pipe, peer, &mut greeting) {
        Ok(Admitted::OldClient(fallback)) => return fallback::serve(server, pipe, fallback),
        Ok(Admitted::Child) => thread::scope(|scope| {
            let builder = thread::Builder::new().name("pipemirror-write".into());
            match builder.spawn_scoped(scope, || writer::run(server, pipe)) {
                Ok(_) => reader::run(server, pipe),
                Err(error) => {
                    let reason = format!("cannot start a thread: {error}");
                    server.with_hub(|hub| hub.failed(pipe.id, reason));
                }
            }
        }),
        Err(Rejection::Refused(reason)) => {
            if server.config.documents.is_none() {
                let _gone =
                    pipe.stream.write_all(&refusal_line(greeting, &reason), deadline(LAST_WORDS));
            }
            server.reporter.report(&Event::Refused { peer, reason });
        }
        Err(Rejection::Dropped) => {}
    }
    finish(server, pipe);
}

fn finish(server: &Server, pipe: &Pipe) {
    let has_calls_left = server.forget(pipe);
    pipe.stream.shut_down();
    pipe.runner_wake_up.notify_one();
    pipe.connection.end();

    // A runner that has calls to finish is left to end by itself, if it ever does.
    let runner = pipe.runner.lock().take().filter(|_| !has_calls_left);
    if let Some(runner) = runner {
        let _panic_was_reported = runner.join();
    }
}
