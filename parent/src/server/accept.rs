//! Takes connections, and sees each through its handshake and to its end.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pipemirror_protocol::__private::{
    Address, Hello, Limit, Listener, Stream, deadline, refusal_line, remaining,
};
use pipemirror_protocol::{Format, Peer, trace};

use super::admission::Admission;
use super::held::Held;
use super::runner::Handler;
use super::state::{Locked, Pipe, Server};
use super::{reader, writer};
use crate::event::Event;
use crate::hub::{Arrival, Config, Hub, LAST_WORDS, Rejection, Terms};
use crate::launches::Forgotten;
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
    handlers: BTreeMap<&'static str, Handler>,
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
        held: Held::default(),
        locked: Mutex::new(Locked {
            hub: Hub::new(Arc::clone(&config), seq),
            pipes: BTreeMap::new(),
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
    let mut guard = server.locked.lock();
    let Some(id) = guard.hub.connected() else { return Ok(()) };
    let pipe = Arc::new(Pipe::new(id, stream));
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
    let peer = pipe.stream.peer().unwrap_or_default();
    // Until the hello shows otherwise, a refusal is in XML.
    let mut greeting = Format::Xml;
    match shake_hands(server, pipe, peer, &mut greeting) {
        Ok(()) => thread::scope(|scope| {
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
    let mut guard = server.locked.lock();
    guard.hub.closed(pipe.id);
    let has_calls_left = guard.hub.has_calls_left(pipe.id);
    guard.pipes.remove(&pipe.id);
    server.carry_out(&mut guard);
    drop(guard);
    // A caller goes without an event, and `close` may be waiting for it.
    server.reporter.waiters.notify();
    pipe.stream.shut_down();

    // A runner that has calls to finish is left to end by itself, if it ever does.
    pipe.runner_wake_up.notify_one();
    let runner = pipe.runner.lock().take().filter(|_| !has_calls_left);
    if let Some(runner) = runner {
        let _panic_was_reported = runner.join();
    }
}

fn shake_hands(
    server: &Server,
    pipe: &Pipe,
    peer: Peer,
    greeting: &mut Format,
) -> Result<(), Rejection> {
    server.admission.check_user(&peer).map_err(Rejection::Refused)?;
    let says_hello = server.config.documents.is_none();
    let hello = says_hello.then(|| read_hello(server, pipe, greeting)).transpose()?;
    let claimed = hello.as_ref().and_then(|hello| hello.launch);
    let origin = server.supervisor.origin(peer.pid(), claimed).map_err(|Forgotten| {
        Rejection::Refused("it comes from a confined command that ended long ago".into())
    })?;
    if !server.with_hub(|hub| hub.takes(&origin)) {
        return Err(Rejection::Dropped);
    }
    let access = server.admission.access(&peer);
    let launch = origin.launch;
    let arrival = Arrival { id: pipe.id, peer, access, origin, hello };
    let terms = Terms::agree(&server.config, arrival).map_err(Rejection::Refused)?;
    let terms = pipe.terms.get_or_init(|| Arc::new(terms));
    server.with_hub(|hub| hub.greeted(terms, Instant::now()))?;
    if let Some(launch) = launch.filter(|_| !terms.is_caller()) {
        server.supervisor.connected(launch);
    }
    Ok(())
}

fn read_hello(server: &Server, pipe: &Pipe, greeting: &mut Format) -> Result<Hello, Rejection> {
    let limits = &server.config.limits;
    let end = deadline(limits.hello_timeout);
    let mut inbox = pipe.inbox.lock();
    loop {
        let line = inbox.next(Format::Xml.wire(), Limit::hello(limits));
        if let Some(line) =
            line.map_err(|error| Rejection::Refused(format!("the hello is {error}")))?
        {
            trace::line("child", line);
            *greeting = Format::of_greeting(line);
            let refused =
                |error| Rejection::Refused(format!("the first line must be a hello: {error}"));
            return Hello::read(line).map_err(refused);
        }
        match inbox.fill(|room| pipe.stream.read(room, remaining(end))) {
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                let limit = limits.hello_timeout;
                let reason = format!("no hello line within the `hello_timeout` limit of {limit:?}");
                return Err(Rejection::Refused(reason));
            }
            Ok(0) | Err(_) => return Err(Rejection::Dropped),
            Ok(_) => {}
        }
    }
}
