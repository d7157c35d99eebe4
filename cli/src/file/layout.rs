//! Where each value stands in a JSON or TOML text. The text has been read once, and is valid.

use std::collections::HashMap;
use std::ops::Range;

use pipemirror_model::__private::{JsonReader, Source, parse_index};
use pipemirror_model::Value;

use super::splice::Sequence;
use super::syntax::Syntax;
use super::toml_read;

pub(super) type NodeId = usize;
pub(super) type SequenceId = usize;

/// The whole model.
pub(super) const ROOT: NodeId = 0;

/// In TOML, the run of the file's headers and `key = value` lines.
pub(super) const LINES: SequenceId = 0;

/// How a value is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Scalar,
    /// In `[` and `]`.
    List(SequenceId),
    /// In `{` and `}`.
    Map(SequenceId),
    /// A table that exists by dotted keys.
    Dotted,
    /// A table under a header, or one that only the headers of its tables imply.
    Section,
    /// A list of tables under `[[headers]]`.
    Sections,
}

/// The item of a run that holds a value, or that is its header.
pub(super) struct Entry {
    pub(super) sequence: SequenceId,
    pub(super) slot: usize,
    /// Empty for a list's item.
    pub(super) key: Range<usize>,
}

pub(super) struct Node {
    pub(super) form: Form,
    /// Empty for a table that is not in brackets.
    pub(super) span: Range<usize>,
    pub(super) entry: Option<Entry>,
    pub(super) parts: Vec<NodeId>,
    /// The slots from its first item to its last, in the run that it is in.
    pub(super) slots: Range<usize>,
}

pub(super) struct Layout<'a> {
    pub(super) text: &'a str,
    pub(super) syntax: Syntax,
    pub(super) nodes: Vec<Node>,
    pub(super) sequences: Vec<Sequence>,
    keys: HashMap<(NodeId, String), NodeId>,
    /// How far the text has been scanned.
    at: usize,
}

impl<'a> Layout<'a> {
    fn new(text: &'a str, syntax: Syntax) -> Self {
        Self { text, syntax, nodes: Vec::new(), sequences: Vec::new(), keys: HashMap::new(), at: 0 }
    }

    pub(super) fn of_json(text: &'a str) -> Self {
        let mut layout = Self::new(text, Syntax::Json);
        layout.skip_gap();
        layout.value();
        layout
    }

    pub(super) fn of_toml(text: &'a str) -> Self {
        let mut layout = Self::new(text, Syntax::Toml);
        layout.sequences.push(Sequence { interior: 0..text.len(), items: Vec::new() });
        // The tables that the last header has named, outermost first.
        let mut open = vec![layout.add_node(Form::Section)];
        while let Some(first) = layout.skip_gap() {
            let slot = layout.sequences[LINES].items.len();
            if first == b'[' {
                open = layout.header();
            } else {
                layout.pair(open[open.len() - 1], LINES);
            }
            for &table in &open {
                layout.reaches(table, slot);
            }
        }
        layout
    }

    /// The value that a part of `container` was.
    pub(super) fn find(&self, container: Option<NodeId>, source: Source<'_>) -> Option<NodeId> {
        match source {
            Source::New => None,
            Source::Key(key) => self.keys.get(&(container?, key.to_owned())).copied(),
            Source::Index(index) => {
                let list = &self.nodes[container?];
                let is_list = matches!(list.form, Form::List(_) | Form::Sections);
                list.parts.get(index).copied().filter(|_| is_list)
            }
            Source::Elsewhere(path) => path.tokens().try_fold(ROOT, |node, token| {
                let item = || self.find(Some(node), Source::Index(parse_index(&token)?));
                self.find(Some(node), Source::Key(&token)).or_else(item)
            }),
        }
    }

    /// The keys that a range spells: several, if they are dotted.
    pub(super) fn keys_in(&self, range: Range<usize>) -> Vec<String> {
        Self::new(&self.text[range], self.syntax).key().0
    }

    fn add_node(&mut self, form: Form) -> NodeId {
        self.nodes.push(Node { form, span: 0..0, entry: None, parts: Vec::new(), slots: 0..0 });
        self.nodes.len() - 1
    }

    fn reaches(&mut self, node: NodeId, slot: usize) {
        let slots = &mut self.nodes[node].slots;
        let start = if slots.end == 0 { slot } else { slots.start };
        *slots = start..slot + 1;
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Moves to the next item or bracket, and returns its first byte.
    fn skip_gap(&mut self) -> Option<u8> {
        loop {
            match *self.rest().as_bytes().first()? {
                b' ' | b'\t' | b'\r' | b'\n' | b',' => self.at += 1,
                other => match self.syntax.comment_len(self.rest()) {
                    Some(len) => self.at += len,
                    None => return Some(other),
                },
            }
        }
    }

    fn value(&mut self) -> NodeId {
        let node = self.add_node(Form::Scalar);
        let start = self.at;
        match self.rest().as_bytes()[0] {
            bracket @ (b'[' | b'{') => self.bracketed(node, bracket == b'['),
            b'"' | b'\'' => self.skip_string(),
            _ => {
                // A TOML date may have a space in it.
                let len = self.rest().find([',', ']', '}', '#', '/', '\n']);
                self.at += self.rest()[..len.unwrap_or(self.rest().len())].trim_ascii_end().len();
            }
        }
        self.nodes[node].span = start..self.at;
        node
    }

    fn bracketed(&mut self, node: NodeId, is_list: bool) {
        let sequence = self.sequences.len();
        self.sequences.push(Sequence::default());
        self.nodes[node].form = if is_list { Form::List(sequence) } else { Form::Map(sequence) };
        self.at += 1;
        let start = self.at;
        while !matches!(self.skip_gap(), Some(b']' | b'}') | None) {
            if is_list {
                let item_start = self.at;
                let item = self.value();
                self.nodes[node].parts.push(item);
                self.add_item(sequence, item_start, item, item_start..item_start);
            } else {
                self.pair(node, sequence);
            }
        }
        self.sequences[sequence].interior = start..self.at;
        self.at += 1;
    }

    /// Notes that the text from `start` to here is an item, and returns its slot.
    fn add_item(
        &mut self,
        sequence: SequenceId,
        start: usize,
        node: NodeId,
        key: Range<usize>,
    ) -> usize {
        let items = &mut self.sequences[sequence].items;
        let slot = items.len();
        items.push(start..self.at);
        self.nodes[node].entry = Some(Entry { sequence, slot, key });
        self.reaches(node, slot);
        slot
    }

    fn skip_string(&mut self) {
        let bytes = self.text.as_bytes();
        let quote = bytes[self.at];
        let is_triple = self.syntax == Syntax::Toml && bytes[self.at..].starts_with(&[quote; 3]);
        let delimiter = &[quote; 3][..if is_triple { 3 } else { 1 }];
        self.at += delimiter.len();
        while !bytes[self.at..].starts_with(delimiter) {
            self.at += if quote == b'"' && bytes[self.at] == b'\\' { 2 } else { 1 };
        }
        self.at += delimiter.len();
        // The text itself may end in one or two quotes.
        while is_triple && bytes.get(self.at) == Some(&quote) {
            self.at += 1;
        }
    }

    /// Reads a key, and the gap after it.
    fn key(&mut self) -> (Vec<String>, Range<usize>) {
        let start = self.at;
        let mut keys = Vec::new();
        loop {
            let from = self.at;
            if self.rest().starts_with(['"', '\'']) {
                self.skip_string();
            } else {
                self.at += self.rest().bytes().take_while(|&byte| is_bare(byte)).count();
            }
            let end = self.at;
            let written = &self.text[from..end];
            keys.push(if self.syntax == Syntax::Toml {
                toml_read::key(written)
            } else if let Ok(Value::Text(key)) = JsonReader::new(written, 0).whole() {
                key
            } else {
                unreachable!("a valid text has valid keys")
            });
            if self.skip_gap() != Some(b'.') {
                return (keys, start..end);
            }
            self.at += 1;
            self.skip_gap();
        }
    }

    /// The table under `key`, which gets this form if it is new.
    fn table(&mut self, outer: NodeId, key: String, form: Form) -> NodeId {
        let key = (outer, key);
        if let Some(&table) = self.keys.get(&key) {
            return table;
        }
        let table = self.add_node(form);
        self.keys.insert(key, table);
        self.nodes[outer].parts.push(table);
        table
    }

    fn pair(&mut self, mut table: NodeId, sequence: SequenceId) {
        let (mut keys, range) = self.key();
        self.at += 1;
        self.skip_gap();
        let value = self.value();
        let slot = self.add_item(sequence, range.start, value, range);
        let last = keys.pop().unwrap_or_default();
        for key in keys {
            table = self.table(table, key, Form::Dotted);
            self.reaches(table, slot);
        }
        self.keys.insert((table, last), value);
        self.nodes[table].parts.push(value);
    }

    /// Reads a header. Returns the tables and lists on its way, outermost first.
    fn header(&mut self) -> Vec<NodeId> {
        let start = self.at;
        let brackets = if self.rest().starts_with("[[") { 2 } else { 1 };
        self.at += brackets;
        self.skip_gap();
        let (keys, range) = self.key();
        self.at += brackets;
        let count = keys.len();
        let mut table = ROOT;
        let mut way = vec![ROOT];
        for (index, key) in keys.into_iter().enumerate() {
            let adds_item = brackets == 2 && index + 1 == count;
            table = self.table(table, key, if adds_item { Form::Sections } else { Form::Section });
            way.push(table);
            if adds_item {
                let item = self.add_node(Form::Section);
                self.nodes[table].parts.push(item);
            }
            if let (Form::Sections, Some(&item)) =
                (self.nodes[table].form, self.nodes[table].parts.last())
            {
                table = item;
                way.push(item);
            }
        }
        self.add_item(LINES, start, table, range);
        way
    }
}

/// Whether a TOML key may have this byte without quotes.
pub(super) fn is_bare(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-')
}
