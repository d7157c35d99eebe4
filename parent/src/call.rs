//! A call, as its handler sees it.

use std::fmt;
use std::marker::PhantomData;

use pipemirror_protocol::__private::Failure;
use pipemirror_protocol::Peer;
use serde::Serialize;

use crate::connection::Connection;
use crate::server::Responder;

/// One call of a method that takes an `A` and gives an `R`. See
/// [`ParentBuilder::method`](crate::ParentBuilder::method) and
/// [`ParentBuilder::calls`](crate::ParentBuilder::calls).
///
/// Answer it with [`reply`](Self::reply), [`fail`](Self::fail) or [`answer`](Self::answer). Only the
/// first answer counts, and dropping it without one fails the call. It can be sent to another thread
/// or a task, and answered there at any time.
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

    /// Takes the arguments out, and leaves a call without them to answer with.
    pub fn into_parts(self) -> (A, Call<(), R>) {
        (self.args, Call::new((), self.responder))
    }

    /// Who has called.
    pub fn peer(&self) -> Peer {
        self.responder.connection.peer()
    }

    /// The connection that it has come over.
    pub fn connection(&self) -> Connection {
        self.responder.connection.clone()
    }

    /// Whether the caller still waits for an answer. It does not after its timeout, once it has gone
    /// or dropped its future, or once the call has been answered.
    pub fn is_awaited(&self) -> bool {
        self.responder.is_awaited()
    }

    /// Waits until the call is no longer [awaited](Self::is_awaited). Race it against the work, to
    /// stop that when the caller has given up.
    #[cfg(feature = "async")]
    pub fn wait_cancelled_async(&self) -> impl Future<Output = ()> + Send {
        self.responder.until_unawaited()
    }

    /// Answers with a result. When the caller gets it, its mirror shows every commit made so far.
    ///
    /// Inside an edit, a validator, a hook or a watcher, the reply is held until that commit is
    /// complete. If the commit is rolled back, the call fails instead.
    pub fn reply(&self, result: &R)
    where
        R: Serialize,
    {
        self.responder.reply(result);
    }

    /// Answers that the call has failed, for this reason.
    pub fn fail(&self, reason: impl fmt::Display) {
        self.responder.answer(Err(Failure::failed(reason)));
    }

    /// [Replies](Self::reply) with an `Ok`, and [fails](Self::fail) with an `Err`.
    pub fn answer(&self, outcome: Result<R, impl fmt::Display>)
    where
        R: Serialize,
    {
        match outcome {
            Ok(result) => self.reply(&result),
            Err(reason) => self.fail(reason),
        }
    }
}

impl<A: fmt::Debug, R> fmt::Debug for Call<A, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("args", &self.args).finish_non_exhaustive()
    }
}
