//! The pipe on Unix: a socket file, by default in a directory that only its user can enter.
//!
//! An abstract socket would be simpler, but any user can open one.

#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, thread};

use interprocess::ConnectWaitMode;
use interprocess::local_socket::traits::{Listener as _, StreamCommon};
use interprocess::local_socket::{
    ConnectOptions, GenericFilePath, ListenerNonblockingMode, ListenerOptions, ToFsName,
};
use interprocess::os::unix::uds_local_socket as socket;
use parking_lot::Mutex;

use super::{DOTNET_PREFIX, Peer, in_use};
use crate::wait::{deadline, remaining};

/// The room in a socket address, less the final NUL.
const LONGEST_PATH: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

/// How long to wait for another process that is binding in the same directory.
const LOCK_TIMEOUT: Duration = Duration::from_secs(5);

fn own_uid() -> u32 {
    // SAFETY: geteuid takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}

/// The absolute path of a socket file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address(PathBuf);

impl Address {
    /// A name with a slash is a path. Any other is a file in the user's private directory.
    pub fn resolve(name: &OsStr) -> io::Result<Self> {
        let invalid = |why: String| Err(io::Error::new(ErrorKind::InvalidInput, why));
        let path = match name.as_bytes() {
            b"" | b"." | b".." => return invalid("that is not a name for a pipe".into()),
            bytes if bytes.starts_with(DOTNET_PREFIX.as_bytes()) => {
                dotnet_path(OsStr::from_bytes(&bytes[DOTNET_PREFIX.len()..]))?
            }
            bytes if bytes.contains(&b'/') => std::path::absolute(name)?,
            _ => private_directory()?.join(name),
        };
        if path.as_os_str().len() > LONGEST_PATH {
            return invalid(format!(
                "{} is longer than the {LONGEST_PATH} bytes that a socket's path may take",
                path.display()
            ));
        }
        Ok(Self(path))
    }

    /// What to give a child.
    pub fn as_os_str(&self) -> &OsStr {
        self.0.as_os_str()
    }
}

fn dotnet_path(name: &OsStr) -> io::Result<PathBuf> {
    if Path::new(name).is_absolute() {
        return Ok(name.into());
    }
    let mut path = std::path::absolute(env::temp_dir())?.join("CoreFxPipe_").into_os_string();
    path.push(name);
    Ok(path.into())
}

fn private_directory() -> io::Result<PathBuf> {
    let is_own = |metadata: &Metadata| metadata.is_dir() && metadata.uid() == own_uid();
    let runtime = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let directory = match runtime.filter(|path| {
        path.is_absolute() && path.metadata().is_ok_and(|metadata| is_own(&metadata))
    }) {
        Some(runtime) => runtime.join("pipemirror"),
        None => std::path::absolute(env::temp_dir())?.join(format!("pipemirror-{}", own_uid())),
    };
    if let Err(error) = fs::DirBuilder::new().mode(0o700).create(&directory)
        && error.kind() != ErrorKind::AlreadyExists
    {
        return Err(error);
    }
    // Another user may have made it first, or put a link there.
    let metadata = directory.symlink_metadata()?;
    if !is_own(&metadata) || metadata.mode() & 0o077 != 0 {
        let why =
            format!("{} must be a directory that you own, with mode 700", directory.display());
        return Err(io::Error::new(ErrorKind::PermissionDenied, why));
    }
    Ok(directory)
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

/// Held while a name in a directory is examined and taken, so that two parents cannot both find it
/// stale. Locking the directory itself leaves no file behind.
struct DirectoryLock(File);

impl DirectoryLock {
    fn acquire(path: &Path) -> io::Result<Self> {
        let directory = File::open(path.parent().unwrap_or(path))?;
        let end = Instant::now() + LOCK_TIMEOUT;
        // SAFETY: the descriptor is open.
        while unsafe { libc::flock(directory.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } != 0 {
            let error = io::Error::last_os_error();
            if error.kind() != ErrorKind::WouldBlock || Instant::now() > end {
                return Err(io::Error::new(
                    error.kind(),
                    format!("cannot lock its directory: {error}"),
                ));
            }
            thread::sleep(Duration::from_millis(1));
        }
        Ok(Self(directory))
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        // Closing is not enough: a process that another thread has just forked shares the lock.
        // SAFETY: the descriptor is open.
        unsafe { libc::flock(self.0.as_raw_fd(), libc::LOCK_UN) };
    }
}

/// Accepts connections.
#[derive(Debug)]
pub struct Listener {
    socket: socket::Listener,
    /// The socket file with its device and inode, until it is removed.
    file: Mutex<Option<(PathBuf, u64, u64)>>,
    /// Two ends of one connection: `close` shuts the first down, which wakes an `accept` that polls
    /// the second.
    close_sender: UnixStream,
    close_receiver: UnixStream,
}

impl Listener {
    /// Takes the address, unless a parent is listening there or it holds some other file.
    pub fn bind(Address(path): &Address, any_user: bool) -> io::Result<Self> {
        let _lock = DirectoryLock::acquire(path)?;
        let (close_sender, close_receiver) = UnixStream::pair()?;
        if let Ok(metadata) = path.symlink_metadata() {
            // A regular file refuses connections just as a stale socket does.
            if !metadata.file_type().is_socket() {
                return Err(io::Error::new(
                    ErrorKind::AlreadyExists,
                    "a file that is not a pipe is there, and was left alone",
                ));
            }
            match Stream::connect(&Address(path.clone()), Duration::from_millis(200))
                .map_err(|error| error.kind())
            {
                Err(ErrorKind::ConnectionRefused) => fs::remove_file(path)?,
                Err(ErrorKind::NotFound) => {}
                _ => return Err(in_use()),
            }
        }
        // With `reclaim_name`, a listener would remove its successor's file as well.
        let options = ListenerOptions::new()
            .name(path.as_path().to_fs_name::<GenericFilePath>()?)
            .reclaim_name(false);
        let socket = options.nonblocking(ListenerNonblockingMode::Both).create_sync_as()?;
        let metadata = path.symlink_metadata()?;
        let listener = Self {
            socket,
            file: Mutex::new(Some((path.clone(), metadata.dev(), metadata.ino()))),
            close_sender,
            close_receiver,
        };
        // Whoever connects before this is still turned away by its credentials.
        fs::set_permissions(path, Permissions::from_mode(if any_user { 0o666 } else { 0o600 }))?;
        Ok(listener)
    }

    /// The next connection, or `None` once closed.
    pub fn accept(&self) -> io::Result<Option<Stream>> {
        while self.file.lock().is_some() {
            match self.socket.accept() {
                Ok(socket) => return Stream::new(socket).map(Some),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    poll([self.socket.as_fd(), self.close_receiver.as_fd()], libc::POLLIN, None)?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Gives up the address.
    pub fn close(&self) {
        // The file may have been removed and its name taken by another parent, whose file must stay.
        if let Some((path, device, inode)) = self.file.lock().take()
            && path
                .symlink_metadata()
                .is_ok_and(|metadata| (metadata.dev(), metadata.ino()) == (device, inode))
        {
            let _already_gone = fs::remove_file(path);
        }
        let _already_closed = self.close_sender.shutdown(Shutdown::Both);
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.close();
    }
}

/// One connection. The socket itself never blocks, because macOS ignores `MSG_DONTWAIT` on a send.
#[derive(Debug)]
pub struct Stream(socket::Stream);

impl Stream {
    fn new(socket: socket::Stream) -> io::Result<Self> {
        socket.inner().set_nonblocking(true)?;
        // Elsewhere, the standard library's `write` asks for this with each call.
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
    pub fn connect(Address(path): &Address, timeout: Duration) -> io::Result<Self> {
        let options = ConnectOptions::new().name(path.as_path().to_fs_name::<GenericFilePath>()?);
        Self::new(options.wait_mode(ConnectWaitMode::Timeout(timeout)).connect_sync_as()?)
    }

    /// Who is at the other end.
    pub fn peer(&self) -> io::Result<Peer> {
        let credentials = self.0.peer_creds()?;
        let pid = credentials.pid().and_then(|pid| pid.try_into().ok()).filter(|&pid| pid != 0);
        Ok(Peer {
            pid,
            uid: credentials.euid(),
            gid: credentials.egid(),
            same_user: credentials.euid() == Some(own_uid()),
        })
    }

    /// Reads what has arrived. 0 means that nothing more will.
    pub fn read(&self, buffer: &mut [u8], timeout: Option<Duration>) -> io::Result<usize> {
        loop {
            if timeout != Some(Duration::ZERO) {
                poll([self.0.as_fd()], libc::POLLIN, timeout)?;
            }
            if let Some(read) = unless_retryable(self.0.inner().read(buffer), timeout) {
                return read;
            }
        }
    }

    /// Writes what fits.
    pub fn write(&self, bytes: &[u8], timeout: Option<Duration>) -> io::Result<usize> {
        loop {
            // Never `write_vectored`, which raises SIGPIPE.
            if let Some(written) = unless_retryable(self.0.inner().write(bytes), timeout) {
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
            let _already_closed = self.0.inner().shutdown(half);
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
