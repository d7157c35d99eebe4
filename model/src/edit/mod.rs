//! What a user edits with: the `Model` trait, and the cursor and the selector that it gives a type.

pub(crate) mod cursor;
pub(crate) mod model;
pub(crate) mod selector;
