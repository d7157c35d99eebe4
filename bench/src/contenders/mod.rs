//! The ways to keep a model the same in two processes.

mod bare;
mod hand_bincode;
mod hand_xml;
#[cfg(feature = "peers")]
mod peers;
pub(crate) mod pipemirror;
pub(crate) mod socket;

use std::fmt;

use anyhow::{Context, Result};

use self::pipemirror::{Binary, Xml};
use crate::work::{Document, Table, Work};

pub(crate) const PIPEMIRROR: &str = "pipemirror";
pub(crate) const PIPEMIRROR_XML: &str = "pipemirror-xml";
pub(crate) const BARE_SOCKET: &str = "bare-socket";
pub(crate) const HAND_BINCODE: &str = "hand-bincode";
pub(crate) const HAND_XML: &str = "hand-xml";
pub(crate) const REMOC: &str = "remoc";
pub(crate) const YRS: &str = "yrs";
pub(crate) const ZBUS: &str = "zbus";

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

type Serve<W> = fn(W, Invite<'_>) -> Result<Box<dyn Contender<W>>>;

/// A contender with its type erased, so that a section can list them.
pub(crate) struct Entry<W: Work> {
    pub(crate) name: &'static str,
    pub(crate) serve: Serve<W>,
    pub(crate) follow: fn(&str) -> Result<u64>,
}

impl<W: Contested> Entry<W> {
    fn new<C: Contender<W> + 'static>(name: &'static str) -> Self {
        Self {
            name,
            serve: |model, invite| Ok(Box::new(C::serve(model, invite)?)),
            follow: C::follow,
        }
    }

    pub(crate) fn named(name: &str) -> Result<Self> {
        let entry = W::entries().into_iter().find(|entry| entry.name == name);
        entry.with_context(|| format!("no contender is called {name}"))
    }
}

impl<W: Work> fmt::Display for Entry<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// Work, with the contenders that can do it.
pub(crate) trait Contested: Work {
    /// The [`Role`](crate::helper::Role) of its children, as the command line spells it.
    const CHILD_ROLE: &str;

    fn entries() -> Vec<Entry<Self>>;
}

impl Contested for Table {
    const CHILD_ROLE: &str = "follow-table";

    fn entries() -> Vec<Entry<Self>> {
        vec![
            Entry::new::<Binary<Self>>(PIPEMIRROR),
            Entry::new::<Xml<Self>>(PIPEMIRROR_XML),
            Entry::new::<bare::Bare>(BARE_SOCKET),
            Entry::new::<hand_bincode::HandBincode>(HAND_BINCODE),
            Entry::new::<hand_xml::HandXml>(HAND_XML),
            #[cfg(feature = "peers")]
            Entry::new::<peers::IpcChannel>("ipc-channel"),
            #[cfg(feature = "peers")]
            Entry::new::<peers::Yrs<Self>>(YRS),
            #[cfg(feature = "peers")]
            Entry::new::<peers::Remoc>(REMOC),
            #[cfg(feature = "peers")]
            Entry::new::<peers::Zbus>(ZBUS),
        ]
    }
}

impl Contested for Document {
    const CHILD_ROLE: &str = "follow-document";

    fn entries() -> Vec<Entry<Self>> {
        vec![
            Entry::new::<Binary<Self>>(PIPEMIRROR),
            Entry::new::<Xml<Self>>(PIPEMIRROR_XML),
            #[cfg(feature = "peers")]
            Entry::new::<peers::Yrs<Self>>(YRS),
        ]
    }
}
