//! With `--watch`, each saved edit of the file is one commit of the differences.

use std::fs;
use std::path::{Path, PathBuf};

use pipemirror_model::Value;
use pipemirror_tests::{
    Finished, Running, assert_contains, child, eventually, json, parent, pipe_name,
};

/// A watching parent, and a child that prints its commits.
struct Pair {
    parent: Running,
    child: Running,
    pipe: String,
}

impl Pair {
    fn watching(file: &Path, args: &[&str]) -> Self {
        let pipe = pipe_name();
        let mut parent = Running::start(parent(args).arg(file).args(["--watch", "--pipe", &pipe]));
        parent.ask("status");
        let child = Running::start(&mut child(&["--pipe", &pipe, "--output", "json"]));
        assert_eq!(json(&child.line())["seq"], json("0"));
        Self { parent, child, pipe }
    }

    #[track_caller]
    fn expect_set(&self, seq: u64, path: &str, value: u64) {
        let commit = json(&self.child.line());
        let patch = format!(r#"[{{"op": "replace", "path": "{path}", "value": {value}}}]"#);
        assert_eq!((&commit["seq"], &commit["patch"]), (&seq.into(), &json(&patch)));
    }
}

fn file_with(name: &str, content: &str) -> (tempfile::TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join(name);
    fs::write(&file, content).unwrap();
    (directory, file)
}

#[test]
fn an_item_at_the_front_of_a_long_list_is_one_operation() {
    let (_directory, file) = file_with("a.json", &Value::from_iter(1..5000).to_string());
    let mut pair = Pair::watching(&file, &[]);
    fs::write(&file, Value::from_iter(0..5000).to_string()).unwrap();
    let expected = r#"{"seq": 1, "patch": [{"op": "add", "path": "/0", "value": 0}]}"#;
    assert_eq!(json(&pair.child.line()), json(expected));
    assert_eq!(pair.parent.ask("status")["changed"], json("false"));
}

#[test]
fn saves_by_renaming_and_by_deleting_are_followed() {
    let (_directory, file) = file_with("a.toml", "a = 0");
    let pair = Pair::watching(&file, &[]);
    for n in 1..=2 {
        fs::write(file.with_extension("new"), format!("a = {n}")).unwrap();
        // On Windows this fails while the watch is looking at the file, so an editor tries again.
        eventually("it is renamed", || fs::rename(file.with_extension("new"), &file).is_ok());
        pair.expect_set(n, "/a", n);
    }
    eventually("it is removed", || fs::remove_file(&file).is_ok());
    pair.parent.wait_for_err("keeping the last good model");
    eventually("it is written", || fs::write(&file, "a = 3").is_ok());
    pair.expect_set(3, "/a", 3);
}

#[cfg(unix)]
#[test]
fn a_link_is_followed_also_when_a_directory_on_its_way_is_swapped() {
    use std::os::unix::fs::symlink;

    let directory = tempfile::tempdir().unwrap();
    let path = |name: &str| directory.path().join(name);
    for (version, content) in [("v1", "a = 0"), ("v2", "a = 2")] {
        fs::create_dir(path(version)).unwrap();
        fs::write(path(version).join("a.toml"), content).unwrap();
    }
    symlink("v1", path("data")).unwrap();
    symlink("data/a.toml", path("a.toml")).unwrap();
    let pair = Pair::watching(&path("a.toml"), &[]);
    fs::write(path("v1/a.toml"), "a = 1").unwrap();
    pair.expect_set(1, "/a", 1);
    symlink("v2", path("next")).unwrap();
    fs::rename(path("next"), path("data")).unwrap();
    pair.expect_set(2, "/a", 2);
    fs::write(path("v2/a.toml"), "a = 3").unwrap();
    pair.expect_set(3, "/a", 3);
}

#[test]
fn a_half_written_file_keeps_the_last_good_model() {
    let (_directory, file) = file_with("a.toml", "a = 0");
    let pair = Pair::watching(&file, &[]);
    for (content, why) in [("", "the file is empty"), ("\na = [", "a.toml: line 2, column")] {
        fs::write(&file, content).unwrap();
        pair.parent.wait_for_err(why);
    }
    fs::write(&file, "a = 1").unwrap();
    pair.expect_set(1, "/a", 1);
}

#[test]
fn its_own_save_is_no_commit() {
    let (_directory, file) = file_with("a.toml", "a = 0\n[t]\nb = 0\n");
    let mut pair = Pair::watching(&file, &[]);
    // Reloading what was saved would undo the edit that follows it.
    pair.parent.ask("set /a 1\nsave\nset /a 2\nstatus");
    pair.expect_set(1, "/a", 1);
    pair.expect_set(2, "/a", 2);
    // Nothing tells when a reload has not happened, so this gives it several times its delay.
    std::thread::sleep(3 * pipemirror_tests::MOMENT);
    fs::write(&file, "a = 3\n[t]\nb = 0\n").unwrap();
    pair.expect_set(3, "/a", 3);
}

#[test]
fn unsaved_changes_that_a_reload_replaces_can_be_had_back() {
    let (_directory, file) = file_with("a.json", r#"{"a": 0, "b": 0}"#);
    let mut pair = Pair::watching(&file, &[]);
    pair.parent.ask("set /b 7\nstatus");
    fs::write(&file, r#"{"a": 1, "b": 0}"#).unwrap();
    pair.parent.wait_for_err("in place of unsaved changes; `undo` brings them back");
    assert_eq!(pair.parent.ask("undo\nget /b"), json("7"));
}

#[test]
fn an_edit_made_while_waiting_for_children_is_not_missed() {
    let (_directory, file) = file_with("a.toml", "a = 0");
    let pipe = pipe_name();
    let args = ["--watch", "--wait", "2", "--timeout", "60", "--pipe", &pipe];
    let _parent = Running::start(parent(&args).arg(&file));
    let follow =
        || Running::start(&mut child(&["--pipe", &pipe, "--output", "json", "--timeout", "60"]));
    let first = follow();
    assert_eq!(json(&first.line())["snapshot"], json(r#"{"a": 0}"#));
    fs::write(&file, "a = 1").unwrap();
    let _second = follow();
    assert_eq!(json(&first.line())["patch"][0]["value"], json("1"));
}

#[test]
fn the_schema_holds_for_reloads_and_proposals() {
    let (_schemas, schema) = file_with("s.json", r#"{"properties": {"a": {"maximum": 5}}}"#);
    let (_directory, file) = file_with("a.toml", "a = 0");
    let pair = Pair::watching(&file, &["--writable", "--schema", schema.to_str().unwrap()]);
    fs::write(&file, "a = 6").unwrap();
    pair.parent.wait_for_err("(rule #/properties/a/maximum); keeping the last good model");
    let proposal = Finished::run(&mut child(&["--pipe", &pair.pipe, "--propose", "set /a 7"]), "");
    assert_contains(proposal.expect_code(1).err, "#/properties/a/maximum");
    fs::write(&file, "a = 5").unwrap();
    pair.expect_set(1, "/a", 5);
}

#[cfg(target_os = "linux")]
#[test]
fn a_hard_link_and_a_swapped_ancestor_are_followed() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name: &str| directory.path().join(name);
    for (release, content) in [("app", "a = 0"), ("next", "a = 2")] {
        fs::create_dir_all(path(release).join("etc")).unwrap();
        fs::write(path(release).join("etc/a.toml"), content).unwrap();
    }
    fs::hard_link(path("app/etc/a.toml"), path("link")).unwrap();
    let pair = Pair::watching(&path("app/etc/a.toml"), &[]);
    fs::write(path("link"), "a = 1").unwrap();
    pair.expect_set(1, "/a", 1);
    fs::rename(path("app"), path("old")).unwrap();
    fs::rename(path("next"), path("app")).unwrap();
    pair.expect_set(2, "/a", 2);
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_is_not_committed_until_its_writer_closes_it() {
    use std::io::Write;

    let (_directory, file) = file_with("a.toml", "a = 0");
    let pair = Pair::watching(&file, &[]);
    // The reload at the start is over once a later one has been seen.
    fs::write(&file, "a = 5").unwrap();
    pair.expect_set(1, "/a", 5);
    let mut writer = fs::File::create(&file).unwrap();
    writer.write_all(b"a = 1").unwrap();
    writer.set_permissions(writer.metadata().unwrap().permissions()).unwrap();
    pair.parent.wait_for_err("has it open for writing");
    writer.write_all(b"2").unwrap();
    drop(writer);
    pair.expect_set(2, "/a", 12);
}

#[cfg(target_os = "linux")]
#[test]
fn a_writer_that_starts_before_a_reload_is_not_read_half_way() {
    use std::io::Write;

    let (_directory, file) = file_with("a.toml", "a = 0");
    let pipe = pipe_name();
    // Until it has two children, the parent does not get to the reload that is due.
    let args = ["--watch", "--wait", "2", "--timeout", "60", "--pipe", &pipe];
    let parent = Running::start(parent(&args).arg(&file));
    let follow =
        || Running::start(&mut child(&["--pipe", &pipe, "--output", "json", "--timeout", "60"]));
    let first = follow();
    assert_eq!(json(&first.line())["seq"], json("0"));
    // Nothing tells when the watch has queued that reload.
    std::thread::sleep(3 * pipemirror_tests::MOMENT);
    let mut writer = fs::File::create(&file).unwrap();
    writer.write_all(b"a = 1").unwrap();
    let _second = follow();
    parent.wait_for_err("has it open for writing");
    writer.write_all(b"2").unwrap();
    drop(writer);
    assert_eq!(json(&first.line())["patch"][0]["value"], json("12"));
}

// Windows does not let a working directory be removed.
#[cfg(unix)]
#[test]
fn a_relative_name_outlives_its_working_directory() {
    let directory = tempfile::tempdir().unwrap();
    let home = directory.path().join("etc");
    let make = |content: &str| {
        fs::create_dir(&home).unwrap();
        fs::write(home.join("a.toml"), content).unwrap();
    };
    make("a = 0\n");
    let mut command = parent(&["a.toml", "--watch", "--pipe", &pipe_name()]);
    let mut parent = Running::start(command.current_dir(&home));
    parent.ask("status");
    fs::remove_dir_all(&home).unwrap();
    make("a = 1\n");
    parent.wait_for_err("reloaded a.toml as seq 1");
    parent.ask("set /a 2\nsave\nstatus");
    assert_eq!(fs::read_to_string(home.join("a.toml")).unwrap(), "a = 2\n");
}

#[test]
fn the_directories_above_the_file_can_be_renamed_and_swapped() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name: &str| directory.path().join(name);
    for (release, content) in [("app", "a = 0"), ("next", "a = 22")] {
        fs::create_dir_all(path(release).join("etc")).unwrap();
        fs::write(path(release).join("etc/a.toml"), content).unwrap();
    }
    let pair = Pair::watching(&path("app/etc/a.toml"), &[]);
    // On Windows, a rename fails in the instant in which the file is being read.
    eventually("the directory is renamed", || fs::rename(path("app"), path("old")).is_ok());
    fs::rename(path("next"), path("app")).unwrap();
    pair.expect_set(1, "/a", 22);
}

#[test]
fn json_that_loses_its_value_keeps_the_last_good_model() {
    let (_directory, file) = file_with("a.json", r#"{"a": 0}"#);
    let pair = Pair::watching(&file, &[]);
    fs::write(&file, "// Settings\n").unwrap();
    pair.parent.wait_for_err("the file is empty; keeping the last good model");
    fs::write(&file, r#"{"a": 1}"#).unwrap();
    pair.expect_set(1, "/a", 1);
}
