//! Makes a value what its copy is, by working only along its trail.
//!
//! Say that the copy, here called the *original*, is `[a, b, c, d]`. Since then `b` was removed, `x`
//! was pushed, and `c` was edited. The list is `[a, C, d, x]`. Its trail has a write in item 1, and
//! three runs: `a` from position 0, `C, d` from position 2, and the new `x`.
//!
//! 1. The first two runs are in their old order, so they can stay.
//! 2. Each item of theirs that is on the trail is reverted to the item that it came from. Item 1
//!    came from position 2, so `C` becomes `c`. Neither `a` nor `d` needs reverting.
//! 3. Each gap between those runs is made what the original has there, from the back: `x` is removed,
//!    and then `b` is put in after `a`.
//!
//! That is three operations, however long the list is. They are an ordinary commit, which watchers and
//! children see, and which a hook may veto.
//!
//! Reverting relies on one invariant, and keeps it: a place that is not on the trail is identical to
//! the original's. This trail is the shadow's `written`, which a user's equality never prunes. Because
//! of the veto, a place leaves it only if it needed no operation.

use std::ops::{ControlFlow, Range};

use super::trail::{Run, Trail};
use crate::diff::{Budget, diff, diff_items, insert_entry};
use crate::error::{EditError, Result};
use crate::operation::{Kind, Position};
use crate::path::{EncodedKey, EncodedPath, Step};
use crate::reflect::{Node, Shape, Site, identical};

/// Reverts the place at `path`, which is relative to `node`, `original` and `trail`.
pub(super) fn revert_at(
    mut node: &mut dyn Node,
    mut original: &dyn Node,
    trail: &mut Trail,
    path: &EncodedPath,
    mut site: Site<'_>,
) -> Result<()> {
    // `None` once the path has left the trail, from where on everything has to be compared.
    let mut trail = Some(trail);
    let mut steps = path.steps();
    while let Some(step) = steps.next() {
        let Some(part) = original.part(step).filter(|_| node.part(step).is_some()) else {
            return revert_one_sided(node, original, step, steps, site);
        };
        trail = match trail.filter(|trail| trail.keeps_in_place(step)) {
            // A key that was removed and added again may stand elsewhere. That stays on the trail,
            // for whoever reverts the whole map.
            Some(trail) if is_ordered(node) && trail.part(step).is_some_and(Trail::is_replaced) => {
                None
            }
            Some(trail) => match trail.part_mut(step) {
                Some(part) => Some(part),
                None => return Ok(()),
            },
            None => None,
        };
        original = part;
        node = node.existing_part_mut(step)?;
        site = site.into_part(step);
    }
    revert(node, original, trail.unwrap_or(&mut Trail::everything()), site)
}

/// Reverts a path whose `step` at most one side has, and which goes on with `rest`.
fn revert_one_sided<'a>(
    node: &mut dyn Node,
    original: &dyn Node,
    step: Step<'_>,
    rest: impl Iterator<Item = Step<'a>> + Clone,
    site: Site<'_>,
) -> Result<()> {
    let leads_somewhere = |from: &dyn Node| {
        let end = from.part(step).and_then(|part| rest.clone().try_fold(part, Node::part));
        end.is_some()
    };
    if !leads_somewhere(original) && !leads_somewhere(node) {
        return Ok(());
    }
    match (step, rest.clone().next(), node.shape()) {
        (Step::Key(key), None, Shape::Keyed { .. }) => revert_presence(node, original, key, site),
        _ => Err(EditError::missing()),
    }
}

/// Puts back an entry that only `original` has, or removes one that only `map` has.
fn revert_presence(
    map: &mut dyn Node,
    original: &dyn Node,
    key: &EncodedKey,
    mut site: Site<'_>,
) -> Result<()> {
    if original.part(Step::Key(key)).is_none() {
        return site.perform(map, Kind::Remove, Some(key), &[]);
    }
    let position = match (original.position(key), map.shape()) {
        // As near to its old neighbours as the keys that are there now allow.
        (Some(index), Shape::Keyed { len, .. }) => Position::At(index.min(len)),
        _ => Position::Sorted,
    };
    insert_entry(map, original, key, position, site)
}

fn is_ordered(node: &dyn Node) -> bool {
    matches!(node.shape(), Shape::Keyed { ordered: true, .. })
}

/// Makes `node` identical to `original`.
fn revert(
    node: &mut dyn Node,
    original: &dyn Node,
    trail: &mut Trail,
    mut site: Site<'_>,
) -> Result<()> {
    // What is not on the trail is identical to the original.
    if trail.is_empty() {
        return Ok(());
    }
    let operations_before = site.journal.count();
    match (node.shape(), original.shape()) {
        (Shape::Leaf, Shape::Leaf) if node.copies_to(original) => {}
        // Piece by piece, a set could come to hold a member twice.
        _ if trail.is_replaced() || node.is_ordered_set() => diff(node, original, site.reborrow())?,
        (Shape::List(len), Shape::List(original_len)) => {
            revert_list(node, len, original, original_len, trail, site.reborrow())?;
        }
        (Shape::Keyed { .. }, _) => revert_entries(node, original, trail, site.reborrow())?,
        _ => revert_parts(node, original, trail, site.reborrow(), |step| Some(step))?,
    }
    // A place that needed operations stays on the trail, because a hook may yet veto them.
    if site.journal.count() == operations_before {
        *trail = Trail::default();
    }
    Ok(())
}

/// Reverts each part on the trail to the part of `original` that `counterpart` names, if any.
fn revert_parts(
    node: &mut dyn Node,
    original: &dyn Node,
    trail: &mut Trail,
    mut site: Site<'_>,
    counterpart: impl Fn(Step<'_>) -> Option<Step<'_>>,
) -> Result<()> {
    let flow = trail.prune_parts_after(|step, trail| {
        let original = counterpart(step).and_then(|step| original.part(step));
        let Some((part, original)) = node.part_mut(step).zip(original) else {
            return ControlFlow::Continue(());
        };
        match revert(part, original, trail, site.part(step)) {
            Ok(()) => ControlFlow::Continue(()),
            Err(error) => ControlFlow::Break(error),
        }
    });
    flow.break_value().map_or(Ok(()), Err)
}

fn revert_entries(
    map: &mut dyn Node,
    original: &dyn Node,
    trail: &mut Trail,
    mut site: Site<'_>,
) -> Result<()> {
    let mut added = Vec::new();
    let mut removed = Vec::new();
    let mut kept = Vec::new();
    for (step, _) in trail.parts() {
        let Step::Key(key) = step else { continue };
        match (original.part(step), map.part(step)) {
            (None, Some(_)) => added.push(key),
            (Some(_), None) => removed.push(key),
            (Some(_), Some(_)) => kept.push(key),
            (None, None) => {}
        }
    }
    let operations_before = site.journal.count();
    // Last to go first, and first to come back first: then each goes exactly where it was.
    added.sort_by_cached_key(|key| std::cmp::Reverse(map.position(key)));
    removed.sort_by_cached_key(|key| original.position(key));
    for key in added.into_iter().chain(removed.iter().copied()) {
        revert_presence(map, original, key, site.reborrow())?;
    }
    // Keys that are not on the trail have kept their order, so only the others can be out of it.
    if kept.iter().any(|key| map.position(key) != original.position(key)) {
        return diff(map, original, site);
    }
    if site.journal.count() > operations_before {
        // The entries are not yet certain to be in order again, so none may leave the trail.
        return revert_parts(map, original, &mut trail.clone(), site, |step| Some(step));
    }
    revert_parts(map, original, trail, site, |step| Some(step))?;
    // Keys that came and went.
    let _never_breaks = trail.prune_parts_after(|step, part| {
        if original.part(step).is_none() {
            *part = Trail::default();
        }
        ControlFlow::<()>::Continue(())
    });
    Ok(())
}

fn revert_list(
    list: &mut dyn Node,
    len: usize,
    original: &dyn Node,
    original_len: usize,
    trail: &mut Trail,
    mut site: Site<'_>,
) -> Result<()> {
    let runs = trail.runs(len);
    if len == original_len && moves_changed_nothing(list, original, &runs) {
        for run in runs.iter().filter(|run| !run.is_in_place()) {
            trail.clear_items(run.positions.clone());
        }
        trail.value = None;
        return revert_parts(list, original, trail, site, |step| Some(step));
    }

    // The trail numbers items as they are now, so they are reverted before any splice renumbers them.
    let staying = staying(runs, len, original_len);
    revert_parts(list, original, trail, site.reborrow(), |step| {
        let Step::Index(index) = step else { return None };
        let Stay { now, then } = staying.iter().find(|stay| stay.now.contains(&index))?;
        Some(Step::Index(then.start + (index - now.start)))
    })?;
    // The gaps between those runs, from the back, so that the positions of the rest stay valid.
    let mut end = len;
    let mut original_end = original_len;
    for Stay { now, then } in staying.into_iter().rev().chain([Stay { now: 0..0, then: 0..0 }]) {
        let (gap, original_gap) = (now.end..end, then.end..original_end);
        diff_items(list, gap, original, original_gap, &mut Budget::unlimited(), site.reborrow())?;
        end = now.start;
        original_end = then.start;
    }
    Ok(())
}

fn moves_changed_nothing(list: &dyn Node, original: &dyn Node, runs: &[Run]) -> bool {
    let mut moved: Vec<&Run> = runs.iter().filter(|run| !run.is_in_place()).collect();
    // New items are the likeliest to differ.
    moved.sort_by_key(|run| run.origin.is_some());
    moved.into_iter().flat_map(|run| run.positions.clone()).map(Step::Index).all(|step| {
        list.part(step).zip(original.part(step)).is_some_and(|(now, then)| identical(now, then))
    })
}

/// A run of items that need not move.
struct Stay {
    /// Its positions in the list.
    now: Range<usize>,
    /// Its positions in the original.
    then: Range<usize>,
}

/// The runs that need not move. They are in the same order in both lists.
fn staying(runs: Vec<Run>, len: usize, original_len: usize) -> Vec<Stay> {
    let known = |Run { positions, origin }| {
        let origin: usize = origin?;
        let then = origin..origin + Range::<usize>::len(&positions);
        Some(Stay { now: positions, then })
    };
    let mut staying: Vec<_> = runs.into_iter().filter_map(known).collect();
    if !staying.is_sorted_by_key(|stay| stay.then.start) {
        // Items have moved past each other. All between the two ends is left to a comparison.
        staying.retain(|Stay { now, then }| {
            (now.start == 0 && then.start == 0) || (now.end == len && then.end == original_len)
        });
    }
    staying
}

#[cfg(test)]
mod tests {
    use crate::Tracked;

    #[test]
    fn the_case_in_the_module_comment_takes_three_operations() {
        let original: Vec<u32> = vec![10, 20, 30, 40];
        let mut list = Tracked::new(original.clone());
        list.edit(|list| {
            list.remove(1);
            list.push(99);
            list.at(1).set(33_u32);
        })
        .unwrap();

        list.revert_changes().unwrap();

        let store = list.__store();
        let operations = store.schema.lift_ops(store.journal.ops(), usize::MAX);
        let operations = Vec::from_iter(operations.map(|operation| operation.unwrap().to_string()));
        assert_eq!(operations, ["set /1 30", r#"splice "" 3 1 []"#, r#"splice "" 1 0 [20]"#]);
        assert_eq!(*list.read(), original);
    }
}
