//! Reads a message: one element on a line, with attributes, text and values.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::{EditError, Map, Value};

use super::escape;
use super::parse::{Parser, Tag, Token};
use crate::format::{Result, named_nesting};

/// The NaN that needs no `bits` attribute.
pub(super) const PLAIN_NAN: u64 = 0x7ff8 << 48;

#[cold]
fn bad(what: impl fmt::Display) -> EditError {
    EditError::malformed(format_args!("bad XML: {:.200}", what.to_string()))
}

/// A tag's attributes, as a message uses them.
impl Tag<'_> {
    pub(crate) fn attribute(&self, name: &str) -> Result<Option<Cow<'_, str>>> {
        Ok(self.find_attribute(name).map_err(bad)?.map(escape::read))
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
    parser: Parser<'a>,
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
        let mut xml = Self { parser: Parser::new(line), nesting };
        let root = xml.outermost_tag()?.ok_or_else(|| bad("a line without an element"))?;
        let message = read(&mut xml, &root)?;
        match xml.outermost_tag()? {
            Some(second) => Err(second.unexpected("one message on a line")),
            None => Ok(message),
        }
    }

    #[inline(always)]
    fn token(&mut self) -> Result<Token<'a>> {
        self.parser.next().map_err(|fault| bad(fault.cause))
    }

    /// The next token that is not white space, a comment or the like.
    #[inline(always)]
    fn significant_token(&mut self) -> Result<Token<'a>> {
        loop {
            let token = self.token()?;
            let is_blank = matches!(&token, Token::Text(text) if text.trim_ascii().is_empty());
            let is_aside =
                matches!(token, Token::Comment | Token::Declaration | Token::Instruction);
            if !is_blank && !is_aside {
                return Ok(token);
            }
        }
    }

    /// The next element that is inside no other, or `None` at the end of the line.
    fn outermost_tag(&mut self) -> Result<Option<Tag<'a>>> {
        let token = self.significant_token()?;
        if let Token::Start(tag) = token {
            return Ok(Some(tag));
        }
        if matches!(token, Token::EndOfText | Token::End) {
            Ok(None)
        } else {
            Err(misplaced(&token))
        }
    }

    /// The next element inside `of`, or `None` at its end.
    fn child(&mut self, of: &Tag<'a>) -> Result<Option<Tag<'a>>> {
        if of.is_empty() {
            return Ok(None);
        }
        let token = self.significant_token()?;
        if let Token::Start(tag) = token {
            return Ok(Some(tag));
        }
        if matches!(token, Token::End) { Ok(None) } else { Err(misplaced(&token)) }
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
        let mut open = usize::from(!tag.is_empty());
        while open > 0 {
            match self.token()? {
                Token::Start(inner) if inner.is_empty() => {}
                Token::Start(_) if open > named_nesting(self.nesting) => {
                    return Err(EditError::limit("nesting", self.nesting));
                }
                Token::Start(_) => open += 1,
                Token::End => open -= 1,
                token @ Token::EndOfText => return Err(misplaced(&token)),
                Token::Text(_)
                | Token::CData(_)
                | Token::Reference(_)
                | Token::Comment
                | Token::Instruction
                | Token::Declaration => {}
            }
        }
        Ok(())
    }

    pub(crate) fn text(&mut self, of: &Tag<'a>) -> Result<Cow<'a, str>> {
        let mut text = Cow::Borrowed("");
        if of.is_empty() {
            return Ok(text);
        }
        loop {
            match self.token()? {
                Token::Text(piece) | Token::CData(piece) => text += piece,
                Token::Reference(reference) => {
                    text += reference.resolve().map_err(|fault| bad(fault.cause))?;
                }
                Token::Comment => {}
                Token::End => return Ok(escape::read(text)),
                token @ (Token::Start(_)
                | Token::Instruction
                | Token::Declaration
                | Token::EndOfText) => return Err(misplaced(&token)),
            }
        }
    }

    /// The one value inside an element, if it has any.
    pub(crate) fn optional_value(&mut self, of: &Tag<'a>) -> Result<Option<Value>> {
        let Some(tag) = self.child(of)? else { return Ok(None) };
        let value = self.value(&tag, 0)?;
        match self.child(of)? {
            Some(second) => Err(second.unexpected("only one value")),
            None => Ok(Some(value)),
        }
    }

    pub(crate) fn value(&mut self, tag: &Tag<'a>, depth: usize) -> Result<Value> {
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
            "null" | "bool" | "int" | "float" | "text" | "bytes" => {
                let text = self.text(tag)?;
                let value = match tag.name() {
                    "text" => return Ok(text.into_owned().into()),
                    "float" if text.trim_ascii() == "NaN" => nan(tag)?,
                    name => scalar(name, text.trim_ascii()),
                };
                let unfit =
                    || bad(format_args!("<{}> cannot hold {:?}", tag.name(), text.trim_ascii()));
                value.ok_or_else(unfit)
            }
            _ => {
                // What is wrong inside it is reported first.
                self.text(tag)?;
                Err(tag.unexpected("a value"))
            }
        }
    }
}

/// The value of an element other than `<text>`, if its content is one of its kind.
#[inline(always)]
pub(super) fn scalar(name: &str, text: &str) -> Option<Value> {
    match name {
        "null" => text.is_empty().then_some(Value::Null),
        "bool" => text.parse().ok().map(Value::Bool),
        "int" => text.parse().ok().map(Value::Int),
        "float" if text == "NaN" => Some(Value::Float(f64::from_bits(PLAIN_NAN))),
        "float" => text.parse().ok().map(Value::Float),
        "bytes" => STANDARD.decode(text).ok().map(Value::Bytes),
        _ => None,
    }
}

/// The NaN that a tag's `bits` give, if they are one.
fn nan(tag: &Tag<'_>) -> Result<Option<Value>> {
    let bits = match tag.attribute("bits")? {
        Some(digits) => u64::from_str_radix(&digits, 16).ok(),
        None => Some(PLAIN_NAN),
    };
    Ok(bits.map(f64::from_bits).filter(|float| float.is_nan()).map(Value::Float))
}

fn misplaced(token: &Token<'_>) -> EditError {
    bad(match token {
        Token::EndOfText => "an element is not closed",
        Token::Start(_) => "an element where text belongs",
        Token::End
        | Token::Text(_)
        | Token::CData(_)
        | Token::Reference(_)
        | Token::Comment
        | Token::Instruction
        | Token::Declaration => "text where an element belongs",
    })
}
