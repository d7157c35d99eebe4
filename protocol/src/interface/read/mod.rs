//! Reads a document into the tree. The text may come from anyone, so its size, its depth and the
//! work that it causes are all bounded.

mod intersect;
mod keywords;
mod references;

use std::collections::HashMap;
use std::str::FromStr;

use pipemirror_model::__private::{JsonReader, Printable};
use pipemirror_model::{Map, Pointer, Value};

use self::references::Slot;
use super::alternatives::{Alternative, TEXT_PER_STEP, join};
use super::tree::{Document, Function, SignalType, Type};
use super::write::VIEW;
use crate::shorten::shorten;

/// The most bytes in a document.
pub const LARGEST_DOCUMENT: usize = 8 << 20;
/// How deep one type may be without a name. Whoever walks the tree can recurse that far.
const DEEPEST_TYPE: usize = 32;
/// How deep schemas and their JSON may be. Both leave room for the deepest type as we write it.
const DEEPEST_SCHEMA: usize = 3 * DEEPEST_TYPE;
const DEEPEST_JSON: usize = 2 * DEEPEST_SCHEMA;
/// How many schemas may be read or copied. 300 types of ten fields take about 5,000.
const MOST_STEPS: usize = 400_000;
/// An error quotes the document, but not at length.
const LONGEST_QUOTE: usize = 400;

/// Why text is not an interface's document.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {}", Printable(place), Printable(cause))]
pub struct DocumentError {
    /// A JSON Pointer into the document, a line and a column, or "the document".
    pub place: String,
    /// What is wrong there.
    pub cause: String,
}

impl DocumentError {
    fn new(place: &str, cause: impl ToString) -> Self {
        let place = if place.is_empty() { "the document" } else { place };
        Self { place: short(place), cause: short(cause) }
    }
}

type Read<T> = Result<T, DocumentError>;

/// Where schemas come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// A document. Whatever is wrong with it is an error.
    Document,
    /// The user's JSON Schema for a model. What we cannot read becomes "anything".
    Schema,
    /// Likewise, and schemars wrote them, so serde's habits are known.
    #[cfg_attr(not(feature = "schemars"), allow(dead_code))]
    Schemars,
}

impl FromStr for Document {
    type Err = DocumentError;

    fn from_str(text: &str) -> Read<Self> {
        if text.len() > LARGEST_DOCUMENT {
            let cause = format!("it is larger than {} MiB", LARGEST_DOCUMENT >> 20);
            return Err(DocumentError::new("", cause));
        }
        // Windows PowerShell puts this mark in front of what it redirects to a file.
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let json = JsonReader::new(text, DEEPEST_JSON).whole().map_err(|error| {
            let place = format!("line {}, column {}", error.line(), error.column());
            DocumentError::new(&place, error.cause())
        })?;
        Self::read(&json, Source::Document)
    }
}

impl Document {
    /// The interface of a parent that has only a model, which `schema` describes.
    pub fn of_schema(name: &str, schema: &Value) -> Self {
        let mut reader = Reader::new(schema, Source::Schema);
        let model = Type::Named(reader.slot(Pointer::root(), schema));
        let definitions = reader.into_definitions().expect("only a document is refused");
        let mut document = Self { name: name.to_owned(), model, definitions, ..Self::default() };
        document.tidy_definitions();
        document
    }

    pub(super) fn read(json: &Value, source: Source) -> Read<Self> {
        let mut reader = Reader::new(json, source);
        let top = reader.map(json)?;
        let has_parts =
            ["model", "methods", "feeds", "signals"].iter().any(|key| top.contains_key(key));
        let Some(name) = reader.text(top, "name")?.filter(|_| has_parts) else {
            return reader
                .fail("an interface has the keys name, model, methods, feeds, signals and $defs");
        };
        reader.entries(top, "$defs", |reader, name, schema| {
            Ok(reader.slot(Pointer::root().child("$defs").child(name), schema))
        })?;
        let view = json["model"][VIEW].as_str().unwrap_or_default().parse::<Pointer>();
        Ok(Self {
            name: name.to_owned(),
            view: view.map_err(|error| DocumentError::new(&format!("/model/{VIEW}"), error))?,
            model: reader.root_under(top, "model")?,
            methods: reader.functions(top, "methods", "result")?,
            feeds: reader.functions(top, "feeds", "item")?,
            signals: reader.entries(top, "signals", |reader, name, schema| {
                Ok(SignalType { name: name.into(), doc: doc_of(schema), ty: reader.root(schema)? })
            })?,
            definitions: reader.into_definitions()?,
        })
    }
}

fn doc_of(schema: &Value) -> String {
    // schemars makes a title of a doc comment's heading.
    let parts = ["title", "description"].into_iter().filter_map(|key| schema[key].as_str());
    Vec::from_iter(parts).join("\n\n")
}

struct Reader<'a> {
    /// What a `$ref` points into.
    json: &'a Value,
    source: Source,
    /// The JSON Pointer of what is being read.
    place: String,
    depth: usize,
    steps_left: usize,
    /// The definitions, by position and by place.
    slots: Vec<Slot<'a>>,
    positions: HashMap<Pointer, usize>,
}

impl<'a> Reader<'a> {
    fn new(json: &'a Value, source: Source) -> Self {
        let (slots, positions) = Default::default();
        Self {
            json,
            source,
            place: String::new(),
            depth: 0,
            steps_left: MOST_STEPS,
            slots,
            positions,
        }
    }

    fn fail<T>(&self, cause: impl ToString) -> Read<T> {
        Err(DocumentError::new(&self.place, cause))
    }

    fn expected<T>(&self, what: &str, found: &Value) -> Read<T> {
        self.fail(format_args!("expected {what}, found {}", found.kind_name()))
    }

    fn spend(&mut self, steps: usize) -> Read<()> {
        self.steps_left = self.steps_left.saturating_sub(steps);
        if self.steps_left == 0 {
            return self.fail(format_args!("the types have more than {MOST_STEPS} parts"));
        }
        Ok(())
    }

    /// Does `read` one level of recursion further down.
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Read<T>) -> Read<T> {
        self.spend(1)?;
        if self.depth == DEEPEST_SCHEMA {
            return self.fail(format_args!("schemas are nested more than {DEEPEST_SCHEMA} deep"));
        }
        self.depth += 1;
        let outcome = read(self);
        self.depth -= 1;
        outcome
    }

    /// Does `read` with `token` added to the place.
    fn at<T>(&mut self, token: &str, read: impl FnOnce(&mut Self) -> Read<T>) -> Read<T> {
        let outer = self.place.len();
        push_token(&mut self.place, token);
        let outcome = read(self);
        self.place.truncate(outer);
        outcome
    }

    fn map(&self, value: &'a Value) -> Read<&'a Map> {
        value.as_map().map_or_else(|| self.expected("a map", value), Ok)
    }

    fn text(&mut self, map: &'a Map, key: &str) -> Read<Option<&'a str>> {
        match map.get(key) {
            None => Ok(None),
            Some(Value::Text(text)) => Ok(Some(text)),
            Some(other) => self.at(key, |reader| reader.expected("text", other)),
        }
    }

    /// Reads each entry of the map under `key`, if there is one.
    fn entries<T>(
        &mut self,
        map: &'a Map,
        key: &str,
        mut read: impl FnMut(&mut Self, &'a str, &'a Value) -> Read<T>,
    ) -> Read<Vec<T>> {
        let Some(entries) = map.get(key) else { return Ok(Vec::new()) };
        self.at(key, |reader| {
            let entries = reader.map(entries)?;
            let text = entries.keys().map(String::len);
            reader.spend(text.sum::<usize>() / TEXT_PER_STEP)?;
            let entries = entries.iter();
            entries
                .map(|(name, entry)| reader.at(name, |reader| read(reader, name, entry)))
                .collect()
        })
    }

    /// Reads each item of the list under `key`, if there is one.
    fn items<T>(
        &mut self,
        map: &'a Map,
        key: &str,
        mut read: impl FnMut(&mut Self, &'a Value) -> Read<T>,
    ) -> Read<Option<Vec<T>>> {
        let Some(list) = map.get(key) else { return Ok(None) };
        self.at(key, |reader| {
            let Some(items) = list.as_list() else { return reader.expected("a list", list) };
            reader.spend(items.len())?;
            let mut read_one = |(index, item): (usize, _)| {
                reader.at(itoa::Buffer::new().format(index), |reader| read(reader, item))
            };
            items.iter().enumerate().map(&mut read_one).collect::<Read<_>>().map(Some)
        })
    }

    fn functions(&mut self, top: &'a Map, key: &str, output: &str) -> Read<Vec<Function>> {
        self.entries(top, key, |reader, name, entry| {
            let parts = reader.map(entry)?;
            let args = reader.root_under(parts, "args")?;
            let output = reader.root_under(parts, output)?;
            Ok(Function { name: name.to_owned(), doc: doc_of(entry), args, output })
        })
    }

    fn root_under(&mut self, map: &'a Map, key: &str) -> Read<Type> {
        map.get(key)
            .map_or(Ok(Type::default()), |schema| self.at(key, |reader| reader.root(schema)))
    }

    /// Reads a type that is not inside another.
    fn root(&mut self, schema: &'a Value) -> Read<Type> {
        let ty = self.ty(schema)?;
        if depth_of(&ty) > DEEPEST_TYPE {
            let cause = format!("a type is nested more than {DEEPEST_TYPE} deep");
            return self.forgive(self.fail(cause));
        }
        Ok(ty)
    }

    fn ty(&mut self, schema: &'a Value) -> Read<Type> {
        let outcome = self.alternatives(schema).map(join);
        self.forgive(outcome)
    }

    /// The type under `key`, which is "anything" if there is no such key.
    fn type_under(&mut self, map: &'a Map, key: &str) -> Read<Type> {
        map.get(key).map_or(Ok(Type::default()), |schema| self.at(key, |reader| reader.ty(schema)))
    }

    /// Outside a document, an error becomes "anything".
    fn forgive(&self, outcome: Read<Type>) -> Read<Type> {
        match outcome {
            Err(error) if self.source != Source::Document => Ok(Type::Any(error.cause)),
            outcome => outcome,
        }
    }
}

fn depth_of(ty: &Type) -> usize {
    1 + ty.parts().into_iter().map(depth_of).max().unwrap_or(0)
}

pub(super) fn short(text: impl ToString) -> String {
    let mut text = text.to_string();
    shorten(&mut text, LONGEST_QUOTE);
    text
}

fn anything(note: impl ToString) -> Vec<Alternative> {
    vec![Type::Any(short(note)).into()]
}

/// Adds a token to a JSON Pointer.
pub(super) fn push_token(pointer: &mut String, token: &str) {
    pointer.push('/');
    if token.contains(['~', '/']) {
        pointer.push_str(&token.replace('~', "~0").replace('/', "~1"));
    } else {
        pointer.push_str(token);
    }
}
