//! Who is at the other end of a pipe, and who may be.

use std::collections::BTreeSet;
use std::{fmt, io};

use parking_lot::Mutex;

use super::platform::accounts::{self, AccountId};

/// Who is at the other end of the pipe, according to the operating system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Peer {
    pub(super) pid: Option<u32>,
    pub(super) uid: Option<u32>,
    pub(super) gid: Option<u32>,
    pub(super) same_user: bool,
    pub(super) details: Option<&'static Details>,
}

/// What has no fixed size. `Peer` is `Copy`, so each distinct one is kept for good.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Details {
    pub(super) groups: Vec<u32>,
    pub(super) sid: Option<String>,
}

impl Details {
    /// Far more than a machine has users. Beyond it, a new peer has no details, and so fewer rights.
    const MOST_KEPT: usize = 1 << 14;

    pub(super) fn keep(self) -> Option<&'static Self> {
        static KEPT: Mutex<BTreeSet<&'static Details>> = Mutex::new(BTreeSet::new());
        let mut kept = KEPT.lock();
        if !kept.contains(&self) && kept.len() < Self::MOST_KEPT {
            let new: &'static Self = Box::leak(Box::new(self));
            kept.insert(new);
            return Some(new);
        }
        kept.get(&self).copied()
    }
}

impl Peer {
    /// Its process id. There is none if it is in a PID namespace that this process cannot see into.
    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    /// Its effective user id, on Unix.
    pub fn uid(&self) -> Option<u32> {
        self.uid
    }

    /// Its effective group id, on Unix.
    pub fn gid(&self) -> Option<u32> {
        self.gid
    }

    /// Its supplementary groups, on Linux and macOS. The latter tells at most 16.
    pub fn groups(&self) -> &[u32] {
        self.details.map_or(&[], |details| &details.groups)
    }

    /// Whether this is its effective group, or one of its supplementary ones.
    pub fn is_in_group(&self, gid: u32) -> bool {
        self.gid == Some(gid) || self.groups().contains(&gid)
    }

    /// Its user's security identifier, such as `S-1-5-18`, on Windows.
    pub fn sid(&self) -> Option<&str> {
        self.details?.sid.as_deref()
    }

    /// Whether it runs as the same user as this process.
    pub fn is_same_user(&self) -> bool {
        self.same_user
    }
}

/// Shows a peer's user as the options that name one would take it.
#[derive(Debug)]
pub struct UserOf<'a>(pub &'a Peer);

impl fmt::Display for UserOf<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.uid, self.0.sid()) {
            (Some(uid), _) => uid.fmt(f),
            (None, sid) => f.write_str(sid.unwrap_or("(unknown)")),
        }
    }
}

/// Users and groups, besides this process's own user.
#[derive(Clone, Debug, Default)]
pub struct Accounts {
    pub(super) users: BTreeSet<AccountId>,
    pub(super) groups: BTreeSet<AccountId>,
}

impl Accounts {
    /// Looks up each name, or takes it as an id.
    pub fn resolve(users: &[String], groups: &[String]) -> io::Result<Self> {
        let unknown = |kind: &str, name: &str| {
            io::Error::new(io::ErrorKind::InvalidInput, format!("there is no {kind} {name:?}"))
        };
        let user = |name: &String| accounts::user(name).ok_or_else(|| unknown("user", name));
        let group = |name: &String| accounts::group(name).ok_or_else(|| unknown("group", name));
        Ok(Self {
            users: users.iter().map(user).collect::<io::Result<_>>()?,
            groups: groups.iter().map(group).collect::<io::Result<_>>()?,
        })
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.users.is_empty() && self.groups.is_empty()
    }

    /// Whether `peer` is one of the users, or is in one of the groups.
    pub fn include(&self, peer: &Peer) -> bool {
        self.users.iter().any(|user| accounts::is_user(peer, user))
            || self.groups.iter().any(|group| accounts::is_in_group(peer, group))
    }
}

/// Who can open a pipe, besides its owner.
#[derive(Clone, Debug)]
pub enum Reach {
    /// These, and as few others as the system allows.
    Only(Accounts),
    /// Every user of this machine.
    Anyone,
}

impl Default for Reach {
    fn default() -> Self {
        Self::Only(Accounts::default())
    }
}
