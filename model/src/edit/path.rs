//! Encoded paths. No step is a prefix of another, so bytes compare as paths do.

use super::shift::LAST_INDEX;
use crate::codec::{Decoder, Encoder};
use crate::error::Result;

/// One level of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// A field, by position. The content of an `Option` is field 0.
    Field(usize),
    /// An item of a list or an array.
    Index(usize),
    /// An entry of a map or a set, by its encoded key.
    Key(&'a [u8]),
    /// Any item or entry. Only in the patterns that `each()` builds.
    Each,
}

impl<'a> Step<'a> {
    /// The step's number and kind in one integer.
    #[inline]
    pub(crate) fn code(self) -> usize {
        match self {
            Self::Field(field) => field << 2,
            Self::Index(index) => index.min(LAST_INDEX) << 2 | 1,
            Self::Key(key) => key.len() << 2 | 2,
            Self::Each => 3,
        }
    }

    /// The field or index with this code.
    #[inline]
    fn slot(code: usize) -> Self {
        if code & 1 == 0 { Self::Field(code >> 2) } else { Self::Index(code >> 2) }
    }

    #[inline(always)]
    pub(crate) fn write(self, out: &mut Encoder) {
        out.number(self.code());
        if let Self::Key(key) = self {
            out.raw(key);
        }
    }

    #[inline(always)]
    pub(crate) fn read(input: &mut Decoder<'a>) -> Result<Self> {
        let code = input.number()?;
        Ok(match code & 3 {
            2 => Self::Key(input.raw(code >> 2)?),
            3 => Self::Each,
            _ => Self::slot(code),
        })
    }

    /// The steps of a path that is known to be well formed.
    #[inline]
    pub(crate) fn all(path: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        let mut input = Decoder::trusting(path);
        std::iter::from_fn(move || match input.rest() {
            [] => None,
            _ => Self::read(&mut input).ok(),
        })
    }

    /// The container's path and the last step.
    pub(crate) fn split_last(path: &'a [u8]) -> Option<(&'a [u8], Self)> {
        let mut input = Decoder::trusting(path);
        loop {
            let outer = &path[..path.len() - input.rest().len()];
            let step = Self::read(&mut input).ok()?;
            if input.rest().is_empty() {
                return Some((outer, step));
            }
        }
    }

    /// Whether this step of a pattern accepts `step`.
    pub(crate) fn accepts(self, step: Step<'_>) -> bool {
        self == step || self == Self::Each
    }
}

/// Whether `pattern` names exactly the place at `path`.
pub(crate) fn matches(pattern: &[u8], path: &[u8]) -> bool {
    let mut pattern = Step::all(pattern);
    Step::all(path).all(|step| pattern.next().is_some_and(|wanted| wanted.accepts(step)))
        && pattern.next().is_none()
}

/// Runs `body` with `step` appended to `path`.
pub(crate) fn descend<R>(
    path: &mut Encoder,
    step: Step<'_>,
    body: impl FnOnce(&mut Encoder) -> R,
) -> R {
    let len = path.bytes.len();
    step.write(path);
    let result = body(path);
    path.bytes.truncate(len);
    result
}
