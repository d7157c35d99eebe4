//! A started process. If it leads a process group, what it has started is ended with it.

use std::io;
use std::mem::MaybeUninit;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};

use parking_lot::Mutex;

use crate::pipe::UNKNOWN_EXIT_CODE;

/// A process that one thread waits for, and that another may end.
#[derive(Debug)]
pub struct Process {
    pid: u32,
    /// `None` once reaped, when the pid may be somebody else's.
    child: Mutex<Option<Child>>,
    leads_group: bool,
}

impl Process {
    /// Starts `command`.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let child = command.spawn()?;
        let pid = child.id();
        // SAFETY: no pointers.
        let leads_group = unsafe { libc::getpgid(pid as libc::pid_t) } == pid as libc::pid_t;
        Ok(Self { pid, child: Mutex::new(Some(child)), leads_group })
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// Waits for it to exit, and reaps it. Call this once. Meanwhile, `stopped` is called each time
    /// that the terminal stops it.
    pub fn wait(&self, stopped: impl Fn()) -> ExitStatus {
        // This waits without the lock and without reaping, so the pid stays ours to signal.
        while let Some((libc::CLD_STOPPED, signal)) =
            self.next_change(libc::WEXITED | libc::WSTOPPED | libc::WNOWAIT)
        {
            // Takes the report away, or else the next wait would give it again.
            self.next_change(libc::WSTOPPED | libc::WNOHANG);
            if [libc::SIGTTIN, libc::SIGTTOU, libc::SIGTSTP].contains(&signal) {
                stopped();
            }
        }
        // There is no status if the program ignores SIGCHLD, or has reaped the process itself.
        let status = self.child.lock().take().and_then(|mut child| child.wait().ok());
        status.unwrap_or_else(|| ExitStatus::from_raw(UNKNOWN_EXIT_CODE << 8))
    }

    /// How it has changed, and the signal or the exit code.
    fn next_change(&self, options: i32) -> Option<(i32, i32)> {
        let mut info = MaybeUninit::<libc::siginfo_t>::zeroed();
        // SAFETY: `info` is writable.
        while unsafe {
            libc::waitid(libc::P_PID, self.pid as libc::id_t, info.as_mut_ptr(), options)
        } != 0
        {
            if io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                return None;
            }
        }
        // SAFETY: it was zeroed, and if the call has filled it in, then for a child.
        unsafe { Some((info.assume_init_ref().si_code, info.assume_init_ref().si_status())) }
    }

    /// Asks it to end, with SIGTERM. Returns whether there is a way to ask.
    pub fn ask_to_end(&self) -> bool {
        self.signal(libc::SIGTERM);
        // One that is stopped has to run, to act on that.
        self.signal(libc::SIGCONT);
        true
    }

    /// Kills it.
    pub fn kill(&self) {
        self.signal(libc::SIGKILL);
    }

    /// Once it has exited: whether anything that it started is known to be running.
    pub fn has_descendants(&self) -> bool {
        // SAFETY: no pointers, and signal 0 only asks.
        self.leads_group && unsafe { libc::killpg(self.pid as libc::pid_t, 0) } == 0
    }

    /// Lets what it has started outlive this handle, as on Unix it does anyway.
    pub fn release_descendants(&self) {}

    fn signal(&self, signal: i32) {
        let (pid, unreaped) = (self.pid as libc::pid_t, self.child.lock());
        // SAFETY: no pointers. An id is not given out again while a process or a group has it, and a
        // reaped leader's group is signalled only just after it was seen to have members.
        unsafe {
            let has_group =
                (self.leads_group || unreaped.is_some()) && libc::killpg(pid, signal) == 0;
            if !has_group && unreaped.is_some() {
                libc::kill(pid, signal);
            }
        }
    }
}
