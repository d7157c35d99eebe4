//! Reads a snapshot's model piece by piece.

use std::borrow::Cow;

use pipemirror_model::__private::{JsonReader, Schema, ValueReader};
use pipemirror_model::Value;

use super::is_escape_key;
use super::read::unescape;
use crate::format::named_nesting;

/// The encoding of the model that is all of `json`, if it has exactly the schema's shape.
pub(crate) fn read_model(json: &str, schema: &Schema, nesting: usize) -> Option<Vec<u8>> {
    let levels = named_nesting(nesting);
    let mut reader = Pieces { json: JsonReader::new(json, levels), levels, depth: 0 };
    let model = schema.read_model(&mut reader, &())?;
    (reader.json.next_token() == Ok(None)).then_some(model)
}

struct Pieces<'a> {
    json: JsonReader<'a>,
    /// How deep the model may nest.
    levels: usize,
    depth: usize,
}

impl Pieces<'_> {
    fn is_at(&mut self, byte: u8) -> bool {
        self.json.next_token() == Ok(Some(byte))
    }

    fn parts(
        &mut self,
        [open, close]: [u8; 2],
        mut part: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        if self.depth >= self.levels || !self.is_at(open) {
            return None;
        }
        self.depth += 1;
        let mut has_more = self.json.open(close).ok()?;
        while has_more {
            part(self)?;
            has_more = self.json.after_part(close).ok()?;
        }
        self.depth -= 1;
        Some(())
    }
}

impl ValueReader for Pieces<'_> {
    type Start = ();

    fn is_null(&mut self, (): &()) -> bool {
        self.is_at(b'n')
    }

    #[inline]
    fn read_value(&mut self, (): &()) -> Option<Value> {
        let mut value = self.json.value(self.depth).ok()?;
        if matches!(value, Value::List(_) | Value::Map(_)) {
            unescape(&mut value, self.levels - self.depth).ok()?;
        }
        Some(value)
    }

    #[inline]
    fn read_text(&mut self, (): &()) -> Option<Cow<'_, str>> {
        if self.is_at(b'"') { self.json.string().ok() } else { None }
    }

    fn read_list(
        &mut self,
        (): &(),
        mut item: impl FnMut(&mut Self, &()) -> Option<()>,
    ) -> Option<()> {
        self.parts(*b"[]", |this| item(this, &()))
    }

    fn read_map(
        &mut self,
        (): &(),
        mut entry: impl FnMut(&mut Self, &str, &()) -> Option<()>,
    ) -> Option<()> {
        self.parts(*b"{}", |this| {
            // Whether this map is an escape is not known until its end.
            let key = this.json.key().ok().filter(|key| !is_escape_key(&key.text))?;
            entry(this, &key.text, &())
        })
    }
}
