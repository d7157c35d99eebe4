//! A parent's settings.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pipemirror_model::__private::{Schema, select};
use pipemirror_protocol::__private::random;
use pipemirror_protocol::document;

use crate::{
    Error, Format, Limits, Model, Operation, Parent, Peer, Pointer, Selector, SelectorOf, Tracked,
    Value,
};

/// What happens to a child that falls further behind than the log reaches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LagPolicy {
    /// It skips ahead with a fresh snapshot, and is told so.
    #[default]
    Snapshot,
    /// It is disconnected.
    Disconnect,
    /// It never does: an edit waits for it, and fails after this long. For children that need every
    /// commit, at the price that a stopped one stops the parent's edits.
    BackPressure(Duration),
}

/// What a connecting process may see. See [`ParentBuilder::admit`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Nothing.
    Denied,
    /// Only this subtree. Nothing else crosses the pipe: no value, no error and no type.
    Only(Pointer),
    /// The whole model.
    Full,
}

type Admit = Box<dyn Fn(&Peer) -> Access + Send + Sync>;
type Allow = Box<dyn Fn(&Peer, &Operation) -> bool + Send + Sync>;

#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) format: Format,
    pub(crate) limits: Limits,
    pub(crate) lag: LagPolicy,
    pub(crate) heartbeat: Option<Duration>,
    pub(crate) shares_status: bool,
    pub(crate) any_user: bool,
    pub(crate) documents: bool,
    pub(crate) document_root: Option<Arc<str>>,
    pub(crate) admit: Option<Admit>,
    /// An operation is allowed if any of these says so.
    pub(crate) writes: Vec<Allow>,
}

enum Start<T> {
    Plain(T),
    Tracked(Box<Tracked<T>>),
}

/// Sets up a [`Parent`]. Start with [`Parent::builder`], or from a [`Tracked`] that already has its
/// validators and hooks, so that no proposal can come before them.
#[must_use = "nothing happens until `listen`"]
pub struct ParentBuilder<T> {
    start: Start<T>,
    pipe: Option<OsString>,
    settings: Settings,
}

impl<T: Model> From<Tracked<T>> for ParentBuilder<T> {
    fn from(tracked: Tracked<T>) -> Self {
        let settings =
            Settings { limits: tracked.__store().journal.limits(), ..Settings::default() };
        Self { start: Start::Tracked(Box::new(tracked)), pipe: None, settings }
    }
}

impl<T: Model> ParentBuilder<T> {
    pub(crate) fn new(model: T) -> Self {
        Self { start: Start::Plain(model), pipe: None, settings: Settings::default() }
    }

    /// The pipe's name, or on Unix its path, which has a `/`. The default is a name of its own, for
    /// children that the parent starts.
    pub fn pipe(mut self, name: impl AsRef<OsStr>) -> Self {
        self.pipe = Some(name.as_ref().to_owned());
        self
    }

    /// The format for children that state no preference. The default is binary.
    pub fn format(mut self, format: Format) -> Self {
        self.settings.format = format;
        self
    }

    /// Bounds on sizes and times.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// What happens to a child that falls off the log.
    pub fn lag_policy(mut self, policy: LagPolicy) -> Self {
        self.settings.lag = policy;
        self
    }

    /// Pings a child that has been silent for `interval`, and drops one that is silent for three.
    ///
    /// Off by default, since a child that dies is noticed at once anyway. A child is silent while it
    /// loads a snapshot or runs a watcher, so allow for the longest of those.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.settings.heartbeat = Some(interval);
        self
    }

    /// Tells children the dirty flag and the validators' messages, for what they can see.
    pub fn share_status(mut self, share: bool) -> Self {
        self.settings.shares_status = share;
        self
    }

    /// Decides who may connect, in place of the rule that it is the same user.
    pub fn admit(mut self, hook: impl Fn(&Peer) -> Access + Send + Sync + 'static) -> Self {
        self.settings.admit = Some(Box::new(hook));
        self
    }

    /// Lets other users open the pipe, so that [`admit`](Self::admit) gets to see them. On Unix, the
    /// pipe also needs a path in a directory that they can enter.
    pub fn open_to_other_users(mut self, open: bool) -> Self {
        self.settings.any_user = open;
        self
    }

    /// Lets children propose changes to the selected values, and to anything beneath them.
    pub fn writable<K, S: Selector<K>>(self, values: impl FnOnce(SelectorOf<T>) -> S) -> Self {
        let pattern = Schema::of::<T>().pattern(&select::<T, _, _>(values));
        self.writable_if(move |_, operation| {
            let mut tokens = operation.path.tokens();
            pattern.iter().all(|wanted| {
                tokens
                    .next()
                    .is_some_and(|token| wanted.as_ref().is_none_or(|wanted| *wanted == token))
            })
        })
    }

    /// Lets children propose the operations that `allow` accepts. Paths are from the model's root,
    /// and an operation on a value rewrites everything beneath it.
    pub fn writable_if(
        mut self,
        allow: impl Fn(&Peer, &Operation) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.settings.writes.push(Box::new(allow));
        self
    }

    /// Serves existing .NET programs instead of mirrors. There is no handshake: the whole model goes
    /// out as one line of `XmlSerializer` XML on connection and, once any byte has answered that,
    /// again after changes.
    ///
    /// A model that this XML cannot express fails `listen`; after a later edit, it disconnects the
    /// child, with the reason in [`Event::Lost`](crate::Event::Lost).
    pub fn document(mut self, documents: bool) -> Self {
        self.settings.documents = documents;
        self
    }

    /// The name of a [`document`](Self::document)'s root element. The default is the struct's.
    pub fn document_root(mut self, name: &str) -> Self {
        self.settings.document_root = Some(name.into());
        self
    }

    /// Creates the pipe, and starts accepting children.
    pub fn listen(self) -> Result<Parent<T>, Error> {
        let tracked = match self.start {
            Start::Plain(model) => Tracked::with_limits(model, self.settings.limits)?,
            Start::Tracked(mut tracked) => {
                tracked.__set_limits(self.settings.limits)?;
                *tracked
            }
        };
        if self.settings.documents {
            let (model, root) =
                (Value::from_model(tracked.read())?, self.settings.document_root.as_deref());
            document::write_line(&model, &Schema::of::<T>(), root)?;
        }
        let pipe = self
            .pipe
            .unwrap_or_else(|| format!("{}-{:08x}", std::process::id(), random() as u32).into());
        Parent::listen(tracked, &pipe, self.settings)
    }
}

impl<T> fmt::Debug for ParentBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParentBuilder").field("pipe", &self.pipe).finish_non_exhaustive()
    }
}
