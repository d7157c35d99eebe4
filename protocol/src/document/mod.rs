//! Whole models as the XML of .NET's `XmlSerializer`, in files and on a pipe.
//!
//! `docs/dotnet.md` has the mapping. Text becomes a tree of elements (`tree`, `print`), which
//! becomes a value either by its shape alone (`read_dynamic`, `write_dynamic`) or by a schema
//! (`read_typed`, `write_typed`).

mod name;
mod primitive;
mod print;
mod read_dynamic;
mod read_typed;
mod tree;
mod write_dynamic;
mod write_typed;

use pipemirror_model::__private::{Printable, Schema, Type, line_and_column};
use pipemirror_model::{EditError, Pointer, Value};

use self::print::Layout;
use self::tree::{Document, Fault};
use self::write_dynamic::{Target, Writer};

const DEFAULT_ROOT: &str = "Model";
const DECLARATION: &str = r#"<?xml version="1.0" encoding="utf-8"?>"#;

/// The file being saved over has passed the caller's own limit. This one only guards the stack.
const ORIGINAL_NESTING: usize = 1024;

/// Why text is not XML that a model can hold, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {}", Printable(.cause))]
pub struct XmlError {
    /// The line, from 1.
    pub line: usize,
    /// The character on that line, from 1.
    pub column: usize,
    /// What is wrong there.
    pub cause: String,
}

/// The name of a document's root element, and its content as a dynamic model.
pub fn parse(text: &str, nesting: usize) -> Result<(String, Value), XmlError> {
    let text = without_bom(text);
    Document::parse(text, nesting)
        .and_then(|Document { root, .. }| {
            Ok((name::decode(&root.name), read_dynamic::value(&root)?))
        })
        .map_err(|fault| fault.locate(text))
}

/// The text of a file that holds `model`, in the manner of the `original` that it replaces.
pub fn render_file(model: &Value, original: Option<&str>) -> Result<String, String> {
    let blank = format!(
        "{DECLARATION}\n<{DEFAULT_ROOT} xmlns:xsi=\"{}\" xmlns:xsd=\"{}\" />\n",
        name::XSI,
        name::XSD
    );
    let whole = original.unwrap_or(&blank);
    let text = without_bom(whole);
    let old = Document::parse(text, ORIGINAL_NESTING)
        .map_err(|fault| format!("the file is not valid: {}", fault.locate(text)))?;
    if let Some(aside) = old.aside {
        return Err(aside.locate(text).to_string());
    }
    let mut root = Writer::new(Target::File)
        .root(&name::decode(&old.root.name), model, Some(&old.root))
        .map_err(|error| error.to_string())?;
    root.declare_used_namespaces();

    let span = old.root.at..old.root.at + old.root.source.len();
    let mut out = format!("{}{}", &whole[..whole.len() - text.len()], &text[..span.start]);
    Layout::of(text, &old.root).print(&root, 0, &mut out);
    Ok(out + &text[span.end..])
}

/// A whole model as one line that `XmlSerializer` reads, with its LF.
pub fn write_line(
    value: &Value,
    schema: &Schema,
    root: Option<&str>,
) -> Result<Vec<u8>, EditError> {
    let name = root.unwrap_or(match &schema.types[0] {
        Type::Struct(record) if !record.name.is_empty() => &record.name,
        _ => DEFAULT_ROOT,
    });
    let mut root = match schema.types[0] {
        Type::Any => Writer::new(Target::Line).root(name, value, None)?,
        _ => write_typed::element(schema, 0, name, value)?,
    };
    root.declare_standard_namespaces();
    let mut out = DECLARATION.to_owned();
    Layout::ONE_LINE.print(&root, 0, &mut out);
    out.push('\n');
    Ok(out.into_bytes())
}

/// A line that `XmlSerializer` wrote, as the dynamic form of a model with this schema.
pub fn read_line(line: &[u8], schema: &Schema, nesting: usize) -> Result<Value, EditError> {
    let text = str::from_utf8(line).map(without_bom).map_err(|error| {
        EditError::malformed(format_args!("bad XML: byte {} is not UTF-8", error.valid_up_to() + 1))
    })?;
    let document = Document::parse(text, nesting)
        .map_err(|fault| EditError::malformed(format_args!("bad XML: {}", fault.locate(text))))?;
    read_typed::value(schema, 0, &document.root)
}

fn without_bom(text: &str) -> &str {
    text.strip_prefix('\u{feff}').unwrap_or(text)
}

impl Fault {
    fn locate(self, text: &str) -> XmlError {
        let (line, column) = line_and_column(text, self.at);
        XmlError { line, column, cause: self.cause }
    }
}

/// For `map_err`: puts a key or an index in front of an error's path.
fn under(token: impl ToString) -> impl FnOnce(EditError) -> EditError {
    move |error| error.under(&Pointer::root().child(&token.to_string()))
}

fn inexpressible(what: impl std::fmt::Display) -> EditError {
    EditError::malformed(format_args!("XmlSerializer's XML cannot express {what}"))
}
