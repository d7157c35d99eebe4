//! A document as a tree of elements, without what quick-xml lets through: unclosed elements,
//! several roots, trailing junk, a DOCTYPE, bad names, and any depth.

use quick_xml::XmlVersion;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

use super::name::{self, KNOWN_PREFIXES, STANDARD_NAMESPACES, XSI};
use super::primitive::is_xml;

/// What is wrong at a byte of the text.
#[derive(Debug)]
pub(super) struct Fault {
    pub(super) at: usize,
    pub(super) cause: String,
}

impl Fault {
    pub(super) fn new(at: usize, cause: impl ToString) -> Self {
        Self { at, cause: cause.to_string() }
    }
}

/// An element with text or with children, never both. Names are as XML spells them.
#[derive(Clone, Debug, Default)]
pub(super) struct Element<'a> {
    pub(super) name: String,
    /// Without `xsi:nil`.
    pub(super) attributes: Vec<(String, String)>,
    pub(super) nil: bool,
    pub(super) text: String,
    pub(super) children: Vec<Element<'a>>,
    /// Where it starts, if it was read.
    pub(super) at: usize,
    /// Its whole text, if it was read.
    pub(super) source: &'a str,
}

impl Element<'_> {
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

pub(super) struct Document<'a> {
    pub(super) root: Element<'a>,
    /// The first thing inside the root that the tree does not hold.
    pub(super) aside: Option<Fault>,
}

impl<'a> Document<'a> {
    pub(super) fn parse(text: &'a str, nesting: usize) -> Result<Self, Fault> {
        if let Some((at, c)) = text.char_indices().find(|&(_, c)| !is_xml(c)) {
            return Err(Fault::new(at, format_args!("XML cannot hold U+{:04X}", u32::from(c))));
        }
        // quick-xml would skip it, and count its positions from there.
        if text.starts_with('\u{feff}') {
            return Err(Fault::new(0, "a second byte-order mark"));
        }
        let mut events = quick_xml::Reader::from_str(text);
        let mut tree = Builder { text, nesting, open: Vec::new(), root: None, aside: None };
        loop {
            let at = events.buffer_position() as usize;
            let event = events.read_event().map_err(|error| {
                Fault::new(
                    events.error_position() as usize,
                    format_args!("{:.200}", error.to_string()),
                )
            })?;
            let end = events.buffer_position() as usize;
            match event {
                Event::Start(start) => tree.open(&start, at)?,
                Event::Empty(start) => tree.open(&start, at).and_then(|()| tree.close(end))?,
                Event::End(_) => tree.close(end)?,
                Event::Text(piece) => tree.append(&unix_lines(&piece), at)?,
                Event::CData(piece) => tree.append(&unix_lines(&piece), at)?,
                Event::GeneralRef(name) => tree.append(&resolve(&name, at)?, at)?,
                Event::Comment(_) => tree.pass("comment", at),
                Event::PI(_) => tree.pass("processing instruction", at),
                Event::Decl(_) if tree.open.is_empty() && tree.root.is_none() => {}
                Event::Decl(_) => return Err(Fault::new(at, "a declaration must come first")),
                Event::DocType(_) => return Err(Fault::new(at, "a DOCTYPE is not allowed")),
                Event::Eof => return tree.finish(),
            }
        }
    }
}

fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn resolve(reference: &BytesRef<'_>, at: usize) -> Result<String, Fault> {
    let name: &str = reference;
    match reference.resolve_char_ref().map_err(|error| Fault::new(at, error))? {
        Some(c) => Ok(c.into()),
        None => resolve_xml_entity(name)
            .map(str::to_owned)
            .ok_or_else(|| Fault::new(at, format_args!("the unknown entity &{name:.60};"))),
    }
}

struct Builder<'a> {
    text: &'a str,
    nesting: usize,
    open: Vec<Element<'a>>,
    root: Option<Element<'a>>,
    aside: Option<Fault>,
}

impl<'a> Builder<'a> {
    fn open(&mut self, start: &BytesStart<'_>, at: usize) -> Result<(), Fault> {
        if self.root.is_some() {
            return Err(Fault::new(at, "a second root element"));
        }
        if self.open.len() > self.nesting {
            let limit = self.nesting;
            return Err(Fault::new(at, format_args!("over the `nesting` limit of {limit}")));
        }
        let mut element = Element { name: start.name().0.to_owned(), at, ..Element::default() };
        for attribute in start.attributes() {
            let attribute = attribute.map_err(|error| Fault::new(at, error))?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| Fault::new(at, error))?;
            element.attributes.push((attribute.key.0.to_owned(), value.into_owned()));
        }
        self.check_names(&element).and_then(|()| self.take_nil(&mut element))?;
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
        let is_xsi = |prefix| self.namespace(prefix, element).map_or(prefix == "xsi", |n| n == XSI);
        let names = element.attributes.iter().map(|(name, _)| name.strip_suffix(":nil"));
        let Some(index) = names.into_iter().position(|prefix| prefix.is_some_and(is_xsi)) else {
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
        match (element.children.is_empty(), element.is_blank()) {
            (false, false) => return Err(fault("mixes text with elements")),
            (false, _) | (_, false) if element.nil => return Err(fault("is nil but has content")),
            (false, true) => element.text = String::new(),
            (true, _) => {}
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
