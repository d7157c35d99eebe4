//! A parent's interface: the types of its model, methods, feeds and signals.
//!
//! ```text
//! Rust types ──declare──▶ Document ◀──read── JSON ◀──write── Document
//!                            └──▶ compare, narrow, and the child binary's printers
//! ```
//!
//! Everything works on the tree in `tree.rs`. Only `read/` knows the many ways in which JSON Schema
//! can say one thing, and `write.rs` says each thing in one way.

mod alternatives;
mod compare;
#[cfg(feature = "schemars")]
mod declare;
mod definitions;
#[cfg(feature = "schemars")]
mod derived;
#[cfg(feature = "schemars")]
mod from_schemars;
mod narrow;
mod read;
mod tree;
mod write;

use crate::call::Method;

pub use compare::{Break, Check, TooComplex};
#[cfg(feature = "schemars")]
pub use declare::Interface;
pub use read::{DocumentError, LARGEST_DOCUMENT};
pub use tree::{
    Choice, Definition, Document, Enum, Field, Function, IntRange, Key, Record, SignalType, Type,
    Variant,
};

/// The built-in method that gives the document, narrowed to what the child may use, if there is one.
pub const DESCRIBE: Method<(), Option<String>> = Method::new("pipemirror:describe");

/// The built-in method that compares the child's document with the parent's.
pub const CHECK: Method<String, Check> = Method::new("pipemirror:check");
