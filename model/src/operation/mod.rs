//! Operations: the changes that a commit is made of.
//!
//! An operation has two forms, and `translate` turns each into the other:
//!
//! - [`named`]: an [`Operation`] has a JSON Pointer and `Value`s. Text formats and users see this.
//! - [`encoded`]: an [`Op`] has an encoded path and a payload of bytes. Journals, the log and the
//!   binary format hold this. [`payload`] has the layout for each kind.
//!
//! [`shift`] tells how either form moves a list's items, and [`patch`] is JSON Patch.

mod encoded;
mod named;
mod patch;
mod payload;
mod shift;

pub use encoded::{Kind, Op};
pub use named::{Action, Operation, Position};
pub use patch::Patch;
pub(crate) use patch::Verb;
pub(crate) use payload::{Insert, Move, Splice};
pub use shift::Shift;
