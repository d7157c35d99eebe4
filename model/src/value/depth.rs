//! Stops a `Serialize` that goes too deep, before it has used up the stack.

use super::serde_error::SerdeError;
use crate::error::EditError;

/// An `Option` or a newtype adds no level to a `Value`, but it takes stack as a level does.
const MOST_WRAPPERS: u16 = 64;

/// How deep a serializer has gone. It is small, since every value that is serialized gets a copy.
#[derive(Clone, Copy)]
pub(crate) struct Depth {
    /// The `nesting` limit.
    nesting: u32,
    levels: u16,
    /// The `Option`s and newtypes that have been entered since the last level.
    wrappers: u16,
}

impl Depth {
    /// The top of a value that may be `nesting` levels deep.
    pub(crate) fn top(nesting: usize) -> Self {
        Self { nesting: nesting.try_into().unwrap_or(u32::MAX), levels: 0, wrappers: 0 }
    }

    /// The depth of the parts of a list or a map that is here.
    #[inline]
    pub(crate) fn in_parts(self) -> Result<Self, SerdeError> {
        if u32::from(self.levels) >= self.nesting {
            return Err(self.exceeded());
        }
        Ok(Self { levels: self.levels.saturating_add(1), wrappers: 0, ..self })
    }

    /// The depth of the content of an `Option` or a newtype that is here.
    #[inline]
    pub(crate) fn in_wrapper(self) -> Result<Self, SerdeError> {
        if self.wrappers >= MOST_WRAPPERS {
            return Err(self.exceeded());
        }
        Ok(Self { wrappers: self.wrappers + 1, ..self })
    }

    /// The `nesting` limit.
    pub(crate) fn nesting(self) -> usize {
        self.nesting as usize
    }

    #[cold]
    fn exceeded(self) -> SerdeError {
        EditError::limit("nesting", self.nesting()).into()
    }
}
