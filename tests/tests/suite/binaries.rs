//! The two binaries, as a script would use them.

use std::ffi::OsString;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use pipemirror_model::Value;
use pipemirror_parent::Format;
use pipemirror_tests::world::Dice;
use pipemirror_tests::{
    Finished, PATIENCE, Running, assert_contains, binary, child, json, parent, pipe_name,
};

use crate::{pipe_of, serve, sync};

/// Runs commands on `{}`, with no child.
fn script(commands: &str) -> Finished {
    Finished::run(&mut parent(&["--pipe", &pipe_name()]), commands)
}

#[test]
fn the_demo_shows_changes_and_acks_in_both_formats() {
    for format in Format::all() {
        let mut command = parent(&[
            "../demo/shop.json",
            "--script",
            "../demo/edits.txt",
            "--trace",
            "--format",
            &format.to_string(),
            "--",
        ]);
        let finished = Finished::run(command.arg(binary("pipemirror-child")), "").expect_code(0);
        assert_contains(&finished.out, "seq 1: set /name \"Corner\"\nseq 2: ");
        for part in [
            "seq 3 acknowledged by 1 child",
            &format!("format=\"{format}\" epoch"),
            "<text>Corner</text>",
        ] {
            assert_contains(&finished.err, part);
        }
    }
}

/// The build takes too long to repeat here, so the binaries of this test run stand in for its output.
#[test]
fn the_first_command_of_the_readme_runs_what_it_builds() {
    let readme = include_str!("../../../README.md");
    let command = readme.lines().skip_while(|&line| line != "```sh").nth(1).unwrap();
    let (build, run) = command.split_once(" && ").unwrap();
    let (profile, packages) =
        build.strip_prefix("cargo build --profile ").unwrap().split_once(' ').unwrap();
    assert_contains(include_str!("../../../Cargo.toml"), &format!("[profile.{profile}]"));

    let directory = format!("target/{profile}/");
    let mut words = run.split(' ').map(|word| match word.strip_prefix(&directory) {
        Some(name) => {
            assert_contains(packages, &format!("-p {name}"));
            binary(name).into()
        }
        None => OsString::from(word),
    });
    let mut command = Command::new(words.next().unwrap());
    let finished = Finished::run(command.args(words).current_dir(".."), "").expect_code(0);
    assert_contains(&finished.out, "seq 1: set /name \"Corner\"");
    assert_contains(&finished.err, "seq 3 acknowledged by 1 child");
}

#[test]
fn every_edit_command_reaches_every_child() {
    let commands = r#"
        # a comment
        set /title "a"
        set /title plain words, 1
        set "/a key" {"list": [1, 2], "n": 340282366920938463463374607431768211455}
        push "/a key/list" 3
        insert "/a key/list/0" 0
        move "/a key/list/0" "/a key/list/3"
        remove "/a key/list/0"
        splice "/a key/list" 1 1 [7, 8]
        splice /title 0 5 é😀
        move "/a key/n" /n
        [{"op": "copy", "from": "/title", "path": "/copy"}]
        begin
        remove /title
        abort
    "#;
    let expected = r#"{"title":"é😀 words, 1","a key":{"list":[2,7,8,0]},"n":340282366920938463463374607431768211455,"copy":"é😀 words, 1"}"#;
    for format in Format::all() {
        let mut command = parent(&["--children", "3", "--format", &format.to_string(), "--"]);
        let finished = Finished::run(
            command.arg(binary("pipemirror-child")).args(["--output", "final"]),
            commands,
        );
        assert_eq!(finished.expect_code(0).out, format!("{expected}\n").repeat(3));
    }
}

#[test]
fn a_bad_command_names_its_line_changes_nothing_and_the_next_runs() {
    let commands = "set /name \"x\"\nsett /a 1\nset /n words\nremove /nmae\nset name 1\npush /name 1\nget /a b\n[{\"op\":\"add\"}]\nset /name 1e999\nget";
    let finished = script(commands).expect_code(1);
    assert_eq!(finished.out, "{\"name\":\"x\"}\n");
    let causes = [
        "did you mean `set`?",
        "not JSON",
        "did you mean /name?",
        "start with /",
        "expected a list",
        "usage: get",
        "\"value\"",
        "exactly",
    ];
    assert_eq!(finished.err.lines().count(), causes.len(), "{}", finished.err);
    for ((line, cause), number) in finished.err.lines().zip(causes).zip(2..) {
        assert!(line.contains(&format!("line {number}:")) && line.contains(cause), "{line}");
    }
}

#[test]
fn a_group_applies_whole_or_not_at_all() {
    let finished = script("begin\nset /a 1\nremove /b\ncommit\nbegin\nset /a 1\nnonsense\ncommit\nbegin\nset /c 1\nset /d 2\ncommit\nstatus\nget\nbegin").expect_code(1);
    assert_eq!(finished.out, "{\"seq\":1,\"changed\":true,\"children\":[]}\n{\"c\":1,\"d\":2}\n");
    for part in ["line 3: /b: nothing is there", "line 7 failed", "line 15: `begin` has no"] {
        assert_contains(&finished.err, part);
    }
}

#[test]
fn tracking_commands() {
    let finished = script("set /a 1\naccept\nset /a 2\nset /b 3\nchanges\nundo\nget\nredo\nrevert\nstatus\nundo\nget\nquit\nget").expect_code(0);
    let expected = [
        r#"[{"path":"/a","original":1,"current":2},{"path":"/b","current":3}]"#,
        r#"{"a":2}"#,
        r#"{"seq":6,"changed":false,"children":[]}"#,
        r#"{"a":2,"b":3}"#,
    ];
    assert_eq!(finished.json_lines(), expected.map(json));
}

#[test]
fn the_json_output_rebuilds_a_typed_parent_with_another_librarys_patches() {
    for format in Format::all() {
        let mut dice = Dice::new(5);
        let typed = serve(dice.world());
        let mut running = Running::start(&mut child(&[
            "--pipe",
            pipe_of(&typed),
            "--output",
            "json",
            "--format",
            &format.to_string(),
        ]));
        let line = || serde_json::from_str::<serde_json::Value>(&running.line()).unwrap();
        let mut copy = line()["snapshot"].take();
        for _ in 0..400 {
            if typed
                .edit(|world| {
                    for _ in 0..3 {
                        dice.edit(world);
                    }
                })
                .is_ok_and(|commit| !commit.is_empty())
            {
                let mut update = line();
                json_patch::patch(
                    &mut copy,
                    &serde_json::from_value::<json_patch::Patch>(update["patch"].take()).unwrap(),
                )
                .unwrap();
                let expected: serde_json::Value =
                    serde_json::from_str(&Value::from_model(&*typed.read()).unwrap().to_string())
                        .unwrap();
                assert_eq!((update["seq"].as_u64(), &copy), (Some(typed.seq()), &expected));
            }
        }
        typed.close(PATIENCE).unwrap();
        running.finish().expect_code(0);
    }
}

#[test]
fn children_attach_read_propose_and_leave() {
    let pipe = pipe_name();
    let mut running = Running::start(&mut parent(&["--pipe", &pipe, "--writable"]));
    running.send(r#"set /shop {"name": "a\u001b[2J", "n": 1}"#);
    running.ask("status");
    let run = |args: &[&str]| Finished::run(child(&["--pipe", &pipe]).args(args), "");
    assert_eq!(run(&["--once", "--only", "/shop/name"]).expect_code(0).out, "\"a\\u001b[2J\"\n");
    run(&["--only", "/shop", "--propose", "set /name b c"]).expect_code(0);
    assert_contains(
        run(&["--propose", "remove /shop/nn"]).expect_code(1).err,
        "did you mean /shop/n?",
    );
    assert_contains(run(&["--only", "/nothing"]).expect_code(1).err, "nothing at /nothing");
    assert_eq!(running.ask("get /shop/name"), "b c".into());

    let mut attached = Running::start(&mut child(&["--pipe", &pipe, "--format", "xml"]));
    attached.line();
    running.send("sync");
    let status = running.ask("status");
    let last = status["children"].as_list().unwrap().last().unwrap();
    assert_eq!((last["format"].as_str(), last["acked"].as_u64()), (Some("xml"), Some(2)));
    attached.kill();
    running.send("set /b 1\nsync");
    running.finish().expect_code(0);
}

#[test]
fn out_is_replaced_before_the_ack() {
    let typed = serve(0_u32);
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("model.json");
    typed.spawn(child(&["--output", "none", "--out"]).arg(&file)).unwrap();
    typed.wait_for_children(1, PATIENCE).unwrap();
    for n in 0..20 {
        typed.edit(|own| own.set(n)).unwrap();
        sync(&typed);
        assert_eq!(fs::read_to_string(&file).unwrap(), format!("{n}\n"));
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
}

#[test]
fn exit_codes() {
    let run = |mut command: std::process::Command| Finished::run(&mut command, "");
    for usage in [
        parent(&["--format", "yaml"]),
        parent(&["--children", "2"]),
        child(&["--timeout", "-1"]),
        child(&["--propose", "get"]),
    ] {
        run(usage).expect_code(2);
    }
    assert_contains(run(parent(&["no-such-file.json"])).expect_code(1).err, "no-such-file.json");
    assert_contains(run(parent(&["--", "no-such-program"])).expect_code(1).err, "no-such-program");
    assert_contains(
        run(parent(&["--pipe", &pipe_name(), "--wait", "1", "--timeout", "0.1"]))
            .expect_code(1)
            .err,
        "0 of 1 children",
    );
    assert_contains(
        run(child(&["--pipe", &pipe_name(), "--timeout", "0.1"])).expect_code(1).err,
        "no parent",
    );
    let read_only = serve(0_u8);
    assert_contains(
        run(child(&["--pipe", pipe_of(&read_only), "--propose", "set \"\" 1"])).expect_code(1).err,
        "read-only",
    );
    assert_contains(
        run(parent(&["--pipe", pipe_of(&read_only)])).expect_code(1).err,
        "another parent",
    );

    let pipe = pipe_name();
    let mut doomed = Running::start(&mut parent(&["--pipe", &pipe]));
    let mut orphan = Running::start(&mut child(&["--pipe", &pipe, "--timeout", "60"]));
    orphan.line();
    doomed.kill();
    orphan.wait().expect_code(3);
    Finished::run(&mut parent(&["--pipe", &pipe]), "").expect_code(0);
}

#[test]
fn a_closed_output_ends_the_child_quietly() {
    let typed = serve(0_u32);
    let events = typed.events();
    let mut process = child(&["--pipe", pipe_of(&typed)])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    BufReader::new(process.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    pipemirror_tests::eventually("it ends", || {
        typed.edit(|n| n.update(|n| n + 1)).is_ok() && process.try_wait().unwrap().is_some()
    });
    let output = process.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &[][..]));
    assert!(matches!(events.iter().nth(1), Some(pipemirror_parent::Event::Left(_))));
}
