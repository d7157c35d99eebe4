//! One connection.

use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use interprocess::ConnectWaitMode;
use interprocess::local_socket::{ConnectOptions, GenericFilePath, ToFsName};
use interprocess::os::unix::uds_local_socket;

use super::{Address, credentials, poll};
use crate::pipe::Peer;

/// A write to a closed socket must not raise SIGPIPE. The standard library asks for that only from
/// Rust 1.90. On macOS it is an option of the socket.
#[cfg(not(target_vendor = "apple"))]
const SEND_FLAGS: i32 = libc::MSG_NOSIGNAL;
#[cfg(target_vendor = "apple")]
const SEND_FLAGS: i32 = 0;

/// One connection. The socket itself never blocks, because macOS ignores `MSG_DONTWAIT` on a send.
#[derive(Debug)]
pub struct Stream(UnixStream);

impl Stream {
    pub(super) fn new(socket: UnixStream) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        #[cfg(target_vendor = "apple")]
        // SAFETY: the descriptor is open, and the pointer and the size describe one `c_int`.
        unsafe {
            let on: libc::c_int = 1;
            let size = size_of::<libc::c_int>() as libc::socklen_t;
            libc::setsockopt(
                socket.as_fd().as_raw_fd(),
                libc::SOL_SOCKET,
                libc::SO_NOSIGPIPE,
                (&raw const on).cast(),
                size,
            );
        }
        Ok(Self(socket))
    }

    /// Connects, waiting at most `timeout` for a parent that is there but busy.
    pub fn connect(address: &Address, timeout: Duration) -> io::Result<Self> {
        let options =
            ConnectOptions::new().name(address.path.as_path().to_fs_name::<GenericFilePath>()?);
        let socket: uds_local_socket::Stream =
            options.wait_mode(ConnectWaitMode::Timeout(timeout)).connect_sync_as()?;
        Self::new(OwnedFd::from(socket).into())
    }

    /// Who is at the other end.
    pub fn peer(&self) -> io::Result<Peer> {
        credentials::peer_of(self.0.as_fd())
    }

    /// Reads what has arrived. 0 means that nothing more will.
    pub fn read(&self, buffer: &mut [u8], timeout: Option<Duration>) -> io::Result<usize> {
        loop {
            if timeout != Some(Duration::ZERO) {
                poll([self.0.as_fd()], libc::POLLIN, timeout)?;
            }
            if let Some(read) = unless_retryable((&self.0).read(buffer), timeout) {
                return read;
            }
        }
    }

    /// Writes what fits.
    pub fn write(&self, bytes: &[u8], timeout: Option<Duration>) -> io::Result<usize> {
        loop {
            // SAFETY: the descriptor is open, and the pointer and the size describe `bytes`.
            let sent = unsafe {
                libc::send(self.0.as_raw_fd(), bytes.as_ptr().cast(), bytes.len(), SEND_FLAGS)
            };
            let sent = usize::try_from(sent).map_err(|_| io::Error::last_os_error());
            if let Some(written) = unless_retryable(sent, timeout) {
                return written;
            }
            poll([self.0.as_fd()], libc::POLLOUT, timeout)?;
        }
    }

    /// After the end of input: waits until the peer has stopped reading too. A shell pipeline such as
    /// `echo '<hello/>' | socat` closes only one direction.
    pub fn wait_for_hang_up(&self) {
        if cfg!(target_os = "linux") {
            let _gone = poll([self.0.as_fd()], 0, None);
            return;
        }
        // macOS has no event for this, but an empty write fails from then on.
        let is_open = |error: io::Error| error.kind() == ErrorKind::TimedOut;
        while self.write(&[], Some(Duration::ZERO)).err().is_none_or(is_open) {
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    /// Ends the connection. The peer can still read what was written.
    pub fn shut_down(&self) {
        // On macOS, `Both` does nothing at all once the peer has closed its direction.
        for half in [Shutdown::Write, Shutdown::Read] {
            let _already_closed = self.0.shutdown(half);
        }
    }
}

/// The result of a read or a write, unless it is worth waiting and trying again.
#[inline]
fn unless_retryable(
    result: io::Result<usize>,
    timeout: Option<Duration>,
) -> Option<io::Result<usize>> {
    match result.as_ref().map_err(io::Error::kind) {
        Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            (timeout == Some(Duration::ZERO)).then(|| Err(ErrorKind::TimedOut.into()))
        }
        _ => Some(result),
    }
}
