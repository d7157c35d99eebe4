//! Writes a model into a TOML text: which lines it has, under which headers, and in what order.
//!
//! A table's lines and headers may be scattered over the file. So each gets a *place*, which is
//! its old slot or the slot that it is to follow, and sorting by that keeps the file's order.

use std::collections::HashSet;

use pipemirror_model::{Map, Value};
use pipemirror_protocol::document::Source;

use super::layout::{Form, LINES, Layout, ROOT};
use super::origin::Origin;
use super::splice::{Piece, Spacing, Splicer, in_order};
use super::syntax::Syntax;
use super::value_write::{Old, Placed, ValueWriter};

/// `original` with `model` in place of what it holds. The model is one that TOML can hold.
pub(super) fn render(model: &Map, original: &str, origin: &Origin) -> String {
    // With this, the first line too has a line break before it.
    let text = format!("\n{original}");
    let layout = Layout::of_toml(&text);
    let splicer = Splicer { text: &text, syntax: Syntax::Toml, has_commas: false };
    let values = ValueWriter::new(&layout);
    let mut writer = Writer {
        layout: &layout,
        splicer,
        values,
        sections: vec![Section::default()],
        between: HashSet::new(),
        path: Vec::new(),
    };
    let old = Old { node: Some(ROOT), origin, neighbour: None };
    writer.fill(model, Table { old, section: 0, depth: 0, moved_to: None });

    let mut sections = writer.sections;
    sections.sort_by_key(|section| section.place);
    let mut pieces = Vec::new();
    for mut section in sections {
        section.lines.sort_by_key(|(place, _)| *place);
        pieces.extend(section.header);
        pieces.extend(section.lines.into_iter().map(|(_, line)| line));
    }
    let spacing = Spacing { first: "\n".into(), between: "\n".into(), closing: "\n".into() };
    let mut spliced = splicer.splice(layout.sequence(LINES), pieces, &spacing);
    if let Some(line_break) = ["\n", "\r\n"].into_iter().find(|it| spliced.starts_with(it)) {
        spliced.drain(..line_break.len());
    }
    spliced
}

/// The place of what stays at a slot. The numbers between these are for what is put between.
fn at(slot: usize) -> usize {
    3 * slot + 2
}

/// A header and its lines. The first has no header.
#[derive(Default)]
struct Section {
    place: usize,
    header: Option<Piece>,
    lines: Vec<Placed>,
}

impl Section {
    /// The one piece that it is, if it is finished and stays where it was.
    fn as_unmoved(&mut self) -> Option<&mut Piece> {
        self.header.as_mut().filter(|header| self.lines.is_empty() && stays(self.place, header))
    }
}

/// Whether a piece with this place is where it was.
fn stays(place: usize, piece: &Piece) -> bool {
    piece.slot.map(at) == Some(place)
}

/// A table that is being written.
#[derive(Clone, Copy)]
struct Table<'o> {
    old: Old<'o>,
    /// The one that its lines go in.
    section: usize,
    /// How many keys that section's header has.
    depth: usize,
    /// If it is new or has moved: the place of all its sections, which then keep the model's order.
    moved_to: Option<usize>,
}

struct Writer<'a, 'm> {
    layout: &'a Layout<'a>,
    splicer: Splicer<'a>,
    values: ValueWriter<'a>,
    sections: Vec<Section>,
    /// The places of sections that are new or have moved. Nothing is joined across one.
    between: HashSet<usize>,
    /// The keys of the value being written.
    path: Vec<&'m str>,
}

impl<'m> Writer<'_, 'm> {
    /// The place before all that a value had in the file.
    fn before(&self, old: Old<'_>) -> Option<usize> {
        old.node.map(|node| at(self.layout.node(node).slots.start) - 1)
    }

    /// The place after all that a value had in the file.
    fn after(&self, old: Old<'_>) -> Option<usize> {
        old.node.map(|node| at(self.layout.node(node).slots.end.saturating_sub(1)) + 1)
    }

    fn fill(&mut self, map: &'m Map, table: Table<'_>) {
        let end = self.after(table.old).unwrap_or(usize::MAX);
        let is_dotted = self.path.len() > table.depth;
        for (key, value) in map {
            let source = table.old.origin.entry(key).0;
            let old = self.values.entry(table.old, key);
            let is_local = old.node.is_some() && matches!(source, Source::Key(_));
            // Where its sections go, if they cannot stay.
            let new_place = table.moved_to.unwrap_or(end);
            let moved_to = if is_local { table.moved_to } else { Some(new_place) };
            self.path.push(key);
            match (value, self.values.form(old)) {
                (Value::Map(map), Some(Form::Dotted)) if !map.is_empty() && is_local => {
                    self.fill(map, Table { old, ..table });
                }
                (Value::Map(map), Some(Form::Section)) => self.section(map, old, moved_to, false),
                (Value::Map(map), Some(Form::Dotted | Form::Sections)) => {
                    self.section(map, old, Some(new_place), false);
                }
                (Value::Map(map), None) if !is_dotted && !self.follows_inline_table(old) => {
                    self.section(map, old, moved_to, false);
                }
                (Value::List(items), Some(Form::Sections)) if are_tables(items) => {
                    self.list(items, old, moved_to);
                }
                (Value::List(items), None) if !is_dotted && are_tables(items) => {
                    self.list(items, old, moved_to);
                }
                (_, form) => {
                    let text = self.values.pair(&self.path[table.depth..], value, old, None);
                    let line =
                        self.values.piece(Some(LINES), old.node, self.values.take_lifted() + &text);
                    let stays = is_local && form != Some(Form::Section);
                    let place = line.slot.filter(|_| stays).map_or(end, at);
                    self.add_line(table.section, place, line);
                }
            }
            self.path.pop();
        }
    }

    fn add_line(&mut self, section: usize, place: usize, mut line: Piece) {
        let lines = &mut self.sections[section].lines;
        if let (None, Some((_, last))) = (line.slot, lines.last()) {
            let margin =
                |slot| self.splicer.margin(self.layout.sequence(LINES), slot + last.joined);
            line.margin = last.slot.map(margin).or_else(|| last.margin.clone());
        }
        let is_joined = lines.last_mut().is_some_and(|(last_place, last)| {
            stays(*last_place, last)
                && stays(place, &line)
                && self.splicer.join(self.layout.sequence(LINES), last, &line)
        });
        if !is_joined {
            lines.push((place, line));
        }
    }

    /// Gives a section its header, once it has its lines. What then stands together as it did
    /// becomes one piece, so that a file of many small tables takes little room.
    fn finish(&mut self, section: usize, mut header: Piece) {
        let sequence = self.layout.sequence(LINES);
        let section = &mut self.sections[section];
        if let [(place, line)] = &section.lines[..]
            && stays(*place, line)
            && self.splicer.join(sequence, &mut header, line)
        {
            section.lines = Vec::new();
        }
        section.header = Some(header);
    }

    fn join_last_sections(&mut self) {
        while let [.., first, second] = &mut self.sections[..]
            && ![1, 2].iter().any(|back| self.between.contains(&second.place.wrapping_sub(*back)))
            && let (Some(first), Some(second)) = (first.as_unmoved(), second.as_unmoved())
            && self.splicer.join(self.layout.sequence(LINES), first, second)
        {
            self.sections.pop();
        }
    }

    /// Whether a new table is one of several in brackets, as dependencies often are.
    fn follows_inline_table(&self, old: Old<'_>) -> bool {
        matches!(old.neighbour.map(|node| self.layout.node(node).form), Some(Form::Map(_)))
    }

    fn section(&mut self, map: &'m Map, old: Old<'_>, moved_to: Option<usize>, is_item: bool) {
        let was_section = self.values.form(old) == Some(Form::Section);
        let entry = old.node.and_then(|node| self.layout.node(node).entry);
        let entry = entry.as_ref().filter(|_| was_section);
        let key = self.values.key(&self.path, old.node.filter(|_| was_section));
        let lines = self.layout.sequence(LINES);
        let brackets = if is_item { ["[[", "]]"] } else { ["[", "]"] };
        let around = entry.map(|entry| {
            let header = &lines.items[entry.slot];
            let text = self.layout.text;
            [&text[header.start..entry.key.start], &text[entry.key.end..header.end]]
        });
        let [open, close] =
            around.filter(|[open, _]| open.trim_ascii() == brackets[0]).unwrap_or(brackets);
        let mut header = self.values.piece(Some(LINES), old.node, [open, &key, close].concat());
        header.apart =
            entry.is_none_or(|entry| entry.slot == 0 || self.splicer.is_apart(lines, entry.slot));

        let place = moved_to.or(entry.map(|entry| at(entry.slot))).or(self.before(old));
        let section = self.sections.len();
        self.sections.push(Section { place: place.unwrap_or(usize::MAX), ..Section::default() });
        self.fill(map, Table { old, section, depth: self.path.len(), moved_to });
        let is_implied = entry.is_none() && !is_item && !map.is_empty();
        if is_implied && self.sections[section].lines.is_empty() {
            self.sections.remove(section);
        } else {
            self.between.extend(place.filter(|&place| !stays(place, &header)));
            self.finish(section, header);
        }
        self.join_last_sections();
    }

    /// Writes a list of tables. Their order in the file is their order in the list.
    fn list(&mut self, items: &'m [Value], list: Old<'_>, moved_to: Option<usize>) {
        let sources = (0..items.len()).map(|index| list.origin.item(index));
        let olds = (0..items.len()).map(|index| self.values.item(list, index));
        let indexes = sources.zip(olds).map(|((source, _), old)| match source {
            Source::Index(index) => old.node.map(|_| index),
            Source::New | Source::Key(_) | Source::Elsewhere(_) => None,
        });
        let stays = in_order(&indexes.collect::<Vec<_>>());
        // Where the next item goes if it cannot stay.
        let mut next = self.before(list);
        for (index, (item, stays)) in items.iter().zip(stays).enumerate() {
            let old = self.values.item(list, index);
            let Value::Map(map) = item else { continue };
            if stays {
                self.section(map, old, moved_to, true);
                next = self.after(old);
            } else {
                self.section(map, old, moved_to.or(next), true);
            }
        }
    }
}

fn are_tables(items: &[Value]) -> bool {
    !items.is_empty() && items.iter().all(|item| item.as_map().is_some())
}
