//! An error at a place in a file.

use std::fmt::Display;

use pipemirror_model::__private::LineColumn;

pub(super) const HALF_A_PAIR: &str = "half of a surrogate pair, which is not a character";

/// What is wrong in a text, and where.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {cause}")]
pub struct Flaw {
    pub(super) line: usize,
    pub(super) column: usize,
    pub(super) cause: String,
}

impl Flaw {
    pub(super) fn at(text: &str, offset: usize, cause: impl Display) -> Self {
        let LineColumn { line, column } = LineColumn::of(text, offset);
        Self { line, column, cause: cause.to_string() }
    }
}

impl From<Flaw> for String {
    fn from(flaw: Flaw) -> Self {
        flaw.to_string()
    }
}
