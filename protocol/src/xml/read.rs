//! Reads a message: one element on a line, with attributes, text and values.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::{EditError, Map, Value};

use super::escape;
use super::parse::{Parser, Tag, Token};
use crate::format::lines::{PlainSet, split_number};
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
    pub(super) nesting: usize,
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
    #[inline]
    pub(super) fn child(&mut self, of: &Tag<'a>) -> Result<Option<Tag<'a>>> {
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
                    name => scalar(name.as_bytes(), text.trim_ascii()),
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

/// The value of an element without attributes or children, if its text is one of its kind.
#[inline(always)]
fn scalar(name: &[u8], text: &str) -> Option<Value> {
    match name {
        b"null" => text.is_empty().then_some(Value::Null),
        b"bool" => text.parse().ok().map(Value::Bool),
        b"int" => text.parse().ok().map(Value::Int),
        b"float" if text == "NaN" => Some(Value::Float(f64::from_bits(PLAIN_NAN))),
        b"float" => text.parse().ok().map(Value::Float),
        b"text" => Some(text.into()),
        b"bytes" => STANDARD.decode(text).ok().map(Value::Bytes),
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

/// See [`Wire::read_plain_set`](crate::format::Wire::read_plain_set). It only finds where the parts
/// are, which spares the tokens.
#[inline]
pub(crate) fn plain_set(line: &[u8]) -> Option<PlainSet> {
    let inner = line.strip_prefix(b"<commit seq=\"")?.strip_suffix(b"></set></commit>")?;
    let (seq, rest) = split_number(str::from_utf8(inner).ok()?)?;
    let (path, rest) = escape::split_plain(rest.strip_prefix("\"><set path=\"")?);
    let rest = rest.strip_prefix("\"><")?;
    let (name, rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_lowercase).count());
    let text = rest.strip_prefix('>')?.strip_suffix(name)?.strip_suffix("</")?;
    // Any other scalar fails to parse if it has markup or an escape in it.
    if name == "text" && !escape::split_plain(text).1.is_empty() {
        return None;
    }
    let value = scalar(name.as_bytes(), text)?;
    Some(PlainSet { seq, path: path.parse().ok()?, value })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The same commit, through the tokens.
    fn general_set(line: &[u8]) -> Result<PlainSet> {
        Reader::message(line, 8, |xml, commit| {
            let mut sets = xml.children(commit, |xml, set| {
                let value = xml.optional_value(set)?.ok_or_else(|| bad("no value"))?;
                Ok(PlainSet {
                    seq: commit.parse("seq")?,
                    path: set.required("path")?.parse()?,
                    value,
                })
            })?;
            assert_eq!(sets.len(), 1);
            Ok(sets.remove(0))
        })
    }

    #[test]
    fn the_fast_path_agrees_with_the_tokens() {
        let values = [
            "<null></null>",
            "<bool>true</bool>",
            "<int>-12</int>",
            "<float>2.5</float>",
            "<float>NaN</float>",
            "<text>a_x0041 b</text>",
            "<text>é b</text>",
            "<bytes>AP8=</bytes>",
        ];
        let pieces = [
            "", " ", "\t", "\r", "_", "_x0041_", "&amp;", "&", "<", ">", "\"", "/", "1", "é",
            "<!---->",
        ];
        let mut taken = 0;
        for value in values {
            let line = format!(r#"<commit seq="7"><set path="/a/0">{value}</set></commit>"#);
            assert!(plain_set(line.as_bytes()).is_some() || value.contains("_x"), "{line}");
            // Each piece, before each byte and in its place.
            for at in 0..line.len() {
                for (piece, replaced) in pieces.iter().flat_map(|piece| [(piece, 0), (piece, 1)]) {
                    let bytes = line.as_bytes();
                    let changed =
                        [&bytes[..at], piece.as_bytes(), &bytes[at + replaced..]].concat();
                    if let Some(fast) = plain_set(&changed) {
                        let shown = String::from_utf8_lossy(&changed);
                        assert_eq!(general_set(&changed), Ok(fast), "{shown}");
                        taken += 1;
                    }
                }
            }
        }
        assert!(taken > 500, "only {taken} lines took the fast path");
    }
}
