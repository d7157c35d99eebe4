//! The parent on a terminal, which util-linux's `script` provides.

#![cfg(target_os = "linux")]

use std::fs::{self, File};
use std::io::Write;
use std::process::{Child, Command, Stdio};

use pipemirror_tests::process::signal;
use pipemirror_tests::{Raw, assert_contains, binary, eventually};
use tempfile::TempDir;

/// What the line editor writes once it has the terminal and waits for keys.
const READING: &str = "\x1b[?2004h";

struct Terminal {
    script: Child,
    directory: TempDir,
    /// How much of the output has been matched.
    seen: usize,
}

impl Terminal {
    /// Runs the parent on `a.json`, between two reports of the terminal's modes.
    fn start(args: &str, no_color: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let model = r#"{"goods": [{"price": 1}], "two words": {"\u001b[31m": 0}}"#;
        fs::write(directory.path().join("a.json"), model).unwrap();
        let session = format!(
            "stty cols 200; stty -g >before; \
             sh -c 'echo $$ >pid; exec \"$PARENT\" a.json --pipe ./pipe {args}'; \
             code=$?; stty -g >after; echo \"exit $code\""
        );
        let script = Command::new("script")
            .args(["--quiet", "--flush", "--command", &session, "/dev/null"])
            .envs([("TERM", "xterm"), ("SHELL", "/bin/sh"), ("NO_COLOR", no_color)])
            .envs([("PARENT", binary("pipemirror-parent")), ("CHILD", binary("pipemirror-child"))])
            .current_dir(&directory)
            .stdin(Stdio::piped())
            .stdout(File::create(directory.path().join("screen")).unwrap())
            .spawn()
            .expect("these tests need `script`, from util-linux");
        Self { script, directory, seen: 0 }
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.directory.path().join(name)).unwrap()
    }

    #[track_caller]
    fn expect(&mut self, text: &str) -> &mut Self {
        let find = || self.file("screen")[self.seen..].find(text);
        eventually(&format!("the terminal shows {text:?}"), || find().is_some());
        self.seen += find().unwrap() + text.len();
        self
    }

    /// Types at the next prompt.
    #[track_caller]
    fn keys(&mut self, keys: &str) -> &mut Self {
        self.expect(READING).more(keys)
    }

    fn more(&mut self, keys: &str) -> &mut Self {
        self.script.stdin.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
        self
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        // A hang-up would not reach the parent if the tests were started with SIGHUP ignored.
        let pid = fs::read_to_string(self.directory.path().join("pid")).unwrap_or_default();
        if let Ok(pid) = pid.trim().parse()
            && !self.directory.path().join("after").exists()
        {
            signal(pid, "TERM");
        }
        let _has_ended = self.script.kill();
        self.script.wait().unwrap();
    }
}

#[test]
fn commands_and_pointers_complete_and_lines_are_recalled() {
    let mut terminal = Terminal::start("-- \"$CHILD\" --output none", "");
    terminal.keys("se\t/g\t/\t/\t5\r").expect("seq 1 acknowledged by child 1 after ");
    terminal.keys("\x1b[A0\r").expect("seq 2 acknowledged");
    terminal.keys("changes\r").expect("/goods/0/price: 1 -> 50");
    terminal.keys("get /goods/0\r").expect("{\r\n  \"price\": 50\r\n}");
    terminal.keys("sett\r").expect("\x1b[1;31merror:\x1b[0m unknown command");
}

#[test]
fn a_child_that_has_yet_to_acknowledge_its_snapshot_is_not_taken_for_a_viewer() {
    let mut terminal = Terminal::start("", "1");
    terminal.expect(READING);
    let pipe = terminal.directory.path().join("pipe");
    let mut children =
        [false, true].map(|acks| Raw::greet(&pipe, &format!(r#"<hello acks="{acks}"/>"#)));
    for child in &mut children {
        assert_contains(child.line(), "<snapshot");
    }
    terminal
        .more("set /goods 1\r")
        .expect("seq 1 is not yet acknowledged by child 2")
        .expect(READING);
    assert!(!terminal.file("screen").contains("acknowledged by child 1"));
}

#[test]
fn neither_a_model_nor_a_message_brings_colour_when_none_is_wanted() {
    let mut terminal = Terminal::start("", "1");
    terminal.keys("set /tw\t/\t1\r").keys("changes\r").expect("0 -> 1");
    terminal.keys("get\r").keys("sett\r").expect("error: unknown command");
    let screen = terminal.file("screen");
    assert!(!screen.contains("\x1b[31m") && !screen.contains("\x1b[0m"), "{screen:?}");
}

#[test]
fn quitting_with_unsaved_changes_asks_first() {
    let mut terminal = Terminal::start("", "");
    terminal.keys("set /goods 1\r").keys("quit\r").expect("Quit anyway?").more("\r");
    terminal.keys("\x04").expect("Quit anyway?").more("n\r");
    terminal.keys("save\r").expect("saved a.json").keys("quit\r").expect("exit 0");
    assert_contains(terminal.file("a.json"), "\"goods\": 1");
}

#[test]
fn a_reload_keeps_the_line_being_typed() {
    let mut terminal = Terminal::start("--watch", "1");
    terminal.keys("get /go").expect("get /go");
    fs::write(terminal.directory.path().join("a.json"), r#"{"goods": 77}"#).unwrap();
    terminal.expect("reloaded a.json as seq 1\r\n> get /go").more("ods\r").expect("77");
}

#[test]
fn a_signal_at_the_prompt_restores_the_terminal() {
    for name in ["INT", "TERM"] {
        let mut terminal = Terminal::start("", "");
        terminal.keys("get").expect("get");
        signal(terminal.file("pid").trim().parse().unwrap(), name);
        terminal.expect("exit 0");
        assert_eq!(terminal.file("after"), terminal.file("before"));
    }
}

#[test]
fn the_question_on_quitting_offers_to_save() {
    let mut terminal = Terminal::start("", "");
    terminal.keys("set /goods 1\r").keys("exit\r").expect("s to save").more("s\r").expect("exit 0");
    assert_contains(terminal.file("a.json"), "\"goods\": 1");
}
