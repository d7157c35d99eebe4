//! A model as a text, by the writer of its syntax, and the check that the text holds the model.

use std::fmt;

use pipemirror_model::{Pointer, Value};

use super::origin::Origin;
use super::syntax::Syntax;
use super::text::Style;
use super::{toml_write, value_write, xml};
use crate::place;

/// The `original` text with `model` in place of what it holds. XML has no types, so for it this
/// also returns the model that the text stands for.
pub(super) fn render(
    syntax: Syntax,
    model: &Value,
    original: Option<&str>,
    origin: &Origin,
    style: Style,
) -> Result<(String, Option<Value>), String> {
    if syntax == Syntax::Xml {
        let (text, untyped) = xml::render(model, original, origin, style)?;
        return Ok((text, Some(untyped)));
    }
    if let Some(cause) = unfit(syntax, &Pointer::root(), model) {
        return Err(cause);
    }
    let text = match model {
        Value::Map(map) if syntax == Syntax::Toml => {
            toml_write::render(map, original.unwrap_or_default(), origin)
        }
        _ => value_write::render_json(model, original.unwrap_or("{}\n"), origin),
    };
    Ok((text, None))
}

/// Why JSON or TOML cannot hold `value` at `path`, if it cannot.
pub(super) fn unfit(syntax: Syntax, path: &Pointer, value: &Value) -> Option<String> {
    if syntax == Syntax::Toml && path.is_root() && value.as_map().is_none() {
        return Some(cannot_hold(syntax, path, value.kind_name()));
    }
    let (inner, what) = value_write::unfit(value, syntax)?;
    Some(cannot_hold(syntax, &path.join(&inner), what))
}

/// Fails, and names the place, if writing `model` and reading it again has changed it.
pub(super) fn check_kept(syntax: Syntax, model: &Value, read_back: &Value) -> Result<(), String> {
    match difference(model, read_back) {
        None => Ok(()),
        Some((path, Value::Float(float))) => Err(cannot_hold(syntax, &path, float)),
        Some((path, value)) => Err(cannot_hold(syntax, &path, value.kind_name())),
    }
}

fn cannot_hold(syntax: Syntax, path: &Pointer, what: impl fmt::Display) -> String {
    format!("{} is {what}, which {syntax} cannot hold there", place(path))
}

/// The first innermost part of `ours` that `theirs` does not have.
pub(super) fn difference<'a>(ours: &'a Value, theirs: &Value) -> Option<(Pointer, &'a Value)> {
    let under = |token: &str, (path, value)| (Pointer::root().child(token).join(&path), value);
    match (ours, theirs) {
        (Value::List(a), Value::List(b)) if a.len() == b.len() => (a.iter().zip(b).enumerate())
            .find_map(|(at, (a, b))| difference(a, b).map(|found| under(&at.to_string(), found))),
        (Value::Map(a), Value::Map(b)) if a.len() == b.len() => a.iter().find_map(|(key, a)| {
            let found = b.get(key).map_or(Some((Pointer::root(), a)), |b| difference(a, b));
            found.map(|found| under(key, found))
        }),
        _ => (ours != theirs).then(|| (Pointer::root(), ours)),
    }
}
