//! The examples do what they say.

use std::process::Command;

use pipemirror_tests::{Finished, Running, assert_contains, binary, pipe_name};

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
fn tokio_answers_a_call_and_a_feed() {
    assert_eq!(
        run("tokio", ""),
        "queue: [\"tea.iso\"]\ntea.iso: 25%\ntea.iso: 50%\ntea.iso: 100%\n"
    );
}

#[test]
fn the_workers_do_each_job_once() {
    let out = run("supervisor", "");
    assert_eq!(out.matches("by worker").count(), 12);
    assert!(out.ends_with("12 jobs done, and their results add up to 76960\n"), "{out}");
}

#[test]
fn the_mixer_is_controlled_and_viewed_from_other_processes() {
    let pipe = pipe_name();
    let mixer = |args: &[&str]| {
        let mut command = Command::new(binary("examples/mixer"));
        command.args(args).env("MIXER_PIPE", &pipe);
        command
    };
    let control = |args: &[&str]| Finished::run(&mut mixer(args), "");
    assert_contains(control(&["quit"]).expect_code(1).err, "is the daemon running?");
    let mut daemon = Running::start(&mut mixer(&["daemon"]));
    let mut view = Running::start(&mut mixer(&["view"]));
    assert_eq!(view.line(), r#"{"music": 50, "voice": 70}"#);

    let set = control(&["set", "music", "95"]).expect_code(0);
    assert_eq!(set.out, "music was at 50, and is now at 95\n");
    assert_contains(control(&["set", "drums", "5"]).expect_code(1).err, r#"no channel "drums""#);
    assert_contains(control(&["set", "voice", "101"]).expect_code(1).err, "at most 100");
    control(&["set", "voice", "0"]).expect_code(0);
    let mut meters = Running::start(&mut mixer(&["meters"]));
    for _ in 0..3 {
        assert_contains(meters.line(), r#""voice": 0.00}"#);
    }
    control(&["quit"]).expect_code(0);
    assert_contains(meters.wait().expect_code(1).err, "the parent is closing");

    daemon.wait().expect_code(0);
    let seen = view.wait().expect_code(0).out;
    assert_eq!(
        seen,
        "{\"music\": 95, \"voice\": 70}\nmusic is too loud\n{\"music\": 95, \"voice\": 0}\n"
    );
}
