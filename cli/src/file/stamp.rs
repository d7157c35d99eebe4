//! Tells whether a file has changed, without reading it.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

/// Enough to notice that a file has been written or replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    modified: Option<SystemTime>,
    len: u64,
    id: Option<FileId>,
}

impl Stamp {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok()?;
        Some(Self { modified: file.modified().ok(), len: file.len(), id: file_id(path) })
    }
}

/// Tells a file from another that takes its name.
pub(super) type FileId = (u64, u64);

#[cfg(target_os = "linux")]
pub(super) fn file_id(path: &Path) -> Option<FileId> {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

/// Only Linux will tell when a file is closed, so elsewhere none is known to be open.
#[cfg(not(target_os = "linux"))]
pub(super) fn file_id(_: &Path) -> Option<FileId> {
    None
}
