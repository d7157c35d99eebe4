//! Writes elements that were made from a model into the text of those that they replace.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::mem;
use std::ops::Range;

use pipemirror_model::__private::LineColumn;
use pipemirror_protocol::document::{
    Document, Element, WrittenAttribute, escape, unix_lines, written_attributes,
};

use super::splice::{Piece, Sequence, Spacing, Splicer, in_order};
use super::syntax::Syntax;
use super::text::Style;
use super::xml_order::arrange;
use super::xml_text::same_place;

/// The error is why the file cannot be told from the model.
type Result<T> = std::result::Result<T, String>;

/// `text`, which holds `old`, with `root` in place of its root.
pub(super) fn print(
    text: &str,
    old: &Document<'_>,
    root: &Element<'_>,
    style: Style,
) -> Result<String> {
    let splicer = Splicer { text, syntax: Syntax::Xml, has_commas: false };
    let margin = splicer.usual_margin(&Tags::of(&old.root).children(&old.root));
    let indent =
        margin.as_deref().and_then(|margin| Some(margin.split_once('\n')?.1)).unwrap_or("  ");
    let printer = Printer { text, old, splicer, style, indent };
    let end = old.root.at + old.root.source.len();
    Ok([&text[..old.root.at], &printer.element(root, Some("\n"))?, &text[end..]].concat())
}

/// Where the parts of an element's tags are.
struct Tags {
    /// Their ranges, and this offset, count from the element's start.
    attributes: Vec<WrittenAttribute>,
    attributes_end: usize,
    /// In the whole text. It is empty, and at the element's end, if that is written `<a/>`.
    content: Range<usize>,
}

impl Tags {
    fn of(element: &Element<'_>) -> Self {
        let Element { source, at, name, .. } = element;
        let name_end = "<".len() + name.len();
        let attributes = written_attributes(source, name_end).unwrap_or_default();
        let attributes_end = attributes.last().map_or(name_end, |last| last.value.end + 1);
        let start = attributes_end + source[attributes_end..].find('>').map_or(0, |at| at + 1);
        let end = source.rfind('<').unwrap_or(0).max(start);
        Self { attributes, attributes_end, content: at + start..at + end }
    }

    fn children(&self, element: &Element<'_>) -> Sequence {
        let span = |child: &Element<'_>| child.at..child.at + child.source.len();
        Sequence {
            interior: self.content.clone(),
            items: element.children.iter().map(span).collect(),
        }
    }
}

/// The byte of the new text for a child that stood at the byte `at` of the old.
fn place_in_text(old: &Element<'_>, at: usize, new: &Element<'_>) -> Option<usize> {
    if old.text.is_empty() {
        // There was only white space between the children, so the text goes before them.
        Some(new.text.len())
    } else if old.text == new.text {
        Some(at)
    } else {
        same_place(&old.text, at, &new.text)
    }
}

/// A part of an element's content: plain text, a reference, CDATA, a comment or a child.
struct Segment<'a> {
    written: &'a str,
    /// What it adds to the element's text.
    text: Cow<'a, str>,
}

struct Printer<'a> {
    text: &'a str,
    old: &'a Document<'a>,
    splicer: Splicer<'a>,
    style: Style,
    /// One level of indentation.
    indent: &'a str,
}

impl<'a> Printer<'a> {
    /// The old element that starts at a byte, with its parent and its slot there.
    fn find(&self, at: usize) -> (&'a Element<'a>, Option<(&'a Element<'a>, usize)>) {
        let mut found = (&self.old.root, None);
        while found.0.at != at {
            let parent = found.0;
            let slot = parent.children.partition_point(|child| child.at <= at) - 1;
            found = (&parent.children[slot], Some((parent, slot)));
        }
        found
    }

    /// `line` is the line break and the indentation before the element, if it starts a line.
    fn element(&self, new: &Element<'_>, line: Option<&str>) -> Result<String> {
        if !new.source.is_empty() {
            return Ok(new.source.to_owned());
        }
        let blank = Element { name: "a".into(), source: "<a />", ..Element::default() };
        let old = new.replaces.map_or(&blank, |at| self.find(at).0);
        let tags = Tags::of(old);
        let name = if new.replaces.is_some() && old.name == new.name {
            old.name.to_string()
        } else {
            self.name(&new.name)
        };
        let mut out = format!("<{name}");
        self.attributes(new, old, &tags, &mut out);

        let start_tag_end = &old.source[tags.attributes_end..tags.content.start - old.at];
        let was_empty_tag = start_tag_end.ends_with("/>");
        let tags = Tags { content: if was_empty_tag { 0..0 } else { tags.content }, ..tags };
        let content = self.content(new, old, &tags, line)?;
        if was_empty_tag && content.is_empty() {
            out.push_str(start_tag_end);
        } else if was_empty_tag {
            out.extend([">", &content, "</", &name, ">"]);
        } else if content.is_empty() && !old.children.is_empty() {
            out.push_str(" />");
        } else {
            let end_tag_end =
                &old.source[tags.content.end - old.at + "</".len() + old.name.len()..];
            out.extend([start_tag_end, &content, "</", &name, end_tag_end]);
        }
        Ok(out)
    }

    fn attributes(&self, new: &Element<'_>, old: &Element<'_>, tags: &Tags, out: &mut String) {
        let was: HashMap<_, _> =
            old.attributes.iter().map(|(name, value)| (&**name, value)).collect();
        let is: HashMap<_, _> =
            new.attributes.iter().map(|(name, value)| (&**name, value)).collect();
        let mut from = "<".len() + old.name.len();
        let mut margin = " ";
        let mut quote = "\"";
        let mut has_nil = false;
        for WrittenAttribute { name, value } in &tags.attributes {
            let whole = &old.source[from..=value.end];
            margin = &old.source[from..name.start];
            quote = &old.source[value.end..=value.end];
            let name = &old.source[name.clone()];
            match (was.get(name), is.get(name)) {
                (Some(was), Some(is)) if was == is => out.push_str(whole),
                (Some(_), Some(is)) => {
                    out.extend([
                        &old.source[from..value.start],
                        &self.escaped(is, Some(quote)),
                        quote,
                    ]);
                }
                // The one attribute that an element does not list is `xsi:nil`.
                (None, _) if old.nil == new.nil => {
                    out.push_str(whole);
                    has_nil = true;
                }
                _ => {}
            }
            from = value.end + 1;
        }
        let written: HashSet<_> =
            tags.attributes.iter().map(|attribute| &old.source[attribute.name.clone()]).collect();
        // An attribute that was not written has come from the DOCTYPE, by the element's name.
        let is_default = |name: &str, value| old.name == new.name && was.get(name) == Some(&value);
        let added = (new.attributes.iter())
            .filter(|(name, value)| !written.contains(&**name) && !is_default(name, value));
        let nil = (new.nil && !has_nil).then_some(("xsi:nil", "true"));
        let preserves = new.needs_space_preserved() && new.text != old.text;
        let space = preserves.then_some(("xml:space", "preserve"));
        for (name, value) in added.map(|(name, value)| (&**name, &**value)).chain(nil).chain(space)
        {
            out.extend([
                margin,
                &self.name(name),
                "=",
                quote,
                &self.escaped(value, Some(quote)),
                quote,
            ]);
        }
    }

    fn content(
        &self,
        new: &Element<'_>,
        old: &Element<'_>,
        tags: &Tags,
        line: Option<&str>,
    ) -> Result<String> {
        let sequence = tags.children(old);
        let has_text = |element: &Element<'_>| {
            !element.text.trim_ascii().is_empty() || element.children.is_empty()
        };
        let was_only_children = !old.children.is_empty() && old.text.is_empty();
        let is_filled_in =
            old.children.is_empty() && old.text.trim_ascii().is_empty() && !has_text(new);
        if (was_only_children && new.text.is_empty()) || is_filled_in {
            let content = self.children(new, old, &sequence, line)?;
            if !new.children.is_empty() {
                return Ok(content);
            }
            // Without children, the white space round comments would be text.
            let segments = self.segments(&content, &[]).into_iter();
            return Ok(segments
                .filter(|segment| segment.text.is_empty())
                .map(|s| s.written)
                .collect());
        }
        self.with_text(new, old, &sequence)
    }

    /// The content of an element that has no text, and had none.
    fn children(
        &self,
        new: &Element<'_>,
        old: &Element<'_>,
        sequence: &Sequence,
        line: Option<&str>,
    ) -> Result<String> {
        let deeper =
            line.filter(|_| sequence.items.is_empty()).map(|line| format!("{line}{}", self.indent));
        let margin = self.splicer.usual_margin(sequence).or(deeper).unwrap_or_default();
        let inner = Some(margin.as_str()).filter(|margin| margin.contains('\n'));
        let mut pieces = Vec::new();
        for child in self.in_file_order(new, old)? {
            self.splicer.add(sequence, &mut pieces, self.piece(child, old, inner)?);
        }
        let closing = line.unwrap_or_default().to_owned();
        let spacing = Spacing { first: margin.clone(), between: margin, closing };
        Ok(self.splicer.splice(sequence, pieces, &spacing))
    }

    fn in_file_order<'c>(
        &self,
        new: &'c Element<'c>,
        old: &Element<'_>,
    ) -> Result<Vec<&'c Element<'c>>> {
        let children: Vec<_> =
            new.children.iter().map(|child| (child, self.slot(child, old))).collect();
        let is_plist_dict = self.old.root.name == "plist" && new.name == "dict";
        arrange(&old.children, &children, is_plist_dict).map_err(|cause| self.refusal(new, &cause))
    }

    fn refusal(&self, new: &Element<'_>, cause: &str) -> String {
        let line =
            new.replaces.map(|at| format!(" on line {}", LineColumn::of(self.text, at).line));
        format!("in <{}>{}, {cause}", new.name, line.unwrap_or_default())
    }

    /// Where a child stood, if that was in this parent.
    fn slot(&self, child: &Element<'_>, old_parent: &Element<'_>) -> Option<usize> {
        let (parent, slot) = self.find(child.replaces?).1?;
        std::ptr::eq(parent, old_parent).then_some(slot)
    }

    fn piece(
        &self,
        child: &Element<'_>,
        old_parent: &Element<'_>,
        line: Option<&str>,
    ) -> Result<Piece> {
        let mut piece = Piece { text: self.element(child, line)?, ..Piece::default() };
        match child.replaces.and_then(|at| self.find(at).1) {
            Some((parent, slot)) if std::ptr::eq(parent, old_parent) => piece.slot = Some(slot),
            Some((parent, slot)) if parent.text.is_empty() => {
                piece.comments = self.splicer.comments(&Tags::of(parent).children(parent), slot);
            }
            _ => {}
        }
        Ok(piece)
    }

    /// The content of an element that has text, or had some. No white space is added here.
    fn with_text(
        &self,
        new: &Element<'_>,
        old: &Element<'_>,
        sequence: &Sequence,
    ) -> Result<String> {
        let start = sequence.interior.start;
        let children: Vec<_> =
            sequence.items.iter().map(|item| item.start - start..item.end - start).collect();
        let segments = self.segments(&self.text[sequence.interior.clone()], &children);

        let pieces =
            self.in_file_order(new, old)?.into_iter().map(|child| self.piece(child, old, None));
        let pieces = pieces.collect::<Result<Vec<_>>>()?;
        let stays = in_order(&pieces.iter().map(|piece| piece.slot).collect::<Vec<_>>());
        // For each old child, what is written in its place; then what comes after all of them.
        let mut at_slot = vec![String::new(); children.len() + 1];
        let mut next = children.len();
        for (piece, stays) in pieces.into_iter().zip(stays).rev() {
            next = piece.slot.filter(|_| stays).unwrap_or(next);
            at_slot[next].insert_str(0, &piece.text);
        }

        // The text is written stretch by stretch, from each child that stays to the next.
        let mut out = String::new();
        let mut stretch = Vec::new();
        let mut slots = 0..children.len();
        let mut old_at = 0;
        let mut new_at = 0;
        for segment in segments {
            if !segment.written.is_empty() {
                old_at += segment.text.len();
                stretch.push(segment);
            } else if let Some(slot) = slots.next().filter(|&slot| !at_slot[slot].is_empty()) {
                let Some(end) = place_in_text(old, old_at, new).filter(|&end| end >= new_at) else {
                    let cause = format!(
                        "the new text does not show where <{}> goes: change the text on one side \
                         of it, save, and then change the other",
                        old.children[slot].name
                    );
                    return Err(self.refusal(new, &cause));
                };
                self.stretch(&mem::take(&mut stretch), &new.text[new_at..end], &mut out);
                out.push_str(&at_slot[slot]);
                new_at = end;
            }
        }
        self.stretch(&stretch, &new.text[new_at..], &mut out);
        Ok(out + &at_slot[children.len()])
    }

    /// Writes `text` in place of segments that have no child among them.
    fn stretch(&self, segments: &[Segment<'_>], text: &str, out: &mut String) {
        // The segments that spell the text's unchanged start and end stay.
        let mut changed = text;
        let mut replaced = 0..segments.len();
        while !replaced.is_empty()
            && let Some(rest) = changed.strip_prefix(&*segments[replaced.start].text)
        {
            changed = rest;
            replaced.start += 1;
        }
        while !replaced.is_empty()
            && let Some(rest) = changed.strip_suffix(&*segments[replaced.end - 1].text)
        {
            changed = rest;
            replaced.end -= 1;
        }
        let is_cdata =
            segments.get(replaced.start).is_some_and(|first| first.written.starts_with("<!["));
        let fits_cdata =
            !changed.contains("]]>") && changed.chars().all(|c| c != '\r' && self.style.has(c));
        let changed = if is_cdata && fits_cdata && !changed.is_empty() {
            format!("<![CDATA[{changed}]]>")
        } else {
            self.escaped(changed, None)
        };

        for (index, segment) in segments.iter().enumerate() {
            if index == replaced.start {
                out.push_str(&changed);
            }
            if segment.written == ">" && out.ends_with("]]") {
                out.push_str("&gt;");
            } else if segment.text.is_empty() || !replaced.contains(&index) {
                out.push_str(segment.written);
            }
        }
        if replaced.start == segments.len() {
            out.push_str(&changed);
        }
    }

    /// A child, whose range in `content` is given, is a segment with nothing written.
    fn segments<'c>(&self, content: &'c str, children: &[Range<usize>]) -> Vec<Segment<'c>> {
        let mut children = children.iter().peekable();
        let mut segments = Vec::new();
        let mut at = 0;
        while let Some(next) = content[at..].chars().next() {
            if let Some(child) = children.next_if(|child| child.start == at) {
                segments.push(Segment { written: "", text: "".into() });
                at = child.end;
                continue;
            }
            let rest = &content[at..];
            let (len, text) = if let Some(inside) = rest.strip_prefix("<![CDATA[") {
                let inside = &inside[..inside.find("]]>").unwrap_or(0)];
                ("<![CDATA[]]>".len() + inside.len(), unix_lines(inside))
            } else if let Some(len) = Syntax::Xml.comment_len(rest) {
                (len, "".into())
            } else if let Some((name, _)) =
                rest.strip_prefix('&').and_then(|rest| rest.split_once(';'))
            {
                ("&;".len() + name.len(), self.old.resolve(name).unwrap_or_default().into())
            } else {
                // These are written as they are, so a run of them may be replaced as a whole.
                let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && !b"<>&]".contains(byte);
                let run = rest.bytes().take_while(is_plain).count();
                let len = if rest.starts_with("\r\n") { 2 } else { run.max(next.len_utf8()) };
                (len, unix_lines(&rest[..len]))
            };
            segments.push(Segment { written: &rest[..len], text });
            at += len;
        }
        segments
    }

    /// Text for an element, or for an attribute in this quote, in characters that the file has.
    fn escaped(&self, text: &str, quote: Option<&str>) -> String {
        let mut plain = String::new();
        escape(text, quote == Some("\""), &mut plain);
        let mut out = String::new();
        for c in plain.chars() {
            let _infallible = match c {
                '\'' if quote == Some("'") => out.write_str("&apos;"),
                _ if self.style.has(c) => out.write_char(c),
                _ => write!(out, "&#{};", u32::from(c)),
            };
        }
        out
    }

    /// A new name, in characters that the file has.
    fn name(&self, name: &str) -> String {
        let spell = |c: char| {
            if self.style.has(c) { c.to_string() } else { format!("_x{:04X}_", u32::from(c)) }
        };
        name.chars().map(spell).collect()
    }
}
