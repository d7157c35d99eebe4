//! Decides how long a parent may be silent.

use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{Due, Heartbeat, earliest};

/// What to do about a quiet parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Silence {
    /// Nothing. Ask again at this time.
    Allowed(Option<Instant>),
    /// Send a ping, and ask again at this time.
    Ping(Option<Instant>),
    /// It has not answered a ping.
    Hung,
    /// It has not begun on the first snapshot, or has stopped in the middle.
    NoSnapshot,
}

#[derive(Debug)]
pub(crate) struct SilenceWatch {
    heartbeat: Heartbeat,
    /// How long it may be silent before the mirror has its first model.
    patience: Duration,
    heard_at: Instant,
}

impl SilenceWatch {
    pub(crate) fn new(heartbeat: Option<Duration>, patience: Duration, now: Instant) -> Self {
        Self { heartbeat: Heartbeat::new(heartbeat, now), patience, heard_at: now }
    }

    pub(crate) fn heard(&mut self, now: Instant) {
        self.heartbeat.heard(now);
        self.heard_at = now;
    }

    pub(crate) fn check(&mut self, has_model: bool, now: Instant) -> Silence {
        let snapshot_by = self.heard_at.checked_add(self.patience).filter(|_| !has_model);
        if snapshot_by.is_some_and(|deadline| now >= deadline) {
            return Silence::NoSnapshot;
        }
        match self.heartbeat.due(now) {
            Due::Nothing(until) => Silence::Allowed(earliest(until, snapshot_by)),
            Due::Ping(until) => Silence::Ping(earliest(until, snapshot_by)),
            Due::GiveUp => Silence::Hung,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_silent_parent_is_pinged_once_and_given_up_after_three_intervals() {
        let start = Instant::now();
        let mut watch = SilenceWatch::new(Some(SECOND), SECOND, start);
        let give_up = Some(start + 3 * SECOND);
        assert_eq!(watch.check(true, start), Silence::Allowed(Some(start + SECOND)));
        assert_eq!(watch.check(true, start + SECOND), Silence::Ping(give_up));
        assert_eq!(watch.check(true, start + 2 * SECOND), Silence::Allowed(give_up));
        assert_eq!(watch.check(true, start + 3 * SECOND), Silence::Hung);
    }

    #[test]
    fn a_first_snapshot_may_take_long_as_long_as_it_keeps_coming() {
        let start = Instant::now();
        let mut watch = SilenceWatch::new(None, 2 * SECOND, start);
        watch.heard(start + SECOND);
        let deadline = start + 3 * SECOND;
        assert_eq!(watch.check(false, start + 2 * SECOND), Silence::Allowed(Some(deadline)));
        assert_eq!(watch.check(false, deadline), Silence::NoSnapshot);
        assert_eq!(watch.check(true, deadline), Silence::Allowed(None));
    }
}
