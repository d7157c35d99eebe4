//! A document as a tree of elements, with the checks that only a document needs: its characters,
//! names, namespaces and entities.

use std::borrow::Cow;
use std::ops::Range;

use super::doctype::{Context, Doctype};
use super::name::{self, KNOWN_PREFIXES, STANDARD_NAMESPACES, XSI};
use super::primitive::is_xml;
use crate::xml::{Fault, Parser, Tag, Token};

/// An element with its text and its children. Names are as XML spells them.
#[derive(Clone, Debug, Default)]
pub struct Element<'a> {
    /// With its prefix.
    pub name: Cow<'a, str>,
    /// Without `xsi:nil`.
    pub attributes: Vec<Attribute<'a>>,
    /// Whether it has `xsi:nil="true"`.
    pub nil: bool,
    /// All its own text, joined. Empty if that is only white space between children.
    pub text: Cow<'a, str>,
    /// The elements directly inside it.
    pub children: Vec<Element<'a>>,
    /// The byte at which it starts, if it was read.
    pub at: usize,
    /// Its whole text, if it was read.
    pub source: &'a str,
    /// If it was made from a model: where the element starts whose place it takes.
    pub replaces: Option<usize>,
}

/// A name and a value.
type Attribute<'a> = (Cow<'a, str>, Cow<'a, str>);

/// An attribute as it is written. The ranges are of the text that it was found in.
pub struct WrittenAttribute {
    /// Its name.
    pub name: Range<usize>,
    /// What is between its quotes.
    pub value: Range<usize>,
}

/// The attributes in `tag` from the byte `at` on, up to the tag's end or the text's.
pub fn written_attributes(tag: &str, mut at: usize) -> Result<Vec<WrittenAttribute>, &'static str> {
    let skip_blanks = |at: usize| tag.len() - tag[at..].trim_ascii_start().len();
    let mut all = Vec::new();
    loop {
        let start = skip_blanks(at);
        if start == tag.len() || tag[start..].starts_with(['/', '>']) {
            return Ok(all);
        }
        if start == at {
            return Err("attributes need white space between them");
        }
        let equals = start + tag[start..].find('=').ok_or("an attribute needs `=` and a value")?;
        let name = start..start + tag[start..equals].trim_ascii_end().len();
        let open = skip_blanks(equals + 1);
        let unquoted = "an attribute's value needs quotes";
        let quote = tag[open..].chars().next().filter(|c| "\"'".contains(*c)).ok_or(unquoted)?;
        let close = open + 1 + tag[open + 1..].find(quote).ok_or(unquoted)?;
        all.push(WrittenAttribute { name, value: open + 1..close });
        at = close + 1;
    }
}

impl<'a> Element<'a> {
    /// Whether this element itself declares the namespace prefix.
    pub fn declares(&self, prefix: &str) -> bool {
        self.attribute(&format!("xmlns:{prefix}")).is_some()
    }

    /// Declares a namespace prefix, unless this element does already.
    pub fn declare(&mut self, prefix: &str, namespace: &str) {
        if !self.declares(prefix) {
            self.attributes.push((format!("xmlns:{prefix}").into(), namespace.to_owned().into()));
        }
    }

    /// .NET reads text that is all blank as empty, unless `xml:space` tells it not to.
    pub fn needs_space_preserved(&self) -> bool {
        !self.text.is_empty() && self.is_blank() && self.attribute("xml:space").is_none()
    }

    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(known, _)| known == name).map(|(_, value)| &**value)
    }

    /// The attributes that are part of the model.
    pub(super) fn data(&self) -> impl Iterator<Item = &Attribute<'a>> {
        self.attributes.iter().filter(|(name, value)| !is_markup(name, value))
    }

    pub(super) fn is_blank(&self) -> bool {
        self.text.trim_ascii().is_empty()
    }
}

/// Whether an attribute is one that writing adds by itself where it is needed.
pub(super) fn is_markup(name: &str, value: &str) -> bool {
    let declared = name.strip_prefix("xmlns:");
    (name, value) == ("xml:space", "preserve")
        || declared.is_some_and(|prefix| STANDARD_NAMESPACES.contains(&(prefix, value)))
}

/// Where a document is. A file must be well-formed, and need be no more than that. A line is as
/// `XmlSerializer` writes it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    File,
    Line,
}

/// A whole document.
pub struct Document<'a> {
    /// Its one outermost element.
    pub root: Element<'a>,
    doctype: Doctype,
}

impl<'a> Document<'a> {
    /// Reads a text that has no byte-order mark.
    pub fn parse(text: &'a str, nesting: usize) -> Result<Self, Fault> {
        Self::read(text, nesting, Place::File)
    }

    pub(super) fn read(text: &'a str, nesting: usize, place: Place) -> Result<Self, Fault> {
        let declaration = text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
        let version =
            declaration.and_then(|(declaration, _)| declaration.split(['"', '\'']).nth(1));
        // References such as `&#x1B;`, which `XmlSerializer` writes whatever it declares.
        let allows_controls = place == Place::Line || version == Some("1.1");
        if let Some((at, c)) = text.char_indices().find(|&(_, c)| !is_xml(c)) {
            return Err(Fault::new(at, format_args!("XML cannot hold U+{:04X}", u32::from(c))));
        }
        // The parser would skip it, and count its positions from there.
        if text.starts_with('\u{feff}') {
            return Err(Fault::new(0, "a second byte-order mark"));
        }
        let mut tree = Builder {
            text,
            nesting,
            place,
            open: Vec::new(),
            root: None,
            doctype: Doctype::default(),
        };
        tree.doctype.allows_controls = allows_controls;
        // The parser starts again after a DOCTYPE, and counts its positions from there.
        let mut parser = Parser::new(text);
        let mut base = 0;
        loop {
            let at = base + parser.position();
            let is_in_prolog = tree.open.is_empty() && tree.root.is_none();
            if is_in_prolog && base == 0 && text[at..].starts_with("<!DOCTYPE") {
                let (doctype, end) = Doctype::read(text, at)?;
                tree.doctype = doctype;
                tree.doctype.allows_controls = allows_controls;
                base = end;
                if text[base..].starts_with('\u{feff}') {
                    return Err(Fault::new(base, "text outside the root element"));
                }
                parser = Parser::new(&text[base..]);
                continue;
            }
            let token = parser.next().map_err(|fault| Fault { at: base + fault.at, ..fault })?;
            let end = base + parser.position();
            match token {
                Token::Start(tag) => {
                    tree.open(&tag, at)?;
                    if tag.is_empty() {
                        tree.close(end)?;
                    }
                }
                Token::End => tree.close(end)?,
                Token::Text(piece) if piece.contains("]]>") => {
                    return Err(Fault::new(at, "text cannot hold `]]>`: write ]]&gt;"));
                }
                Token::CData(_) | Token::Reference(_) if tree.open.is_empty() => {
                    return Err(Fault::new(at, "text outside the root element"));
                }
                Token::Text(piece) | Token::CData(piece) if piece.contains('\r') => {
                    tree.append(unix_lines(&piece).into_owned().into(), at)?;
                }
                Token::Text(piece) | Token::CData(piece) => tree.append(piece, at)?,
                // Not through `unix_lines`: a reference is the way to write a CR that stays.
                Token::Reference(reference) => {
                    let mut piece = String::new();
                    let resolved =
                        tree.doctype.resolve(reference.name(), Context::Text, &mut piece);
                    resolved.map_err(|cause| Fault::new(at, cause))?;
                    tree.append(piece.into(), at)?;
                }
                Token::Comment if text[at + "<!--".len()..end - "->".len()].contains("--") => {
                    return Err(Fault::new(at, "a comment cannot hold `--`"));
                }
                Token::Instruction | Token::Declaration if place == Place::File => {
                    check_instruction(&text[at..end], at).map_err(|cause| Fault::new(at, cause))?;
                }
                Token::Declaration if !is_in_prolog => return Err(Fault::new(at, NOT_FIRST)),
                Token::Comment | Token::Instruction | Token::Declaration => {}
                Token::EndOfText => return tree.finish(),
            }
        }
    }

    /// Makes an element that was made from a model what it will be when it is read in this
    /// document: with the default attributes that it lacks.
    pub fn complete(&self, element: &mut Element<'_>) -> Result<(), String> {
        if element.source.is_empty() {
            self.doctype.complete(element)?;
            for child in &mut element.children {
                self.complete(child)?;
            }
        }
        Ok(())
    }

    /// What a reference in this document's text stands for, given what is between `&` and `;`.
    pub fn resolve(&self, name: &str) -> Result<String, String> {
        let mut text = String::new();
        self.doctype.resolve(name, Context::Text, &mut text)?;
        Ok(text)
    }
}

const NOT_FIRST: &str = "a declaration must come first, with not even white space before it";

/// Checks a processing instruction, or the declaration, that starts at the byte `at`.
fn check_instruction(written: &str, at: usize) -> Result<(), &'static str> {
    let inside = written.get("<?".len()..written.len() - "?>".len()).unwrap_or_default();
    let target = inside.split(|c: char| c.is_ascii_whitespace()).next().unwrap_or_default();
    if !target.eq_ignore_ascii_case("xml") {
        return if name::is_valid(target) { Ok(()) } else { Err("`<?` needs a name after it") };
    }
    if at > 0 {
        return Err(NOT_FIRST);
    }
    let attributes = written_attributes(inside, target.len())?;
    let names: Vec<_> = attributes.into_iter().map(|attribute| &inside[attribute.name]).collect();
    match (target, &names[..]) {
        (
            "xml",
            ["version"]
            | ["version", "encoding" | "standalone"]
            | ["version", "encoding", "standalone"],
        ) => Ok(()),
        _ => Err(r#"a declaration is like <?xml version="1.0" encoding="utf-8"?>"#),
    }
}

/// XML reads every kind of line end as LF.
pub fn unix_lines(text: &str) -> Cow<'_, str> {
    if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    }
}

struct Builder<'a> {
    text: &'a str,
    nesting: usize,
    place: Place,
    /// The elements that have started and not ended, outermost first.
    open: Vec<Element<'a>>,
    root: Option<Element<'a>>,
    doctype: Doctype,
}

impl<'a> Builder<'a> {
    fn open(&mut self, tag: &Tag<'_>, at: usize) -> Result<(), Fault> {
        if self.root.is_some() {
            return Err(Fault::new(at, "a second root element"));
        }
        if self.open.len() > self.nesting {
            let limit = self.nesting;
            return Err(Fault::new(at, format_args!("over the `nesting` limit of {limit}")));
        }
        // From the text and not from the tag, which does not live as long.
        let (name, rest) = self.text[at + "<".len()..].split_at(tag.name().len());
        let attributes = self
            .attributes(&rest[..tag.after_name().len()])
            .map_err(|cause| Fault::new(at, cause))?;
        let mut element = Element { name: name.into(), attributes, at, ..Element::default() };
        self.doctype.complete(&mut element).map_err(|cause| Fault::new(at, cause))?;
        self.check_names(&element)?;
        self.open.push(element);
        Ok(())
    }

    fn attributes(&self, text: &'a str) -> Result<Vec<Attribute<'a>>, String> {
        let written = written_attributes(text, 0)?;
        let end = written.last().map_or(0, |last| last.value.end + 1);
        if !text[end..].trim_ascii().is_empty() {
            return Err("a stray `/` in a tag".into());
        }
        let mut names = std::collections::HashSet::new();
        let mut all = Vec::with_capacity(written.len());
        for WrittenAttribute { name, value } in written {
            let name = &text[name];
            if !names.insert(name) {
                return Err(format!("the duplicate attribute `{name:.60}`"));
            }
            all.push((name.into(), self.doctype.attribute(&text[value])?));
        }
        Ok(all)
    }

    fn namespace<'b>(&'b self, prefix: &str, element: &'b Element<'_>) -> Option<&'b str> {
        let declaration = format!("xmlns:{prefix}");
        let inherited = || self.open.iter().rev().find_map(|outer| outer.attribute(&declaration));
        element.attribute(&declaration).or_else(inherited)
    }

    fn check_names(&self, element: &Element<'_>) -> Result<(), Fault> {
        let fault = |cause| Err(Fault { at: element.at, cause });
        for name in element.attributes.iter().map(|(name, _)| name).chain([&element.name]) {
            if !name::is_valid(name) {
                return fault(format!("`{name:.60}` is not an XML name"));
            }
            if let Some((prefix, _)) = name.split_once(':')
                && !KNOWN_PREFIXES.contains(&prefix)
                && self.namespace(prefix, element).is_none()
            {
                return fault(format!("the prefix `{prefix:.60}` is not declared"));
            }
        }
        Ok(())
    }

    /// `XmlSerializer` invents another prefix than `xsi` when it is told to declare none.
    fn take_nil(&self, element: &mut Element<'_>) -> Result<(), Fault> {
        let is_xsi =
            |prefix: &str| self.namespace(prefix, element).map_or(prefix == "xsi", |n| n == XSI);
        let is_nil = |name: &str| name.strip_suffix(":nil").is_some_and(is_xsi);
        let Some(index) = element.attributes.iter().position(|(name, _)| is_nil(name)) else {
            return Ok(());
        };
        let is_empty = element.children.is_empty() && element.is_blank();
        element.nil = match element.attributes[index].1.trim_ascii() {
            "true" | "1" if is_empty => true,
            "false" | "0" => false,
            // It makes no sense as nil, so it is an attribute like any other.
            _ if self.place == Place::File => return Ok(()),
            "true" | "1" => {
                let name = &element.name;
                return Err(Fault::new(
                    element.at,
                    format_args!("<{name}> is nil but has content"),
                ));
            }
            _ => return Err(Fault::new(element.at, "xsi:nil must be true or false")),
        };
        element.attributes.remove(index);
        Ok(())
    }

    fn append(&mut self, text: Cow<'a, str>, at: usize) -> Result<(), Fault> {
        match self.open.last_mut() {
            Some(element) if element.text.is_empty() => element.text = text,
            Some(element) => element.text.to_mut().push_str(&text),
            None if text.trim_ascii().is_empty() => {}
            None => return Err(Fault::new(at, "text outside the root element")),
        }
        Ok(())
    }

    fn close(&mut self, end: usize) -> Result<(), Fault> {
        let mut element = self.open.pop().ok_or_else(|| Fault::new(end, "nothing is open here"))?;
        self.take_nil(&mut element)?;
        element.children.shrink_to_fit();
        if !element.children.is_empty() && element.is_blank() {
            // It is only the white space between them.
            element.text = "".into();
        }
        element.source = &self.text[element.at..end];
        match self.open.last_mut() {
            Some(outer) => outer.children.push(element),
            None => self.root = Some(element),
        }
        Ok(())
    }

    fn finish(self) -> Result<Document<'a>, Fault> {
        match (self.root, self.open.last()) {
            (Some(root), _) => Ok(Document { root, doctype: self.doctype }),
            (_, Some(open)) => {
                Err(Fault::new(open.at, format_args!("<{}> is not closed", open.name)))
            }
            _ => Err(Fault::new(self.text.len(), "there is no root element")),
        }
    }
}
