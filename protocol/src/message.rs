//! What is said after the handshake, in any format.

use std::sync::Arc;

use pipemirror_model::__private::Printable;
use pipemirror_model::{EditError, Operation, Pointer, Value, Violation};

use crate::call::Failure;

/// The protocol's version. Each side states the newest that it speaks, and the lower one counts.
pub const VERSION: u64 = 3;

/// The version that has calls and signals.
pub const FIRST_WITH_CALLS: u64 = 2;

/// The version that has feeds.
pub const FIRST_WITH_FEEDS: u64 = 3;

/// The version whose maps can have an order of their own.
pub const FIRST_WITH_ORDERED_MAPS: u64 = 2;

/// State, as a format carries it.
#[derive(Clone, Debug, PartialEq)]
pub enum Payload<'a, Named> {
    /// By position, according to the parent's schema.
    Binary(&'a [u8]),
    /// By name.
    Named(Named),
}

/// From parent to child.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "docs/protocol.md describes each")]
pub enum Down<'a> {
    /// `model` is `None` if a view's subtree is not there.
    Snapshot {
        seq: u64,
        model: Option<Payload<'a, Value>>,
    },
    /// The start of the next snapshot's encoding.
    Chunk(&'a [u8]),
    /// A format may leave `seq` out, since it is always one more than the last.
    Commit {
        seq: Option<u64>,
        ops: Payload<'a, Vec<Operation>>,
    },
    /// The commits up to `seq` do not concern this view.
    Skip {
        seq: u64,
    },
    /// Holds once the mirror has reached `seq`.
    Status {
        seq: u64,
        status: Status,
    },
    /// Counts once the mirror has reached `seq`.
    Verdict {
        id: u64,
        seq: u64,
        outcome: Result<bool, Refusal>,
    },
    /// From version 2. Counts once the mirror has reached `seq`.
    Reply {
        id: u64,
        seq: u64,
        outcome: Result<Value, Failure>,
    },
    /// From version 3. One item of a feed. Counts once the mirror has reached `seq`.
    Item {
        id: u64,
        seq: u64,
        value: Value,
    },
    /// From version 2. Counts once the mirror has reached `seq`.
    Signal {
        number: u64,
        seq: u64,
        name: String,
        value: Arc<Value>,
    },
    /// From version 2. The signals up to `number` will not come, and some had each of these names.
    Missed {
        number: u64,
        names: Vec<String>,
    },
    Verify,
    Ping,
    Pong,
    Goodbye {
        seq: u64,
    },
    Error(String),
    /// A message from a later version, which is safe to ignore.
    Unknown,
}

/// From child to parent.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "docs/protocol.md describes each")]
pub enum Up {
    Ack {
        seq: u64,
    },
    Propose(Proposal),
    Call(CallMessage),
    /// Opens a feed, which may send `window` items before it needs `More`.
    Open {
        call: CallMessage,
        window: Option<u64>,
    },
    /// A feed may send this many more items.
    More {
        id: u64,
        items: u64,
    },
    /// Nobody waits for this call or feed any more.
    Cancel {
        id: u64,
    },
    /// A commit did not apply, for this reason.
    Resync(String),
    /// `digest` is `None` if the child's type differs from the parent's.
    Digest {
        seq: u64,
        digest: Option<u64>,
    },
    Ping,
    Pong,
    Goodbye,
    Error(String),
}

impl Up {
    /// Fails if a link of this protocol version has no such message.
    pub fn check_version(&self, version: u64) -> Result<(), EditError> {
        let first = match self {
            Self::Call(_) | Self::Cancel { .. } => FIRST_WITH_CALLS,
            Self::Open { .. } | Self::More { .. } => FIRST_WITH_FEEDS,
            Self::Ack { .. }
            | Self::Propose(_)
            | Self::Resync(_)
            | Self::Digest { .. }
            | Self::Ping
            | Self::Pong
            | Self::Goodbye
            | Self::Error(_) => 1,
        };
        if version < first {
            return Err(EditError::unsupported(format_args!(
                "this needs protocol version {first}, and the link has version {version}"
            )));
        }
        Ok(())
    }
}

/// A count of items, as a text format has it. More than 64 bits hold is as good as no end.
pub(crate) fn credit(items: u128) -> u64 {
    items.try_into().unwrap_or(u64::MAX)
}

/// Which of a child's calls or proposals a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestId {
    /// It is answered with a reply.
    Call(u64),
    /// It is answered with a verdict.
    Proposal(u64),
}

/// An edit that a child asks for.
#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    /// Chosen by the child, and repeated in the verdict.
    pub id: u64,
    /// The sequence number of the state that it was made on.
    pub base: u64,
    /// What to do.
    pub operations: Vec<Operation>,
}

/// A call of one of the parent's methods, or the opening of one of its feeds.
#[derive(Clone, Debug, PartialEq)]
pub struct CallMessage {
    /// Chosen by the child, and repeated in the reply.
    pub id: u64,
    /// The name of the method or the feed.
    pub method: String,
    /// Its arguments.
    pub args: Value,
}

/// What a parent shares of its change tracking.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Status {
    /// Whether the model differs from the accepted one.
    pub changed: bool,
    /// What validators say.
    pub errors: Vec<Violation>,
}

/// Why a parent did not commit a proposal.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The parent does not allow this child to write there.
    #[error("read-only: the parent does not allow writes to {:?}", .0.as_str())]
    ReadOnly(Pointer),
    /// What it writes, or a list position on the way, changed after the state that it was made on.
    #[error("conflict: {:?} has changed in the meantime", .0.as_str())]
    Conflict(Pointer),
    /// It does not fit the model, or validators object.
    #[error("invalid: {}", Violation::join(.0))]
    Invalid(Vec<Violation>),
    /// A hook refused, with this reason.
    #[error("vetoed: {}", Printable(.0))]
    Vetoed(String),
}

/// The outcomes of a proposal, by name. In binary, they go by their positions here.
pub(crate) const OUTCOMES: [&str; 6] =
    ["committed", "unchanged", "read-only", "conflict", "invalid", "vetoed"];

/// On the pipe, a verdict is a position in [`OUTCOMES`] and a list of faults.
pub(crate) fn outcome_to_parts(outcome: &Result<bool, Refusal>) -> (usize, Vec<Violation>) {
    let one = |path: &Pointer, text: &str| vec![Violation::new(path.clone(), text.to_owned())];
    match outcome {
        Ok(true) => (0, Vec::new()),
        Ok(false) => (1, Vec::new()),
        Err(Refusal::ReadOnly(path)) => (2, one(path, "the parent does not allow writes here")),
        Err(Refusal::Conflict(path)) => (3, one(path, "changed in the meantime")),
        Err(Refusal::Invalid(faults)) => (4, faults.clone()),
        Err(Refusal::Vetoed(reason)) => (5, one(&Pointer::root(), reason)),
    }
}

/// An outcome from a later version counts as a veto.
pub(crate) fn outcome_from_parts(code: usize, faults: Vec<Violation>) -> Result<bool, Refusal> {
    let path = || faults.first().map(|fault| fault.path.clone()).unwrap_or_default();
    match code {
        0 => Ok(true),
        1 => Ok(false),
        2 => Err(Refusal::ReadOnly(path())),
        3 => Err(Refusal::Conflict(path())),
        4 => Err(Refusal::Invalid(faults)),
        _ => {
            let reason = faults.into_iter().next().map(|fault| fault.message);
            Err(Refusal::Vetoed(reason.unwrap_or_default()))
        }
    }
}
