//! What follows from a commit: computed fields, validation, hooks, dirty state, history, watchers.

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
