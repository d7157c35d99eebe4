//! Writes a run of items again, and keeps what stands between them: comments, blank lines and
//! commas. The items of a JSON or TOML bracket, a TOML file's lines and an element's children are
//! all such runs.
//!
//! A comment after an item on its line, or on the lines directly above it, belongs to that item.
//! One that a blank line sets apart belongs to none, and stays where it is. So does a setting that
//! has been commented out, with the comments above it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::disabled::is_disabled_setting;
use super::syntax::Syntax;

/// Where a run of items stands in a text.
#[derive(Default)]
pub(super) struct Sequence {
    /// All that is between the brackets or the tags.
    pub(super) interior: Range<usize>,
    /// An item's place in this is its *slot*.
    pub(super) items: Vec<Range<usize>>,
}

/// The comments that belong to an item.
#[derive(Default)]
pub(super) struct Comments {
    above: String,
    beside: String,
}

impl Comments {
    /// Them all, each on a line of its own.
    pub(super) fn into_lines(self) -> String {
        let lines = self.above.lines().chain(self.beside.lines()).map(str::trim_ascii);
        lines.filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect()
    }
}

/// An item to write.
#[derive(Default)]
pub(super) struct Piece {
    /// Where it stood in this run. It then has the comments that it had there.
    pub(super) slot: Option<usize>,
    /// How many of the items that followed it there are joined to it.
    pub(super) joined: usize,
    pub(super) text: String,
    /// Those that it brings from another run.
    pub(super) comments: Comments,
    /// The white space that it wants before it, if that is not the run's usual one.
    pub(super) margin: Option<String>,
    /// Whether it wants a blank line above it, if it has a new neighbour.
    pub(super) apart: bool,
}

/// The white space for a run that has no example of it.
pub(super) struct Spacing {
    /// Before the first item.
    pub(super) first: String,
    /// Before each other item.
    pub(super) between: String,
    /// After the last item.
    pub(super) closing: String,
}

/// What stands before an item, or after the last one. Without the comma, its parts are in order.
#[derive(Default)]
struct Gap {
    /// The rest of the line of the item before.
    beside: String,
    /// Whole lines, up to the last that is blank or a disabled setting. Each starts with its line
    /// break.
    free: String,
    /// The line break, if any, and the indentation.
    margin: String,
    /// The next item's comments, up to the item.
    above: String,
    has_comma: bool,
}

/// A text, and the syntax of its comments and commas.
#[derive(Clone, Copy)]
pub(super) struct Splicer<'a> {
    pub(super) text: &'a str,
    pub(super) syntax: Syntax,
    pub(super) has_commas: bool,
}

impl Splicer<'_> {
    fn gap_text(&self, sequence: &Sequence, slot: usize) -> &str {
        let start =
            slot.checked_sub(1).map_or(sequence.interior.start, |at| sequence.items[at].end);
        let end = sequence.items.get(slot).map_or(sequence.interior.end, |item| item.start);
        &self.text[start..end]
    }

    fn gap(&self, sequence: &Sequence, slot: usize) -> Gap {
        let mut rest = self.gap_text(sequence, slot);
        let mut plain = String::new();
        let mut comma = None;
        let mut line_breaks = Vec::new();
        let mut settings_end = 0;
        while let Some(next) = rest.chars().next() {
            let comment = self.syntax.comment_len(rest);
            let len = comment.unwrap_or(next.len_utf8());
            if comment.is_some() && is_disabled_setting(self.syntax, &rest[..len]) {
                settings_end = plain.len() + len;
            }
            if next == '\n' {
                line_breaks.push(plain.strip_suffix('\r').unwrap_or(&plain).len());
            }
            if next == ',' {
                comma = Some(plain.len());
            } else {
                plain.push_str(&rest[..len]);
            }
            rest = &rest[len..];
        }
        let line_end = match line_breaks.first() {
            Some(&first) => first,
            None if slot == sequence.items.len() => plain.trim_ascii_end().len(),
            None => comma.unwrap_or(0),
        };
        let is_blank = |line: &&[usize]| plain[line[0]..line[1]].trim_ascii().is_empty();
        let free_end = line_breaks.windows(2).rfind(is_blank).map_or(line_end, |line| line[1]);
        // After the last item, no comment has an item beneath it to belong to.
        let free_end =
            if slot < sequence.items.len() { free_end.max(settings_end) } else { free_end };
        let margin_end = plain.len() - plain[free_end..].trim_ascii_start().len();
        Gap {
            beside: plain[..line_end].to_owned(),
            free: plain[line_end..free_end].to_owned(),
            margin: plain[free_end..margin_end].to_owned(),
            above: plain[margin_end..].to_owned(),
            has_comma: comma.is_some(),
        }
    }

    pub(super) fn comments(&self, sequence: &Sequence, slot: usize) -> Comments {
        Comments {
            above: self.gap(sequence, slot).above,
            beside: self.gap(sequence, slot + 1).beside,
        }
    }

    /// Whether a blank line stands above an item.
    pub(super) fn is_apart(&self, sequence: &Sequence, slot: usize) -> bool {
        has_blank_line(&self.gap(sequence, slot).free)
    }

    /// The white space before an item.
    pub(super) fn margin(&self, sequence: &Sequence, slot: usize) -> String {
        self.gap(sequence, slot).margin
    }

    /// The white space that the run has before an item that is not its first, if that shows.
    pub(super) fn usual_margin(&self, sequence: &Sequence) -> Option<String> {
        let last = sequence.items.len().checked_sub(1)?;
        Some(self.margin(sequence, last)).filter(|margin| last > 0 || margin.contains('\n'))
    }

    /// Adds `next` to the end of `piece`, if they stood side by side. A long run that has few edits
    /// is then few pieces.
    pub(super) fn join(&self, sequence: &Sequence, piece: &mut Piece, next: &Piece) -> bool {
        let follower = piece.slot.map(|slot| slot + piece.joined + 1);
        let Some(slot) = next.slot.filter(|_| next.slot == follower) else { return false };
        let gap = self.gap_text(sequence, slot);
        // A comment that a blank line sets apart must not move with these. A disabled setting among
        // them does, so that it stays in its table.
        let is_plain = gap.bytes().all(|byte| byte == b',' || byte.is_ascii_whitespace());
        let is_set_apart = |free: &str| !free.trim_ascii().is_empty() && has_blank_line(free);
        if !is_plain && is_set_apart(&self.gap(sequence, slot).free) {
            return false;
        }
        piece.text.extend([gap, &next.text]);
        piece.joined += next.joined + 1;
        true
    }

    /// Adds a piece to those of a run, joined to the last if it can be.
    pub(super) fn add(&self, sequence: &Sequence, pieces: &mut Vec<Piece>, piece: Piece) {
        if !pieces.last_mut().is_some_and(|last| self.join(sequence, last, &piece)) {
            pieces.push(piece);
        }
    }

    /// The run's interior, with `pieces` in place of its items.
    pub(super) fn splice(
        &self,
        sequence: &Sequence,
        pieces: Vec<Piece>,
        spacing: &Spacing,
    ) -> String {
        let count = sequence.items.len();
        if count == 0 && pieces.is_empty() {
            return self.gap_text(sequence, 0).to_owned();
        }
        let stays = heaviest_in_order(pieces.iter().map(|piece| (piece.slot, piece.joined + 1)));
        let mut out = Output { splicer: self, text: String::new(), needs_line_break: false };
        // The gaps before this one have given their free lines.
        let mut next_gap = 0;
        // The slot that followed the last piece, if that piece stays.
        let mut follower = Some(0);
        let mut beside = String::new();
        for (index, (mut piece, stays)) in pieces.into_iter().zip(stays).enumerate() {
            let staying = piece.slot.filter(|_| stays);
            let own = piece.slot.map(|slot| Comments {
                above: self.gap(sequence, slot).above,
                beside: self.gap(sequence, slot + piece.joined + 1).beside,
            });
            let comments = own.unwrap_or_else(|| std::mem::take(&mut piece.comments));
            if let Some(slot) = staying.filter(|_| staying == follower) {
                out.text.push_str(self.gap_text(sequence, slot));
            } else {
                if index == 0 {
                    out.opening(sequence);
                    next_gap = 1;
                } else {
                    out.end_item(self.has_commas, &beside);
                }
                let gaps = next_gap..staying.map_or(next_gap, |slot| slot + 1);
                next_gap = next_gap.max(gaps.end);
                let wants_blank = index > 0 || ends_in_setting(&self.gap(sequence, 0).free);
                let free = self.free_lines(sequence, gaps, wants_blank);
                out.text.push_str(if free.is_empty() && piece.apart && index > 0 {
                    "\n"
                } else {
                    &free
                });
                let usual = || self.margin_for(sequence, piece.slot, index, spacing);
                out.margin(&piece.margin.unwrap_or_else(usual), &free);
                out.text.push_str(&comments.above);
            }
            out.text.push_str(&piece.text);
            follower = staying.map(|slot| slot + piece.joined + 1);
            next_gap = follower.unwrap_or(next_gap);
            beside = comments.beside;
        }
        if follower == Some(count) {
            return out.text + self.gap_text(sequence, count);
        }
        out.finish(sequence, next_gap, &beside, spacing)
    }

    /// The white space before the piece at `index`, which stood at `slot`.
    fn margin_for(
        &self,
        sequence: &Sequence,
        slot: Option<usize>,
        index: usize,
        spacing: &Spacing,
    ) -> String {
        let own = slot.map(|slot| self.margin(sequence, slot));
        let first = (!sequence.items.is_empty()).then(|| self.margin(sequence, 0));
        let starts_line =
            |margin: &Option<String>| margin.as_ref().is_some_and(|m| m.contains('\n'));
        if index == 0 && !(starts_line(&own) && starts_line(&first)) {
            return first.unwrap_or_else(|| spacing.first.clone());
        }
        let is_usable = slot != Some(0) || starts_line(&own);
        own.filter(|_| is_usable).unwrap_or_else(|| spacing.between.clone())
    }

    /// The free comments of gaps that have become one, or else their blank lines if `wants_blank`.
    fn free_lines(&self, sequence: &Sequence, gaps: Range<usize>, wants_blank: bool) -> String {
        let mut comments = String::new();
        let mut blank = String::new();
        for slot in gaps {
            let free = self.gap(sequence, slot).free;
            if !free.trim_ascii().is_empty() {
                // On one line with its item, it would now join whatever comment is before it.
                if !free.starts_with(['\r', '\n']) {
                    comments.push('\n');
                }
                comments.push_str(&free);
            } else if ends_in_setting(&comments) {
                comments.push_str(&free);
            } else if wants_blank && !free.is_empty() {
                blank = free;
            }
        }
        if comments.is_empty() { blank } else { comments }
    }
}

/// Whether free lines end in a disabled setting, and so not in a blank line.
fn ends_in_setting(free: &str) -> bool {
    !free.rsplit('\n').next().unwrap_or_default().trim_ascii().is_empty()
}

fn has_blank_line(free: &str) -> bool {
    free.split('\n').skip(1).any(|line| line.trim_ascii().is_empty())
}

struct Output<'s, 'a> {
    splicer: &'s Splicer<'a>,
    text: String,
    /// Whether the text ends in a comment that would take in the rest of its line.
    needs_line_break: bool,
}

impl Output<'_, '_> {
    /// What stands before the first item, and does not belong to it.
    fn opening(&mut self, sequence: &Sequence) {
        let gap = self.splicer.gap(sequence, 0);
        let mut text = gap.beside + &gap.free;
        if sequence.items.is_empty() {
            text = [text, gap.margin, gap.above].concat().trim_ascii_end().to_owned();
        }
        self.end_item(false, &text);
    }

    fn end_item(&mut self, has_comma: bool, beside: &str) {
        if has_comma {
            self.text.push(',');
        }
        self.text.push_str(beside);
        self.needs_line_break = self.splicer.syntax.may_end_in_line_comment(beside);
    }

    fn margin(&mut self, margin: &str, free_lines: &str) {
        if (self.needs_line_break || !free_lines.is_empty()) && !margin.contains('\n') {
            self.text.push('\n');
        }
        self.text.push_str(margin);
    }

    /// Ends a run whose last item is not the one that it was.
    fn finish(
        mut self,
        sequence: &Sequence,
        next_gap: usize,
        beside: &str,
        spacing: &Spacing,
    ) -> String {
        let count = sequence.items.len();
        if count == 0 {
            self.end_item(false, beside);
            self.margin(&spacing.closing, "");
            return self.text;
        }
        let last = self.splicer.gap(sequence, count);
        let is_emptied = next_gap == 0;
        if is_emptied {
            self.opening(sequence);
        } else {
            self.end_item(last.has_comma, beside);
        }
        let mut free = self.splicer.free_lines(sequence, next_gap.max(1)..count, false);
        free.push_str(&last.free);
        self.text.push_str(&free);
        self.margin(&last.margin, &free);
        self.text.push_str(&last.above);
        if is_emptied && self.text.trim_ascii().is_empty() { String::new() } else { self.text }
    }
}

/// Marks as many slots as can stay where they are: a longest run of them that rises.
pub(super) fn in_order(slots: &[Option<usize>]) -> Vec<bool> {
    heaviest_in_order(slots.iter().map(|&slot| (slot, 1)))
}

/// As [`in_order`], where each slot stands for a number of items.
fn heaviest_in_order(slots: impl Iterator<Item = (Option<usize>, usize)> + Clone) -> Vec<bool> {
    if slots.clone().filter_map(|(slot, _)| slot).is_sorted_by(|a, b| a < b) {
        return slots.map(|(slot, _)| slot.is_some()).collect();
    }
    #[derive(Clone, Copy)]
    struct RisingRun {
        weight: usize,
        last_index: usize,
    }
    // By its last slot: each rising run that no run with a lower end outweighs.
    let mut ends = BTreeMap::<usize, RisingRun>::new();
    let mut previous = Vec::new();
    for (index, (slot, weight)) in slots.enumerate() {
        let before = slot.and_then(|slot| ends.range(..slot).next_back()).map(|(_, &end)| end);
        previous.push(before.map(|run| run.last_index));
        let Some(slot) = slot else { continue };
        let total = before.map_or(0, |run| run.weight) + weight;
        while let Some((&later, run)) = ends.range(slot..).next()
            && run.weight <= total
        {
            ends.remove(&later);
        }
        ends.entry(slot).or_insert(RisingRun { weight: total, last_index: index });
    }
    let mut stays = vec![false; previous.len()];
    let last = ends.last_key_value().map(|(_, run)| run.last_index);
    for index in std::iter::successors(last, |&index| previous[index]) {
        stays[index] = true;
    }
    stays
}
