//! What the `pipemirror-parent` and `pipemirror-child` binaries share: the command language,
//! messages for a person, and, with the `files` feature, model files.
//!
//! This crate is part of those binaries and not a library to depend on. Any release may change it.

mod atomic;
mod command;
mod edit;
#[cfg(feature = "files")]
pub mod file;
pub mod inherited;
mod options;
mod output;
mod single_element;
mod suggest;
mod typed_words;

pub use crate::atomic::replace_file;
pub use crate::command::{COMMANDS, Command};
pub use crate::edit::Edit;
pub use crate::options::{print_completions, seconds, trace_wire};
pub use crate::output::{complain, place};
pub use crate::suggest::explain;
pub use crate::typed_words::Medium;

/// More symbolic links in a row than this are a loop.
const MOST_LINKS: usize = 40;
