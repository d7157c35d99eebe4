//! What every contender can do.

use anyhow::Result;

use crate::work::Work;

/// Tells the waiting child process where to connect.
pub(crate) type Invite<'a> = &'a mut dyn FnMut(&str) -> Result<()>;

/// How the commits of a run reached the child.
#[derive(PartialEq)]
pub(crate) enum Delivery {
    EveryCommit,
    /// It skipped some, so the run does not count.
    Snapshot,
}

/// A value of this is the parent's end, and [`follow`](Self::follow) is the child's. Both keep a
/// model, and both apply every change to it.
pub(crate) trait Contender<W: Work> {
    /// Listens, invites the child, and returns once the child has said that it holds `model`.
    fn serve(model: W, invite: Invite<'_>) -> Result<Self>
    where
        Self: Sized;

    /// Makes a commit of each change. It may buffer them, and waits only if the child is far behind.
    fn commit(&mut self, changes: &[W::Change]) -> Result<()>;

    /// Makes one commit, and returns once the child has applied it, and so all before it.
    fn commit_acked(&mut self, change: &W::Change) -> Result<()>;

    /// Tells the child that no more will come.
    fn close(self: Box<Self>) -> Result<Delivery>;

    /// Follows the parent at `address` until it closes, and returns the model's checksum.
    fn follow(address: &str) -> Result<u64>
    where
        Self: Sized;
}
