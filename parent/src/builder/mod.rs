//! A parent's settings.

mod handlers;

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pipemirror_model::__private::{Schema, select};
use pipemirror_model::{EditError, Limits, Model, Operation, Selector, SelectorOf, Tracked, Value};
use pipemirror_protocol::__private::interface::Document;
use pipemirror_protocol::__private::random;
use pipemirror_protocol::{Format, Peer};

pub(crate) use self::handlers::{UserFallback, UserHandler};
use crate::error::Error;
use crate::hub::{Config, Documents, EPOCHS};
use crate::interface::{Declared, built_in_handlers};
use crate::parent::Parent;
use crate::policy::{Access, LagPolicy};
use crate::server::Admission;

enum Start<T> {
    Plain(T),
    Tracked(Box<Tracked<T>>),
}

/// Sets up a [`Parent`]. Start with [`Parent::builder`], or from a [`Tracked`] that already has its
/// validators and hooks, so that no proposal can come before them.
///
/// ```
/// use pipemirror_parent::{ParentBuilder, Tracked};
///
/// let mut volume = Tracked::new(5_u8);
/// volume.add_validator(|volume| volume, |&volume| (volume > 11).then_some("too loud"));
/// volume.reject_invalid(true);
/// let parent = ParentBuilder::from(volume).writable(|volume| volume).listen()?;
/// # Ok::<(), pipemirror_parent::Error>(())
/// ```
#[must_use = "nothing happens until `listen`"]
pub struct ParentBuilder<T> {
    start: Start<T>,
    pipe: Option<OsString>,
    config: Config,
    admission: Admission,
    handlers: Vec<UserHandler<T>>,
    fallback: Option<UserFallback<T>>,
    interface: Option<Document>,
    /// Kept apart from whether documents are on, since the two can be set in either order.
    documents: Documents,
}

impl<T: Model> From<Tracked<T>> for ParentBuilder<T> {
    fn from(tracked: Tracked<T>) -> Self {
        let limits = tracked.__store().journal.limits();
        Self::starting_from(Start::Tracked(Box::new(tracked))).limits(limits)
    }
}

impl<T: Model> Parent<T> {
    /// Starts setting up a parent that owns `model`.
    ///
    /// ```
    /// let parent = pipemirror_parent::Parent::builder(vec![1, 2, 3]).listen()?;
    /// assert_eq!(*parent.read(), [1, 2, 3]);
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn builder(model: T) -> ParentBuilder<T> {
        ParentBuilder::starting_from(Start::Plain(model))
    }
}

impl<T: Model> ParentBuilder<T> {
    fn starting_from(start: Start<T>) -> Self {
        Self {
            start,
            pipe: None,
            config: Config {
                schema: Schema::of::<T>(),
                epoch: random() % EPOCHS,
                ..Config::default()
            },
            admission: Admission::default(),
            handlers: Vec::new(),
            fallback: None,
            interface: None,
            documents: Documents::default(),
        }
    }

    /// The pipe's name, or on Unix its path, which has a `/`. The default is a name of its own, for
    /// children that the parent starts.
    ///
    /// ```no_run
    /// # use pipemirror_parent::Parent;
    /// let parent = Parent::builder(0_u8).pipe("counter").listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pipe(mut self, name: impl AsRef<OsStr>) -> Self {
        self.pipe = Some(name.as_ref().to_owned());
        self
    }

    /// The format for children that state no preference. The default is binary.
    ///
    /// ```
    /// # use pipemirror_parent::{Format, Parent};
    /// let parent = Parent::builder(0_u8).format(Format::Xml).listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn format(mut self, format: Format) -> Self {
        self.config.format = format;
        self
    }

    /// Bounds on sizes and times.
    ///
    /// ```
    /// # use pipemirror_parent::{Limits, Parent};
    /// let mut limits = Limits::default();
    /// limits.children = 4;
    /// let parent = Parent::builder(0_u8).limits(limits).listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn limits(mut self, limits: Limits) -> Self {
        self.config.limits = limits;
        self
    }

    /// What happens to a child that falls off the log.
    pub fn lag_policy(mut self, policy: LagPolicy) -> Self {
        self.config.lag = policy;
        self
    }

    /// Pings a child that has been silent for `interval`, and drops one that is silent for three.
    ///
    /// Off by default, since a child that dies is noticed at once anyway. A child is silent while it
    /// loads a snapshot or runs a watcher, so allow for the longest of those.
    ///
    /// ```
    /// # use pipemirror_parent::Parent;
    /// # use std::time::Duration;
    /// let parent = Parent::builder(0_u8).heartbeat(Duration::from_secs(10)).listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.config.heartbeat = Some(interval);
        self
    }

    /// Tells children the dirty flag and the validators' messages, for what they can see.
    pub fn share_status(mut self, share: bool) -> Self {
        self.config.shares_status = share;
        self
    }

    /// Decides who may connect, in place of the rule that it is the same user.
    ///
    /// ```
    /// # use pipemirror_parent::{Access, Parent};
    /// let parent = Parent::builder(0_u8)
    ///     .open_to_other_users(true)
    ///     .admit(|peer| if peer.is_same_user() || peer.uid() == Some(0) { Access::Full } else { Access::Denied })
    ///     .listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn admit(mut self, hook: impl Fn(&Peer) -> Access + Send + Sync + 'static) -> Self {
        self.admission.hook = Some(Box::new(hook));
        self
    }

    /// Admits this user too, by name or by id. [`listen`](Self::listen) fails if there is no such name.
    ///
    /// The pipe is opened no wider than that needs, and an [`admit`](Self::admit) hook still has the
    /// last word. On Unix, the pipe needs a path in a directory that the user can enter.
    ///
    /// ```no_run
    /// use pipemirror_parent::Parent;
    ///
    /// let parent = Parent::builder(0_u8).pipe("/run/mixer/pipe").allow_group("audio").listen()?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn allow_user(mut self, name_or_id: &str) -> Self {
        self.admission.user_names.push(name_or_id.to_owned());
        self
    }

    /// Like [`allow_user`](Self::allow_user), for a group's members. Supplementary groups count.
    pub fn allow_group(mut self, name_or_id: &str) -> Self {
        self.admission.group_names.push(name_or_id.to_owned());
        self
    }

    /// Lets other users open the pipe, so that [`admit`](Self::admit) gets to see them. On Unix, the
    /// pipe also needs a path in a directory that they can enter.
    pub fn open_to_other_users(mut self, open: bool) -> Self {
        self.admission.is_open_to_others = open;
        self
    }

    /// Lets children propose changes to the selected values, and to anything beneath them.
    ///
    /// ```
    /// # use pipemirror_parent::{Model, Parent};
    /// #[derive(Model, Default)]
    /// struct Player { volume: u8, track: String }
    ///
    /// let parent = Parent::builder(Player::default()).writable(|player| player.volume()).listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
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
    ///
    /// ```
    /// # use pipemirror_parent::{Action, Parent};
    /// let only_additions = Parent::builder(Vec::<String>::new())
    ///     .writable_if(|_, operation| matches!(operation.action, Action::Splice { delete: 0, .. }))
    ///     .listen()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn writable_if(
        mut self,
        allow: impl Fn(&Peer, &Operation) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.config.writes.push(Box::new(allow));
        self
    }

    /// Lets every confined child have the method, the feed or the signal of this name. Otherwise it has none.
    /// [`Launch::grant`](crate::Launch::grant) does this for one child.
    ///
    /// ```
    /// use pipemirror_parent::{Access, Parent, Signal, Value};
    ///
    /// const TICK: Signal<()> = Signal::new("tick");
    ///
    /// let public: pipemirror_parent::Pointer = "/public".parse()?;
    /// let parent = Parent::builder(Value::Null)
    ///     .admit(move |_| Access::Only(public.clone()))
    ///     .grant(TICK.name())
    ///     .listen()?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn grant(mut self, name: &str) -> Self {
        self.config.grants.insert(name.to_owned());
        self
    }

    /// Declares the types of the model, methods, feeds and signals, so that children in other languages
    /// can be generated from them and checked against them.
    ///
    /// [`listen`](Self::listen) fails if a declared method or feed has no handler. What has a handler
    /// and is not declared is "anything", and is [reported](Parent::undeclared). A derived model needs
    /// no declaration.
    ///
    /// ```
    /// use pipemirror_parent::{Interface, Method, Parent};
    ///
    /// const DOUBLE: Method<u8, u16> = Method::new("double");
    ///
    /// let parent = Parent::builder(0_u8)
    ///     .interface(Interface::new("doubler").method(DOUBLE))
    ///     .method(DOUBLE, |_, call| {
    ///         let result = 2 * u16::from(*call.args());
    ///         call.reply(&result);
    ///     })
    ///     .listen()?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    #[cfg(feature = "schemars")]
    pub fn interface(self, interface: crate::Interface) -> Self {
        self.__interface(interface.__for_model(Schema::of::<T>()).__document())
    }

    #[doc(hidden)]
    pub fn __interface(mut self, document: Document) -> Self {
        self.interface = Some(document);
        self
    }

    /// Serves existing .NET programs instead of mirrors. There is no handshake: the whole model goes
    /// out as one line of `XmlSerializer` XML on connection and, once any byte has answered that,
    /// again after changes.
    ///
    /// A model that this XML cannot express fails `listen`; after a later edit, it disconnects the
    /// child, with the reason in [`Event::Lost`](crate::Event::Lost).
    pub fn document(mut self, documents: bool) -> Self {
        self.config.documents = documents.then(Documents::default);
        self
    }

    /// The name of a [`document`](Self::document)'s root element. The default is the struct's.
    pub fn document_root(mut self, name: &str) -> Self {
        self.documents.root = Some(name.into());
        self
    }

    /// Creates the pipe, and starts accepting children.
    pub fn listen(mut self) -> Result<Parent<T>, Error> {
        self.handlers.sort_by(|a, b| a.route.info.name.cmp(&b.route.info.name));
        self.config.routes = self.handlers.iter().map(|handler| handler.route.clone()).collect();
        let mut pairs = self.config.routes.windows(2);
        if let Some([route, _]) = pairs.find(|pair| pair[0].info.name == pair[1].info.name) {
            let (noun, name) = (route.kind.noun(), &route.info.name);
            let why = format!("the {noun} {name:?} has two handlers");
            return Err(EditError::unsupported(why).into());
        }
        let declared = self.interface.map(|document| Declared::new(document, &self.config.routes));
        self.config.interface = declared.transpose()?.map(Arc::new);
        // These come last, so a method of the user's that has the same name is found first.
        for handler in built_in_handlers(self.config.interface.as_ref()) {
            self.config.routes.push(handler.route.clone());
            self.handlers.push(handler);
        }
        if self.fallback.is_some() && self.config.documents.is_some() {
            let why = "a parent that serves documents takes no hello, so it can have no fallback";
            return Err(EditError::unsupported(why).into());
        }
        let tracked = match self.start {
            Start::Plain(model) => Tracked::with_limits(model, self.config.limits)?,
            Start::Tracked(mut tracked) => {
                tracked.__set_limits(self.config.limits)?;
                *tracked
            }
        };
        if let Some(documents) = &mut self.config.documents {
            *documents = self.documents;
            documents.line(&Value::from_model(tracked.read())?, &self.config.schema)?;
        }
        let pipe = self
            .pipe
            .unwrap_or_else(|| format!("{}-{:08x}", std::process::id(), random() as u32).into());
        Parent::listen(tracked, &pipe, self.config, self.admission, self.handlers, self.fallback)
    }
}

impl<T> fmt::Debug for ParentBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParentBuilder").field("pipe", &self.pipe).finish_non_exhaustive()
    }
}
