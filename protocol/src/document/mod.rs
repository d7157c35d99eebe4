//! Whole models as the XML of .NET's `XmlSerializer`, on a pipe and in files.
//!
//! `docs/dotnet.md` has the mapping. Text becomes a tree of elements (`tree`, `print`), which
//! becomes a value either by its shape alone (`read_dynamic`, `write_dynamic`) or by a schema
//! (`read_typed`, `write_typed`). Files are `pipemirror-cli`'s, which builds on [`Document`].

mod doctype;
mod moves;
mod name;
mod primitive;
mod print;
mod read_dynamic;
mod read_typed;
mod tree;
mod write_dynamic;
mod write_typed;

use pipemirror_model::__private::{LineColumn, Printable, Schema, Type};
use pipemirror_model::{EditError, Pointer, Value};

pub use self::doctype::{Doctype, ELEMENT_COST};
pub use self::moves::{Moves, Source};
pub use self::name::STANDARD_NAMESPACES;
pub use self::primitive::{implied_name, is_primitive};
pub use self::print::escape;
pub use self::tree::{Document, Element, WrittenAttribute, unix_lines, written_attributes};
use self::write_dynamic::{Old, Target, Writer};
pub use crate::xml::{Fault, Parser, Token};

/// The root element's name, when nothing gives one.
pub const DEFAULT_ROOT: &str = "Model";

/// What `XmlSerializer` starts a document with.
pub const DECLARATION: &str = r#"<?xml version="1.0" encoding="utf-8"?>"#;

impl<'a> Document<'a> {
    /// The root element's name, without escapes.
    pub fn root_name(&self) -> String {
        name::decode(&self.root.name)
    }

    /// A root that holds `model`, and follows this one in all that the model leaves open.
    pub fn root_with(&self, model: &Value, origin: &dyn Moves) -> Result<Element<'a>, EditError> {
        let old = Old { element: Some(&self.root), origin };
        Writer::new(Target::File).root(&self.root_name(), model, old)
    }
}

impl Element<'_> {
    /// Its content, as a model without a type.
    pub fn model(&self) -> Result<Value, Fault> {
        read_dynamic::value(self)
    }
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
        Type::Any => Writer::new(Target::Line).root(name, value, Old::NOTHING)?,
        _ => write_typed::element(schema, 0, name, value)?,
    };
    for (prefix, namespace) in STANDARD_NAMESPACES {
        root.declare(prefix, namespace);
    }
    let mut out = DECLARATION.to_owned();
    print::print(&root, &mut out);
    out.push('\n');
    Ok(out.into_bytes())
}

/// A line that `XmlSerializer` wrote, as the dynamic form of a model with this schema.
pub fn read_line(line: &[u8], schema: &Schema, nesting: usize) -> Result<Value, EditError> {
    let text = str::from_utf8(line).map(without_bom).map_err(|error| {
        EditError::malformed(format_args!("bad XML: byte {} is not UTF-8", error.valid_up_to() + 1))
    })?;
    let document = Document::read(text, nesting, tree::Place::Line).map_err(|fault| {
        let LineColumn { line, column } = LineColumn::of(text, fault.at);
        let cause = Printable(fault.cause);
        EditError::malformed(format_args!("bad XML: line {line}, column {column}: {cause}"))
    })?;
    read_typed::value(schema, 0, &document.root)
}

/// `text` without its byte-order mark, if it has one.
pub fn without_bom(text: &str) -> &str {
    text.strip_prefix('\u{feff}').unwrap_or(text)
}

/// For `map_err`: puts a key or an index in front of an error's path.
fn under(token: impl ToString) -> impl FnOnce(EditError) -> EditError {
    move |error| error.under(&Pointer::root().child(&token.to_string()))
}

fn inexpressible(what: impl std::fmt::Display) -> EditError {
    EditError::malformed(format_args!("XmlSerializer's XML cannot express {what}"))
}
