//! A parent of one side and a child of the other, on a random run of a model with every kind of
//! field.

use pipemirror_tests::{Running, eventually};

use crate::relay::Relay;
use crate::{Side, ask, formats};

/// A typed child, a child that holds a `Value`, and a typed view; each with what it mirrors.
const ROLES: [(&str, &str); 3] = [("child", ""), ("dynamic", ""), ("view", "/rooms")];

#[test]
#[ignore = "needs the release"]
fn a_released_parent_serves_todays_children() {
    every_format_and_role(Side::Released, Side::Today);
}

#[test]
#[ignore = "needs the release"]
fn todays_parent_serves_released_children() {
    every_format_and_role(Side::Today, Side::Released);
}

fn every_format_and_role(parent: Side, child: Side) {
    for format in formats() {
        for (role, subtree) in ROLES {
            println!("{parent:?} parent, {child:?} {role}, {format}");
            follow_propose_and_resume(parent, child, &format, role, subtree);
        }
    }
}

fn follow_propose_and_resume(
    parent_side: Side,
    child_side: Side,
    format: &str,
    role: &str,
    subtree: &str,
) {
    let directory = tempfile::tempdir().unwrap();
    let pipe = directory.path().join("pipe");
    let mut parent = parent_side.peer("parent", &pipe, None);
    let relay = Relay::to(&pipe);
    let (link, mut child) =
        relay.accept_while(|| child_side.peer(role, relay.path(), Some(format)));
    assert_eq!(ask(&mut parent, "formats"), format);
    assert_equal(&mut parent, &mut child, subtree);

    // In short runs, since a later operation may overwrite a mistake.
    for _ in 0..30 {
        ask(&mut parent, "edit 10");
        assert_equal(&mut parent, &mut child, subtree);
    }

    let before = parent.ask("seq").as_u64().unwrap();
    let verdicts = child.ask("propose 200");
    let committed = verdicts[0].as_u64().unwrap();
    assert!(committed > 50, "only {committed} proposals were committed");
    assert_eq!(parent.ask("seq").as_u64(), Some(before + committed));
    if role == "child" {
        assert_ne!(verdicts[1].as_u64(), Some(0), "no proposal to the read-only field was refused");
    }
    assert_equal(&mut parent, &mut child, subtree);

    drop(link);
    eventually("the child notices the cut", || ask(&mut child, "state") == "reconnecting");
    eventually("the parent notices the cut", || ask(&mut parent, "formats").is_empty());
    ask(&mut parent, "edit 50");
    let _link = relay.accept();
    eventually("the child is back", || ask(&mut child, "state") == "live");
    assert_equal(&mut parent, &mut child, subtree);
    // A second one would mean that the resume, or some commit before it, had failed.
    assert_eq!(ask(&mut child, "snapshots"), "1");

    parent.finish().expect_code(0);
    child.finish().expect_code(0);
}

/// Compares the two as JSON, and then bit for bit by the parent's digest.
#[track_caller]
fn assert_equal(parent: &mut Running, child: &mut Running, subtree: &str) {
    let seq = ask(parent, "seq");
    assert_eq!(ask(child, &format!("get {seq}")), ask(parent, &format!("get {subtree}")));
    assert_eq!(ask(parent, "verify"), "1");
}
