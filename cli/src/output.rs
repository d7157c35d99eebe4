//! Messages for a person.

use std::fmt::Display;
use std::io::Write;

use pipemirror_model::Pointer;

use crate::inherited::Errors;

/// Writes one line to standard error, in one piece, since other processes may share it.
pub fn complain(line: impl Display) {
    let _nowhere_to_report = Errors.write_all(format!("{line}\n").as_bytes());
}

/// A pointer in a message, where the empty one would not show.
pub fn place(path: &Pointer) -> String {
    if path.is_root() { "the model".into() } else { path.to_string() }
}
