//! The layout of each payload. Nothing else writes or reads one.
//!
//! | Kind | Payload |
//! |---|---|
//! | `Set` | the new value |
//! | `Splice`, `SpliceText`, `SpliceBytes` | a [`Splice`], then the new list, text or bytes |
//! | `Move` | a [`Move`] |
//! | `Insert` | an [`Insert`], then the entry's value; that of a set's member is `()` |
//! | `Remove`, `Claim` | nothing |
//!
//! A value is encoded as its type would be anywhere else. This module does not know the type, so
//! the caller writes or reads that part, in a closure.

use std::ops::{Bound, Range, RangeBounds};

use super::named::Position;
use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};

/// The run of items, code points or bytes that a splice replaces.
#[derive(Clone, Copy)]
pub(crate) struct Splice {
    pub(crate) at: usize,
    pub(crate) delete: usize,
}

impl Splice {
    /// For a cursor's `range`. Counting can be slow, so `len` is called only if the range is open.
    pub(crate) fn of(range: impl RangeBounds<usize>, len: impl FnOnce() -> usize) -> Result<Self> {
        let at = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(end) => end.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => len().max(at),
        };
        let Some(delete) = end.checked_sub(at) else {
            return Err(EditError::unsupported(format_args!(
                "the range {at}..{end} runs backwards"
            )));
        };
        Ok(Self { at, delete })
    }

    /// The run, if it lies within `len`. The error names its last position.
    pub(crate) fn range_within(self, len: usize) -> Result<Range<usize>> {
        if let Some(end) = self.at.checked_add(self.delete)
            && end <= len
        {
            return Ok(self.at..end);
        }
        Err(EditError::out_of_range(self.at.saturating_add(self.delete.saturating_sub(1)), len))
    }

    /// The splice that takes back this one, which has inserted `added` items.
    #[inline]
    pub(crate) fn inverse(self, added: usize) -> Self {
        Self { at: self.at, delete: added }
    }

    /// `new` writes a whole list, text or bytes, and so starts with its length.
    #[inline]
    pub(crate) fn write<R>(self, out: &mut Encoder, new: impl FnOnce(&mut Encoder) -> R) -> R {
        out.number(self.at);
        out.number(self.delete);
        new(out)
    }

    /// Like [`write`](Self::write), for `count` items that are not a list of their own.
    #[inline]
    pub(crate) fn write_items(
        self,
        count: usize,
        out: &mut Encoder,
        items: impl FnOnce(&mut Encoder),
    ) {
        self.write(out, |out| {
            out.number(count);
            items(out);
        });
    }

    #[inline]
    pub(crate) fn write_text(self, text: &str, out: &mut Encoder) {
        self.write(out, |out| out.blob(text.as_bytes()));
    }

    /// `new` reads the list, text or bytes, or as much of their start as the caller needs.
    #[inline]
    pub(crate) fn read<'a, T>(
        input: &mut Decoder<'a>,
        new: impl FnOnce(&mut Decoder<'a>) -> Result<T>,
    ) -> Result<(Self, T)> {
        let splice = Self { at: input.number()?, delete: input.number()? };
        Ok((splice, new(input)?))
    }
}

/// An item's position before and after a move.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub(crate) from: usize,
    pub(crate) to: usize,
}

impl Move {
    #[inline]
    pub(crate) fn inverse(self) -> Self {
        Self { from: self.to, to: self.from }
    }

    #[inline]
    pub(crate) fn write(self, out: &mut Encoder) {
        out.number(self.from);
        out.number(self.to);
    }

    #[inline]
    pub(crate) fn read(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(Self { from: input.number()?, to: input.number()? })
    }
}

/// Where a new entry goes. Its key is not in the payload, but ends the operation's path.
#[derive(Clone, Copy)]
pub(crate) struct Insert(pub(crate) Position);

impl Insert {
    #[inline]
    pub(crate) fn write<R>(self, out: &mut Encoder, value: impl FnOnce(&mut Encoder) -> R) -> R {
        out.number(self.0.code());
        value(out)
    }

    /// Leaves `input` at the value.
    #[inline]
    pub(crate) fn read(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(Self(Position::from_code(input.number()?)))
    }
}

/// A position as one number, here and in a binary proposal.
#[doc(hidden)]
impl Position {
    pub fn code(self) -> usize {
        match self {
            Self::Last => 0,
            Self::Sorted => 1,
            Self::At(index) => index.saturating_add(2),
        }
    }

    pub fn from_code(code: usize) -> Self {
        match code {
            0 => Self::Last,
            1 => Self::Sorted,
            _ => Self::At(code - 2),
        }
    }
}
