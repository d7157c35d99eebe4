//! Writes to the parent without making the caller wait.
//!
//! The mirror's thread must never block on a write: the parent may be blocked writing to it.

use std::io::{self, ErrorKind};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};
use pipemirror_model::__private::Encoder;
use pipemirror_model::{EditError, Limits};
use pipemirror_protocol::__private::{Limit, Stream, Up, Welcome};
use pipemirror_protocol::{Format, trace};

use crate::replica::LinkId;

/// How long the last messages may take to go out.
const LINGER: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    /// Known once the parent has answered the hello.
    format: Option<Format>,
    /// The link's protocol version, known from then on too.
    version: u64,
    /// The writer thread has taken some bytes, which come first.
    is_writing: bool,
    is_closed: bool,
}

pub(crate) struct Outbox {
    pub(crate) stream: Stream,
    pub(crate) link: LinkId,
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Outbox {
    pub(crate) fn new(stream: Stream, link: LinkId) -> Self {
        Self { stream, link, queue: Mutex::default(), changed: Condvar::new() }
    }

    pub(crate) fn welcomed(&self, welcome: &Welcome) {
        let mut queue = self.queue.lock();
        queue.format = Some(welcome.format);
        queue.version = welcome.version;
    }

    /// The bytes for `message`, once the format is known.
    fn encode(&self, message: &Up) -> Vec<u8> {
        let mut out = Encoder::default();
        let format = self.queue.lock().format;
        if let Some(format) = format {
            format.wire().write_up(message, &mut out);
            trace::up(message);
        }
        out.bytes
    }

    /// Sends a user's message, unless the parent would disconnect for it: because it is too large, or
    /// newer than the parent. It is not sent either if a stalled parent has left too much unread.
    pub(crate) fn try_say(&self, message: &Up, limits: &Limits) -> Result<(), EditError> {
        let queue = self.queue.lock();
        message.check_version(queue.version)?;
        if queue.bytes.len() > limits.call_bytes {
            return Err(EditError::limit("call_bytes", limits.call_bytes));
        }
        drop(queue);
        let bytes = self.encode(message);
        Limit::up(limits).check(bytes.len())?;
        self.send(&bytes);
        Ok(())
    }

    /// Sends a small message that the parent is sure to know.
    pub(crate) fn say(&self, message: &Up) {
        self.send(&self.encode(message));
    }

    /// Writes what fits in the pipe, and leaves the rest to the writer thread. A failure is left
    /// for the reader to find, after what the parent has still sent.
    pub(crate) fn send(&self, mut bytes: &[u8]) {
        let mut queue = self.queue.lock();
        if queue.is_closed || bytes.is_empty() {
            return;
        }
        if queue.bytes.is_empty() && !queue.is_writing {
            match self.stream.write(bytes, Some(Duration::ZERO)) {
                Ok(written) => bytes = &bytes[written..],
                Err(error) if error.kind() == ErrorKind::TimedOut => {}
                Err(_) => return,
            }
        }
        if !bytes.is_empty() {
            queue.bytes.extend_from_slice(bytes);
            self.changed.notify_all();
        }
    }

    /// Runs `read` while a second thread writes what does not fit in the pipe, and then closes.
    pub(crate) fn with_writer<R>(&self, read: impl FnOnce() -> R) -> io::Result<R> {
        thread::scope(|scope| {
            let builder = thread::Builder::new().name("pipemirror-write".into());
            let outcome = builder.spawn_scoped(scope, || self.write_queued()).map(|_| read());
            self.close();
            outcome
        })
    }

    fn write_queued(&self) {
        let mut queue = self.queue.lock();
        while !(queue.is_closed && queue.bytes.is_empty()) {
            if queue.bytes.is_empty() {
                self.changed.wait(&mut queue);
                continue;
            }
            let bytes = std::mem::take(&mut queue.bytes);
            queue.is_writing = true;
            let _for_the_reader =
                MutexGuard::unlocked(&mut queue, || self.stream.write_all(&bytes, None));
            queue.is_writing = false;
            self.changed.notify_all();
        }
    }

    /// Lets what is queued go out, and ends the connection.
    pub(crate) fn close(&self) {
        let mut queue = self.queue.lock();
        queue.is_closed = true;
        self.changed.notify_all();
        self.changed.wait_while_for(
            &mut queue,
            |queue| queue.is_writing || !queue.bytes.is_empty(),
            LINGER,
        );
        drop(queue);
        self.stream.shut_down();
    }
}
