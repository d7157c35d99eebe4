//! Heartbeats, for either side. The caller brings the time.

use std::time::{Duration, Instant};

/// A peer has hung when it has not answered a ping for this many intervals.
const INTERVALS_TO_ANSWER: u32 = 2;

/// What to do about a quiet peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    /// Nothing. Ask again at this time.
    Nothing(Option<Instant>),
    /// Send a ping, and ask again at this time.
    Ping(Option<Instant>),
    /// It has hung.
    GiveUp,
}

/// Watches for silence from a peer.
#[derive(Clone, Copy, Debug)]
pub struct Heartbeat {
    interval: Option<Duration>,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    HeardAt(Instant),
    PingedAt(Instant),
}

impl Heartbeat {
    /// Without an interval, nothing is ever due.
    pub fn new(interval: Option<Duration>, now: Instant) -> Self {
        Self { interval, state: State::HeardAt(now) }
    }

    /// Notes a sign of life.
    #[inline]
    pub fn heard(&mut self, now: Instant) {
        self.state = State::HeardAt(now);
    }

    /// What is due. A ping is due only once.
    #[inline]
    pub fn due(&mut self, now: Instant) -> Due {
        let until = self.silence_allowed_until();
        match self.state {
            _ if until.is_none_or(|until| now < until) => Due::Nothing(until),
            State::PingedAt(_) => Due::GiveUp,
            State::HeardAt(_) => {
                self.state = State::PingedAt(now);
                Due::Ping(self.silence_allowed_until())
            }
        }
    }

    fn silence_allowed_until(&self) -> Option<Instant> {
        let interval = self.interval?;
        match self.state {
            State::HeardAt(time) => time.checked_add(interval),
            State::PingedAt(time) => time.checked_add(interval.saturating_mul(INTERVALS_TO_ANSWER)),
        }
    }
}
