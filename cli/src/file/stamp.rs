//! Tells whether a file has changed, without reading it.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

/// Enough to notice that a file has been written or replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    modified: Option<SystemTime>,
    /// Where there is no id, this tells two files apart that were unpacked with the same time.
    created: Option<SystemTime>,
    len: u64,
    id: Option<FileId>,
}

impl Stamp {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok()?;
        let (modified, created) = (file.modified().ok(), file.created().ok());
        Some(Self { modified, created, len: file.len(), id: file_id(path) })
    }

    /// Whether its file system seems to keep times in whole seconds.
    #[cfg(any(test, not(target_os = "linux")))]
    pub(super) fn is_coarse(self) -> bool {
        let time = self.modified.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        time.is_none_or(|time| time.subsec_nanos() == 0)
    }
}

/// Tells a file from another that takes its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(unix), allow(dead_code, reason = "only Unix has such ids"))]
pub(super) struct FileId {
    device: u64,
    inode: u64,
}

#[cfg(unix)]
pub(super) fn file_id(path: &Path) -> Option<FileId> {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).ok().map(|file| FileId { device: file.dev(), inode: file.ino() })
}

#[cfg(not(unix))]
fn file_id(_: &Path) -> Option<FileId> {
    None
}
