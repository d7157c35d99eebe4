//! How typed keys become text, and the canonical order of typed maps and sets.

use std::cmp::Ordering;

use super::Value;
use super::int::Int;
use crate::pointer::Pointer;

/// Integers first, by value; then other text, by code point.
pub(crate) fn compare_keys(a: &str, b: &str) -> Ordering {
    match (integer(a), integer(b)) {
        (Some(a), Some(b)) => a.cmp(&b),
        (x, y) => x.is_none().cmp(&y.is_none()).then_with(|| a.cmp(b)),
    }
}

fn integer(key: &str) -> Option<Int> {
    let digits = key.strip_prefix('-').unwrap_or(key);
    let is_canonical = key == "0" || digits.starts_with(|c| matches!(c, '1'..='9'));
    if is_canonical { key.parse().ok() } else { None }
}

/// Integers first, by value; then text, by code point; then the rest, by their JSON.
pub(crate) fn compare_members(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| match value {
        Value::Int(_) => 0,
        Value::Text(_) => 1,
        Value::Null
        | Value::Bool(_)
        | Value::Float(_)
        | Value::Bytes(_)
        | Value::List(_)
        | Value::Map(_) => 2,
    };
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => a.cmp(b),
        (Value::Text(a), Value::Text(b)) => a.cmp(b),
        _ => rank(a).cmp(&rank(b)).then_with(|| a.to_string().cmp(&b.to_string())),
    }
}

/// A key that is not of a text type, as text: its JSON, without the quotes where that is safe.
pub(crate) fn key_to_text(key: Value) -> String {
    let Value::Text(text) = key else { return key.to_string() };
    // Bare text that reads as JSON, such as `null`, would come back as another key.
    if text.parse::<Value>().is_err() { text } else { Value::Text(text).to_string() }
}

/// The inverse of [`key_to_text`].
pub(crate) fn key_from_text(text: &str) -> Value {
    text.parse().unwrap_or_else(|_| text.into())
}

/// The text inside a key, if [`key_to_text`] has had to quote it.
pub(crate) fn unquoted_key(key: &str) -> Option<String> {
    if !key.starts_with('"') {
        return None;
    }
    let Ok(Value::Text(text)) = key.parse() else { return None };
    text.parse::<Value>().is_ok().then_some(text)
}

/// The order in which to list places: item 9 comes before item 10.
pub(crate) fn compare_pointers(a: &Pointer, b: &Pointer) -> Ordering {
    let mut tokens = a.tokens().zip(b.tokens()).map(|(a, b)| compare_keys(&a, &b));
    tokens.find(|order| order.is_ne()).unwrap_or_else(|| a.cmp(b))
}

impl Value {
    /// How a set's member is named in a pointer.
    #[doc(hidden)]
    pub fn to_token(&self) -> String {
        self.as_str().map_or_else(|| self.to_string(), str::to_owned)
    }
}
