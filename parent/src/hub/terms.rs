//! What is agreed with a connection at its start, and never changes.

use std::collections::BTreeSet;
use std::sync::Arc;

use pipemirror_model::__private::View;
use pipemirror_model::{EditError, Limits, Pointer, Value};
use pipemirror_protocol::__private::{
    FIRST_WITH_CALLS, FIRST_WITH_FEEDS, FIRST_WITH_ORDERED_MAPS, Hello, Inbox, Limit, MethodInfo,
    RequestId, Source, Up, VERSION, Wanted, Welcome, digest,
};
use pipemirror_protocol::{Format, Peer, trace};

use super::common::{Config, ConnectionId, EPOCHS};
use super::document::{self, Documents};
use super::routes::RouteKind;
use super::signals::Audience;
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
    /// The methods and signals that it has if it is confined.
    pub grants: BTreeSet<String>,
}

/// All that is known of a new connection.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// From [`Hub::connected`](super::Hub::connected).
    pub id: ConnectionId,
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
    /// A call or a proposal whose values cannot be read, for this reason.
    Unreadable(RequestId, EditError),
    /// The byte with which a document is answered.
    DocumentAnswer,
}

/// What is at the other end of a connection.
#[derive(Clone, Debug)]
pub(super) enum Kind {
    /// A child that mirrors the model.
    Mirror,
    /// One that only calls methods, and so is not a child.
    Caller,
    /// An existing .NET program, which knows none of the protocol's messages.
    Documents(Documents),
}

/// What is fixed about a connection.
#[derive(Debug)]
pub struct Terms {
    pub(super) id: ConnectionId,
    pub(super) peer: Peer,
    /// The started command that it comes from, if any.
    pub(super) launch: Option<u64>,
    pub(super) kind: Kind,
    /// The lower of the two sides' protocol versions.
    pub(super) version: u64,
    /// The format whose handshake it has used.
    pub(super) greeting: Format,
    pub(super) format: Format,
    /// Whether it answers all that it reads, so that its answers can pace the sending.
    pub(super) acks: bool,
    /// What it mirrors.
    pub view: Arc<View>,
    pub(super) audience: Audience,
    /// Those that it may call.
    pub(super) methods: Vec<MethodInfo>,
    /// Those that it may open.
    pub(super) feeds: Vec<MethodInfo>,
    pub(super) epoch: u64,
    /// The sequence number of the model that it holds from this epoch.
    pub(super) resume: Option<u64>,
    /// If it has been connected before: the number of the last signal of this epoch that it has had.
    pub(super) last_signal: Option<u64>,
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
        let mut view = choose_view(config, asked, &bounds)?;
        if hello.as_ref().is_some_and(|hello| hello.version < FIRST_WITH_ORDERED_MAPS) {
            view = view.with_sorted_maps();
        }
        let audience = if bounds.is_empty() {
            Audience::Unconfined
        } else {
            Audience::Granted(&config.grants | &origin.grants)
        };
        let mut terms = Self {
            id,
            peer,
            launch: origin.launch,
            kind: Kind::Mirror,
            version: 1,
            greeting: Format::Xml,
            format: config.format,
            acks: true,
            epoch: epoch_of(config, &view, &audience),
            view: Arc::new(view),
            audience,
            methods: Vec::new(),
            feeds: Vec::new(),
            resume: None,
            last_signal: None,
            limits: config.limits,
        };
        if let Some(documents) = &config.documents {
            terms.kind = Kind::Documents(documents.clone());
            terms.format = Format::Xml;
        }
        if let Some(hello) = hello {
            terms.take_in(&hello, config)?;
        }
        Ok(terms)
    }

    fn take_in(&mut self, hello: &Hello, config: &Config) -> Result<(), String> {
        self.version = hello.version.min(VERSION);
        self.greeting = hello.greeting;
        self.format = choose_format(hello.format, config.format, self.version)?;
        self.acks = hello.acks && hello.wants_model;
        if !hello.wants_model {
            self.kind = Kind::Caller;
        }
        if hello.epoch == Some(self.epoch) {
            self.resume = hello.resume;
            self.last_signal = hello.last_signal;
        } else {
            // A child of an earlier run has had none of this run's signals.
            self.last_signal = hello.last_signal.map(|_| 0);
        }
        let allowed = |kind: RouteKind| {
            let routes =
                config.routes.iter().filter(|route| route.kind == kind && !route.is_built_in);
            let infos = routes.map(|route| &route.info);
            infos.filter(|info| self.audience.includes(&info.name)).cloned().collect()
        };
        if self.version >= FIRST_WITH_CALLS {
            self.methods = allowed(RouteKind::Method);
        }
        if self.version >= FIRST_WITH_FEEDS {
            self.feeds = allowed(RouteKind::Feed);
        }
        Ok(())
    }

    /// Whether it only calls methods, and so does not count as a child.
    pub fn is_caller(&self) -> bool {
        matches!(self.kind, Kind::Caller)
    }

    /// Whether it may use the method, the feed or the signal of this name, if there is one.
    pub fn is_granted(&self, name: &str) -> bool {
        self.audience.includes(name)
    }

    /// Whether it must learn nothing of what lies outside its view.
    pub(super) fn is_confined(&self) -> bool {
        self.audience != Audience::Unconfined
    }

    pub(super) fn has_calls(&self) -> bool {
        self.version >= FIRST_WITH_CALLS
    }

    pub(super) fn welcome(&self, resumed: Option<u64>, last_signal: Option<u64>) -> Welcome {
        Welcome {
            version: self.version,
            format: self.format,
            epoch: self.epoch,
            resumed,
            only: self.view.pointer.clone(),
            schema: (*self.view.schema).clone(),
            last_signal,
            methods: self.methods.clone(),
            feeds: self.feeds.clone(),
        }
    }

    pub(super) fn source(&self) -> Source<'_> {
        Source { schema: &self.view.schema, limits: &self.limits }
    }

    /// Takes the bytes of the child's next message, if all of it is there.
    #[inline]
    pub fn split<'a>(&self, inbox: &'a mut Inbox) -> Result<Option<&'a [u8]>, EditError> {
        match self.kind {
            Kind::Mirror | Kind::Caller => inbox.next(self.format.wire(), Limit::up(&self.limits)),
            Kind::Documents(_) => Ok(document::take_answer(inbox)),
        }
    }

    /// What the bytes from [`split`](Self::split) say, if anything.
    #[inline]
    pub fn decode(&self, content: &[u8]) -> Result<Option<Incoming>, EditError> {
        match self.kind {
            Kind::Documents(_) => Ok(Some(Incoming::DocumentAnswer)),
            Kind::Mirror | Kind::Caller if self.format.wire().is_blank(content) => Ok(None),
            Kind::Mirror | Kind::Caller => {
                let (wire, nesting) = (self.format.wire(), self.limits.nesting);
                let message = match wire.read_up(content, nesting) {
                    Ok(message) => message,
                    Err(error) => {
                        let request = wire.unreadable_request(content, nesting);
                        let request = request.filter(|_| self.has_calls()).ok_or(error.clone())?;
                        return Ok(Some(Incoming::Unreadable(request, error)));
                    }
                };
                trace::up(&message);
                message.check_version(self.version)?;
                Ok(Some(Incoming::Message(message)))
            }
        }
    }
}

fn choose_format(wanted: Wanted, default: Format, version: u64) -> Result<Format, String> {
    let first_with = |format: Format| format.wire().first_version();
    match wanted {
        Wanted::Any if version < first_with(default) => Ok(Format::Binary),
        Wanted::Any => Ok(default),
        Wanted::Exactly(format) if version < first_with(format) => {
            let first = first_with(format);
            Err(format!(
                "unknown format \"{format}\" in version {version}: it needs version {first}"
            ))
        }
        Wanted::Exactly(format) => Ok(format),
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

/// Each subtree and each audience has its own epoch, so that a copy of one is never resumed as
/// another, and neither is a count of signals.
fn epoch_of(config: &Config, view: &View, audience: &Audience) -> u64 {
    let grants = match audience {
        Audience::Unconfined if view.is_whole() => return config.epoch,
        Audience::Unconfined => Value::Null,
        Audience::Granted(names) => names.iter().map(String::as_str).collect(),
    };
    // Shifted to fit a signed 64-bit integer, as the run's own epoch does.
    (config.epoch ^ digest(&vec![view.pointer.as_str().into(), grants].into())) % EPOCHS
}
