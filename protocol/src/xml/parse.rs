//! XML text as tokens. Nothing else in the project parses XML, but for the short cuts in `plain.rs`.
//!
//! This checks the syntax, that each end tag matches its start, and that there is no DOCTYPE, which
//! a reader of files takes out first (`document/doctype.rs`). It
//! keeps no depth, so whoever takes the tokens limits that, and sees to it that there is one root.

use std::borrow::Cow;

use quick_xml::XmlVersion;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::attributes::Attribute;
use quick_xml::events::{BytesRef, BytesStart, Event};

/// What is wrong at a place in the text.
#[derive(Debug)]
pub struct Fault {
    /// The byte, from 0.
    pub at: usize,
    /// What is wrong there.
    pub cause: String,
}

impl Fault {
    /// A fault at the byte `at`.
    #[cold]
    pub fn new(at: usize, cause: impl ToString) -> Self {
        Self { at, cause: cause.to_string() }
    }
}

#[doc(hidden)]
pub enum Token<'a> {
    /// No `End` follows one that [is empty](Tag::is_empty).
    Start(Tag<'a>),
    End,
    /// As it is written, up to the next tag or reference.
    Text(Cow<'a, str>),
    CData(Cow<'a, str>),
    Reference(Reference<'a>),
    Comment,
    /// A processing instruction.
    Instruction,
    Declaration,
    /// Elements may still be open.
    EndOfText,
}

#[doc(hidden)]
pub struct Parser<'a>(quick_xml::Reader<&'a [u8]>);

#[doc(hidden)]
impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Self {
        Self(quick_xml::Reader::from_str(text))
    }

    /// The byte at which the next token starts.
    #[inline]
    pub fn position(&self) -> usize {
        self.0.buffer_position() as usize
    }

    // Inlined, a token is never built: the caller's `match` joins this one.
    #[inline(always)]
    #[allow(clippy::should_implement_trait, reason = "its end is a token, and it can fail")]
    pub fn next(&mut self) -> Result<Token<'a>, Fault> {
        let at = self.position();
        // An error quotes the text, which may be of any length.
        let event = self.0.read_event().map_err(|error| {
            Fault::new(self.0.error_position() as usize, format_args!("{:.200}", error.to_string()))
        })?;
        Ok(match event {
            Event::Start(start) => Token::Start(Tag { start, empty: false }),
            Event::Empty(start) => Token::Start(Tag { start, empty: true }),
            Event::End(_) => Token::End,
            Event::Text(text) => Token::Text(text.into_inner()),
            Event::CData(text) => Token::CData(text.into_inner()),
            Event::GeneralRef(name) => Token::Reference(Reference { name, at }),
            Event::Comment(_) => Token::Comment,
            Event::PI(_) => Token::Instruction,
            Event::Decl(_) => Token::Declaration,
            Event::DocType(_) => return Err(Fault::new(at, "a DOCTYPE is not allowed")),
            Event::Eof => Token::EndOfText,
        })
    }
}

/// Such as `&amp;` or `&#10;`.
#[doc(hidden)]
pub struct Reference<'a> {
    name: BytesRef<'a>,
    at: usize,
}

impl Reference<'_> {
    /// What is between `&` and `;`.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The text that it stands for.
    pub(crate) fn resolve(&self) -> Result<Cow<'static, str>, Fault> {
        let character = self.name.resolve_char_ref().map_err(|error| Fault::new(self.at, error))?;
        if let Some(character) = character {
            return Ok(character.to_string().into());
        }
        let name: &str = &self.name;
        match resolve_xml_entity(name) {
            Some(text) => Ok(text.into()),
            None => Err(Fault::new(self.at, format_args!("the unknown entity &{name:.60};"))),
        }
    }
}

/// The start of an element. Its attributes are parsed when they are asked for.
#[doc(hidden)]
pub struct Tag<'a> {
    start: BytesStart<'a>,
    empty: bool,
}

impl Tag<'_> {
    pub(crate) fn name(&self) -> &str {
        self.start.name().0
    }

    /// Whether it is the whole element, as `<a/>` is.
    pub fn is_empty(&self) -> bool {
        self.empty
    }

    /// The value of one attribute.
    #[inline]
    pub(super) fn find_attribute(&self, name: &str) -> Result<Option<Cow<'_, str>>, String> {
        let found = self.start.try_get_attribute(name).map_err(|error| error.to_string())?;
        found.map(attribute_value).transpose()
    }

    /// All that is between the name and the end of the tag.
    pub(crate) fn after_name(&self) -> &str {
        &self.start[self.name().len()..]
    }
}

/// With references resolved, and with a space for each tab and line end, as XML asks.
#[inline]
fn attribute_value(attribute: Attribute<'_>) -> Result<Cow<'_, str>, String> {
    if !attribute.value.bytes().any(|byte| matches!(byte, b'&' | ..b' ')) {
        return Ok(attribute.value);
    }
    attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|error| error.to_string())
}
