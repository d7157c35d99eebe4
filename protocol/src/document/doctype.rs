//! A DOCTYPE, and the entities that it declares. Nothing is fetched, and expansion is bounded.

use std::cell::Cell;
use std::collections::HashMap;

use quick_xml::escape::resolve_xml_entity;

use super::primitive::is_xml;
use crate::xml::Fault;

/// How many bytes a document's entities may expand to, together.
const MOST_EXPANDED: usize = 16 << 20;

/// How deep entities may refer to entities.
const MOST_DEPTH: usize = 16;

/// Where a reference stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Text,
    Attribute,
}

#[derive(Default)]
pub(super) struct Entities {
    /// The text of each, or `None` for one in another file.
    declared: HashMap<String, Option<String>>,
    /// Whether declarations in other files may name more.
    is_incomplete: bool,
    /// Whether a reference may stand for a character that XML 1.0 lacks.
    pub(super) allows_controls: bool,
    expanded: Cell<usize>,
}

impl Entities {
    /// Reads the DOCTYPE that starts at `start`. Returns where it ends, too.
    pub(super) fn read(text: &str, start: usize) -> Result<(Self, usize), Fault> {
        let unclosed = || Fault::new(start, "this DOCTYPE is not closed");
        let mut entities = Self::default();
        let (words, mut rest) =
            read_words(&text[start + "<!DOCTYPE".len()..]).ok_or_else(unclosed)?;
        entities.is_incomplete = match words[..] {
            [_] => false,
            [_, "SYSTEM", _] | [_, "PUBLIC", _, _] => true,
            _ => return Err(Fault::new(start, "a DOCTYPE is a name, and then SYSTEM or PUBLIC")),
        };
        if let Some(subset) = rest.strip_prefix('[') {
            rest = subset.trim_ascii_start();
            while !rest.starts_with(']') {
                let bad = || Fault::new(text.len() - rest.len(), "expected a declaration or `]`");
                rest = entities.read_declaration(rest).ok_or_else(bad)?.trim_ascii_start();
            }
            rest = rest[1..].trim_ascii_start();
        }
        let rest = rest.strip_prefix('>').ok_or_else(unclosed)?;
        Ok((entities, text.len() - rest.len()))
    }

    /// Returns what follows it.
    fn read_declaration<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        if let Some(comment) = text.strip_prefix("<!--") {
            return comment.split_once("--")?.1.strip_prefix('>');
        }
        if text.starts_with("<?") {
            return Some(text.split_once("?>")?.1);
        }
        if text.starts_with('%') {
            self.is_incomplete = true;
            return Some(text.split_once(';')?.1);
        }
        let (words, rest) = read_words(text.strip_prefix("<!")?)?;
        match words[..] {
            ["ENTITY", "%", ..] | ["ELEMENT" | "ATTLIST" | "NOTATION", _, ..] => {}
            ["ENTITY", name, "SYSTEM" | "PUBLIC", _, ..] => {
                self.declared.entry(name.to_owned()).or_insert(None);
            }
            ["ENTITY", name, quoted] if quoted.starts_with(['"', '\'']) => {
                let value = with_characters(&quoted[1..quoted.len() - 1])?;
                self.declared.entry(name.to_owned()).or_insert(Some(value));
            }
            _ => return None,
        }
        rest.strip_prefix('>')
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
    pub(super) fn attribute(&self, written: &str) -> Result<String, String> {
        if written.contains('<') {
            return Err("an attribute cannot hold `<`: write &lt;".into());
        }
        let mut value = String::new();
        self.expand(0, &written.replace("\r\n", "\n"), Context::Attribute, &mut value)?;
        Ok(value)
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
            out.push(character.ok_or_else(|| format!("XML cannot hold &{name:.60};"))?);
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
        self.expanded.set(self.expanded.get() + text.len() + 1);
        if depth >= MOST_DEPTH || self.expanded.get() > MOST_EXPANDED {
            let most = MOST_EXPANDED >> 20;
            return Err(format!("entities expand to over {most} MiB, or {MOST_DEPTH} levels"));
        }
        if text.contains('<') {
            return Err(format!("the entity &{name:.60}; holds markup, which is not supported"));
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

/// An entity's value. Its references to characters are resolved where it is declared.
fn with_characters(written: &str) -> Option<String> {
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
    let (digits, radix) = number.strip_prefix('x').map_or((number, 10), |digits| (digits, 16));
    let code = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?;
    char::from_u32(code).filter(|&c| c != '\0')
}
