//! The ways to keep a model the same in two processes.

mod bare;
mod calling;
mod contender;
mod hand_bincode;
mod hand_json;
mod hand_xml;
#[cfg(feature = "peers")]
mod peers;
pub(crate) mod pipemirror;
pub(crate) mod socket;

use std::fmt;

use anyhow::{Context, Result};

pub(crate) use self::contender::{Contender, Delivery, Invite};
use self::pipemirror::{Binary, Json, Xml};
use crate::work::{Document, Table, Work};

pub(crate) const PIPEMIRROR: &str = "pipemirror";
pub(crate) const PIPEMIRROR_XML: &str = "pipemirror-xml";
pub(crate) const PIPEMIRROR_JSON: &str = "pipemirror-json";
pub(crate) const PIPEMIRROR_CALL: &str = "pipemirror-call";
pub(crate) const BARE_SOCKET: &str = "bare-socket";
pub(crate) const HAND_BINCODE: &str = "hand-bincode";
pub(crate) const HAND_XML: &str = "hand-xml";
pub(crate) const HAND_JSON: &str = "hand-json";
pub(crate) const REMOC: &str = "remoc";
pub(crate) const YRS: &str = "yrs";
pub(crate) const ZBUS: &str = "zbus";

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
        let entry = W::entries().into_iter().chain(W::callers()).find(|entry| entry.name == name);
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
    /// The [`Role`](crate::role::Role) of its children, as the command line spells it.
    const CHILD_ROLE: &str;

    fn entries() -> Vec<Entry<Self>>;

    /// Those that only the section on calls compares.
    fn callers() -> Vec<Entry<Self>> {
        Vec::new()
    }
}

impl Contested for Table {
    const CHILD_ROLE: &str = "follow-table";

    fn entries() -> Vec<Entry<Self>> {
        vec![
            Entry::new::<Binary<Self>>(PIPEMIRROR),
            Entry::new::<Xml<Self>>(PIPEMIRROR_XML),
            Entry::new::<Json<Self>>(PIPEMIRROR_JSON),
            Entry::new::<bare::Bare>(BARE_SOCKET),
            Entry::new::<hand_bincode::HandBincode>(HAND_BINCODE),
            Entry::new::<hand_xml::HandXml>(HAND_XML),
            Entry::new::<hand_json::HandJson>(HAND_JSON),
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

    fn callers() -> Vec<Entry<Self>> {
        vec![Entry::new::<calling::Calling>(PIPEMIRROR_CALL)]
    }
}

impl Contested for Document {
    const CHILD_ROLE: &str = "follow-document";

    fn entries() -> Vec<Entry<Self>> {
        vec![
            Entry::new::<Binary<Self>>(PIPEMIRROR),
            Entry::new::<Xml<Self>>(PIPEMIRROR_XML),
            Entry::new::<Json<Self>>(PIPEMIRROR_JSON),
            #[cfg(feature = "peers")]
            Entry::new::<peers::Yrs<Self>>(YRS),
        ]
    }
}
