//! JSON files.

use pipemirror_model::__private::JsonReader;
use pipemirror_model::Value;

use super::Flaw;

/// The model, and whether the text has comments.
pub(super) fn parse(text: &str, nesting: usize) -> Result<(Value, bool), Flaw> {
    let mut reader = JsonReader::new(text, nesting);
    reader.relaxed = true;
    let model = reader.whole().map_err(|error| Flaw {
        line: error.line(),
        column: error.column(),
        cause: error.cause().to_owned(),
    })?;
    Ok((model, reader.saw_comment))
}

/// Writes `model` on one line if `original` is, and otherwise with its indentation.
pub(super) fn render(model: &Value, original: Option<&str>) -> String {
    let original = original.filter(|text| !matches!(text.trim(), "{}" | "[]"));
    let mut text = match original.map(|text| text.trim().split_once('\n')) {
        Some(None) => model.to_string(),
        Some(Some((_, rest))) => indented(model, indentation(rest).unwrap_or("  ")),
        None => format!("{model:#}"),
    };
    if original.is_none_or(|text| text.ends_with('\n')) {
        text.push('\n');
    }
    text
}

fn indentation(text: &str) -> Option<&str> {
    let mut margins =
        text.lines().filter_map(|line| line.find(|c| c != ' ' && c != '\t').map(|at| &line[..at]));
    margins.find(|margin| !margin.is_empty())
}

fn indented(model: &Value, unit: &str) -> String {
    // Strings have their line breaks escaped, so each line starts with two spaces a level.
    let text = format!("{model:#}");
    let lines = text.split_inclusive('\n').flat_map(|line| {
        let content = line.trim_start_matches(' ');
        std::iter::repeat_n(unit, (line.len() - content.len()) / 2).chain([content])
    });
    lines.collect()
}
