//! A DOCTYPE, and the entities and attributes that it declares. Nothing is fetched, and expansion
//! is bounded.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::HashMap;

use quick_xml::escape::resolve_xml_entity;

use super::primitive::is_xml;
use super::tree::Element;
use crate::xml::Fault;

/// How many bytes a document's entities and default attributes may add to it, beyond its own size.
const MOST_EXPANDED: usize = 16 << 20;

/// How deep entities may refer to entities.
const MOST_DEPTH: usize = 16;

/// What an element or an attribute that is added counts as, in bytes, besides its text.
pub const ELEMENT_COST: usize = 16;

/// An attribute of an `ATTLIST`.
struct Attribute {
    name: String,
    /// Whether it has another type than `CDATA`, so that its spaces only part words.
    is_words: bool,
    default: Option<String>,
}

/// Where a reference stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Text,
    Attribute,
}

/// What a DOCTYPE declares.
#[derive(Default)]
pub struct Doctype {
    /// The text of each, or `None` for one in another file.
    declared: HashMap<String, Option<String>>,
    /// The text of each entity that holds declarations.
    parameters: HashMap<String, String>,
    /// By the name of their element.
    attributes: HashMap<String, Vec<Attribute>>,
    /// Whether declarations in other files may name more.
    is_incomplete: bool,
    /// Whether a reference may stand for a character that XML 1.0 lacks.
    pub(super) allows_controls: bool,
    expanded: Cell<usize>,
    document_len: usize,
}

impl Doctype {
    /// Reads the DOCTYPE that starts at `start`. Returns where it ends, too.
    pub fn read(text: &str, start: usize) -> Result<(Self, usize), Fault> {
        let unclosed = || Fault::new(start, "this DOCTYPE is not closed");
        let mut doctype = Self { document_len: text.len(), ..Self::default() };
        let (words, mut rest) =
            read_words(&text[start + "<!DOCTYPE".len()..]).ok_or_else(unclosed)?;
        doctype.is_incomplete = match words[..] {
            [_] => false,
            [_, "SYSTEM", _] | [_, "PUBLIC", _, _] => true,
            _ => return Err(Fault::new(start, "a DOCTYPE is a name, and then SYSTEM or PUBLIC")),
        };
        if let Some(subset) = rest.strip_prefix('[') {
            rest = subset.trim_ascii_start();
            while !rest.starts_with(']') {
                let bad = || Fault::new(text.len() - rest.len(), "expected a declaration or `]`");
                rest = doctype.read_declaration(rest, 0).ok_or_else(bad)?.trim_ascii_start();
            }
            rest = rest[1..].trim_ascii_start();
        }
        let rest = rest.strip_prefix('>').ok_or_else(unclosed)?;
        Ok((doctype, text.len() - rest.len()))
    }

    /// Returns what follows it.
    fn read_declaration<'a>(&mut self, text: &'a str, depth: usize) -> Option<&'a str> {
        if let Some(comment) = text.strip_prefix("<!--") {
            return comment.split_once("--")?.1.strip_prefix('>');
        }
        if text.starts_with("<?") {
            return Some(text.split_once("?>")?.1);
        }
        if let Some(reference) = text.strip_prefix('%') {
            let (name, rest) = reference.split_once(';')?;
            let Some(declarations) = self.parameters.get(name).cloned() else {
                self.is_incomplete = true;
                return Some(rest);
            };
            self.count_expansion(declarations.len(), depth).ok()?;
            let mut declarations = declarations.trim_ascii();
            while !declarations.is_empty() {
                declarations = self.read_declaration(declarations, depth + 1)?.trim_ascii_start();
            }
            return Some(rest);
        }
        let (words, rest) = read_words(text.strip_prefix("<!")?)?;
        match words[..] {
            ["ENTITY", "%", name, quoted] => {
                let value = with_characters(unquoted(quoted)?)?;
                self.parameters.entry(name.to_owned()).or_insert(value);
            }
            ["ENTITY", "%", ..] | ["ELEMENT" | "NOTATION", _, ..] => {}
            ["ATTLIST", element, ref attributes @ ..] => self.declare(element, attributes)?,
            ["ENTITY", name, "SYSTEM" | "PUBLIC", _, ..] => {
                self.declared.entry(name.to_owned()).or_insert(None);
            }
            ["ENTITY", name, quoted] => {
                let value = with_characters(unquoted(quoted)?)?;
                self.declared.entry(name.to_owned()).or_insert(Some(value));
            }
            _ => return None,
        }
        rest.strip_prefix('>')
    }

    /// Reads an `ATTLIST`: for each attribute a name, the words of its type, and its default.
    fn declare(&mut self, element: &str, words: &[&str]) -> Option<()> {
        let is_last =
            |word: &&str| matches!(*word, "#REQUIRED" | "#IMPLIED") || unquoted(word).is_some();
        for attribute in words.split_inclusive(is_last) {
            let [name, kind, .., last] = *attribute else { return None };
            let default = unquoted(last)
                .map(|written| self.attribute(written).map(Cow::into_owned))
                .transpose()
                .ok()?;
            self.count_expansion(self.attributes.get(element).map_or(0, Vec::len), 0).ok()?;
            let declared = self.attributes.entry(element.to_owned()).or_default();
            if declared.iter().all(|earlier| earlier.name != name) {
                declared.push(Attribute { name: name.into(), is_words: kind != "CDATA", default });
            }
        }
        Some(())
    }

    /// Adds the default attributes that an element lacks, and tidies those that are words.
    pub(super) fn complete(&self, element: &mut Element<'_>) -> Result<(), String> {
        for declared in self.attributes.get(&*element.name).into_iter().flatten() {
            let tidied = |value: &str| {
                let words = value.split(' ').filter(|word| !word.is_empty());
                if declared.is_words { words.collect::<Vec<_>>().join(" ") } else { value.into() }
            };
            let given = element.attributes.iter_mut().find(|(name, _)| *name == declared.name);
            if let Some((_, value)) = given {
                *value = tidied(value).into();
            } else if let Some(default) = &declared.default {
                self.count_expansion(declared.name.len() + default.len() + ELEMENT_COST, 0)?;
                element.attributes.push((declared.name.clone().into(), tidied(default).into()));
            }
        }
        Ok(())
    }

    /// The text of each entity that holds markup, or refers to one that does.
    pub fn entities_with_markup(&self) -> HashMap<&str, &str> {
        let mut found = HashMap::new();
        for _ in 0..=MOST_DEPTH {
            for (name, text) in &self.declared {
                let Some(text) = text.as_deref() else { continue };
                let mut inner = text.split('&').skip(1).filter_map(|rest| rest.split(';').next());
                if resolve_xml_entity(name).is_none()
                    && (text.contains('<') || inner.any(|name| found.contains_key(name)))
                {
                    found.insert(name.as_str(), text);
                }
            }
        }
        found
    }

    /// Notes that `len` bytes are added to the document, and fails if that is too much.
    pub fn count_expansion(&self, len: usize, depth: usize) -> Result<(), String> {
        self.expanded.set(self.expanded.get() + len + 1);
        if depth >= MOST_DEPTH || self.expanded.get() > MOST_EXPANDED + self.document_len {
            let most = MOST_EXPANDED >> 20;
            return Err(format!("entities expand to over {most} MiB, or {MOST_DEPTH} levels"));
        }
        Ok(())
    }

    /// Appends what `&name;` stands for.
    pub(super) fn resolve(
        &self,
        name: &str,
        context: Context,
        out: &mut String,
    ) -> Result<(), String> {
        self.resolve_at(0, name, context, out)
    }

    /// An attribute's value: its references resolved, and a space for each tab and line end.
    pub(super) fn attribute<'a>(&self, written: &'a str) -> Result<Cow<'a, str>, String> {
        if written.contains('<') {
            return Err("an attribute cannot hold `<`: write &lt;".into());
        }
        if !written.contains(['&', '\t', '\n', '\r']) {
            return Ok(written.into());
        }
        let mut value = String::new();
        self.expand(0, &written.replace("\r\n", "\n"), Context::Attribute, &mut value)?;
        Ok(value.into())
    }

    fn expand(
        &self,
        depth: usize,
        mut text: &str,
        context: Context,
        out: &mut String,
    ) -> Result<(), String> {
        loop {
            let (plain, reference) = text.split_at(text.find('&').unwrap_or(text.len()));
            match context {
                Context::Text => out.push_str(plain),
                Context::Attribute => out.push_str(&plain.replace(['\t', '\n', '\r'], " ")),
            }
            if reference.is_empty() {
                return Ok(());
            }
            let (name, rest) = reference[1..].split_once(';').ok_or("a lone `&`: write &amp;")?;
            self.resolve_at(depth, name, context, out)?;
            text = rest;
        }
    }

    fn resolve_at(
        &self,
        depth: usize,
        name: &str,
        context: Context,
        out: &mut String,
    ) -> Result<(), String> {
        if let Some(number) = name.strip_prefix('#') {
            let character = character(number).filter(|&c| self.allows_controls || is_xml(c));
            let is_half = code(number).is_some_and(|code| (0xd800..=0xdfff).contains(&code));
            let detail = if is_half { ", which is half of a surrogate pair" } else { "" };
            out.push(character.ok_or_else(|| format!("XML cannot hold &{name:.60};{detail}"))?);
            return Ok(());
        }
        if let Some(text) = resolve_xml_entity(name) {
            out.push_str(text);
            return Ok(());
        }
        let text = match self.declared.get(name) {
            Some(Some(text)) => text,
            None if !self.is_incomplete || !super::name::is_valid(name) => {
                return Err(format!("the unknown entity &{name:.60};"));
            }
            // Its text is in another file, so the reference stands for itself.
            Some(None) | None => {
                out.extend(["&", name, ";"]);
                return Ok(());
            }
        };
        self.count_expansion(text.len(), depth)?;
        if text.contains('<') {
            return Err(format!("the entity &{name:.60}; holds markup, which cannot stand here"));
        }
        self.expand(depth + 1, text, context, out)
    }
}

/// The words and quoted texts up to `>` or `[`, and the text from there.
fn read_words(mut text: &str) -> Option<(Vec<&str>, &str)> {
    let mut words = Vec::new();
    loop {
        text = text.trim_ascii_start();
        let len = match text.chars().next()? {
            '>' | '[' => return Some((words, text)),
            quote @ ('"' | '\'') => text[1..].find(quote)? + 2,
            _ => text.find(|c: char| c.is_ascii_whitespace() || "\"'>[".contains(c))?,
        };
        words.push(&text[..len]);
        text = &text[len..];
    }
}

/// What is between a word's quotes, if it has them.
fn unquoted(word: &str) -> Option<&str> {
    word.starts_with(['"', '\'']).then(|| &word[1..word.len() - 1])
}

/// An entity's value. Its references to characters are resolved where it is declared.
fn with_characters(written: &str) -> Option<String> {
    let is_reference = |rest: &str| {
        rest.split_once(';')
            .is_some_and(|(name, _)| name.starts_with('#') || super::name::is_valid(name))
    };
    if !written.split('&').skip(1).all(is_reference) {
        return None;
    }
    let mut pieces = written.split("&#");
    let mut value = pieces.next()?.to_owned();
    for piece in pieces {
        let (number, rest) = piece.split_once(';')?;
        value.push(character(number).filter(|&c| is_xml(c))?);
        value.push_str(rest);
    }
    Some(value)
}

/// The character for `10` or `xA`.
fn character(number: &str) -> Option<char> {
    char::from_u32(code(number)?).filter(|&c| c != '\0')
}

fn code(number: &str) -> Option<u32> {
    let (digits, radix) = number.strip_prefix('x').map_or((number, 10), |digits| (digits, 16));
    u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}
