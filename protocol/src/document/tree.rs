//! A document as a tree of elements, with the checks that only a document needs: its characters,
//! names and namespaces, and that no element mixes text with elements.

use super::name::{self, KNOWN_PREFIXES, STANDARD_NAMESPACES, XSI};
use super::primitive::is_xml;
use crate::xml::{Fault, Parser, Tag, Token};

/// An element with text or with children, never both. Names are as XML spells them.
#[derive(Clone, Debug, Default)]
pub struct Element<'a> {
    /// With its prefix.
    pub name: String,
    /// Without `xsi:nil`.
    pub attributes: Vec<(String, String)>,
    /// Whether it has `xsi:nil="true"`.
    pub nil: bool,
    /// Empty if it has children.
    pub text: String,
    /// The elements directly inside it.
    pub children: Vec<Element<'a>>,
    /// The byte at which it starts, if it was read.
    pub at: usize,
    /// Its whole text, if it was read.
    pub source: &'a str,
}

impl Element<'_> {
    /// Whether this element itself declares the namespace prefix.
    pub fn declares(&self, prefix: &str) -> bool {
        self.attribute(&format!("xmlns:{prefix}")).is_some()
    }

    /// Declares a namespace prefix, unless this element does already.
    pub fn declare(&mut self, prefix: &str, namespace: &str) {
        if !self.declares(prefix) {
            self.attributes.push((format!("xmlns:{prefix}"), namespace.to_owned()));
        }
    }

    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// The attributes that are part of the model.
    pub(super) fn data(&self) -> impl Iterator<Item = &(String, String)> {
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

/// A whole document.
pub struct Document<'a> {
    /// Its one outermost element.
    pub root: Element<'a>,
    /// The first thing inside the root that the tree does not hold.
    pub aside: Option<Fault>,
}

impl<'a> Document<'a> {
    /// Reads a text that has no byte-order mark.
    pub fn parse(text: &'a str, nesting: usize) -> Result<Self, Fault> {
        if let Some((at, c)) = text.char_indices().find(|&(_, c)| !is_xml(c)) {
            return Err(Fault::new(at, format_args!("XML cannot hold U+{:04X}", u32::from(c))));
        }
        // The parser would skip it, and count its positions from there.
        if text.starts_with('\u{feff}') {
            return Err(Fault::new(0, "a second byte-order mark"));
        }
        let mut parser = Parser::new(text);
        let mut tree = Builder { text, nesting, open: Vec::new(), root: None, aside: None };
        loop {
            let at = parser.position();
            match parser.next()? {
                Token::Start(tag) => {
                    tree.open(&tag, at)?;
                    if tag.is_empty() {
                        tree.close(parser.position())?;
                    }
                }
                Token::End => tree.close(parser.position())?,
                Token::Text(piece) | Token::CData(piece) => tree.append(&unix_lines(&piece), at)?,
                // Not through `unix_lines`: a reference is the way to write a CR that stays.
                Token::Reference(reference) => tree.append(&reference.resolve()?, at)?,
                Token::Comment => tree.pass("comment", at),
                Token::Instruction => tree.pass("processing instruction", at),
                Token::Declaration if tree.open.is_empty() && tree.root.is_none() => {}
                Token::Declaration => return Err(Fault::new(at, "a declaration must come first")),
                Token::EndOfText => return tree.finish(),
            }
        }
    }
}

/// XML reads every kind of line end as LF.
fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

struct Builder<'a> {
    text: &'a str,
    nesting: usize,
    /// The elements that have started and not ended, outermost first.
    open: Vec<Element<'a>>,
    root: Option<Element<'a>>,
    aside: Option<Fault>,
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
        let attributes = tag.all_attributes().map_err(|cause| Fault::new(at, cause))?;
        let name = tag.name().to_owned();
        let mut element = Element { name, attributes, at, ..Element::default() };
        self.check_names(&element)?;
        self.take_nil(&mut element)?;
        self.open.push(element);
        Ok(())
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
        element.nil = match element.attributes.remove(index).1.trim_ascii() {
            "true" | "1" => true,
            "false" | "0" => false,
            _ => return Err(Fault::new(element.at, "xsi:nil must be true or false")),
        };
        Ok(())
    }

    fn append(&mut self, text: &str, at: usize) -> Result<(), Fault> {
        match self.open.last_mut() {
            Some(element) => element.text += text,
            None if text.trim_ascii().is_empty() => {}
            None => return Err(Fault::new(at, "text outside the root element")),
        }
        Ok(())
    }

    /// Notes something that the tree does not hold.
    fn pass(&mut self, what: &str, at: usize) {
        if !self.open.is_empty() && self.aside.is_none() {
            self.aside = Some(Fault::new(at, format_args!("this {what} would be lost")));
        }
    }

    fn close(&mut self, end: usize) -> Result<(), Fault> {
        let mut element = self.open.pop().ok_or_else(|| Fault::new(end, "nothing is open here"))?;
        let fault = |what| Fault::new(element.at, format_args!("<{}> {what}", element.name));
        if element.nil && element.data().any(|(name, _)| !name.starts_with("xmlns")) {
            return Err(fault("is nil but has attributes"));
        }
        let has_children = !element.children.is_empty();
        let has_text = !element.is_blank();
        if has_children && has_text {
            return Err(fault("mixes text with elements"));
        }
        if element.nil && (has_children || has_text) {
            return Err(fault("is nil but has content"));
        }
        if has_children {
            // It is only the white space between them.
            element.text = String::new();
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
            (Some(root), _) => Ok(Document { root, aside: self.aside }),
            (_, Some(open)) => {
                Err(Fault::new(open.at, format_args!("<{}> is not closed", open.name)))
            }
            _ => Err(Fault::new(self.text.len(), "there is no root element")),
        }
    }
}
