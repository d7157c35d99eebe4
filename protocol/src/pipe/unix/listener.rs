//! Takes an address, accepts connections on it, and takes it again if its file is removed.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::removal::RemovalWatch;
use super::{Address, Stream, permissions, poll};
use crate::pipe::{Reach, in_use};

/// How long to wait for another parent that is binding in the same directory.
const LOCK_TIMEOUT: Duration = Duration::from_secs(1);

/// How often to look for the socket file, where the system cannot tell of its removal.
const FILE_CHECK: Duration = Duration::from_secs(5);

/// Held while a name in a directory is examined and taken, so that two parents cannot both find it
/// stale. Locking the directory itself leaves no file behind.
struct DirectoryLock(File);

impl DirectoryLock {
    /// `None` if the directory cannot be locked, or another program keeps it locked. That must not
    /// stop a parent, since the lock only settles a rare race.
    fn acquire(path: &Path) -> Option<Self> {
        let directory = File::open(path.parent()?).ok()?;
        let end = Instant::now() + LOCK_TIMEOUT;
        // SAFETY: the descriptor is open.
        while unsafe { libc::flock(directory.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } != 0 {
            if io::Error::last_os_error().kind() != ErrorKind::WouldBlock || Instant::now() > end {
                return None;
            }
            thread::sleep(Duration::from_millis(1));
        }
        Some(Self(directory))
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        // Closing is not enough: a process that another thread has just forked shares the lock.
        // SAFETY: the descriptor is open.
        unsafe { libc::flock(self.0.as_raw_fd(), libc::LOCK_UN) };
    }
}

/// A listening socket, and its file.
#[derive(Debug)]
struct Bound {
    socket: UnixListener,
    file: FileId,
    watch: Option<RemovalWatch>,
}

impl Bound {
    fn new(path: &Path, reach: &Reach) -> io::Result<Self> {
        let _lock = DirectoryLock::acquire(path);
        remove_if_stale(path)?;
        let socket = UnixListener::bind(path)
            .map_err(|error| if error.kind() == ErrorKind::AddrInUse { in_use() } else { error })?;
        // Whoever connects before this is still turned away by its credentials.
        let prepared =
            permissions::open_to(path, reach).and_then(|()| socket.set_nonblocking(true));
        match prepared.and_then(|()| file_at(path)) {
            Ok(file) => Ok(Self { socket, file, watch: RemovalWatch::new(path) }),
            Err(error) => fs::remove_file(path).and(Err(error)),
        }
    }

    /// The file may have been removed, and its name taken by another parent.
    fn is_at(&self, path: &Path) -> bool {
        file_at(path).is_ok_and(|file| file == self.file)
    }
}

/// Tells a file from another that takes its name.
#[derive(Debug, PartialEq, Eq)]
struct FileId {
    device: u64,
    inode: u64,
}

fn file_at(path: &Path) -> io::Result<FileId> {
    path.symlink_metadata().map(|metadata| FileId { device: metadata.dev(), inode: metadata.ino() })
}

fn remove_if_stale(path: &Path) -> io::Result<()> {
    let Ok(metadata) = path.symlink_metadata() else { return Ok(()) };
    // A regular file refuses connections just as a stale socket does.
    if !metadata.file_type().is_socket() {
        let why = "a file that is not a pipe is there, and was left alone";
        return Err(io::Error::new(ErrorKind::AlreadyExists, why));
    }
    // A live server turns a datagram socket away for its type, and never sees it. A stream would use
    // up a .NET server's only connection, and on macOS a full backlog refuses one as a stale socket does.
    match UnixDatagram::unbound()?.connect(path) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Ok(()) | Err(_) => Err(in_use()),
    }
}

/// Accepts connections.
#[derive(Debug)]
pub struct Listener {
    address: Address,
    reach: Reach,
    /// `None` once closed.
    bound: Mutex<Option<Arc<Bound>>>,
    /// Two ends of one connection: `close` shuts the first down, which wakes whoever polls the second.
    close_sender: UnixStream,
    close_receiver: UnixStream,
}

impl Listener {
    /// Takes the address, unless a parent is listening there or it holds some other file.
    pub fn bind(address: &Address, reach: &Reach) -> io::Result<Self> {
        if address.is_private && matches!(reach, Reach::Only(others) if !others.is_empty()) {
            let why =
                "other users cannot enter that directory: give the pipe a path that they can reach";
            return Err(io::Error::new(ErrorKind::InvalidInput, why));
        }
        let (close_sender, close_receiver) = UnixStream::pair()?;
        let bound = Mutex::new(Some(Arc::new(Bound::new(&address.path, reach)?)));
        Ok(Self {
            address: address.clone(),
            reach: reach.clone(),
            bound,
            close_sender,
            close_receiver,
        })
    }

    /// The next connection, or `None` once closed. An error means that nobody can connect for now.
    pub fn accept(&self) -> io::Result<Option<Stream>> {
        loop {
            let Some(bound) = self.bound.lock().clone() else { return Ok(None) };
            match bound.socket.accept() {
                Ok((socket, _)) => return Stream::new(socket).map(Some),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.wait(&bound)?,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Waits until there may be a connection.
    fn wait(&self, bound: &Bound) -> io::Result<()> {
        if let Some(watch) = &bound.watch {
            watch.clear();
        }
        // Under the lock, because `close` removes the file too.
        if self.bound.lock().as_ref().is_some_and(|bound| !bound.is_at(&self.address.path)) {
            return Err(io::Error::new(ErrorKind::NotFound, "its socket file has been removed"));
        }
        let (socket, closed) = (bound.socket.as_fd(), self.close_receiver.as_fd());
        let woken = match &bound.watch {
            Some(watch) => poll([socket, closed, watch.as_fd()], libc::POLLIN, None),
            None => poll([socket, closed], libc::POLLIN, Some(FILE_CHECK)),
        };
        woken.or_else(|error| if error.kind() == ErrorKind::TimedOut { Ok(()) } else { Err(error) })
    }

    /// Sleeps, unless or until it is closed.
    pub fn pause(&self, duration: Duration) {
        let _timed_out = poll([self.close_receiver.as_fd()], libc::POLLIN, Some(duration));
    }

    /// Takes the address again, if it has been lost. Returns whether it did.
    pub fn listen_again(&self) -> io::Result<bool> {
        let mut bound = self.bound.lock();
        let Some(lost) = bound.as_mut().filter(|bound| !bound.is_at(&self.address.path)) else {
            return Ok(false);
        };
        self.address.restore_directory()?;
        *lost = Arc::new(Bound::new(&self.address.path, &self.reach)?);
        Ok(true)
    }

    /// Gives up the address.
    pub fn close(&self) {
        if let Some(bound) = self.bound.lock().take()
            && bound.is_at(&self.address.path)
        {
            let _already_gone = fs::remove_file(&self.address.path);
        }
        let _already_closed = self.close_sender.shutdown(Shutdown::Both);
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.close();
    }
}
