//! What a parent tells of its children.

use std::fmt;
use std::process::ExitStatus;

use pipemirror_model::__private::Printable;
use pipemirror_model::Pointer;
use pipemirror_protocol::{Format, Peer};

/// One connected child, at one moment. See [`Parent::children`](crate::Parent::children).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChildInfo {
    /// Counts connections, from 1. A child that reconnects gets a new one.
    pub id: u64,
    /// Its process id, where the system tells.
    pub pid: Option<u32>,
    /// Whether this parent started it.
    pub started: bool,
    /// The format that it gets.
    pub format: Format,
    /// The subtree that it mirrors; empty for the whole model.
    pub only: Pointer,
    /// The sequence number up to which it has applied what concerns it. `None` before its first ack.
    pub acked: Option<u64>,
    /// How many commits it is behind.
    pub lag: u64,
}

impl fmt::Display for ChildInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "child {} (", self.id)?;
        if let Some(pid) = self.pid {
            write!(f, "pid {pid}, ")?;
        }
        match self.acked {
            Some(seq) => write!(f, "{}, acked {seq})", self.format),
            None => write!(f, "{}, no ack yet)", self.format),
        }
    }
}

/// Something that happened to a child. See [`Parent::events`](crate::Parent::events).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// It has been accepted, and will get every commit from now on.
    Joined(ChildInfo),
    /// It fell off the log, and the [`LagPolicy`](crate::LagPolicy) applies.
    Lagged(ChildInfo),
    /// It could not apply a commit, and gets a snapshot.
    #[non_exhaustive]
    Resyncing {
        /// Which.
        child: ChildInfo,
        /// Why, for people.
        reason: String,
    },
    /// It left with a goodbye.
    Left(ChildInfo),
    /// Its connection ended without a goodbye.
    #[non_exhaustive]
    Lost {
        /// Which.
        child: ChildInfo,
        /// Why, for people.
        reason: String,
    },
    /// A connection was turned away.
    #[non_exhaustive]
    Refused {
        /// Who tried.
        peer: Peer,
        /// Why, for people.
        reason: String,
    },
    /// A started process has ended.
    #[non_exhaustive]
    Exited {
        /// Its process id.
        pid: u32,
        /// How it ended.
        status: ExitStatus,
        /// Whether it will be started again.
        restarting: bool,
    },
    /// The receiver was full, and events are missing here.
    Missed,
    /// The terminal has stopped a started process, most likely for using it from the background.
    #[non_exhaustive]
    Stopped {
        /// Its process id.
        pid: u32,
    },
    /// No new child can connect: descriptors have run out, or the pipe has been removed. Those that
    /// are connected go on, and the parent keeps trying.
    #[non_exhaustive]
    Unjoinable {
        /// Why, for people.
        reason: String,
    },
    /// After [`Unjoinable`](Self::Unjoinable): children can connect again.
    Joinable,
}

impl Event {
    /// What went wrong, if anything did.
    pub(crate) fn reason(&self) -> Option<&str> {
        match self {
            Self::Lost { reason, .. }
            | Self::Resyncing { reason, .. }
            | Self::Unjoinable { reason }
            | Self::Refused { reason, .. } => Some(reason),
            Self::Joined(_)
            | Self::Lagged(_)
            | Self::Left(_)
            | Self::Exited { .. }
            | Self::Stopped { .. }
            | Self::Joinable
            | Self::Missed => None,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Joined(child) => write!(f, "{child} joined"),
            Self::Lagged(child) => write!(f, "{child} fell off the log"),
            Self::Resyncing { child, reason } => {
                write!(f, "{child} needs a snapshot: {}", Printable(reason))
            }
            Self::Left(child) => write!(f, "{child} left"),
            Self::Lost { child, reason } => write!(f, "{child} was lost: {}", Printable(reason)),
            Self::Refused { reason, .. } => {
                write!(f, "refused a connection: {}", Printable(reason))
            }
            Self::Exited { pid, status, restarting } => {
                write!(
                    f,
                    "the child with pid {pid} ended ({status}){}",
                    if *restarting { ", and will restart" } else { "" }
                )
            }
            Self::Missed => f.write_str("some events were missed"),
            Self::Stopped { pid } => write!(f, "the terminal has stopped the child with pid {pid}"),
            Self::Unjoinable { reason } => {
                write!(f, "no child can connect to {}", Printable(reason))
            }
            Self::Joinable => f.write_str("children can connect again"),
        }
    }
}
