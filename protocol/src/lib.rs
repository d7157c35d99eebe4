//! What `pipemirror-parent` and `pipemirror-child` have in common: the messages, the wire
//! formats, and the pipe.
//!
//! Depend on one of those crates instead. They re-export the few items here that are meant for
//! users, and the rest is hidden and may change in any release. To talk to a parent from another
//! language, follow `docs/protocol.md` in the repository.
//!
//! ```
//! use pipemirror_protocol::Format;
//!
//! assert_eq!("xml".parse(), Ok(Format::Xml));
//! ```

mod broadcast;
mod call;
mod digest;
#[doc(hidden)]
pub mod document;
mod format;
mod handshake;
mod heartbeat;
mod inbox;
mod interface;
mod json;
mod message;
mod patches;
mod pipe;
mod shorten;
#[doc(hidden)]
pub mod trace;
mod wait;
mod xml;

#[cfg(feature = "async")]
pub use crate::broadcast::Incoming;
pub use crate::call::{Feed, Method, NotRun, Signal};
pub use crate::format::{Format, UnknownFormat};
#[cfg(feature = "schemars")]
pub use crate::interface::Interface;
pub use crate::interface::{Break, Check};
pub use crate::message::Refusal;
pub use crate::patches::{JsonUpdate, Patches};
pub use crate::pipe::Peer;

/// The environment variable in which a parent tells the children that it starts where its pipe is.
pub const PIPE_VARIABLE: &str = "PIPEMIRROR_PIPE";

/// For our other crates. Any release may change it.
#[doc(hidden)]
pub mod __private {
    /// Documents of interfaces, and their comparison.
    pub mod interface {
        pub use crate::interface::*;
    }

    #[cfg(feature = "async")]
    pub use futures_core::Stream as FuturesStream;

    pub use crate::broadcast::{Broadcast, Sending, Tap};
    pub use crate::call::{Failure, FailureKind, MethodInfo, memory_of};
    pub use crate::digest::digest;
    pub use crate::format::binary::{commits, take_commits, write_commit_header};
    pub use crate::format::lines::{PlainSet, take_plain_sets};
    pub use crate::format::{Limit, Source, Wire};
    pub use crate::handshake::{
        Answer, Hello, LAUNCH_VARIABLE, Opening, Wanted, Welcome, refusal_line,
    };
    pub use crate::heartbeat::{Due, Heartbeat};
    pub use crate::inbox::Inbox;
    pub use crate::message::{
        CallMessage, Down, FIRST_WITH_CALLS, FIRST_WITH_FEEDS, FIRST_WITH_ORDERED_MAPS, Payload,
        Proposal, RequestId, Status, Up, VERSION,
    };
    pub use crate::patches::{AsJson, PatchSenders};
    pub use crate::pipe::{
        Accounts, Address, DEFAULT_PIPE, Listener, Process, Reach, Stream, UserOf,
    };
    pub use crate::shorten::{LONGEST_REASON, shorten};
    pub use crate::wait::{
        LOCK_PATIENCE, Listening, Notifier, Spinner, at_least, deadline, earliest, has_passed,
        random, remaining,
    };
}
