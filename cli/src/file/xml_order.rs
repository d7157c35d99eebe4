//! Where the children of an element go. The model orders only those that share a name.
//!
//! A new child usually follows the last one of its name. But names that take turns, as in
//! `key, string, key, integer`, make *records*, each of which starts with the *leader*, here `key`.
//! New children then go between records, so that no value comes to follow another key.

use std::collections::{BTreeMap, HashMap};

use pipemirror_protocol::document::Element;

use super::splice::in_order;

/// A child to write, and its slot among the old children, if it was one of them.
pub(super) type Child<'c> = (&'c Element<'c>, Option<usize>);

/// A place among the old children: `2 * slot` is before one, and `2 * slot + 1` is at it.
type Place = usize;

/// A child, and the old ones of its name that stay on either side of it.
struct Placed<'c> {
    element: &'c Element<'c>,
    stays: bool,
    before: Option<usize>,
    after: Option<usize>,
    place: Place,
    /// Which of the records that are added at its place it belongs to.
    record: usize,
}

/// `children`, which come grouped by name, in the order in which to write them. The error is why
/// that order cannot be told.
pub(super) fn arrange<'c>(
    old: &[Element<'_>],
    children: &[Child<'c>],
    is_plist_dict: bool,
) -> Result<Vec<&'c Element<'c>>, String> {
    let mut placed = beside_namesakes(children, old.len());
    let records = if is_plist_dict { Some(("key", old.len())) } else { records(old, &placed) };
    if let Some((leader, end)) = records {
        place_records(old, &mut placed, leader, end)?;
        placed.sort_by_key(|it| (it.place, it.record, it.record > 0 && it.element.name != leader));
    } else {
        placed.sort_by_key(|child| child.place);
    }
    let elements: Vec<_> = placed.into_iter().map(|child| child.element).collect();
    if is_plist_dict && is_paired(old.iter()) && !is_paired(elements.iter().copied()) {
        return Err(
            "each <key> of a property list needs one value after it: add or remove both".into()
        );
    }
    Ok(elements)
}

/// Puts each child that does not stay next to one of its name, or else at the end.
fn beside_namesakes<'c>(children: &[Child<'c>], old_count: usize) -> Vec<Placed<'c>> {
    let mut placed = Vec::with_capacity(children.len());
    for group in children.chunk_by(|a, b| a.0.name == b.0.name) {
        let slots: Vec<_> = group.iter().map(|&(_, slot)| slot).collect();
        let stays = in_order(&slots);
        let mut staying =
            slots.iter().zip(&stays).filter_map(|(slot, &stays)| slot.filter(|_| stays));
        let mut before = None;
        let mut after = staying.next();
        for (&(element, _), &stays) in group.iter().zip(&stays) {
            if stays {
                before = std::mem::replace(&mut after, staying.next());
            }
            let place = before.map_or(2 * after.unwrap_or(old_count), |slot| 2 * slot + 1);
            placed.push(Placed { element, stays, before, after, place, record: 0 });
        }
    }
    placed
}

/// If the old children are records: their leader, and the slot after the last record.
fn records<'o>(old: &'o [Element<'_>], placed: &[Placed<'_>]) -> Option<(&'o str, usize)> {
    let mut slots = HashMap::<&str, Vec<usize>>::new();
    for (slot, child) in old.iter().enumerate() {
        slots.entry(&child.name).or_default().push(slot);
    }
    if old.len() > 1 && slots.len() == old.len() {
        // One record looks like any other members, until each of them is given a second.
        let mut namesakes: Vec<_> =
            placed.iter().filter(|it| !it.stays).filter_map(|it| it.before.or(it.after)).collect();
        namesakes.dedup();
        return (namesakes.len() == old.len()).then(|| (&*old[0].name, old.len()));
    }
    let is_scattered = |slots: &&Vec<usize>| slots.windows(2).any(|two| two[1] > two[0] + 1);
    let leaders = slots.values().filter(is_scattered).min_by_key(|slots| slots[0])?;
    let longest = leaders.windows(2).map(|two| two[1] - two[0]).max()?;
    // More after the last leader than any record has is no part of the records, unless it repeats.
    let end = if old.len() - leaders.last()? <= longest {
        old.len()
    } else {
        slots.values().filter(|slots| slots.len() > 1).flatten().max()? + 1
    };
    Some((&old[leaders[0]].name, end))
}

/// Moves the children that do not stay to the borders between records, and numbers their records.
fn place_records(
    old: &[Element<'_>],
    placed: &mut [Placed<'_>],
    leader: &str,
    end: usize,
) -> Result<(), String> {
    let adds_record = placed.iter().any(|child| !child.stays && child.element.name == leader);
    let starts: Vec<_> = (0..old.len()).filter(|&slot| old[slot].name == leader).collect();
    let mut added = BTreeMap::<Place, Vec<&mut Placed<'_>>>::new();
    for child in placed.iter_mut().filter(|child| !child.stays) {
        let border = match child.after {
            Some(after) if adds_record => {
                starts[..starts.partition_point(|&start| start <= after)].last().copied()
            }
            None if adds_record || child.before.is_some() => Some(end),
            Some(_) | None => None,
        };
        // It must stay between its namesakes, and one from above the first record stays there.
        let fits = |&border: &usize| {
            child.before.is_none_or(|before| {
                before < border
                    && (child.after.is_some()
                        || starts.first().is_none_or(|&first| first <= before))
            })
        };
        if let Some(border) = border.filter(fits) {
            child.place = 2 * border;
            added.entry(border).or_default().push(child);
        }
    }
    for children in added.values_mut() {
        let count = children.iter().filter(|child| child.element.name == leader).count();
        for group in children.chunk_by_mut(|a, b| a.element.name == b.element.name) {
            if (adds_record && count == 0) || (count > 1 && group.len() != count) {
                let name = &group[0].element.name;
                return Err(format!(
                    "it is unclear which <{leader}> each new <{name}> belongs to: add one \
                     <{leader}> and what follows it at the end, and save, before the next"
                ));
            }
            for (index, child) in group.iter_mut().enumerate() {
                child.record = if count > 1 { index + 1 } else { 1 };
            }
        }
    }
    Ok(())
}

/// Whether keys and values take turns.
fn is_paired<'e, 'a: 'e>(children: impl ExactSizeIterator<Item = &'e Element<'a>>) -> bool {
    children.len().is_multiple_of(2)
        && children.enumerate().all(|(slot, child)| (child.name == "key") == slot.is_multiple_of(2))
}
