//! Turns a delta into operations.

use std::ops::Range;

use super::delta::{Changed, Delta, Entries, Entry, Items, MISMATCH};
use crate::diff::{diff, diff_items, longest_rising};
use crate::error::Result;
use crate::operation::Position;
use crate::path::Step;
use crate::reflect::Site;
use crate::types::dynamic::{insert, remove};
use crate::value::{Map, Value};

/// If fewer than one in this many of a list's items differ, they have not all shifted.
const SPARSE: usize = 16;

pub(super) fn apply(delta: Delta, held: &mut Value, mut site: Site<'_>) -> Result<()> {
    match (delta, held) {
        // A long text, or a hash set, may have much in common with what it replaces.
        (Delta::New(new @ Value::Text(_)), held @ Value::Text(_))
        | (Delta::New(new @ Value::List(_)), held @ Value::List(_)) => diff(held, &new, site),
        (Delta::New(new), held) => site.set(held, new),
        (Delta::Items(items), Value::List(held)) => apply_items(items, held, site),
        (Delta::Entries(entries), Value::Map(held)) => apply_entries(entries, held, site),
        (Delta::Items(_) | Delta::Entries(_), _) => unreachable!("{MISMATCH}"),
    }
}

/// Items were compared by position, so one insertion makes all after it differ. A stretch where that
/// may have happened is built in full, and left to `diff_items`, which finds what has shifted.
fn apply_items(items: Items, held: &mut Vec<Value>, mut site: Site<'_>) -> Result<()> {
    if may_have_shifted(&items, held) {
        let Items { changed, common, appended } = items;
        let start = changed.first().map_or(common, |&(index, _)| index);
        let mut new = rebuilt(held, start..common, changed);
        new.extend(appended);
        return replace_stretch(held, start..held.len(), &new, site);
    }

    let Items { changed, common, appended } = items;
    let mut changed = changed.into_iter().peekable();
    while let Some((start, delta)) = changed.next() {
        let mut run = vec![(start, delta)];
        while let Some(neighbour) = changed.next_if(|&(index, _)| index == start + run.len()) {
            run.push(neighbour);
        }
        if run.len() > 1 {
            let stretch = start..start + run.len();
            let new = rebuilt(held, stretch.clone(), run);
            replace_stretch(held, stretch, &new, site.reborrow())?;
        } else if let Some((index, delta)) = run.pop() {
            apply(delta, &mut held[index], site.part(Step::Index(index)))?;
        }
    }
    replace_stretch(held, common..held.len(), &appended, site)
}

/// Whether items that look unchanged, because they are alike, may in truth have shifted.
fn may_have_shifted(Items { changed, common, appended }: &Items, held: &[Value]) -> bool {
    let is_dense = changed.len() > 1 && changed.len() * SPARSE > held.len();
    let has_same_length = *common == held.len() && appended.is_empty();
    // If items were only added at the end, the last one is most likely new.
    let was_pushed = appended.last().is_some_and(|last| held.last() != Some(last));
    !changed.is_empty() && (is_dense || !(has_same_length || was_pushed))
}

/// The new items for a stretch of the held list, which has all of `changed`.
fn rebuilt(held: &[Value], stretch: Range<usize>, changed: Changed) -> Vec<Value> {
    let mut items = held[stretch.clone()].to_vec();
    for (index, delta) in changed {
        delta.apply_silently(&mut items[index - stretch.start]);
    }
    items
}

#[allow(clippy::ptr_arg, reason = "a slice is not a node")]
fn replace_stretch(
    held: &mut Vec<Value>,
    stretch: Range<usize>,
    new: &Vec<Value>,
    site: Site<'_>,
) -> Result<()> {
    if stretch.is_empty() && new.is_empty() {
        return Ok(());
    }
    diff_items(held, stretch, new, 0..new.len(), site)
}

fn apply_entries(entries: Entries, held: &mut Map, mut site: Site<'_>) -> Result<()> {
    let Entries { changed, common, rest, is_ordered } = entries;
    for (index, delta) in changed {
        let site = site.entry(|out| out.blob(held.entry(index).0.as_bytes()));
        apply(delta, held.value_mut(index), site)?;
    }

    // An entry that is out of order has to go, and come again.
    let origin = |entry: &Entry| if let Entry::Kept(index) = *entry { Some(index) } else { None };
    let mut staying = Vec::from_iter(rest.iter().map(origin));
    if is_ordered {
        staying = longest_rising(&staying);
    }
    let mut has_gone = vec![true; held.len() - common];
    let mut arrivals = Vec::new();
    for ((entry, stays), new_index) in rest.into_iter().zip(staying).zip(common..) {
        let position = if is_ordered { Position::At(new_index) } else { Position::Sorted };
        match entry {
            Entry::Kept(index) if stays.is_some() => has_gone[index - common] = false,
            Entry::Kept(index) => {
                let (key, value) = held.entry(index);
                arrivals.push((key.clone(), value.clone(), position));
            }
            Entry::Added(key, value) => arrivals.push((key, value, position)),
        }
    }

    // Removing goes from the back and adding from the front, so that each position is still valid.
    for index in (common..held.len()).rev().filter(|index| has_gone[index - common]) {
        let key = held.entry(index).0.clone();
        remove(held, &key, site.reborrow())?;
    }
    for (key, value, position) in arrivals {
        insert(held, &key, position, value, site.reborrow())?;
    }
    Ok(())
}
