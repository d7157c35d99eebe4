//! A call, as its handler sees it.

use std::fmt;
use std::marker::PhantomData;

use pipemirror_model::Value;
use pipemirror_protocol::__private::Failure;
use pipemirror_protocol::Peer;
use serde::Serialize;

use crate::server::Responder;

/// One call of a method that takes an `A` and gives an `R`. See
/// [`ParentBuilder::method`](crate::ParentBuilder::method).
///
/// Answer it with [`reply`](Self::reply) or [`fail`](Self::fail). Only the first answer counts, and
/// dropping it without one fails the call. It can be sent to another thread or a task, and answered
/// there at any time:
///
/// ```
/// use pipemirror_parent::{Method, Parent};
///
/// const DOUBLE: Method<u32, u32> = Method::new("double");
///
/// let (to_main_loop, calls) = std::sync::mpsc::channel();
/// let parent = Parent::builder(())
///     .method(DOUBLE, move |_, call| {
///         // If the loop has ended, the call comes back, is dropped, and so fails.
///         let _ = to_main_loop.send(call);
///     })
///     .listen()?;
/// # parent.close(std::time::Duration::ZERO)?;
///
/// // This ends when the parent is closed.
/// for call in calls {
///     call.reply(&(call.args() * 2));
/// }
/// # Ok::<(), pipemirror_parent::Error>(())
/// ```
pub struct Call<A, R> {
    args: A,
    responder: Responder,
    result: PhantomData<fn(&R)>,
}

impl<A, R> Call<A, R> {
    pub(crate) fn new(args: A, responder: Responder) -> Self {
        Self { args, responder, result: PhantomData }
    }

    /// Its arguments.
    pub fn args(&self) -> &A {
        &self.args
    }

    /// Who has called.
    pub fn peer(&self) -> Peer {
        self.responder.peer
    }

    /// Whether the caller still waits for an answer. It does not after its timeout, once it has gone
    /// or dropped its future, or once the call has been answered.
    pub fn is_awaited(&self) -> bool {
        self.responder.is_awaited()
    }

    /// Answers with a result. When the caller gets it, its mirror shows every commit made so far.
    ///
    /// Inside an edit, a validator, a hook or a watcher, the reply is held until that commit is
    /// complete. If the commit is rolled back, the call fails instead.
    pub fn reply(&self, result: &R)
    where
        R: Serialize,
    {
        let unsendable =
            |error| Failure::failed(format_args!("the result cannot be sent: {error}"));
        let result = Value::__from_serde(result, self.responder.nesting);
        self.responder.answer(result.map_err(unsendable));
    }

    /// Answers that the call has failed, for this reason.
    pub fn fail(&self, reason: impl fmt::Display) {
        self.responder.answer(Err(Failure::failed(reason)));
    }
}

impl<A: fmt::Debug, R> fmt::Debug for Call<A, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("args", &self.args).finish_non_exhaustive()
    }
}
