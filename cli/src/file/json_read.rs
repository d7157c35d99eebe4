//! JSON as files have it, which is more than the standard allows.

use pipemirror_model::__private::JsonReader;
use pipemirror_model::Value;

pub(super) fn json_reader(text: &str, nesting: usize) -> JsonReader<'_> {
    let mut reader = JsonReader::new(text, nesting);
    reader.relaxed = true;
    reader.is_file = true;
    reader
}

/// Whether a text has only white space and comments, as a new settings file does.
pub(super) fn is_blank_json(text: &str) -> bool {
    json_reader(text, 0).next_token() == Ok(None)
}

/// Whether `NaN` or an infinity is anywhere in a value.
pub(super) fn has_non_finite(value: &Value) -> bool {
    match value {
        Value::Float(float) => !float.is_finite(),
        Value::List(items) => items.iter().any(has_non_finite),
        Value::Map(map) => map.values().any(has_non_finite),
        _ => false,
    }
}
