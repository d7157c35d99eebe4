//! The child binary's `--output value`, `--states` and `--heartbeat`.

use pipemirror_model::Value;
use pipemirror_parent::{Parent, Signal};
use pipemirror_tests::{Finished, PATIENCE, Running, assert_contains, child, json, pipe_name};

use crate::{pipe_of, serve};

const LIVE: &str = r#"{"state":"live"}"#;
const STALE: &str = r#"{"state":"stale"}"#;

#[track_caller]
fn expect_lines(child: &Running, lines: &[&str]) {
    for line in lines {
        assert_eq!(child.line(), *line);
    }
}

#[test]
fn each_change_of_a_view_prints_all_of_it() {
    let parent = serve(json(r#"{"a": {"n": 0, "text": "x\ny"}, "b": 0}"#));
    let args = ["--pipe", pipe_of(&parent), "--only", "/a", "--output", "value", "--signals"];
    let mut child = Running::start(&mut child(&args));
    expect_lines(&child, &[r#"{"n":0,"text":"x\ny"}"#]);

    for model in [r#"{"a": {"n": 1}, "b": 0}"#, r#"{"a": {"n": 1}, "b": 1}"#, "{}", r#"{"a": 2}"#] {
        parent.set_by_diff(json(model)).unwrap();
    }
    parent.emit(Signal::new("ring"), &3).unwrap();
    parent.close(PATIENCE).unwrap();
    let rest = child.wait().expect_code(0).out;
    assert_eq!(rest, "{\"n\":1}\nnull\n2\n{\"signal\":\"ring\",\"value\":3}\n");
}

#[test]
fn states_come_in_order_with_the_values_of_one_parent_after_another() {
    let pipe = pipe_name();
    let args = ["--pipe", &pipe, "--output", "value", "--states", "--reconnect", "--timeout", "60"];
    let child = Running::start(&mut child(&args));
    for run in 0..3 {
        let parent = Parent::builder(Value::from(run)).pipe(&pipe).listen().unwrap();
        expect_lines(&child, &[&run.to_string(), LIVE]);
        parent.set_by_diff(Value::from("last")).unwrap();
        parent.close(PATIENCE).unwrap();
        expect_lines(&child, &["\"last\"", STALE]);
    }
}

#[test]
fn states_are_text_beside_text_and_the_end_is_stale() {
    let parent = serve(json("1"));
    let mut child = Running::start(&mut child(&["--pipe", pipe_of(&parent), "--states"]));
    expect_lines(&child, &["seq 0: 1", "state: live"]);
    parent.close(PATIENCE).unwrap();
    assert_eq!(child.wait().expect_code(0).out, "state: stale\n");
}

#[cfg(unix)]
#[test]
fn a_heartbeat_shows_a_hung_parent_as_stale_and_the_value_comes_again_after_it() {
    let pipe = pipe_name();
    let mut parent = Running::start(&mut pipemirror_tests::parent(&["--pipe", &pipe]));
    let mut child = child(&["--pipe", &pipe, "--output", "value", "--states", "--reconnect"]);
    let child = Running::start(child.args(["--heartbeat", "0.3", "--timeout", "60"]));
    expect_lines(&child, &["{}", LIVE]);

    parent.signal("STOP");
    expect_lines(&child, &[STALE]);
    child.wait_for_err("did not answer a heartbeat");
    parent.signal("CONT");
    expect_lines(&child, &["{}", LIVE]);
    parent.kill();
    expect_lines(&child, &[STALE]);
}

#[test]
fn flags_that_make_no_sense_are_usage_errors() {
    for (args, part) in [
        (&["--heartbeat", "0"][..], "more than 0"),
        (&["--heartbeat", "soon"], "number of seconds"),
        (&["--states", "--once"], "cannot be used with"),
        (&["--states", "--output", "tree"], "another --output"),
    ] {
        assert_contains(Finished::run(&mut child(args), "").expect_code(2).err, part);
    }
}
