//! What follows from a commit: computed fields, validation, hooks, dirty state, history, watchers.
//!
//! Each costs as much as the change did, not as much as the model is large. The terms:
//!
//! - A *shadow* is an earlier copy of a value, with the operations since.
//! - A *trail* is the set of places that those operations wrote. All others are as in the copy.
//! - A *survey* compares the value with the copy at just those places.

pub(crate) mod compare;
pub(crate) mod dirty;
pub(crate) mod history;
mod revert;
mod shadow;
mod survey;
pub(crate) mod touched;
mod trail;
mod tree;
pub(crate) mod validation;
pub(crate) mod watch;
pub(crate) mod watchers;
