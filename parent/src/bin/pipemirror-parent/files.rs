//! Reads the model's file.

use std::path::Path;

use pipemirror_parent::Value;

pub(crate) fn load(path: &Path) -> Result<Value, String> {
    let in_file = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
    std::fs::read_to_string(path)
        .map_err(|error| in_file(&error))?
        .parse()
        .map_err(|error| in_file(&error))
}
