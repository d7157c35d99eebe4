//! What the formats that have one message a line share.

use std::ops::Range;

use pipemirror_model::{Action, Int, Operation, Pointer, Value};

use super::{Limit, Result, Wire};
use crate::message::{Down, Payload};

/// How many times larger than in binary a message may be.
const EXPANSION: usize = 16;

/// Room for a message's own markup, however low the limit is set.
const MARKUP: usize = 64 << 10;

pub(super) fn room_for(binary_bytes: usize) -> usize {
    binary_bytes.saturating_mul(EXPANSION).saturating_add(MARKUP)
}

pub(super) fn split(
    bytes: &[u8],
    seen: usize,
    limit: Limit,
) -> Result<Option<(Range<usize>, usize)>> {
    let end = memchr::memchr(b'\n', &bytes[seen..]).map(|end| seen + end);
    limit.check(end.unwrap_or(bytes.len()))?;
    Ok(end.map(|end| (0..end, end + 1)))
}

/// Blank lines come from people at a terminal.
pub(super) fn is_blank(content: &[u8]) -> bool {
    content.trim_ascii().is_empty()
}

/// A commit that sets one scalar.
#[derive(Debug, Default, PartialEq)]
pub struct PlainSet {
    /// Its sequence number.
    pub seq: u64,
    /// What it sets.
    pub path: Pointer,
    /// The new value.
    pub value: Value,
}

impl From<PlainSet> for Down<'_> {
    fn from(PlainSet { seq, path, value }: PlainSet) -> Self {
        let set = Operation::new(path, Action::Set(value));
        Self::Commit { seq: Some(seq), ops: Payload::Named(vec![set]) }
    }
}

/// Checking that text is UTF-8 is much quicker for many lines at once. The first look is short,
/// because the next line may be the last plain one.
const FIRST_LOOK: usize = 256;

/// Gives `take` each whole line at the start of `bytes` that is a plain set, while it accepts them.
/// Returns how many bytes those took.
#[inline]
pub fn take_plain_sets(
    wire: &dyn Wire,
    bytes: &[u8],
    limit: Limit,
    mut take: impl FnMut(&PlainSet) -> bool,
) -> usize {
    let mut set = PlainSet::default();
    let mut taken = 0;
    loop {
        let start = taken;
        let ahead = &bytes[start..bytes.len().min(start + FIRST_LOOK.max(taken))];
        let whole_lines = memchr::memrchr(b'\n', ahead).map(|last| &ahead[..=last]);
        let Some(Ok(text)) = whole_lines.map(str::from_utf8) else { return taken };
        for end in memchr::memchr_iter(b'\n', text.as_bytes()) {
            let line = &text[taken - start..end];
            if line.len() > limit.bytes
                || wire.read_plain_set(line, &mut set).is_none()
                || !take(&set)
            {
                return taken;
            }
            taken += line.len() + 1;
        }
    }
}

/// The commit that `content` is, if it is a plain set.
#[inline]
pub(super) fn plain_commit(wire: &impl Wire, content: &[u8]) -> Option<Down<'static>> {
    let mut set = PlainSet::default();
    let short = Some(content).filter(|content| content.len() <= FIRST_LOOK)?;
    wire.read_plain_set(str::from_utf8(short).ok()?, &mut set)?;
    Some(set.into())
}

/// Reads the digits that `text` starts with, as both formats spell a number, and returns the rest.
#[inline(always)]
pub(crate) fn split_number(text: &str) -> Option<(u64, &str)> {
    let mut number = 0_u64;
    let mut len = 0;
    while let Some(digit @ b'0'..=b'9') = text.as_bytes().get(len) {
        number = number.checked_mul(10)?.checked_add(u64::from(digit - b'0'))?;
        len += 1;
    }
    let is_canonical = len == 1 || (len > 1 && !text.starts_with('0'));
    is_canonical.then(|| (number, &text[len..]))
}

/// A table, so that a loop over text has no branch on each byte.
pub(crate) struct ByteSet([bool; 256]);

impl ByteSet {
    pub(crate) const fn printable_ascii_without(mut left_out: &[u8]) -> Self {
        let mut members = [false; 256];
        let mut byte = b' ';
        while byte <= b'~' {
            members[byte as usize] = true;
            byte += 1;
        }
        while let [byte, rest @ ..] = left_out {
            members[*byte as usize] = false;
            left_out = rest;
        }
        Self(members)
    }

    #[inline(always)]
    pub(crate) fn has_all(&self, text: &str) -> bool {
        text.bytes().fold(true, |all, byte| all & self.0[usize::from(byte)])
    }

    /// Splits `text` before the first byte that is not in the set.
    #[inline(always)]
    pub(crate) fn split_run<'a>(&self, text: &'a str) -> (&'a str, &'a str) {
        text.split_at(text.bytes().take_while(|&byte| self.0[usize::from(byte)]).count())
    }
}

/// The shortest digits that read back as `float`, which must be finite.
#[inline]
pub(crate) fn write_float(float: f64, out: &mut Vec<u8>) {
    // The first is faster, and in this range spells the same.
    if (1e-4..1e16).contains(&float.abs()) {
        out.extend_from_slice(zmij::Buffer::new().format_finite(float).as_bytes());
    } else {
        out.extend_from_slice(format!("{float:?}").as_bytes());
    }
}

#[inline]
pub(crate) fn write_int(int: Int, out: &mut Vec<u8>) {
    match i64::try_from(int) {
        Ok(usual) => out.extend_from_slice(itoa::Buffer::new().format(usual).as_bytes()),
        Err(_) => out.extend_from_slice(int.to_string().as_bytes()),
    }
}
