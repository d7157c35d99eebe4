//! A connection that speaks the daemon's old protocol, as the fallback sees it.

use std::fmt;
use std::io::{self, BufRead, BufReader, Chain, Cursor, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use crate::connection::Connection;
use crate::server::OldPipe;

/// A connection that has said no hello. See [`ParentBuilder::fallback`](crate::ParentBuilder::fallback).
///
/// Reading starts at the first byte that the client has sent. Writing is not buffered. The connection
/// ends when this and all of its [writers](Self::writer) have been dropped, or when the parent closes.
pub struct OldClient {
    reader: BufReader<Chain<Cursor<Vec<u8>>, PipeReader>>,
    writer: OldClientWriter,
}

/// Writes to an [`OldClient`] from any thread. Each `write` or `writeln!` goes out whole, so those of
/// several writers are not mixed.
#[derive(Clone)]
pub struct OldClientWriter {
    pipe: Arc<OldPipe>,
    timeout: Option<Duration>,
}

struct PipeReader {
    pipe: Arc<OldPipe>,
    timeout: Option<Duration>,
}

impl OldClient {
    pub(crate) fn new(pipe: OldPipe, already_sent: Vec<u8>) -> Self {
        let pipe = Arc::new(pipe);
        let rest = PipeReader { pipe: Arc::clone(&pipe), timeout: None };
        Self {
            reader: BufReader::new(Cursor::new(already_sent).chain(rest)),
            writer: OldClientWriter { pipe, timeout: None },
        }
    }

    /// Its connection.
    pub fn connection(&self) -> Connection {
        self.writer.connection()
    }

    /// A handle with which another thread can write while this one reads. It has the same timeout.
    pub fn writer(&self) -> OldClientWriter {
        self.writer.clone()
    }

    /// Makes a read or a write fail with `TimedOut` after this long. At first there is no timeout.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) {
        self.reader.get_mut().get_mut().1.timeout = timeout;
        self.writer.set_timeout(timeout);
    }
}

impl OldClientWriter {
    /// Its connection.
    pub fn connection(&self) -> Connection {
        self.pipe.connection().clone()
    }

    /// Makes a write fail with `TimedOut` after this long, when a part of it may have been sent. Set
    /// one if your main loop writes, or else a client that stops reading stops that loop.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) {
        self.timeout = timeout;
    }
}

impl Read for PipeReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.pipe.read(buffer, self.timeout)
    }
}

impl Read for OldClient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

impl BufRead for OldClient {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.reader.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        self.reader.consume(amount);
    }
}

impl Write for OldClient {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn write_fmt(&mut self, text: fmt::Arguments<'_>) -> io::Result<()> {
        self.writer.write_fmt(text)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Write for OldClientWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pipe.write_all(bytes, self.timeout).map(|()| bytes.len())
    }

    /// The default would write each piece by itself.
    fn write_fmt(&mut self, text: fmt::Arguments<'_>) -> io::Result<()> {
        self.write_all(text.to_string().as_bytes())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for OldClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OldClient").field(&self.connection()).finish()
    }
}

impl fmt::Debug for OldClientWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OldClientWriter").field(&self.connection()).finish()
    }
}
