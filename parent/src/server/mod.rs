//! The threads and pipes round the [hub](crate::hub). They decide nothing: they tell the hub what has
//! happened, and do what it says.
//!
//! One thread accepts, and each connection has a reader and a writer. docs/architecture.md has the
//! order in which locks are taken.

mod accept;
mod reader;
mod state;
mod waits;
mod writer;

pub(crate) use self::accept::listen;
pub(crate) use self::state::{Admission, Server};
