//! What can go wrong for a mirror.

use std::sync::Arc;
use std::{fmt, io};

use pipemirror_model::__private::Printable;
use pipemirror_model::{EditError, Pointer};
use pipemirror_protocol::__private::interface::Break;
use pipemirror_protocol::{NotRun, PIPE_VARIABLE, Refusal};

use crate::state::State;

/// Why connecting or waiting failed, or why a mirror was lost.
///
/// ```no_run
/// use pipemirror_child::{Error, Mirror, Value};
///
/// match Mirror::<Value>::connect("shop")?.wait_closed() {
///     Ok(()) => println!("the parent said goodbye"),
///     Err(Error::Vanished) => println!("the parent died"),
///     Err(error) => println!("{error}"),
/// }
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// `from_env` found no pipe in the environment.
    #[error("{PIPE_VARIABLE} is not set: let a parent start this program, or connect by name")]
    NoPipe,
    /// No parent answered in time.
    #[error("cannot connect to {pipe}: {cause}")]
    #[non_exhaustive]
    Connect {
        /// The pipe.
        pipe: String,
        /// Why the last try failed.
        cause: Arc<io::Error>,
    },
    /// The process that listens on the pipe is another user's, or the `trust` hook refused it.
    #[error("the process that listens on this pipe is not trusted")]
    Untrusted,
    /// The parent turned this child away, or disconnected it, for this reason.
    #[error("the parent refused: {}", Printable(.0))]
    Refused(String),
    /// The parent's model does not fit the mirror's type.
    #[error("the parent's model does not fit this mirror: {0}")]
    Incompatible(EditError),
    /// The parent's interface differs from this child's in a way that would break it, at these places.
    #[error("the parent's interface does not fit this child's: {}", listed(.0))]
    Interface(Vec<Break>),
    /// The subtree to mirror is not there.
    #[error("the parent has nothing at {0}, or it lies inside a list")]
    Absent(Pointer),
    /// The parent sent something malformed, or over a limit.
    #[error("a bad message from the parent: {0}")]
    Protocol(EditError),
    /// The pipe closed without a goodbye.
    #[error("the parent vanished")]
    Vanished,
    /// The parent did not answer a heartbeat.
    #[error("the parent did not answer a heartbeat")]
    Hung,
    /// The [`Observer`](crate::Observer) failed.
    #[error("{0}")]
    Observer(Arc<io::Error>),
    /// The mirror closed before what was waited for.
    #[error("the mirror is closed")]
    Closed,
    /// The timeout passed.
    #[error("timed out")]
    Timeout,
    /// An argument is wrong, or the call would wait for its own thread.
    #[error(transparent)]
    Model(#[from] EditError),
}

fn listed(breaks: &[Break]) -> String {
    Vec::from_iter(breaks.iter().map(Break::to_string)).join("; ")
}

/// Why a proposal was not committed, or is not known to be.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ProposeError {
    /// The parent said no. Nothing has changed.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The edit failed on the mirror, and nothing was sent.
    #[error(transparent)]
    Edit(#[from] EditError),
    /// The mirror is not live, or the parent said goodbye instead of committing. Nothing has changed.
    #[error("nothing was committed, because the mirror is {0}")]
    NotLive(State),
    /// It was sent, but the link dropped or the timeout passed before the verdict. It has been
    /// committed once or not at all, and is never sent again.
    #[error("the outcome is unknown: no verdict came")]
    Unknown,
}

/// Why a call has no result, or a feed has not finished. None of these ends the link.
///
/// ```no_run
/// use std::time::Duration;
/// use pipemirror_child::{CallError, Caller, Method};
///
/// const PAY: Method<u32, ()> = Method::new("pay");
///
/// match Caller::connect("till")?.call(PAY, &250, Duration::from_secs(5)) {
///     Ok(()) => println!("paid"),
///     Err(CallError::NotRun(_, why)) => println!("nothing has happened: {why}"),
///     Err(CallError::Failed(why)) => println!("the till says: {why}"),
///     Err(other) => println!("check before you pay again: {other}"),
/// }
/// # Ok::<(), pipemirror_child::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    /// No handler has seen it. This has the reason, and a message for people.
    #[error("not run: {}", Printable(.1))]
    NotRun(NotRun, String),
    /// Its handler said no with this message, panicked, or dropped the call.
    #[error("failed: {}", Printable(.0))]
    Failed(String),
    /// The timeout passed, the link dropped or the parent closed before there was a reply. It has been
    /// run once or not at all, and may still be running.
    #[error("the outcome is unknown: no reply came")]
    Unknown,
    /// It was run and has succeeded, but its result does not fit this side's type. Or an item of a
    /// feed does not, which ends that feed.
    #[error("the call succeeded, but its result does not fit: {0}")]
    Unreadable(EditError),
}

impl CallError {
    pub(crate) fn not_run(reason: NotRun, message: impl fmt::Display) -> Self {
        Self::NotRun(reason, message.to_string())
    }

    pub(crate) fn not_live(state: State) -> Self {
        Self::not_run(NotRun::NotLive, format_args!("the link to the parent is {state}"))
    }
}

/// What a receiver of signals gets in place of one. More may follow.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SignalError {
    /// At least one signal is missing here, because this child fell behind or was away for too long,
    /// or left its receiver unread.
    #[error("some signals were missed")]
    Missed,
    /// A signal came, but its value does not fit this side's type.
    #[error("a signal's value does not fit: {0}")]
    Unreadable(EditError),
    /// This child's interface has no signal of this name, so none is likely to come.
    #[error("the interface has no such signal")]
    Undeclared,
}
