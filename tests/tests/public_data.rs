//! Public data through the real binaries, in every format. `.ci/run` says where the files are.

use std::fs;

use pipemirror_parent::Format;
use pipemirror_tests::{Finished, binary, parent};
use serde_json::{Value, json};

fn data(variable: &str) -> Value {
    serde_json::from_slice(&fs::read(std::env::var(variable).expect(variable)).unwrap()).unwrap()
}

/// The parent's exit code and the child's final model, for each format.
fn mirror(model: &Value, commands: &str) -> Vec<(Option<i32>, Value)> {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("model.json");
    fs::write(&file, format!("{model:#}")).unwrap();
    let run = |format: Format| {
        let mut command = parent(&[
            file.to_str().unwrap(),
            "--timeout",
            "60",
            "--format",
            &format.to_string(),
            "--",
        ]);
        let finished = Finished::run(
            command.arg(binary("pipemirror-child")).args(["--output", "final"]),
            commands,
        );
        (
            finished.code,
            serde_json::from_str(&finished.out).unwrap_or_else(|_| panic!("{finished:?}")),
        )
    };
    Format::all().map(run).collect()
}

fn in_every_format(code: i32, model: &Value) -> Vec<(Option<i32>, Value)> {
    Format::all().map(|_| (Some(code), model.clone())).collect()
}

#[test]
#[ignore = "needs JSON_PATCH_SPEC"]
fn the_examples_of_rfc_6902() {
    let spec = data("JSON_PATCH_SPEC");
    let records: Vec<_> =
        spec.as_array().unwrap().iter().filter(|record| record["disabled"] != true).collect();
    assert!(records.len() > 10);
    for record in records {
        let expected = match record.get("expected") {
            Some(model) => in_every_format(0, model),
            None => in_every_format(1, &record["doc"]),
        };
        assert_eq!(mirror(&record["doc"], &record["patch"].to_string()), expected, "{record}");
    }
}

#[test]
#[ignore = "needs EDITING_TRACE"]
fn a_recording_of_real_typing() {
    let trace = data("EDITING_TRACE");
    let mut commands = String::new();
    for transaction in trace["txns"].as_array().unwrap() {
        let splices = transaction.get("patches").unwrap_or(transaction).as_array().unwrap().iter();
        let splices: String = splices
            .map(|splice| format!("splice /text {} {} {}\n", splice[0], splice[1], splice[2]))
            .collect();
        commands += &format!("begin\n{splices}commit\n");
    }
    let mirrored = mirror(&json!({"text": trace["startContent"]}), &commands);
    assert!(mirrored == in_every_format(0, &json!({"text": trace["endContent"]})));
}

#[test]
#[ignore = "needs ISO_3166_2"]
fn a_real_file_of_several_hundred_kilobytes() {
    let start = data("ISO_3166_2");
    let mut expected = data("ISO_3166_2");
    let regions = expected["3166-2"].as_array_mut().unwrap();
    regions.remove(0);
    regions[4000]["name"] = "Nowhere in particular".into();
    let mirrored = mirror(&start, "remove /3166-2/0\nset /3166-2/4000/name Nowhere in particular");
    assert!(mirrored == in_every_format(0, &expected));
}
