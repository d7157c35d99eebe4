//! Listens on loopback, and gives each connection a thread.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;

use super::refusal::Refusal;
use super::relay::Relay;
use super::socket;

/// How many connections may be waiting to show the token. Beyond it the oldest is cut and not the
/// newest, so connections that say nothing cannot keep a page out.
const MOST_HANDSHAKES: usize = 64;

/// The pause after a failure to accept, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A [`Relay`] behind a WebSocket on 127.0.0.1, from [`Relay::listen`]. Dropping it frees the port,
/// and disconnects its pages.
#[must_use = "dropping it closes the port"]
pub struct Bridge {
    relay: Relay,
    address: SocketAddr,
    connections: Arc<Mutex<Connections>>,
    acceptor: Option<JoinHandle<()>>,
}

/// Counts up, so the lowest is the oldest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SocketId(u64);

#[derive(Default)]
struct Connections {
    all: BTreeMap<SocketId, Arc<TcpStream>>,
    /// Those that have not shown the token.
    strangers: BTreeSet<SocketId>,
    is_closing: bool,
}

impl Relay {
    /// Serves pages on this port of 127.0.0.1, or on a free one for 0.
    ///
    /// # Errors
    ///
    /// If the port is taken, or this user may not have it.
    pub fn listen(&self, port: u16) -> io::Result<Bridge> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen on 127.0.0.1:{port}: {error}"))
        })?;
        let address = listener.local_addr()?;
        let connections = Arc::default();
        let acceptor = thread::Builder::new().name("pipemirror-bridge".into()).spawn({
            let (relay, connections) = (self.clone(), Arc::clone(&connections));
            move || accept_all(&listener, &relay, &connections)
        })?;
        Ok(Bridge { relay: self.clone(), address, connections, acceptor: Some(acceptor) })
    }
}

impl Bridge {
    /// What a page connects to: `ws://127.0.0.1:PORT/#TOKEN`. It holds the token, so keep it out of logs.
    pub fn url(&self) -> String {
        format!("ws://{}/#{}", self.address, self.relay.token())
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.address.port()
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        let mut connections = self.connections.lock();
        connections.is_closing = true;
        while let Some((&id, _)) = connections.all.first_key_value() {
            connections.cut(id);
        }
        drop(connections);
        // Only a connection wakes the acceptor on every system.
        if TcpStream::connect_timeout(&self.address, Duration::from_secs(1)).is_ok()
            && let Some(acceptor) = self.acceptor.take()
        {
            let _has_reported_any_panic = acceptor.join();
        }
    }
}

impl fmt::Debug for Bridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bridge").field("address", &self.address).finish_non_exhaustive()
    }
}

impl Connections {
    /// Ends a connection, which wakes its threads.
    fn cut(&mut self, id: SocketId) {
        self.strangers.remove(&id);
        if let Some(tcp) = self.all.remove(&id) {
            let _may_have_gone = tcp.shutdown(Shutdown::Both);
        }
    }
}

fn accept_all(listener: &TcpListener, relay: &Relay, shared: &Arc<Mutex<Connections>>) {
    for id in (0..).map(SocketId) {
        let accepted = listener.accept();
        let mut connections = shared.lock();
        if connections.is_closing {
            return;
        }
        let Ok((tcp, _)) = accepted else {
            drop(connections);
            thread::sleep(ACCEPT_PAUSE);
            continue;
        };
        let is_crowded = connections.strangers.len() >= MOST_HANDSHAKES;
        if is_crowded && let Some(&oldest) = connections.strangers.first() {
            connections.cut(oldest);
        }
        let tcp = Arc::new(tcp);
        connections.all.insert(id, Arc::clone(&tcp));
        connections.strangers.insert(id);
        drop(connections);

        let serving = thread::Builder::new().name("pipemirror-socket".into()).spawn({
            let (relay, shared) = (relay.clone(), Arc::clone(shared));
            move || {
                socket::serve(&tcp, &relay, || {
                    shared.lock().strangers.remove(&id);
                });
                shared.lock().cut(id);
            }
        });
        if serving.is_err() {
            shared.lock().cut(id);
        }
        if is_crowded {
            relay.0.reporter.report(&Refusal::limit("handshakes", MOST_HANDSHAKES));
        }
    }
}
