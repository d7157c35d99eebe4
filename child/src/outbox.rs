//! Writes to the parent without making the caller wait.
//!
//! The mirror's thread must never block on a write: the parent may be blocked writing to it.

use std::io::ErrorKind;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};
use pipemirror_model::__private::Encoder;
use pipemirror_protocol::__private::{Stream, Up};
use pipemirror_protocol::trace;

use crate::Format;

/// How long the last messages may take to go out.
const LINGER: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    /// Known once the parent has answered the hello.
    format: Option<Format>,
    /// The writer thread has taken some bytes, which come first.
    writing: bool,
    closed: bool,
}

pub(crate) struct Outbox {
    pub(crate) stream: Stream,
    /// As in `Standing::link`.
    pub(crate) link: u64,
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Outbox {
    pub(crate) fn new(stream: Stream, link: u64) -> Self {
        Self { stream, link, queue: Mutex::default(), changed: Condvar::new() }
    }

    pub(crate) fn set_format(&self, format: Format) {
        self.queue.lock().format = Some(format);
    }

    /// The bytes for `message`, once the format is known.
    pub(crate) fn encode(&self, message: &Up) -> Vec<u8> {
        let (mut out, format) = (Encoder::default(), self.queue.lock().format);
        format.inspect(|format| format.wire().write_up(message, &mut out));
        trace::up(message);
        out.bytes
    }

    /// Writes what fits in the pipe, and leaves the rest to the writer thread. A failure is left
    /// for the reader to find, after what the parent has still sent.
    pub(crate) fn send(&self, mut bytes: &[u8]) {
        let mut queue = self.queue.lock();
        if queue.closed || bytes.is_empty() {
            return;
        }
        if queue.bytes.is_empty() && !queue.writing {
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

    /// The writer thread.
    pub(crate) fn write_loop(&self) {
        let mut queue = self.queue.lock();
        while !(queue.closed && queue.bytes.is_empty()) {
            if queue.bytes.is_empty() {
                self.changed.wait(&mut queue);
                continue;
            }
            let bytes = std::mem::take(&mut queue.bytes);
            queue.writing = true;
            let _for_the_reader =
                MutexGuard::unlocked(&mut queue, || self.stream.write_all(&bytes, None));
            queue.writing = false;
            self.changed.notify_all();
        }
    }

    /// Lets what is queued go out, and ends the connection.
    pub(crate) fn close(&self) {
        let mut queue = self.queue.lock();
        queue.closed = true;
        self.changed.notify_all();
        self.changed.wait_while_for(
            &mut queue,
            |queue| queue.writing || !queue.bytes.is_empty(),
            LINGER,
        );
        drop(queue);
        self.stream.shut_down();
    }
}
