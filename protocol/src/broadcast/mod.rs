//! Receivers for users, which never block their sender and never grow without bound.

mod tap;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

#[cfg(feature = "async")]
pub use self::tap::Incoming;
pub use self::tap::Tap;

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
    /// Unless its receiver is a plain channel's.
    tap: Option<Weak<Tap<T>>>,
}

impl<T> BoundedSender<T> {
    fn new(sender: Sender<T>, tap: Option<Weak<Tap<T>>>) -> Self {
        Self { sender, sizes: VecDeque::new(), bytes: 0, is_full: false, tap }
    }

    fn unread_bytes(&mut self) -> usize {
        // The channel tells how many items are left, and so which have been read.
        let read = self.sizes.len().saturating_sub(self.sender.len());
        self.bytes -= self.sizes.drain(..read).sum::<usize>();
        self.bytes
    }

    /// Sends `item` in place of all that a tap has not read. Returns false if that has gone.
    fn start_over(&mut self, item: impl FnOnce() -> T) -> bool {
        let Some(tap) = self.tap.as_ref().and_then(Weak::upgrade) else { return false };
        tap.clear();
        // It counts as nothing, since there is at most one such item.
        self.sizes = [0].into();
        self.bytes = 0;
        self.sender.send(item()).is_ok()
    }

    /// Sends an item of `size` bytes. A receiver that holds more than `room` gets `missed` instead,
    /// once, and then nothing until it has been half emptied. Returns false if it has gone.
    fn send(
        &mut self,
        item: impl FnOnce() -> T,
        size: usize,
        missed: &dyn Fn() -> T,
        room: usize,
    ) -> bool {
        let unread = self.unread_bytes();
        if self.is_full && unread > room / 2 {
            return true;
        }
        self.is_full = unread > room;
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
    /// A tap tells whether it is there. A channel does not, except by refusing an item, so the only
    /// way to ask is to send `missed`, which is untrue for one that is still in use. So that is done only
    /// when there are very many, and it stops as soon as most of those asked turn out to be in use.
    fn sweep(&mut self, missed: &dyn Fn() -> T) {
        let suspects = self.known_alive.max(SPARED)..self.all.len() - SPARED;
        let mut index = 0;
        let mut dropped = 0;
        let mut in_use = 0;
        self.all.retain_mut(|sender| {
            index += 1;
            if let Some(tap) = &sender.tap {
                return tap.strong_count() > 0;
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
    /// The taps that have been sent something, and have not been woken yet.
    to_wake: Mutex<Vec<Arc<Tap<T>>>>,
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
        let (sender, receiver) = crossbeam_channel::unbounded();
        self.add(BoundedSender::new(sender, None), &missed);
        receiver
    }

    /// Like [`subscribe`](Self::subscribe), as a stream.
    #[cfg(feature = "async")]
    pub fn stream(&self, missed: impl Fn() -> T) -> Incoming<T> {
        Incoming::__new(self.tap(None, &missed))
    }

    /// Like [`subscribe`](Self::subscribe), with an item that only this receiver gets, before all others.
    pub(crate) fn tap(&self, first: Option<T>, missed: &dyn Fn() -> T) -> Arc<Tap<T>> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        let tap = Arc::new(Tap::new(receiver));
        let mut sender = BoundedSender::new(sender, Some(Arc::downgrade(&tap)));
        if let Some(first) = first {
            sender.start_over(|| first);
        }
        self.add(sender, missed);
        tap
    }

    fn add(&self, sender: BoundedSender<T>, missed: &dyn Fn() -> T) {
        if let Some(senders) = &mut *self.senders.lock() {
            senders.all.push(sender);
            if senders.all.len() >= senders.next_sweep {
                senders.sweep(missed);
            }
            self.is_wanted.store(true, Relaxed);
        }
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

    /// Like [`send`](Self::send), and leaves it to the caller to [`wake`](Self::wake) the taps.
    pub fn queue(&self, sending: Sending<impl Fn() -> T, impl Fn() -> T>) {
        let Sending { item, size, room, missed } = sending;
        self.each(|sender| sender.send(&item, size, &missed, room));
    }

    /// Like [`queue`](Self::queue), for taps. One that is full gets `missed` in place of all that it holds.
    pub(crate) fn queue_or_start_over(&self, sending: Sending<impl Fn() -> T, impl Fn() -> T>) {
        let Sending { item, size, room, missed } = sending;
        self.each(|sender| {
            if sender.unread_bytes() > room {
                sender.start_over(&missed)
            } else {
                sender.send(&item, size, &missed, room)
            }
        });
    }

    /// Gives each tap an item in place of all that it holds.
    pub(crate) fn start_over(&self, item: impl Fn() -> T) {
        self.each(|sender| sender.start_over(&item));
    }

    /// Calls `send` for each receiver, and forgets those for which it returns false.
    fn each(&self, send: impl FnMut(&mut BoundedSender<T>) -> bool) {
        let Some(senders) = &mut *self.senders.lock() else { return };
        senders.all.retain_mut(send);
        senders.known_alive = senders.all.len();
        senders.next_sweep = senders.all.len() + MANY_QUIET;
        self.is_wanted.store(!senders.all.is_empty(), Relaxed);
        self.note_taps(&senders.all);
    }

    fn note_taps(&self, senders: &[BoundedSender<T>]) {
        for tap in senders.iter().filter_map(|sender| sender.tap.as_ref()?.upgrade()) {
            self.to_wake.lock().push(tap);
        }
    }

    /// Wakes the taps that have been sent something. This calls the user's wakers.
    pub fn wake(&self) {
        let taps = std::mem::take(&mut *self.to_wake.lock());
        for tap in taps {
            tap.notifier.notify();
        }
    }

    /// Like [`close`](Self::close), but new receivers can still be made.
    pub(crate) fn end_receivers(&self) {
        if let Some(senders) = &mut *self.senders.lock() {
            self.note_taps(&std::mem::take(&mut senders.all));
        }
        self.wake();
    }

    /// Ends every receiver, after what it still holds.
    pub fn close(&self) {
        let senders = self.senders.lock().take();
        if let Some(senders) = senders {
            self.note_taps(&senders.all);
        }
        self.wake();
    }
}

/// Taps have to be told that they have ended.
impl<T> Drop for Broadcast<T> {
    fn drop(&mut self) {
        self.close();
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
