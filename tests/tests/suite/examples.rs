//! The examples do what they say.

use std::process::Command;

use pipemirror_tests::{Finished, assert_contains, binary};

fn run(name: &str, input: &str) -> String {
    Finished::run(&mut Command::new(binary(&format!("examples/{name}"))), input).expect_code(0).out
}

#[test]
fn the_form_asks_only_about_real_changes() {
    let out =
        run("form", "name x\nsave\nquit\nn\nundo\nemail GUEST@example.com\nquit\nname unseen\n");
    assert_contains(
        &out,
        "Not saved.\n! /name: needs at least three characters\n/name is unsaved\n",
    );
    assert_eq!(out.matches("Quit anyway?").count(), 1);
    assert!(out.ends_with("guest <guest@example.com>\n"), "{out}");
}

#[test]
fn tokio_sees_every_commit() {
    assert_eq!(
        run("tokio", ""),
        "seq 1: set /viewers 1\nseq 2: set /percent 25\nseq 3: set /percent 50\nseq 4: set /percent 100\n"
    );
}

#[test]
fn the_workers_do_each_job_once() {
    let out = run("supervisor", "");
    assert_eq!(out.matches("by worker").count(), 12);
    assert!(out.ends_with("12 jobs done, and their results add up to 76960\n"), "{out}");
}
