//! Finds out what a new connection is, and whether it may stay.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Instant;

use pipemirror_protocol::__private::{Hello, Limit, Opening, deadline, remaining};
use pipemirror_protocol::{Format, Peer, trace};

use super::fallback::Fallback;
use super::state::{Pipe, Server};
use crate::hub::{Arrival, Origin, Rejection, Terms};
use crate::launches::Forgotten;
use crate::policy::Access;

/// What a connection has turned out to be.
pub(super) enum Admitted {
    /// Or a caller.
    Child,
    OldClient(Fallback),
}

pub(super) fn shake_hands(
    server: &Server,
    pipe: &Pipe,
    peer: Peer,
    greeting: &mut Format,
) -> Result<Admitted, Rejection> {
    server.admission.check_user(&peer).map_err(Rejection::Refused)?;
    let fallback = server.fallback.lock().clone();
    let end = deadline(server.config.limits.hello_timeout);
    if let Some(fallback) = fallback
        && !opens_with_hello(server, pipe, end)
    {
        return admit_old_client(server, pipe, peer).map(|()| Admitted::OldClient(fallback));
    }
    let says_hello = server.config.documents.is_none();
    let hello = says_hello.then(|| read_hello(server, pipe, end, greeting)).transpose()?;
    let origin = origin_of(server, peer, hello.as_ref().and_then(|hello| hello.launch))?;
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
    Ok(Admitted::Child)
}

fn origin_of(server: &Server, peer: Peer, claimed: Option<u64>) -> Result<Origin, Rejection> {
    server.supervisor.origin(peer.pid(), claimed).map_err(|Forgotten| {
        Rejection::Refused("it comes from a confined command that ended long ago".into())
    })
}

/// The fallback can show anything to anybody, so only a peer that may see everything gets there.
fn admit_old_client(server: &Server, pipe: &Pipe, peer: Peer) -> Result<(), Rejection> {
    let is_confined = origin_of(server, peer, None)?.confine.is_some();
    if is_confined || server.admission.access(&peer) != Access::Full {
        let reason = "it said no hello, and only a process with full access may do without";
        return Err(Rejection::Refused(reason.into()));
    }
    server.with_hub(|hub| hub.fell_back(pipe.id))
}

/// Reads until it is clear whether a hello is coming. All that it reads stays in the inbox.
fn opens_with_hello(server: &Server, pipe: &Pipe, end: Option<Instant>) -> bool {
    let mut inbox = pipe.inbox.lock();
    loop {
        match Opening::of(inbox.unread()) {
            Opening::Hello => return true,
            Opening::Other => return false,
            Opening::Undecided => {}
        }
        let could_fit = inbox.unread().len() <= server.config.limits.hello_bytes;
        if !could_fit
            || !matches!(inbox.fill(|room| pipe.stream.read(room, remaining(end))), Ok(1..))
        {
            return false;
        }
    }
}

fn read_hello(
    server: &Server,
    pipe: &Pipe,
    end: Option<Instant>,
    greeting: &mut Format,
) -> Result<Hello, Rejection> {
    let limits = &server.config.limits;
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
