//! The real binaries, as processes that end with their test.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread::{self, JoinHandle};

use pipemirror_model::Value;

use crate::{PATIENCE, eventually, json};

/// The path of one of the workspace's binaries. Cargo builds only a package's own for its tests.
pub fn binary(name: &str) -> PathBuf {
    static DIRECTORY: LazyLock<PathBuf> = LazyLock::new(|| {
        let test = std::env::current_exe().unwrap();
        let directory = test.ancestors().nth(2).unwrap();
        // Under Wine, Cargo is out of reach, and `cargo test --workspace` has built them.
        if env!("CARGO").ends_with(std::env::consts::EXE_SUFFIX) {
            let mut build = Command::new(env!("CARGO"));
            // With examples among the targets, features are as in `cargo test`, and nothing is built twice.
            build
                .args(["build", "--quiet", "--workspace", "--bins", "--examples", "--target-dir"])
                .arg(directory.parent().unwrap());
            build
                .args(directory.ends_with("release").then_some("--release"))
                .current_dir(env!("CARGO_MANIFEST_DIR"));
            assert!(build.status().unwrap().success(), "the binaries do not build");
        }
        directory.to_owned()
    });
    DIRECTORY.join(format!("{name}{}", std::env::consts::EXE_SUFFIX))
}

fn command(name: &str, args: &[&str]) -> Command {
    let mut command = Command::new(binary(name));
    command.args(args).env_remove("PIPEMIRROR_PIPE");
    command
}

/// `pipemirror-parent`, with these arguments.
pub fn parent(args: &[&str]) -> Command {
    command("pipemirror-parent", args)
}

/// `pipemirror-child`, with these arguments.
pub fn child(args: &[&str]) -> Command {
    command("pipemirror-child", args)
}

#[derive(Debug)]
pub struct Finished {
    /// `None` after a signal.
    pub code: Option<i32>,
    /// What [`Running::line`] has not taken.
    pub out: String,
    pub err: String,
}

impl Finished {
    /// Runs `command` to its end on this input.
    pub fn run(command: &mut Command, input: &str) -> Self {
        let mut running = Running::start(command);
        let _may_exit_without_reading = running.input.as_mut().unwrap().write_all(input.as_bytes());
        running.finish()
    }

    #[track_caller]
    pub fn expect_code(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{self:#?}");
        self
    }

    #[track_caller]
    pub fn json_lines(&self) -> Vec<Value> {
        self.out.lines().map(json).collect()
    }
}

/// A process, which is killed when this is dropped.
pub struct Running {
    process: Child,
    input: Option<ChildStdin>,
    lines: Receiver<String>,
    err: Arc<Mutex<Vec<u8>>>,
    err_reader: Option<JoinHandle<()>>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut process = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let out = process.stdout.take().unwrap();
        let mut errors = process.stderr.take().unwrap();
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            for line in BufReader::new(out).lines().map_while(Result::ok) {
                if sender.send(line).is_err() {
                    break;
                }
            }
        });
        let err = Arc::<Mutex<Vec<u8>>>::default();
        let collected = Arc::clone(&err);
        let err_reader = thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = errors.read(&mut buffer) {
                collected.lock().unwrap().extend(&buffer[..count]);
            }
        });
        Self { input: process.stdin.take(), process, lines, err, err_reader: Some(err_reader) }
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// Types a line.
    #[track_caller]
    pub fn send(&mut self, line: &str) {
        self.input.as_mut().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    /// The next line of its output.
    #[track_caller]
    pub fn line(&self) -> String {
        self.lines
            .recv_timeout(PATIENCE)
            .unwrap_or_else(|error| panic!("no line ({error}); its errors: {}", self.err()))
    }

    /// Types a command, and returns the JSON that it prints.
    #[track_caller]
    pub fn ask(&mut self, command: &str) -> Value {
        self.send(command);
        json(&self.line())
    }

    /// Its standard error so far.
    pub fn err(&self) -> String {
        String::from_utf8_lossy(&self.err.lock().unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_err(&self, part: &str) {
        eventually(&format!("standard error has {part:?}"), || self.err().contains(part));
    }

    /// Sends a signal, such as `STOP`, on Unix.
    pub fn signal(&self, name: &str) {
        signal(self.pid(), name);
    }

    pub fn kill(&mut self) {
        let _already_dead = self.process.kill();
        self.process.wait().unwrap();
    }

    /// Ends its input, and waits for it to exit.
    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        self.input = None;
        self.wait()
    }

    /// Waits for it to exit, and for its children to let go of its output.
    #[track_caller]
    pub fn wait(&mut self) -> Finished {
        eventually("the process exits", || self.process.try_wait().unwrap().is_some());
        eventually("its children exit", || {
            self.err_reader.as_ref().is_none_or(JoinHandle::is_finished)
        });
        let out = self.lines.iter().map(|line| line + "\n").collect();
        Finished { code: self.process.wait().unwrap().code(), out, err: self.err() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // A parent that is asked to stop removes its pipe and ends its children.
        if cfg!(unix) && self.process.try_wait().is_ok_and(|status| status.is_none()) {
            self.signal("CONT");
            self.signal("TERM");
            let start = std::time::Instant::now();
            while start.elapsed().as_secs() < 2
                && self.process.try_wait().is_ok_and(|status| status.is_none())
            {
                thread::sleep(std::time::Duration::from_millis(2));
            }
        }
        self.kill();
    }
}

/// Signals a process that the test, or its parent, has started.
pub fn signal(pid: u32, name: &str) {
    Command::new("sh").arg("-c").arg(format!("kill -s {name} {pid}")).status().unwrap();
    // Some threads may run on for a moment.
    if name == "STOP" && cfg!(target_os = "linux") {
        eventually("every thread has stopped", || {
            let mut threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap();
            threads.all(|thread| {
                let stat = std::fs::read_to_string(thread.unwrap().path().join("stat"));
                stat.is_ok_and(|stat| stat.contains(") T "))
            })
        });
    }
}
