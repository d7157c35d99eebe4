//! Fuzzes the target that `TARGET` names, after putting its seeds in the directory `CORPUS`.

#![no_main]

use std::sync::LazyLock;
use std::{env, fs};

use pipemirror_tests::fuzz::{TARGETS, Target, seeds};

static CHOSEN: LazyLock<Target> = LazyLock::new(|| {
    let wanted = env::var("TARGET").expect("TARGET names the target");
    let corpus = env::var("CORPUS").expect("CORPUS names a directory");
    let (name, target) = TARGETS.into_iter().find(|(name, _)| *name == wanted).expect("a target");
    for (index, seed) in seeds(name).iter().enumerate() {
        fs::write(format!("{corpus}/seed-{index}"), seed).expect("the corpus is writable");
    }
    target
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&CHOSEN), |bytes: &[u8]| {
    CHOSEN(bytes);
});
