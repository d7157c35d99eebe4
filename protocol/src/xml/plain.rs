//! Short cuts for the commonest message and for the largest, when they are spelled exactly as we
//! write them.
//!
//! These only find where the parts are, which spares the tokens. They accept nothing that
//! [`Reader`](super::Reader) would refuse or read otherwise, and they refuse nothing: any other
//! spelling is left to that.

use std::borrow::Cow;

use pipemirror_model::__private::{Schema, ValueReader};
use pipemirror_model::{Map, Value};

use super::escape;
use super::read::scalar;
use crate::format::lines::{ByteSet, PlainSet, split_number};
use crate::format::named_nesting;

/// What stands for itself in an attribute, unless it is part of an `_xHHHH_`.
const UNESCAPED: ByteSet = ByteSet::printable_ascii_without(b"\"&<");

/// A commit that sets one scalar.
#[inline]
pub(crate) fn plain_set(line: &str, set: &mut PlainSet) -> Option<()> {
    let inner = line.strip_prefix("<commit seq=\"")?.strip_suffix("</set></commit>")?;
    let (seq, rest) = split_number(inner)?;
    let mut scanner = Scanner { rest: rest.strip_prefix("\"><set path=\"")?, levels: 0 };
    set.seq = seq;
    set.path.__assign(&scanner.attribute()?)?;
    scanner.skip(">")?;
    let start = scanner.start()?;
    set.value = scanner.scalar(&start)?;
    scanner.rest.is_empty().then_some(())
}

/// A snapshot's sequence number and encoded model, if that has exactly the schema's shape.
pub(crate) fn typed_snapshot(
    line: &[u8],
    schema: &Schema,
    nesting: usize,
) -> Option<(u64, Vec<u8>)> {
    let inner = line.strip_prefix(b"<snapshot seq=\"")?.strip_suffix(b"</snapshot>")?;
    let (seq, rest) = split_number(str::from_utf8(inner).ok()?)?;
    let mut scanner = Scanner { rest: rest.strip_prefix("\">")?, levels: named_nesting(nesting) };
    let root = scanner.start()?;
    let model = schema.read_model(&mut scanner, &root)?;
    scanner.rest.is_empty().then_some((seq, model))
}

struct Scanner<'a> {
    rest: &'a str,
    /// How much deeper lists and maps may nest.
    levels: usize,
}

/// The start tag of a value.
struct Start<'a> {
    name: &'a str,
    key: Option<Cow<'a, str>>,
    is_empty: bool,
}

impl<'a> Scanner<'a> {
    /// Moves past `text`, if that comes next.
    #[inline(always)]
    fn skip(&mut self, text: &str) -> Option<()> {
        self.rest = self.rest.strip_prefix(text)?;
        Some(())
    }

    #[inline(always)]
    fn take(&mut self, len: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(len);
        taken
    }

    #[inline(always)]
    fn start(&mut self) -> Option<Start<'a>> {
        self.skip("<")?;
        let name = self.take(self.rest.bytes().take_while(u8::is_ascii_lowercase).count());
        let key = match self.skip(" key=\"") {
            Some(()) => Some(self.attribute()?),
            None => None,
        };
        let is_empty = self.skip("/").is_some();
        self.skip(">")?;
        Some(Start { name, key, is_empty })
    }

    /// Moves past the end of the element that began with `start`, if that comes next.
    #[inline(always)]
    fn end(&mut self, start: &Start<'_>) -> Option<()> {
        if !start.is_empty {
            let (name, rest) = self.rest.strip_prefix("</")?.split_at_checked(start.name.len())?;
            // A loop is quicker than a call, for so few bytes.
            self.rest = rest.strip_prefix('>').filter(|_| name.bytes().eq(start.name.bytes()))?;
        }
        Some(())
    }

    /// The rest of an attribute's value, and its closing quote.
    #[inline(always)]
    fn attribute(&mut self) -> Option<Cow<'a, str>> {
        let (plain, rest) = UNESCAPED.split_run(self.rest);
        if let Some(rest) = rest.strip_prefix('"') {
            self.rest = rest;
            return Some(escape::read(plain.into()));
        }
        let len = self.rest.bytes().position(|byte| matches!(byte, b'"' | b'<' | ..b' '))?;
        let written = self.take(len);
        self.skip("\"")?;
        unescape(written)
    }

    /// An element's text as it is written, and its end tag.
    #[inline(always)]
    fn content(&mut self, start: &Start<'_>) -> Option<&'a str> {
        let len = if start.is_empty { 0 } else { memchr::memchr(b'<', self.rest.as_bytes())? };
        let written = self.take(len);
        self.end(start).map(|()| written)
    }

    #[inline(always)]
    fn scalar(&mut self, start: &Start<'_>) -> Option<Value> {
        let written = self.content(start)?;
        match start.name {
            "text" => Some(unescape(written)?.into_owned().into()),
            // Any other scalar fails to parse if it has an escape in it.
            name => scalar(name, written),
        }
    }

    #[inline(always)]
    fn parts(
        &mut self,
        name: &str,
        start: &Start<'a>,
        mut part: impl FnMut(&mut Self, &Start<'a>) -> Option<()>,
    ) -> Option<()> {
        self.levels = self.levels.checked_sub(1).filter(|_| start.name == name)?;
        while self.end(start).is_none() {
            let inner = self.start()?;
            part(self, &inner)?;
        }
        self.levels += 1;
        Some(())
    }
}

#[inline]
fn unescape(written: &str) -> Option<Cow<'_, str>> {
    if written.bytes().fold(false, |found, byte| found | matches!(byte, b'&' | b'_')) {
        quick_xml::escape::unescape(written).ok().map(escape::read)
    } else {
        Some(written.into())
    }
}

impl<'a> ValueReader for Scanner<'a> {
    type Start = Start<'a>;

    fn is_null(&mut self, start: &Start<'a>) -> bool {
        start.name == "null"
    }

    fn read_value(&mut self, start: &Start<'a>) -> Option<Value> {
        match start.name {
            "list" => {
                let mut items = Vec::new();
                self.read_list(start, |this, item| this.read_value(item).map(|it| items.push(it)))?;
                Some(items.into())
            }
            "map" => {
                let mut entries = Vec::new();
                self.read_map(start, |this, key, entry| {
                    entries.push((key.to_owned(), this.read_value(entry)?));
                    Some(())
                })?;
                let count = entries.len();
                Some(Map::from_iter(entries)).filter(|map| map.len() == count).map(Value::Map)
            }
            _ => self.scalar(start),
        }
    }

    #[inline]
    fn read_text(&mut self, start: &Start<'a>) -> Option<Cow<'_, str>> {
        if start.name == "text" { unescape(self.content(start)?) } else { None }
    }

    fn read_list(
        &mut self,
        list: &Start<'a>,
        item: impl FnMut(&mut Self, &Start<'a>) -> Option<()>,
    ) -> Option<()> {
        self.parts("list", list, item)
    }

    fn read_map(
        &mut self,
        map: &Start<'a>,
        mut entry: impl FnMut(&mut Self, &str, &Start<'a>) -> Option<()>,
    ) -> Option<()> {
        self.parts("map", map, |this, start| entry(this, start.key.as_deref()?, start))
    }
}
