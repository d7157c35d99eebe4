//! A started process, with all that it starts.

use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, OwnedHandle};
use std::os::windows::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::ptr::{null, null_mut};

use parking_lot::Mutex;
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, JOBOBJECT_EXTENDED_LIMIT_INFORMATION,
    JobObjectBasicAccountingInformation, JobObjectExtendedLimitInformation,
    QueryInformationJobObject, SetInformationJobObject, TerminateJobObject,
};
use windows_sys::Win32::System::Threading::TerminateProcess;

use super::{check, own};
use crate::pipe::UNKNOWN_EXIT_CODE;

fn set_limits(job: &OwnedHandle, flags: u32) -> io::Result<()> {
    let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
    limits.BasicLimitInformation.LimitFlags = flags;
    let (info, size) = ((&raw const limits).cast(), size_of_val(&limits) as u32);
    // SAFETY: the pointer and the size describe `limits`.
    check(unsafe {
        SetInformationJobObject(job.as_raw_handle(), JobObjectExtendedLimitInformation, info, size)
    })
}

/// A process that one thread waits for, and that another may kill. It runs in a job that ends
/// with this process, so it is never left an orphan.
#[derive(Debug)]
pub struct Process {
    pid: u32,
    handle: OwnedHandle,
    job: OwnedHandle,
    child: Mutex<Child>,
}

impl Process {
    /// Starts `command`.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        // SAFETY: null is allowed for both pointers, and the new handle is ours.
        let job = unsafe { own(CreateJobObjectW(null(), null())) }?;
        set_limits(&job, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE)?;
        let child = command.spawn()?;
        // SAFETY: both handles are open. This fails if the process has exited already, which is fine.
        unsafe { AssignProcessToJobObject(job.as_raw_handle(), child.as_raw_handle()) };
        Ok(Self {
            pid: child.id(),
            handle: child.as_handle().try_clone_to_owned()?,
            job,
            child: Mutex::new(child),
        })
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// Waits for it to exit. Call this once. A console stops no process.
    pub fn wait(&self, _stopped: impl Fn()) -> ExitStatus {
        self.child.lock().wait().unwrap_or_else(|_| ExitStatus::from_raw(UNKNOWN_EXIT_CODE as u32))
    }

    /// Returns false, since there is no way to ask every kind of program.
    pub fn ask_to_end(&self) -> bool {
        false
    }

    /// Once it has exited: whether anything that it started is known to be running.
    pub fn has_descendants(&self) -> bool {
        let mut counts = JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
        let (info, size) = ((&raw mut counts).cast(), size_of_val(&counts) as u32);
        let (job, kind) = (self.job.as_raw_handle(), JobObjectBasicAccountingInformation);
        // SAFETY: the pointer and the size describe `counts`.
        let asked = check(unsafe { QueryInformationJobObject(job, kind, info, size, null_mut()) });
        // The process itself may still be counted for a moment.
        asked.is_ok() && counts.TotalProcesses > 1 && counts.ActiveProcesses > 0
    }

    /// Lets what it has started outlive this handle.
    pub fn release_descendants(&self) {
        if let Err(error) = set_limits(&self.job, 0) {
            tracing::warn!(%error, "what a launcher has started will end with it");
        }
    }

    /// Kills it, and what it has started.
    pub fn kill(&self) {
        // SAFETY: both handles are open.
        unsafe {
            TerminateJobObject(self.job.as_raw_handle(), 1);
            TerminateProcess(self.handle.as_raw_handle(), 1);
        }
    }
}
