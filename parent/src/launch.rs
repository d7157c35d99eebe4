//! How to start a child.

use std::process::Command;
use std::time::Duration;

use crate::Pointer;

/// A process that has run this long starts its count of restarts again.
const HEALTHY: Duration = Duration::from_secs(60);

/// A command to supervise. See [`Parent::launch`](crate::Parent::launch).
///
/// ```
/// use std::process::Command;
/// use pipemirror_parent::Launch;
///
/// let plug_in = Launch::new(Command::new("spell-check")).restart(5).confine("/text".parse()?);
/// # Ok::<(), pipemirror_parent::EditError>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Launch {
    pub(crate) command: Command,
    pub(crate) confine: Option<Pointer>,
    most_restarts: u32,
    restarts: u32,
    delays: (Duration, Duration),
}

impl Launch {
    /// Runs `command` once.
    pub fn new(command: Command) -> Self {
        let delays = (Duration::from_millis(100), Duration::from_secs(5));
        Self { command, confine: None, most_restarts: 0, restarts: 0, delays }
    }

    /// Starts it again when it fails, at most this many times in a row. A minute of running resets
    /// the count. One that exits with success stays down.
    pub fn restart(self, most: u32) -> Self {
        Self { most_restarts: most, ..self }
    }

    /// The delay before the first restart, and the longest that doubling makes it: 100 ms and 5 s.
    pub fn back_off(self, first: Duration, longest: Duration) -> Self {
        Self { delays: (first, longest), ..self }
    }

    /// Shows it only this subtree, as [`Access::Only`](crate::Access::Only) does.
    pub fn confine(self, subtree: Pointer) -> Self {
        Self { confine: Some(subtree), ..self }
    }

    /// After a run that failed: the delay before the next, if there is to be one.
    pub(crate) fn next_delay(&mut self, ran: Duration) -> Option<Duration> {
        let earlier = if ran >= HEALTHY { 0 } else { self.restarts };
        self.restarts = earlier.saturating_add(1);
        (earlier < self.most_restarts)
            .then(|| self.delays.0.saturating_mul(2_u32.saturating_pow(earlier)).min(self.delays.1))
    }
}
