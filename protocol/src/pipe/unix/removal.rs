//! Notices that a socket file may have gone, without waking while it has not.

use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

#[derive(Debug)]
pub(super) struct RemovalWatch(File);

impl RemovalWatch {
    /// `None` where the system has no way, or no watch to spare.
    #[cfg(target_os = "linux")]
    pub(super) fn new(file: &Path) -> Option<Self> {
        use std::os::fd::FromRawFd;
        use std::os::unix::ffi::OsStrExt;

        // SAFETY: no pointers.
        let fd = unsafe { libc::inotify_init1(libc::IN_CLOEXEC | libc::IN_NONBLOCK) };
        // SAFETY: the new descriptor is ours.
        let watch = (fd >= 0).then(|| Self(unsafe { File::from_raw_fd(fd) }))?;
        let add = |path: &Path, events: u32| {
            let path = std::ffi::CString::new(path.as_os_str().as_bytes()).ok()?;
            // SAFETY: the descriptor is open, and the path ends in NUL.
            (unsafe { libc::inotify_add_watch(fd, path.as_ptr(), events) } >= 0).then_some(())
        };
        // The socket keeps its file alive, so a removal shows only as a change in its count of links.
        add(file, libc::IN_ATTRIB | libc::IN_MOVE_SELF)?;
        for directory in file.ancestors().skip(1) {
            let _may_be_unreadable = add(directory, libc::IN_MOVE_SELF);
        }
        Some(watch)
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn new(_: &Path) -> Option<Self> {
        None
    }

    /// Forgets what has happened so far.
    pub(super) fn clear(&self) {
        while (&self.0).read(&mut [0; 1024]).is_ok_and(|count| count > 0) {}
    }
}

impl AsFd for RemovalWatch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
