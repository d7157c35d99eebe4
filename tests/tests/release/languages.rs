//! The release's Python and C# children, against today's parent.

use std::path::Path;
use std::process::Command;

use pipemirror_tests::{Finished, Running, assert_contains, eventually};

use crate::relay::Relay;
use crate::{Side, ask, home};

/// Makes commits, and checks by its digest that each of the two children has followed.
#[track_caller]
fn edit_and_verify(parent: &mut Running) {
    for _ in 0..30 {
        ask(parent, "edit 10");
        assert_eq!(ask(parent, "verify"), "2");
    }
}

/// An interpreter that prints the result of each line, with a connected `mirror`.
fn python(pipe: &Path, options: &str) -> Running {
    let package = home().join("source/child/python");
    let mut command = Command::new("python3");
    command.arg("-B").arg(package.join("tests/driver.py"));
    command.env("PYTHONPATH", package.join("src")).env("PIPEMIRROR_PIPE", pipe);
    let mut python = Running::start(&mut command);
    let setup = format!(
        "mirror = Mirror(timeout=60, {options}); changes = []; \
         mirror.on_change(changes.append); mirror.connect()"
    );
    assert_eq!(ask(&mut python, &setup), "None");
    python
}

#[test]
#[ignore = "needs the release"]
fn the_released_python_child_follows_proposes_and_resumes() {
    let directory = tempfile::tempdir().unwrap();
    let pipe = directory.path().join("pipe");
    let mut parent = Side::Today.peer("parent", &pipe, None);
    let relay = Relay::to(&pipe);
    let (link, mut whole) = relay.accept_while(|| python(relay.path(), "reconnect=True"));
    let mut view = python(&pipe, "only='/rooms'");
    edit_and_verify(&mut parent);

    assert_eq!(ask(&mut whole, "mirror.propose(Set('/name', 'Python')).changed"), "True");
    assert_eq!(ask(&mut parent, "get /name"), r#""Python""#);
    assert_contains(ask(&mut whole, "mirror.propose(Set('/note', 'x'))"), "(read-only)");

    drop(link);
    eventually("the parent notices the cut", || ask(&mut parent, "formats") == "xml");
    let seq = ask(&mut parent, "edit 50");
    let _link = relay.accept();
    ask(&mut whole, &format!("_ = mirror.wait_for_seq({seq}, 60)"));
    assert_eq!(ask(&mut parent, "verify"), "2");

    for python in [&mut whole, &mut view] {
        let snapshots = ask(python, "sum(change.operations is None for change in changes)");
        assert_eq!(snapshots, "1");
    }
    parent.finish().expect_code(0);
    assert_eq!(ask(&mut view, "mirror.wait_closed(60)"), "None");
}

#[test]
#[ignore = "needs the release"]
fn the_released_csharp_child_follows_and_proposes() {
    let directory = tempfile::tempdir().unwrap();
    let program = directory.path().join("probe.exe");
    let mut mcs = Command::new("mcs");
    mcs.current_dir(home().join("source"));
    mcs.args(["-r:System.Numerics", &format!("-out:{}", program.display())]);
    mcs.args(["child/dotnet/*.cs", "tests/dotnet/Probe.cs", "tests/dotnet/View.cs"]);
    Finished::run(&mut mcs, "").expect_code(0);

    let pipe = directory.path().join("pipe");
    let mut parent = Side::Today.peer("parent", &pipe, None);
    let probe = |options: &[&str]| {
        let mut mono = Command::new("mono");
        // Mono names a crash report after its process, in the working directory.
        mono.current_dir(&directory).arg(&program).arg(&pipe).args(options);
        let probe = Running::start(&mut mono);
        assert_eq!(probe.line(), "Live");
        probe
    };
    let mut whole = probe(&[]);
    let view = probe(&["--only=/rooms"]);
    edit_and_verify(&mut parent);

    let seq = ask(&mut parent, "seq");
    assert_contains(ask(&mut whole, &format!("set {seq} /note x")), "ReadOnly");
    assert_contains(ask(&mut whole, &format!("set {seq} /name C#")), "Committed");
    assert_eq!(ask(&mut parent, "get /name"), r#""C#""#);

    // The probe prints each change of state, so a resync would come before this.
    parent.finish().expect_code(0);
    for mut probe in [whole, view] {
        assert_eq!(probe.line(), "Closed");
        probe.finish().expect_code(0);
    }
}
