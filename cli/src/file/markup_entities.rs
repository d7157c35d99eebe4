//! Entities that hold elements. They are written out in the document's text before it is read or
//! edited, so that nothing else needs to know of them, and folded up again afterwards.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use pipemirror_protocol::document::{Doctype, ELEMENT_COST, Fault, Parser, Token};

/// An entity's text stands between these two processing instructions. The first ends in its name.
const START: &str = "<?pipemirror-entity ";
const END: &str = "<?pipemirror-entity?>";

/// A document's text, with each entity that holds markup written out.
pub(super) struct Unfolded<'a> {
    original: &'a str,
    text: Cow<'a, str>,
    /// For each reference: where its entity is in `text`, and where it is in `original`.
    references: Vec<(Range<usize>, Range<usize>)>,
}

impl<'a> Unfolded<'a> {
    /// Fails only for a fault in such an entity. Any other is left to the document's reader.
    pub(super) fn of(original: &'a str) -> Result<Self, Fault> {
        let mut unfolded = Self { original, text: original.into(), references: Vec::new() };
        let Some((doctype, body)) = doctype_of(original) else { return Ok(unfolded) };
        let entities = doctype.entities_with_markup();
        if entities.is_empty() {
            return Ok(unfolded);
        }
        let mut text = String::new();
        let mut copied = 0;
        for found in scan(original, body).references {
            let name = &original[found.start + 1..found.end - 1];
            if found.depth == 0 || !entities.contains_key(name) {
                continue;
            }
            text.push_str(&original[copied..found.start]);
            let start = text.len();
            text.extend([START, name, "?>"]);
            write_out(&doctype, &entities, name, 0, &mut text)
                .map_err(|cause| Fault::new(found.start, cause))?;
            text.push_str(END);
            unfolded.references.push((start..text.len(), found.start..found.end));
            copied = found.end;
        }
        unfolded.text = (text + &original[copied..]).into();
        Ok(unfolded)
    }

    /// What to read, or to edit.
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// The same fault, with its place in the original text.
    pub(super) fn placed(&self, fault: Fault) -> Fault {
        let before = self.references.iter().rfind(|(entity, _)| entity.start <= fault.at);
        let at = match before {
            None => fault.at,
            Some((entity, reference)) if fault.at < entity.end => reference.start,
            Some((entity, reference)) => reference.end + (fault.at - entity.end),
        };
        Fault { at, ..fault }
    }

    /// An edited [`text`](Self::text), with a reference for each entity that is still whole. One
    /// that has been edited stays written out, so its other uses do not change.
    pub(super) fn fold(&self, edited: String) -> String {
        if self.references.is_empty() {
            return edited;
        }
        let mut whole = HashMap::new();
        for (entity, reference) in &self.references {
            let reference = &self.original[reference.clone()];
            whole.insert(
                &reference[1..reference.len() - 1],
                (&self.text[entity.clone()], reference),
            );
        }
        let mut folded = String::new();
        let mut rest = edited.as_str();
        while let Some(at) = rest.find(START) {
            folded.push_str(&rest[..at].replace(END, ""));
            rest = &rest[at..];
            let name = rest[START.len()..].split("?>").next().unwrap_or_default();
            let (len, replacement) = match whole.get(name) {
                Some(&(entity, reference)) if rest.starts_with(entity) => (entity.len(), reference),
                Some(_) => (START.len() + name.len() + "?>".len(), ""),
                None => (START.len(), START),
            };
            folded.push_str(replacement);
            rest = rest.get(len..).unwrap_or_default();
        }
        folded + &rest.replace(END, "")
    }
}

/// A text's DOCTYPE, if it has a valid one, and where that ends.
fn doctype_of(text: &str) -> Option<(Doctype, usize)> {
    let mut parser = Parser::new(Some(text).filter(|text| !text.starts_with('\u{feff}'))?);
    while !text[parser.position()..].starts_with("<!DOCTYPE") {
        if matches!(parser.next().ok()?, Token::Start(_) | Token::EndOfText) {
            return None;
        }
    }
    Doctype::read(text, parser.position()).ok()
}

fn write_out(
    doctype: &Doctype,
    entities: &HashMap<&str, &str>,
    name: &str,
    depth: usize,
    out: &mut String,
) -> Result<(), String> {
    let text = entities[name];
    let scanned = scan(text, 0);
    doctype.count_expansion(text.len() + scanned.elements * ELEMENT_COST, depth)?;
    if !scanned.is_balanced {
        return Err(format!("the entity &{name:.60}; holds markup that is not well-formed"));
    }
    let mut copied = 0;
    for found in scanned.references {
        let inner = &text[found.start + 1..found.end - 1];
        if entities.contains_key(inner) {
            out.push_str(&text[copied..found.start]);
            write_out(doctype, entities, inner, depth + 1, out)?;
            copied = found.end;
        }
    }
    out.push_str(&text[copied..]);
    Ok(())
}

/// A reference in content, with its `&` and `;`.
struct Reference {
    start: usize,
    end: usize,
    /// How many elements are open there.
    depth: usize,
}

/// What a text has, up to its first fault.
#[derive(Default)]
struct Scanned {
    references: Vec<Reference>,
    elements: usize,
    /// Whether it has no fault, and closes each element that it opens.
    is_balanced: bool,
}

fn scan(text: &str, from: usize) -> Scanned {
    // The parser would skip one of these, and count its positions from there.
    let content = text[from..].trim_start_matches('\u{feff}');
    let base = text.len() - content.len();
    let mut parser = Parser::new(content);
    let mut scanned = Scanned::default();
    let mut depth = 0_usize;
    loop {
        let start = base + parser.position();
        let Ok(token) = parser.next() else { return scanned };
        match token {
            Token::Start(tag) => {
                scanned.elements += 1;
                depth += usize::from(!tag.is_empty());
            }
            Token::End => depth = depth.saturating_sub(1),
            Token::Reference(_) => {
                scanned.references.push(Reference { start, end: base + parser.position(), depth });
            }
            Token::EndOfText => return Scanned { is_balanced: depth == 0, ..scanned },
            Token::Text(_)
            | Token::CData(_)
            | Token::Comment
            | Token::Instruction
            | Token::Declaration => {}
        }
    }
}
