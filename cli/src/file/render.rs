//! A model as a text, by the writer of its syntax, and the check that the text holds the model.

use std::fmt;

use pipemirror_model::{Pointer, Value};

use super::origin::Origin;
use super::syntax::{Dialect, Syntax};
use super::text::Style;
use super::toml_read::with_seconds;
use super::{toml_write, value_write, xml};
use crate::place;

/// The `original` text with `model` in place of what it holds. XML has no types, so for it this
/// also returns the model that the text stands for.
pub(super) fn render(
    dialect: Dialect,
    model: &Value,
    original: Option<&str>,
    origin: &Origin,
    style: Style,
) -> Result<(String, Option<Value>), String> {
    let syntax = dialect.syntax;
    if syntax == Syntax::Xml {
        let (text, untyped) = xml::render(model, original, origin, style)?;
        return Ok((text, Some(untyped)));
    }
    if let Some(cause) = unfit(dialect, &Pointer::root(), model) {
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
pub(super) fn unfit(dialect: Dialect, path: &Pointer, value: &Value) -> Option<String> {
    let syntax = dialect.syntax;
    if syntax == Syntax::Toml && path.is_root() && value.as_map().is_none() {
        return Some(cannot_hold(syntax, path, value.kind_name()));
    }
    let (inner, what) = value_write::unfit(value, dialect)?;
    Some(cannot_hold(syntax, &path.join(&inner), what))
}

/// Fails, and names the place, if writing `model` and reading it again has changed it.
pub(super) fn check_kept(syntax: Syntax, model: &Value, read_back: &Value) -> Result<(), String> {
    let is_kept = |ours: &Value, theirs: &Value| {
        let completed = || with_seconds(ours.as_str()?).map(Value::from);
        ours == theirs || (syntax == Syntax::Toml && completed().as_ref() == Some(theirs))
    };
    match difference(model, read_back, &is_kept) {
        None => Ok(()),
        Some((path, Value::Float(float))) => Err(cannot_hold(syntax, &path, float)),
        Some((path, value)) => Err(cannot_hold(syntax, &path, value.kind_name())),
    }
}

/// Names the first value that has been saved in a form that will load as another.
pub(super) fn change_of_form(syntax: Syntax, model: &Value, read_back: &Value) -> Option<String> {
    let place = place(&difference(model, read_back, &Value::eq)?.0).to_string();
    Some(if syntax == Syntax::Xml {
        format!("XML has no types, so {place} will load in another form")
    } else {
        format!("a time in TOML 1.0 has seconds, so {place} will load with `:00` added")
    })
}

fn cannot_hold(syntax: Syntax, path: &Pointer, what: impl fmt::Display) -> String {
    format!("{} is {what}, which {syntax} cannot hold there", place(path))
}

/// The first innermost part of `ours` that `theirs` does not have.
fn difference<'a>(
    ours: &'a Value,
    theirs: &Value,
    is_same: &dyn Fn(&Value, &Value) -> bool,
) -> Option<(Pointer, &'a Value)> {
    let under = |token: &str, (path, value)| (Pointer::root().child(token).join(&path), value);
    match (ours, theirs) {
        (Value::List(a), Value::List(b)) if a.len() == b.len() => (a.iter().zip(b).enumerate())
            .find_map(|(at, (a, b))| {
                difference(a, b, is_same).map(|found| under(&at.to_string(), found))
            }),
        (Value::Map(a), Value::Map(b)) if a.len() == b.len() => a.iter().find_map(|(key, a)| {
            let found =
                b.get(key).map_or(Some((Pointer::root(), a)), |b| difference(a, b, is_same));
            found.map(|found| under(key, found))
        }),
        _ => (!is_same(ours, theirs)).then(|| (Pointer::root(), ours)),
    }
}
