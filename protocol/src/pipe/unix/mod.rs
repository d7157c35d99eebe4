//! The pipe on Unix: a socket file, by default in a directory that only its user can enter.
//!
//! An abstract socket would be simpler, but any user can open one.

#![allow(unsafe_code)]

pub(super) mod accounts;
mod address;
mod credentials;
mod listener;
mod permissions;
mod process;
mod removal;
mod stream;

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

pub use self::address::Address;
pub use self::listener::Listener;
pub use self::process::Process;
pub use self::stream::Stream;
use crate::wait::{deadline, remaining};

fn own_uid() -> u32 {
    // SAFETY: geteuid takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}

/// Waits until one of `fds` has one of `events`, or has been closed.
fn poll<const N: usize>(
    fds: [BorrowedFd<'_>; N],
    events: i16,
    timeout: Option<Duration>,
) -> io::Result<()> {
    let mut fds = fds.map(|fd| libc::pollfd { fd: fd.as_raw_fd(), events, revents: 0 });
    let end = timeout.and_then(deadline);
    loop {
        let millis = remaining(end)
            .map_or(-1, |left| left.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(i32::MAX));
        // SAFETY: the pointer and the count describe an array that outlives the call.
        match unsafe { libc::poll(fds.as_mut_ptr(), N as libc::nfds_t, millis) } {
            0 if remaining(end) == Some(Duration::ZERO) => return Err(ErrorKind::TimedOut.into()),
            -1 if io::Error::last_os_error().kind() != ErrorKind::Interrupted => {
                return Err(io::Error::last_os_error());
            }
            1.. => return Ok(()),
            _ => {}
        }
    }
}
