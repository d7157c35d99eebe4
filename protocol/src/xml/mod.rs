//! XML elements, text and values, for the handshake and the XML format.
//!
//! This uses quick-xml's events, because its serde layer does not round-trip ordinary values.

mod escape;
mod plain;
mod read;
mod write;

pub(crate) use plain::plain_set;
pub(crate) use read::{Reader, Tag};
pub(crate) use write::Element;
