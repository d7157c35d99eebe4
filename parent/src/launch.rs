//! How to start a child.

use std::process::Command;
use std::time::Duration;

use pipemirror_model::Pointer;

/// A process that has run this long starts its count of restarts again.
const HEALTHY: Duration = Duration::from_secs(60);

/// A command to supervise. See [`Parent::launch`](crate::Parent::launch).
///
/// ```
/// use std::{process::Command, time::Duration};
/// use pipemirror_parent::Launch;
///
/// let plug_in = Launch::new(Command::new("spell-check"))
///     .restart(5)
///     .back_off(Duration::from_secs(1), Duration::from_secs(60))
///     .confine("/text".parse()?);
/// # Ok::<(), pipemirror_parent::EditError>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Launch {
    pub(crate) command: Command,
    pub(crate) confine: Option<Pointer>,
    most_restarts: u32,
    restarts: u32,
    first_delay: Duration,
    longest_delay: Duration,
}

impl Launch {
    /// Runs `command` once.
    pub fn new(command: Command) -> Self {
        Self {
            command,
            confine: None,
            most_restarts: 0,
            restarts: 0,
            first_delay: Duration::from_millis(100),
            longest_delay: Duration::from_secs(5),
        }
    }

    /// Starts it again when it fails, at most this many times in a row. A minute of running resets
    /// the count. One that exits with success stays down.
    pub fn restart(self, most: u32) -> Self {
        Self { most_restarts: most, ..self }
    }

    /// The delay before the first restart, and the longest that doubling makes it: 100 ms and 5 s.
    pub fn back_off(self, first: Duration, longest: Duration) -> Self {
        Self { first_delay: first, longest_delay: longest, ..self }
    }

    /// Shows it only this subtree, as [`Access::Only`](crate::Access::Only) does.
    pub fn confine(self, subtree: Pointer) -> Self {
        Self { confine: Some(subtree), ..self }
    }

    /// After a run that failed: the delay before the next, if there is to be one.
    pub(crate) fn next_delay(&mut self, ran: Duration) -> Option<Duration> {
        let earlier = if ran >= HEALTHY { 0 } else { self.restarts };
        self.restarts = earlier.saturating_add(1);
        let delay = self.first_delay.saturating_mul(2_u32.saturating_pow(earlier));
        (earlier < self.most_restarts).then_some(delay.min(self.longest_delay))
    }
}
