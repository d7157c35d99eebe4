//! The lock around a model that threads share. It never lets a thread wait for itself.

use std::cell::RefCell;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::error::{EditErrorKind, Result};

thread_local! {
    /// The addresses of the locks that this thread is reading.
    static READING: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
    /// Its address tells this thread from others.
    static MARKER: u8 = const { 0 };
}

#[inline]
fn this_thread() -> usize {
    MARKER.with(|marker| std::ptr::from_ref(marker).addr())
}

/// A reader-writer lock that reports a deadlock instead of entering it.
#[derive(Debug)]
pub struct Shared<S> {
    lock: RwLock<S>,
    /// The thread that is making a commit, or telling watchers of one.
    /// A thread only asks whether it is itself, and always sees its own writes, so `Relaxed` is enough.
    writer: AtomicUsize,
}

impl<S> Shared<S> {
    /// Shares `state`.
    pub fn new(state: S) -> Self {
        Self { lock: RwLock::new(state), writer: AtomicUsize::new(0) }
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Whether this thread is making a commit, or telling watchers of one.
    #[inline]
    pub fn is_committing_here(&self) -> bool {
        self.writer.load(Relaxed) == this_thread()
    }

    /// Whether any thread is making a commit, or telling watchers of one. If not, whoever begins the
    /// next one sees all that this thread has done so far.
    pub fn is_committing(&self) -> bool {
        // Watchers run under a read lock, and only the mark tells of them.
        self.lock.try_read_recursive().is_none_or(|_reading| self.writer.load(Relaxed) != 0)
    }

    /// Whether this thread keeps commits from being made.
    pub fn is_held_here(&self) -> bool {
        self.is_committing_here()
            || READING.try_with(|reading| reading.borrow().contains(&self.address())) == Ok(true)
    }

    /// Locks for reading.
    ///
    /// # Panics
    ///
    /// Inside a commit on this thread, which the panic rolls back.
    #[track_caller]
    pub fn read(&self) -> Ref<'_, S> {
        self.read_part(|state| (state, 0))
    }

    /// Like [`read`](Self::read), for the model and the sequence number that `part` finds.
    #[track_caller]
    pub fn read_part<T>(&self, part: impl FnOnce(&S) -> (&T, u64)) -> Ref<'_, T> {
        self.read_part_until(None, part).expect("without a deadline, it waits")
    }

    /// Like [`read_part`](Self::read_part), and gives up at the deadline, if there is one.
    #[track_caller]
    pub fn read_part_until<T>(
        &self,
        deadline: Option<Instant>,
        part: impl FnOnce(&S) -> (&T, u64),
    ) -> Option<Ref<'_, T>> {
        // A second plain read would queue behind a writer that is waiting for the first.
        let guard = match deadline {
            _ if self.is_held_here() => self.lock.try_read_recursive().expect(
                "the model cannot be read while it is being edited: inside an edit, a proposal, a validator, a hook or a computed field, use the arguments",
            ),
            Some(deadline) => self.lock.try_read_until(deadline)?,
            None => self.lock.read(),
        };
        let mut seq = 0;
        let guard = RwLockReadGuard::map(guard, |state| {
            let (model, its_seq) = part(state);
            seq = its_seq;
            model
        });
        let _exiting = READING.try_with(|reading| reading.borrow_mut().push(self.address()));
        Some(Ref { guard, seq, lock: self.address() })
    }

    /// Locks for writing, unless this thread holds the lock already.
    #[inline]
    pub fn write(&self) -> Result<Writing<'_, S>> {
        Ok(self.write_until(|| None)?.expect("without a deadline, it waits"))
    }

    /// Like [`write`](Self::write), and gives up at the deadline, which is asked for only if it has to wait.
    #[inline]
    pub fn write_until(
        &self,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Result<Option<Writing<'_, S>>> {
        let guard = match self.lock.try_write() {
            Some(guard) => Some(guard),
            None if self.is_held_here() => return Err(EditErrorKind::Reentrant.into()),
            None => match deadline() {
                Some(deadline) => self.lock.try_write_until(deadline),
                None => Some(self.lock.write()),
            },
        };
        Ok(guard.map(|guard| {
            self.writer.store(this_thread(), Relaxed);
            Writing { mark: WriterMark(&self.writer), guard }
        }))
    }
}

/// Keeps this thread in `Shared::writer`. It must be dropped before the lock is released, or it would
/// erase the next writer.
struct WriterMark<'a>(&'a AtomicUsize);

impl Drop for WriterMark<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(0, Relaxed);
    }
}

/// The right to make a commit.
pub struct Writing<'a, S> {
    /// Declared before `guard`, and so dropped before it.
    mark: WriterMark<'a>,
    guard: RwLockWriteGuard<'a, S>,
}

impl<S> Writing<'_, S> {
    /// Runs `notify` while others may read, and before anyone else can write.
    pub fn then_read<R>(self, notify: impl FnOnce(&S) -> R) -> R {
        let guard = RwLockWriteGuard::downgrade(self.guard);
        let _mark = self.mark;
        notify(&guard)
    }
}

impl<S> Deref for Writing<'_, S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        &self.guard
    }
}

impl<S> DerefMut for Writing<'_, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut S {
        &mut self.guard
    }
}

/// The model, borrowed by `read()`. No commit is made or applied while this lives, so keep it short.
pub struct Ref<'a, T> {
    guard: MappedRwLockReadGuard<'a, T>,
    seq: u64,
    lock: usize,
}

impl<T> Ref<'_, T> {
    /// The sequence number of exactly this state, as in `Ref::seq(&model)`.
    pub fn seq(this: &Self) -> u64 {
        this.seq
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> Drop for Ref<'_, T> {
    fn drop(&mut self) {
        let _exiting = READING.try_with(|reading| {
            let mut reading = reading.borrow_mut();
            if let Some(index) = reading.iter().rposition(|&lock| lock == self.lock) {
                reading.swap_remove(index);
            }
        });
    }
}

impl<T: fmt::Debug> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display> fmt::Display for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
