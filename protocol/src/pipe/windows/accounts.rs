//! Users and groups by name. Each is known by its security identifier.

use std::io;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::ptr::{null, null_mut};

use widestring::{U16CStr, U16CString};
use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::ConvertSidToStringSidW;
use windows_sys::Win32::Security::{
    GetTokenInformation, LookupAccountNameW, PSID, TOKEN_GROUPS, TOKEN_INFORMATION_CLASS,
    TOKEN_QUERY, TOKEN_USER, TokenGroups, TokenUser,
};
use windows_sys::Win32::System::Threading::{
    OpenProcess, OpenProcessToken, PROCESS_QUERY_LIMITED_INFORMATION,
};

use super::{check, own};
use crate::pipe::Peer;

pub(crate) type AccountId = String;

/// `SE_GROUP_ENABLED`. A group without it, such as an unelevated user's Administrators, grants nothing.
const GROUP_IS_ENABLED: u32 = 4;

pub(crate) fn user(name: &str) -> Option<AccountId> {
    let is_number = |part: &str| part.parse::<u64>().is_ok();
    if name.strip_prefix("S-").is_some_and(|numbers| numbers.split('-').all(is_number)) {
        return Some(name.to_owned());
    }
    let name = U16CString::from_str(name).ok()?;
    // Aligned, and with room for the longest identifier and the longest domain.
    let (mut sid, mut domain) = ([0_u32; 17], [0_u16; 256]);
    let (mut sid_size, mut domain_len, mut kind) =
        (size_of_val(&sid) as u32, domain.len() as u32, 0);
    let sid: PSID = sid.as_mut_ptr().cast();
    // SAFETY: the name ends in NUL, each buffer has the size given, and after success `sid` is valid.
    unsafe {
        let domain = domain.as_mut_ptr();
        let found = LookupAccountNameW(
            null(),
            name.as_ptr(),
            sid,
            &mut sid_size,
            domain,
            &mut domain_len,
            &mut kind,
        );
        check(found).and_then(|()| text_of(sid)).ok()
    }
}

pub(crate) fn group(name: &str) -> Option<AccountId> {
    user(name)
}

pub(crate) fn is_user(peer: &Peer, user: &AccountId) -> bool {
    peer.sid() == Some(user)
}

pub(crate) fn is_in_group(peer: &Peer, group: &AccountId) -> bool {
    peer.pid().is_some_and(|pid| groups_of(pid).is_ok_and(|groups| groups.contains(group)))
}

/// # Safety
///
/// `sid` must point at a valid identifier.
pub(super) unsafe fn text_of(sid: PSID) -> io::Result<String> {
    let mut text = null_mut();
    // SAFETY: the caller's promise; and `text` is copied before it is freed.
    unsafe {
        check(ConvertSidToStringSidW(sid, &mut text))?;
        let copy = U16CStr::from_ptr_str(text).to_string_lossy();
        LocalFree(text.cast());
        Ok(copy)
    }
}

/// One kind of fact from a process's token, in a buffer that is aligned for any of them.
fn token_information(pid: u32, kind: TOKEN_INFORMATION_CLASS) -> io::Result<Vec<u64>> {
    let (mut token, mut size) = (null_mut(), 0);
    // SAFETY: each out-pointer is writable for the size given, and each new handle is owned at once.
    unsafe {
        let process = own(OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid))?;
        check(OpenProcessToken(process.as_raw_handle(), TOKEN_QUERY, &mut token))?;
        let token: OwnedHandle = own(token)?;
        // This fails, and tells the size.
        GetTokenInformation(token.as_raw_handle(), kind, null_mut(), 0, &mut size);
        let mut buffer = vec![0_u64; (size as usize).div_ceil(8)];
        check(GetTokenInformation(
            token.as_raw_handle(),
            kind,
            buffer.as_mut_ptr().cast(),
            size,
            &mut size,
        ))?;
        Ok(buffer)
    }
}

/// The security identifier of a process's user, such as `S-1-5-21-…`.
pub(super) fn user_of(pid: u32) -> io::Result<String> {
    let buffer = token_information(pid, TokenUser)?;
    // SAFETY: the buffer holds a TOKEN_USER, which points into it.
    unsafe { text_of((*buffer.as_ptr().cast::<TOKEN_USER>()).User.Sid) }
}

fn groups_of(pid: u32) -> io::Result<Vec<String>> {
    let buffer = token_information(pid, TokenGroups)?;
    let header = buffer.as_ptr().cast::<TOKEN_GROUPS>();
    // SAFETY: the buffer holds a TOKEN_GROUPS, whose array is as long as it says, and points into it.
    unsafe {
        let first = (&raw const (*header).Groups).cast();
        let groups: &[windows_sys::Win32::Security::SID_AND_ATTRIBUTES] =
            std::slice::from_raw_parts(first, (*header).GroupCount as usize);
        let enabled = groups.iter().filter(|group| group.Attributes & GROUP_IS_ENABLED != 0);
        enabled.map(|group| text_of(group.Sid)).collect()
    }
}
