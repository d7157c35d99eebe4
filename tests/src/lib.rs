//! What the tests share: real processes, raw connections, and models to edit at random.

#![allow(missing_docs, reason = "only tests use this")]

pub mod config;
pub mod daemon;
pub mod fuzz;
mod fuzz_relay;
#[cfg(any(test, doctest))]
mod manual;
pub mod messages;
pub mod process;
pub mod raw;
pub mod shapes;
pub mod state;
pub mod versions;
pub mod world;

use std::time::{Duration, Instant};

use pipemirror_model::Value;
pub use process::{Finished, Running, binary, child, parent};
pub use raw::Raw;

/// Longer than anything takes on a busy machine. No passing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// For a wait that is expected to time out.
pub const MOMENT: Duration = Duration::from_millis(100);

/// A pipe's name that no other test uses.
pub fn pipe_name() -> String {
    format!("test-{}-{:016x}", std::process::id(), pipemirror_protocol::__private::random())
}

#[track_caller]
pub fn json(text: &str) -> Value {
    text.parse().unwrap_or_else(|error| panic!("{text:?} is not JSON: {error}"))
}

/// Waits for a condition that nothing signals.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub fn assert_contains(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
