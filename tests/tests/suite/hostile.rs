//! The fuzz targets, on seeded mutations of valid input.

use pipemirror_tests::fuzz::{TARGETS, seeds};

const TRIES: usize = 1500;

#[test]
fn mutated_input_never_panics_or_breaks_a_model() {
    let mut dice = fastrand::Rng::with_seed(0);
    for (name, target) in TARGETS {
        let seeds = seeds(name);
        assert!(seeds.iter().any(|seed| target(seed)), "{name} accepts none of its seeds");
        let accepted = (0..TRIES).filter(|_| {
            let mut input = seeds[dice.usize(..seeds.len())].clone();
            for _ in 0..dice.usize(1..4) {
                let at = dice.usize(..input.len());
                let other = dice.usize(..input.len());
                match dice.u8(..4) {
                    0 => input[at] = dice.u8(..),
                    1 => input[at] = input[other],
                    2 => input.insert(at, input[other]),
                    _ => input[at] = input[at].wrapping_add(1),
                }
            }
            target(&input)
        });
        assert!(accepted.count() < TRIES, "{name} refuses nothing");
    }
}
