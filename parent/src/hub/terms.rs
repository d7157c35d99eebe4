//! What is agreed with a connection at its start, and never changes.

use std::sync::Arc;

use pipemirror_model::__private::View;
use pipemirror_model::{EditError, Limits, Pointer};
use pipemirror_protocol::__private::{Hello, Inbox, Limit, Source, Up, Wanted, Welcome, digest};
use pipemirror_protocol::{Format, Peer, trace};

use super::common::{Config, Id};
use super::document::{self, Documents};
use crate::policy::Access;

/// What is known of the command that a connection comes from. The default is for a stranger.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The id of the started command that is running it.
    pub launch: Option<u64>,
    /// Whether that command's current run has not connected before.
    pub is_first_connection: bool,
    /// The subtree to which that command is confined.
    pub confine: Option<Pointer>,
}

/// All that is known of a new connection.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// From [`Hub::connected`](super::Hub::connected).
    pub id: Id,
    /// Who it is.
    pub peer: Peer,
    /// What the `admit` hook says of it.
    pub access: Access,
    /// Where it comes from.
    pub origin: Origin,
    /// `None` from a reader of documents, which says none.
    pub hello: Option<Hello>,
}

/// What a child has said.
#[derive(Clone, Debug, PartialEq)]
pub enum Incoming {
    /// A message of the protocol.
    Message(Up),
    /// The byte with which a document is answered.
    DocumentAnswer,
}

/// How a connection is spoken to.
#[derive(Clone, Debug)]
pub(super) enum Dialect {
    /// With the protocol's messages, in [`Terms::format`].
    Messages,
    Documents(Documents),
}

/// What is fixed about a connection.
#[derive(Debug)]
pub struct Terms {
    pub(super) id: Id,
    pub(super) peer: Peer,
    /// Whether the parent started it.
    pub(super) is_started: bool,
    pub(super) dialect: Dialect,
    pub(super) format: Format,
    /// Whether it answers all that it reads, so that its answers can pace the sending.
    pub(super) acks: bool,
    /// What it mirrors.
    pub view: Arc<View>,
    /// Whether it must learn nothing of what lies outside its view.
    pub(super) is_confined: bool,
    pub(super) epoch: u64,
    /// The sequence number of the model that it holds from this epoch.
    pub(super) resume: Option<u64>,
    pub(super) limits: Limits,
}

impl Terms {
    /// The terms for a new connection, or why it gets none.
    pub fn agree(config: &Config, arrival: Arrival) -> Result<Self, String> {
        let Arrival { id, peer, access, origin, hello } = arrival;
        let admitted = match access {
            Access::Denied => return Err("the parent does not admit this process".into()),
            Access::Only(subtree) => Some(subtree),
            Access::Full => None,
        };
        let bounds: Vec<Pointer> = admitted.into_iter().chain(origin.confine).collect();
        let asked = hello.as_ref().and_then(|hello| hello.only.clone());
        let view = choose_view(config, asked, &bounds)?;
        let mut terms = Self {
            id,
            peer,
            is_started: origin.launch.is_some(),
            dialect: Dialect::Messages,
            format: config.format,
            acks: true,
            epoch: epoch_of(config, &view),
            view: Arc::new(view),
            is_confined: !bounds.is_empty(),
            resume: None,
            limits: config.limits,
        };
        if let Some(documents) = &config.documents {
            terms.dialect = Dialect::Documents(documents.clone());
            terms.format = Format::Xml;
        }
        if let Some(hello) = hello {
            if let Wanted::Exactly(format) = hello.format {
                terms.format = format;
            }
            terms.acks = hello.acks;
            terms.resume =
                hello.resume.filter(|&(epoch, _)| epoch == terms.epoch).map(|(_, seq)| seq);
        }
        Ok(terms)
    }

    pub(super) fn welcome(&self, resumed: Option<u64>) -> Welcome {
        Welcome {
            format: self.format,
            epoch: self.epoch,
            resumed,
            only: self.view.pointer.clone(),
            schema: (*self.view.schema).clone(),
        }
    }

    pub(super) fn source(&self) -> Source<'_> {
        Source { schema: &self.view.schema, limits: &self.limits }
    }

    /// Takes the bytes of the child's next message, if all of it is there.
    #[inline]
    pub fn split<'a>(&self, inbox: &'a mut Inbox) -> Result<Option<&'a [u8]>, EditError> {
        match self.dialect {
            Dialect::Messages => inbox.next(self.format.wire(), Limit::up(&self.limits)),
            Dialect::Documents(_) => Ok(document::take_answer(inbox)),
        }
    }

    /// What the bytes from [`split`](Self::split) say, if anything.
    #[inline]
    pub fn decode(&self, content: &[u8]) -> Result<Option<Incoming>, EditError> {
        match self.dialect {
            Dialect::Documents(_) => Ok(Some(Incoming::DocumentAnswer)),
            Dialect::Messages if self.format.wire().is_blank(content) => Ok(None),
            Dialect::Messages => {
                let message = self.format.wire().read_up(content, self.limits.nesting)?;
                trace::up(&message);
                Ok(Some(Incoming::Message(message)))
            }
        }
    }
}

/// The view for a child that `asked` for a subtree, and must stay within all of `bounds`.
fn choose_view(
    config: &Config,
    asked: Option<Pointer>,
    bounds: &[Pointer],
) -> Result<View, String> {
    // Of two bounds of which one lies inside the other, the inner sorts last.
    let pointer = asked.or_else(|| bounds.iter().max().cloned()).unwrap_or_default();
    if let Some(bound) = bounds.iter().find(|bound| !pointer.starts_with(bound)) {
        return Err(format!("this child is confined to {bound}"));
    }
    View::new(&config.schema, pointer)
        .map_err(|error| format!("cannot mirror that subtree: {error}"))
}

/// Each subtree has its own epoch, so that a copy of one is never resumed as another.
fn epoch_of(config: &Config, view: &View) -> u64 {
    if view.is_whole() {
        return config.epoch;
    }
    // Shifted to fit a signed 64-bit integer, as the run's own epoch does.
    (config.epoch ^ digest(&view.pointer.as_str().into())) >> 1
}
