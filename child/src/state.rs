//! Where a mirror stands.

use std::fmt;

/// Whether a mirror can be relied on.
///
/// ```no_run
/// use pipemirror_child::{Mirror, State};
///
/// let count = Mirror::<u32>::builder().reconnect(true).connect()?;
/// let note = if count.state() == State::Live { "" } else { " (stale)" };
/// println!("{}{note}", count.read());
/// # Ok::<(), pipemirror_child::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// It is following the parent.
    Live,
    /// The link is down, or a commit did not apply. It holds the last good model until it has
    /// caught up.
    Reconnecting,
    /// It is connected, but its subtree has been removed. It holds `None` or null if its type can, and
    /// otherwise the last value, until the subtree is back.
    Absent,
    /// It has ended with a goodbye, from either side.
    Closed,
    /// It has ended without one. [`Mirror::wait_closed`](crate::Mirror::wait_closed) tells why.
    Lost,
    /// It is connected, but the parent's model does not fit its type, and it has been told to
    /// [outlive that](crate::MirrorBuilder::outlive_misfits). It holds the last good model.
    Stale,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Live => "live",
            Self::Reconnecting => "reconnecting",
            Self::Absent => "absent",
            Self::Closed => "closed",
            Self::Lost => "lost",
            Self::Stale => "stale",
        })
    }
}
