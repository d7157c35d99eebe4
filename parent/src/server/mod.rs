//! The threads and pipes round the [hub](crate::hub). They decide nothing: they tell the hub what has
//! happened, and do what it says.
//!
//! One thread accepts, and each connection has a reader, a writer and, from its first call on, a
//! runner. docs/architecture.md has the
//! order in which locks are taken.

mod accept;
mod admission;
mod commits;
mod held;
mod reader;
mod runner;
mod state;
mod waits;
mod writer;

pub(crate) use self::accept::listen;
pub(crate) use self::admission::Admission;
pub(crate) use self::runner::{Handler, Responder};
pub(crate) use self::state::Server;
