//! How the rest of the crate reads and changes a model without knowing its type.
//!
//! - A [`Node`] is any value in a model. [`Codec`] encodes and describes its type. The derive
//!   implements both for a user's types, and `types` for the standard ones.
//! - A [`Journal`] holds the operations of the commit that is being made, and their inverses.
//! - A [`Site`] is a path with a journal. A node that changes itself records the operation at its
//!   site, and a site performs a recorded operation by asking the node. So the two name each other.

mod cancel;
mod codec;
mod failure;
mod journal;
mod node;
mod site;

pub(crate) use codec::own_node;
pub use codec::{Codec, SchemaBuilder};
pub(crate) use failure::{placed, placed_in_items};
pub use journal::Mode;
pub(crate) use journal::{Displaced, Journal, Mark};
pub(crate) use node::{EntryVisitor, identical};
pub use node::{FieldEquality, Node, Shape};
pub use site::Site;
