//! Finds which items of a new list continue which of the old one, by their hashes.
//!
//! From `[a, b, c, d]` to `[d, a, x, c]`: `a`, `c` and `d` each occur once on both sides, so they are
//! the same items. `a` and `c` are still in order, so they stay and `d` moves. `x` stands between
//! them as `b` did, so it is taken for an edit of `b`.

use std::collections::HashMap;
use std::ops::Range;

use super::overlap::shared_runs;
use crate::operation::Move;

/// Looking for insertions and removals among repeated items costs up to this many passes.
const MOST_SHIFTS: usize = 256;

/// How a new list continues an old one. Both fields have an element for each new item.
pub(super) struct Alignment {
    /// The old position that the item came from, if any. No position is here twice.
    pub(super) origins: Vec<Option<usize>>,
    /// The same, for only the items that need not move. These positions rise.
    pub(super) staying: Vec<Option<usize>>,
}

/// The positions of one item in the two lists.
#[derive(Clone, Copy)]
struct Match {
    old: usize,
    new: usize,
}

/// If more than `most_moves` items would move, none does: they count as removed and added.
pub(super) fn align(old: &[u64], new: &[u64], most_moves: usize) -> Alignment {
    // An item whose hash occurs once on each side is the same item.
    let old_unique = unique(old);
    let new_unique = unique(new);
    let mut origins: Vec<_> =
        new.iter().map(|hash| new_unique[hash].and(*old_unique.get(hash)?)).collect();
    let mut staying = longest_rising(&origins);
    let moves = origins.iter().zip(&staying).filter(|(origin, stays)| origin != stays).count();
    if moves > most_moves {
        origins.clone_from(&staying);
    }

    pair_between_staying(old, new, &mut origins, &mut staying);
    Alignment { origins, staying }
}

/// Between two items that stay, the unmatched ones pair up in order: they were edited in place.
fn pair_between_staying(
    old: &[u64],
    new: &[u64],
    origins: &mut [Option<usize>],
    staying: &mut [Option<usize>],
) {
    let mut used = vec![false; old.len()];
    for &origin in origins.iter().flatten() {
        used[origin] = true;
    }
    let anchors = staying
        .iter()
        .enumerate()
        .filter_map(|(index, origin)| Some(Match { old: (*origin)?, new: index }));
    let anchors: Vec<_> = anchors.chain([Match { old: old.len(), new: new.len() }]).collect();
    let mut old_start = 0;
    let mut new_start = 0;
    for Match { old: old_end, new: new_end } in anchors {
        let olds: Vec<_> = (old_start..old_end).filter(|&i| !used[i]).collect();
        let news: Vec<_> = (new_start..new_end).filter(|&i| origins[i].is_none()).collect();
        let hashes =
            |all: &[u64], chosen: &[usize]| chosen.iter().map(|&i| all[i]).collect::<Vec<_>>();
        for pair in pair_up(&hashes(old, &olds), &hashes(new, &news)) {
            origins[news[pair.new]] = Some(olds[pair.old]);
            staying[news[pair.new]] = Some(olds[pair.old]);
        }
        old_start = old_end + 1;
        new_start = new_end + 1;
    }
}

/// Pairs items that have no unique match: by position, unless a shift explains much more.
fn pair_up(old: &[u64], new: &[u64]) -> Vec<Match> {
    let tail = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b).count();
    let (old, new) = (&old[..old.len() - tail], &new[..new.len() - tail]);
    let unequal = old.iter().zip(new).filter(|(a, b)| a != b).count();
    let equal = common(old, new, (unequal / 2).min(MOST_SHIFTS))
        .or_else(|| far_shifted(old, new, old.len().min(new.len()) - unequal))
        .unwrap_or_default();

    // Each equal pair, and before it, by position, the items since the last such pair.
    let mut pairs = Vec::new();
    let mut next = Match { old: 0, new: 0 };
    let in_tail = by_position(old.len()..old.len() + tail, new.len()..new.len() + tail);
    for pair in equal.into_iter().chain(in_tail) {
        pairs.extend(by_position(next.old..pair.old, next.new..pair.new));
        pairs.push(pair);
        next = Match { old: pair.old + 1, new: pair.new + 1 };
    }
    pairs.extend(by_position(next.old..old.len(), next.new..new.len()));
    pairs
}

/// The first of `old` with the first of `new`, and so on, until either ends.
fn by_position(old: Range<usize>, new: Range<usize>) -> impl Iterator<Item = Match> {
    old.zip(new).map(|(old, new)| Match { old, new })
}

/// The pairs in long runs of equal items, if those are more than the `equal_in_place` items.
fn far_shifted(old: &[u64], new: &[u64], equal_in_place: usize) -> Option<Vec<Match>> {
    let runs = shared_runs(old, new);
    let pairs = runs
        .iter()
        .flat_map(|run| by_position(run.old..run.old + run.len, run.new..run.new + run.len));
    (runs.iter().map(|run| run.len).sum::<usize>() > equal_in_place).then(|| pairs.collect())
}

/// A longest common subsequence, by Myers's algorithm, if it leaves out fewer than `most` items.
fn common(old: &[u64], new: &[u64], most: usize) -> Option<Vec<Match>> {
    // After d steps of which r were removals, `rows[d][r]` is the furthest run of equal items, as a
    // range of `old`, and the r of the step before. Position x there is `x + d - 2 * r` in `new`.
    let mut rows: Vec<Vec<(Range<usize>, usize)>> = Vec::new();
    for d in 0..most {
        let step = |r: usize| {
            let before = |r: usize| Some((rows.last()?.get(r)?.0.end, r));
            let removal = r.checked_sub(1).and_then(before).map(|(x, r)| (x + 1, r));
            let (x, from) = removal.max(before(r)).unwrap_or_default();
            let rest = old.iter().skip(x).zip(new.iter().skip(x + d - 2 * r));
            (x..x + rest.take_while(|(a, b)| a == b).count(), from)
        };
        let row: Vec<_> = (0..=d).map(step).collect();
        let is_end =
            |&r: &usize| row[r].0.end >= old.len() && row[r].0.end + d - 2 * r >= new.len();
        let end = (0..=d).find(is_end);
        rows.push(row);
        if let Some(mut r) = end {
            let mut pairs = Vec::new();
            for (d, row) in rows.iter().enumerate().rev() {
                pairs.extend(row[r].0.clone().rev().map(|x| Match { old: x, new: x + d - 2 * r }));
                r = row[r].1;
            }
            pairs.reverse();
            return Some(pairs);
        }
    }
    None
}

/// The position of each hash that occurs once, and `None` for the others.
fn unique(hashes: &[u64]) -> HashMap<u64, Option<usize>> {
    let mut positions = HashMap::new();
    for (index, &hash) in hashes.iter().enumerate() {
        let position = positions.entry(hash).or_insert(Some(index));
        if *position != Some(index) {
            *position = None;
        }
    }
    positions
}

/// Keeps a longest rising run of origins: the most items that are already in order.
pub(crate) fn longest_rising(origins: &[Option<usize>]) -> Vec<Option<usize>> {
    // `ends[n]` is the last item of the rising run of n + 1 items that ends lowest.
    let mut ends: Vec<usize> = Vec::new();
    let mut previous = vec![None; origins.len()];
    for (index, origin) in origins.iter().enumerate().filter(|(_, origin)| origin.is_some()) {
        let len = ends.partition_point(|&end| origins[end] < *origin);
        previous[index] = len.checked_sub(1).map(|shorter| ends[shorter]);
        match ends.get_mut(len) {
            Some(end) => *end = index,
            None => ends.push(index),
        }
    }
    let mut kept = vec![None; origins.len()];
    for index in std::iter::successors(ends.last().copied(), |&index| previous[index]) {
        kept[index] = origins[index];
    }
    kept
}

/// The moves that put the surviving items in their new order.
pub(super) fn moves(origins: &[Option<usize>], staying: &[Option<usize>]) -> Vec<Move> {
    let mut order: Vec<usize> = origins.iter().flatten().copied().collect();
    order.sort_unstable();
    let position = |order: &[usize], item| order.iter().take_while(|&&other| other != item).count();
    let mut moves = Vec::new();
    let mut before = None;
    for (item, stays) in
        origins.iter().zip(staying).filter_map(|(item, stays)| Some(((*item)?, stays)))
    {
        if stays.is_none() {
            let from = position(&order, item);
            order.remove(from);
            let to = before.map_or(0, |before| position(&order, before) + 1);
            order.insert(to, item);
            moves.push(Move { from, to });
        }
        before = Some(item);
    }
    moves
}

/// The runs of old positions that nothing came from.
pub(super) fn unused(origins: &[Option<usize>], len: usize) -> Vec<Range<usize>> {
    let mut unused = vec![true; len];
    for &origin in origins.iter().flatten() {
        unused[origin] = false;
    }
    runs(unused.into_iter())
}

/// The runs of positions whose flag is set.
pub(crate) fn runs(flags: impl Iterator<Item = bool>) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (index, _) in flags.enumerate().filter(|(_, flag)| *flag) {
        match runs.last_mut() {
            Some(run) if run.end == index => run.end += 1,
            _ => runs.push(index..index + 1),
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aligned(old: &str, new: &str, most_moves: usize) -> Alignment {
        let hashes = |letters: &str| Vec::from_iter(letters.bytes().map(u64::from));
        align(&hashes(old), &hashes(new), most_moves)
    }

    /// Each origin as a digit, and `+` for an item that has none.
    fn shown(origins: &[Option<usize>]) -> String {
        origins.iter().map(|origin| origin.map_or("+".into(), |at| at.to_string())).collect()
    }

    fn random_list(rng: &mut fastrand::Rng, kinds: u64) -> Vec<u64> {
        (0..rng.usize(..12)).map(|_| rng.u64(..kinds)).collect()
    }

    #[test]
    fn the_case_in_the_module_comment_has_one_move_and_one_edit() {
        let Alignment { origins, staying } = aligned("abcd", "daxc", usize::MAX);
        assert_eq!(shown(&origins), "3012");
        assert_eq!(shown(&staying), "+012");
        assert!(matches!(moves(&origins, &staying)[..], [Move { from: 3, to: 0 }]));
    }

    #[test]
    fn beyond_the_most_moves_items_are_removed_and_added() {
        assert_eq!(shown(&aligned("abcde", "deabc", 2).origins), "34012");
        let origins = aligned("abcde", "deabc", 1).origins;
        assert_eq!(shown(&origins), "++012");
        assert_eq!(unused(&origins, 5), vec![Range { start: 3, end: 5 }]);
    }

    #[test]
    fn repeated_items_pair_by_position_unless_a_shift_explains_more() {
        assert_eq!(shown(&aligned("abababab", "abbbabaa", 0).origins), "01234567");
        assert_eq!(shown(&aligned("abababab", "xabababa", 0).origins), "+0123456");
    }

    #[test]
    fn removing_and_moving_puts_the_items_that_survive_in_their_new_order() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let kinds = rng.u64(1..20);
            let old = random_list(&mut rng, kinds);
            let new = random_list(&mut rng, kinds);
            let Alignment { origins, staying } = align(&old, &new, rng.usize(..6));
            assert_eq!(origins.len(), new.len(), "seed {seed}");
            assert!(staying.iter().flatten().is_sorted_by(|a, b| a < b), "seed {seed}");

            let mut positions = Vec::from_iter(0..old.len());
            for gone in unused(&origins, old.len()).into_iter().rev() {
                positions.drain(gone);
            }
            for Move { from, to } in moves(&origins, &staying) {
                let moved = positions.remove(from);
                positions.insert(to, moved);
            }
            assert_eq!(positions, Vec::from_iter(origins.into_iter().flatten()), "seed {seed}");
        }
    }

    /// The length of a longest common subsequence, by the textbook's table.
    fn longest_common(old: &[u64], new: &[u64]) -> usize {
        let mut table = vec![vec![0; new.len() + 1]; old.len() + 1];
        for (x, a) in old.iter().enumerate() {
            for (y, b) in new.iter().enumerate() {
                table[x + 1][y + 1] =
                    if a == b { table[x][y] + 1 } else { table[x][y + 1].max(table[x + 1][y]) };
            }
        }
        table[old.len()][new.len()]
    }

    #[test]
    fn common_finds_a_longest_subsequence_if_it_may_leave_out_enough() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let old = random_list(&mut rng, 3);
            let new = random_list(&mut rng, 3);
            let longest = longest_common(&old, &new);
            let left_out = old.len() + new.len() - 2 * longest;
            assert!(common(&old, &new, left_out).is_none(), "seed {seed}");

            let pairs = common(&old, &new, left_out + 1).unwrap();
            assert_eq!(pairs.len(), longest, "seed {seed}");
            assert!(pairs.iter().all(|pair| old[pair.old] == new[pair.new]), "seed {seed}");
            assert!(pairs.is_sorted_by(|a, b| a.old < b.old && a.new < b.new), "seed {seed}");
        }
    }

    #[test]
    fn longest_rising_keeps_the_most_origins_that_are_in_order() {
        let origins = [Some(5), Some(1), None, Some(2), Some(0), Some(6), Some(3), Some(4)];
        assert_eq!(shown(&longest_rising(&origins)), "+1+2++34");
        assert_eq!(longest_rising(&[]), []);
    }
}
