//! Processes on Windows: whose they are, and those that we start.

#![allow(unsafe_code)]

use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, OwnedHandle};
use std::process::{Child, Command, ExitStatus};
use std::ptr::{null, null_mut};

use parking_lot::Mutex;
use widestring::U16CStr;
use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::ConvertSidToStringSidW;
use windows_sys::Win32::Security::{GetTokenInformation, TOKEN_QUERY, TOKEN_USER, TokenUser};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectExtendedLimitInformation,
    SetInformationJobObject, TerminateJobObject,
};
use windows_sys::Win32::System::Threading::{
    OpenProcess, OpenProcessToken, PROCESS_QUERY_LIMITED_INFORMATION, TerminateProcess,
};

use super::windows::{check, own};

/// The security identifier of a process's user, such as `S-1-5-21-…`.
pub(super) fn user_of(pid: u32) -> io::Result<String> {
    // Aligned for a TOKEN_USER, with room for the longest identifier after it.
    let mut buffer = [0_u64; 32];
    let mut token = null_mut();
    let mut len = 0;
    let mut text = null_mut();
    // SAFETY: each out-pointer is writable, each new handle is owned at once, `buffer` holds a
    // TOKEN_USER once its call has succeeded, and `text` is copied before it is freed.
    unsafe {
        let process = own(OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid))?;
        check(OpenProcessToken(process.as_raw_handle(), TOKEN_QUERY, &mut token))?;
        let token = own(token)?;
        check(GetTokenInformation(
            token.as_raw_handle(),
            TokenUser,
            buffer.as_mut_ptr().cast(),
            size_of_val(&buffer) as u32,
            &mut len,
        ))?;
        check(ConvertSidToStringSidW((*buffer.as_ptr().cast::<TOKEN_USER>()).User.Sid, &mut text))?;
        let user = U16CStr::from_ptr_str(text).to_string_lossy();
        LocalFree(text.cast());
        Ok(user)
    }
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
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        // SAFETY: null is allowed for both pointers, and the new handle is ours.
        let job = unsafe { own(CreateJobObjectW(null(), null())) }?;
        let info = (&raw const limits).cast();
        let size = size_of_val(&limits) as u32;
        // SAFETY: the pointer and the size describe `limits`.
        check(unsafe {
            SetInformationJobObject(
                job.as_raw_handle(),
                JobObjectExtendedLimitInformation,
                info,
                size,
            )
        })?;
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

    /// Waits for it to exit. Call this once.
    pub fn wait(&self) -> io::Result<ExitStatus> {
        self.child.lock().wait()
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
