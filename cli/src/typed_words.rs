//! Fits the words of an edit to the place that they go to, so that nothing typed is lost unnoticed.

use pipemirror_model::{Map, Pointer, Value};

use crate::{Edit, place};

/// What the model is written as, which decides what a typed number can become.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    /// JSON, TOML or nothing, where a number is a number.
    Typed,
    /// As `Typed`, and also sent to .NET, where a list has one type.
    Document,
    /// An XML file, where all is text but the items of a typed list.
    Xml,
}

impl Edit {
    /// The edit that is meant, if that is another than this one as it stands.
    pub fn fitted(&self, model: &Value, medium: Medium) -> Option<Self> {
        if medium == Medium::Typed {
            return None;
        }
        let outer = |path: &Pointer| model.pointer(&path.split_last()?.0);
        let fit = |words: &str, path: &Pointer| match outer(path) {
            Some(Value::List(items)) => item(words, items, medium),
            _ => member(words, model.pointer(path), medium),
        };
        Some(match self {
            Self::Set(path, words)
                if medium == Medium::Xml && outer(path).is_some_and(is_blank) =>
            {
                // An empty element reads as text, and may yet be given a child.
                let (element, key) = path.split_last()?;
                let value = fit(words, path).as_deref().unwrap_or(words).parse::<Value>().ok()?;
                Self::Set(element, Value::from(Map::from_iter([(key, value)])).to_string())
            }
            Self::Set(path, words) => Self::Set(path.clone(), fit(words, path)?),
            Self::Insert(path, words) => Self::Insert(path.clone(), fit(words, path)?),
            Self::Push(path, words) => {
                Self::Push(path.clone(), item(words, model.pointer(path)?.as_list()?, medium)?)
            }
            Self::Splice(path, at, delete, words) => {
                let list = model.pointer(path).filter(|list| list.as_list().is_some())?;
                Self::Splice(path.clone(), *at, *delete, member(words, Some(list), medium)?)
            }
            Self::Remove(_) | Self::Move(..) | Self::Patch(_) => return None,
        })
    }

    /// A note for a person, if this turns text into a number.
    pub fn retyping(&self, model: &Value) -> Option<String> {
        let Self::Set(path, words) = self else { return None };
        model.pointer(path)?.as_str()?;
        let number = words.parse().ok().filter(is_number)?;
        let place = place(path);
        Some(format!(
            "{place} was text, and is now the number {number}; write \"{words}\" for text"
        ))
    }
}

fn is_number(value: &Value) -> bool {
    matches!(value, Value::Int(_) | Value::Float(_))
}

fn is_blank(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.trim_ascii().is_empty())
}

/// The first scalar in a list, or in its lists.
fn example(value: &Value) -> Option<&Value> {
    match value {
        Value::List(items) => items.iter().find_map(example),
        Value::Null => None,
        other => Some(other),
    }
}

/// Other words for an item of `list`, if it needs them.
fn item(words: &str, list: &[Value], medium: Medium) -> Option<String> {
    let value = words.parse::<Value>().ok();
    let is_scalar = !matches!(value, Some(Value::Null | Value::List(_) | Value::Map(_)));
    let text = || value.as_ref().and_then(Value::as_str).unwrap_or(words);
    match list.iter().find_map(example) {
        Some(Value::Float(_)) => Some(with_floats(value?).to_string()),
        Some(Value::Int(_)) => None,
        _ if medium != Medium::Xml => None,
        Some(Value::Text(_)) if is_scalar => Some(Value::from(text()).to_string()),
        // One of several elements with the same name.
        Some(Value::Map(_)) if is_scalar && !words.starts_with(['{', '[']) => {
            Some(Value::from(Map::from_iter([("#text", text())])).to_string())
        }
        _ => with_numbers_quoted(words),
    }
}

/// Other words for a value that is no list's item, if it needs them.
fn member(words: &str, old: Option<&Value>, medium: Medium) -> Option<String> {
    match old.and_then(Value::as_list) {
        Some(list) if words.starts_with('[') => item(words, list, medium),
        _ if medium == Medium::Xml => with_numbers_quoted(words),
        _ => None,
    }
}

fn with_floats(value: Value) -> Value {
    match value {
        Value::List(items) => items.into_iter().map(with_floats).collect(),
        other => other.as_f64().map_or(other, Value::Float),
    }
}

/// JSON with each number in quotes, if any of them would not be written as it was typed.
fn with_numbers_quoted(words: &str) -> Option<String> {
    if words.parse::<Value>().is_err_and(|error| error.is_malformed()) {
        return None;
    }
    let mut quoted = String::new();
    let mut is_respelled = false;
    let mut is_in_string = false;
    let mut rest = words;
    while let Some(next) = rest.chars().next() {
        let mut len = next.len_utf8();
        if !is_in_string && matches!(next, '-' | '0'..='9') {
            len = rest.find(|c| !"0123456789+-.eE".contains(c)).unwrap_or(rest.len());
            let number = &rest[..len];
            is_respelled |= !number.parse::<Value>().is_ok_and(|value| value.to_string() == number);
            quoted.extend(["\"", number, "\""]);
        } else {
            is_in_string ^= next == '"';
            len += usize::from(next == '\\');
            quoted.push_str(rest.get(..len)?);
        }
        rest = &rest[len..];
    }
    is_respelled.then_some(quoted)
}
