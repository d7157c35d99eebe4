//! The named pipe, and the processes at its other end. All platform code is beneath this module.
//!
//! Each platform gives the same types:
//!
//! - `Address`: `resolve`, `as_os_str`.
//! - `Listener`: `bind`, `accept`, `pause`, `listen_again`, and `close`, which unblocks it.
//! - `Stream`: `connect`, `peer`, `read`, `write`, and `shut_down`, which unblocks both. A timeout
//!   of zero never blocks, and any timeout ends in `ErrorKind::TimedOut`.
//! - `Process`: `spawn`, and `wait`, `ask_to_end` and `kill` from different threads.
//! - `accounts`: users and groups by name.

mod peer;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::ffi::OsStr;
use std::fmt;
use std::io;
use std::time::{Duration, Instant};

pub use self::peer::{Accounts, Peer, Reach, UserOf};
pub use self::platform::{Address, Listener, Process, Stream};
#[cfg(unix)]
use self::unix as platform;
#[cfg(windows)]
use self::windows as platform;
use crate::wait::{Spinner, remaining};

/// The pipe's name when nobody gives one.
pub const DEFAULT_PIPE: &str = "pipemirror";

/// Marks a name that is to mean what it means to .NET's `NamedPipeServerStream`.
const DOTNET_PREFIX: &str = "dotnet:";

/// Stands for an exit status that could not be had, so that it is never taken for success.
const UNKNOWN_EXIT_CODE: i32 = 255;

impl Address {
    /// A pipe's name for an error, with the path that it stands for, if that is another.
    pub fn describe(name: &OsStr) -> String {
        match Self::resolve(name) {
            Ok(address) if address.as_os_str() != name => format!("{} ({address})", name.display()),
            Ok(_) | Err(_) => name.display().to_string(),
        }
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
