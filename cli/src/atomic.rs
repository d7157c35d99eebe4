//! Replaces a file so that a reader sees the old content or the new, and nothing in between.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tempfile::{NamedTempFile, PersistError};

use crate::MOST_LINKS;

/// How long a reader on Windows is given to close the file.
const LONGEST_READ: Duration = Duration::from_secs(2);

/// Gives `path` this content, through any symbolic links and with its permissions, its owner and, on
/// Linux, its ACL and extended attributes. When this returns, the content is on the disk.
pub fn replace_file(path: &Path, content: &[u8]) -> io::Result<()> {
    let path = follow_links(std::path::absolute(path)?)?;
    let directory = path.parent().ok_or(ErrorKind::IsADirectory)?;
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file() || old.permissions().readonly()) {
        return Err(io::Error::new(
            ErrorKind::PermissionDenied,
            "it is read-only, or not a regular file",
        ));
    }
    #[cfg(target_os = "linux")]
    if is_mount_point(&path) {
        return overwrite(&path, content);
    }
    let mut options = File::options();
    options.write(true).create_new(true);
    // A new file is made as any is. A replacement is private until it has the old one's rights.
    #[cfg(unix)]
    if old.is_some() {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let mut new = tempfile::Builder::new()
        .prefix(".pipemirror-")
        .make_in(directory, |path| options.open(path))?;
    if let Some(old) = old {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            let _only_root_can = fchown(new.as_file(), Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(new.as_file(), None, Some(old.gid())));
        }
        #[cfg(target_os = "linux")]
        copy_attributes(&path, new.as_file())?;
        new.as_file().set_permissions(old.permissions())?;
    }
    new.write_all(content)?;
    new.as_file().sync_all()?;
    match rename(new, &path) {
        Err(error) if is_mounted_alone(&error) => return overwrite(&path, content),
        other => other?,
    }
    // The new name is the directory's content. Windows cannot open one this way.
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}

/// Unlike `canonicalize`, this also follows a link whose target does not exist yet.
fn follow_links(mut path: PathBuf) -> io::Result<PathBuf> {
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// Whether a rename has failed because the file is a mount point, as `docker -v FILE:FILE` makes it.
fn is_mounted_alone(error: &io::Error) -> bool {
    cfg!(unix) && matches!(error.kind(), ErrorKind::ResourceBusy | ErrorKind::CrossesDevices)
}

/// For a file that cannot be replaced. This is not atomic.
fn overwrite(path: &Path, content: &[u8]) -> io::Result<()> {
    let write = || {
        // It is cut only afterwards, so that it is never empty.
        let mut file = File::options().write(true).open(path)?;
        file.write_all(content)?;
        file.set_len(content.len() as u64)?;
        file.sync_all()
    };
    write().map_err(|error| {
        let cause = format!("it is a mount point, and writing it in place failed: {error}");
        io::Error::new(error.kind(), cause)
    })
}

/// Whether a file is on another mount than its directory.
#[cfg(target_os = "linux")]
fn is_mount_point(path: &Path) -> bool {
    use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};
    statx(CWD, path, AtFlags::empty(), StatxFlags::empty())
        .is_ok_and(|file| file.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

/// Windows refuses to replace a file while a reader has it open, so this waits for the reader.
fn rename(mut new: NamedTempFile, path: &Path) -> io::Result<()> {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    let deadline = Instant::now() + LONGEST_READ;
    loop {
        let Err(PersistError { error, file }) = new.persist(path) else { return Ok(()) };
        if !(cfg!(windows)
            && matches!(error.raw_os_error(), Some(ACCESS_DENIED | SHARING_VIOLATION)))
        {
            return Err(error);
        }
        if Instant::now() >= deadline {
            let cause = format!("another program may be keeping it open: {error}");
            return Err(io::Error::new(error.kind(), cause));
        }
        new = file;
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Gives `new` the extended attributes of `old`, of which its ACL is one.
#[cfg(target_os = "linux")]
fn copy_attributes(old: &Path, new: &File) -> io::Result<()> {
    use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr, listxattr};
    /// The kernel's limit, for all names together and for each value.
    const MOST_BYTES: usize = 1 << 16;
    const ACL: &[u8] = b"system.posix_acl_access";

    // The directory's default ACL may have given it one that the old file lacks.
    let _may_have_none = fremovexattr(new, ACL);
    let mut names = vec![0_u8; MOST_BYTES];
    let mut value = vec![0_u8; MOST_BYTES];
    // A file system may have no attributes.
    let Ok(len) = listxattr(old, &mut names[..]) else { return Ok(()) };
    for name in names[..len].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        let copied = getxattr(old, name, &mut value[..])
            .and_then(|len| fsetxattr(new, name, &value[..len], XattrFlags::empty()));
        // The system sets these by its own policy, and may let nobody else.
        if let Err(error) = copied
            && !name.starts_with(b"security.")
        {
            let name = String::from_utf8_lossy(name);
            return Err(io::Error::other(format!("its attribute {name} cannot be kept: {error}")));
        }
    }
    Ok(())
}
