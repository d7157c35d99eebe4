//! Keeps the words in a message from making it too large to send.
//!
//! A reason may quote anything, such as the arguments that it refuses. If that put its message over a
//! limit, one failed call would end the whole link.

use pipemirror_model::{Pointer, Violation};

use crate::message::{Down, Refusal};

/// The most bytes that are kept of a reason that is only for people.
pub const LONGEST_REASON: usize = 1000;

/// More than all of a message but its words takes, in binary.
const FRAME: usize = 64;

/// More than the lengths of a fault's path and message take.
const FAULT_FRAME: usize = 16;

/// Cuts `text` to `most` bytes. The middle goes, since the end often says what was expected.
pub fn shorten(text: &mut String, most: usize) {
    const GAP: &str = "…";
    if text.len() <= most {
        return;
    }
    let Some(kept) = most.checked_sub(GAP.len()) else { return text.clear() };
    let is_boundary = |at: &usize| text.is_char_boundary(*at);
    let start = (0..=kept / 2).rev().find(is_boundary).unwrap_or(0);
    let end = (text.len() - kept / 2..).find(is_boundary).unwrap_or(text.len());
    text.replace_range(start..end, GAP);
    text.shrink_to_fit();
}

impl Down<'_> {
    /// Cuts its reasons, if it would otherwise take more than `most` bytes in binary.
    pub fn fit_within(&mut self, most: usize) {
        let room = most.saturating_sub(FRAME);
        match self {
            Self::Reply { outcome: Err(failure), .. } => shorten(&mut failure.message, room),
            Self::Error(reason) => shorten(reason, room),
            Self::Status { status, .. } => fit_faults(&mut status.errors, room),
            Self::Verdict { outcome: Err(refusal), .. } => match refusal {
                Refusal::Invalid(faults) => fit_faults(faults, room),
                Refusal::Vetoed(reason) => shorten(reason, room),
                Refusal::ReadOnly(path) | Refusal::Conflict(path) => fit_path(path, room),
            },
            Self::Reply { .. }
            | Self::Item { .. }
            | Self::Verdict { .. }
            | Self::Snapshot { .. }
            | Self::Chunk(_)
            | Self::Commit { .. }
            | Self::Skip { .. }
            | Self::Signal { .. }
            | Self::Missed { .. }
            | Self::Verify
            | Self::Ping
            | Self::Pong
            | Self::Goodbye { .. }
            | Self::Unknown => {}
        }
    }
}

/// A path that is too long gives way to that of the whole model.
fn fit_path(path: &mut Pointer, room: usize) {
    if path.as_str().len() > room {
        *path = Pointer::root();
    }
}

/// Shortens each fault, and keeps as many as fit, but at least one.
fn fit_faults(faults: &mut Vec<Violation>, mut room: usize) {
    let size = |fault: &Violation| FAULT_FRAME + fault.path.as_str().len() + fault.message.len();
    if faults.iter().map(size).sum::<usize>() <= room {
        return;
    }
    let longest = LONGEST_REASON.min(room.saturating_sub(FAULT_FRAME) / 2);
    let mut count = 0;
    for fault in faults.iter_mut() {
        fit_path(&mut fault.path, longest);
        shorten(&mut fault.message, longest);
        let Some(left) = room.checked_sub(size(fault)) else { break };
        room = left;
        count += 1;
    }
    faults.truncate(count.max(1));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_keeps_its_ends_and_whole_characters() {
        let long = format!("start {} end", "é".repeat(100));
        for most in 0..=long.len() {
            let mut text = long.clone();
            shorten(&mut text, most);
            assert!(text.len() <= most);
            assert!(most < 20 || (text.starts_with("start ") && text.ends_with(" end")), "{text}");
            assert_eq!(text == long, most == long.len());
        }
    }
}
