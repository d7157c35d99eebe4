//! A text as a model, by the reader of its syntax.

use pipemirror_model::__private::JsonReader;
use pipemirror_model::{Limits, Value};

use super::flaw::Flaw;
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
        _ => parse(Syntax::Json, text).or_else(|json| {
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
    let mut reader = JsonReader::new(text, nesting);
    reader.relaxed = true;
    reader.whole().map_err(|error| Flaw {
        line: error.line(),
        column: error.column(),
        cause: error.cause().to_owned(),
    })
}
