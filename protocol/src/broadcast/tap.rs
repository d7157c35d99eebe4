//! A receiver that its sender can reach: to see whether it is still there, to wake it, and to empty it.

use std::time::Instant;

use crossbeam_channel::{Receiver, RecvTimeoutError, TryRecvError};
use parking_lot::Mutex;

use crate::wait::Notifier;

/// What streams and [`Patches`](crate::Patches) read from.
#[derive(Debug)]
pub struct Tap<T> {
    /// Locked, so that nothing is read from the middle of what is being thrown away.
    receiver: Mutex<Receiver<T>>,
    /// To be notified after each send, and when the sender goes.
    pub notifier: Notifier,
}

impl<T> Tap<T> {
    /// Reads from `receiver`.
    pub fn new(receiver: Receiver<T>) -> Self {
        Self { receiver: receiver.into(), notifier: Notifier::default() }
    }

    /// The next item or the end, unless it is too early to tell.
    fn poll(&self) -> Option<Result<T, RecvTimeoutError>> {
        match self.receiver.lock().try_recv() {
            Ok(item) => Some(Ok(item)),
            Err(TryRecvError::Disconnected) => Some(Err(RecvTimeoutError::Disconnected)),
            Err(TryRecvError::Empty) => None,
        }
    }

    pub(crate) fn recv(&self, deadline: Option<Instant>) -> Result<T, RecvTimeoutError> {
        self.notifier.wait(deadline, || self.poll()).unwrap_or(Err(RecvTimeoutError::Timeout))
    }

    #[cfg(feature = "async")]
    pub(crate) async fn recv_async(&self) -> Option<T> {
        self.notifier.until(|| self.poll()).await.ok()
    }

    /// Throws away all that is unread.
    pub(super) fn clear(&self) {
        let receiver = self.receiver.lock();
        while receiver.try_recv().is_ok() {}
    }
}

#[cfg(feature = "async")]
pub use stream::Incoming;

#[cfg(feature = "async")]
mod stream {
    use std::panic::{RefUnwindSafe, UnwindSafe};
    use std::pin::Pin;
    use std::sync::{Arc, Weak};
    use std::task::{Context, Poll};

    use crossbeam_channel::Receiver;

    use super::Tap;
    use crate::wait::Listening;

    /// A `Stream` of changes, events, signals or calls, for any runtime. Dropping a `next()` future
    /// loses nothing.
    #[derive(Debug)]
    #[must_use = "streams do nothing unless polled"]
    pub struct Incoming<T> {
        tap: Arc<Tap<T>>,
        listening: Listening,
    }

    impl<T> Incoming<T> {
        #[doc(hidden)]
        pub fn __new(tap: Arc<Tap<T>>) -> Self {
            Self { tap, listening: Listening::default() }
        }

        /// A stream of what `receiver` gets, and a function to call after each send. Dropping that
        /// wakes the stream too, so it must outlive the sender.
        #[doc(hidden)]
        pub fn __reading(receiver: Receiver<T>) -> (Self, impl Fn() + Send + Sync + 'static)
        where
            T: Send + 'static,
        {
            let tap = Arc::new(Tap::new(receiver));
            let alarm = Alarm(Arc::downgrade(&tap));
            (Self::__new(tap), move || alarm.ring())
        }
    }

    /// Weak, so that dropping the stream drops its receiver.
    struct Alarm<T>(Weak<Tap<T>>);

    impl<T> Alarm<T> {
        fn ring(&self) {
            if let Some(tap) = self.0.upgrade() {
                tap.notifier.notify();
            }
        }
    }

    impl<T> Drop for Alarm<T> {
        fn drop(&mut self) {
            self.ring();
        }
    }

    impl<T> Unpin for Incoming<T> {}

    // The tap's lock hides these from the compiler. It guards only a receiver, which has both.
    impl<T> UnwindSafe for Incoming<T> {}
    impl<T> RefUnwindSafe for Incoming<T> {}

    impl<T> futures_core::Stream for Incoming<T> {
        type Item = T;

        fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
            let Self { tap, listening } = self.get_mut();
            listening.poll(&tap.notifier, context, || tap.poll()).map(Result::ok)
        }
    }
}
