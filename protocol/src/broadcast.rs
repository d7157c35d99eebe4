//! Receivers for users, which never block their sender and never grow without bound.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

use crate::wait::Notifier;

/// What an item costs besides its own bytes.
const OVERHEAD: usize = 128;

/// Receivers that nothing has been sent to are left alone until there are this many.
const MANY_QUIET: usize = 4096;

/// The oldest and the newest of them, which are the likeliest to be in use, are left alone even then.
const SPARED: usize = 256;

/// The sending end of one receiver.
struct BoundedSender<T> {
    sender: Sender<T>,
    /// The sizes of the items that may still be unread.
    sizes: VecDeque<usize>,
    bytes: usize,
    is_full: bool,
    /// For a stream, which holds the other end of this.
    stream: Option<Weak<Notifier>>,
}

impl<T> BoundedSender<T> {
    /// Sends an item of `size` bytes. A receiver that holds more than `room` gets `missed` instead,
    /// once, and then nothing until it has been half emptied. Returns false if it has gone.
    fn send(
        &mut self,
        item: impl FnOnce() -> T,
        size: usize,
        missed: &dyn Fn() -> T,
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

struct Senders<T> {
    /// Oldest first.
    all: Vec<BoundedSender<T>>,
    /// How many of them are known to have had a receiver when something was last sent.
    known_alive: usize,
    /// How many there have to be, before dropped receivers are looked for.
    next_sweep: usize,
}

impl<T> Senders<T> {
    /// Frees the senders whose receivers have been dropped since something was last sent.
    ///
    /// A stream tells whether it is there. A channel does not, except by refusing an item, so the only
    /// way to ask is to send `missed`, which is untrue for one that is still in use. So that is done only
    /// when there are very many, and it stops as soon as most of those asked turn out to be in use.
    fn sweep(&mut self, missed: &dyn Fn() -> T) {
        let suspects = self.known_alive.max(SPARED)..self.all.len() - SPARED;
        let mut index = 0;
        let mut dropped = 0;
        let mut in_use = 0;
        self.all.retain_mut(|sender| {
            index += 1;
            if let Some(stream) = &sender.stream {
                return stream.strong_count() > 0;
            }
            if in_use > dropped || !suspects.contains(&(index - 1)) {
                return true;
            }
            let is_in_use = sender.send(missed, 0, missed, usize::MAX);
            *(if is_in_use { &mut in_use } else { &mut dropped }) += 1;
            is_in_use
        });
        self.known_alive = (suspects.start + in_use).min(self.all.len());
        self.next_sweep = self.all.len() + self.all.len().max(MANY_QUIET);
    }
}

/// An item on its way to every receiver.
pub struct Sending<I, M> {
    /// Makes it, once for each receiver.
    pub item: I,
    /// About how many bytes it takes.
    pub size: usize,
    /// About how many bytes a receiver may hold.
    pub room: usize,
    /// Makes what a receiver gets in its place, if that holds more.
    pub missed: M,
}

/// Sends each item to every receiver.
pub struct Broadcast<T> {
    /// `None` once closed.
    senders: Mutex<Option<Senders<T>>>,
    is_wanted: AtomicBool,
    /// The streams that have been sent something, and have not been woken yet.
    to_wake: Mutex<Vec<Arc<Notifier>>>,
}

impl<T> Default for Broadcast<T> {
    fn default() -> Self {
        let senders = Senders { all: Vec::new(), known_alive: 0, next_sweep: MANY_QUIET };
        Self {
            senders: Mutex::new(Some(senders)),
            is_wanted: false.into(),
            to_wake: Mutex::default(),
        }
    }
}

impl<T> Broadcast<T> {
    /// A receiver for the items from now on. `missed` is as in [`Sending`].
    pub fn subscribe(&self, missed: impl Fn() -> T) -> Receiver<T> {
        self.add(None, &missed)
    }

    /// Like [`subscribe`](Self::subscribe), as a stream.
    #[cfg(feature = "async")]
    pub fn stream(&self, missed: impl Fn() -> T) -> Incoming<T> {
        let notifier = Arc::default();
        Incoming::__new(self.add(Some(Arc::downgrade(&notifier)), &missed), notifier)
    }

    fn add(&self, stream: Option<Weak<Notifier>>, missed: &dyn Fn() -> T) -> Receiver<T> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        if let Some(senders) = &mut *self.senders.lock() {
            let sizes = VecDeque::new();
            senders.all.push(BoundedSender { sender, sizes, bytes: 0, is_full: false, stream });
            if senders.all.len() >= senders.next_sweep {
                senders.sweep(missed);
            }
            self.is_wanted.store(true, Relaxed);
        }
        receiver
    }

    /// Whether there is a receiver.
    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.is_wanted.load(Relaxed)
    }

    /// Sends an item to each receiver.
    pub fn send(&self, sending: Sending<impl Fn() -> T, impl Fn() -> T>) {
        self.queue(sending);
        self.wake();
    }

    /// Like [`send`](Self::send), and leaves it to the caller to [`wake`](Self::wake) the streams.
    pub fn queue(&self, sending: Sending<impl Fn() -> T, impl Fn() -> T>) {
        let Sending { item, size, room, missed } = sending;
        let Some(senders) = &mut *self.senders.lock() else { return };
        senders.all.retain_mut(|sender| sender.send(&item, size, &missed, room));
        senders.known_alive = senders.all.len();
        senders.next_sweep = senders.all.len() + MANY_QUIET;
        self.is_wanted.store(!senders.all.is_empty(), Relaxed);
        self.note_streams(&senders.all);
    }

    fn note_streams(&self, senders: &[BoundedSender<T>]) {
        for stream in senders.iter().filter_map(|sender| sender.stream.as_ref()?.upgrade()) {
            self.to_wake.lock().push(stream);
        }
    }

    /// Wakes the streams that have been sent something. This calls the user's wakers.
    pub fn wake(&self) {
        let streams = std::mem::take(&mut *self.to_wake.lock());
        for stream in streams {
            stream.notify();
        }
    }

    /// Ends every receiver, after what it still holds.
    pub fn close(&self) {
        let senders = self.senders.lock().take();
        if let Some(senders) = senders {
            self.note_streams(&senders.all);
        }
        self.wake();
    }
}

/// Streams have to be told that they have ended.
impl<T> Drop for Broadcast<T> {
    fn drop(&mut self) {
        self.close();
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

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(broadcast: &Broadcast<&str>) -> usize {
        broadcast.senders.lock().as_ref().unwrap().all.len()
    }

    #[test]
    fn dropped_receivers_are_freed_although_nothing_is_sent() {
        let broadcast = Broadcast::default();
        let first = broadcast.subscribe(|| "missed");
        for _ in 0..100_000 {
            drop(broadcast.subscribe(|| "missed"));
            assert!(kept(&broadcast) <= MANY_QUIET + 2 * SPARED);
        }
        let last = broadcast.subscribe(|| "missed");
        broadcast.send(Sending { item: || "item", size: 0, room: 1000, missed: || "missed" });
        assert_eq!(kept(&broadcast), 2);
        assert!(first.try_iter().chain(last.try_iter()).eq(["item", "item"]));
    }

    #[test]
    fn of_many_receivers_in_use_hardly_any_is_disturbed() {
        let broadcast = Broadcast::default();
        let receivers = Vec::from_iter((0..20_000).map(|_| broadcast.subscribe(|| "missed")));
        assert_eq!(receivers.iter().filter(|receiver| !receiver.is_empty()).count(), 3);
        assert_eq!(kept(&broadcast), receivers.len());
    }

    #[cfg(feature = "async")]
    #[test]
    fn streams_are_freed_without_disturbing_any() {
        let broadcast = Broadcast::default();
        let all = (0..100_000).map(|_| broadcast.stream(|| unreachable!()));
        let in_use = Vec::from_iter(all.step_by(100));
        assert!((in_use.len()..in_use.len() + MANY_QUIET).contains(&kept(&broadcast)));
    }
}
