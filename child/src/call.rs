//! `Mirror<T>`: calling the parent's methods, and receiving its signals.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;
use pipemirror_model::{EditErrorKind, Model, Value};
use pipemirror_protocol::__private::{CallMessage, Up, deadline, memory_of};
use pipemirror_protocol::{Method, NotRun, Signal};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{CallError, SignalError};
use crate::feed::WINDOW;
use crate::mirror::Mirror;
use crate::outbox::Outbox;
use crate::pending::{OpenFeed, ParentInfo};
use crate::replica::{Expected, Replica};
use crate::settings::Dialect;

/// A call that has been sent. Dropping it before its reply tells the parent that nobody waits.
struct InFlight<'a, T> {
    replica: &'a Replica<T>,
    outbox: Arc<Outbox>,
    id: u64,
}

impl<T> InFlight<'_, T> {
    fn outcome<R: DeserializeOwned>(&self) -> Option<Result<R, CallError>> {
        let outcome = self.replica.call_outcome(self.id)?;
        Some(outcome.and_then(|result| result.to_serde().map_err(CallError::Unreadable)))
    }
}

impl<T> Drop for InFlight<'_, T> {
    fn drop(&mut self) {
        if self.replica.give_up(self.id) {
            self.outbox.say(&Up::Cancel { id: self.id });
        }
    }
}

impl<T: Model> Mirror<T> {
    /// Calls one of the parent's methods, and waits for its result. By then, this mirror shows every
    /// commit that the parent made before it replied, and their watchers have returned.
    ///
    /// A call is run at most once, and is never sent again. Those of one mirror reach their handlers
    /// in the order sent. One from a watcher or an observer, or under the [`read`](Self::read)
    /// guard, fails at once, since the reply could never be delivered.
    ///
    /// ```no_run
    /// use std::time::Duration;
    /// use pipemirror_child::{Method, Mirror};
    ///
    /// const ADD: Method<u32, u32> = Method::new("add");
    ///
    /// let total = Mirror::<u32>::connect("counter")?;
    /// let after = total.call(ADD, &5, Duration::from_secs(5))?;
    /// assert!(*total.read() >= after);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn call<A: Serialize, R: DeserializeOwned>(
        &self,
        method: Method<A, R>,
        args: &A,
        timeout: Duration,
    ) -> Result<R, CallError> {
        let call = self.send_call(method.name(), args)?;
        let outcome = call.replica.waiters.wait(deadline(timeout), || call.outcome());
        outcome.unwrap_or(Err(CallError::Unknown))
    }

    /// Like [`call`](Self::call), without a timeout. If the future is dropped after its first poll,
    /// the outcome is unknown, and the handler can see that nobody waits.
    #[cfg(feature = "async")]
    pub async fn call_async<A: Serialize, R: DeserializeOwned>(
        &self,
        method: Method<A, R>,
        args: &A,
    ) -> Result<R, CallError> {
        let call = self.send_call(method.name(), args)?;
        call.replica.waiters.until(|| call.outcome()).await
    }

    /// The names of the methods that this child may call.
    pub fn methods(&self) -> Vec<String> {
        self.replica()
            .standing
            .lock()
            .parent
            .methods
            .iter()
            .map(|method| method.name.clone())
            .collect()
    }

    /// For the binary's `--describe`.
    #[doc(hidden)]
    pub fn __parent(&self) -> ParentInfo {
        self.replica().standing.lock().parent.clone()
    }

    /// These signals, from now on. When one is received, this mirror shows every commit that was made
    /// before it. The receiver ends when the mirror does.
    ///
    /// Where signals are missing, there is a [`SignalError::Missed`]. To get those that are emitted
    /// as soon as the parent has seen this child join, subscribe on
    /// [the builder](crate::MirrorBuilder::signals).
    ///
    /// ```no_run
    /// use pipemirror_child::{Mirror, Signal, Value};
    ///
    /// const SOLD_OUT: Signal<String> = Signal::new("sold-out");
    ///
    /// let shop = Mirror::<Value>::connect("shop")?;
    /// for name in shop.signals(SOLD_OUT) {
    ///     println!("no {} is left", name?);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn signals<V>(&self, signal: Signal<V>) -> Receiver<Result<V, SignalError>>
    where
        V: DeserializeOwned + Send + 'static,
    {
        self.replica().signals.subscribe(signal)
    }

    /// Like [`signals`](Self::signals).
    #[cfg(feature = "async")]
    pub fn signals_async<V>(&self, signal: Signal<V>) -> crate::Incoming<Result<V, SignalError>>
    where
        V: DeserializeOwned + Send + 'static,
    {
        self.replica().signals.stream(signal)
    }

    fn send_call(&self, method: &str, args: &impl Serialize) -> Result<InFlight<'_, T>, CallError> {
        let (id, outbox) = self.send_request(method, args, None)?;
        Ok(InFlight { replica: self.replica(), outbox, id })
    }

    /// Sends a call, or opens `feed`. Returns its id, and the outbox of its link.
    pub(crate) fn send_request(
        &self,
        name: &str,
        args: &impl Serialize,
        feed: Option<&Arc<OpenFeed>>,
    ) -> Result<(u64, Arc<Outbox>), CallError> {
        let (follower, replica) = (&self.0.follower, self.replica());
        if follower.settings.dialect == Dialect::Documents {
            return Err(CallError::not_run(NotRun::Unsupported, "document mode has no calls"));
        }
        self.check_may_wait().map_err(|error| CallError::not_run(NotRun::Reentrant, error))?;
        let over_limit = |error| CallError::not_run(NotRun::Limit, error);
        let args = Value::__from_serde(args, replica.limits.nesting).map_err(|error| {
            let is_too_deep = matches!(error.kind(), EditErrorKind::Limit { .. });
            CallError::not_run(
                if is_too_deep { NotRun::Limit } else { NotRun::BadArguments },
                error,
            )
        })?;
        memory_of(&args, &replica.limits).map_err(over_limit)?;

        let Expected { id, link } = replica.begin_call(feed.cloned())?;
        let not_sent = |error| {
            replica.give_up(id);
            error
        };
        let outbox = follower.outbox_of(link);
        let outbox = outbox.ok_or_else(|| not_sent(CallError::not_live(replica.state())))?;
        let call = CallMessage { id, method: name.to_owned(), args };
        let message =
            if feed.is_some() { Up::Open { call, window: Some(WINDOW) } } else { Up::Call(call) };
        outbox.try_say(&message, &replica.limits).map_err(|error| not_sent(over_limit(error)))?;
        Ok((id, outbox))
    }
}
