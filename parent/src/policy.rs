//! The choices that a parent's owner makes about its children.

use std::time::Duration;

use pipemirror_model::Pointer;

/// What happens to a child that falls further behind than the log reaches.
///
/// ```
/// use pipemirror_parent::{LagPolicy, Parent};
///
/// let parent = Parent::builder(0_u64).lag_policy(LagPolicy::Disconnect).listen()?;
/// # Ok::<(), pipemirror_parent::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LagPolicy {
    /// It skips ahead with a fresh snapshot, and is told so.
    #[default]
    Snapshot,
    /// It is disconnected.
    Disconnect,
    /// It never does: an edit waits for it, and fails after this long. For children that need every
    /// commit, at the price that a stopped one stops the parent's edits.
    BackPressure(Duration),
}

/// What a connecting process may see. See [`ParentBuilder::admit`](crate::ParentBuilder::admit).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Nothing.
    Denied,
    /// Only this subtree. Nothing else crosses the pipe: no value, no error and no type, and no
    /// method or signal that has not been [granted](crate::ParentBuilder::grant).
    Only(Pointer),
    /// The whole model.
    Full,
}
