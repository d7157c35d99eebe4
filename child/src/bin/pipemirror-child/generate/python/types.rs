//! The typed dicts and aliases of a document.
//!
//! A record or an enum that has no name gets one from its place. So the content of the variant
//! `Circle` of `Shape` is `ShapeCircleContent`, in the dict `ShapeCircle`.

use std::collections::{HashMap, HashSet};
use std::mem;

use pipemirror_protocol::__private::interface::{
    Choice, Document, Enum, Key, Record, Type, Variant,
};

use super::IMPORTS;
use super::layout::{bracketed, docstring, literal, paragraphs, words};
use crate::generate::names::{Names, comment_lines, is_identifier, pascal_case};

/// Besides the imports, the names with a capital that the file needs for itself.
const OWN_NAMES: [&str; 7] =
    ["Caller", "Mirror", "INTERFACE", "NotRequired", "None", "True", "False"];

const KEYWORDS: &str = "False None True and as assert async await break class continue def del \
    elif else except finally for from global if import in is lambda nonlocal not or pass raise \
    return try while with yield";

/// Whether a child reads values of a type, or only sends them.
///
/// It reads a tuple as a list, and an integer key as text. What it only sends can be typed exactly,
/// because the library converts both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Usage {
    Read,
    OnlySent,
}

/// A key of a typed dict.
struct Entry {
    key: String,
    annotation: String,
    doc: String,
    required: bool,
}

pub(super) struct Types {
    names: Names,
    /// The name of each of the document's definitions.
    defined: Vec<String>,
    /// How many definitions have been printed. The others are forward references, in quotes.
    printed: usize,
    usage: Usage,
    /// Why parts of the annotation that is being made are `Any`.
    notes: Vec<String>,
    blocks: Vec<String>,
}

impl Types {
    /// Prints the document's definitions.
    pub(super) fn of(document: &Document) -> Self {
        let imported = IMPORTS.iter().flat_map(|(_, names)| names.iter().copied());
        let mut names = Names::new(&imported.chain(OWN_NAMES).collect::<Vec<_>>());
        let defined =
            document.definitions.iter().map(|it| names.claim(&pascal_case(&it.name))).collect();
        let mut types = Self {
            names,
            defined,
            printed: 0,
            usage: Usage::Read,
            notes: Vec::new(),
            blocks: Vec::new(),
        };
        let read = read_definitions(document);
        for (index, definition) in document.definitions.iter().enumerate() {
            types.usage = if read.contains(&index) { Usage::Read } else { Usage::OnlySent };
            types.define(&types.defined[index].clone(), &definition.doc, &definition.ty);
            types.printed += 1;
        }
        types
    }

    /// The annotation for the model, an argument or a result, and any notes on it.
    pub(super) fn root(&mut self, ty: &Type, place: &str, usage: Usage) -> (String, String) {
        self.usage = usage;
        self.with_notes(ty, place)
    }

    pub(super) fn into_blocks(self) -> Vec<String> {
        self.blocks
    }

    fn with_notes(&mut self, ty: &Type, place: &str) -> (String, String) {
        let outer = mem::take(&mut self.notes);
        let annotation = self.annotation(ty, place);
        (annotation, mem::replace(&mut self.notes, outer).join("\n"))
    }

    /// An expression that Python 3.9 can evaluate here. `place` names what needs a name.
    fn annotation(&mut self, ty: &Type, place: &str) -> String {
        match ty {
            Type::Any(note) => {
                if !note.is_empty() {
                    self.notes.push(format!("Any: {note}"));
                }
                "Any".into()
            }
            Type::Null => "None".into(),
            Type::Bool => "bool".into(),
            Type::Int(_) => "int".into(),
            Type::Float(_) => "float".into(),
            Type::Text(_) => "str".into(),
            Type::Bytes => "bytes".into(),
            Type::BytesOrList(_) => "Union[bytes, list[int]]".into(),
            Type::List(item, _) => format!("list[{}]", self.inner(item, place, "Item")),
            Type::Tuple(items) => self.tuple(items, place),
            Type::Map(key, value) => {
                format!("dict[{}, {}]", self.key(key), self.inner(value, place, "Value"))
            }
            Type::Nullable(inner) => format!("Optional[{}]", self.inner(inner, place, "")),
            Type::Named(index) if *index < self.printed => self.defined[*index].clone(),
            Type::Named(index) => literal(&self.defined[*index]),
            Type::Record(_) | Type::Enum(_) | Type::Union(_) => {
                let name = self.names.claim(&pascal_case(place));
                self.define(&name, "", ty);
                name
            }
        }
    }

    fn inner(&mut self, ty: &Type, place: &str, part: &str) -> String {
        self.annotation(ty, &format!("{place}{part}"))
    }

    fn key(&self, key: &Key) -> String {
        match key {
            Key::Int { .. } if self.usage == Usage::OnlySent => "int".into(),
            Key::Int { .. } | Key::Text => "str".into(),
            Key::Names(names) => one_of(names.iter()),
        }
    }

    fn tuple(&mut self, items: &[Type], place: &str) -> String {
        let mut items: Vec<String> =
            items.iter().map(|item| self.inner(item, place, "Item")).collect();
        if self.usage == Usage::OnlySent {
            let items = if items.is_empty() { "()".into() } else { items.join(", ") };
            return format!("tuple[{items}]");
        }
        let positions = items.join(", ");
        let mut seen = HashSet::new();
        items.retain(|item| seen.insert(item.clone()));
        match items.as_slice() {
            [] => "list[Any]".into(),
            [only] => format!("list[{only}]"),
            _ => {
                self.notes.push(format!("A tuple, as a list: [{positions}]"));
                format!("list[Union[{}]]", items.join(", "))
            }
        }
    }

    fn define(&mut self, name: &str, doc: &str, ty: &Type) {
        match ty {
            Type::Record(record) => self.record(name, doc, None, record),
            Type::Enum(it) => self.enumeration(name, doc, it),
            Type::Union(choices) => self.union(name, doc, choices),
            _ => {
                let (annotation, notes) = self.with_notes(ty, name);
                self.alias(name, &paragraphs(&[doc, &notes]), &[annotation]);
            }
        }
    }

    /// Prints `name` as the union of `members`.
    fn alias(&mut self, name: &str, doc: &str, members: &[String]) {
        let code = match members {
            // These two would be taken for a variable's value, and not for a type.
            [only] if !only.starts_with('"') && only != "None" => format!("{name} = {only}\n"),
            _ => bracketed(0, &format!("{name} = Union["), members, "]"),
        };
        self.blocks.push(code + &docstring(doc, 0));
    }

    fn union(&mut self, name: &str, doc: &str, choices: &[Choice]) {
        let mut members = Vec::new();
        let mut docs = Vec::new();
        for choice in choices {
            let (annotation, notes) = self.with_notes(&choice.ty, &format!("{name}Case"));
            docs.extend(bullet(&annotation, &paragraphs(&[&choice.doc, &notes])));
            members.push(annotation);
        }
        self.alias(name, &paragraphs(&[doc, &docs.join("\n")]), &members);
    }

    fn enumeration(&mut self, name: &str, doc: &str, it: &Enum) {
        let (texts, dicts): (Vec<&Variant>, Vec<&Variant>) =
            it.variants.iter().partition(|variant| it.tag.is_none() && variant.content.is_none());
        let docs: Vec<String> =
            texts.iter().filter_map(|it| bullet(&literal(&it.name), &it.doc)).collect();
        let doc = paragraphs(&[doc, &docs.join("\n")]);
        if dicts.is_empty() {
            let texts: Vec<String> = texts.iter().map(|variant| literal(&variant.name)).collect();
            let code = bracketed(0, &format!("{name} = Literal["), &texts, "]");
            return self.blocks.push(code + &docstring(&doc, 0));
        }
        let mut members = Vec::new();
        if !texts.is_empty() {
            members.push(one_of(texts.iter().map(|variant| &variant.name)));
        }
        members.extend(dicts.iter().map(|variant| self.variant(name, it.tag.as_deref(), variant)));
        self.alias(name, &doc, &members);
    }

    /// Prints the dict of a variant that is not plain text, and returns its name.
    fn variant(&mut self, owner: &str, tag: Option<&str>, variant: &Variant) -> String {
        let name = self.names.claim(&pascal_case(&format!("{owner} {}", variant.name)));
        let tag = tag.map(|tag| Entry {
            key: tag.into(),
            annotation: one_of([&variant.name].into_iter()),
            doc: String::new(),
            required: true,
        });
        match (tag, &variant.content) {
            (None, Some(content)) => {
                let (annotation, doc) = self.with_notes(content, &format!("{name}Content"));
                let entry = Entry { key: variant.name.clone(), annotation, doc, required: true };
                // With `final`, `"Circle" in shape` tells a checker which variant it is.
                self.blocks.push(typed_dict("@final\n", &name, &variant.doc, &[entry]));
            }
            (tag, Some(Type::Record(record))) => self.record(&name, &variant.doc, tag, record),
            (tag, _) => self.record(&name, &variant.doc, tag, &Record::default()),
        }
        name
    }

    fn record(&mut self, name: &str, doc: &str, tag: Option<Entry>, record: &Record) {
        let mut entries = Vec::from_iter(tag);
        for field in &record.fields {
            let place = format!("{name}{}", pascal_case(&field.name));
            let (annotation, notes) = self.with_notes(&field.ty, &place);
            let doc = paragraphs(&[&field.doc, &notes]);
            entries.push(Entry {
                key: field.name.clone(),
                annotation,
                doc,
                required: field.required,
            });
        }
        let Some(rest) = &record.rest else {
            return self.blocks.push(typed_dict("", name, doc, &entries));
        };
        // A typed dict cannot have keys that it does not list.
        let (rest, notes) = self.with_notes(rest, &format!("{name}Value"));
        let mut keys: Vec<String> = entries
            .iter()
            .map(|it| format!("- {}: {}. {}", literal(&it.key), it.declared(), it.doc))
            .collect();
        keys.push(format!("- any other key: {rest}. {notes}"));
        self.alias(name, &paragraphs(&[doc, &keys.join("\n")]), &["dict[str, Any]".into()]);
    }
}

impl Entry {
    fn declared(&self) -> String {
        if self.required {
            self.annotation.clone()
        } else {
            format!("NotRequired[{}]", self.annotation)
        }
    }
}

fn typed_dict(decorator: &str, name: &str, doc: &str, entries: &[Entry]) -> String {
    if !fit_a_class(entries) {
        return typed_dict_by_call(name, doc, entries);
    }
    let mut body = docstring(doc, 4);
    if !body.is_empty() && !entries.is_empty() {
        body.push('\n');
    }
    for entry in entries {
        body += &format!("    {}: {}\n{}", entry.key, entry.declared(), docstring(&entry.doc, 4));
    }
    let body = if body.is_empty() { "    pass\n" } else { &body };
    format!("{decorator}class {name}(TypedDict):\n{body}")
}

/// Whether each key can be an attribute, and hides no name that another key's type uses.
fn fit_a_class(entries: &[Entry]) -> bool {
    let mut users: HashMap<&str, HashSet<&str>> = HashMap::new();
    for entry in entries {
        for word in words(&entry.annotation).chain(["NotRequired"]) {
            users.entry(word).or_default().insert(&entry.key);
        }
    }
    entries.iter().map(|entry| entry.key.as_str()).all(|key| {
        let hides = users.get(key).is_some_and(|users| users.iter().any(|&user| user != key));
        let is_keyword = KEYWORDS.split(' ').any(|keyword| keyword == key);
        // A class renames what starts with two underscores.
        is_identifier(key) && !is_keyword && !key.starts_with("__") && !hides
    })
}

fn typed_dict_by_call(name: &str, doc: &str, entries: &[Entry]) -> String {
    let mut code = format!("{name} = TypedDict(\n    \"{name}\",\n    {{\n");
    for entry in entries {
        // This form is evaluated, and Python 3.9 has no `NotRequired`.
        let ty = if entry.required { entry.declared() } else { literal(&entry.declared()) };
        code += &format!("        {}: {ty},\n", literal(&entry.key));
    }
    let docs: Vec<String> =
        entries.iter().filter_map(|entry| bullet(&literal(&entry.key), &entry.doc)).collect();
    code + "    },\n)\n" + &docstring(&paragraphs(&[doc, &docs.join("\n")]), 0)
}

/// The doc of a part that cannot have a docstring of its own, for the docstring of the whole.
fn bullet(subject: &str, doc: &str) -> Option<String> {
    (!doc.is_empty()).then(|| format!("- {subject}: {}", comment_lines(doc).join("\n  ")))
}

fn one_of<'a>(texts: impl Iterator<Item = &'a String>) -> String {
    format!("Literal[{}]", texts.map(|text| literal(text)).collect::<Vec<_>>().join(", "))
}

/// The positions of the definitions that the model, a result, an item or a signal can hold.
fn read_definitions(document: &Document) -> HashSet<usize> {
    let mut unvisited = vec![&document.model];
    unvisited.extend(document.methods.iter().chain(&document.feeds).map(|it| &it.output));
    unvisited.extend(document.signals.iter().map(|signal| &signal.ty));
    let mut read = HashSet::new();
    while let Some(ty) = unvisited.pop() {
        match ty {
            Type::Named(index) if read.insert(*index) => {
                unvisited.push(&document.definitions[*index].ty);
            }
            Type::List(inner, _) | Type::Map(_, inner) | Type::Nullable(inner) => {
                unvisited.push(inner);
            }
            Type::Tuple(items) => unvisited.extend(items),
            Type::Record(record) => {
                unvisited.extend(record.fields.iter().map(|field| &field.ty));
                unvisited.extend(record.rest.as_deref());
            }
            Type::Enum(it) => unvisited.extend(it.variants.iter().flat_map(|it| &it.content)),
            Type::Union(choices) => unvisited.extend(choices.iter().map(|choice| &choice.ty)),
            _ => {}
        }
    }
    read
}
