//! `Value` as JSON.

use std::fmt::{self, Formatter, Write};

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use serde::{Serialize, Serializer};

use super::Value;

impl fmt::Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_value(self, f.alternate().then_some(0), f)
    }
}

/// Serializes a value as it displays: bytes, and the floats that JSON lacks, as text.
#[derive(Debug)]
pub struct AsDisplayed<'a>(pub &'a Value);

impl Serialize for AsDisplayed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Float(float) if !float.is_finite() => serializer.serialize_str(name_of(*float)),
            Value::Bytes(bytes) => serializer.collect_str(&Base64Display::new(bytes, &STANDARD)),
            Value::List(items) => serializer.collect_seq(items.iter().map(AsDisplayed)),
            Value::Map(map) => {
                serializer.collect_map(map.iter().map(|(key, value)| (key, AsDisplayed(value))))
            }
            Value::Null | Value::Bool(_) | Value::Int(_) | Value::Float(_) | Value::Text(_) => {
                self.0.serialize(serializer)
            }
        }
    }
}

/// The text for a float that is not finite.
fn name_of(float: f64) -> &'static str {
    match float {
        f64::INFINITY => "Infinity",
        f64::NEG_INFINITY => "-Infinity",
        _ => "NaN",
    }
}

/// Displays text as a JSON string.
#[derive(Debug)]
pub struct JsonText<'a>(pub &'a str);

impl fmt::Display for JsonText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_text(self.0, f)
    }
}

/// `level` is how far to indent, if at all.
fn write_value(value: &Value, level: Option<usize>, f: &mut Formatter<'_>) -> fmt::Result {
    match value {
        Value::Null => f.write_str("null"),
        Value::Bool(value) => write!(f, "{value}"),
        Value::Int(int) => write!(f, "{int}"),
        Value::Float(float) if !float.is_finite() => write_text(name_of(*float), f),
        Value::Float(float) => write!(f, "{float:?}"),
        Value::Text(text) => write_text(text, f),
        Value::Bytes(bytes) => write!(f, "\"{}\"", Base64Display::new(bytes, &STANDARD)),
        Value::List(items) => {
            write_parts(['[', ']'], items.iter().map(|item| (None, item)), level, f)
        }
        Value::Map(map) => {
            write_parts(['{', '}'], map.iter().map(|(key, value)| (Some(key), value)), level, f)
        }
    }
}

fn write_parts<'a>(
    [open, close]: [char; 2],
    parts: impl ExactSizeIterator<Item = (Option<&'a String>, &'a Value)>,
    level: Option<usize>,
    f: &mut Formatter<'_>,
) -> fmt::Result {
    let new_line = |level: Option<usize>, f: &mut Formatter<'_>| match level {
        Some(level) => write!(f, "\n{:1$}", "", level * 2),
        None => Ok(()),
    };
    let inner = level.map(|level| level + 1);
    let count = parts.len();
    f.write_char(open)?;
    for (index, (key, value)) in parts.enumerate() {
        new_line(inner, f)?;
        if let Some(key) = key {
            write_text(key, f)?;
            f.write_str(if level.is_some() { ": " } else { ":" })?;
        }
        write_value(value, inner, f)?;
        if index + 1 < count {
            f.write_char(',')?;
        } else {
            new_line(level, f)?;
        }
    }
    f.write_char(close)
}

/// Escapes every control character, more than JSON demands, so that the text is safe to print.
fn write_text(text: &str, f: &mut Formatter<'_>) -> fmt::Result {
    f.write_char('"')?;
    let mut written = 0;
    for (at, c) in text.char_indices().filter(|&(_, c)| c.is_control() || c == '"' || c == '\\') {
        f.write_str(&text[written..at])?;
        written = at + c.len_utf8();
        match c {
            '"' | '\\' | '\n' | '\r' | '\t' => write!(f, "{}", c.escape_default())?,
            _ => write!(f, "\\u{:04x}", u32::from(c))?,
        }
    }
    f.write_str(&text[written..])?;
    f.write_char('"')
}
