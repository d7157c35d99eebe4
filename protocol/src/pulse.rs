//! Heartbeats, for either side. The caller brings the time.

use std::time::{Duration, Instant};

/// A peer is hung when it has not answered a ping for this many intervals.
const PATIENCE: u32 = 2;

/// What to do about a quiet peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    /// Nothing, until this time.
    Wait(Option<Instant>),
    /// Send a ping.
    Ping,
    /// Give up.
    Hung,
}

/// Watches for silence from a peer.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    interval: Option<Duration>,
    since: Instant,
    pinged: bool,
}

impl Pulse {
    /// Without an interval, it never beats.
    pub fn new(interval: Option<Duration>, now: Instant) -> Self {
        Self { interval, since: now, pinged: false }
    }

    /// Notes a sign of life.
    #[inline]
    pub fn heard(&mut self, now: impl FnOnce() -> Instant) {
        if self.interval.is_some() {
            (self.since, self.pinged) = (now(), false);
        }
    }

    /// What is due.
    #[inline]
    pub fn poll(&mut self, now: impl FnOnce() -> Instant) -> Beat {
        let wait = self
            .interval
            .map(|interval| if self.pinged { interval.saturating_mul(PATIENCE) } else { interval });
        let Some(due) = wait.and_then(|wait| self.since.checked_add(wait)) else {
            return Beat::Wait(None);
        };
        match now() {
            now if now < due => Beat::Wait(Some(due)),
            _ if self.pinged => Beat::Hung,
            now => {
                (self.since, self.pinged) = (now, true);
                Beat::Ping
            }
        }
    }
}
