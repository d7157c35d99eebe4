//! Turns a delta into operations.

use std::ops::Range;

use super::delta::{Delta, Entries, Entry, Items, MISMATCH};
use crate::diff::{Budget, diff, diff_items, longest_rising};
use crate::error::Result;
use crate::operation::Position;
use crate::path::Step;
use crate::reflect::Site;
use crate::types::dynamic::{insert, remove};
use crate::value::{Map, Value};

/// If fewer than one in this many of a list's items differ, they have not all shifted.
const SPARSE: usize = 16;

/// More leaves than this may have shifted even so, among many that are alike.
const MANY_LEAVES: usize = 256;

pub(super) fn apply(delta: &Delta, held: &mut Value, mut site: Site<'_>) -> Result<()> {
    let mut budget = Budget::new(held, &site);
    let outcome = match (delta, &mut *held) {
        // Long text or bytes, or a hash set, may have much in common with what it replaces.
        (Delta::New(new @ Value::Text(_)), held @ Value::Text(_))
        | (Delta::New(new @ Value::Bytes(_)), held @ Value::Bytes(_))
        | (Delta::New(new @ Value::List(_)), held @ Value::List(_)) => {
            return diff(held, new, site);
        }
        (Delta::New(new), held) => return site.set(held, new.clone()),
        (Delta::Items(items), Value::List(held)) => {
            apply_items(items, held, &mut budget, site.reborrow())
        }
        (Delta::Entries(entries), Value::Map(held)) => {
            apply_entries(entries, held, &mut budget, site.reborrow())
        }
        (Delta::Items(_) | Delta::Entries(_), _) => unreachable!("{MISMATCH}"),
    };
    if budget.settle(outcome, held, &mut site)? {
        site.set(held, delta.applied_to(held.clone()))?;
    }
    Ok(())
}

/// Items were compared by position, so one insertion makes all after it differ. A stretch where that
/// may have happened is built in full, and left to `diff_items`, which finds what has shifted.
fn apply_items(
    items: &Items,
    held: &mut Vec<Value>,
    budget: &mut Budget,
    mut site: Site<'_>,
) -> Result<()> {
    let Items { changed, common, appended } = items;
    if may_have_shifted(items, held) {
        let start = changed.first().map_or(*common, |&(index, _)| index);
        let mut new = rebuilt(held, start..*common, changed);
        new.extend_from_slice(appended);
        return replace_stretch(held, start..held.len(), &new, budget, site);
    }

    for neighbours in changed.chunk_by(|(index, _), (next, _)| index + 1 == *next) {
        let (start, delta) = &neighbours[0];
        if neighbours.len() > 1 {
            let stretch = *start..start + neighbours.len();
            let new = rebuilt(held, stretch.clone(), neighbours);
            replace_stretch(held, stretch, &new, budget, site.reborrow())?;
        } else {
            apply(delta, &mut held[*start], site.part(Step::Index(*start)))?;
            budget.check(held, &site)?;
        }
    }
    replace_stretch(held, *common..held.len(), appended, budget, site)
}

/// Whether items that look unchanged, because they are alike, may in truth have shifted.
fn may_have_shifted(Items { changed, common, appended }: &Items, held: &[Value]) -> bool {
    let is_dense = changed.len() > 1 && changed.len() * SPARSE > held.len();
    let has_many_leaves = changed.len() > MANY_LEAVES
        && changed.iter().all(|(_, delta)| matches!(delta, Delta::New(_)));
    let has_same_length = *common == held.len() && appended.is_empty();
    // If items were only added at the end, the last one is most likely new.
    let was_pushed = appended.last().is_some_and(|last| held.last() != Some(last));
    !changed.is_empty() && (is_dense || has_many_leaves || !(has_same_length || was_pushed))
}

/// The new items for a stretch of the held list, which has all of `changed`.
fn rebuilt(held: &[Value], stretch: Range<usize>, changed: &[(usize, Delta)]) -> Vec<Value> {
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
    budget: &mut Budget,
    site: Site<'_>,
) -> Result<()> {
    if stretch.is_empty() && new.is_empty() {
        return Ok(());
    }
    diff_items(held, stretch, new, 0..new.len(), budget, site)
}

fn apply_entries(
    Entries { changed, common, rest, is_ordered }: &Entries,
    held: &mut Map,
    budget: &mut Budget,
    mut site: Site<'_>,
) -> Result<()> {
    // A copy of a map shares its entries, so this costs nothing.
    let mut check = |held: &Map, site: &Site<'_>| budget.check(&Value::Map(held.clone()), site);
    for (index, delta) in changed {
        let entry_site = site.entry(|out| out.blob(held.entry(*index).0.as_bytes()));
        apply(delta, held.value_mut(*index), entry_site)?;
        check(held, &site)?;
    }

    // An entry that is out of order has to go, and come again.
    let origin = |entry: &Entry| if let Entry::Kept(index) = *entry { Some(index) } else { None };
    let mut staying = Vec::from_iter(rest.iter().map(origin));
    if *is_ordered {
        staying = longest_rising(&staying);
    }
    let mut has_gone = vec![true; held.len() - common];
    let mut arrivals = Vec::new();
    for ((entry, stays), new_index) in rest.iter().zip(staying).zip(*common..) {
        let position = if *is_ordered { Position::At(new_index) } else { Position::Sorted };
        match entry {
            Entry::Kept(index) if stays.is_some() => has_gone[index - common] = false,
            Entry::Kept(index) => {
                let (key, value) = held.entry(*index);
                arrivals.push((key.clone(), value.clone(), position));
            }
            Entry::Added(key, value) => arrivals.push((key.clone(), value.clone(), position)),
        }
    }

    // Removing goes from the back and adding from the front, so that each position is still valid.
    for index in (*common..held.len()).rev().filter(|index| has_gone[index - common]) {
        let key = held.entry(index).0.clone();
        remove(held, &key, site.reborrow())?;
        check(held, &site)?;
    }
    for (key, value, position) in arrivals {
        insert(held, &key, position, value, site.reborrow())?;
        check(held, &site)?;
    }
    Ok(())
}
