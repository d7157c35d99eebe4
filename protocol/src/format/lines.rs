//! What the formats that have one message a line share.

use std::ops::Range;

use super::{Limit, Result};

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
