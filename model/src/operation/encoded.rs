//! Encoded operations: what journals, the log and the binary wire hold.

use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::path::{EncodedKey, EncodedPath};

/// What an operation does. The `payload` module has the arguments of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Replaces the value.
    Set = 0,
    /// Replaces a run of a list's items.
    Splice = 1,
    /// Moves a list's item.
    Move = 2,
    /// Adds an entry to a map or a set. The path ends in the new key.
    Insert = 3,
    /// Removes an entry. The path ends in the key, or is the root when a view's subtree has gone.
    Remove = 4,
    /// Replaces a run of a text's code points.
    SpliceText = 5,
    /// Replaces a run of the bytes in a `Value`.
    SpliceBytes = 6,
    /// Changes nothing, and says that a proposal depends on the value here.
    Claim = 7,
}

impl Kind {
    /// In the order of their tags, which are on the wire.
    const ALL: [Self; 8] = [
        Self::Set,
        Self::Splice,
        Self::Move,
        Self::Insert,
        Self::Remove,
        Self::SpliceText,
        Self::SpliceBytes,
        Self::Claim,
    ];

    #[inline]
    pub(crate) fn adds_or_removes_key(self) -> bool {
        matches!(self, Self::Insert | Self::Remove)
    }

    /// The key of an insert or a remove. No other operation has one, or suits a map or a set.
    #[inline]
    pub(crate) fn entry_key(self, key: Option<&EncodedKey>) -> Result<&EncodedKey> {
        key.ok_or_else(|| self.unsuited())
    }

    /// What this can be done to.
    pub(crate) fn operand(self) -> &'static str {
        match self {
            Self::Splice | Self::Move => "a list",
            Self::Insert | Self::Remove => "a map",
            Self::SpliceText => "text",
            Self::SpliceBytes => "bytes",
            Self::Set | Self::Claim => "a value",
        }
    }

    /// The error for a value on which this cannot be done.
    #[cold]
    pub(crate) fn unsuited(self) -> EditError {
        EditError::mismatch(self.operand(), "another kind of value")
    }
}

/// One encoded operation. It is written as its kind's tag, then its path and its payload, each
/// after its length, so that it can be skipped without knowing the model's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Op<'a> {
    /// What it does.
    pub kind: Kind,
    /// Where it applies.
    pub path: &'a EncodedPath,
    /// Its arguments.
    pub payload: &'a [u8],
}

impl<'a> Op<'a> {
    /// Reads one operation.
    #[inline(always)]
    pub fn read(input: &mut Decoder<'a>) -> Result<Self> {
        let tag = input.number()?;
        let kind = *Kind::ALL.get(tag).ok_or_else(|| Decoder::unknown_tag(tag, "an operation"))?;
        Ok(Self { kind, path: EncodedPath::from_bytes(input.blob()?), payload: input.blob()? })
    }

    /// The operations of a commit that is known to be well formed.
    #[inline]
    pub fn all(ops: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        let mut input = Decoder::trusting(ops);
        std::iter::from_fn(move || match input.rest() {
            [] => None,
            _ => Self::read(&mut input).ok(),
        })
    }

    /// Appends this operation.
    #[inline]
    pub fn write(self, out: &mut Encoder) {
        Self::write_with(self.kind, self.path, out, |out| out.raw(self.payload));
    }

    #[inline(always)]
    pub(crate) fn write_with(
        kind: Kind,
        path: &EncodedPath,
        out: &mut Encoder,
        payload: impl FnOnce(&mut Encoder),
    ) {
        out.number(kind as usize);
        out.blob(path.as_bytes());
        out.sized(payload);
    }
}
