//! A text as a model, by the reader of its syntax.

use pipemirror_model::{Limits, Map, Value};

use super::flaw::Flaw;
use super::json_read::{has_non_finite, is_blank_json, json_reader};
use super::syntax::Syntax;
use super::{toml_read, xml};

pub(super) struct Parsed {
    pub(super) model: Value,
    pub(super) syntax: Syntax,
    /// The name of an XML file's root element.
    pub(super) root: Option<String>,
}

/// Reads a text whose name says nothing.
pub(super) fn guess(text: &str) -> Result<Parsed, Flaw> {
    match text.trim_start().chars().next() {
        Some('<') => parse(Syntax::Xml, text),
        Some('{' | '/') | None => parse(Syntax::Json, text),
        _ => parse(Syntax::Json, text)
            .map(|json| {
                // `[NaN]` is also a TOML header, which is the likelier meaning.
                let toml = has_non_finite(&json.model).then(|| parse(Syntax::Toml, text).ok());
                toml.flatten().unwrap_or(json)
            })
            .or_else(|json| {
                parse(Syntax::Toml, text).map_err(|toml| {
                    // The reader that got further is the likelier one.
                    let is_toml = (toml.line, toml.column) >= (json.line, json.column);
                    let (syntax, flaw) =
                        if is_toml { (Syntax::Toml, toml) } else { (Syntax::Json, json) };
                    let cause = format!("not JSON, TOML or XML; as {syntax}: {}", flaw.cause);
                    Flaw { cause, ..flaw }
                })
            }),
    }
}

pub(super) fn parse(syntax: Syntax, text: &str) -> Result<Parsed, Flaw> {
    let nesting = Limits::default().nesting;
    let plain = |model| Parsed { model, syntax, root: None };
    match syntax {
        Syntax::Json => parse_json(text, nesting).map(plain),
        Syntax::Toml => toml_read::parse(text, nesting).map(plain),
        Syntax::Xml => {
            let (root, model) = xml::parse(text, nesting)?;
            Ok(Parsed { root: Some(root), ..plain(model) })
        }
    }
}

fn parse_json(text: &str, nesting: usize) -> Result<Value, Flaw> {
    if is_blank_json(text) {
        return Ok(Map::new().into());
    }
    json_reader(text, nesting).whole().map_err(|error| Flaw {
        line: error.line(),
        column: error.column(),
        cause: error.cause().to_owned(),
    })
}
