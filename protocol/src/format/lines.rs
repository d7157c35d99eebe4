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
#[derive(Debug, PartialEq)]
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

/// Gives `take` each whole line at the start of `bytes` that is a plain set, while it accepts them.
/// Returns how many bytes those took.
#[inline]
pub fn take_plain_sets(
    wire: &dyn Wire,
    bytes: &[u8],
    limit: Limit,
    mut take: impl FnMut(&PlainSet) -> bool,
) -> usize {
    let mut rest = bytes;
    while let Ok(Some((line, next))) = split(rest, 0, limit)
        && wire.read_plain_set(&rest[line]).is_some_and(|set| take(&set))
    {
        rest = &rest[next..];
    }
    bytes.len() - rest.len()
}

/// Reads the digits that `text` starts with, as both formats spell a number, and returns the rest.
#[inline]
pub(crate) fn split_number(text: &str) -> Option<(u64, &str)> {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let has_leading_zero = digits.len() > 1 && digits.starts_with('0');
    if has_leading_zero { None } else { Some((digits.parse().ok()?, rest)) }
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
