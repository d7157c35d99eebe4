//! Writes the tree as a document. It describes values as they display: bytes as base64 text, and
//! the floats that JSON lacks by their names.

use std::fmt::{self, Write};

use pipemirror_model::{Map, Value};

use super::alternatives::{Alternative, as_literal, split};
use super::read::push_token;
use super::tree::{Document, Enum, Function, IntRange, Key, Record, Type};

/// Our keyword for [`Document::view`], in the model's schema.
pub(super) const VIEW: &str = "x-view";
pub(super) const NOT_FINITE: &str = "^(NaN|-?Infinity)$";
/// As schemars has them.
pub(super) const UNSIGNED_KEY: &str = r"^\d+$";
pub(super) const SIGNED_KEY: &str = r"^-?\d+$";

/// A map with these entries.
macro_rules! map {
    ($($key:tt: $value:expr),* $(,)?) => {
        Map::from_iter([$(($key, Value::from($value))),*])
    };
}

/// Indented, and with a line break at the end, to be kept in a file.
impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:#}", self.to_value())
    }
}

impl Document {
    /// The document as JSON.
    pub fn to_value(&self) -> Value {
        let signals =
            self.signals.iter().map(|one| (&one.name, self.documented(&one.doc, &one.ty)));
        let definitions =
            self.definitions.iter().map(|one| (&one.name, self.documented(&one.doc, &one.ty)));
        let mut model = self.schema(&self.model);
        if !self.view.is_root() {
            model.insert(VIEW, self.view.as_str());
        }
        Value::Map(map! {
            "name": self.name.as_str(),
            "model": model,
            "methods": self.functions(&self.methods, "result"),
            "feeds": self.functions(&self.feeds, "item"),
            "signals": Map::from_iter(signals),
            "$defs": Map::from_iter(definitions),
        })
    }

    fn functions(&self, functions: &[Function], output: &str) -> Map {
        let entry = |function: &Function| {
            let types =
                map! { "args": self.schema(&function.args), output: self.schema(&function.output) };
            with_doc(&function.doc, types)
        };
        functions.iter().map(|function| (&function.name, entry(function))).collect()
    }

    fn documented(&self, doc: &str, ty: &Type) -> Map {
        with_doc(doc, self.schema(ty))
    }

    fn schema(&self, ty: &Type) -> Map {
        match ty {
            Type::Any(note) if note.is_empty() => Map::new(),
            Type::Any(note) => map! { "$comment": note.as_str() },
            Type::Null => map! { "type": "null" },
            Type::Bool => map! { "type": "boolean" },
            Type::Int(range) => integer(*range),
            Type::Float(bits) => map! {
                "type": Value::from_iter(["number", "string"]),
                "format": if *bits == 32 { "float" } else { "double" },
                "pattern": NOT_FINITE,
            },
            Type::Text(None) => map! { "type": "string" },
            Type::Text(Some(format)) if format == "char" => {
                map! { "type": "string", "minLength": 1, "maxLength": 1 }
            }
            Type::Text(Some(format)) => map! { "type": "string", "format": format.as_str() },
            Type::Bytes => {
                map! { "type": "string", "format": "bytes", "contentEncoding": "base64" }
            }
            Type::BytesOrList(length) => with_length(
                *length,
                map! {
                    "type": Value::from_iter(["string", "array"]),
                    "format": "bytes",
                    "contentEncoding": "base64",
                    "items": integer(IntRange::of(8, false)),
                },
            ),
            Type::List(item, length) => {
                with_length(*length, map! { "type": "array", "items": self.schema(item) })
            }
            Type::Tuple(parts) if parts.is_empty() => map! { "type": "array", "maxItems": 0 },
            Type::Tuple(parts) => {
                let schemas = Value::from_iter(parts.iter().map(|part| self.schema(part)));
                with_length(Some(parts.len()), map! { "type": "array", "prefixItems": schemas })
            }
            Type::Map(key, value) => map_schema(key, self.schema(value)),
            Type::Record(record) => self.record(record),
            Type::Enum(variants) => self.variants(variants),
            Type::Union(choices) => {
                let schemas = choices.iter().map(|choice| self.documented(&choice.doc, &choice.ty));
                map! { "anyOf": Value::from_iter(schemas) }
            }
            Type::Nullable(inner) => {
                map! { "anyOf": Value::from_iter([self.schema(inner), self.schema(&Type::Null)]) }
            }
            Type::Named(index) => map! { "$ref": reference(&self.definitions[*index].name) },
        }
    }

    fn record(&self, Record { fields, rest }: &Record) -> Map {
        let properties =
            fields.iter().map(|field| (&field.name, self.documented(&field.doc, &field.ty)));
        let mut schema = map! { "type": "object", "properties": Map::from_iter(properties) };
        let required = fields.iter().filter(|field| field.required);
        if required.clone().next().is_some() {
            schema.insert("required", Value::from_iter(required.map(|field| field.name.as_str())));
        }
        if let Some(rest) = rest {
            schema.insert("additionalProperties", self.schema(rest));
        }
        schema
    }

    fn variants(&self, of: &Enum) -> Map {
        if of.is_plain() && of.variants.iter().all(|variant| variant.doc.is_empty()) {
            let names = of.variants.iter().map(|variant| variant.name.as_str());
            return map! { "type": "string", "enum": Value::from_iter(names) };
        }
        let branch = |Alternative { doc, ty, .. }| {
            let mut schema = self.documented(&doc, &ty);
            if of.tag.is_none() && as_literal(&ty).is_none() {
                schema.insert("additionalProperties", false);
            }
            schema
        };
        map! { "oneOf": Value::from_iter(split(Type::Enum(of.clone())).into_iter().map(branch)) }
    }
}

fn with_doc(doc: &str, schema: Map) -> Map {
    if doc.is_empty() {
        return schema;
    }
    map! { "description": doc }.into_iter().chain(schema).collect()
}

fn with_length(length: Option<usize>, mut schema: Map) -> Map {
    if let Some(length) = length {
        schema.insert("minItems", length);
        schema.insert("maxItems", length);
    }
    schema
}

fn integer(range: IntRange) -> Map {
    let mut schema = map! { "type": "integer" };
    let (bits, signed) = range.width();
    let mut implied = IntRange::all();
    if IntRange::of(bits, signed).contains(range) {
        implied = IntRange::of(bits, signed);
        schema.insert("format", format!("{}int{bits}", if signed { "" } else { "u" }));
    }
    // A validator ignores the format, but many readers of JSON would round the bounds of 64 bits.
    if bits <= 32 || !signed || range.min != implied.min {
        schema.insert("minimum", range.min);
    }
    if bits <= 32 || range.max != implied.max {
        schema.insert("maximum", range.max);
    }
    schema
}

fn map_schema(key: &Key, value: Map) -> Map {
    match key {
        Key::Text => map! { "type": "object", "additionalProperties": value },
        Key::Int { signed } => {
            let pattern = if *signed { SIGNED_KEY } else { UNSIGNED_KEY };
            let values = map! { pattern: value };
            map! { "type": "object", "patternProperties": values, "additionalProperties": false }
        }
        Key::Names(names) => {
            let names = map! { "enum": Value::from_iter(names.iter().map(String::as_str)) };
            map! { "type": "object", "propertyNames": names, "additionalProperties": value }
        }
    }
}

/// A `$ref` is a URI, whose fragment is a JSON Pointer.
fn reference(name: &str) -> String {
    let mut token = String::new();
    push_token(&mut token, name);
    let mut uri = String::from("#/$defs");
    for byte in token.bytes() {
        if byte.is_ascii_alphanumeric() || b"/~_-.".contains(&byte) {
            uri.push(byte.into());
        } else {
            write!(uri, "%{byte:02X}").expect("a String takes any text");
        }
    }
    uri
}
