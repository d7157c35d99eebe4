//! Between a model's encoding, which goes by position, and its `Value` form, which goes by name.
//!
//! A commit is encoded once. Text formats, `Mirror<Value>`, JSON Patch and differing versions of a
//! type all need some mix of two translations, each driven by a [`Schema`](crate::schema::Schema):
//!
//! - to *lift* is to turn an encoded value, path or operation into its named form;
//! - to *lower* is the reverse: to encode a named form as some type.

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
