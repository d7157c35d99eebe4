//! Users and groups by name.

use std::ffi::{CString, c_char, c_int};
use std::mem::MaybeUninit;

use crate::pipe::Peer;

pub(crate) type AccountId = u32;

/// A group's entry lists its members, so it can be large.
const LARGEST_ENTRY: usize = 1 << 24;

type LookUp<T> =
    unsafe extern "C" fn(*const c_char, *mut T, *mut c_char, usize, *mut *mut T) -> c_int;

pub(crate) fn user(name: &str) -> Option<AccountId> {
    look_up(name, libc::getpwnam_r, |user| user.pw_uid).or_else(|| name.parse().ok())
}

pub(crate) fn group(name: &str) -> Option<AccountId> {
    look_up(name, libc::getgrnam_r, |group| group.gr_gid).or_else(|| name.parse().ok())
}

pub(crate) fn is_user(peer: &Peer, user: &AccountId) -> bool {
    peer.uid() == Some(*user)
}

pub(crate) fn is_in_group(peer: &Peer, group: &AccountId) -> bool {
    peer.is_in_group(*group)
}

fn look_up<T>(name: &str, call: LookUp<T>, id: fn(&T) -> AccountId) -> Option<AccountId> {
    let name = CString::new(name).ok()?;
    let mut buffer = vec![0; 4096];
    loop {
        let (mut entry, mut found) = (MaybeUninit::uninit(), std::ptr::null_mut());
        // SAFETY: the name ends in NUL, and the others are writable for the sizes given.
        let code = unsafe {
            call(name.as_ptr(), entry.as_mut_ptr(), buffer.as_mut_ptr(), buffer.len(), &mut found)
        };
        if code != libc::ERANGE || buffer.len() >= LARGEST_ENTRY {
            // SAFETY: `found` is null, or points at `entry`, which the call has filled in.
            return unsafe { found.as_ref() }.map(id);
        }
        buffer.resize(buffer.len() * 4, 0);
    }
}
