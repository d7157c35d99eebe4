//! The ways in which daemons are really started: by other users, in containers, and by launchers that
//! leave things behind.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use pipemirror_child::{Mirror, State};
use pipemirror_model::Value;
use pipemirror_parent::{Event, Launch, Method, Parent};
use pipemirror_tests::{
    Finished, MOMENT, PATIENCE, Raw, Running, assert_contains, binary, child, eventually, parent,
};
use tempfile::TempDir;

use crate::{pipe_of, serve};

/// A directory that every user can enter, and a pipe's path in it.
fn shared_place() -> (TempDir, String) {
    let directory = tempfile::tempdir().unwrap();
    fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
    let pipe = directory.path().join("pipe").to_str().unwrap().to_owned();
    (directory, pipe)
}

/// A shell script, in which `$0` is the parent binary and `$1` the child.
fn script(text: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", text]).args(["pipemirror-parent", "pipemirror-child"].map(binary));
    command
}

#[track_caller]
fn assert_serves(pipe: &str) {
    Mirror::<Value>::builder().pipe(pipe).timeout(PATIENCE).fetch().unwrap();
}

fn next_event(events: &pipemirror_parent::Receiver<Event>, is_wanted: fn(&Event) -> bool) -> Event {
    std::iter::repeat_with(|| events.recv_timeout(PATIENCE).unwrap()).find(is_wanted).unwrap()
}

#[test]
#[ignore = "needs root and setpriv, to be other users"]
fn other_users_get_in_by_name_or_by_group_and_no_others() {
    let (directory, pipe) = shared_place();
    let program = directory.path().join("child");
    fs::copy(binary("pipemirror-child"), &program).unwrap();
    let run_as = |user: &str, groups: &str, args: &[&str]| {
        let mut command = Command::new("setpriv");
        command.args(["--reuid", user, "--regid", "6000", "--groups", groups]).arg(&program);
        Finished::run(command.args(["--pipe", &pipe, "--timeout", "30"]).args(args), "")
    };
    let once = ["--once", "--trust", "root"];

    let rules = ["--pipe", &pipe, "--stay", "--allow-user", "5001", "--allow-group", "7001"];
    let daemon = Running::start(&mut parent(&rules));
    assert_serves(&pipe);
    assert_eq!(fs::metadata(&pipe).unwrap().mode() & 0o007, 0);
    run_as("5001", "7002", &once).expect_code(0);
    run_as("5002", "7002,7001", &once).expect_code(0);
    assert_contains(run_as("5002", "7002", &once).expect_code(1).err, "--allow-user");
    assert_contains(run_as("5001", "7002", &["--once"]).expect_code(1).err, "`--trust 0`");
    // The credentials still decide, if the file lets everybody through.
    fs::set_permissions(&pipe, Permissions::from_mode(0o666)).unwrap();
    assert_contains(run_as("5002", "7002", &once).expect_code(1).err, "`--allow-user 5002`");
    daemon.wait_for_err("this is user 5002");
    drop(daemon);

    let who = Method::<(), (Option<u32>, Vec<u32>)>::new("who");
    let builder = Parent::builder(()).pipe(&pipe).allow_group("7001");
    let _library = builder
        .method(who, |_, call| call.reply(&(call.peer().uid(), call.peer().groups().to_vec())))
        .listen()
        .unwrap();
    let answer = run_as("5002", "7001,7002", &["--call", "who", "--trust", "0"]).expect_code(0);
    assert_eq!(answer.out, "[5002,[7001,7002]]\n");
}

#[test]
#[ignore = "needs root and unshare, to mount a file system without access lists"]
fn without_access_lists_the_socket_keeps_its_owner() {
    let (directory, pipe) = shared_place();
    let place = directory.path().display();
    for (rule, expected) in [("--allow-user 5001", "0 666\n"), ("--allow-group 7001", "0 660\n")] {
        let child = format!(r#"sh -c 'stat -c "%u %a" {pipe}; exec "$0" --output none' "$1""#);
        let inside =
            format!(r#"mount -t ramfs none {place} && exec "$0" --pipe {pipe} {rule} -- {child}"#);
        let mut command = Command::new("unshare");
        command.args(["-m", "sh"]).args(script(&inside).get_args());
        assert_eq!(Finished::run(&mut command, "").expect_code(0).out, expected);
    }
}

/// The words of the line in docs/service.md that has this text.
fn manual_line(text: &str) -> Vec<&'static str> {
    let page = include_str!("../../../docs/service.md");
    page.lines().find(|line| line.contains(text)).unwrap().split_whitespace().collect()
}

/// Neither systemd nor Docker runs here. Each program gets the manual's arguments, and the user and
/// the group that they would give it, with `root` for `mixer`.
#[test]
#[ignore = "needs root and setpriv, to be another user"]
fn the_manuals_unit_admits_the_user_of_its_container() {
    let (directory, pipe) = shared_place();
    let model = directory.path().join("mixer.toml");
    fs::write(&model, "volume = 1").unwrap();
    let program = directory.path().join("child");
    fs::copy(binary("pipemirror-child"), &program).unwrap();
    let here = |line: &[&str]| {
        let line = line.join(" ").replace("/run/mixer/pipe", &pipe);
        line.replace("/etc/mixer.toml", model.to_str().unwrap()).replace("-u mixer", "-u root")
    };

    let unit = here(&manual_line("ExecStart=")[1..]);
    let _daemon = Running::start(&mut script(&format!(r#"exec "$0" {unit}"#)));
    assert_serves(&pipe);
    let user = here(&manual_line("docker run")[2..])
        .replace("--user", "--reuid")
        .replace("$(id -u)", "5001")
        .replace("--group-add", "--regid 6000 --groups");
    let (user, child) = (user.trim_end_matches('\\'), here(&manual_line("IMAGE")[4..]));
    let container = format!("exec setpriv {user} {} {child}", program.display());
    assert_eq!(Running::start(&mut script(&container)).line(), r#"seq 0: {"volume":1}"#);
}

#[test]
fn a_rule_that_cannot_work_is_refused_at_the_start() {
    let (_directory, pipe) = shared_place();
    let unknown = Parent::builder(()).pipe(&pipe).allow_group("no such group").listen();
    assert_contains(unknown.unwrap_err(), r#"no group "no such group""#);
    assert_contains(
        Parent::builder(()).allow_user("root").listen().unwrap_err(),
        "give the pipe a path",
    );
    let own = serve(());
    let untrusting = Mirror::<()>::builder().pipe(own.pipe()).trust_user("no such user").connect();
    assert_contains(untrusting.unwrap_err(), "no user");
}

#[test]
#[ignore = "needs root and unshare"]
fn either_side_may_be_in_another_pid_namespace() {
    let (_directory, pipe) = shared_place();
    let outside = Parent::builder(1_u8).pipe(&pipe).listen().unwrap();
    let inside = format!(r#"exec unshare -pf "$1" --pipe {pipe} --once"#);
    assert_eq!(Finished::run(&mut script(&inside), "").expect_code(0).out, "1\n");
    drop(outside);

    let mut inside =
        Running::start(&mut script(&format!(r#"exec unshare -pf "$0" --pipe {pipe}"#)));
    assert_serves(&pipe);
    inside.finish().expect_code(0);
}

#[test]
#[ignore = "needs socat"]
fn a_relayed_pipe_mirrors_and_resumes() {
    let (_directory, near) = shared_place();
    let far = serve(0_u32);
    let relay = || {
        let ends =
            [format!("UNIX-LISTEN:{near},unlink-early"), format!("UNIX-CONNECT:{}", pipe_of(&far))];
        Running::start(Command::new("socat").args(ends))
    };
    let mut first = relay();
    let mirror =
        Mirror::<u32>::builder().pipe(&near).timeout(PATIENCE).reconnect(true).connect().unwrap();
    let changes = mirror.changes();
    first.kill();
    eventually("the mirror notices", || mirror.state() == State::Reconnecting);
    far.edit(|count| count.set(1)).unwrap();
    let _second = relay();
    mirror.wait_for_seq(1, PATIENCE).unwrap();
    assert!(!changes.recv_timeout(PATIENCE).unwrap().is_snapshot());
}

#[test]
fn an_ignored_hang_up_stays_ignored_and_exit_statuses_survive() {
    let (_directory, pipe) = shared_place();
    let mut daemon =
        Running::start(&mut script(&format!(r#"trap "" HUP; exec "$0" --pipe {pipe}"#)));
    assert_serves(&pipe);
    daemon.signal("HUP");
    for _ in 0..3 {
        assert_eq!(daemon.ask("get").to_string(), "{}");
    }
    daemon.finish().expect_code(0);

    // Only GNU's `env` can leave these behind.
    if Command::new("env").args(["--block-signal", "true"]).output().unwrap().status.success() {
        let failing =
            r#"exec env --ignore-signal=CHLD "$0" -- sh -c '"$0" --output none; exit 7' "$1""#;
        assert_contains(
            Finished::run(&mut script(failing), "").expect_code(1).err,
            "exit status: 7",
        );
        let blocked = format!(r#"exec env --block-signal "$0" --pipe {pipe} --stay"#);
        let mut daemon = Running::start(&mut script(&blocked));
        assert_serves(&pipe);
        daemon.signal("TERM");
        daemon.wait().expect_code(0);
    }
}

#[test]
#[ignore = "needs bash, and script from util-linux"]
fn a_background_job_serves() {
    let (directory, pipe) = shared_place();
    let [parent, child] = ["pipemirror-parent", "pipemirror-child"].map(binary);
    let (parent, child) = (parent.display(), child.display());
    let typed = directory.path().join("typed");
    let job = format!(
        "{parent} --pipe {pipe} --stay &\n{child} --pipe {pipe} --once --timeout 20\nkill %1; wait"
    );
    fs::write(&typed, format!("set -m\n{job}")).unwrap();
    let mut terminal = Command::new("script");
    terminal.args(["-qec", &format!("bash {}", typed.display()), "/dev/null"]);
    assert_contains(Running::start(&mut terminal).wait().out, "{}");
}

/// A process whose output is a socket that the test reads when it chooses.
struct Piped {
    process: std::process::Child,
    output: Option<UnixStream>,
}

impl Piped {
    fn start(command: &mut Command, blocks: bool) -> Self {
        let (output, theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(!blocks).unwrap();
        let process = command
            .stdin(Stdio::piped())
            .stdout(OwnedFd::from(theirs))
            .stderr(Stdio::null())
            .spawn();
        // The command holds a copy of their end.
        command.stdout(Stdio::null());
        Self { process: process.unwrap(), output: Some(output) }
    }

    fn wait(&mut self) -> Option<i32> {
        eventually("the process exits", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap().code()
    }
}

impl Drop for Piped {
    fn drop(&mut self) {
        let _may_have_exited = self.process.kill();
        let _may_be_reaped = self.process.wait();
    }
}

const LARGE: usize = 2 << 20;

#[test]
fn a_child_waits_for_a_slow_reader_and_ends_when_that_has_gone() {
    let large = serve("x".repeat(LARGE));
    let mut viewer =
        Piped::start(&mut child(&["--pipe", pipe_of(&large), "--output", "json"]), false);
    large.wait_for_children(1, PATIENCE).unwrap();
    assert!(large.wait_for_acks(0, MOMENT).is_err(), "it cannot have written it all yet");
    let mut line = String::new();
    BufReader::new(viewer.output.take().unwrap()).read_line(&mut line).unwrap();
    assert!(line.len() > LARGE);
    assert_eq!(viewer.wait(), Some(0));
}

#[test]
fn a_signal_ends_a_parent_whose_output_is_stuck() {
    let (_directory, pipe) = shared_place();
    let mut daemon = Piped::start(&mut parent(&["--pipe", &pipe]), true);
    let commands = format!("set /a \"{}\"\nget\n", "x".repeat(LARGE));
    daemon.process.stdin.as_mut().unwrap().write_all(commands.as_bytes()).unwrap();
    daemon.output.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    pipemirror_tests::process::signal(daemon.process.id(), "TERM");
    assert_eq!(daemon.wait(), Some(1));
    assert!(!Path::new(&pipe).exists());
}

#[test]
fn a_temporary_directory_that_will_not_do_is_passed_over() {
    let directory = tempfile::tempdir().unwrap();
    let long = directory.path().join("d".repeat(90));
    fs::create_dir(&long).unwrap();
    for temporary in [long, directory.path().join("missing"), PathBuf::new()] {
        let mut command = script(r#"exec "$0" -- "$1""#);
        Finished::run(command.env("TMPDIR", temporary).env_remove("XDG_RUNTIME_DIR"), "")
            .expect_code(0);
    }
    let mut lost = child(&["--pipe", "shop", "--once", "--timeout", "0"]);
    let error = Finished::run(lost.env("XDG_RUNTIME_DIR", directory.path()), "").expect_code(1).err;
    assert_contains(error, directory.path().join("pipemirror/shop").to_str().unwrap());
}

fn in_own_group(text: &str) -> Command {
    let mut command = script(text);
    command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

#[test]
fn what_a_failed_wrapper_has_left_goes_before_the_restart() {
    let daemon = serve(());
    let events = daemon.events();
    let wrapper = in_own_group(r#""$1" --reconnect & wait"#);
    let first = daemon.launch(Launch::new(wrapper).restart(1)).unwrap();
    daemon.wait_for_children(1, PATIENCE).unwrap();
    pipemirror_tests::process::signal(first, "KILL");
    next_event(&events, |event| matches!(event, Event::Exited { restarting: true, .. }));
    let Event::Joined(second) = next_event(&events, |event| matches!(event, Event::Joined(_)))
    else {
        unreachable!()
    };
    assert!(second.started, "the old worker has come back");
    eventually("only the new one is left", || daemon.children().len() == 1);
    let _it_reconnects_and_so_lingers = daemon.close(MOMENT);
}

#[test]
fn a_launcher_may_exit_before_its_child_connects() {
    let (directory, _) = shared_place();
    let go = directory.path().join("go");
    let daemon = serve(());
    let events = daemon.events();
    let late = format!(r#"(while [ ! -e {} ]; do sleep 0.02; done; exec "$1") &"#, go.display());
    daemon.spawn(in_own_group(&late)).unwrap();
    next_event(&events, |event| matches!(event, Event::Exited { .. }));
    fs::write(go, "").unwrap();
    daemon.wait_for_children(1, PATIENCE).unwrap();
    daemon.close(PATIENCE).unwrap();
}

#[test]
fn a_child_that_lingers_is_asked_and_then_killed_and_a_stopped_one_is_reported() {
    for (setup, signal) in [("", 15), (r#"trap "" TERM;"#, 9)] {
        let daemon = serve(());
        let events = daemon.events();
        daemon.spawn(in_own_group(&format!("{setup} kill -TTOU $$; exec sleep 60"))).unwrap();
        assert_contains(next_event(&events, |_| true), "the terminal has stopped");
        assert!(daemon.close(MOMENT).is_err());
        let Event::Exited { status, .. } = next_event(&events, |_| true) else { panic!() };
        assert_eq!(status.signal(), Some(signal));
    }
}

#[test]
fn a_parent_whose_socket_is_removed_says_so_and_listens_again() {
    let (_directory, pipe) = shared_place();
    let daemon = Parent::builder(()).pipe(&pipe).listen().unwrap();
    let events = daemon.events();
    fs::remove_file(&pipe).unwrap();
    assert_contains(
        next_event(&events, |_| true),
        &format!("{pipe}: its socket file has been removed"),
    );
    assert_eq!(next_event(&events, |_| true), Event::Joinable);
    assert_serves(&pipe);
    drop(daemon);
    assert!(!Path::new(&pipe).exists());
}

#[test]
fn a_parent_that_is_out_of_descriptors_says_so_and_recovers() {
    let (_directory, pipe) = shared_place();
    let daemon =
        Running::start(&mut script(&format!(r#"ulimit -n 24; exec "$0" --pipe {pipe} --stay"#)));
    let crowd = Vec::from_iter((0..30).map(|_| Raw::connect(&pipe)));
    daemon.wait_for_err("open files");
    drop(crowd);
    assert_serves(&pipe);
    daemon.wait_for_err("children can connect again");
}

#[test]
fn taking_a_name_disturbs_no_server_and_needs_no_lock() {
    let (directory, pipe) = shared_place();
    let server = UnixListener::bind(&pipe).unwrap();
    assert_contains(Parent::builder(()).pipe(&pipe).listen().unwrap_err(), "another parent");
    server.set_nonblocking(true).unwrap();
    assert!(server.accept().is_err(), "the probe has used up a connection");

    if cfg!(target_os = "linux") {
        let mut holder =
            Running::start(Command::new("flock").arg(directory.path()).args(["-c", "echo; cat"]));
        holder.line();
        Parent::builder(()).pipe(directory.path().join("other")).listen().unwrap();
        holder.finish();
    }
}
