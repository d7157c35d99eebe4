//! XML elements, text and values, for the handshake and the XML format.
//!
//! This uses quick-xml's events, because its serde layer does not round-trip ordinary values.

mod escape;
mod read;
mod write;

pub(crate) use read::{Reader, Tag};
pub(crate) use write::Element;
