//! Receivers for users, which never block their sender and never grow without bound.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

use crate::wait::Signal;

/// What an item costs besides its own bytes.
const OVERHEAD: usize = 128;

struct Feed<T> {
    sender: Sender<T>,
    /// The sizes of the items that may still be unread.
    sizes: VecDeque<usize>,
    bytes: usize,
    lagging: bool,
}

/// Sends each item to every receiver.
pub struct Feeds<T> {
    /// `None` once closed.
    feeds: Mutex<Option<Vec<Feed<T>>>>,
    wanted: AtomicBool,
    room: usize,
    signal: Arc<Signal>,
}

impl<T: Clone> Feeds<T> {
    /// Each receiver holds about `room` bytes.
    pub fn new(room: usize) -> Self {
        Self {
            feeds: Mutex::new(Some(Vec::new())),
            wanted: false.into(),
            room,
            signal: Arc::default(),
        }
    }

    /// A receiver for the items from now on.
    pub fn subscribe(&self) -> Receiver<T> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        if let Some(feeds) = &mut *self.feeds.lock() {
            feeds.push(Feed { sender, sizes: VecDeque::new(), bytes: 0, lagging: false });
            self.wanted.store(true, Relaxed);
        }
        receiver
    }

    /// Whether there is a receiver.
    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.wanted.load(Relaxed)
    }

    /// Sends an item. A full receiver gets `lagged` instead, once, and then nothing until it has
    /// been half emptied.
    pub fn send(&self, item: &T, size: usize, lagged: impl Fn() -> T) {
        let mut feeds = self.feeds.lock();
        let Some(feeds) = &mut *feeds else { return };
        feeds.retain_mut(|feed| {
            let read = feed.sizes.len().saturating_sub(feed.sender.len());
            feed.bytes -= feed.sizes.drain(..read).sum::<usize>();
            if feed.lagging && feed.bytes > self.room / 2 {
                return true;
            }
            feed.lagging = feed.bytes > self.room;
            let (item, size) =
                if feed.lagging { (lagged(), OVERHEAD) } else { (item.clone(), size + OVERHEAD) };
            feed.sizes.push_back(size);
            feed.bytes += size;
            feed.sender.send(item).is_ok()
        });
        self.wanted.store(!feeds.is_empty(), Relaxed);
        self.signal.notify();
    }

    /// Ends every receiver, after what it still holds.
    pub fn close(&self) {
        *self.feeds.lock() = None;
        self.signal.notify();
    }

    /// Like [`subscribe`](Self::subscribe), as a stream.
    #[cfg(feature = "async")]
    pub fn stream(&self) -> Incoming<T> {
        Incoming { receiver: self.subscribe(), signal: Arc::clone(&self.signal), listener: None }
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

    use crate::wait::Signal;

    /// A `Stream` of changes or events, for any runtime. Dropping a `next()` future loses nothing.
    #[derive(Debug)]
    #[must_use = "streams do nothing unless polled"]
    pub struct Incoming<T> {
        pub(super) receiver: Receiver<T>,
        pub(super) signal: Arc<Signal>,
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
                    (_, None) => self.listener = Some(self.signal.event.listen()),
                    (_, Some(listener)) => {
                        ready!(Pin::new(listener).poll(context));
                        self.listener = None;
                    }
                }
            }
        }
    }
}
