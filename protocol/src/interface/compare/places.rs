//! Turns what has been found in pairs of types into the places of the interface that have them.

use std::collections::{HashMap, HashSet};

use super::TooComplex;
use super::pairs::{Findings, Inside, Pair, Pairs};
use crate::interface::alternatives::TEXT_PER_STEP;
use crate::interface::read::{push_token, short};

/// The most places in one list. One changed type can be in more places than anybody would read.
pub(super) const MOST_PLACES: usize = 200;
/// A type is listed in at most so many places of one model, argument or result.
const MOST_VISITS: usize = 8;

/// A way from a root to a pair.
struct Visit {
    pair: Pair,
    place: String,
    /// The innermost tagged variant on the way.
    variant: Option<std::rc::Rc<str>>,
    /// The position of the visit before it.
    outer: Option<usize>,
}

/// The places and messages of what `pick` takes from each pair, nearest to its root first.
pub(super) fn list(
    pairs: &mut Pairs<'_>,
    roots: &[(String, Pair)],
    pick: impl Fn(&Findings) -> &[Inside<String>],
) -> Result<Vec<(String, String)>, TooComplex> {
    let affected = affected(pairs, roots, &pick)?;
    let mut listed = Vec::new();
    for (place, pair) in roots.iter().filter(|(_, pair)| affected.contains(pair)) {
        let mut visits =
            vec![Visit { pair: *pair, place: place.clone(), variant: None, outer: None }];
        let mut counts = HashMap::from([(*pair, 1)]);
        let mut next = 0;
        while let Some(visit) = visits.get(next) {
            let findings = pairs.findings(visit.pair)?;
            for found in pick(&findings) {
                if listed.len() == MOST_PLACES {
                    return Ok(listed);
                }
                let message = match found.variant.as_ref().or(visit.variant.as_ref()) {
                    Some(variant) => format!("in the variant {variant:?}, {}", found.what),
                    None => found.what.clone(),
                };
                listed.push((place_of(visit, found), short(message)));
            }
            pairs.spend(findings.parts.len())?;
            for part in findings.parts.iter().filter(|part| affected.contains(&part.what)) {
                let count = counts.entry(part.what).or_insert(0);
                if *count == MOST_VISITS
                    || (*count > 0 && is_inside(pairs, &visits, next, part.what)?)
                {
                    continue;
                }
                *count += 1;
                let outer = &visits[next];
                pairs.spend(
                    (outer.place.len() + part.token.as_ref().map_or(0, String::len))
                        / TEXT_PER_STEP,
                )?;
                let variant = part.variant.clone().or_else(|| outer.variant.clone());
                visits.push(Visit {
                    pair: part.what,
                    place: place_of(outer, part),
                    variant,
                    outer: Some(next),
                });
            }
            next += 1;
        }
    }
    Ok(listed)
}

fn place_of<T>(visit: &Visit, inside: &Inside<T>) -> String {
    let mut place = visit.place.clone();
    if let Some(token) = &inside.token {
        push_token(&mut place, token);
    }
    short(place)
}

/// Whether the way to a visit already passes `pair`. A recursive type is listed at its top only.
fn is_inside(
    pairs: &mut Pairs<'_>,
    visits: &[Visit],
    at: usize,
    pair: Pair,
) -> Result<bool, TooComplex> {
    for at in std::iter::successors(Some(at), |&at| visits[at].outer) {
        pairs.spend(1)?;
        if visits[at].pair == pair {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The pairs in which `pick` finds something, and all that hold those.
fn affected(
    pairs: &mut Pairs<'_>,
    roots: &[(String, Pair)],
    pick: impl Fn(&Findings) -> &[Inside<String>],
) -> Result<HashSet<Pair>, TooComplex> {
    let mut holders: HashMap<Pair, Vec<Pair>> =
        roots.iter().map(|(_, pair)| (*pair, Vec::new())).collect();
    let mut waiting = Vec::from_iter(roots.iter().map(|(_, pair)| *pair));
    let mut found = Vec::new();
    while let Some(pair) = waiting.pop() {
        let findings = pairs.findings(pair)?;
        if !pick(&findings).is_empty() {
            found.push(pair);
        }
        pairs.spend(findings.parts.len())?;
        for part in &findings.parts {
            let holders = holders.entry(part.what).or_insert_with(|| {
                waiting.push(part.what);
                Vec::new()
            });
            holders.push(pair);
        }
    }

    let mut affected = HashSet::new();
    while let Some(pair) = found.pop() {
        if affected.insert(pair) {
            found.extend(&holders[&pair]);
        }
    }
    Ok(affected)
}
