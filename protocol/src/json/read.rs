//! Takes an object apart, a field at a time. Fields that nobody asks for are ignored.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::__private::JsonReader;
use pipemirror_model::{EditError, Map, Value};

use super::{BYTES, MAP, is_escape};
use crate::format::lines::{ByteSet, PlainSet, split_number};
use crate::format::{Result, named_nesting};

/// The levels around a value: a message, its list of operations, an operation, and an escape.
const ENVELOPE: usize = 4;

pub(crate) struct Fields {
    map: Map,
    /// The limit on how deep a value nests.
    nesting: usize,
}

impl Fields {
    pub(crate) fn of_line(line: &[u8], nesting: usize) -> Result<Self> {
        let text =
            str::from_utf8(line).map_err(|_| EditError::malformed("a line that is not UTF-8"))?;
        // Each level may be wrapped in an escape.
        let levels = named_nesting(nesting).saturating_mul(2).saturating_add(ENVELOPE);
        match JsonReader::new(text.trim_start_matches('\u{feff}'), levels).whole() {
            Ok(object) => Self::new(object, nesting),
            Err(error) if error.cause().contains("`nesting`") => {
                Err(EditError::limit("nesting", nesting))
            }
            Err(error) => Err(EditError::malformed(format_args!(
                "column {}: {}",
                error.column(),
                error.cause()
            ))),
        }
    }

    fn new(object: Value, nesting: usize) -> Result<Self> {
        let Value::Map(map) = object else {
            return Err(EditError::mismatch("a JSON object", object.kind_name()));
        };
        Ok(Self { map, nesting })
    }

    /// A field as it was written. Null counts as no field.
    fn take(&mut self, name: &str) -> Option<Value> {
        self.map.get_mut(name).map(std::mem::take).filter(|value| !value.is_null())
    }

    fn typed<T>(
        &mut self,
        name: &str,
        expected: &str,
        convert: impl FnOnce(Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let unfit = || EditError::malformed(format_args!("\"{name}\" must be {expected}"));
        self.take(name).map(|value| convert(value).ok_or_else(unfit)).transpose()
    }

    /// Reads a field with one of the other methods, and fails if there is none.
    pub(crate) fn required<T>(
        &mut self,
        name: &str,
        read: fn(&mut Self, &str) -> Result<Option<T>>,
    ) -> Result<T> {
        read(self, name)?.ok_or_else(|| EditError::malformed(format_args!("\"{name}\" is missing")))
    }

    pub(crate) fn number<T: TryFrom<u64>>(&mut self, name: &str) -> Result<Option<T>> {
        self.typed(name, "a whole number from 0 up", |value| {
            T::try_from(value.as_u64().or_else(|| value.as_str()?.parse().ok())?).ok()
        })
    }

    pub(crate) fn credit(&mut self, name: &str) -> Result<Option<u64>> {
        self.typed(name, "a whole number from 0 up", |value| {
            let items = value.to_serde().ok().or_else(|| value.as_str()?.parse().ok());
            items.map(crate::message::credit)
        })
    }

    pub(crate) fn flag(&mut self, name: &str) -> Result<Option<bool>> {
        self.typed(name, "true or false", |value| value.as_bool())
    }

    pub(crate) fn text(&mut self, name: &str) -> Result<Option<String>> {
        self.typed(name, "a string", into_text)
    }

    pub(crate) fn is_text(&self, name: &str, text: &str) -> bool {
        self.map.get(name).and_then(Value::as_str) == Some(text)
    }

    pub(crate) fn texts(&mut self, name: &str) -> Result<Vec<String>> {
        let convert = |value| into_list(value)?.into_iter().map(into_text).collect();
        Ok(self.typed(name, "a list of strings", convert)?.unwrap_or_default())
    }

    /// A model's value, which may be null.
    pub(crate) fn value(&mut self, name: &str) -> Result<Option<Value>> {
        let Some(mut value) = self.map.get_mut(name).map(std::mem::take) else { return Ok(None) };
        match unescape(&mut value, named_nesting(self.nesting)) {
            Ok(()) => Ok(Some(value)),
            Err(Fault::TooDeep) => Err(EditError::limit("nesting", self.nesting)),
            Err(Fault::BadEscape(key)) => {
                Err(EditError::malformed(format_args!("the content of \"{key}\" is not valid")))
            }
        }
    }

    pub(crate) fn object(&mut self, name: &str) -> Result<Option<Self>> {
        self.take(name).map(|object| Self::new(object, self.nesting)).transpose()
    }

    /// Reads each of a list of objects. A missing list is an empty one.
    pub(crate) fn objects<T>(
        &mut self,
        name: &str,
        read: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let objects = self.typed(name, "a list", into_list)?.unwrap_or_default();
        objects.into_iter().map(|object| read(&mut Self::new(object, self.nesting)?)).collect()
    }
}

/// See [`Wire::read_plain_set`](crate::format::Wire::read_plain_set).
#[inline]
pub(crate) fn plain_set(line: &str, set: &mut PlainSet) -> Option<()> {
    const PATH: ByteSet = ByteSet::printable_ascii_without(b"\"\\");
    let inner = line.strip_prefix(r#"{"type":"commit","seq":"#)?.strip_suffix("}]}")?;
    let (seq, rest) = split_number(inner)?;
    let (path, rest) = PATH.split_run(rest.strip_prefix(r#","ops":[{"op":"set","path":""#)?);
    set.seq = seq;
    set.path.__assign(path)?;
    JsonReader::scalar(rest.strip_prefix(r#"","value":"#)?, &mut set.value)
}

fn into_text(value: Value) -> Option<String> {
    if let Value::Text(text) = value { Some(text) } else { None }
}

fn into_list(value: Value) -> Option<Vec<Value>> {
    if let Value::List(items) = value { Some(items) } else { None }
}

pub(super) enum Fault {
    TooDeep,
    BadEscape(String),
}

/// Replaces each escape with what it stands for. The result may nest `levels` deep.
pub(super) fn unescape(value: &mut Value, levels: usize) -> std::result::Result<(), Fault> {
    if let Value::Map(map) = value
        && is_escape(map)
        && let Some((key, content)) = std::mem::take(map).into_iter().next()
    {
        *value = escaped_value(&key, content).ok_or(Fault::BadEscape(key))?;
    }
    if let Value::List(items) = value {
        let levels = levels.checked_sub(1).ok_or(Fault::TooDeep)?;
        for item in items {
            unescape(item, levels)?;
        }
    } else if let Value::Map(map) = value {
        let levels = levels.checked_sub(1).ok_or(Fault::TooDeep)?;
        for entry in map.values_mut() {
            unescape(entry, levels)?;
        }
    }
    Ok(())
}

fn escaped_value(key: &str, content: Value) -> Option<Value> {
    if key == MAP {
        return content.as_map().is_some().then_some(content);
    }
    let text = content.as_str()?;
    if key == BYTES {
        return STANDARD.decode(text).ok().map(Value::Bytes);
    }
    let float = match text {
        "NaN" => f64::NAN,
        "Infinity" => f64::INFINITY,
        "-Infinity" => f64::NEG_INFINITY,
        bits => u64::from_str_radix(bits, 16).ok().map(f64::from_bits).filter(|it| it.is_nan())?,
    };
    Some(float.into())
}
