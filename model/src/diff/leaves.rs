//! Turns one text into another, or some bytes into others, by splicing what lies between the runs
//! that they share.

use std::ops::Range;

use super::overlap::{Run, shared_ends, shared_runs};
use crate::codec::Encoder;
use crate::error::Result;
use crate::operation::{Kind, Splice};
use crate::reflect::{Node, Site};

/// Shorter text and bytes are cheaper to send whole.
const LONG: usize = 128;

/// Makes `target` identical to `source`, which differs from it and has other parts, or none.
pub(super) fn diff_leaf(
    target: &mut dyn Node,
    source: &dyn Node,
    mut site: Site<'_>,
) -> Result<()> {
    // A proposal makes one operation, and sets bytes, since rules on what is writable go by those.
    let is_proposal = site.is_proposal();
    let (kind, payloads) = if let (Some(old), Some(new)) = (target.as_text(), source.as_text())
        && new.len() >= LONG
    {
        (Kind::SpliceText, text_splices(old, new, is_proposal))
    } else if let (Some(old), Some(new)) = (target.as_blob(), source.as_blob())
        && new.len() >= LONG
        && !is_proposal
        && let Some(splices) = byte_splices(old, new)
    {
        (Kind::SpliceBytes, splices)
    } else {
        (Kind::Set, vec![source.to_bytes()?])
    };
    payloads.iter().try_for_each(|payload| site.perform(target, kind, None, payload))
}

/// What lies between the runs, on the old side and on the new.
fn gaps(runs: &[Run]) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    let gaps = runs.windows(2).map(|pair| {
        let (before, after) = (pair[0], pair[1]);
        (before.old + before.len..after.old, before.new + before.len..after.new)
    });
    gaps.filter(|(old, new)| !old.is_empty() || !new.is_empty())
}

/// The payloads, in the order in which to apply them. `None` if hardly any of the bytes are kept.
fn byte_splices(old: &[u8], new: &[u8]) -> Option<Vec<Vec<u8>>> {
    let runs = shared_runs(old, new);
    let kept: usize = runs.iter().map(|run| run.len).sum();
    // From the front, so all that lies before a splice is as in `new` by then.
    let payloads = gaps(&runs).map(|(gone, added)| {
        let mut out = Encoder::default();
        Splice { at: added.start, delete: gone.len() }.write(&mut out, |out| out.blob(&new[added]));
        out.bytes
    });
    (kept >= LONG / 2).then(|| payloads.collect())
}

/// Like [`byte_splices`], with positions in code points.
fn text_splices(old: &str, new: &str, just_one: bool) -> Vec<Vec<u8>> {
    let (old_bytes, new_bytes) = (old.as_bytes(), new.as_bytes());
    let mut runs = if just_one {
        shared_ends(old_bytes, new_bytes).to_vec()
    } else {
        shared_runs(old_bytes, new_bytes)
    };
    for run in &mut runs {
        shrink_to_characters(run, old, new);
    }

    let mut payloads = Vec::new();
    let mut counted_bytes = 0;
    let mut at = 0;
    for (gone, added) in gaps(&runs) {
        at += new[counted_bytes..added.start].chars().count();
        counted_bytes = added.start;
        let mut out = Encoder::default();
        Splice { at, delete: old[gone].chars().count() }.write_text(&new[added], &mut out);
        payloads.push(out.bytes);
    }
    payloads
}

/// Two characters that differ can start or end with the same bytes.
fn shrink_to_characters(run: &mut Run, old: &str, new: &str) {
    let is_boundary = |run: &Run, offset: usize| {
        old.is_char_boundary(run.old + offset) && new.is_char_boundary(run.new + offset)
    };
    while run.len > 0 && !is_boundary(run, 0) {
        *run = Run { old: run.old + 1, new: run.new + 1, len: run.len - 1 };
    }
    while run.len > 0 && !is_boundary(run, run.len) {
        run.len -= 1;
    }
}
