//! The binaries keep their flags, their commands and their output.

use std::collections::BTreeSet;

use pipemirror_tests::Finished;

use crate::{Side, formats, home};

/// The flags in a binary's help, each with the values that it lists.
fn flags(side: Side, name: &str) -> BTreeSet<String> {
    let help = Finished::run(side.command(name).arg("--help"), "").expect_code(0).out;
    let (_, options) = help.split_once("\nOptions:\n").unwrap();
    let (options, _) = options.split_once("\nExamples:\n").unwrap_or((options, ""));
    let mut found = BTreeSet::new();
    let mut flag = "";
    for line in options.lines() {
        let text = line.trim_start();
        let indentation = line.len() - text.len();
        // A description is indented further than the flag that it is about.
        if text.starts_with('-') && indentation <= 6 {
            for word in text.split([' ', ',']).take(3).filter(|word| word.starts_with('-')) {
                flag = word;
                found.insert(flag.to_owned());
            }
        } else if let Some((value, _)) = text.strip_prefix("- ").and_then(|it| it.split_once(':')) {
            found.insert(format!("{flag} {value}"));
        }
        if let Some((_, values)) = text.split_once("[possible values: ") {
            let values = values.trim_end_matches(']').split(", ");
            found.extend(values.map(|value| format!("{flag} {value}")));
        }
    }
    found
}

#[test]
#[ignore = "needs the release"]
fn no_flag_has_gone() {
    for name in ["pipemirror-parent", "pipemirror-child"] {
        let released = flags(Side::Released, name);
        assert!(released.contains("--pipe") && released.contains("--completions zsh"));
        let today = flags(Side::Today, name);
        let gone: Vec<_> = released.difference(&today).collect();
        assert!(gone.is_empty(), "{name} has lost {gone:?}");
    }
}

/// Every command that needs no child and no file to write, with results and with failures.
const COMMANDS: &str = r#"
set /name Corner
insert /goods/0 {"name": "jam", "price": 3.5, "count": 4}
push /goods {"name": "figs"}
move /goods/0 /goods/2
splice /name 0 1 B
remove /goods/0/count
[{"op": "add", "path": "/open", "value": true}]
changes
status
begin
set /name Lost
abort
begin
set /open false
commit
undo
get /open
redo
get /open
sync
accept
set /missing/key 1
set /name Later
revert
get
quit
get /name
"#;

#[test]
#[ignore = "needs the release"]
fn commands_print_what_they_did() {
    let run = |side: Side| {
        let directory = tempfile::tempdir().unwrap();
        let mut parent = side.command("pipemirror-parent");
        parent.arg(home().join("source/demo/shop.json"));
        parent.arg("--pipe").arg(directory.path().join("pipe"));
        Finished::run(&mut parent, COMMANDS).expect_code(1).out
    };
    let released = run(Side::Released);
    assert_eq!(released.lines().count(), 5, "{released}");
    assert_eq!(run(Side::Today), released);
}

/// What a child prints of the release's demonstration.
fn demonstration(parent: Side, child: Side, options: &[&str], child_options: &[&str]) -> String {
    let mut command = parent.command("pipemirror-parent");
    command.current_dir(home().join("source/demo"));
    command.args(["shop.json", "--script", "edits.txt", "--timeout", "60"]).args(options);
    command.arg("--").arg(child.binary("pipemirror-child")).args(child_options);
    Finished::run(&mut command, "").expect_code(0).out
}

#[test]
#[ignore = "needs the release"]
fn any_pair_of_binaries_prints_what_the_released_pair_does() {
    let mut cases = vec![(vec!["--document"], vec!["--document", "--output", "final"])];
    let formats = formats();
    for format in &formats {
        for output in ["text", "json", "final"] {
            cases.push((vec!["--format", format], vec!["--output", output]));
        }
        cases.push((vec!["--format", format], vec!["--output", "json", "--only", "/goods"]));
    }
    for (options, child_options) in cases {
        let run = |parent, child| demonstration(parent, child, &options, &child_options);
        let expected = run(Side::Released, Side::Released);
        assert!(expected.contains("tea"), "{expected}");
        for (parent, child) in [
            (Side::Released, Side::Today),
            (Side::Today, Side::Released),
            (Side::Today, Side::Today),
        ] {
            let case = format!("{parent:?} parent {options:?}, {child:?} child {child_options:?}");
            assert_eq!(run(parent, child), expected, "{case}");
        }
    }
}
