//! Hands a connection that says no hello to the user's fallback.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use pipemirror_model::__private::panic_text;
use pipemirror_protocol::__private::deadline;

use super::state::{Pipe, Server};
use crate::connection::Connection;
use crate::old_client::OldClient;

/// The user's fallback, whatever the type of the model.
pub(crate) type Fallback = Arc<dyn Fn(&Arc<Server>, OldClient) -> io::Result<()> + Send + Sync>;

/// Counts against the `old_clients` limit, for as long as the fallback's thread runs or the user keeps
/// the pipe.
struct Seat {
    server: Weak<Server>,
    pipe: Arc<Pipe>,
}

impl Drop for Seat {
    fn drop(&mut self) {
        if let Some(server) = self.server.upgrade() {
            server.forget(&self.pipe);
        }
    }
}

/// An old client's pipe, which its reader and its writers share. Dropping it ends the connection.
pub(crate) struct OldPipe {
    seat: Arc<Seat>,
    /// Held throughout a write, so that those of two threads are not mixed.
    writing: Mutex<()>,
}

impl OldPipe {
    pub(crate) fn connection(&self) -> &Connection {
        &self.seat.pipe.connection
    }

    pub(crate) fn read(&self, buffer: &mut [u8], timeout: Option<Duration>) -> io::Result<usize> {
        self.seat.pipe.stream.read(buffer, timeout)
    }

    pub(crate) fn write_all(&self, bytes: &[u8], timeout: Option<Duration>) -> io::Result<()> {
        let end = timeout.and_then(deadline);
        let _turn = match end {
            Some(end) => self.writing.try_lock_until(end).ok_or(io::ErrorKind::TimedOut)?,
            None => self.writing.lock(),
        };
        self.seat.pipe.stream.write_all(bytes, end)
    }
}

impl Drop for OldPipe {
    fn drop(&mut self) {
        self.seat.pipe.stream.shut_down();
    }
}

/// Starts the fallback on a thread of its own, and returns when the connection has ended.
///
/// The fallback may be waiting for anything, so it is the calling thread that sees the client go.
pub(super) fn serve(server: &Arc<Server>, pipe: &Arc<Pipe>, fallback: Fallback) {
    let seat = Arc::new(Seat { server: Arc::downgrade(server), pipe: Arc::clone(pipe) });
    let already_sent = pipe.inbox.lock().drain().to_vec();
    let old_pipe = OldPipe { seat: Arc::clone(&seat), writing: Mutex::default() };
    let client = OldClient::new(old_pipe, already_sent);

    let lender = Arc::clone(server);
    let started = server.handler_threads.spawn("fallback", move || {
        match panic::catch_unwind(AssertUnwindSafe(|| fallback(&lender, client))) {
            // It may have passed the client on, or kept a writer.
            Ok(Ok(())) => return,
            Ok(Err(error)) => tracing::debug!(%error, "the fallback has ended with an error"),
            Err(panic) => tracing::error!(panic = panic_text(&*panic), "the fallback panicked"),
        }
        seat.pipe.stream.shut_down();
    });
    if let Err(error) = started {
        tracing::error!(%error, "cannot start a thread for the fallback");
    }
    pipe.stream.wait_for_hang_up();
    pipe.connection.end();
}
