//! Which syntax a file is in, and the way to its reader and its writer.

use std::fmt;
use std::path::Path;

use pipemirror_model::{Limits, Pointer, Value};

use super::{Flaw, json, toml_read, toml_write, xml};
use crate::place;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Syntax {
    Json,
    Toml,
    Xml,
}

pub(super) struct Parsed {
    pub(super) model: Value,
    pub(super) syntax: Syntax,
    /// The name of an XML file's root element.
    pub(super) root: Option<String>,
    pub(super) has_json_comments: bool,
}

impl Syntax {
    /// What the extension says, if anything.
    pub(super) fn of_name(path: &Path) -> Result<Option<Self>, String> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "json" | "jsonc" => Ok(Some(Self::Json)),
            "toml" => Ok(Some(Self::Toml)),
            "xml" => Ok(Some(Self::Xml)),
            // Some of these would pass for JSON or TOML, with another meaning.
            "yaml" | "yml" | "ini" | "csv" | "tsv" | "properties" | "xls" | "xlsx" | "gz"
            | "zip" => {
                Err(format!("{} is not supported: use JSON, TOML or XML", extension.to_uppercase()))
            }
            _ => Ok(None),
        }
    }

    /// Reads a text whose name says nothing.
    pub(super) fn guess(text: &str) -> Result<Parsed, Flaw> {
        match text.trim_start().chars().next() {
            Some('<') => Self::Xml.parse(text),
            Some('{' | '/') | None => Self::Json.parse(text),
            _ => Self::Json.parse(text).or_else(|json| {
                Self::Toml.parse(text).map_err(|toml| {
                    // The reader that got further is the likelier one.
                    let is_toml = (toml.line, toml.column) >= (json.line, json.column);
                    let (syntax, flaw) =
                        if is_toml { (Self::Toml, toml) } else { (Self::Json, json) };
                    let cause = format!("not JSON, TOML or XML; as {syntax}: {}", flaw.cause);
                    Flaw { cause, ..flaw }
                })
            }),
        }
    }

    pub(super) fn parse(self, text: &str) -> Result<Parsed, Flaw> {
        let nesting = Limits::default().nesting;
        let plain = |model| Parsed { model, syntax: self, root: None, has_json_comments: false };
        match self {
            Self::Json => json::parse(text, nesting)
                .map(|(model, has_json_comments)| Parsed { has_json_comments, ..plain(model) }),
            Self::Toml => toml_read::parse(text).map(plain),
            Self::Xml => {
                let (root, model) = xml::parse(text, nesting)?;
                Ok(Parsed { root: Some(root), ..plain(model) })
            }
        }
    }

    /// `layout` is an earlier text to follow, with the model that it holds.
    pub(super) fn render(
        self,
        model: &Value,
        layout: Option<(String, Value)>,
    ) -> Result<String, String> {
        let text = layout.as_ref().map(|(text, _)| text.as_str());
        match self {
            Self::Json => Ok(json::render(model, text)),
            Self::Toml => {
                let old = layout.as_ref().map_or(&Value::Null, |(_, old)| old);
                toml_write::render(model, text.unwrap_or_default(), old)
            }
            Self::Xml => xml::render_file(model, text),
        }
    }

    /// Fails, and names the place, if writing `model` and reading it again has changed it.
    pub(super) fn check_kept(self, model: &Value, read_back: &Value) -> Result<(), String> {
        match difference(model, read_back) {
            None => Ok(()),
            Some((path, Value::Float(float))) => Err(self.cannot_hold(&path, float)),
            Some((path, value)) => Err(self.cannot_hold(&path, value.kind_name())),
        }
    }

    pub(super) fn cannot_hold(self, path: &Pointer, what: impl fmt::Display) -> String {
        format!("{} is {what}, which {self} cannot hold there", place(path))
    }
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

impl fmt::Display for Syntax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Json => "JSON",
            Self::Toml => "TOML",
            Self::Xml => "XML",
        })
    }
}
