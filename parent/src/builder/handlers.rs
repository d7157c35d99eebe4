//! What answers a parent's children: handlers, receivers, and the fallback for old clients.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use pipemirror_model::{EditError, EditErrorKind, Model, Value};
use pipemirror_protocol::__private::{Failure, LONGEST_REASON, MethodInfo, shorten};
use pipemirror_protocol::{Feed, Method, NotRun};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ParentBuilder;
use crate::call::Call;
use crate::hub::{Route, RouteKind, RunsOn};
use crate::old_client::OldClient;
use crate::outlet::Outlet;
use crate::parent::Parent;
use crate::server::Responder;

type UntypedFn<T> = Box<dyn Fn(&Parent<T>, Value, Responder) + Send + Sync>;

/// A route with its handler, which takes its arguments as a `Value`.
pub(crate) struct UserHandler<T> {
    pub(crate) route: Route,
    pub(crate) handle: UntypedFn<T>,
    /// For one that only fills a receiver: whether that is not empty.
    pub(crate) has_queued_calls: Box<dyn Fn() -> bool + Send + Sync>,
}

pub(crate) type UserFallback<T> =
    Box<dyn Fn(&Parent<T>, OldClient) -> io::Result<()> + Send + Sync>;

impl<T: Model> ParentBuilder<T> {
    /// Lets children call `method`, which `handler` answers through its [`Call`].
    ///
    /// The handler may edit, emit and wait for acks. Each child's calls are handled one after another,
    /// on a thread of their own, so a slow handler holds up only that child's later calls. A handler
    /// that panics fails its call, and harms nothing else.
    ///
    /// The handle that it is lent, and its clones, do not keep the parent open.
    ///
    /// ```
    /// use pipemirror_parent::{Method, Parent};
    ///
    /// const ADD: Method<u32, u32> = Method::new("add");
    ///
    /// let total = Parent::builder(0_u32)
    ///     .method(ADD, |parent, call| {
    ///         let added = parent.edit(|total| total.update(|total| total + call.args()));
    ///         call.answer(added.map(|_| *parent.read()));
    ///     })
    ///     .listen()?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn method<A, R>(
        mut self,
        method: Method<A, R>,
        handler: impl Fn(&Parent<T>, Call<A, R>) + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned + 'static,
        R: Serialize + 'static,
    {
        let route = Route::new(method.into(), RouteKind::Method, RunsOn::Runner);
        self.handlers.push(UserHandler::new(route, move |parent, args, responder| {
            handler(parent, Call::new(args, responder));
        }));
        self
    }

    /// Lets children open `feed`. Each time one does, `handler` gets an [`Outlet`], on a thread of its
    /// own, so a plain loop is right. A handler that panics fails its feed, and harms nothing else.
    ///
    /// ```
    /// use pipemirror_parent::{Feed, Parent};
    ///
    /// const COUNT: Feed<u32, u32> = Feed::new("count");
    ///
    /// let parent = Parent::builder(())
    ///     .feed(COUNT, |_, outlet| {
    ///         for number in 0..*outlet.args() {
    ///             // This waits while the child is behind, and fails once it has left.
    ///             if outlet.send(&number).is_err() {
    ///                 return;
    ///             }
    ///         }
    ///         outlet.finish();
    ///     })
    ///     .listen()?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn feed<A, I>(
        mut self,
        feed: Feed<A, I>,
        handler: impl Fn(&Parent<T>, Outlet<A, I>) + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned + 'static,
        I: Serialize + 'static,
    {
        let route = Route::new(feed.into(), RouteKind::Feed, RunsOn::OwnThread);
        self.handlers.push(UserHandler::new(route, move |parent, args, responder| {
            handler(parent, Outlet::new(args, responder));
        }));
        self
    }

    /// Lets children call `method`, and gives the calls to your own loop. So the state that answers
    /// them need not be `Send`, or behind a lock.
    ///
    /// One child's calls are in the receiver in the order in which it made them. There is no order
    /// between two receivers. The receiver ends when the parent has closed, and dropping it fails the
    /// calls that are in it, and all later ones.
    ///
    /// A call that is in the receiver counts as started, so [`close`](Parent::close) waits for its
    /// answer. To close from the loop itself, drop the receiver first, or just drop the parent.
    ///
    /// ```
    /// use pipemirror_parent::{Method, Parent, Value};
    ///
    /// const ADD: Method<u32, u32> = Method::new("add");
    ///
    /// let mut total = 0;
    /// let mut builder = Parent::builder(Value::from_serde(&total)?);
    /// let calls = builder.calls(ADD);
    /// let parent = builder.listen()?;
    /// # parent.close(std::time::Duration::ZERO)?;
    ///
    /// for call in calls {
    ///     total += call.args();
    ///     parent.publish(&total)?;
    ///     call.reply(&total);
    /// }
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn calls<A, R>(&mut self, method: Method<A, R>) -> Receiver<Call<A, R>>
    where
        A: DeserializeOwned + Send + 'static,
        R: Serialize + 'static,
    {
        let (sender, receiver) = crossbeam_channel::unbounded();
        self.pass_on(method.into(), RouteKind::Method, Call::new, sender, || ());
        receiver
    }

    /// Like [`calls`](Self::calls), for a feed: the receiver gets an [`Outlet`] each time that a child
    /// opens it.
    pub fn outlets<A, I>(&mut self, feed: Feed<A, I>) -> Receiver<Outlet<A, I>>
    where
        A: DeserializeOwned + Send + 'static,
        I: Serialize + 'static,
    {
        let (sender, receiver) = crossbeam_channel::unbounded();
        self.pass_on(feed.into(), RouteKind::Feed, Outlet::new, sender, || ());
        receiver
    }

    /// Adds a route whose requests go into a channel, and calls `wake` after each.
    ///
    /// The channel needs no bound, since what is in it counts against the limits on calls and feeds.
    fn pass_on<A: DeserializeOwned + 'static, Request: Send + 'static>(
        &mut self,
        info: MethodInfo,
        kind: RouteKind,
        make: fn(A, Responder) -> Request,
        sender: Sender<Request>,
        wake: impl Fn() + Send + Sync + 'static,
    ) {
        // The sender is dropped first, so that whoever is woken by the end of `wake` finds it gone.
        let shared = Arc::new((sender, wake));
        let watched = Arc::clone(&shared);
        let route = Route::new(info, kind, RunsOn::Reader);
        let mut handler = UserHandler::new(route, move |_, args, responder| {
            let (sender, wake) = &*shared;
            // If the receiver has gone, the request comes back, is dropped, and so fails.
            let _ = sender.send(make(args, responder));
            wake();
        });
        handler.has_queued_calls = Box::new(move || !watched.0.is_empty());
        self.handlers.push(handler);
    }

    /// Serves the clients of the protocol that the program had before, on the same pipe.
    ///
    /// A connection goes to `handler`, on a thread of its own, as soon as its first bytes cannot be a
    /// hello. So does one that shuts its sending side, or is silent for the `hello_timeout` limit,
    /// before it has said hello. It must pass the same admission as a child, and have full access.
    ///
    /// If the handler returns an error or panics, that connection is ended, and nothing else is harmed.
    ///
    /// ```
    /// use std::io::{BufRead, Write};
    /// use pipemirror_parent::Parent;
    ///
    /// let parent = Parent::builder(7_u8)
    ///     .fallback(|parent, mut client| {
    ///         let mut line = String::new();
    ///         while client.read_line(&mut line)? > 0 {
    ///             let volume = *parent.read();
    ///             writeln!(client, "volume {volume}")?;
    ///             line.clear();
    ///         }
    ///         Ok(())
    ///     })
    ///     .listen()?;
    /// # Ok::<(), pipemirror_parent::Error>(())
    /// ```
    pub fn fallback(
        mut self,
        handler: impl Fn(&Parent<T>, OldClient) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.fallback = Some(Box::new(handler));
        self
    }
}

#[cfg(feature = "async")]
impl<T: Model> ParentBuilder<T> {
    /// Like [`calls`](Self::calls), as a `Stream`.
    pub fn calls_async<A, R>(&mut self, method: Method<A, R>) -> crate::Incoming<Call<A, R>>
    where
        A: DeserializeOwned + Send + 'static,
        R: Serialize + 'static,
    {
        let (sender, receiver) = crossbeam_channel::unbounded();
        let (stream, wake) = crate::Incoming::__reading(receiver);
        self.pass_on(method.into(), RouteKind::Method, Call::new, sender, wake);
        stream
    }

    /// Like [`outlets`](Self::outlets), as a `Stream`.
    pub fn outlets_async<A, I>(&mut self, feed: Feed<A, I>) -> crate::Incoming<Outlet<A, I>>
    where
        A: DeserializeOwned + Send + 'static,
        I: Serialize + 'static,
    {
        let (sender, receiver) = crossbeam_channel::unbounded();
        let (stream, wake) = crate::Incoming::__reading(receiver);
        self.pass_on(feed.into(), RouteKind::Feed, Outlet::new, sender, wake);
        stream
    }
}

impl<T> UserHandler<T> {
    /// `handle` gets only the calls whose arguments are an `A`. The others are refused.
    pub(crate) fn new<A: DeserializeOwned>(
        route: Route,
        handle: impl Fn(&Parent<T>, A, Responder) + Send + Sync + 'static,
    ) -> Self {
        let expected = route.info.args.clone();
        let handle: UntypedFn<T> = Box::new(move |parent, form, responder| match form.to_serde() {
            Ok(args) => {
                drop(form);
                handle(parent, args, responder);
            }
            Err(error) => responder.answer(Err(unfit_arguments(&error, &expected))),
        });
        Self { route, handle, has_queued_calls: Box::new(|| false) }
    }
}

fn unfit_arguments(error: &EditError, expected: &str) -> Failure {
    let place = if error.path().is_root() { String::new() } else { format!("{}: ", error.path()) };
    let cause = if let EditErrorKind::Foreign(cause) = error.kind() {
        cause.clone()
    } else {
        error.kind().to_string()
    };
    let mut message = format!("the arguments do not fit {expected}: {place}{cause}");
    // The cause quotes what it has found, which may be of any length.
    shorten(&mut message, LONGEST_REASON);
    Failure::not_run(NotRun::BadArguments, message)
}
