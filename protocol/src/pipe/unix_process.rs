//! A started process on Unix.

#![allow(unsafe_code)]

use std::io;
use std::mem::MaybeUninit;
use std::process::{Child, Command, ExitStatus};

use parking_lot::Mutex;

/// A process that one thread waits for, and that another may kill.
#[derive(Debug)]
pub struct Process {
    pid: u32,
    /// `None` once reaped, when the pid may be somebody else's.
    child: Mutex<Option<Child>>,
}

impl Process {
    /// Starts `command`.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        command.spawn().map(|child| Self { pid: child.id(), child: Mutex::new(Some(child)) })
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// Waits for it to exit, and reaps it. Call this once.
    pub fn wait(&self) -> io::Result<ExitStatus> {
        let mut info = MaybeUninit::<libc::siginfo_t>::zeroed();
        let pid = self.pid as libc::id_t;
        // This waits without the lock and without reaping, so the pid stays ours for `kill`.
        let options = libc::WEXITED | libc::WNOWAIT;
        loop {
            // SAFETY: `info` is writable.
            let result = unsafe { libc::waitid(libc::P_PID, pid, info.as_mut_ptr(), options) };
            if result == 0 || io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                break;
            }
        }
        self.child.lock().take().ok_or(io::ErrorKind::NotFound)?.wait()
    }

    /// Kills it; and what it has started, if it leads a process group.
    pub fn kill(&self) {
        if let Some(child) = &mut *self.child.lock() {
            // SAFETY: no pointers. The process is unreaped, so no other group can have this id.
            unsafe { libc::killpg(self.pid as libc::pid_t, libc::SIGKILL) };
            let _already_dead = child.kill();
        }
    }
}
