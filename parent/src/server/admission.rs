//! Who may connect.

use std::io;
use std::panic::{self, AssertUnwindSafe};

use pipemirror_protocol::__private::{Accounts, Reach, UserOf};
use pipemirror_protocol::Peer;

use crate::policy::Access;

pub(crate) type AdmitHook = Box<dyn Fn(&Peer) -> Access + Send + Sync>;

/// What the builder has been told.
#[derive(Default)]
pub(crate) struct Admission {
    /// Whether every user can open the pipe, for the hook to judge.
    pub(crate) is_open_to_others: bool,
    pub(crate) user_names: Vec<String>,
    pub(crate) group_names: Vec<String>,
    pub(crate) hook: Option<AdmitHook>,
    /// Those that the names stand for.
    allowed: Accounts,
}

impl Admission {
    /// Looks the names up, and says who must be able to open the pipe.
    pub(super) fn resolve(&mut self) -> io::Result<Reach> {
        self.allowed = Accounts::resolve(&self.user_names, &self.group_names)?;
        Ok(if self.is_open_to_others { Reach::Anyone } else { Reach::Only(self.allowed.clone()) })
    }

    /// Turns a stranger away before anything of its is read. The pipe may be open to more users than
    /// are allowed, and root can always open it.
    pub(super) fn check_user(&self, peer: &Peer) -> Result<(), String> {
        let is_for_the_hook =
            self.hook.is_some() && (self.is_open_to_others || self.allowed.is_empty());
        if peer.is_same_user() || is_for_the_hook || self.allowed.include(peer) {
            return Ok(());
        }
        let others = if self.allowed.is_empty() { "" } else { " and those it allows" };
        let user = UserOf(peer);
        Err(format!(
            "only the parent's own user{others} may connect, and this is user {user}; \
             `--allow-user {user}`, or `allow_user` in the library, would admit it"
        ))
    }

    pub(super) fn access(&self, peer: &Peer) -> Access {
        let Some(admit) = &self.hook else { return Access::Full };
        panic::catch_unwind(AssertUnwindSafe(|| admit(peer))).unwrap_or(Access::Denied)
    }
}
