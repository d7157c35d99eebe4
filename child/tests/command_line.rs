//! What the binary does without a peer.

#![cfg(feature = "cli")]

use std::process::Command;

fn output(args: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_pipemirror-child")).args(args).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn it_has_help_with_examples_a_version_and_completions() {
    assert!(output(&["--help"]).contains("Examples:"));
    assert_eq!(
        output(&["--version"]).trim_end(),
        concat!("pipemirror-child ", env!("CARGO_PKG_VERSION"))
    );
    assert!(output(&["--completions", "bash"]).contains("--timeout"));
}
