//! Where each value stands in a JSON or TOML text. The text has been read once, and is valid.
//!
//! A file may have millions of values, so each takes little room here: positions are 32 bits, keys
//! are only hashed, and a list's scalar is known by its run alone.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::ops::Range;

use pipemirror_model::__private::{JsonReader, parse_index};
use pipemirror_model::Value;
use pipemirror_protocol::document::Source;

use super::splice::Sequence;
use super::syntax::Syntax;
use super::toml_read;

#[derive(Clone, Copy)]
pub(super) enum NodeId {
    Stored(StoredId),
    /// A scalar in a list, and its slot there.
    Item(SequenceId, u32),
}

type StoredId = u32;
pub(super) type SequenceId = u32;

/// The whole model.
pub(super) const ROOT: NodeId = NodeId::Stored(0);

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
    /// The slots from its first item to its last, in the run that it is in.
    pub(super) slots: Range<usize>,
}

/// A range of bytes or slots. The limit on a file's size keeps both within 32 bits.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    end: u32,
}

impl Span {
    fn of(range: Range<usize>) -> Self {
        Self { start: range.start as u32, end: range.end as u32 }
    }

    fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// What a container calls a part.
#[derive(Hash)]
enum Name<'k> {
    Key(&'k str),
    Index(usize),
}

/// A [`Node`] as it is kept.
struct Stored {
    form: Form,
    span: Span,
    /// The run and the slot of its entry.
    item: Option<(SequenceId, u32)>,
    key: Span,
    slots: Span,
    /// How many of its parts are stored, and the last of them.
    part_count: u32,
    last_part: StoredId,
}

pub(super) struct Layout<'a> {
    pub(super) text: &'a str,
    pub(super) syntax: Syntax,
    nodes: Vec<Stored>,
    sequences: Vec<Sequence>,
    /// By the hash of their container and their key or index. If two hashes of 64 bits were ever
    /// the same, the check of what is saved would catch the outcome.
    parts: HashMap<u64, StoredId>,
    /// For a run: each key that a later item of it has too, and the slot of the earlier item.
    repeated_keys: HashMap<SequenceId, Vec<(String, usize)>>,
    /// How far the text has been scanned.
    at: usize,
}

impl<'a> Layout<'a> {
    fn new(text: &'a str, syntax: Syntax) -> Self {
        Self {
            text,
            syntax,
            nodes: Vec::new(),
            sequences: Vec::new(),
            parts: HashMap::new(),
            repeated_keys: HashMap::new(),
            at: 0,
        }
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
            let slot = layout.sequence(LINES).items.len();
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

    pub(super) fn sequence(&self, id: SequenceId) -> &Sequence {
        &self.sequences[id as usize]
    }

    pub(super) fn repeated_keys(&self, id: SequenceId) -> &[(String, usize)] {
        self.repeated_keys.get(&id).map_or(&[], Vec::as_slice)
    }

    /// The outermost run, if there is one.
    pub(super) fn first_sequence(&self) -> Option<&Sequence> {
        self.sequences.first()
    }

    pub(super) fn node(&self, id: NodeId) -> Node {
        match id {
            NodeId::Stored(id) => {
                let Stored { form, span, item, key, slots, .. } = self.nodes[id as usize];
                let entry = item.map(|(sequence, slot)| Entry {
                    sequence,
                    slot: slot as usize,
                    key: key.range(),
                });
                Node { form, span: span.range(), entry, slots: slots.range() }
            }
            NodeId::Item(sequence, slot) => {
                let slot = slot as usize;
                let span = self.sequence(sequence).items[slot].clone();
                let entry = Some(Entry { sequence, slot, key: span.start..span.start });
                Node { form: Form::Scalar, span, entry, slots: slot..slot + 1 }
            }
        }
    }

    /// What stands between a value's key and the value, if it has a key.
    pub(super) fn assignment(&self, id: NodeId) -> Option<&'a str> {
        let Node { span, entry, .. } = self.node(id);
        let key = entry?.key;
        self.text.get(key.end..span.start).filter(|_| !key.is_empty())
    }

    pub(super) fn assignments(&self) -> impl Iterator<Item = &'a str> {
        (0..self.nodes.len() as StoredId).filter_map(|id| self.assignment(NodeId::Stored(id)))
    }

    pub(super) fn last_part(&self, container: NodeId) -> Option<NodeId> {
        let NodeId::Stored(id) = container else { return None };
        let Stored { form, part_count, last_part, .. } = self.nodes[id as usize];
        if let Form::List(sequence) = form {
            let last = self.sequence(sequence).items.len().checked_sub(1)?;
            return self.find(Some(container), Source::Index(last));
        }
        (part_count > 0).then_some(NodeId::Stored(last_part))
    }

    /// The value that a part of `container` was.
    pub(super) fn find(&self, container: Option<NodeId>, source: Source<'_>) -> Option<NodeId> {
        let stored = match container {
            Some(NodeId::Stored(id)) => Some(id),
            Some(NodeId::Item(..)) | None => None,
        };
        match source {
            Source::New => None,
            Source::Key(key) => self.part(stored?, Name::Key(key)).map(NodeId::Stored),
            Source::Index(index) => {
                let part = self.part(stored?, Name::Index(index)).map(NodeId::Stored);
                let Form::List(list) = self.nodes[stored? as usize].form else { return part };
                let is_there = index < self.sequence(list).items.len();
                part.or(is_there.then_some(NodeId::Item(list, index as u32)))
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

    fn part(&self, container: StoredId, name: Name<'_>) -> Option<StoredId> {
        self.parts.get(&self.parts.hasher().hash_one((container, name))).copied()
    }

    fn add_part(&mut self, container: StoredId, name: Name<'_>, part: StoredId) {
        self.parts.insert(self.parts.hasher().hash_one((container, name)), part);
        let container = self.stored(container);
        container.part_count += 1;
        container.last_part = part;
    }

    fn stored(&mut self, id: StoredId) -> &mut Stored {
        &mut self.nodes[id as usize]
    }

    fn add_node(&mut self, form: Form) -> StoredId {
        let none = Span::default();
        self.nodes.push(Stored {
            form,
            span: none,
            item: None,
            key: none,
            slots: none,
            part_count: 0,
            last_part: 0,
        });
        self.nodes.len() as StoredId - 1
    }

    fn reaches(&mut self, node: StoredId, slot: usize) {
        let slots = self.stored(node).slots.range();
        let start = if slots.end == 0 { slot } else { slots.start };
        self.stored(node).slots = Span::of(start..slot + 1);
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

    fn value(&mut self) -> StoredId {
        let node = self.add_node(Form::Scalar);
        let start = self.at;
        match self.rest().as_bytes()[0] {
            bracket @ (b'[' | b'{') => self.bracketed(node, bracket == b'['),
            _ => self.skip_scalar(),
        }
        self.stored(node).span = Span::of(start..self.at);
        node
    }

    fn bracketed(&mut self, node: StoredId, is_list: bool) {
        let sequence = self.sequences.len() as SequenceId;
        self.sequences.push(Sequence::default());
        self.stored(node).form = if is_list { Form::List(sequence) } else { Form::Map(sequence) };
        self.at += 1;
        let start = self.at;
        while let Some(first) = self.skip_gap().filter(|first| !b"]}".contains(first)) {
            let item_start = self.at;
            if !is_list {
                self.pair(node, sequence);
            } else if b"[{".contains(&first) {
                let item = self.value();
                let slot = self.add_item(sequence, item_start, item, item_start..item_start);
                self.add_part(node, Name::Index(slot), item);
            } else {
                self.skip_scalar();
                self.sequences[sequence as usize].items.push(item_start..self.at);
            }
        }
        let sequence = &mut self.sequences[sequence as usize];
        sequence.interior = start..self.at;
        sequence.items.shrink_to_fit();
        self.at += 1;
    }

    /// Notes that the text from `start` to here is an item, and returns its slot.
    fn add_item(
        &mut self,
        sequence: SequenceId,
        start: usize,
        node: StoredId,
        key: Range<usize>,
    ) -> usize {
        let items = &mut self.sequences[sequence as usize].items;
        let slot = items.len();
        items.push(start..self.at);
        self.stored(node).item = Some((sequence, slot as u32));
        self.stored(node).key = Span::of(key);
        self.reaches(node, slot);
        slot
    }

    fn skip_scalar(&mut self) {
        if self.rest().starts_with(['"', '\'']) {
            return self.skip_string();
        }
        // A TOML date may have a space in it.
        let len = self.rest().find([',', ']', '}', '#', '/', '\n']);
        self.at += self.rest()[..len.unwrap_or(self.rest().len())].trim_ascii_end().len();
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
    fn table(&mut self, outer: StoredId, key: &str, form: Form) -> StoredId {
        if let Some(table) = self.part(outer, Name::Key(key)) {
            return table;
        }
        let table = self.add_node(form);
        self.add_part(outer, Name::Key(key), table);
        table
    }

    fn pair(&mut self, mut table: StoredId, sequence: SequenceId) {
        let (mut keys, range) = self.key();
        self.at += 1;
        self.skip_gap();
        let value = self.value();
        let slot = self.add_item(sequence, range.start, value, range);
        let last = keys.pop().unwrap_or_default();
        for key in keys {
            table = self.table(table, &key, Form::Dotted);
            self.reaches(table, slot);
        }
        if let Some(earlier) = self.part(table, Name::Key(&last)) {
            let slot = self.stored(earlier).slots.range().start;
            self.repeated_keys.entry(sequence).or_default().push((last.clone(), slot));
        }
        self.add_part(table, Name::Key(&last), value);
    }

    /// Reads a header. Returns the tables and lists on its way, outermost first.
    fn header(&mut self) -> Vec<StoredId> {
        let start = self.at;
        let brackets = if self.rest().starts_with("[[") { 2 } else { 1 };
        self.at += brackets;
        self.skip_gap();
        let (keys, range) = self.key();
        self.at += brackets;
        let count = keys.len();
        let mut table = 0;
        let mut way = vec![table];
        for (index, key) in keys.into_iter().enumerate() {
            let adds_item = brackets == 2 && index + 1 == count;
            table = self.table(table, &key, if adds_item { Form::Sections } else { Form::Section });
            way.push(table);
            if adds_item {
                let item = self.add_node(Form::Section);
                let index = self.stored(table).part_count as usize;
                self.add_part(table, Name::Index(index), item);
            }
            if let Stored { form: Form::Sections, last_part: item, .. } = *self.stored(table) {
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
