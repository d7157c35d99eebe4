//! How typed keys become text, and the canonical order of typed maps and sets.

use std::cmp::Ordering;

use super::{Int, Value};

/// Integers first, by value; then other text, by code point.
pub(crate) fn compare_keys(a: &str, b: &str) -> Ordering {
    match (integer(a), integer(b)) {
        (Some(a), Some(b)) => a.cmp(&b),
        (x, y) => x.is_none().cmp(&y.is_none()).then_with(|| a.cmp(b)),
    }
}

fn integer(key: &str) -> Option<Int> {
    let digits = key.strip_prefix('-').unwrap_or(key);
    (key == "0" || digits.starts_with(|c| matches!(c, '1'..='9'))).then(|| key.parse().ok())?
}

/// Integers first, by value; then text, by code point; then the rest, by their JSON.
pub(crate) fn compare_members(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| match value {
        Value::Int(_) => 0,
        Value::Text(_) => 1,
        _ => 2,
    };
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => a.cmp(b),
        (Value::Text(a), Value::Text(b)) => a.cmp(b),
        _ => rank(a).cmp(&rank(b)).then_with(|| a.to_string().cmp(&b.to_string())),
    }
}

/// A key that is not of a text type, as text: its JSON, without the quotes where that is safe.
pub(crate) fn key_to_text(key: Value) -> String {
    match key {
        Value::Text(text) if text.parse::<Value>().is_err() => text,
        other => other.to_string(),
    }
}

/// The inverse of [`key_to_text`].
pub(crate) fn key_from_text(text: &str) -> Value {
    text.parse().unwrap_or_else(|_| text.into())
}
