//! A mirror's settings.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::time::Duration;

use pipemirror_protocol::__private::DEFAULT_PIPE;

use crate::{
    EditError, Error, Format, Limits, Mirror, Model, Observer, PIPE_VARIABLE, Peer, Pointer,
};

type Trust = Box<dyn Fn(&Peer) -> bool + Send + Sync>;

pub(crate) struct Settings {
    pub(crate) pipe: OsString,
    pub(crate) format: Option<Format>,
    pub(crate) only: Option<Pointer>,
    pub(crate) timeout: Duration,
    pub(crate) reconnect: bool,
    pub(crate) documents: bool,
    pub(crate) heartbeat: Option<Duration>,
    pub(crate) limits: Limits,
    pub(crate) trust: Trust,
}

/// Sets up a [`Mirror`]. Start with [`Mirror::builder`].
#[must_use = "nothing happens until `connect`"]
pub struct MirrorBuilder<T> {
    settings: Settings,
    only: Option<String>,
    observer: Option<Box<dyn Observer<T>>>,
}

pub(crate) fn pipe_from_env() -> Option<OsString> {
    std::env::var_os(PIPE_VARIABLE).filter(|pipe| !pipe.is_empty())
}

impl<T: Model> MirrorBuilder<T> {
    pub(crate) fn new() -> Self {
        let settings = Settings {
            pipe: pipe_from_env().unwrap_or_else(|| DEFAULT_PIPE.into()),
            format: None,
            only: None,
            timeout: Duration::from_secs(5),
            reconnect: false,
            documents: false,
            heartbeat: None,
            limits: Limits::default(),
            trust: Box::new(Peer::is_same_user),
        };
        Self { settings, only: None, observer: None }
    }

    /// The pipe's name or path. The default is [`PIPE_VARIABLE`], and failing that `pipemirror`.
    pub fn pipe(mut self, name: impl AsRef<OsStr>) -> Self {
        self.settings.pipe = name.as_ref().to_owned();
        self
    }

    /// The format to ask for. The default is the parent's.
    pub fn format(mut self, format: Format) -> Self {
        self.settings.format = Some(format);
        self
    }

    /// Mirrors only the subtree at this JSON Pointer, which passes through fields and map keys.
    /// `T` is the subtree's type; or an `Option` of it, if it may be missing when the mirror connects.
    pub fn only(mut self, pointer: &str) -> Self {
        self.only = Some(pointer.to_owned());
        self
    }

    /// How long to wait for a parent to appear and answer: 5 s. It then has ten times as long to
    /// start on its snapshot.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// Outlives the parent, and follows the next one on the same pipe, trying at intervals that grow
    /// from 10 ms to 1 s. If it finds the same parent again, it gets only what it missed.
    pub fn reconnect(mut self, reconnect: bool) -> Self {
        self.settings.reconnect = reconnect;
        self
    }

    /// Pings a parent that has been silent for `interval`, and gives it up when it is silent for
    /// three. Off by default, since a parent that dies is noticed at once anyway.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.settings.heartbeat = Some(interval);
        self
    }

    /// Bounds on sizes.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// Decides which parent to believe, in place of the rule that it is the same user's.
    pub fn trust(mut self, hook: impl Fn(&Peer) -> bool + Send + Sync + 'static) -> Self {
        self.settings.trust = Box::new(hook);
        self
    }

    /// Follows an existing .NET program instead of a `Parent`. There is no handshake: each line of
    /// `XmlSerializer` XML is a snapshot, numbered from 0 and answered with the byte 24, and the end
    /// of the pipe is the goodbye. There are no views, heartbeats or proposals.
    pub fn document(mut self, documents: bool) -> Self {
        self.settings.documents = documents;
        self
    }

    /// Shows every update to `observer` before it is acknowledged.
    pub fn observer(mut self, observer: impl Observer<T>) -> Self {
        self.observer = Some(Box::new(observer));
        self
    }

    /// Connects, and returns once the mirror holds the parent's model.
    pub fn connect(self) -> Result<Mirror<T>, Error> {
        let mirror = self.start()?;
        let replica = mirror.replica();
        replica.signal.wait(None, || replica.connected()).unwrap_or(Err(Error::Timeout))?;
        Ok(mirror)
    }

    /// Reads the model once, and leaves.
    pub fn fetch(self) -> Result<T, Error> {
        self.reconnect(false).connect()?.into_model()
    }

    /// Like [`connect`](Self::connect). Dropping the future gives up the attempt.
    #[cfg(feature = "async")]
    pub async fn connect_async(self) -> Result<Mirror<T>, Error> {
        let mirror = self.start()?;
        let replica = mirror.replica();
        replica.signal.until(|| replica.connected()).await?;
        Ok(mirror)
    }

    fn start(mut self) -> Result<Mirror<T>, Error> {
        if self.settings.documents && self.only.is_some() {
            return Err(EditError::malformed(
                "a document is always the whole model, so it has no views",
            )
            .into());
        }
        self.settings.only = self.only.map(|only| only.parse()).transpose()?;
        Mirror::start(self.settings, self.observer)
    }
}

impl<T> fmt::Debug for MirrorBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MirrorBuilder").field("pipe", &self.settings.pipe).finish_non_exhaustive()
    }
}
