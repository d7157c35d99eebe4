//! An open feed, as its handler sees it.

use std::fmt;
use std::marker::PhantomData;

use pipemirror_model::EditError;
use pipemirror_protocol::__private::Failure;
use serde::Serialize;

use crate::connection::Connection;
use crate::hub::{NotTaken, Payload};
use crate::server::Responder;

/// The sending end of a feed that one child has opened with an `A`. See
/// [`ParentBuilder::feed`](crate::ParentBuilder::feed).
///
/// Send `T`s, and then [`finish`](Self::finish) or [`fail`](Self::fail). Dropping it without either
/// fails the feed. It can be kept, or sent to another thread or a task.
///
/// When the child gets an item, its mirror shows every commit that was made before the item was sent.
/// Inside an edit, a validator, a hook or a watcher, an item is held until that commit is complete,
/// and is dropped if the commit is rolled back.
pub struct Outlet<A, T> {
    args: A,
    responder: Responder,
    item: PhantomData<fn(&T)>,
}

/// Why an item was not sent.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The feed has ended: the child has cancelled it or gone, the parent is closing, or it has been
    /// finished.
    #[error("the feed has ended")]
    Closed,
    /// The child is behind. Only [`Outlet::try_send`] gives this, and the feed stays open.
    #[error("the child has not taken the earlier items")]
    Full,
    /// The item does not serialize, or is over a limit. The feed has failed, so that the child knows
    /// that it lacks something.
    #[error("an item cannot be sent: {0}")]
    Unsendable(EditError),
}

impl<A, T> Outlet<A, T> {
    pub(crate) fn new(args: A, responder: Responder) -> Self {
        Self { args, responder, item: PhantomData }
    }

    /// The arguments that it was opened with.
    pub fn args(&self) -> &A {
        &self.args
    }

    /// Takes the arguments out, and leaves an outlet without them.
    pub fn into_parts(self) -> (A, Outlet<(), T>) {
        (self.args, Outlet::new((), self.responder))
    }

    /// The connection of the child that has opened it.
    pub fn connection(&self) -> Connection {
        self.responder.connection.clone()
    }

    /// Whether it still takes items. See [`SendError::Closed`].
    pub fn is_open(&self) -> bool {
        self.responder.is_awaited()
    }

    /// Waits until it is no longer [open](Self::is_open).
    pub fn wait_closed(&self) {
        self.responder.wait_until_unawaited();
    }

    /// Ends the feed, after the items that have been sent.
    pub fn finish(&self) {
        self.responder.reply(&());
    }

    /// Ends the feed with an error, after the items that have been sent.
    pub fn fail(&self, reason: impl fmt::Display) {
        self.responder.answer(Err(Failure::failed(reason)));
    }
}

impl<A, T: Serialize> Outlet<A, T> {
    /// Sends an item, and waits while the child is behind. A loop that serves several children should
    /// use [`try_send`](Self::try_send), so that one of them cannot stop it.
    ///
    /// # Errors
    ///
    /// If the feed has ended, or the item cannot be sent. Inside a commit this never waits: an item
    /// that would put the feed over the `feed_bytes` limit cannot be sent.
    pub fn send(&self, item: &T) -> Result<(), SendError> {
        let mut attempt = Attempt::new(&self.responder, item)?;
        // The first try is made apart, so that a feed which never waits needs no notifier.
        let outcome =
            attempt.poll().or_else(|| self.responder.changes().wait(None, || attempt.poll()));
        outcome.expect("without a deadline, it waits")
    }

    /// Sends an item, unless the child is behind. This never waits.
    ///
    /// # Errors
    ///
    /// With [`SendError::Full`] if the child is behind, and otherwise as for [`send`](Self::send).
    pub fn try_send(&self, item: &T) -> Result<(), SendError> {
        let item = prepare(&self.responder, item)?;
        self.responder.offer_item(item, true).map_err(|refusal| match refusal {
            NotTaken::Closed => SendError::Closed,
            NotTaken::Full(_) => SendError::Full,
        })
    }
}

/// The futures borrow neither the item nor the arguments. Each is safe to drop at any time.
#[cfg(feature = "async")]
impl<A, T> Outlet<A, T> {
    /// Like [`send`](Self::send). If the future is dropped before it is ready, the item is not sent.
    ///
    /// # Errors
    ///
    /// As for `send`.
    pub fn send_async<'a>(
        &'a self,
        item: &T,
    ) -> impl Future<Output = Result<(), SendError>> + Send + use<'a, A, T>
    where
        T: Serialize,
    {
        let attempt = Attempt::new(&self.responder, item);
        async move {
            let mut attempt = attempt?;
            match attempt.poll() {
                Some(outcome) => outcome,
                None => attempt.responder.changes().until(|| attempt.poll()).await,
            }
        }
    }

    /// Like [`wait_closed`](Self::wait_closed).
    pub fn wait_closed_async(&self) -> impl Future<Output = ()> + Send {
        self.responder.until_unawaited()
    }
}

impl<A: fmt::Debug, T> fmt::Debug for Outlet<A, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outlet").field("args", &self.args).finish_non_exhaustive()
    }
}

fn prepare(responder: &Responder, item: &impl Serialize) -> Result<Payload, SendError> {
    responder.prepare(item).ok_or(SendError::Closed)?.map_err(|error| fail_feed(responder, error))
}

fn fail_feed(responder: &Responder, error: EditError) -> SendError {
    let error = SendError::Unsendable(error);
    responder.answer(Err(Failure::failed(&error)));
    error
}

/// An item that is offered to its feed until there is room for it.
struct Attempt<'a> {
    responder: &'a Responder,
    item: Option<Payload>,
}

impl<'a> Attempt<'a> {
    fn new(responder: &'a Responder, item: &impl Serialize) -> Result<Self, SendError> {
        Ok(Self { responder, item: Some(prepare(responder, item)?) })
    }

    /// The outcome, unless it is worth waiting and trying again.
    fn poll(&mut self) -> Option<Result<(), SendError>> {
        let may_wait = !self.responder.is_in_commit();
        match self.responder.offer_item(self.item.take()?, may_wait) {
            Ok(()) => Some(Ok(())),
            Err(NotTaken::Closed) => Some(Err(SendError::Closed)),
            Err(NotTaken::Full(item)) if may_wait => {
                self.item = Some(item);
                None
            }
            Err(NotTaken::Full(_)) => {
                Some(Err(fail_feed(self.responder, self.responder.over_feed_bytes())))
            }
        }
    }
}
