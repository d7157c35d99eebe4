//! Typed calls and signals between a parent of one side and a child of the other.

use std::process::Command;

use pipemirror_tests::{Finished, Running, assert_contains};

use crate::{Side, formats};

/// What the child of `tests/release/calling.rs` prints.
fn conversation(parent: Side, child: Side, format: &str) -> String {
    let directory = tempfile::tempdir().unwrap();
    let pipe = directory.path().join("pipe");
    let parent = Running::start(Command::new(parent.program("calling")).arg("parent").arg(&pipe));
    assert_eq!(parent.line(), "listening");
    let mut child = Command::new(child.program("calling"));
    Finished::run(child.arg("child").arg(&pipe).arg(format), "").expect_code(0).out
}

#[test]
#[ignore = "needs the release"]
fn calls_and_signals_cross_between_the_sides_in_every_format() {
    for format in formats() {
        let expected = conversation(Side::Released, Side::Released, &format);
        for part in ["count 5", "signal Counts", "sold out", "NoSuchMethod", "BadArguments"] {
            assert_contains(&expected, part);
        }
        for (parent, child) in [(Side::Released, Side::Today), (Side::Today, Side::Released)] {
            let case = format!("{parent:?} parent, {child:?} child, {format}");
            assert_eq!(conversation(parent, child, &format), expected, "{case}");
        }
    }
}
