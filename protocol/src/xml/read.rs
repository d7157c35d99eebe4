//! Reads elements, and refuses what quick-xml lets through: unclosed elements, several roots,
//! trailing junk, a DOCTYPE, and any depth.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::{EditError, Map, Value};
use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};

use super::escape;
use crate::format::{Result, named_nesting};

/// The NaN that needs no `bits` attribute.
pub(super) const PLAIN_NAN: u64 = 0x7ff8 << 48;

#[cold]
fn bad(what: impl fmt::Display) -> EditError {
    EditError::malformed(format_args!("bad XML: {:.200}", what.to_string()))
}

/// The start of an element.
pub(crate) struct Tag<'a> {
    start: BytesStart<'a>,
    empty: bool,
}

impl Tag<'_> {
    pub(crate) fn name(&self) -> &str {
        self.start.name().0
    }

    pub(crate) fn attribute(&self, name: &str) -> Result<Option<Cow<'_, str>>> {
        let Some(attribute) = self.start.try_get_attribute(name).map_err(bad)? else {
            return Ok(None);
        };
        if !attribute.value.bytes().any(|byte| matches!(byte, b'&' | b'_' | ..b' ')) {
            return Ok(Some(attribute.value));
        }
        attribute.normalized_value(XmlVersion::Implicit1_0).map(escape::read).map(Some).map_err(bad)
    }

    pub(crate) fn required(&self, name: &str) -> Result<Cow<'_, str>> {
        self.attribute(name)?.ok_or_else(|| bad(format_args!("<{}> lacks `{name}`", self.name())))
    }

    pub(crate) fn parse<T: FromStr>(&self, name: &str) -> Result<T> {
        let text = self.required(name)?;
        text.parse().map_err(|_| bad(format_args!("<{}> cannot have {name}={text:?}", self.name())))
    }

    pub(crate) fn parse_optional<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.attribute(name)?.map(|_| self.parse(name)).transpose()
    }

    pub(crate) fn unexpected(&self, expected: &str) -> EditError {
        bad(format_args!("expected {expected}, found <{}>", self.name()))
    }
}

/// Reads one message. Whoever is given a tag must read its content, with one of these methods.
pub(crate) struct Reader<'a> {
    events: quick_xml::Reader<&'a [u8]>,
    nesting: usize,
}

impl<'a> Reader<'a> {
    /// Gives the root element of `line` to `read`.
    pub(crate) fn message<T>(
        line: &'a [u8],
        nesting: usize,
        read: impl FnOnce(&mut Self, &Tag<'a>) -> Result<T>,
    ) -> Result<T> {
        let line = str::from_utf8(line).map_err(|_| bad("it is not UTF-8"))?;
        let mut xml = Self { events: quick_xml::Reader::from_str(line), nesting };
        let root = xml.tag(true)?.ok_or_else(|| bad("a line without an element"))?;
        let message = read(&mut xml, &root)?;
        xml.tag(true)?.map_or(Ok(message), |tag| Err(tag.unexpected("one message on a line")))
    }

    /// The next element, or `None` where its siblings end.
    fn tag(&mut self, outermost: bool) -> Result<Option<Tag<'a>>> {
        loop {
            match self.events.read_event().map_err(bad)? {
                Event::Start(start) => return Ok(Some(Tag { start, empty: false })),
                Event::Empty(start) => return Ok(Some(Tag { start, empty: true })),
                Event::End(_) => return Ok(None),
                Event::Eof if outermost => return Ok(None),
                Event::Text(text) if text.trim_ascii().is_empty() => {}
                Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
                other => return Err(misplaced(&other)),
            }
        }
    }

    fn child(&mut self, of: &Tag<'a>) -> Result<Option<Tag<'a>>> {
        if of.empty { Ok(None) } else { self.tag(false) }
    }

    pub(crate) fn children<T>(
        &mut self,
        of: &Tag<'a>,
        mut read: impl FnMut(&mut Self, &Tag<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while let Some(tag) = self.child(of)? {
            items.push(read(self, &tag)?);
        }
        Ok(items)
    }

    /// Passes over content that a later version may have added.
    pub(crate) fn skip(&mut self, tag: &Tag<'a>) -> Result<()> {
        let mut open = usize::from(!tag.empty);
        while open > 0 {
            match self.events.read_event().map_err(bad)? {
                Event::Start(_) if open > named_nesting(self.nesting) => {
                    return Err(EditError::limit("nesting", self.nesting));
                }
                Event::Start(_) => open += 1,
                Event::End(_) => open -= 1,
                event @ (Event::Eof | Event::DocType(_)) => return Err(misplaced(&event)),
                _ => {}
            }
        }
        Ok(())
    }

    pub(crate) fn text(&mut self, of: &Tag<'a>) -> Result<Cow<'a, str>> {
        let mut text = Cow::Borrowed("");
        if of.empty {
            return Ok(text);
        }
        loop {
            match self.events.read_event().map_err(bad)? {
                Event::Text(piece) => text += piece.into_inner(),
                Event::CData(piece) => text += piece.into_inner(),
                Event::GeneralRef(name) => match name.resolve_char_ref().map_err(bad)? {
                    Some(c) => text.to_mut().push(c),
                    None => {
                        text += quick_xml::escape::resolve_xml_entity(&name)
                            .ok_or_else(|| bad("an unknown entity"))?
                    }
                },
                Event::Comment(_) => {}
                Event::End(_) => return Ok(escape::read(text)),
                other => return Err(misplaced(&other)),
            }
        }
    }

    /// The one value inside an element, if it has any.
    pub(crate) fn optional_value(&mut self, of: &Tag<'a>) -> Result<Option<Value>> {
        let Some(tag) = self.child(of)? else { return Ok(None) };
        let value = self.value(&tag, 0)?;
        self.child(of)?.map_or(Ok(Some(value)), |tag| Err(tag.unexpected("only one value")))
    }

    fn value(&mut self, tag: &Tag<'a>, depth: usize) -> Result<Value> {
        match tag.name() {
            "list" | "map" if depth >= named_nesting(self.nesting) => {
                Err(EditError::limit("nesting", self.nesting))
            }
            "list" => self.children(tag, |xml, item| xml.value(item, depth + 1)).map(Value::List),
            "map" => {
                let entries = self.children(tag, |xml, entry| {
                    Ok((entry.required("key")?.into_owned(), xml.value(entry, depth + 1)?))
                })?;
                let count = entries.len();
                let map = Map::from_iter(entries);
                if map.len() == count {
                    Ok(map.into())
                } else {
                    Err(bad("a map with a duplicate key"))
                }
            }
            "text" => Ok(self.text(tag)?.into_owned().into()),
            _ => scalar(tag, self.text(tag)?.trim_ascii()),
        }
    }
}

fn scalar(tag: &Tag<'_>, text: &str) -> Result<Value> {
    let value = match (tag.name(), text) {
        ("null", _) => text.is_empty().then_some(Value::Null),
        ("bool", _) => text.parse().ok().map(Value::Bool),
        ("int", _) => text.parse().ok().map(Value::Int),
        ("float", "NaN") => {
            let bits =
                tag.attribute("bits")?.map_or(Ok(PLAIN_NAN), |bits| u64::from_str_radix(&bits, 16));
            bits.ok().map(f64::from_bits).filter(|float| float.is_nan()).map(Value::Float)
        }
        ("float", _) => text.parse().ok().map(Value::Float),
        ("bytes", _) => STANDARD.decode(text).ok().map(Value::Bytes),
        _ => return Err(tag.unexpected("a value")),
    };
    value.ok_or_else(|| bad(format_args!("<{}> cannot hold {text:?}", tag.name())))
}

fn misplaced(event: &Event<'_>) -> EditError {
    bad(match event {
        Event::Eof => "an element is not closed",
        Event::DocType(_) => "a DOCTYPE is not allowed",
        Event::Start(_) | Event::Empty(_) => "an element where text belongs",
        _ => "text where an element belongs",
    })
}
