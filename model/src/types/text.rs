//! `String`.

use std::ops::{Range, RangeBounds};

use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{cursor, model};
use crate::error::Result;
use crate::operation::{Kind, Splice};
use crate::path::EncodedKey;
use crate::reflect::{Codec, Node, SchemaBuilder, Site, own_node};
use crate::schema::Type;

cursor! {
    /// The cursor for a `String`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut name = Tracked::new(String::from("café"));
    /// name.edit(|name| name.set("bar"))?;
    /// assert_eq!(*name.read(), "bar");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    TextCursor for String
}

impl TextCursor<'_> {
    /// The text, with this edit's changes so far.
    pub fn get(&mut self) -> Option<&str> {
        self.0.value.as_deref().map(String::as_str)
    }

    /// Replaces the text. An equal text is no change.
    #[inline]
    pub fn set(&mut self, text: impl Into<String>) {
        self.0.set(text.into());
    }

    /// Replaces the text with one computed from it.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut name = Tracked::new(String::from("café"));
    /// name.edit(|name| name.update(str::to_uppercase))?;
    /// assert_eq!(*name.read(), "CAFÉ");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn update(&mut self, new: impl FnOnce(&str) -> String) {
        self.0.update(|old| new(old));
    }

    /// Replaces `range`, counted in code points, and sends only that.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut name = Tracked::new(String::from("café"));
    /// name.edit(|name| name.splice(3..4, "e"))?;
    /// assert_eq!(*name.read(), "cafe");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn splice(&mut self, range: impl RangeBounds<usize>, with: &str) {
        self.0.edit(|text, site| {
            splice(text, Splice::of(range, || text.chars().count())?, with, site)
        });
    }

    /// Appends to the text, and sends only that.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut name = Tracked::new(String::from("café"));
    /// name.edit(|name| name.push_str(" noir"))?;
    /// assert_eq!(*name.read(), "café noir");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn push_str(&mut self, more: &str) {
        self.0.edit(|text, site| {
            splice(text, Splice { at: text.chars().count(), delete: 0 }, more, site)
        });
    }
}

pub(crate) fn splice(text: &mut String, run: Splice, with: &str, mut site: Site<'_>) -> Result<()> {
    let Some(bytes) = byte_range(text, run) else {
        return run.range_within(text.chars().count()).map(drop);
    };
    if site.record(
        (Kind::SpliceText, |out| run.write_text(with, out)),
        (Kind::SpliceText, |out| {
            run.inverse(with.chars().count()).write_text(&text[bytes.clone()], out);
        }),
    )? {
        text.replace_range(bytes, with);
    }
    Ok(())
}

fn byte_range(text: &str, run: Splice) -> Option<Range<usize>> {
    let start = byte_offset(text, run.at)?;
    Some(start..start + byte_offset(&text[start..], run.delete)?)
}

fn byte_offset(text: &str, mut code_points: usize) -> Option<usize> {
    let mut offset = 0_usize;
    // A code point takes at least a byte, so this never overshoots; and counting is vectorised.
    while code_points > 0 {
        let end = (offset.checked_add(code_points)?..=text.len())
            .find(|&end| text.is_char_boundary(end))?;
        code_points -= text[offset..end].chars().count();
        offset = end;
    }
    Some(offset)
}

impl Codec for String {
    own_node!();
    const PLAIN: bool = true;

    #[inline]
    fn encode(this: &Self, out: &mut Encoder) {
        out.blob(this.as_bytes());
    }

    #[inline]
    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.text().map(str::to_owned)
    }

    fn describe(_: &mut SchemaBuilder) -> Type {
        Type::Text
    }
}

impl Node for String {
    fn identical(&self, other: &dyn Node) -> Option<bool> {
        Some(other.cast() == Some(self))
    }

    fn as_text(&self) -> Option<&str> {
        Some(self)
    }

    fn operate(
        &mut self,
        kind: Kind,
        _: Option<&EncodedKey>,
        payload: Decoder<'_>,
        site: Site<'_>,
    ) -> Result<()> {
        if kind != Kind::SpliceText {
            return Err(kind.unsuited());
        }
        let (run, with) = payload.whole(|input| Splice::read(input, Decoder::text))?;
        splice(self, run, with, site)
    }
}

model!([] String => TextCursor);
