//! The examples do what they say.

use std::process::Command;

use pipemirror_tests::{Finished, Running, assert_contains, binary, child, eventually, pipe_name};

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

#[test]
fn the_old_client_works_unchanged_at_each_step_that_keeps_it() {
    // With each step: the end of its new pipe's path, and whether it serves old clients and calls.
    let steps = [
        ("before", None, true, false),
        ("beside", Some(".mirror"), true, false),
        ("fallback", Some(""), true, true),
        ("after", Some(""), false, true),
    ];
    for (step, suffix, keeps_old_clients, takes_calls) in steps {
        let directory = tempfile::tempdir().unwrap();
        let socket = directory.path().join("mixer.sock").display().to_string();
        let migration = |role: &str, volume: Option<&str>| {
            let mut command = Command::new(binary("examples/migration"));
            command.args([role, &socket]).args(volume);
            command
        };
        let _daemon = Running::start(&mut migration(step, None));
        eventually("it listens", || std::os::unix::net::UnixStream::connect(&socket).is_ok());

        let old = Finished::run(&mut migration("old-client", Some("7")), "");
        if keeps_old_clients {
            assert_eq!(old.expect_code(0).out, "\"Done\"\n{\"State\":{\"masterVolume\":7}}\n");
        } else {
            assert!(!old.out.contains("Done"), "{old:?}");
        }
        if let Some(suffix) = suffix {
            let mut once = child(&["--pipe", &format!("{socket}{suffix}"), "--once"]);
            let volume = if keeps_old_clients { 7 } else { 0 };
            assert_eq!(
                Finished::run(&mut once, "").out,
                format!("{{\"masterVolume\":{volume}}}\n")
            );
        }
        if takes_calls {
            assert_eq!(Finished::run(&mut migration("new-client", Some("8")), "").out, "8\n");
        }
    }
}

#[test]
fn the_manual_quotes_the_migration_as_it_is() {
    let files = std::fs::read_dir("../examples/migration/steps").unwrap();
    let sources =
        String::from_iter(files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()));
    let page = std::fs::read_to_string("../docs/existing.md").unwrap();
    let blocks = Vec::from_iter(page.split("```rust,ignore\n").skip(1));
    assert!(blocks.len() >= 4);
    for block in blocks {
        assert_contains(&sources, block.split("```").next().unwrap());
    }
}
