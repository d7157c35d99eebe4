//! `XmlSerializer`'s primitive types: their element names, and their values as text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::__private::nearest_float;
use pipemirror_model::{EditError, Int, Value};

use super::{inexpressible, name};

/// What a primitive's text stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Bool,
    Int { bits: u32, signed: bool },
    Float,
    Text,
    Bytes,
}

const PRIMITIVES: &[(&str, Kind)] = &[
    ("boolean", Kind::Bool),
    ("byte", Kind::Int { bits: 8, signed: true }),
    ("unsignedByte", Kind::Int { bits: 8, signed: false }),
    ("short", Kind::Int { bits: 16, signed: true }),
    ("unsignedShort", Kind::Int { bits: 16, signed: false }),
    ("int", Kind::Int { bits: 32, signed: true }),
    ("unsignedInt", Kind::Int { bits: 32, signed: false }),
    ("long", Kind::Int { bits: 64, signed: true }),
    ("unsignedLong", Kind::Int { bits: 64, signed: false }),
    ("char", Kind::Int { bits: 16, signed: false }),
    ("float", Kind::Float),
    ("double", Kind::Float),
    ("string", Kind::Text),
    // Text, because a double would drop its digits and its scale.
    ("decimal", Kind::Text),
    ("dateTime", Kind::Text),
    ("guid", Kind::Text),
    ("base64Binary", Kind::Bytes),
];

/// The name that these items get when nothing says otherwise. `None` if they have no one type.
pub fn implied_name(items: &[&Value]) -> Option<String> {
    let present = || items.iter().filter(|item| !item.is_null());
    let names = ["string", "boolean", "int", "long", "unsignedLong", "double", "base64Binary"];
    let fits = |name: &&str| Kind::named(name).is_some_and(|kind| present().all(|v| kind.holds(v)));
    names.into_iter().find(fits).map(str::to_owned).or_else(|| {
        let lists = present().map(|item| item.as_list()).collect::<Option<Vec<_>>>()?;
        implied_name(&lists.into_iter().flatten().collect::<Vec<_>>()).map(|n| name::array_of(&n))
    })
}

/// Whether this is the element name of a primitive type.
pub fn is_primitive(name: &str) -> bool {
    Kind::named(name).is_some()
}

impl Kind {
    pub(super) fn named(name: &str) -> Option<Self> {
        PRIMITIVES.iter().find(|primitive| primitive.0 == name).map(|primitive| primitive.1)
    }

    pub(super) fn name(self) -> Option<&'static str> {
        PRIMITIVES.iter().find(|primitive| primitive.1 == self).map(|primitive| primitive.0)
    }

    pub(super) fn holds(self, value: &Value) -> bool {
        match (self, value) {
            (Self::Int { bits, signed: true }, Value::Int(int)) => {
                let max = i128::MAX >> 128_u32.saturating_sub(bits.max(1));
                (Int::from(-max - 1)..=max.into()).contains(int)
            }
            (Self::Int { bits, signed: false }, Value::Int(int)) => {
                let max = u128::MAX >> 128_u32.saturating_sub(bits.max(1));
                (Int::default()..=max.into()).contains(int)
            }
            (Self::Float, _) => value.as_f64().is_some(),
            (Self::Bool, Value::Bool(_))
            | (Self::Text, Value::Text(_))
            | (Self::Bytes, Value::Bytes(_)) => true,
            _ => false,
        }
    }

    /// `None` unless `text` is exactly one value of this kind.
    pub(super) fn read(self, text: &str) -> Option<Value> {
        match (self, text.trim_ascii()) {
            (Self::Text, _) => Some(text.into()),
            (Self::Bool, "true" | "1") => Some(true.into()),
            (Self::Bool, "false" | "0") => Some(false.into()),
            (Self::Bool, _) => None,
            (Self::Int { .. }, digits) => {
                digits.parse().ok().map(Value::Int).filter(|int| self.holds(int))
            }
            (Self::Float, "INF") => Some(f64::INFINITY.into()),
            (Self::Float, "-INF") => Some(f64::NEG_INFINITY.into()),
            (Self::Float, "NaN") => Some(f64::NAN.into()),
            (Self::Float, digits) => nearest_float(digits).map(Value::Float),
            (Self::Bytes, lines) => {
                let base64: String = lines.split_ascii_whitespace().collect();
                STANDARD.decode(base64).ok().map(Value::Bytes)
            }
        }
    }
}

/// The text of a value that has no parts.
pub(super) fn write(value: &Value) -> Result<String, EditError> {
    Ok(match value {
        Value::Bool(value) => value.to_string(),
        Value::Int(int) => int.to_string(),
        Value::Float(f64::INFINITY) => "INF".into(),
        Value::Float(f64::NEG_INFINITY) => "-INF".into(),
        // A `decimal` cannot read an exponent, so there is none within its range.
        Value::Float(float) if (1e-28..1e-4).contains(&float.abs()) => float.to_string(),
        Value::Float(float) if (1e16..1e29).contains(&float.abs()) => float.to_string(),
        Value::Float(float) => format!("{float:?}"),
        Value::Bytes(bytes) => STANDARD.encode(bytes),
        Value::Text(text) => match text.chars().find(|&c| !is_xml(c)) {
            Some(c) => return Err(inexpressible(format_args!("U+{:04X}", u32::from(c)))),
            None => text.clone(),
        },
        other => return Err(inexpressible(format_args!("{} as text", other.kind_name()))),
    })
}

/// Whether XML 1.0 has this character.
pub(super) fn is_xml(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}
