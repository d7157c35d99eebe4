//! Writes a JSON value, or a TOML value that has no header, in place of the one that it was.

use std::cell::RefCell;
use std::mem;

use pipemirror_model::{Map, Pointer, Value};
use pipemirror_protocol::document::Source;

use super::json_read::{is_blank_json, json_reader};
use super::layout::{Form, Layout, NodeId, ROOT, SequenceId, is_bare};
use super::origin::Origin;
use super::splice::{Piece, Sequence, Spacing, Splicer};
use super::syntax::{Dialect, Syntax};
use super::toml_read;

/// `original` with `model` in place of what it holds. The model is one that JSON can hold.
pub(super) fn render_json(model: &Value, original: &str, origin: &Origin) -> String {
    if is_blank_json(original) {
        if model.as_map().is_some_and(Map::is_empty) {
            return original.to_owned();
        }
        let line_break = if original.is_empty() || original.ends_with('\n') { "" } else { "\n" };
        return render_json(model, &format!("{original}{line_break}{{}}\n"), origin);
    }
    let layout = Layout::of_json(original);
    let old = Old { node: Some(ROOT), origin, neighbour: None };
    let span = layout.node(ROOT).span;
    let value = ValueWriter::new(&layout).value(model, old, Some("\n"));
    [&original[..span.start], &value, &original[span.end..]].concat()
}

/// What a value takes the place of.
#[derive(Clone, Copy)]
pub(super) struct Old<'o> {
    pub(super) node: Option<NodeId>,
    pub(super) origin: &'o Origin,
    /// A value in the same container or the next, whose style a new one follows.
    pub(super) neighbour: Option<NodeId>,
}

/// The line break and the indentation of the line that a value starts, if it starts one.
type Line<'l> = Option<&'l str>;

/// A map's entry, and the slot that it is written at or after.
pub(super) type Placed = (usize, Piece);

pub(super) struct ValueWriter<'a> {
    layout: &'a Layout<'a>,
    splicer: Splicer<'a>,
    /// What the file has between a key and its value.
    assignment: &'a str,
    /// One level of indentation.
    indent: String,
    /// The comments of what has moved between TOML braces, where TOML 1.0 allows none.
    lifted: RefCell<String>,
}

impl<'a> ValueWriter<'a> {
    pub(super) fn new(layout: &'a Layout<'a>) -> Self {
        let Layout { text, syntax, .. } = *layout;
        let splicer = Splicer { text, syntax, has_commas: true };
        let usual = layout.assignments().find(|text| [":", ": ", " : ", "=", " = "].contains(text));
        let assignment = usual.unwrap_or(if syntax == Syntax::Toml { " = " } else { ": " });
        let margin = layout.first_sequence().and_then(|root| splicer.usual_margin(root));
        let indent =
            margin.as_deref().and_then(|margin| Some(margin.split_once('\n')?.1)).unwrap_or("  ");
        Self { layout, splicer, assignment, indent: indent.to_owned(), lifted: RefCell::default() }
    }

    /// The comments that must go above the line that has just been written.
    pub(super) fn take_lifted(&self) -> String {
        self.lifted.take()
    }

    /// What a list's item takes the place of.
    pub(super) fn item<'o>(&self, list: Old<'o>, index: usize) -> Old<'o> {
        let (source, origin) = list.origin.item(index);
        let neighbour = list.node.or(list.neighbour).and_then(|node| self.layout.last_part(node));
        Old { node: self.layout.find(list.node, source), origin, neighbour }
    }

    /// What a map's entry takes the place of.
    pub(super) fn entry<'o>(&self, map: Old<'o>, key: &'o str) -> Old<'o> {
        let (source, origin) = map.origin.entry(key);
        let node = self.layout.find(map.node, source);
        // The same key in the next row says more than another key in this one.
        let counterpart =
            self.layout.find(map.neighbour.filter(|_| node.is_none()), Source::Key(key));
        let neighbour = counterpart.or_else(|| self.layout.last_part(map.node?));
        Old { node, origin, neighbour }
    }

    pub(super) fn form(&self, old: Old<'_>) -> Option<Form> {
        old.node.map(|node| self.layout.node(node).form)
    }

    fn written(&self, node: NodeId) -> &'a str {
        &self.layout.text[self.layout.node(node).span]
    }

    fn value(&self, value: &Value, old: Old<'_>, line: Line<'_>) -> String {
        let (own, brackets) = match (value, self.form(old)) {
            (Value::List(_), Some(Form::List(own))) => (Some(own), ["[", "]"]),
            (Value::List(_), _) => (None, ["[", "]"]),
            (Value::Map(_), Some(Form::Map(own))) => (Some(own), ["{", "}"]),
            (Value::Map(_), _) => (None, ["{", "}"]),
            _ => return self.scalar(value, old),
        };
        let empty = Sequence::default();
        let sequence = own.map_or(&empty, |own| self.layout.sequence(own));
        let spacing = self.spacing(value, sequence, old, line);
        let inner = Some(spacing.between.as_str()).filter(|margin| margin.contains('\n'));
        let mut pieces = Vec::new();
        for (index, item) in value.as_list().unwrap_or_default().iter().enumerate() {
            let old = self.item(old, index);
            let piece = self.piece(own, old.node, self.value(item, old, inner));
            self.splicer.add(sequence, &mut pieces, piece);
        }
        if let Value::Map(map) = value {
            let mut entries = Vec::new();
            self.entries(map, old, own, &mut Vec::new(), inner, &mut entries);
            // A file may repeat a key as a comment. The earlier ones stay as long as the key does.
            for (key, slot) in own.map_or(&[][..], |own| self.layout.repeated_keys(own)) {
                let text = self.layout.text[sequence.items[*slot].clone()].to_owned();
                let piece = Piece { slot: Some(*slot), text, ..Piece::default() };
                entries.extend(map.contains_key(key).then_some((*slot, piece)));
            }
            entries.sort_by_key(|(place, _)| *place);
            pieces.extend(entries.into_iter().map(|(_, piece)| piece));
        }
        [brackets[0], &self.splicer.splice(sequence, pieces, &spacing), brackets[1]].concat()
    }

    fn spacing(&self, value: &Value, sequence: &Sequence, old: Old<'_>, line: Line<'_>) -> Spacing {
        let is_json = self.layout.syntax == Syntax::Json;
        let is_on_one_line = |node: NodeId| {
            self.layout.last_part(node).is_some() && !self.written(node).contains('\n')
        };
        let breaks_lines =
            || is_json && sequence.items.is_empty() && !old.neighbour.is_some_and(is_on_one_line);
        if let Some(line) = line.filter(|_| breaks_lines()) {
            let margin = format!("{line}{}", self.indent);
            return Spacing { first: margin.clone(), between: margin, closing: line.to_owned() };
        }
        let padding = if !is_json && value.as_map().is_some() { " " } else { "" };
        let space = if self.assignment == ":" { "" } else { " " };
        let between = self.splicer.usual_margin(sequence).unwrap_or_else(|| space.to_owned());
        Spacing { first: padding.into(), between, closing: padding.into() }
    }

    /// Adds the entries of a map in brackets, or of a table in it whose keys start with `prefix`.
    fn entries<'k>(
        &self,
        map: &'k Map,
        table: Old<'_>,
        own: Option<SequenceId>,
        prefix: &mut Vec<&'k str>,
        line: Line<'_>,
        out: &mut Vec<Placed>,
    ) {
        let dotted = table.node.filter(|_| !prefix.is_empty());
        let end = dotted.map_or(usize::MAX, |node| self.layout.node(node).slots.end - 1);
        for (key, value) in map {
            let old = self.entry(table, key);
            prefix.push(key);
            match (value, self.form(old)) {
                (Value::Map(map), Some(Form::Dotted)) if !map.is_empty() => {
                    self.entries(map, old, own, prefix, line, out);
                }
                _ => {
                    let mut piece = self.piece(own, old.node, self.pair(prefix, value, old, line));
                    if self.layout.syntax == Syntax::Toml && line.is_none() {
                        self.lifted
                            .borrow_mut()
                            .push_str(&mem::take(&mut piece.comments).into_lines());
                    }
                    let is_joined = own.zip(out.last_mut()).is_some_and(|(own, (_, last))| {
                        self.splicer.join(self.layout.sequence(own), last, &piece)
                    });
                    if !is_joined {
                        out.push((piece.slot.unwrap_or(end), piece));
                    }
                }
            }
            prefix.pop();
        }
    }

    /// An item of the run `own`, with the comments of the value that it was.
    pub(super) fn piece(
        &self,
        own: Option<SequenceId>,
        node: Option<NodeId>,
        text: String,
    ) -> Piece {
        match node.and_then(|node| self.layout.node(node).entry) {
            Some(entry) if Some(entry.sequence) == own => {
                Piece { slot: Some(entry.slot), text, ..Piece::default() }
            }
            Some(entry) => {
                let comments =
                    self.splicer.comments(self.layout.sequence(entry.sequence), entry.slot);
                Piece { text, comments, ..Piece::default() }
            }
            None => Piece { text, ..Piece::default() },
        }
    }

    /// `key = value`, or `"key": value`.
    pub(super) fn pair(
        &self,
        keys: &[&str],
        value: &Value,
        old: Old<'_>,
        line: Line<'_>,
    ) -> String {
        let assignment = old.node.and_then(|node| self.layout.assignment(node));
        // The radix of another key's value says nothing about this one.
        let has_radix = |node| matches!(self.written(node).get(..2), Some("0x" | "0o" | "0b"));
        let neighbour = old.neighbour.filter(|&node| !has_radix(node));
        let value = self.value(value, Old { neighbour, ..old }, line);
        [&self.key(keys, old.node), assignment.unwrap_or(self.assignment), &value].concat()
    }

    /// A key, or several with dots. If they are those of `node`, they are spelled as they were.
    pub(super) fn key(&self, keys: &[&str], node: Option<NodeId>) -> String {
        if let Some(entry) = node.and_then(|node| self.layout.node(node).entry)
            && !entry.key.is_empty()
            && self.layout.keys_in(entry.key.clone()) == keys
        {
            return self.layout.text[entry.key].to_owned();
        }
        let spell = |&key: &&str| {
            let is_bare =
                self.layout.syntax == Syntax::Toml && !key.is_empty() && key.bytes().all(is_bare);
            if is_bare { key.to_owned() } else { Value::from(key).to_string() }
        };
        keys.iter().map(spell).collect::<Vec<_>>().join(".")
    }

    fn scalar(&self, value: &Value, old: Old<'_>) -> String {
        let is_json = self.layout.syntax == Syntax::Json;
        if let Some(node) = old.node.filter(|_| self.form(old) == Some(Form::Scalar)) {
            let written = self.written(node);
            let was = if is_json {
                json_reader(written, 0).whole().ok()
            } else {
                toml_read::scalar(&written.replace("\r\n", "\n"))
            };
            if was.as_ref() == Some(value) {
                return written.to_owned();
            }
        }
        if is_json {
            return match value {
                // These display as text, since standard JSON lacks them.
                Value::Float(float) if !float.is_finite() => value.to_string().replace('"', ""),
                _ => value.to_string(),
            };
        }
        toml_scalar(value, old.node.or(old.neighbour).map_or("", |node| self.written(node)))
    }
}

/// A date if `example` is one, text in its quotes, and an integer in its radix.
fn toml_scalar(value: &Value, example: &str) -> String {
    match (value, value.as_u64(), example.get(..2)) {
        (Value::Text(text), ..) if toml_read::is_date(example) && toml_read::is_date(text) => {
            // Only TOML 1.1 lets a time do without seconds, so the file must show that it is that.
            let needs_seconds = toml_read::with_seconds(example).is_none();
            toml_read::with_seconds(text).filter(|_| needs_seconds).unwrap_or_else(|| text.clone())
        }
        (Value::Text(text), ..) => quoted_like(text, example).unwrap_or_else(|| value.to_string()),
        (Value::Float(float), ..) => format!("{float:?}").to_lowercase(),
        (_, Some(int), Some("0x")) if example.contains(char::is_uppercase) => format!("{int:#X}"),
        (_, Some(int), Some("0x")) => format!("{int:#x}"),
        (_, Some(int), Some("0o")) => format!("{int:#o}"),
        (_, Some(int), Some("0b")) => format!("{int:#b}"),
        _ => value.to_string(),
    }
}

/// Text in the quotes of `example`, if it needs no escapes there.
fn quoted_like(text: &str, example: &str) -> Option<String> {
    let quote = ["'''", "\"\"\"", "'"].into_iter().find(|quote| example.starts_with(quote))?;
    let starts_line = example[quote.len()..].starts_with(['\r', '\n']) && text.contains('\n');
    let written = [quote, if starts_line { "\n" } else { "" }, text, quote].concat();
    let is_plain = !text.contains(quote) && !text.contains('\r') && !text.ends_with(['\'', '"']);
    (is_plain && toml_read::scalar(&written)?.as_str() == Some(text)).then_some(written)
}

/// The first part of `value` that JSON or TOML cannot hold, and what it is.
pub(super) fn unfit(value: &Value, dialect: Dialect) -> Option<(Pointer, String)> {
    let Dialect { syntax, has_non_finite } = dialect;
    let under = |token: &str, (path, what)| (Pointer::root().child(token).join(&path), what);
    let what = match value {
        Value::List(items) => {
            let mut items = items.iter().enumerate();
            return items.find_map(|(at, item)| {
                unfit(item, dialect).map(|found| under(&at.to_string(), found))
            });
        }
        Value::Map(map) => {
            return map
                .iter()
                .find_map(|(key, value)| unfit(value, dialect).map(|found| under(key, found)));
        }
        Value::Bytes(_) => value.kind_name().to_owned(),
        Value::Null if syntax == Syntax::Toml => value.kind_name().to_owned(),
        Value::Int(int) if syntax == Syntax::Toml && value.as_i64().is_none() => int.to_string(),
        Value::Float(float) if syntax == Syntax::Json && !has_non_finite && !float.is_finite() => {
            float.to_string()
        }
        _ => return None,
    };
    Some((Pointer::root(), what))
}
