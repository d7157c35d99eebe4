//! The named pipe, and the processes at its other end. All platform code is beneath this module.
//!
//! Each platform gives the same types:
//!
//! - `Address`: `resolve`, `as_os_str`.
//! - `Listener`: `bind`, `accept`, and `close`, which unblocks it.
//! - `Stream`: `connect`, `peer`, `read`, `write`, and `shut_down`, which unblocks both. A timeout
//!   of zero never blocks, and any timeout ends in `ErrorKind::TimedOut`.
//! - `Process`: `spawn`, and `wait` and `kill` from different threads.

#[cfg(unix)]
mod unix;
#[cfg(unix)]
mod unix_process;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
mod windows_process;

use std::fmt;
use std::io;
use std::time::{Duration, Instant};

#[cfg(unix)]
pub use {
    unix::{Address, Listener, Stream},
    unix_process::Process,
};
#[cfg(windows)]
pub use {
    windows::{Address, Listener, Stream},
    windows_process::Process,
};

use crate::wait::{Spinner, remaining};

/// The pipe's name when nobody gives one.
pub const DEFAULT_PIPE: &str = "pipemirror";

/// Marks a name that is to mean what it means to .NET's `NamedPipeServerStream`.
const DOTNET_PREFIX: &str = "dotnet:";

/// Who is at the other end of the pipe, according to the operating system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Peer {
    pid: Option<u32>,
    uid: Option<u32>,
    gid: Option<u32>,
    same_user: bool,
}

impl Peer {
    /// Its process id. macOS does not tell.
    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    /// Its effective user id, on Unix.
    pub fn uid(&self) -> Option<u32> {
        self.uid
    }

    /// Its effective group id, on Unix.
    pub fn gid(&self) -> Option<u32> {
        self.gid
    }

    /// Whether it runs as the same user as this process.
    pub fn is_same_user(&self) -> bool {
        self.same_user
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_os_str().display().fmt(f)
    }
}

impl Stream {
    /// Reads, spinning first while traffic is dense.
    pub fn read_eagerly(
        &self,
        buffer: &mut [u8],
        deadline: Option<Instant>,
        spinner: &Spinner,
    ) -> io::Result<usize> {
        let read = spinner.wait(|block| {
            let timeout = if block { remaining(deadline) } else { Some(Duration::ZERO) };
            match self.read(buffer, timeout) {
                Err(error) if error.kind() == io::ErrorKind::TimedOut => None,
                read => Some(read),
            }
        });
        read.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))
    }

    /// Writes all of `bytes`, before the deadline.
    pub fn write_all(&self, mut bytes: &[u8], deadline: Option<Instant>) -> io::Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.write(bytes, remaining(deadline))?..];
        }
        Ok(())
    }
}

fn in_use() -> io::Error {
    io::Error::new(
        io::ErrorKind::AddrInUse,
        "another parent is listening there: stop it, or choose another name",
    )
}
