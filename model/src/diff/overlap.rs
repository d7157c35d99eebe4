//! Finds the long runs that two sequences share, however far those have shifted.
//!
//! This is for a window that slides over a log, where the same lines come again and again, so that no
//! single item tells where it came from. A *probe*, which is the new sequence from some position on,
//! is looked for in the old one. Its longest match is grown both ways, and then the parts before and
//! after that are searched in the same way.

use std::ops::Range;

/// A shorter run may be chance, and would save less than its operation costs.
const SHORTEST_RUN: usize = 64;

/// The search's table has an entry for each item of a probe.
const LONGEST_PROBE: usize = 1 << 16;

/// Each level costs a few passes over the sequences, and doubles the runs that can be found.
const LEVELS: usize = 6;

/// `len` items that are equal on both sides, from these positions on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub(super) old: usize,
    pub(super) new: usize,
    pub(super) len: usize,
}

/// The runs that both start and end with, which may be empty.
pub(super) fn shared_ends<T: Eq>(old: &[T], new: &[T]) -> [Run; 2] {
    let head = count_equal(old.iter(), new.iter());
    let tail = count_equal(old[head..].iter().rev(), new[head..].iter().rev());
    [
        Run { old: 0, new: 0, len: head },
        Run { old: old.len() - tail, new: new.len() - tail, len: tail },
    ]
}

/// The [`shared_ends`], and the long runs between them. Positions rise on both sides.
pub(super) fn shared_runs<T: Eq>(old: &[T], new: &[T]) -> Vec<Run> {
    let [head, tail] = shared_ends(old, new);
    let mut search = Search { old, new, runs: vec![head] };
    search.within(head.len..tail.old, head.len..tail.new, LEVELS);
    search.runs.push(tail);
    search.runs
}

struct Search<'a, T> {
    old: &'a [T],
    new: &'a [T],
    runs: Vec<Run>,
}

impl<T: Eq> Search<'_, T> {
    fn within(&mut self, old: Range<usize>, new: Range<usize>, levels: usize) {
        if levels == 0 {
            return;
        }
        let Some(run) = long_run(&self.old[old.clone()], &self.new[new.clone()]) else { return };
        let run = Run { old: old.start + run.old, new: new.start + run.new, ..run };
        self.within(old.start..run.old, new.start..run.new, levels - 1);
        self.runs.push(run);
        self.within(run.old + run.len..old.end, run.new + run.len..new.end, levels - 1);
    }
}

/// The longest run that a few probes find. One alone could start at an edit, or among the new items.
fn long_run<T: Eq>(old: &[T], new: &[T]) -> Option<Run> {
    let shorter = old.len().min(new.len());
    if shorter < SHORTEST_RUN {
        return None;
    }
    let mut best: Option<Run> = None;
    for quarters in [2, 0, 1, 3] {
        let run = run_through(old, new, new.len() * quarters / 4);
        if run.len >= SHORTEST_RUN && best.is_none_or(|best| run.len > best.len) {
            best = Some(run);
        }
        if run.len > shorter / 2 {
            break;
        }
    }
    best
}

/// A long run that has position `at` of `new`.
fn run_through<T: Eq>(old: &[T], new: &[T], at: usize) -> Run {
    let probe = &new[at..new.len().min(at + LONGEST_PROBE)];
    let run_at = |found: usize| {
        let before = count_equal(old[..found].iter().rev(), new[..at].iter().rev());
        let after = count_equal(old[found..].iter(), new[at..].iter());
        Run { old: found - before, new: at - before, len: before + after }
    };
    let starts = find_prefixes(probe, old, at);
    let longest = run_at(starts.longest);
    let last = run_at(starts.last);
    // In a log that repeats itself, the true match may be cut short by the end, while a false one is not.
    if last.len > longest.len { last } else { longest }
}

/// Where in a text two matches of a probe's beginning start.
struct PrefixStarts {
    /// The longest match.
    longest: usize,
    /// The match that reaches the end of the text.
    last: usize,
}

/// Of equally long matches, the nearest to `near` wins. This is Knuth, Morris and Pratt's search.
fn find_prefixes<T: Eq>(probe: &[T], text: &[T], near: usize) -> PrefixStarts {
    // If a match of `n` items cannot go on, one of `fallback[n]` items ends in the same place.
    let mut fallback = vec![0; probe.len() + 1];
    let advance = |fallback: &[usize], mut matched: usize, item: &T| {
        while matched > 0 && probe.get(matched) != Some(item) {
            matched = fallback[matched];
        }
        matched + usize::from(probe[matched] == *item)
    };
    for (index, item) in probe.iter().enumerate().skip(1) {
        fallback[index + 1] = advance(&fallback, fallback[index], item);
    }

    let mut best_start: usize = 0;
    let mut best_len = 0;
    let mut matched = 0;
    for (index, item) in text.iter().enumerate() {
        matched = advance(&fallback, matched, item);
        let start = index + 1 - matched;
        let is_nearer = || start.abs_diff(near) < best_start.abs_diff(near);
        if matched > best_len || (matched == best_len && is_nearer()) {
            best_start = start;
            best_len = matched;
        }
    }
    PrefixStarts { longest: best_start, last: text.len() - matched }
}

fn count_equal<T: Eq>(a: impl Iterator<Item = T>, b: impl Iterator<Item = T>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many items of `new` no run covers, after checking that the runs are true and in order.
    fn uncovered(old: &[u8], new: &[u8]) -> usize {
        let runs = shared_runs(old, new);
        for pair in runs.windows(2) {
            assert!(pair[0].old + pair[0].len <= pair[1].old, "{runs:?}");
            assert!(pair[0].new + pair[0].len <= pair[1].new, "{runs:?}");
        }
        for run in &runs {
            assert_eq!(old[run.old..][..run.len], new[run.new..][..run.len]);
        }
        new.len() - runs.iter().map(|run| run.len).sum::<usize>()
    }

    #[test]
    fn a_window_that_slides_either_way_leaves_only_what_is_new() {
        let mut rng = fastrand::Rng::with_seed(1);
        let random = Vec::from_iter((0..9000).map(|_| rng.u8(..2)));
        let mostly_alike = Vec::from_iter((0..9000).map(|_| u8::from(rng.u8(..100) == 0)));
        let periodic = Vec::from_iter(random[..700].iter().copied().cycle().take(9000));
        for log in [random, mostly_alike, periodic] {
            for shift in [1, 300, 3000] {
                let (earlier, later) = (&log[..5000], &log[shift..shift + 5000]);
                assert!(uncovered(earlier, later) <= shift, "forward by {shift}");
                assert!(uncovered(later, earlier) <= shift, "back by {shift}");
            }
        }
    }

    #[test]
    fn edits_inside_a_sliding_window_cost_only_themselves() {
        let mut rng = fastrand::Rng::with_seed(2);
        let log = Vec::from_iter((0..5300).map(|_| rng.u8(..8)));
        let mut later = log[300..].to_vec();
        for at in [0, 1250, 2500, 4000] {
            later[at] = 9;
        }
        assert!(uncovered(&log[..5000], &later) <= 304);
    }

    #[test]
    fn the_runs_of_any_two_sequences_are_true() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let mut sequence = || {
                let rarity = rng.u8(1..);
                Vec::from_iter((0..rng.usize(..600)).map(|_| u8::from(rng.u8(..rarity) == 0)))
            };
            let (old, new) = (sequence(), sequence());
            assert!(uncovered(&old, &new) <= new.len());
        }
    }
}
