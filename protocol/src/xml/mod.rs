//! XML elements, text and values.
//!
//! `parse` is the one parser, for messages and for documents. `read` takes a message from it,
//! `plain` has its short cuts, and `write` writes one. This uses quick-xml's events, because its serde layer does not round-trip
//! ordinary values.

mod escape;
mod parse;
mod plain;
mod read;
mod write;

pub(crate) use parse::Tag;
pub use parse::{Fault, Parser, Token};
pub(crate) use plain::{plain_set, typed_snapshot};
pub(crate) use read::Reader;
pub(crate) use write::Element;
