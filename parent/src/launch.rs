//! How to start a child.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use pipemirror_model::Pointer;

/// A process that has run this long starts its count of restarts again.
const HEALTHY: Duration = Duration::from_secs(60);

/// What a started command may see and use.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rights {
    pub(crate) confine: Option<Pointer>,
    pub(crate) grants: BTreeSet<String>,
}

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
    pub(crate) rights: Rights,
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
            rights: Rights::default(),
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

    /// Shows it only this subtree, as [`Access::Only`](crate::Access::Only) does. It then has no
    /// method and no signal, except those that it is [granted](Self::grant).
    pub fn confine(mut self, subtree: Pointer) -> Self {
        self.rights.confine = Some(subtree);
        self
    }

    /// Lets it have the method or the signal of this name, although it is confined.
    pub fn grant(mut self, name: &str) -> Self {
        self.rights.grants.insert(name.to_owned());
        self
    }

    /// After a run that failed: the delay before the next, if there is to be one.
    pub(crate) fn next_delay(&mut self, ran: Duration) -> Option<Duration> {
        let earlier = if ran >= HEALTHY { 0 } else { self.restarts };
        self.restarts = earlier.saturating_add(1);
        let delay = self.first_delay.saturating_mul(2_u32.saturating_pow(earlier));
        (earlier < self.most_restarts).then_some(delay.min(self.longest_delay))
    }
}
