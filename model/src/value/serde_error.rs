//! The error that our serializers and deserializers give to serde code.

use std::fmt;

use serde::{de, ser};

use crate::error::{EditError, EditErrorKind};

/// What went wrong with a foreign type, and where in its value.
#[derive(Debug)]
pub(crate) struct SerdeError(EditError);

impl SerdeError {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self(EditErrorKind::Foreign(message.to_string()).into())
    }

    pub(crate) fn repeated_key() -> Self {
        Self::new("two keys of a map have the same text")
    }

    /// Puts a key or an index in front of the path.
    #[cold]
    pub(crate) fn under(self, token: impl fmt::Display) -> Self {
        // The path to a value that is too deep would be hundreds of steps long.
        if self.0.is_foreign() { Self(self.0.under_token(token)) } else { self }
    }
}

/// Without the path, since serde code may quote this in an error of its own.
impl fmt::Display for SerdeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let EditErrorKind::Foreign(message) = self.0.kind() {
            f.write_str(message)
        } else {
            self.0.kind().fmt(f)
        }
    }
}

impl std::error::Error for SerdeError {}

impl ser::Error for SerdeError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl de::Error for SerdeError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl From<EditError> for SerdeError {
    fn from(error: EditError) -> Self {
        Self(error)
    }
}

impl From<SerdeError> for EditError {
    fn from(error: SerdeError) -> Self {
        error.0
    }
}
