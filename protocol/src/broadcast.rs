//! Receivers for users, which never block their sender and never grow without bound.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

use crate::wait::Notifier;

/// What an item costs besides its own bytes.
const OVERHEAD: usize = 128;

/// The sending end of one receiver.
pub struct BoundedSender<T> {
    sender: Sender<T>,
    /// The sizes of the items that may still be unread.
    sizes: VecDeque<usize>,
    bytes: usize,
    is_full: bool,
}

impl<T> BoundedSender<T> {
    /// A sender with its receiver.
    pub fn channel() -> (Self, Receiver<T>) {
        let (sender, receiver) = crossbeam_channel::unbounded();
        (Self { sender, sizes: VecDeque::new(), bytes: 0, is_full: false }, receiver)
    }

    /// Sends an item of `size` bytes. A receiver that holds more than `room` gets `missed` instead,
    /// once, and then nothing until it has been half emptied. Returns false if it has gone.
    pub fn send(
        &mut self,
        item: impl FnOnce() -> T,
        size: usize,
        missed: impl FnOnce() -> T,
        room: usize,
    ) -> bool {
        // The channel tells how many items are left, and so which have been read.
        let read = self.sizes.len().saturating_sub(self.sender.len());
        self.bytes -= self.sizes.drain(..read).sum::<usize>();
        if self.is_full && self.bytes > room / 2 {
            return true;
        }
        self.is_full = self.bytes > room;
        let (item, size) =
            if self.is_full { (missed(), OVERHEAD) } else { (item(), size + OVERHEAD) };
        self.sizes.push_back(size);
        self.bytes += size;
        self.sender.send(item).is_ok()
    }
}

/// Sends each item to every receiver.
pub struct Broadcast<T> {
    /// `None` once closed.
    queues: Mutex<Option<Vec<BoundedSender<T>>>>,
    is_wanted: AtomicBool,
    room: usize,
    notifier: Arc<Notifier>,
}

impl<T: Clone> Broadcast<T> {
    /// Each receiver holds about `room` bytes.
    pub fn new(room: usize) -> Self {
        Self {
            queues: Mutex::new(Some(Vec::new())),
            is_wanted: false.into(),
            room,
            notifier: Arc::default(),
        }
    }

    /// A receiver for the items from now on.
    pub fn subscribe(&self) -> Receiver<T> {
        let (sender, receiver) = BoundedSender::channel();
        if let Some(queues) = &mut *self.queues.lock() {
            queues.push(sender);
            self.is_wanted.store(true, Relaxed);
        }
        receiver
    }

    /// Whether there is a receiver.
    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.is_wanted.load(Relaxed)
    }

    /// Sends an item to each receiver, as [`BoundedSender::send`] does.
    pub fn send(&self, item: &T, size: usize, lagged: impl Fn() -> T) {
        let mut queues = self.queues.lock();
        let Some(queues) = &mut *queues else { return };
        queues.retain_mut(|queue| queue.send(|| item.clone(), size, &lagged, self.room));
        self.is_wanted.store(!queues.is_empty(), Relaxed);
        self.notifier.notify();
    }

    /// Ends every receiver, after what it still holds.
    pub fn close(&self) {
        *self.queues.lock() = None;
        self.notifier.notify();
    }

    /// Like [`subscribe`](Self::subscribe), as a stream.
    #[cfg(feature = "async")]
    pub fn stream(&self) -> Incoming<T> {
        Incoming::__new(self.subscribe(), Arc::clone(&self.notifier))
    }
}

#[cfg(feature = "async")]
pub use stream::Incoming;

#[cfg(feature = "async")]
mod stream {
    use std::pin::Pin;
    use std::sync::Arc;
    use std::task::{Context, Poll, ready};

    use crossbeam_channel::{Receiver, TryRecvError};
    use event_listener::EventListener;

    use crate::wait::Notifier;

    /// A `Stream` of changes, events or signals, for any runtime. Dropping a `next()` future loses nothing.
    #[derive(Debug)]
    #[must_use = "streams do nothing unless polled"]
    pub struct Incoming<T> {
        receiver: Receiver<T>,
        notifier: Arc<Notifier>,
        listener: Option<EventListener>,
    }

    impl<T> Incoming<T> {
        /// `notifier` is notified after each send, and when the sender goes.
        #[doc(hidden)]
        pub fn __new(receiver: Receiver<T>, notifier: Arc<Notifier>) -> Self {
            Self { receiver, notifier, listener: None }
        }
    }

    impl<T> Unpin for Incoming<T> {}

    impl<T> futures_core::Stream for Incoming<T> {
        type Item = T;

        fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
            loop {
                match (self.receiver.try_recv(), self.listener.as_mut()) {
                    (Ok(item), _) => return Poll::Ready(Some(item)),
                    (Err(TryRecvError::Disconnected), _) => return Poll::Ready(None),
                    (_, None) => self.listener = Some(self.notifier.event.listen()),
                    (_, Some(listener)) => {
                        ready!(Pin::new(listener).poll(context));
                        self.listener = None;
                    }
                }
            }
        }
    }
}
