//! Waiting for a condition, from a thread or from a future.
//!
//! A deadline is an `Option<Instant>`, where `None` is never.

use std::hash::{BuildHasher, RandomState};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::{Duration, Instant};

use event_listener::{Event, EventListener, Listener};

/// How long a wait for a model's lock lasts at least. So an ordinary commit that is under way does not
/// fail a wait with a short timeout.
pub const LOCK_PATIENCE: Duration = Duration::from_millis(100);

/// When a timeout ends; `None` if it is too long to matter.
pub fn deadline(timeout: Duration) -> Option<Instant> {
    Instant::now().checked_add(timeout)
}

/// The time until a deadline.
pub fn remaining(deadline: Option<Instant>) -> Option<Duration> {
    deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
}

/// Whether a deadline has come.
pub fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

/// The deadline `end`, put off if need be so that there is `time` until then.
pub fn at_least(time: Duration, end: Option<Instant>) -> Option<Instant> {
    Some(end?.max(deadline(time)?))
}

/// The deadline that comes first.
pub fn earliest(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    a.into_iter().chain(b).min()
}

/// A number that no other process is likely to pick, small enough for a signed 64-bit integer.
pub fn random() -> u64 {
    RandomState::new().hash_one(std::process::id()) >> 1
}

/// Wakes those who wait for some state to change.
#[derive(Debug, Default)]
pub struct Notifier {
    event: Event,
    spinner: Spinner,
}

impl Notifier {
    /// Call this after changing the state.
    #[inline]
    pub fn notify(&self) {
        self.event.notify(usize::MAX);
    }

    /// Waits until `check` has an answer. Returns `None` at the deadline.
    pub fn wait<R>(
        &self,
        deadline: Option<Instant>,
        mut check: impl FnMut() -> Option<R>,
    ) -> Option<R> {
        if let Some(answer) = check() {
            return Some(answer);
        }
        self.spinner
            .wait(|may_block| if may_block { self.sleep(deadline, &mut check) } else { check() })
    }

    fn sleep<R>(
        &self,
        deadline: Option<Instant>,
        mut check: impl FnMut() -> Option<R>,
    ) -> Option<R> {
        loop {
            // Listening starts before the check, so that a change just after it is not missed.
            event_listener::listener!(self.event => listener);
            if let Some(answer) = check() {
                return Some(answer);
            }
            match deadline {
                _ if has_passed(deadline) => return None,
                Some(deadline) => listener.wait_deadline(deadline).unwrap_or(()),
                None => listener.wait(),
            }
        }
    }

    /// Like [`wait`](Self::wait), as a future that can be dropped at any time.
    pub async fn until<R>(&self, mut check: impl FnMut() -> Option<R>) -> R {
        loop {
            let listener = self.event.listen();
            if let Some(answer) = check() {
                return answer;
            }
            listener.await;
        }
    }
}

/// What a `Stream` keeps between its polls, while it waits for a [`Notifier`].
#[derive(Debug, Default)]
pub struct Listening(Option<EventListener>);

impl Listening {
    /// Like [`Notifier::until`], a poll at a time.
    pub fn poll<R>(
        &mut self,
        notifier: &Notifier,
        context: &mut Context<'_>,
        mut check: impl FnMut() -> Option<R>,
    ) -> Poll<R> {
        loop {
            if let Some(answer) = check() {
                return Poll::Ready(answer);
            }
            match &mut self.0 {
                None => self.0 = Some(notifier.event.listen()),
                Some(listener) => {
                    ready!(Pin::new(listener).poll(context));
                    self.0 = None;
                }
            }
        }
    }
}

/// Waking a sleeping thread takes about this long, so a shorter wait is better spent awake.
const SPIN: Duration = Duration::from_micros(50);

/// Spins before sleeping, but only while waits have been short.
#[derive(Debug, Default)]
pub struct Spinner {
    last_was_short: AtomicBool,
}

impl Spinner {
    /// Calls `attempt(false)` for a moment, and then `attempt(true)`, which may block.
    #[inline]
    pub fn wait<R>(&self, mut attempt: impl FnMut(bool) -> Option<R>) -> Option<R> {
        let start = Instant::now();
        while self.last_was_short.load(Relaxed) && start.elapsed() < SPIN {
            // On one core, the peer cannot answer unless this thread steps aside.
            thread::yield_now();
            if let Some(answer) = attempt(false) {
                return Some(answer);
            }
        }
        let answer = attempt(true);
        self.last_was_short.store(start.elapsed() < 4 * SPIN, Relaxed);
        answer
    }
}
