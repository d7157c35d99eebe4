//! Between a model's encoding, which goes by position, and its `Value` form, which goes by name.
//!
//! A commit is encoded once. Text formats, `Mirror<Value>`, JSON Patch and differing versions of a
//! type all need some mix of two translations, each driven by a [`Schema`](crate::schema::Schema):
//!
//! - to *lift* is to turn an encoded value, path or operation into its named form;
//! - to *lower* is the reverse: to encode a named form as some type.
//!
//! # One case
//!
//! Take `struct Shop { name: String, counts: Vec<u32> }`. Its schema has four types: 0 is the struct,
//! 1 is text, 2 is a list of 3, and 3 is `u32`.
//!
//! ```text
//!               encoded                          named
//! a value       3 t e a   2 5 7                  {"name":"tea","counts":[5,7]}
//! a path        Field(1) Index(0)                /counts/0
//! an operation  Kind::Set, that path, payload 9  set /counts/0 9
//! ```
//!
//! The bytes hold no names and no types, so both directions start at type 0 and follow the schema.
//! To lift the operation, `Field(1)` of type 0 gives the token `counts` and type 2. `Index(0)` of that
//! gives the token `0` and type 3, which says that the payload is a `u32`.
//!
//! Now a mirror has `struct Shop { counts: Vec<u64> }`. It lifts the operation with its parent's
//! schema, and lowers `set /counts/0 9` with its own. The path becomes `Field(0) Index(0)`. An
//! operation on `/name` leads to no field of the mirror's, and [`Leniency`] decides whether that is
//! skipped, as here, or is an error, as for a write.
//!
//! # What must hold
//!
//! - Lifting a value and lowering it with the same schema gives an equal value. The bytes may differ,
//!   because lifting sorts sets, and maps that have no order of their own.
//! - `lift.rs` and `lower.rs` define the named form. The short cuts give the same result, or give up
//!   and change nothing. `tests/tests/suite/short_cuts.rs` holds them to that.
//!
//! # The files
//!
//! | Files | Job |
//! |---|---|
//! | `methods` | what the rest of the code calls |
//! | `lift`, `lower` | values in both directions; paths and operations upwards |
//! | `locate`, `apply` | paths and operations downwards, which needs the model as well as its schema |
//! | `adapt`, `follow`, `view` | a mirror of another type, of a `Value`, or of a subtree |
//! | `patch`, `export` | JSON Patch, in and out |
//! | `plain_set`, `read_text`, `write_text` | short cuts |

mod adapt;
mod apply;
mod export;
mod follow;
mod lift;
mod locate;
mod lower;
mod methods;
mod patch;
mod plain_set;
mod read_text;
mod view;
mod write_text;

pub use follow::ParentForm;
pub use lower::Leniency;
pub use read_text::ValueReader;
pub use view::{View, ViewKey};
pub use write_text::ValueWriter;
