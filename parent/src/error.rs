//! What can go wrong around the pipe and the children.

use std::io;
use std::process::ExitStatus;

use pipemirror_model::EditError;

use crate::event::ChildInfo;

/// Why listening, starting a child, waiting or closing failed.
///
/// ```
/// use std::time::Duration;
/// use pipemirror_parent::{Error, Parent};
///
/// let parent = Parent::builder(0_u8).listen()?;
/// let error = parent.wait_for_children(1, Duration::ZERO).unwrap_err();
/// assert!(matches!(error, Error::TooFewChildren { connected: 0, .. }));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The pipe could not be created.
    #[error("cannot listen on {pipe}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The pipe.
        pipe: String,
        /// `AddrInUse` if another parent has it, and `AlreadyExists` if another kind of file does.
        cause: io::Error,
    },
    /// A command could not be started.
    #[error("cannot start {program}: {cause}")]
    #[non_exhaustive]
    Spawn {
        /// The command's program.
        program: String,
        /// Why not.
        cause: io::Error,
    },
    /// A started process ended without having connected.
    #[error("the child with pid {pid} ended before it connected ({status})")]
    #[non_exhaustive]
    ExitedEarly {
        /// Its process id.
        pid: u32,
        /// How it ended.
        status: ExitStatus,
    },
    /// Too few children connected in time.
    #[error("timed out with {connected} of {wanted} children connected")]
    #[non_exhaustive]
    TooFewChildren {
        /// How many are there.
        connected: usize,
        /// How many were waited for.
        wanted: usize,
    },
    /// Some children have not answered.
    #[error("{}", unacknowledged(*seq, behind, lost))]
    #[non_exhaustive]
    Unacknowledged {
        /// The sequence number that was waited for.
        seq: u64,
        /// Those that were still connected at the timeout.
        behind: Vec<ChildInfo>,
        /// Those whose connection ended without a goodbye.
        lost: Vec<ChildInfo>,
    },
    /// The condition of [`wait_until`](crate::Parent::wait_until) did not hold in time, or another thread
    /// held the model throughout a wait.
    #[error("timed out")]
    Timeout,
    /// These mirrors differed from the model. Each is being sent a snapshot.
    #[error("{}", describe_children(&[(children, "differs from the model")]))]
    #[non_exhaustive]
    Diverged {
        /// Which.
        children: Vec<ChildInfo>,
    },
    /// These started processes outlasted the timeout of `close`, and were killed.
    #[error("killed the children that were still running after the goodbye: pids {pids:?}")]
    #[non_exhaustive]
    Killed {
        /// Their process ids.
        pids: Vec<u32>,
    },
    /// The model cannot be tracked, the parent is closed, or the call would wait for its own thread.
    #[error(transparent)]
    Model(#[from] EditError),
}

fn unacknowledged(seq: u64, behind: &[ChildInfo], lost: &[ChildInfo]) -> String {
    // It is then a goodbye or a digest that is missing.
    if lost.is_empty() && behind.iter().all(|child| child.acked >= Some(seq)) {
        return describe_children(&[(behind, "has not answered")]);
    }
    format!(
        "commit {seq} is not acknowledged: {}",
        describe_children(&[(behind, "is behind"), (lost, "was lost")])
    )
}

/// Each child with what is said of its group.
pub(crate) fn describe_children(groups: &[(&[ChildInfo], &str)]) -> String {
    let each = groups
        .iter()
        .flat_map(|(children, state)| children.iter().map(move |child| format!("{child} {state}")));
    each.collect::<Vec<_>>().join("; ")
}
