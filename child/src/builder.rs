//! A mirror's settings.

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;
use pipemirror_model::{EditError, Limits, Model};
use pipemirror_protocol::{Format, Peer, Signal};
use serde::de::DeserializeOwned;

use crate::error::{Error, SignalError};
use crate::mirror::Mirror;
use crate::settings::{Dialect, Settings, pipe_from_env};
use crate::signals::SignalReceivers;
use crate::update::Observer;

/// Sets up a [`Mirror`]. Start with [`Mirror::builder`].
///
/// ```no_run
/// use std::time::Duration;
/// use pipemirror_child::{Format, Mirror, Value};
///
/// let shop = Mirror::<Value>::builder()
///     .pipe("shop")
///     .format(Format::Xml)
///     .timeout(Duration::from_secs(30))
///     .reconnect(true)
///     .heartbeat(Duration::from_secs(10))
///     .connect()?;
/// # Ok::<(), pipemirror_child::Error>(())
/// ```
#[must_use = "nothing happens until `connect`"]
pub struct MirrorBuilder<T> {
    settings: Settings,
    only: Option<String>,
    observer: Option<Box<dyn Observer<T>>>,
    signals: Arc<SignalReceivers>,
}

impl<T: Model> Mirror<T> {
    /// Connects to the parent that started this process, and returns once the mirror holds its model.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// let count = Mirror::<u32>::from_env()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_env() -> Result<Self, Error> {
        Self::connect(pipe_from_env().ok_or(Error::NoPipe)?)
    }

    /// Connects to the parent on this pipe, and returns once the mirror holds its model. It waits
    /// 5 s for the parent to appear.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// let count = Mirror::<u32>::connect("counter")?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn connect(pipe: impl AsRef<OsStr>) -> Result<Self, Error> {
        Self::builder().pipe(pipe).connect()
    }

    /// Starts setting up a mirror.
    pub fn builder() -> MirrorBuilder<T> {
        MirrorBuilder {
            settings: Settings::default(),
            only: None,
            observer: None,
            signals: Arc::default(),
        }
    }
}

impl<T: Model> MirrorBuilder<T> {
    /// The pipe's name or path. The default is [`PIPE_VARIABLE`](crate::PIPE_VARIABLE), and failing that `pipemirror`.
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
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// let prices = Mirror::<Vec<f64>>::builder().pipe("shop").only("/prices").connect()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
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
        self.settings.reconnects = reconnect;
        self
    }

    /// Goes on when the parent's model stops fitting `T`, as when a newer daemon uses a variant that this
    /// program lacks. Without this, the mirror ends with [`Error::Incompatible`].
    ///
    /// The mirror is then [`State::Stale`](crate::State::Stale), and keeps its last good model.
    /// [`Mirror::misfit`] tells where the trouble is. Calls and signals still work, but the model does not
    /// show the commits before them. Once the parent's model fits again, the mirror is live again.
    ///
    /// The first model has to fit, since there is no good one to keep before that.
    ///
    /// ```no_run
    /// use pipemirror_child::Mirror;
    ///
    /// let levels = Mirror::<Vec<u8>>::builder().pipe("mixer").outlive_misfits(true).connect()?;
    /// if let Some(misfit) = levels.misfit() {
    ///     println!("this program is too old to show {}", misfit.path());
    /// }
    /// # Ok::<(), pipemirror_child::Error>(())
    /// ```
    pub fn outlive_misfits(mut self, outlive: bool) -> Self {
        self.settings.outlives_misfits = outlive;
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
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// let count = Mirror::<u32>::builder().pipe("/run/counter").trust(|peer| peer.uid() == Some(0)).connect()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn trust(mut self, hook: impl Fn(&Peer) -> bool + Send + Sync + 'static) -> Self {
        self.settings.trust = Box::new(hook);
        self
    }

    /// Also follows a parent that runs as this user, by name or by id. Connecting fails if there is no
    /// such name.
    ///
    /// ```no_run
    /// use pipemirror_child::{Mirror, Value};
    ///
    /// let mixer = Mirror::<Value>::builder().pipe("/run/mixer/pipe").trust_user("root").connect()?;
    /// # Ok::<(), pipemirror_child::Error>(())
    /// ```
    pub fn trust_user(mut self, name_or_id: &str) -> Self {
        self.settings.trusted_users.push(name_or_id.to_owned());
        self
    }

    /// Follows an existing .NET program instead of a `Parent`. There is no handshake: each line of
    /// `XmlSerializer` XML is a snapshot, numbered from 0 and answered with the byte 24, and the end
    /// of the pipe is the goodbye. There are no views, heartbeats, proposals or calls.
    pub fn document(mut self, documents: bool) -> Self {
        self.settings.dialect = if documents { Dialect::Documents } else { Dialect::Messages };
        self
    }

    /// Shows every update to `observer` before it is acknowledged.
    pub fn observer(mut self, observer: impl Observer<T>) -> Self {
        self.observer = Some(Box::new(observer));
        self
    }

    /// Like [`Mirror::signals`], from the first signal on. A parent that has seen this child join can
    /// then emit at once, and none is lost.
    ///
    /// ```no_run
    /// use pipemirror_child::{Mirror, Signal, Value};
    ///
    /// const READY: Signal<()> = Signal::new("ready");
    ///
    /// let builder = Mirror::<Value>::builder();
    /// let ready = builder.signals(READY);
    /// let mirror = builder.connect()?;
    /// ready.recv()??;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn signals<V>(&self, signal: Signal<V>) -> Receiver<Result<V, SignalError>>
    where
        V: DeserializeOwned + Send + 'static,
    {
        self.signals.subscribe(signal)
    }

    /// Like [`signals`](Self::signals).
    #[cfg(feature = "async")]
    pub fn signals_async<V>(&self, signal: Signal<V>) -> crate::Incoming<Result<V, SignalError>>
    where
        V: DeserializeOwned + Send + 'static,
    {
        self.signals.stream(signal)
    }

    /// Has this interface compared with the parent's at each connection, before any value is handed
    /// out. Only this mirror's view is compared. A break is an [`Error::Interface`], and ends the mirror.
    /// [`Mirror::check`] tells what could not be compared.
    ///
    /// A receiver of a signal that `interface` lacks gets [`SignalError::Undeclared`].
    #[cfg(feature = "schemars")]
    pub fn interface(mut self, interface: crate::Interface) -> Self {
        let document = interface.__document();
        self.signals.declare(document.signals.iter().map(|signal| signal.name.clone()).collect());
        self.settings.interface = Some(document);
        self
    }

    /// Goes on with a parent whose [`interface`](Self::interface) does not fit. The breaks are in
    /// [`Mirror::check`], and after a reconnection in an [`Event::Interrupted`](crate::Event::Interrupted).
    #[cfg(feature = "schemars")]
    pub fn outlive_breaks(mut self, outlive: bool) -> Self {
        self.settings.outlives_breaks = outlive;
        self
    }

    pub(crate) fn calls_only(mut self) -> Self {
        self.settings.dialect = Dialect::CallsOnly;
        self
    }

    /// Connects, and returns once the mirror holds the parent's model.
    pub fn connect(self) -> Result<Mirror<T>, Error> {
        let mirror = self.start()?;
        let replica = mirror.replica();
        replica.waiters.wait(None, || replica.connected()).unwrap_or(Err(Error::Timeout))?;
        Ok(mirror)
    }

    /// Reads the model once, and leaves.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # use pipemirror_child::Mirror;
    /// let name: String = Mirror::builder().pipe("shop").only("/name").fetch()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn fetch(self) -> Result<T, Error> {
        self.reconnect(false).connect()?.into_model()
    }

    /// Like [`connect`](Self::connect). Dropping the future gives up the attempt.
    #[cfg(feature = "async")]
    pub async fn connect_async(self) -> Result<Mirror<T>, Error> {
        let mirror = self.start()?;
        let replica = mirror.replica();
        replica.waiters.until(|| replica.connected()).await?;
        Ok(mirror)
    }

    fn start(mut self) -> Result<Mirror<T>, Error> {
        if self.settings.dialect == Dialect::Documents && self.only.is_some() {
            return Err(EditError::unsupported(
                "a document is always the whole model, so it has no views",
            )
            .into());
        }
        self.settings.only = self.only.map(|only| only.parse()).transpose()?;
        Mirror::start(self.settings, self.observer, self.signals)
    }
}

impl<T> fmt::Debug for MirrorBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MirrorBuilder").field("pipe", &self.settings.pipe).finish_non_exhaustive()
    }
}
