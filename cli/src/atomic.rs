//! Replaces a file so that a reader sees the old content or the new, and nothing in between.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tempfile::{NamedTempFile, PersistError};

use crate::MOST_LINKS;

/// How long a reader on Windows is given to close the file.
const LONGEST_READ: Duration = Duration::from_secs(2);

/// Gives `path` this content, through any symbolic links and with its permissions, its owner and, on
/// Linux, its ACL and extended attributes. When this returns, the content is on the disk.
///
/// Where no new file can take the old one's place with all that, the old one is written in place.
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
    // A rename asks only for the right to write the directory.
    #[cfg(unix)]
    if old.is_some() {
        check_may_write(&path)?;
    }
    #[cfg(target_os = "linux")]
    if is_mount_point(&path) {
        return overwrite(&path, content, MOUNTED);
    }
    let mut options = File::options();
    options.write(true).create_new(true);
    // A new file is made as any is. A replacement is private until it has the old one's rights.
    #[cfg(unix)]
    if old.is_some() {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let made = tempfile::Builder::new()
        .prefix(".pipemirror-")
        .make_in(directory, |path| options.open(path));
    let mut new = match made {
        Err(error) if old.is_some() && error.kind() == ErrorKind::PermissionDenied => {
            return overwrite(&path, content, "its directory is read-only");
        }
        other => other?,
    };
    if let Some(old) = old {
        #[cfg(unix)]
        if !copy_owner(&old, new.as_file())? {
            drop(new);
            return overwrite(&path, content, "a new file cannot have its owner and group");
        }
        #[cfg(target_os = "linux")]
        copy_attributes(&path, new.as_file())?;
        new.as_file().set_permissions(old.permissions())?;
    }
    new.write_all(content)?;
    sync(new.as_file())?;
    match rename(new, &path) {
        Err(error) if is_mounted_alone(&error) => return overwrite(&path, content, MOUNTED),
        other => other?,
    }
    // The new name is the directory's content. Windows cannot open one this way, and elsewhere a
    // directory may be writable without being readable.
    File::open(directory).map_or(Ok(()), |directory| sync(&directory))
}

#[cfg(unix)]
fn check_may_write(path: &Path) -> io::Result<()> {
    use rustix::fs::{Access, access};
    use rustix::io::Errno;
    match access(path, Access::WRITE_OK) {
        Err(Errno::ACCESS | Errno::PERM) => {
            Err(io::Error::new(ErrorKind::PermissionDenied, "this user may not write it"))
        }
        // Any other trouble shows when it is written.
        _ => Ok(()),
    }
}

/// Returns whether `new` now has the owner and the group of `old`.
#[cfg(unix)]
fn copy_owner(old: &fs::Metadata, new: &File) -> io::Result<bool> {
    use std::os::unix::fs::{MetadataExt, fchown};
    // A share may refuse this, and yet give all its files one owner. So only the outcome counts.
    let _only_root_always_can = fchown(new, Some(old.uid()), Some(old.gid()));
    let new = new.metadata()?;
    Ok((new.uid(), new.gid()) == (old.uid(), old.gid()))
}

/// Gets a file to the disk, as surely as its file system can.
fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        // On macOS that was `F_FULLFSYNC`, which an SMB share refuses though it has `fsync`.
        #[cfg(unix)]
        Err(error) if is_unsupported(&error) => rustix::fs::fsync(file).map_err(io::Error::from),
        other => other,
    }
    .or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

/// Whether a file system lacks an operation. They differ in how they say so.
fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    let codes = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::EINVAL, libc::ENOTTY, libc::ENOSYS];
    // `ERROR_INVALID_FUNCTION` and `ERROR_NOT_SUPPORTED`.
    #[cfg(not(unix))]
    let codes = [1, 50];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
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

const MOUNTED: &str = "it is a mount point";

/// For a file that cannot be replaced, for the reason `why`. This is not atomic.
fn overwrite(path: &Path, content: &[u8], why: &str) -> io::Result<()> {
    let write = || {
        let mut file = File::options().write(true).open(path)?;
        // What makes it longer is written first, so that a full disk leaves the old content whole.
        let old_len = file.seek(SeekFrom::End(0))?;
        let (start, added) = content.split_at(old_len.min(content.len() as u64) as usize);
        if let Err(error) = file.write_all(added) {
            file.set_len(old_len)?;
            return Err(error);
        }
        file.rewind()?;
        file.write_all(start)?;
        // It is cut only afterwards, so that it is never empty.
        file.set_len(content.len() as u64)?;
        sync(&file)
    };
    write().map_err(|error| {
        io::Error::new(error.kind(), format!("{why}, and writing it in place failed: {error}"))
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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::unix::fs::OpenOptionsExt;

    use super::*;

    #[test]
    fn only_a_sync_that_the_file_system_lacks_is_passed_over() {
        let lacks_it = File::open("/dev/null").unwrap();
        assert!(lacks_it.sync_all().is_err() && sync(&lacks_it).is_ok());
        let fails = File::options().read(true).custom_flags(libc::O_PATH).open(".").unwrap();
        assert!(sync(&fails).is_err());
    }

    #[test]
    fn a_file_that_is_written_in_place_can_grow_and_shrink() {
        let file = NamedTempFile::new().unwrap();
        for content in ["abc", "defghi", "jk"] {
            overwrite(file.path(), content.as_bytes(), "").unwrap();
            assert_eq!(fs::read_to_string(file.path()).unwrap(), content);
        }
    }
}
