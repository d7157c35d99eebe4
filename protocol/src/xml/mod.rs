//! XML elements, text and values.
//!
//! `parse` is the one parser, for messages and for documents. `read` takes a message from it, and
//! `write` writes one. This uses quick-xml's events, because its serde layer does not round-trip
//! ordinary values.

mod escape;
mod parse;
mod read;
mod snapshot;
mod write;

pub use parse::Fault;
pub(crate) use parse::{Parser, Tag, Token};
pub(crate) use read::{Reader, plain_set};
pub(crate) use snapshot::read_model;
pub(crate) use write::Element;
