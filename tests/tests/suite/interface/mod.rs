//! Interfaces: declaring, reading, describing and checking them.

mod changes;
mod documents;
mod parents;
mod random_schemas;
mod values;

use std::path::{Path, PathBuf};

use pipemirror_protocol::__private::interface::Document;
use pipemirror_tests::{Finished, child};

/// A file of the repository.
fn committed(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Runs the child binary.
fn run(args: &[&str]) -> Finished {
    Finished::run(&mut child(args), "")
}

/// Saves `content` in `directory`, and gives the file's path.
fn save(directory: &tempfile::TempDir, name: &str, content: impl ToString) -> String {
    let path = directory.path().join(name);
    std::fs::write(&path, content.to_string()).unwrap();
    path.to_str().unwrap().to_owned()
}

/// A validator, by the jsonschema crate, for the schema at `pointer` in a document.
fn validator(document: &str, pointer: &str) -> jsonschema::Validator {
    let document: serde_json::Value = serde_json::from_str(document).unwrap();
    let schema = document.pointer(pointer).unwrap();
    let schema = serde_json::json!({ "allOf": [schema], "$defs": document["$defs"] });
    jsonschema::draft202012::options().should_validate_formats(true).build(&schema).unwrap()
}

/// A value as it displays.
fn shown(value: &impl ToString) -> serde_json::Value {
    serde_json::from_str(&value.to_string()).unwrap()
}

#[track_caller]
fn parse(text: impl ToString) -> Document {
    text.to_string().parse().unwrap()
}
