//! What only Unix has: signals, socket files and other users.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use pipemirror_parent::{Access, Format, Parent};
use pipemirror_tests::process::signal;
use pipemirror_tests::{
    Finished, PATIENCE, Raw, Running, assert_contains, binary, child, eventually, json, parent,
    pipe_name,
};

use crate::{pipe_of, serve, sync};

fn is_running(pid: u64) -> bool {
    Command::new("sh")
        .arg("-c")
        .arg(format!("kill -0 {pid} 2>/dev/null"))
        .status()
        .unwrap()
        .success()
}

fn child_path() -> String {
    binary("pipemirror-child").to_str().unwrap().to_owned()
}

#[test]
fn a_signal_brings_a_goodbye_and_leaves_nothing_behind() {
    for name in ["INT", "TERM"] {
        let directory = tempfile::tempdir().unwrap();
        let pipe = directory.path().join("pipe");
        let mut running = Running::start(&mut parent(&[
            "--pipe",
            pipe.to_str().unwrap(),
            "--",
            &child_path(),
            "--output",
            "final",
        ]));
        running.send("set /a 1");
        let pid = running.ask("status")["children"][0]["pid"].as_u64().unwrap();
        running.signal(name);
        assert_eq!(running.wait().expect_code(0).out, "{\"a\":1}\n");
        assert!(!is_running(pid) && fs::read_dir(&directory).unwrap().count() == 0);
    }
}

#[test]
fn after_kill_9_children_notice_and_a_new_parent_takes_the_name() {
    let pipe = pipe_name();
    let mut first = Running::start(&mut parent(&["--pipe", &pipe]));
    let mut plain = Running::start(&mut child(&["--pipe", &pipe, "--timeout", "60"]));
    let patient = Running::start(&mut child(&[
        "--pipe",
        &pipe,
        "--timeout",
        "60",
        "--reconnect",
        "--output",
        "json",
    ]));
    assert_eq!((&*plain.line(), &*patient.line()), ("seq 0: {}", r#"{"seq":0,"snapshot":{}}"#));
    first.kill();
    assert_contains(plain.wait().expect_code(3).err, "vanished");

    Finished::run(&mut parent(&["--pipe", &pipe, "--wait", "1", "--timeout", "60"]), "set /a 1")
        .expect_code(0);
    assert_eq!(
        (&*patient.line(), json(&patient.line())["seq"].as_u64()),
        (r#"{"seq":0,"snapshot":{}}"#, Some(1))
    );
}

#[test]
fn a_killed_child_is_restarted_or_else_fails_the_run() {
    for (flags, code) in [(&["--restart"][..], 0), (&[], 1)] {
        let mut running =
            Running::start(parent(flags).args(["--", &child_path(), "--output", "none"]));
        let first = running.ask("status")["children"][0]["pid"].clone();
        signal(first.as_u64().unwrap() as u32, "KILL");
        running.wait_for_err("SIGKILL");
        eventually("it is back", || {
            let pid = running.ask("status")["children"][0]["pid"].clone();
            code == 1 || !(pid.is_null() || pid == first)
        });
        running.send("set /a 1\nsync");
        running.finish().expect_code(code);
    }
}

#[test]
fn a_stopped_child_fails_sync_and_is_killed_at_the_end() {
    let mut running =
        Running::start(&mut parent(&["--timeout", "3", "--", &child_path(), "--output", "none"]));
    let pid = running.ask("status")["children"][0]["pid"].as_u64().unwrap();
    signal(pid as u32, "STOP");
    running.send("set /a 1\nsync");
    assert_contains(
        running.finish().expect_code(1).err,
        format!("line 3: commit 1 is not acknowledged: child 1 (pid {pid}").as_str(),
    );
    assert!(!is_running(pid));
}

#[test]
#[cfg(target_os = "linux")]
fn with_one_child_stopped_500_mb_of_commits_leave_the_parent_small() {
    let mut flood = Running::start(Command::new(binary("actor")).args(["flood", &child_path()]));
    let stopped = flood.line().parse().unwrap();
    signal(stopped, "STOP");
    flood.send("go");
    assert_eq!(flood.line(), "the others are current");
    let status = fs::read_to_string(format!("/proc/{}/status", flood.pid())).unwrap();
    let peak: u64 =
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    assert!(peak < 128 << 10, "{peak} KiB");
    signal(stopped, "CONT");
    assert_eq!(flood.finish().expect_code(0).out, "3 mirrors are equal\n");
}

#[test]
fn either_side_can_be_killed_in_the_middle_of_a_snapshot() {
    let big = serve("x".repeat(20 << 20));
    let mut victim = Running::start(Command::new(binary("actor")).args(["stall", pipe_of(&big)]));
    assert_eq!(victim.line(), "the snapshot has begun");
    victim.kill();
    eventually("it is gone", || big.children().is_empty());
    assert_eq!(crate::follow::<String, _>(&big, Format::Binary).read().len(), 20 << 20);

    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let mut orphan = Running::start(&mut child(&["--pipe", &pipe]));
    let mut dying = Raw::accept(&listener);
    dying.line();
    dying.try_send(
        format!("{}\n<snapshot seq=\"0\"><text>{}", crate::faults::WELCOME, "x".repeat(1 << 20))
            .as_bytes(),
    );
    drop(dying);
    assert_eq!(orphan.wait().expect_code(3).out, "");
}

#[test]
fn two_hundred_and_fifty_six_children() {
    // Each child takes a descriptor of the parent's, and a Mac's terminal allows only 256.
    let script = r#"ulimit -Sn "$0" && exec "$@""#;
    let hard = Finished::run(Command::new("sh").args(["-c", "ulimit -Hn"]), "").expect_code(0).out;
    let descriptors = hard.trim().parse().unwrap_or(usize::MAX).min(2048);
    // Where the limit cannot be raised that far, as many as fit.
    let children = (descriptors / 4).min(256);
    let mut command = Command::new("sh");
    command.args(["-c", script, &descriptors.to_string()]).arg(binary("pipemirror-parent"));
    command.args(["--children", &children.to_string(), "--timeout", "60"]);
    command.args(["--", &child_path(), "--output", "final"]);
    let finished = Finished::run(&mut command, "set /a 1\nsync");
    assert_eq!(finished.expect_code(0).out, "{\"a\":1}\n".repeat(children));
}

#[test]
fn a_file_in_the_way_is_left_alone_and_so_is_a_successors_socket() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pipe");
    fs::write(&path, "precious").unwrap();
    assert_contains(Parent::builder(()).pipe(&path).listen().unwrap_err(), "not a pipe");
    assert_eq!(
        (fs::read_to_string(&path).unwrap(), fs::read_dir(&directory).unwrap().count()),
        ("precious".into(), 1)
    );

    let [first, _second] = [(); 2].map(|()| {
        fs::remove_file(&path).unwrap();
        Parent::builder(()).pipe(&path).listen().unwrap()
    });
    drop(first);
    assert!(path.exists());
    assert_contains(
        Parent::builder(()).pipe(directory.path().join("x".repeat(200))).listen().unwrap_err(),
        "longer than",
    );
}

#[test]
fn the_default_pipe_is_private() {
    let mode = |path: &Path| path.metadata().unwrap().mode() & 0o777;
    let own = serve(());
    assert_eq!(
        (mode(own.pipe().as_ref()), mode(Path::new(own.pipe()).parent().unwrap())),
        (0o600, 0o700)
    );

    let runtime = tempfile::tempdir().unwrap();
    fs::create_dir(runtime.path().join("pipemirror")).unwrap();
    fs::set_permissions(runtime.path().join("pipemirror"), fs::Permissions::from_mode(0o777))
        .unwrap();
    assert_contains(
        Finished::run(parent(&[]).env("XDG_RUNTIME_DIR", runtime.path()), "").expect_code(1).err,
        "mode 700",
    );
}

#[test]
#[ignore = "needs root, to be another user"]
fn another_user_is_refused_by_both_sides_unless_a_hook_admits_it() {
    const NOBODY: u32 = 65534;
    let directory = tempfile::tempdir().unwrap();
    fs::set_permissions(&directory, fs::Permissions::from_mode(0o755)).unwrap();
    let pipe = directory.path().join("pipe");
    let actor = directory.path().join("actor");
    let viewer = directory.path().join("child");
    fs::copy(binary("actor"), &actor).unwrap();
    fs::copy(binary("pipemirror-child"), &viewer).unwrap();
    let as_nobody = |program: &Path, first: &str| {
        Finished::run(Command::new(program).arg(first).arg(&pipe).uid(NOBODY), "")
    };

    let private = Parent::builder(()).pipe(&pipe).listen().unwrap();
    assert_contains(as_nobody(&viewer, "--pipe").expect_code(1).err, "Permission denied");
    drop(private);
    let reachable = Parent::builder(()).pipe(&pipe).open_to_other_users(true).listen().unwrap();
    assert_contains(as_nobody(&viewer, "--pipe").expect_code(1).err, "not trusted");
    assert_contains(as_nobody(&actor, "trusting").out, "only the parent's own user");
    drop(reachable);
    let admit = |peer: &pipemirror_parent::Peer| {
        if peer.uid() == Some(NOBODY) { Access::Full } else { Access::Denied }
    };
    let _open =
        Parent::builder(()).pipe(&pipe).open_to_other_users(true).admit(admit).listen().unwrap();
    assert_eq!(as_nobody(&actor, "trusting").out, "null\n");
}

#[test]
fn a_viewer_may_close_its_own_direction() {
    let own = serve(0_u8);
    let mut socket = UnixStream::connect(own.pipe()).unwrap();
    socket.write_all(b"<hello/>\n").unwrap();
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    own.wait_for_children(1, PATIENCE).unwrap();
    own.edit(|n| n.set(1)).unwrap();
    sync(&own);
    own.close(PATIENCE).unwrap();
    assert_contains(std::io::read_to_string(socket).unwrap(), "</commit>\n<goodbye seq=\"1\"/>\n");
}
