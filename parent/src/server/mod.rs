//! The threads and pipes round the [hub](crate::hub). They decide nothing: they tell the hub what has
//! happened, and do what it says.
//!
//! One thread accepts, and each connection has a reader, a writer and, from its first call on, a
//! runner. A feed's handler and the fallback get threads of their own. docs/architecture.md has the
//! order in which locks are taken.

mod accept;
mod admission;
mod commits;
mod fallback;
mod handshake;
mod held;
mod reader;
mod responder;
mod runner;
mod state;
mod waits;
mod writer;

pub(crate) use self::accept::listen;
pub(crate) use self::admission::Admission;
pub(crate) use self::fallback::{Fallback, OldPipe};
pub(crate) use self::reader::LARGE_MESSAGE;
pub(crate) use self::responder::Responder;
pub(crate) use self::runner::Handler;
pub(crate) use self::state::Server;
pub(crate) use self::waits::QueuedCalls;
