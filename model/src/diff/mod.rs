//! Turns one value into another with few operations.

mod align;
mod budget;
mod leaves;
mod overlap;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::ops::{ControlFlow, Range};

use self::align::{Alignment, align, moves, unused};
use self::leaves::diff_leaf;
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::operation::{Insert, Kind, Move, Position, Splice};
use crate::path::{EncodedKey, EncodedKeyBuf, Step};
use crate::reflect::{Mode, Node, Shape, Site, identical};

pub(crate) use align::{longest_rising, runs};
pub(crate) use budget::Budget;

/// Each move costs time in proportion to the list, so beyond this many, items are sent again.
const MOST_MOVES: usize = 64;

/// Makes `target` identical to `source`.
pub(crate) fn diff(target: &mut dyn Node, source: &dyn Node, site: Site<'_>) -> Result<()> {
    if identical(target, source) { Ok(()) } else { diff_unequal(target, source, site) }
}

/// Like [`diff`], for a part. One that is identical is not touched, so an `Arc` stays shared.
fn diff_part(
    outer: &mut dyn Node,
    step: Step<'_>,
    source: &dyn Node,
    site: &mut Site<'_>,
) -> Result<()> {
    if outer.part(step).is_some_and(|part| identical(part, source)) {
        return Ok(());
    }
    diff_unequal(outer.existing_part_mut(step)?, source, site.part(step))
}

fn diff_unequal(target: &mut dyn Node, source: &dyn Node, mut site: Site<'_>) -> Result<()> {
    let mut budget = Budget::new(target, &site);
    let outcome = match (target.shape(), source.shape()) {
        (Shape::List(old), Shape::List(new)) => {
            diff_items(target, 0..old, source, 0..new, &mut budget, site.reborrow())
        }
        (Shape::Keyed { ordered, .. }, Shape::Keyed { .. }) => {
            diff_keys(target, source, ordered, &mut budget, site.reborrow())
        }
        (old, new) if old == new && old != Shape::Leaf => {
            diff_parts(target, source, &mut budget, site.reborrow())
        }
        _ => return diff_leaf(target, source, site),
    };
    if budget.settle(outcome, target, &mut site)? {
        site.perform(target, Kind::Set, None, &source.to_bytes()?)?;
    }
    Ok(())
}

/// Compares the parts of two values that have the same ones.
fn diff_parts(
    target: &mut dyn Node,
    source: &dyn Node,
    budget: &mut Budget,
    mut site: Site<'_>,
) -> Result<()> {
    let mut result = Ok(());
    let _told_by_result = source.parts(&mut |step, part| {
        result =
            diff_part(target, step, part, &mut site).and_then(|()| budget.check(target, &site));
        if result.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    result
}

fn diff_keys(
    target: &mut dyn Node,
    source: &dyn Node,
    ordered: bool,
    budget: &mut Budget,
    mut site: Site<'_>,
) -> Result<()> {
    let (old, new) = (keys(target), keys(source));
    let old_positions: HashMap<_, _> = old.iter().zip(0..).collect();
    let mut origins: Vec<_> = new.iter().map(|key| old_positions.get(key).copied()).collect();
    if ordered {
        origins = longest_rising(&origins);
    }
    for gone in unused(&origins, old.len()).into_iter().flatten().rev() {
        site.perform(target, Kind::Remove, Some(&old[gone]), &[])?;
        budget.check(target, &site)?;
    }
    for (index, key) in new.iter().enumerate().filter(|(index, _)| origins[*index].is_none()) {
        let position = if ordered { Position::At(index) } else { Position::Sorted };
        insert_entry(target, source, key, position, site.reborrow())?;
        budget.check(target, &site)?;
    }
    diff_parts(target, source, budget, site)
}

/// Copies an entry of `source` that `target` lacks.
pub(crate) fn insert_entry(
    target: &mut dyn Node,
    source: &dyn Node,
    key: &EncodedKey,
    position: Position,
    mut site: Site<'_>,
) -> Result<()> {
    let value = source.part(Step::Key(key)).ok_or_else(EditError::missing)?;
    let mut payload = Encoder::default();
    Insert(position).write(&mut payload, |out| value.encode_whole(out));
    payload.check()?;
    site.perform(target, Kind::Insert, Some(key), &payload.bytes)
}

fn keys(node: &dyn Node) -> Vec<EncodedKeyBuf> {
    let mut keys = Vec::new();
    let _never_breaks = node.entries(&mut |key, _| {
        keys.push(key.to_owned());
        ControlFlow::Continue(())
    });
    keys
}

/// Makes the items of `target` at `old` identical to those of `source` at `new`.
pub(crate) fn diff_items(
    target: &mut dyn Node,
    mut old: Range<usize>,
    source: &dyn Node,
    mut new: Range<usize>,
    budget: &mut Budget,
    mut site: Site<'_>,
) -> Result<()> {
    trim_identical_ends(target, &mut old, source, &mut new);

    // From here on, positions count from the start of each range.
    let (head, source_head) = (old.start, new.start);
    let (old, new) = (hashes(target, old), hashes(source, new));
    let most_moves = if site.is_proposal() { usize::MAX } else { MOST_MOVES };
    let Alignment { mut origins, mut staying } = align(&old, &new, most_moves);
    if target.is_ordered_set() {
        // A member is never edited: it goes, and another comes.
        for (index, hash) in new.iter().enumerate() {
            if origins[index].is_some_and(|origin| old[origin] != *hash) {
                (origins[index], staying[index]) = (None, None);
            }
        }
    }

    let has_parts = !target.is_ordered_set()
        && target.part(Step::Index(head)).is_some_and(|item| item.shape() != Shape::Leaf);
    if site.journal.mode == Mode::PartialProposal && has_parts && is_guesswork(&origins, &old, &new)
    {
        return Err(EditError::unsupported(
            "the parent's items may have fields that this version does not know, and it is unclear which \
             new item continues which: change the list with its own operations, not with `set`",
        ));
    }

    // Removing goes from the back and adding from the front, so that each position is still valid.
    for gone in unused(&origins, old.len()).into_iter().rev() {
        let splice = Splice { at: head + gone.start, delete: gone.len() };
        copy_items(target, splice, source, 0..0, site.reborrow())?;
        budget.check(target, &site)?;
    }
    for Move { from, to } in moves(&origins, &staying) {
        let mut payload = Encoder::default();
        Move { from: head + from, to: head + to }.write(&mut payload);
        site.perform(target, Kind::Move, None, &payload.bytes)?;
    }
    for added in runs(origins.iter().map(Option::is_none)) {
        let splice = Splice { at: head + added.start, delete: 0 };
        let items = source_head + added.start..source_head + added.end;
        copy_items(target, splice, source, items, site.reborrow())?;
        budget.check(target, &site)?;
    }
    // Matching is only a guess, by hash or by position. This makes it right.
    for index in 0..new.len() {
        let item = source.part(Step::Index(source_head + index)).ok_or_else(EditError::missing)?;
        diff_part(target, Step::Index(head + index), item, &mut site)?;
        budget.check(target, &site)?;
    }
    Ok(())
}

/// Narrows both ranges by the items that they start and end with in common.
fn trim_identical_ends(
    target: &dyn Node,
    old: &mut Range<usize>,
    source: &dyn Node,
    new: &mut Range<usize>,
) {
    let same = |&(old, new): &(usize, usize)| {
        let items = target.part(Step::Index(old)).zip(source.part(Step::Index(new)));
        items.is_some_and(|(old, new)| identical(old, new))
    };
    let same_at_start = old.clone().zip(new.clone()).take_while(same).count();
    old.start += same_at_start;
    new.start += same_at_start;
    let same_at_end = old.clone().rev().zip(new.clone().rev()).take_while(same).count();
    old.end -= same_at_end;
    new.end -= same_at_end;
}

/// Splices the `items` of `source` into `target`.
fn copy_items(
    target: &mut dyn Node,
    splice: Splice,
    source: &dyn Node,
    items: Range<usize>,
    mut site: Site<'_>,
) -> Result<()> {
    let mut payload = Encoder::default();
    splice.write_items(items.len(), &mut payload, |out| {
        for item in items.filter_map(|index| source.part(Step::Index(index))) {
            item.encode_whole(out);
        }
    });
    payload.check()?;
    site.perform(target, Kind::Splice, None, &payload.bytes)
}

/// Whether more than one of editing, adding and removing is going on, so that an edited item could
/// be taken for a new one.
fn is_guesswork(origins: &[Option<usize>], old: &[u64], new: &[u64]) -> bool {
    let edits = origins
        .iter()
        .zip(new)
        .any(|(origin, &hash)| origin.is_some_and(|origin| old[origin] != hash));
    let kept = origins.iter().flatten().count();
    [edits, kept < new.len(), kept < old.len()].into_iter().filter(|&happens| happens).count() > 1
}

fn hashes(list: &dyn Node, range: Range<usize>) -> Vec<u64> {
    let mut out = Encoder::default();
    let hash = |item: &dyn Node| {
        out.bytes.clear();
        item.encode_whole(&mut out);
        let mut hasher = DefaultHasher::new();
        hasher.write(&out.bytes);
        hasher.finish()
    };
    range.filter_map(|index| list.part(Step::Index(index))).map(hash).collect()
}
