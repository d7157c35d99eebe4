//! Prints an interface as TypeScript: a type for each definition, the type `Api` that names them
//! all, and the constant `api` that carries the document.
//!
//! The file imports only types, so it runs in Node and in a browser alike. Everything is `readonly`,
//! as a mirror's values are.

use pipemirror_protocol::__private::interface::{
    Document, Enum, Function, IntRange, Key, Record, Type,
};

use super::names::{Astral, Names, comment_lines, is_identifier, pascal_case, quoted};

/// An object or a union that is no longer than this stays on one line.
const LONGEST_INLINE: usize = 72;
/// A list with a fixed length up to this is a tuple.
const LONGEST_TUPLE: usize = 16;
const ANYTHING: &str = "pipemirror.Value";

pub(super) fn print(document: &Document) -> String {
    let mut scope = Names::new(&["Api", "Uint8Array"]);
    let names = document.definitions.iter().map(|it| scope.claim(&pascal_case(&it.name))).collect();
    let printer = Printer { document, names };

    let mut parts = vec![
        format!(
            "// The interface of {}.\n\
             // Made by `pipemirror-child --generate typescript`. Do not edit it: generate it again.",
            literal(&document.name)
        ),
        "import type * as pipemirror from \"pipemirror\";".to_owned(),
    ];
    for (definition, name) in document.definitions.iter().zip(&printer.names) {
        let body = match &definition.ty {
            Type::Record(record) => block(&printer.properties(record)),
            other => printer.type_of(other),
        };
        parts.push(format!("{}export type {name} ={};", comment(&definition.doc), spaced(&body)));
    }
    parts.push(format!(
        "/** A mirror of this parent is a `Mirror<Api[\"model\"], Api>`, and a caller a `Caller<Api>`. */\n\
         export interface Api {}",
        block(&printer.api())
    ));
    parts.push(format!(
        "/** For the option `interface`. */\n\
         export const api: pipemirror.Interface<Api> = {{\n  document:\n    {},\n}};\n",
        literal(&document.to_value().to_string())
    ));
    parts.join("\n\n")
}

/// A property of an object, or a member of a union, with its doc comment.
struct Entry<'a> {
    doc: &'a str,
    code: String,
}

impl Entry<'_> {
    fn plain(code: impl Into<String>) -> Self {
        Self { doc: "", code: code.into() }
    }
}

struct Printer<'a> {
    document: &'a Document,
    /// The identifier of each definition.
    names: Vec<String>,
}

impl<'a> Printer<'a> {
    fn api(&self) -> Vec<Entry<'a>> {
        let Document { model, methods, feeds, signals, .. } = self.document;
        let signals: Vec<_> =
            signals.iter().map(|it| property(&it.doc, &it.name, &self.type_of(&it.ty))).collect();
        vec![
            property("", "model", &self.type_of(model)),
            property("", "methods", &block(&self.functions(methods, "result"))),
            property("", "feeds", &block(&self.functions(feeds, "item"))),
            property("", "signals", &block(&signals)),
        ]
    }

    fn functions(&self, functions: &'a [Function], output: &str) -> Vec<Entry<'a>> {
        let entry = |function: &'a Function| {
            let args = match &function.args {
                // More can be sent than a mirror holds, such as a `Date`.
                Type::Any(note) => noted("unknown", note),
                known => self.type_of(known),
            };
            let parts = [
                property("", "args", &args),
                property("", output, &self.type_of(&function.output)),
            ];
            property(&function.doc, &function.name, &object(&parts))
        };
        functions.iter().map(entry).collect()
    }

    fn type_of(&self, ty: &'a Type) -> String {
        union(&self.members(ty))
    }

    /// The type as a union, which mostly has one member.
    fn members(&self, ty: &'a Type) -> Vec<Entry<'a>> {
        let one = |code: &str| vec![Entry::plain(code)];
        match ty {
            Type::Any(note) => one(&noted(ANYTHING, note)),
            Type::Null => one("null"),
            Type::Bool => one("boolean"),
            Type::Int(range) if !fits_number(range) => {
                ["number", "bigint"].map(Entry::plain).into()
            }
            Type::Int(_) | Type::Float(_) => one("number"),
            Type::Text(_) => one("string"),
            Type::Bytes => one("Uint8Array"),
            Type::BytesOrList(_) => ["Uint8Array", "readonly number[]"].map(Entry::plain).into(),
            Type::List(item, length) => one(&self.list(item, *length)),
            Type::Tuple(items) => one(&tuple(items.iter().map(|it| self.type_of(it)).collect())),
            Type::Map(key, value) => one(&object(&[index(key, &self.type_of(value))])),
            Type::Record(record) => one(&object(&self.properties(record))),
            Type::Enum(choices) => self.variants(choices),
            Type::Union(choices) => {
                let mut members = Vec::new();
                for choice in choices {
                    let first = members.len();
                    members.extend(self.members(&choice.ty));
                    if !choice.doc.is_empty() {
                        members[first].doc = &choice.doc;
                    }
                }
                members
            }
            Type::Nullable(inner) => {
                self.members(inner).into_iter().chain([Entry::plain("null")]).collect()
            }
            Type::Named(position) => one(&self.names[*position]),
        }
    }

    fn list(&self, item: &'a Type, length: Option<usize>) -> String {
        let members = self.members(item);
        let item = union(&members);
        match length {
            // Only a short item is repeated, or nested lists would multiply the file's size.
            Some(length) if length <= LONGEST_TUPLE && is_short(&item) => tuple(vec![item; length]),
            _ if members.len() > 1 || item.starts_with("readonly ") => {
                format!("readonly ({item})[]")
            }
            _ => format!("readonly {item}[]"),
        }
    }

    fn properties(&self, record: &'a Record) -> Vec<Entry<'a>> {
        if record.fields.is_empty() && record.rest.is_none() {
            // TypeScript's `{}` would allow any value but null.
            return vec![index(&Key::Text, "never")];
        }
        self.properties_after(None, record)
    }

    /// The properties of a record, after those of a tag and its value, if there is one.
    fn properties_after(&self, tag: Option<(&str, &str)>, record: &'a Record) -> Vec<Entry<'a>> {
        let mut properties = Vec::new();
        let mut types = Vec::new();
        if let Some((tag, variant)) = tag {
            properties.push(property("", tag, &literal(variant)));
            types.push(literal(variant));
        }
        for field in &record.fields {
            let ty = self.type_of(&field.ty);
            let mark = if field.required { "" } else { "?" };
            let code = format!("readonly {}{mark}:{}", key(&field.name), spaced(&ty));
            properties.push(Entry { doc: &field.doc, code });
            types.push(ty);
        }
        if let Some(rest) = &record.rest {
            // TypeScript has no type for "every other key", so this must allow the named ones too.
            if !types.iter().all(|ty| is_short(ty)) {
                types = vec![ANYTHING.to_owned()];
            }
            types.extend(record.fields.iter().any(|it| !it.required).then(|| "undefined".into()));
            types.sort();
            types.dedup();
            let mut members = self.members(rest);
            types.retain(|ty| members.iter().all(|member| member.code != *ty));
            members.extend(types.into_iter().map(Entry::plain));
            properties.push(index(&Key::Text, &union(&members)));
        }
        properties
    }

    fn variants(&self, choices: &'a Enum) -> Vec<Entry<'a>> {
        let code = |name: &str, content: Option<&'a Type>| match (choices.tag.as_deref(), content) {
            (None, None) => literal(name),
            (None, Some(content)) => object(&[property("", name, &self.type_of(content))]),
            (Some(tag), Some(Type::Record(record))) => {
                object(&self.properties_after(Some((tag, name)), record))
            }
            // With a tag, the only content is a record.
            (Some(tag), _) => object(&[property("", tag, &literal(name))]),
        };
        let variants = choices.variants.iter();
        variants
            .map(|it| Entry { doc: &it.doc, code: code(&it.name, it.content.as_ref()) })
            .collect()
    }
}

/// Whether a `number` holds every integer of the range exactly.
fn fits_number(range: &IntRange) -> bool {
    const SAFE: i64 = (1 << 53) - 1;
    range.min >= (-SAFE).into() && range.max <= SAFE.into()
}

fn property<'a>(doc: &'a str, name: &str, ty: &str) -> Entry<'a> {
    Entry { doc, code: format!("readonly {}:{}", key(name), spaced(ty)) }
}

/// The one property that stands for all the keys of a map.
fn index<'a>(key: &Key, ty: &str) -> Entry<'a> {
    let keys = match key {
        Key::Text => "[key: string]".to_owned(),
        Key::Int { .. } => "[key: `${number}`]".to_owned(),
        Key::Names(names) => {
            let names: Vec<_> = names.iter().map(|name| literal(name)).collect();
            format!("[key in {}]?", names.join(" | "))
        }
    };
    Entry::plain(format!("readonly {keys}:{}", spaced(ty)))
}

fn tuple(items: Vec<String>) -> String {
    format!("readonly [{}]", items.join(", "))
}

fn object(properties: &[Entry]) -> String {
    inline(properties, "; ").map_or_else(|| block(properties), |line| format!("{{ {line} }}"))
}

/// An object with each property on a line of its own.
fn block(properties: &[Entry]) -> String {
    if properties.is_empty() {
        return "{}".to_owned();
    }
    let line = |it: &Entry| indented(&format!("\n{}{};", comment(it.doc), it.code));
    format!("{{{}\n}}", properties.iter().map(line).collect::<String>())
}

/// A union that does not fit on one line starts with a line break.
fn union(members: &[Entry]) -> String {
    if let [Entry { doc: "", code }] = members {
        return code.clone();
    }
    let line = |it: &Entry| indented(&format!("\n{}| {}", comment(it.doc), indented(&it.code)));
    inline(members, " | ").unwrap_or_else(|| members.iter().map(line).collect())
}

fn inline(entries: &[Entry], separator: &str) -> Option<String> {
    let line = entries.iter().map(|it| it.code.as_str()).collect::<Vec<_>>().join(separator);
    (is_short(&line) && entries.iter().all(|it| it.doc.is_empty())).then_some(line)
}

fn is_short(code: &str) -> bool {
    code.len() <= LONGEST_INLINE && !code.contains('\n')
}

fn indented(code: &str) -> String {
    code.replace('\n', "\n  ")
}

/// A type as it follows `:` or `=`.
fn spaced(ty: &str) -> String {
    if ty.starts_with('\n') { ty.to_owned() } else { format!(" {ty}") }
}

fn key(name: &str) -> String {
    if is_identifier(name) { name.to_owned() } else { literal(name) }
}

fn literal(text: &str) -> String {
    quoted(text, Astral::Surrogates)
}

/// A doc comment and its line break, or nothing.
fn comment(doc: &str) -> String {
    match escaped_lines(doc).as_slice() {
        [] => String::new(),
        [line] => format!("/** {line} */\n"),
        lines => {
            let line = |text: &String| format!(" * {text}").trim_end().to_owned() + "\n";
            format!("/**\n{} */\n", lines.iter().map(line).collect::<String>())
        }
    }
}

/// A type, with the reason why no more is known of it.
fn noted(ty: &str, note: &str) -> String {
    let note = escaped_lines(note).join(" ");
    if note.is_empty() { ty.to_owned() } else { format!("/* {note} */ {ty}") }
}

/// `*/` would end the comment, and `@` would start an order to the compiler, such as `@ts-ignore`.
fn escaped_lines(doc: &str) -> Vec<String> {
    comment_lines(doc).iter().map(|line| line.replace("*/", "*\\/").replace('@', "\\@")).collect()
}
