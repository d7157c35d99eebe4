//! `Caller`: a connection that only calls methods.

use std::ffi::OsStr;
use std::fmt;
use std::time::Duration;

use pipemirror_model::Limits;
use pipemirror_protocol::{Feed, Format, Method, Peer};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::builder::MirrorBuilder;
use crate::error::{CallError, Error};
use crate::feed::Items;
use crate::mirror::Mirror;
use crate::settings::pipe_from_env;
use crate::state::State;

/// Calls a parent's methods without mirroring its model, as a control command does.
///
/// It passes the same admission as a mirror, but the parent does not count it as a child, wait for it
/// or send it signals. Clones are handles to the same connection, for any thread.
///
/// ```no_run
/// use std::time::Duration;
/// use pipemirror_child::{Caller, Method};
///
/// const SELL: Method<String, u32> = Method::new("sell");
///
/// let left = Caller::connect("shop")?.call(SELL, &"tea".into(), Duration::from_secs(5))?;
/// println!("{left} left");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Caller(
    /// It has the connection and its thread, and never a model.
    Mirror<()>,
);

impl Caller {
    /// Connects to the parent on this pipe. It waits 5 s for the parent to appear.
    pub fn connect(pipe: impl AsRef<OsStr>) -> Result<Self, Error> {
        Self::builder().pipe(pipe).connect()
    }

    /// Connects to the parent that started this process. See [`Mirror::from_env`].
    pub fn from_env() -> Result<Self, Error> {
        Self::connect(pipe_from_env().ok_or(Error::NoPipe)?)
    }

    /// Starts setting up a caller.
    pub fn builder() -> CallerBuilder {
        CallerBuilder(Mirror::builder().calls_only())
    }

    /// Calls a method, and waits for its result. See [`Mirror::call`].
    pub fn call<A: Serialize, R: DeserializeOwned>(
        &self,
        method: Method<A, R>,
        args: &A,
        timeout: Duration,
    ) -> Result<R, CallError> {
        self.0.call(method, args, timeout)
    }

    /// Like [`call`](Self::call), without a timeout. See [`Mirror::call_async`].
    #[cfg(feature = "async")]
    pub async fn call_async<A: Serialize, R: DeserializeOwned>(
        &self,
        method: Method<A, R>,
        args: &A,
    ) -> Result<R, CallError> {
        self.0.call_async(method, args).await
    }

    /// Opens a feed. See [`Mirror::open`].
    ///
    /// # Errors
    ///
    /// If nothing could be sent.
    pub fn open<A: Serialize, I: DeserializeOwned>(
        &self,
        feed: Feed<A, I>,
        args: &A,
    ) -> Result<Items<I>, CallError> {
        self.0.open(feed, args)
    }

    /// Like [`open`](Self::open), as a `Stream`.
    ///
    /// # Errors
    ///
    /// If nothing could be sent.
    #[cfg(feature = "async")]
    pub fn open_async<A: Serialize, I: DeserializeOwned>(
        &self,
        feed: Feed<A, I>,
        args: &A,
    ) -> Result<crate::ItemStream<I>, CallError> {
        self.0.open_async(feed, args)
    }

    /// Whether its link is up. Calls are run only while it is [`State::Live`].
    pub fn state(&self) -> State {
        self.0.state()
    }

    /// See [`Mirror::check`].
    pub fn check(&self) -> Option<crate::Check> {
        self.0.check()
    }

    /// The names of the methods that it may call.
    pub fn methods(&self) -> Vec<String> {
        self.0.methods()
    }

    /// The names of the feeds that it may open.
    pub fn feeds(&self) -> Vec<String> {
        self.0.feeds()
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Caller")
            .field("pipe", &self.0.0.follower.settings.pipe)
            .finish_non_exhaustive()
    }
}

/// Sets up a [`Caller`]. Start with [`Caller::builder`].
///
/// ```no_run
/// use std::time::Duration;
/// use pipemirror_child::Caller;
///
/// // Fails at once if the daemon is not running.
/// let shop = Caller::builder().pipe("shop").timeout(Duration::ZERO).connect()?;
/// # Ok::<(), pipemirror_child::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "nothing happens until `connect`"]
pub struct CallerBuilder(MirrorBuilder<()>);

impl CallerBuilder {
    /// See [`MirrorBuilder::pipe`].
    pub fn pipe(self, name: impl AsRef<OsStr>) -> Self {
        Self(self.0.pipe(name))
    }

    /// See [`MirrorBuilder::format`].
    pub fn format(self, format: Format) -> Self {
        Self(self.0.format(format))
    }

    /// How long to wait for a parent to appear and answer: 5 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self(self.0.timeout(timeout))
    }

    /// Outlives the parent, and connects to the next one. Calls in between fail, and are not run.
    pub fn reconnect(self, reconnect: bool) -> Self {
        Self(self.0.reconnect(reconnect))
    }

    /// See [`MirrorBuilder::heartbeat`].
    pub fn heartbeat(self, interval: Duration) -> Self {
        Self(self.0.heartbeat(interval))
    }

    /// See [`MirrorBuilder::limits`].
    pub fn limits(self, limits: Limits) -> Self {
        Self(self.0.limits(limits))
    }

    /// See [`MirrorBuilder::trust`].
    pub fn trust(self, hook: impl Fn(&Peer) -> bool + Send + Sync + 'static) -> Self {
        Self(self.0.trust(hook))
    }

    /// See [`MirrorBuilder::trust_user`].
    pub fn trust_user(self, name_or_id: &str) -> Self {
        Self(self.0.trust_user(name_or_id))
    }

    /// See [`MirrorBuilder::interface`]. No model is compared.
    #[cfg(feature = "schemars")]
    pub fn interface(self, interface: crate::Interface) -> Self {
        Self(self.0.interface(interface))
    }

    /// See [`MirrorBuilder::outlive_breaks`].
    #[cfg(feature = "schemars")]
    pub fn outlive_breaks(self, outlive: bool) -> Self {
        Self(self.0.outlive_breaks(outlive))
    }

    /// Connects, and returns once the parent has answered.
    pub fn connect(self) -> Result<Caller, Error> {
        self.0.connect().map(Caller)
    }

    /// Like [`connect`](Self::connect). Dropping the future gives up the attempt.
    #[cfg(feature = "async")]
    pub async fn connect_async(self) -> Result<Caller, Error> {
        self.0.connect_async().await.map(Caller)
    }
}
