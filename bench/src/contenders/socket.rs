//! A blocking Unix socket, for the contenders that bring no transport of their own.

use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};

use anyhow::{Context, Result};

use super::contender::Invite;
use crate::work::Table;

const BUFFER_BYTES: usize = 64 << 10;

/// Invites the child to a new socket in a private directory, and waits for it.
pub(crate) fn accept(invite: Invite<'_>) -> Result<UnixStream> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("socket");
    let listener = UnixListener::bind(&path)?;
    invite(path.to_str().context("the socket's path is not UTF-8")?)?;
    Ok(listener.accept()?.0)
}

/// Either end, buffered both ways. An ack is one byte.
pub(crate) struct Socket {
    pub(crate) reader: BufReader<UnixStream>,
    pub(crate) writer: BufWriter<UnixStream>,
}

impl Socket {
    pub(crate) fn new(stream: UnixStream) -> Result<Self> {
        Ok(Self {
            reader: BufReader::with_capacity(BUFFER_BYTES, stream.try_clone()?),
            writer: BufWriter::with_capacity(BUFFER_BYTES, stream),
        })
    }

    /// Accepts the child and gives it `table`. Streaming lets it decode while this end encodes.
    pub(crate) fn serve_table(table: &Table, invite: Invite<'_>) -> Result<Self> {
        let mut socket = Self::new(accept(invite)?)?;
        bincode::serialize_into(&mut socket.writer, table)?;
        socket.wait_for_ack()?;
        Ok(socket)
    }

    /// The child's side of [`serve_table`](Self::serve_table).
    pub(crate) fn fetch_table(address: &str) -> Result<(Self, Table)> {
        let mut socket = Self::new(UnixStream::connect(address)?)?;
        let table = bincode::deserialize_from(&mut socket.reader)?;
        socket.ack()?;
        Ok((socket, table))
    }

    /// Waits for the next byte. False if the other end has closed.
    #[inline]
    pub(crate) fn has_more(&mut self) -> Result<bool> {
        Ok(!self.reader.fill_buf()?.is_empty())
    }

    pub(crate) fn ack(&mut self) -> Result<()> {
        Ok(self.writer.get_mut().write_all(&[0])?)
    }

    pub(crate) fn wait_for_ack(&mut self) -> Result<()> {
        self.writer.flush()?;
        Ok(self.reader.read_exact(&mut [0])?)
    }
}
