//! Reads a snapshot's model piece by piece.

use std::borrow::Cow;

use pipemirror_model::__private::{Schema, ValueReader};
use pipemirror_model::Value;

use super::{Reader, Tag};
use crate::format::named_nesting;

/// The encoding of the one model inside `snapshot`, if it has exactly the schema's shape.
pub(crate) fn read_model<'a>(
    xml: &mut Reader<'a>,
    snapshot: &Tag<'a>,
    schema: &Schema,
) -> Option<Vec<u8>> {
    let root = xml.child(snapshot).ok()??;
    let model = schema.read_model(&mut Pieces { xml, depth: 0 }, &root)?;
    xml.child(snapshot).ok()?.is_none().then_some(model)
}

struct Pieces<'r, 'a> {
    xml: &'r mut Reader<'a>,
    depth: usize,
}

impl<'a> Pieces<'_, 'a> {
    fn parts(
        &mut self,
        name: &str,
        of: &Tag<'a>,
        mut part: impl FnMut(&mut Self, &Tag<'a>) -> Option<()>,
    ) -> Option<()> {
        if self.depth >= named_nesting(self.xml.nesting) || of.name() != name {
            return None;
        }
        self.depth += 1;
        while let Some(tag) = self.xml.child(of).ok()? {
            part(self, &tag)?;
        }
        self.depth -= 1;
        Some(())
    }
}

impl<'a> ValueReader for Pieces<'_, 'a> {
    type Start = Tag<'a>;

    fn is_null(&mut self, tag: &Tag<'a>) -> bool {
        tag.name() == "null"
    }

    fn read_value(&mut self, tag: &Tag<'a>) -> Option<Value> {
        self.xml.value(tag, self.depth).ok()
    }

    fn read_text(&mut self, tag: &Tag<'a>) -> Option<Cow<'_, str>> {
        if tag.name() == "text" { self.xml.text(tag).ok() } else { None }
    }

    fn read_list(
        &mut self,
        list: &Tag<'a>,
        item: impl FnMut(&mut Self, &Tag<'a>) -> Option<()>,
    ) -> Option<()> {
        self.parts("list", list, item)
    }

    fn read_map(
        &mut self,
        map: &Tag<'a>,
        mut entry: impl FnMut(&mut Self, &str, &Tag<'a>) -> Option<()>,
    ) -> Option<()> {
        self.parts("map", map, |this, tag| entry(this, &tag.required("key").ok()?, tag))
    }
}
