//! Fits the words of an edit to the place that they go to, so that nothing typed is lost unnoticed.

use std::ops::Range;

use pipemirror_model::{Map, Pointer, Value};

use crate::edit::patch_steps;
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
    /// Any of them: a child is not told what its parent's file is.
    Unknown,
}

impl Edit {
    /// The edit that is meant, if that is another than this one as it stands.
    pub(crate) fn fitted(&self, model: &Value, medium: Medium) -> Option<Self> {
        if medium == Medium::Typed {
            return None;
        }
        let outer = |path: &Pointer| model.pointer(&path.split_last()?.0);
        let fit = |words: &str, path: &Pointer| match outer(path) {
            _ if medium == Medium::Unknown => {
                let numbers = typed_numbers(words, path, model).into_iter();
                let texts = numbers.filter(|number| number.replaces_text && number.is_respelled());
                with_quotes(words, &texts.map(|number| number.range).collect::<Vec<_>>())
            }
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
            Self::Push(path, words) => Self::Push(path.clone(), fit(words, &path.child("-"))?),
            Self::Splice(..) if medium == Medium::Unknown => return None,
            Self::Splice(path, at, delete, words) => {
                let list = model.pointer(path).filter(|list| list.as_list().is_some())?;
                Self::Splice(path.clone(), *at, *delete, member(words, Some(list), medium)?)
            }
            Self::Patch(line) => {
                let mut fitted = String::new();
                let mut copied = 0;
                for (path, value) in patch_values(line) {
                    let words = &line[value.clone()];
                    // In a patch, quotes say what is text. Only a number needs fitting.
                    if !typed_numbers(words, &path, model).is_empty()
                        && let Some(words) = fit(words, &path)
                    {
                        fitted.extend([&line[copied..value.start], &words]);
                        copied = value.end;
                    }
                }
                Self::Patch(fitted + &line[copied..])
            }
            Self::Remove(_) | Self::Move(..) => return None,
        })
    }

    /// Notes for a person, where text becomes a number or typed digits may be lost.
    pub(crate) fn notes(&self, model: &Value, medium: Medium) -> Vec<String> {
        let values = match self {
            Self::Set(path, words) | Self::Insert(path, words) => vec![(path.clone(), &**words)],
            Self::Push(path, words) => vec![(path.child("-"), &**words)],
            Self::Patch(line) => {
                patch_values(line).map(|(path, value)| (path, &line[value])).collect()
            }
            Self::Remove(_) | Self::Move(..) | Self::Splice(..) => Vec::new(),
        };
        let numbers = values.iter().flat_map(|(path, words)| typed_numbers(words, path, model));
        numbers.filter_map(|number| number.note(model, medium)).take(MOST_NOTES).collect()
    }
}

/// One edit may turn a whole column into numbers.
const MOST_NOTES: usize = 3;

/// The path of each value that a patch puts in the model, and where the line spells it.
fn patch_values(line: &str) -> impl Iterator<Item = (Pointer, Range<usize>)> {
    let steps = patch_steps(line).into_iter();
    steps
        .filter(|step| step.op == "add" || step.op == "replace")
        .map(|step| (step.path, step.value))
}

/// A number in an edit's value.
struct TypedNumber<'a> {
    words: &'a str,
    /// Where its words are in those of the value.
    range: Range<usize>,
    number: Value,
    path: Pointer,
    /// Whether the model has text at its path or, for a list's new item, at the list's end.
    replaces_text: bool,
}

impl TypedNumber<'_> {
    fn is_respelled(&self) -> bool {
        self.number.to_string() != self.words
    }

    fn note(&self, model: &Value, medium: Medium) -> Option<String> {
        let Self { words, number, path, .. } = self;
        let old = model.pointer(path);
        let place = place(path);
        match medium {
            Medium::Xml => None,
            Medium::Unknown if self.is_respelled() && self.replaces_text => Some(format!(
                "{place} is the text \"{words}\", to keep its digits; write {number} for a number"
            )),
            Medium::Unknown if self.is_respelled() && old.is_none() => Some(format!(
                "{place} is the number {number}; write \"{words}\" for text with these digits"
            )),
            Medium::Typed | Medium::Document | Medium::Unknown => old?.as_str().map(|_| {
                format!(
                    "{place} was text, and is now the number {number}; write \"{words}\" for text"
                )
            }),
        }
    }
}

/// The numbers in `words`, which are a value for `path`.
fn typed_numbers<'a>(words: &'a str, path: &Pointer, model: &Value) -> Vec<TypedNumber<'a>> {
    fn collect(value: Value, path: Pointer, all: &mut Vec<(Pointer, Value)>) {
        match value {
            Value::Int(_) | Value::Float(_) => all.push((path, value)),
            Value::List(items) => {
                for (index, item) in items.into_iter().enumerate() {
                    collect(item, path.child(&index.to_string()), all);
                }
            }
            Value::Map(map) => {
                for (key, value) in map {
                    collect(value, path.child(&key), all);
                }
            }
            _ => {}
        }
    }
    let mut numbers = Vec::new();
    collect(words.parse().unwrap_or(Value::Null), path.clone(), &mut numbers);
    let typed = |((path, number), range): ((Pointer, Value), Range<usize>)| {
        let last_item = || model.pointer(&path.split_last()?.0)?.as_list()?.last();
        let replaces_text =
            model.pointer(&path).or_else(last_item).and_then(Value::as_str).is_some();
        TypedNumber { words: &words[range.clone()], range, number, path, replaces_text }
    };
    numbers.into_iter().zip(number_ranges(words)).map(typed).collect()
}

/// Where JSON spells its numbers.
fn number_ranges(json: &str) -> Vec<Range<usize>> {
    let bytes = json.as_bytes();
    let mut ranges = Vec::new();
    let mut is_in_string = false;
    let mut at = 0;
    while let Some(&next) = bytes.get(at) {
        if !is_in_string && matches!(next, b'-' | b'0'..=b'9') {
            let len =
                bytes[at..].iter().take_while(|byte| b"0123456789+-.eE".contains(byte)).count();
            ranges.push(at..at + len);
            at += len;
        } else {
            is_in_string ^= next == b'"';
            at += if next == b'\\' { 2 } else { 1 };
        }
    }
    ranges
}

/// `json` with quotes round these parts of it, if there are any.
fn with_quotes(json: &str, parts: &[Range<usize>]) -> Option<String> {
    let mut quoted = String::new();
    let mut copied = 0;
    for part in parts {
        quoted.extend([&json[copied..part.start], "\"", &json[part.clone()], "\""]);
        copied = part.end;
    }
    (!parts.is_empty()).then(|| quoted + &json[copied..])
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
    let numbers = number_ranges(words);
    let is_kept =
        |number: &str| number.parse::<Value>().is_ok_and(|value| value.to_string() == number);
    if numbers.iter().all(|number| is_kept(&words[number.clone()])) {
        return None;
    }
    with_quotes(words, &numbers)
}
