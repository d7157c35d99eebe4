//! Opens a socket file to other users, no wider than it has to be. Whoever gets through is still
//! judged by its credentials.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::Path;

use crate::pipe::peer::{Accounts, Reach};

pub(super) fn open_to(path: &Path, reach: &Reach) -> io::Result<()> {
    let set_mode = |mode| fs::set_permissions(path, Permissions::from_mode(mode));
    let Reach::Only(accounts) = reach else { return set_mode(0o666) };
    set_mode(0o600)?;
    if accounts.is_empty() || set_access_list(path, accounts).is_ok() {
        return Ok(());
    }
    // Without access lists, a file has room for one group. It is never given to another user,
    // because a child that cannot ask who serves a socket goes by the file's owner.
    let is_for_one_group = accounts.users.is_empty()
        && accounts.groups.len() == 1
        && chown(path, None, accounts.groups.first().copied()).is_ok();
    set_mode(if is_for_one_group { 0o660 } else { 0o666 })
}

/// Sets a POSIX access list, in the form of `linux/posix_acl_xattr.h`.
#[cfg(target_os = "linux")]
fn set_access_list(path: &Path, accounts: &Accounts) -> io::Result<()> {
    use std::os::unix::ffi::OsStrExt;

    const VERSION: u32 = 2;
    const READ_WRITE: u16 = 6;
    const NO_ID: u32 = u32::MAX;
    // The tags, in the order in which entries must come.
    let [owner, user, owning_group, group, mask, other] = [1_u16, 2, 4, 8, 16, 32];

    let mut entries = vec![(owner, READ_WRITE, NO_ID)];
    entries.extend(accounts.users.iter().map(|&id| (user, READ_WRITE, id)));
    entries.push((owning_group, 0, NO_ID));
    entries.extend(accounts.groups.iter().map(|&id| (group, READ_WRITE, id)));
    entries.extend([(mask, READ_WRITE, NO_ID), (other, 0, NO_ID)]);
    let mut list = VERSION.to_le_bytes().to_vec();
    for (tag, rights, id) in entries {
        list.extend(
            tag.to_le_bytes().into_iter().chain(rights.to_le_bytes()).chain(id.to_le_bytes()),
        );
    }

    let (path, name) =
        (std::ffi::CString::new(path.as_os_str().as_bytes())?, c"system.posix_acl_access");
    // SAFETY: both names end in NUL, and the pointer and the size describe `list`.
    let code = unsafe {
        libc::setxattr(path.as_ptr(), name.as_ptr(), list.as_ptr().cast(), list.len(), 0)
    };
    if code == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(not(target_os = "linux"))]
fn set_access_list(_: &Path, _: &Accounts) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
