//! What a launcher may have left behind: signals that are blocked or ignored, standard streams that do
//! not block or are never read, and a terminal that belongs to another job.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

pub use self::platform::{is_in_background, reset_signals, wait_for_reader_to_go};

/// How often a wait looks for a change that nothing signals.
const SLICE: Duration = Duration::from_millis(200);

static IS_ENDING: AtomicBool = AtomicBool::new(false);

/// Calls `handler` on a thread of its own for SIGINT, SIGTERM and SIGHUP, or Ctrl-C on Windows. From
/// the first of those on, output that nobody reads is given up. A hang-up that `nohup` has ignored
/// stays ignored.
pub fn on_termination(mut handler: impl FnMut() + Send + 'static) -> Result<(), ctrlc::Error> {
    platform::keeping_hang_up_ignored(|| {
        ctrlc::set_handler(move || {
            IS_ENDING.store(true, Relaxed);
            handler();
        })
    })
}

/// Writes to standard output, and waits for a slow reader.
pub fn write_output(bytes: &[u8]) -> io::Result<()> {
    platform::write_all(io::stdout().lock(), bytes)
}

/// Standard error, which waits for a slow reader.
#[derive(Debug)]
pub struct Errors;

impl Write for Errors {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        platform::write_all(io::stderr().lock(), bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Standard input, for a thread of its own. It waits for input, and for its turn at a terminal.
#[derive(Debug)]
pub struct Input;

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        platform::fail_reads_in_background();
        loop {
            match io::stdin().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => platform::wait_for_input(),
                Err(_) if is_in_background() => std::thread::sleep(SLICE),
                read => return read,
            }
        }
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
mod platform {
    use std::fs::File;
    use std::mem::MaybeUninit;
    use std::os::fd::{AsFd, AsRawFd};
    use std::ptr::null_mut;

    use libc::{STDIN_FILENO, STDOUT_FILENO};

    use super::*;

    /// A pipe that has room at all takes this much at once, unmixed with other writes.
    const PIECE: usize = libc::PIPE_BUF;

    /// Waits for `events`, or for a hang-up or an error. Returns those that have happened.
    fn poll(fd: i32, events: i16, timeout: Option<Duration>) -> i16 {
        let mut request = libc::pollfd { fd, events, revents: 0 };
        let millis = timeout.map_or(-1, |timeout| timeout.as_millis() as i32);
        // SAFETY: the pointer is to one request, which outlives the call.
        unsafe { libc::poll(&mut request, 1, millis) };
        request.revents
    }

    fn change_mask(how: i32, signals: &[i32]) {
        let mut set = MaybeUninit::uninit();
        // SAFETY: the first call fills the set in, and the others get valid signals.
        unsafe {
            libc::sigemptyset(set.as_mut_ptr());
            for &signal in signals {
                libc::sigaddset(set.as_mut_ptr(), signal);
            }
            libc::pthread_sigmask(how, set.as_ptr(), null_mut());
        }
    }

    /// Call this before any thread is started.
    pub fn reset_signals() {
        change_mask(libc::SIG_SETMASK, &[]);
        // SAFETY: the default is a valid disposition. With SIGCHLD ignored, exit statuses are lost.
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
    }

    pub(super) fn keeping_hang_up_ignored<R>(install: impl FnOnce() -> R) -> R {
        // SAFETY: these only ever set the disposition to "ignore".
        let was_ignored = unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) } == libc::SIG_IGN;
        let installed = install();
        if was_ignored {
            // SAFETY: as above.
            unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
        }
        installed
    }

    /// Whether standard input is a terminal at which another job has its turn.
    pub fn is_in_background() -> bool {
        // SAFETY: no pointers.
        let (foreground, own) = unsafe { (libc::tcgetpgrp(STDIN_FILENO), libc::getpgrp()) };
        foreground >= 0 && foreground != own
    }

    /// Otherwise such a read would stop the whole process. This holds for the calling thread alone.
    pub(super) fn fail_reads_in_background() {
        change_mask(libc::SIG_BLOCK, &[libc::SIGTTIN]);
    }

    pub(super) fn wait_for_input() {
        poll(STDIN_FILENO, libc::POLLIN, None);
    }

    /// Returns true once nobody can read standard output, or false at once if there is no telling.
    pub fn wait_for_reader_to_go() -> bool {
        loop {
            // Nothing has happened if a signal has interrupted the wait.
            // macOS reports no hang-up unless some event is asked for, and this one never comes.
            if let happened @ 1.. = poll(STDOUT_FILENO, libc::POLLRDBAND, None) {
                return happened & (libc::POLLERR | libc::POLLHUP) != 0;
            }
        }
    }

    pub(super) fn write_all(stream: impl AsFd, mut bytes: &[u8]) -> io::Result<()> {
        let fd = stream.as_fd().as_raw_fd();
        // SAFETY: the descriptor stays open, and is never closed through this.
        let mut file = std::mem::ManuallyDrop::new(unsafe {
            <File as std::os::fd::FromRawFd>::from_raw_fd(fd)
        });
        // A file never makes a write wait, and appends each one whole.
        if bytes.len() > PIECE && file.metadata()?.is_file() {
            return file.write_all(bytes);
        }
        while !bytes.is_empty() {
            if poll(fd, libc::POLLOUT, Some(SLICE)) == 0 {
                if IS_ENDING.load(Relaxed) {
                    return Err(io::Error::new(ErrorKind::TimedOut, "nobody is reading it"));
                }
                continue;
            }
            match file.write(&bytes[..bytes.len().min(PIECE)]) {
                Ok(written) => bytes = &bytes[written..],
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

#[cfg(not(unix))]
mod platform {
    use super::*;

    /// There are none to reset.
    pub fn reset_signals() {}

    pub(super) fn keeping_hang_up_ignored<R>(install: impl FnOnce() -> R) -> R {
        install()
    }

    /// A console has no background jobs.
    pub fn is_in_background() -> bool {
        false
    }

    pub(super) fn fail_reads_in_background() {}

    pub(super) fn wait_for_input() {
        std::thread::sleep(SLICE);
    }

    /// There is no telling until the next write.
    pub fn wait_for_reader_to_go() -> bool {
        false
    }

    pub(super) fn write_all(mut stream: impl Write, bytes: &[u8]) -> io::Result<()> {
        stream.write_all(bytes).and_then(|()| stream.flush())
    }
}
