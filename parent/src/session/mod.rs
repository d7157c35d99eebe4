//! What to send to a child, and when. Nothing here does I/O or reads a clock.

mod conflict;
pub(crate) mod link;
pub(crate) mod log;
pub(crate) mod proposal;
pub(crate) mod render;
