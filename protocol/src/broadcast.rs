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
struct Queue<T> {
    sender: Sender<T>,
    /// The sizes of the items that may still be unread.
    sizes: VecDeque<usize>,
    bytes: usize,
    is_full: bool,
}

/// Sends each item to every receiver.
pub struct Broadcast<T> {
    /// `None` once closed.
    queues: Mutex<Option<Vec<Queue<T>>>>,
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
        let (sender, receiver) = crossbeam_channel::unbounded();
        if let Some(queues) = &mut *self.queues.lock() {
            queues.push(Queue { sender, sizes: VecDeque::new(), bytes: 0, is_full: false });
            self.is_wanted.store(true, Relaxed);
        }
        receiver
    }

    /// Whether there is a receiver.
    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.is_wanted.load(Relaxed)
    }

    /// Sends an item. A full receiver gets `lagged` instead, once, and then nothing until it has
    /// been half emptied.
    pub fn send(&self, item: &T, size: usize, lagged: impl Fn() -> T) {
        let mut queues = self.queues.lock();
        let Some(queues) = &mut *queues else { return };
        queues.retain_mut(|queue| {
            // The channel tells how many items are left, and so which have been read.
            let read = queue.sizes.len().saturating_sub(queue.sender.len());
            queue.bytes -= queue.sizes.drain(..read).sum::<usize>();
            if queue.is_full && queue.bytes > self.room / 2 {
                return true;
            }
            queue.is_full = queue.bytes > self.room;
            let (item, size) =
                if queue.is_full { (lagged(), OVERHEAD) } else { (item.clone(), size + OVERHEAD) };
            queue.sizes.push_back(size);
            queue.bytes += size;
            queue.sender.send(item).is_ok()
        });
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
        Incoming {
            receiver: self.subscribe(),
            notifier: Arc::clone(&self.notifier),
            listener: None,
        }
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

    /// A `Stream` of changes or events, for any runtime. Dropping a `next()` future loses nothing.
    #[derive(Debug)]
    #[must_use = "streams do nothing unless polled"]
    pub struct Incoming<T> {
        pub(super) receiver: Receiver<T>,
        pub(super) notifier: Arc<Notifier>,
        pub(super) listener: Option<EventListener>,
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
