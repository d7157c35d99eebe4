//! Which syntax a file is in, and the way to its reader and its writer.

use std::fmt;
use std::path::Path;

use pipemirror_model::__private::{JsonReader, Origin};
use pipemirror_model::{Limits, Pointer, Value};

use super::text::Style;
use super::{Flaw, toml_read, toml_write, value_write, xml};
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
        let plain = |model| Parsed { model, syntax: self, root: None };
        match self {
            Self::Json => parse_json(text, nesting).map(plain),
            Self::Toml => toml_read::parse(text, nesting).map(plain),
            Self::Xml => {
                let (root, model) = xml::parse(text, nesting)?;
                Ok(Parsed { root: Some(root), ..plain(model) })
            }
        }
    }

    /// The `original` text with `model` in place of what it holds. XML has no types, so for it this
    /// also returns the model that the text stands for.
    pub(super) fn render(
        self,
        model: &Value,
        original: Option<&str>,
        origin: &Origin,
        style: Style,
    ) -> Result<(String, Option<Value>), String> {
        if self == Self::Xml {
            let (text, untyped) = xml::render(model, original, origin, style)?;
            return Ok((text, Some(untyped)));
        }
        if let Some(cause) = self.unfit(&Pointer::root(), model) {
            return Err(cause);
        }
        let text = match model {
            Value::Map(map) if self == Self::Toml => {
                toml_write::render(map, original.unwrap_or_default(), origin)
            }
            _ => value_write::render_json(model, original.unwrap_or("{}\n"), origin),
        };
        Ok((text, None))
    }

    /// Why JSON or TOML cannot hold `value` at `path`, if it cannot.
    pub(super) fn unfit(self, path: &Pointer, value: &Value) -> Option<String> {
        if self == Self::Toml && path.is_root() && value.as_map().is_none() {
            return Some(self.cannot_hold(path, value.kind_name()));
        }
        let (inner, what) = value_write::unfit(value, self)?;
        Some(self.cannot_hold(&path.join(&inner), what))
    }

    /// The length of the comment that `text` starts with, without a line break that ends it. In XML
    /// a processing instruction counts as one.
    pub(super) fn comment_len(self, text: &str) -> Option<usize> {
        let line = || text.find(['\n', '\r']).unwrap_or(text.len());
        let block = |open: &str, close: &str| {
            Some(open.len() + text.strip_prefix(open)?.find(close)? + close.len())
        };
        match self {
            Self::Json => text.starts_with("//").then(line).or_else(|| block("/*", "*/")),
            Self::Toml => text.starts_with('#').then(line),
            Self::Xml => block("<!--", "-->").or_else(|| block("<?", "?>")),
        }
    }

    /// Whether what follows `text` on its line might be part of a comment.
    pub(super) fn may_end_in_line_comment(self, text: &str) -> bool {
        match self {
            Self::Json => text.contains("//"),
            Self::Toml => text.contains('#'),
            Self::Xml => false,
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

fn parse_json(text: &str, nesting: usize) -> Result<Value, Flaw> {
    let mut reader = JsonReader::new(text, nesting);
    reader.relaxed = true;
    reader.whole().map_err(|error| Flaw {
        line: error.line(),
        column: error.column(),
        cause: error.cause().to_owned(),
    })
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
