//! Asks the system who is at the other end of a socket.
//!
//! `interprocess` fails for a peer in another PID namespace, and tells no groups.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use super::own_uid;
use crate::pipe::peer::{Details, Peer};

pub(super) fn peer_of(socket: BorrowedFd<'_>) -> io::Result<Peer> {
    let (pid, uid, gid) = identity(socket)?;
    Ok(Peer {
        pid: u32::try_from(pid).ok().filter(|&pid| pid != 0),
        uid: Some(uid),
        gid: Some(gid),
        same_user: uid == own_uid(),
        details: Details { groups: groups(socket).unwrap_or_default(), sid: None }.keep(),
    })
}

/// Reads an option that is up to `most` values of type `T`.
///
/// # Safety
///
/// `T` must be plain data, for which any bytes are valid.
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
unsafe fn option<T>(
    socket: BorrowedFd<'_>,
    level: i32,
    name: i32,
    most: usize,
) -> io::Result<Vec<T>> {
    let mut values = Vec::<T>::with_capacity(most);
    let mut size = (most * size_of::<T>()) as libc::socklen_t;
    // SAFETY: the vector has room for `size` bytes, and the call says how many it has written.
    unsafe {
        if libc::getsockopt(socket.as_raw_fd(), level, name, values.as_mut_ptr().cast(), &mut size)
            != 0
        {
            return Err(io::Error::last_os_error());
        }
        values.set_len(most.min(size as usize / size_of::<T>()));
    }
    values.shrink_to_fit();
    Ok(values)
}

/// The process id, or 0 if there is none, with the effective user and group.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn identity(socket: BorrowedFd<'_>) -> io::Result<(i32, u32, u32)> {
    // SAFETY: `ucred` is three integers.
    let found = unsafe { option::<libc::ucred>(socket, libc::SOL_SOCKET, libc::SO_PEERCRED, 1) }?;
    let peer = found.first().ok_or(io::ErrorKind::NotFound)?;
    Ok((peer.pid, peer.uid, peer.gid))
}

#[cfg(any(target_os = "linux", target_os = "android"))]
fn groups(socket: BorrowedFd<'_>) -> io::Result<Vec<u32>> {
    // SAFETY: a group is an integer.
    let read = |most| unsafe { option(socket, libc::SOL_SOCKET, libc::SO_PEERGROUPS, most) };
    // The second is the most that Linux allows.
    read(64).or_else(|_| read(65_536))
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn identity(socket: BorrowedFd<'_>) -> io::Result<(i32, u32, u32)> {
    let (mut uid, mut gid) = (0, 0);
    // SAFETY: the descriptor is open, and both ids are writable.
    if unsafe { libc::getpeereid(socket.as_raw_fd(), &mut uid, &mut gid) } != 0 {
        return Err(io::Error::last_os_error());
    }
    #[cfg(target_vendor = "apple")]
    // SAFETY: a process id is an integer.
    let pids =
        unsafe { option(socket, libc::SOL_LOCAL, libc::LOCAL_PEERPID, 1) }.unwrap_or_default();
    #[cfg(not(target_vendor = "apple"))]
    let pids = Vec::new();
    Ok((pids.first().copied().unwrap_or(0), uid, gid))
}

#[cfg(target_vendor = "apple")]
fn groups(socket: BorrowedFd<'_>) -> io::Result<Vec<u32>> {
    // SAFETY: `xucred` is integers.
    let found =
        unsafe { option::<libc::xucred>(socket, libc::SOL_LOCAL, libc::LOCAL_PEERCRED, 1) }?;
    let peer = found.first().ok_or(io::ErrorKind::NotFound)?;
    Ok(peer.cr_groups.iter().take(usize::try_from(peer.cr_ngroups).unwrap_or(0)).copied().collect())
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
fn groups(_: BorrowedFd<'_>) -> io::Result<Vec<u32>> {
    Err(io::ErrorKind::Unsupported.into())
}
