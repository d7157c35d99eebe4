//! How an edit happens: cursors record operations in a journal, which can replay or undo them.

pub(crate) mod align;
pub(crate) mod cursor;
pub(crate) mod diff;
pub(crate) mod journal;
mod net;
pub(crate) mod op;

pub(crate) mod selector;
pub(crate) mod shift;
