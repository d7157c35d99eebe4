//! An interface for a person. Each type is shown as the JSON that `--args` takes and `--once` prints.

use pipemirror_model::__private::{JsonText, Printable};
use pipemirror_protocol::__private::interface::{Document, Enum, Function, Key, Record, Type};

use crate::generate::comment_lines;

const INDENT: &str = "    ";

pub(super) fn outline(document: &Document) -> String {
    let mut out = Outline { document, text: String::new(), level: 0 };
    out.push(&format!("interface: {}", document.name));
    out.new_line();
    out.push(&if document.view.is_root() {
        "model: ".into()
    } else {
        format!("model at {}: ", document.view)
    });
    out.ty(&document.model);

    out.section("methods", &document.methods, |out, method| out.function(method, ""));
    out.section("feeds", &document.feeds, |out, feed| out.function(feed, "a stream of "));
    out.section("signals", &document.signals, |out, signal| {
        out.entry(&signal.doc, &format!("{}: ", signal.name));
        out.ty(&signal.ty);
    });
    for definition in &document.definitions {
        out.text.push('\n');
        out.entry(&definition.doc, &format!("{} = ", definition.name));
        out.spread(&definition.ty);
    }
    out.text.lines().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

struct Outline<'a> {
    document: &'a Document,
    text: String,
    level: usize,
}

impl Outline<'_> {
    fn push(&mut self, text: &str) {
        self.text.push_str(&Printable(text).to_string());
    }

    fn new_line(&mut self) {
        self.text.push('\n');
        self.text.push_str(&INDENT.repeat(self.level));
    }

    /// Starts a line with `start`, below its doc comment.
    fn entry(&mut self, doc: &str, start: &str) {
        for line in comment_lines(doc) {
            self.new_line();
            self.push(&format!("// {line}"));
        }
        self.new_line();
        self.push(start);
    }

    fn indented(&mut self, write: impl FnOnce(&mut Self)) {
        self.level += 1;
        write(self);
        self.level -= 1;
    }

    fn section<T>(&mut self, title: &str, entries: &[T], write: impl Fn(&mut Self, &T)) {
        self.text.push('\n');
        self.entry("", &format!("{title}: {}", if entries.is_empty() { "none" } else { "" }));
        for entry in entries {
            self.indented(|out| write(out, entry));
        }
    }

    fn function(&mut self, function: &Function, before_output: &str) {
        self.entry(&function.doc, &format!("{}(", function.name));
        self.ty(&function.args);
        self.push(&format!(") -> {before_output}"));
        self.ty(&function.output);
    }

    /// Writes a type on one line, unless it has doc comments to show.
    fn ty(&mut self, ty: &Type) {
        match ty {
            Type::Any(note) if note.is_empty() => self.push("anything"),
            Type::Any(note) => self.push(&format!("anything ({note})")),
            Type::Null => self.push("null"),
            Type::Bool => self.push("bool"),
            Type::Int(range) => self.push(&range.to_string()),
            Type::Float(bits) => self.push(&format!("f{bits}")),
            Type::Text(None) => self.push("text"),
            Type::Text(Some(format)) => self.push(&format!("text ({format})")),
            Type::Bytes => self.push("bytes"),
            Type::BytesOrList(None) => self.push("[u8, …] or bytes"),
            Type::BytesOrList(Some(length)) => self.push(&format!("[u8; {length}] or bytes")),
            Type::List(item, length) => {
                self.push("[");
                self.ty(item);
                self.push(&length.map_or(", …]".into(), |length| format!("; {length}]")));
            }
            Type::Tuple(parts) => {
                self.push("[");
                for (index, part) in parts.iter().enumerate() {
                    self.push(if index == 0 { "" } else { ", " });
                    self.ty(part);
                }
                self.push("]");
            }
            Type::Map(key, value) => {
                self.push(&format!("{{{}: ", key_text(key)));
                self.ty(value);
                self.push(", …}");
            }
            Type::Record(record) => self.record(None, record, false),
            Type::Enum(of) => self.variants(of, false),
            Type::Union(choices) => {
                let is_spread = choices.iter().any(|choice| !choice.doc.is_empty());
                self.alternatives(
                    choices,
                    is_spread,
                    |choice| &choice.doc,
                    |out, choice| out.ty(&choice.ty),
                );
            }
            Type::Nullable(inner) => {
                self.push("null | ");
                self.ty(inner);
            }
            Type::Named(index) => self.push(&self.document.definitions[*index].name),
        }
    }

    /// Writes a type with a line for each field or variant.
    fn spread(&mut self, ty: &Type) {
        match ty {
            Type::Record(record) => self.record(None, record, true),
            Type::Enum(of) => self.variants(of, !of.is_plain()),
            Type::Union(choices) => {
                self.alternatives(
                    choices,
                    true,
                    |choice| &choice.doc,
                    |out, choice| out.ty(&choice.ty),
                );
            }
            Type::Nullable(inner) if matches!(**inner, Type::Union(_)) => {
                self.push("null");
                self.spread(inner);
            }
            _ => self.ty(ty),
        }
    }

    /// `tag` is the text of a variant's first entry.
    fn record(&mut self, tag: Option<String>, record: &Record, is_spread: bool) {
        let tag = tag.map(|tag| ("", tag, None));
        let fields = record.fields.iter().map(|field| {
            let key =
                format!("{}{}: ", JsonText(&field.name), if field.required { "" } else { "?" });
            (field.doc.as_str(), key, Some(&field.ty))
        });
        let rest =
            record.rest.as_deref().map(|rest| ("", "any other key: ".to_owned(), Some(rest)));
        let entries = Vec::from_iter(tag.into_iter().chain(fields).chain(rest));
        let is_spread = entries.iter().any(|(doc, ..)| is_spread || !doc.is_empty());

        self.push("{");
        self.level += usize::from(is_spread);
        for (index, (doc, key, ty)) in entries.into_iter().enumerate() {
            if is_spread {
                self.push(if index == 0 { "" } else { "," });
                self.entry(doc, &key);
            } else {
                self.push(&format!("{}{key}", if index == 0 { "" } else { ", " }));
            }
            if let Some(ty) = ty {
                self.ty(ty);
            }
        }
        if is_spread {
            self.level -= 1;
            self.new_line();
        }
        self.push("}");
    }

    fn variants(&mut self, Enum { tag, variants }: &Enum, is_spread: bool) {
        let is_spread = is_spread || variants.iter().any(|variant| !variant.doc.is_empty());
        self.alternatives(
            variants,
            is_spread,
            |variant| &variant.doc,
            |out, variant| {
                let name = JsonText(&variant.name);
                let tag = tag.as_ref().map(|tag| format!("{}: {name}", JsonText(tag)));
                match (&variant.content, tag) {
                    (Some(Type::Record(record)), tag @ Some(_)) => out.record(tag, record, false),
                    (_, tag @ Some(_)) => out.record(tag, &Record::default(), false),
                    (None, None) => out.push(&name.to_string()),
                    (Some(content), None) => {
                        out.push(&format!("{{{name}: "));
                        out.ty(content);
                        out.push("}");
                    }
                }
            },
        );
    }

    fn alternatives<T>(
        &mut self,
        all: &[T],
        is_spread: bool,
        doc: impl Fn(&T) -> &str,
        write: impl Fn(&mut Self, &T),
    ) {
        for (index, one) in all.iter().enumerate() {
            if is_spread {
                self.indented(|out| {
                    out.entry(doc(one), "| ");
                    write(out, one);
                });
            } else {
                self.push(if index == 0 { "" } else { " | " });
                write(self, one);
            }
        }
    }
}

fn key_text(key: &Key) -> String {
    match key {
        Key::Text => "text".into(),
        Key::Int { signed: true } => "integer".into(),
        Key::Int { signed: false } => "unsigned integer".into(),
        Key::Names(names) => {
            Vec::from_iter(names.iter().map(|name| JsonText(name).to_string())).join(" | ")
        }
    }
}
