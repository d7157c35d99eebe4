//! TOML as a `Value`. It is built straight from the parser's events, a few lines at a time, since a
//! tree of the whole document would take several times the model's memory.

use std::collections::HashMap;
use std::mem;

use pipemirror_model::__private::{Printable, nearest_float};
use pipemirror_model::{EditError, Map, Value};
use toml_datetime::Datetime;
use toml_parser::decoder::{Encoding, ScalarKind};
use toml_parser::lexer::{Token, TokenKind};
use toml_parser::parser::{Event, EventKind, RecursionGuard, ValidateWhitespace, parse_document};
use toml_parser::{Expected, ParseError, Raw, Source, Span};

use super::flaw::{Flaw, HALF_A_PAIR};

/// The parser is given this many tokens at a time, and those up to the next line or comma.
const BATCH: usize = 4096;

/// The byte at which something is wrong, and what.
type Fault = (usize, String);

pub(super) fn parse(text: &str, nesting: usize) -> Result<Value, Flaw> {
    // The lexer would skip it.
    if text.starts_with('\u{feff}') {
        return Err(Flaw::at(text, 0, "a second byte-order mark"));
    }
    let mut builder = Builder { text, nesting, ..Builder::default() };
    let mut batch = Batch::default();
    // The brackets that are open.
    let mut open = Vec::new();
    for token in Source::new(text).lex() {
        batch.tokens.push(token);
        let may_end = match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                open.push(token);
                false
            }
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                open.pop();
                false
            }
            TokenKind::Newline => open.is_empty(),
            TokenKind::Comma => open.len() <= nesting,
            _ => false,
        };
        if token.kind() == TokenKind::Eof || (may_end && batch.tokens.len() >= BATCH) {
            if token.kind() == TokenKind::Comma {
                batch.close(&open, token);
            }
            builder.read(&batch).map_err(|fault| flaw(text, fault))?;
            batch = Batch::inside(&open);
        }
    }
    Ok(builder.root.map.into())
}

/// Tokens for the parser. It takes only whole lines, so where a long value is cut at a comma,
/// tokens are added that close its brackets, and that open them again in the next batch.
#[derive(Default)]
struct Batch {
    tokens: Vec<Token>,
    /// How many events come of the tokens that were added at the start: one of each.
    added: usize,
    /// The byte of the comma after which tokens were added.
    cut: Option<usize>,
}

impl Batch {
    fn inside(open: &[Token]) -> Self {
        let mut tokens = Vec::new();
        let mut needs_key = true;
        for &bracket in open {
            if needs_key {
                tokens.extend(Source::new("a=").lex().take(2));
            }
            tokens.push(bracket);
            needs_key = bracket.kind() == TokenKind::LeftCurlyBracket;
        }
        Self { added: tokens.len(), tokens, cut: None }
    }

    fn close(&mut self, open: &[Token], comma: Token) {
        for bracket in open.iter().rev() {
            let closing = if bracket.kind() == TokenKind::LeftCurlyBracket { "}" } else { "]" };
            self.tokens.extend(Source::new(closing).lex().next());
        }
        self.cut = Some(comma.span().start());
    }
}

fn flaw(text: &str, (at, cause): Fault) -> Flaw {
    // Text from a web page has these, and they do not show.
    let is_hidden = text.get(at..).is_some_and(|rest| rest.starts_with('\u{a0}'));
    // The parser points at the digits of the escape.
    let digits = text.get(at..at + 4).filter(|_| text[..at].ends_with("\\u"));
    let unit = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok());
    if unit.is_some_and(|unit| (0xd800..=0xdfff).contains(&unit)) {
        return Flaw::at(
            text,
            at,
            format_args!("{HALF_A_PAIR}: write the character, or \\U and eight digits"),
        );
    }
    Flaw::at(text, at, if is_hidden { "a no-break space: use a plain one" } else { &cause })
}

fn fault(error: &ParseError) -> Fault {
    let expected =
        error.expected().unwrap_or_default().iter().filter_map(|expected| match expected {
            Expected::Literal("\n") => Some("a line break".to_owned()),
            Expected::Literal(literal) => Some(format!("`{}`", Printable(literal))),
            Expected::Description(description) => Some((*description).to_owned()),
            _ => None,
        });
    let expected = expected.collect::<Vec<_>>().join(", ");
    let lead = if expected.is_empty() { "" } else { ", expected " };
    let at = error.unexpected().or(error.context()).map_or(0, |span| span.start());
    (at, format!("{}{lead}{expected}", error.description()))
}

/// One key or scalar, on its own.
fn alone(written: &str) -> Raw<'_> {
    let encoding = match written.as_bytes() {
        [b'"', b'"', b'"', ..] => Some(Encoding::MlBasicString),
        [b'\'', b'\'', b'\'', ..] => Some(Encoding::MlLiteralString),
        [b'"', ..] => Some(Encoding::BasicString),
        [b'\'', ..] => Some(Encoding::LiteralString),
        _ => None,
    };
    Raw::new_unchecked(written, encoding, Span::new_unchecked(0, written.len()))
}

/// What a valid key stands for.
pub(super) fn key(written: &str) -> String {
    let mut key = String::new();
    alone(written).decode_key(&mut key, &mut ());
    key
}

pub(super) fn scalar(written: &str) -> Option<Value> {
    decode(alone(written), 0).ok()
}

pub(super) fn is_date(text: &str) -> bool {
    text.parse::<Datetime>().is_ok()
}

/// The same time with `:00` added, if `text` is one without seconds.
pub(super) fn with_seconds(text: &str) -> Option<String> {
    let (minutes, rest) = text.split_at_checked(text.find(':')? + ":00".len())?;
    (is_date(text) && !rest.starts_with(':')).then(|| format!("{minutes}:00{rest}"))
}

fn decode(raw: Raw<'_>, at: usize) -> Result<Value, Fault> {
    let mut text = String::new();
    let mut error = None;
    let kind = raw.decode_scalar(&mut text, &mut error);
    if let Some(error) = error {
        return Err(fault(&error));
    }
    let literal = raw.as_str();
    let out_of_range = || (at, format!("the number {literal:.60} is out of range: use quotes"));
    Ok(match kind {
        ScalarKind::String => text.into(),
        ScalarKind::Boolean(flag) => flag.into(),
        ScalarKind::DateTime => {
            text.parse::<Datetime>().map_err(|error| (at, error.to_string()))?;
            // As written, so that no digit of it is lost.
            literal.into()
        }
        ScalarKind::Float if literal.ends_with(['f', 'n']) => {
            text.parse::<f64>().map_err(|_| out_of_range())?.into()
        }
        ScalarKind::Float => nearest_float(&text).ok_or_else(out_of_range)?.into(),
        ScalarKind::Integer(radix) => {
            i64::from_str_radix(&text, radix.value()).map_err(|_| out_of_range())?.into()
        }
    })
}

/// What has made a table, which decides what may add to it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Made {
    /// The header of a table inside it.
    Implied,
    Header,
    DottedKey,
    /// It is a list, to which each `[[header]]` adds a table.
    ListHeader,
}

struct Key {
    name: String,
    at: usize,
}

impl Key {
    fn duplicate(&self) -> Fault {
        (self.at, format!("duplicate key {:.60}", Printable(&self.name).to_string()))
    }
}

/// The whole file's table, or one in brackets.
#[derive(Default)]
struct Tables {
    map: Map,
    /// For a table's number and a key: the number of the table there, and what made it. A value
    /// that is not here is closed. The outermost table is number 0.
    open: HashMap<(u32, Box<str>), (u32, Made)>,
    count: u32,
    /// The keys of the last header, and the number of its table.
    header: Vec<Key>,
    section: u32,
}

/// The table under a key that is known to have one, or a list that ends in one.
fn inner<'m>(map: &'m mut Map, key: &str) -> &'m mut Map {
    let table = match map.get_mut(key) {
        Some(Value::List(items)) => items.last_mut(),
        other => other,
    };
    let Some(Value::Map(table)) = table else { unreachable!("`open` holds only tables") };
    table
}

impl Tables {
    fn start_section(&mut self, keys: Vec<Key>, made: Made) -> Result<(), Fault> {
        let mut map = &mut self.map;
        let mut number = 0;
        for (index, key) in keys.iter().enumerate() {
            let made = if index + 1 == keys.len() { made } else { Made::Implied };
            let place = (number, key.name.as_str().into());
            self.count += 1;
            let table = match (self.open.get(&place).copied(), made, map.get_mut(&key.name)) {
                (None, _, None) => {
                    let table = Value::from(Map::new());
                    map.insert(
                        &key.name,
                        if made == Made::ListHeader { vec![table].into() } else { table },
                    );
                    (self.count, made)
                }
                (Some(table), Made::Implied, _) => table,
                (Some((number, Made::Implied)), Made::Header, _) => (number, made),
                (Some((_, Made::ListHeader)), Made::ListHeader, Some(Value::List(items))) => {
                    items.push(Map::new().into());
                    (self.count, made)
                }
                _ => return Err(key.duplicate()),
            };
            self.open.insert(place, table);
            number = table.0;
            map = inner(map, &key.name);
        }
        self.header = keys;
        self.section = number;
        Ok(())
    }

    fn insert(&mut self, mut keys: Vec<Key>, value: Value) -> Result<(), Fault> {
        let mut map = self.header.iter().fold(&mut self.map, |map, key| inner(map, &key.name));
        let mut number = self.section;
        let Some(last) = keys.pop() else { return Ok(()) };
        for (index, key) in keys.iter().enumerate() {
            let place = (number, key.name.as_str().into());
            number = match self.open.get(&place) {
                Some(&(number, Made::DottedKey)) => number,
                Some(&(number, Made::Implied)) if index + 1 < keys.len() => number,
                None if !map.contains_key(&key.name) => {
                    map.insert(&key.name, Map::new());
                    self.count += 1;
                    self.open.insert(place, (self.count, Made::DottedKey));
                    self.count
                }
                _ => return Err(key.duplicate()),
            };
            map = inner(map, &key.name);
        }
        if map.insert(&last.name, value).is_some() { Err(last.duplicate()) } else { Ok(()) }
    }
}

/// A bracket that has been opened.
enum Bracket {
    List(Vec<Value>),
    Table(Tables),
}

#[derive(Default)]
struct Builder<'a> {
    text: &'a str,
    nesting: usize,
    root: Tables,
    /// Each with the keys that it will go under.
    brackets: Vec<(Vec<Key>, Bracket)>,
    /// Those that have been read for the next value or header.
    keys: Vec<Key>,
}

impl Builder<'_> {
    fn read(&mut self, batch: &Batch) -> Result<(), Fault> {
        let source = Source::new(self.text);
        let most_brackets = self.nesting as u32 + 1;
        let mut built = Ok(());
        let mut count = 0;
        let mut is_cut = false;
        let mut receiver = |event: Event| {
            count += 1;
            is_cut |= batch.cut.is_some_and(|comma| event.span().start() >= comma);
            if built.is_ok() && count > batch.added && !is_cut {
                built = self.take(event);
            }
        };
        let mut validating = ValidateWhitespace::new(&mut receiver, source);
        let mut error = None;
        parse_document(
            &batch.tokens,
            &mut RecursionGuard::new(&mut validating, most_brackets),
            &mut error,
        );
        // After a fault of syntax the parser goes on with made-up events, so the first one counts.
        match (error.as_ref().map(fault), built) {
            (Some(syntax), Err(ours)) if ours.0 < syntax.0 => Err(ours),
            (Some(syntax), _) => Err(syntax),
            (None, built) => built,
        }
    }

    /// Fails if the keys and brackets so far, and `more` levels, are too deep.
    fn check_depth(&self, more: usize, at: usize) -> Result<(), Fault> {
        let brackets: usize = self.brackets.iter().map(|(keys, _)| keys.len().max(1)).sum();
        let is_item = self.keys.is_empty();
        if brackets + self.keys.len() + usize::from(is_item) + more > self.nesting {
            return Err((at, EditError::limit("nesting", self.nesting).to_string()));
        }
        Ok(())
    }

    fn take(&mut self, event: Event) -> Result<(), Fault> {
        let span = event.span();
        let at = span.start();
        let raw = Raw::new_unchecked(&self.text[at..span.end()], event.encoding(), span);
        match event.kind() {
            EventKind::SimpleKey => {
                let mut name = String::new();
                let mut error = None;
                raw.decode_key(&mut name, &mut error);
                self.keys.push(Key { name, at });
                self.check_depth(0, at)?;
                error.as_ref().map(fault).map_or(Ok(()), Err)
            }
            kind @ (EventKind::StdTableClose | EventKind::ArrayTableClose) => {
                self.check_depth(1, at)?;
                let made =
                    if kind == EventKind::StdTableClose { Made::Header } else { Made::ListHeader };
                self.root.start_section(mem::take(&mut self.keys), made)
            }
            kind @ (EventKind::ArrayOpen | EventKind::InlineTableOpen) => {
                self.check_depth(self.root.header.len() + 1, at)?;
                let bracket = if kind == EventKind::ArrayOpen {
                    Bracket::List(Vec::new())
                } else {
                    Bracket::Table(Tables::default())
                };
                self.brackets.push((mem::take(&mut self.keys), bracket));
                Ok(())
            }
            EventKind::ArrayClose | EventKind::InlineTableClose => match self.brackets.pop() {
                Some((keys, Bracket::List(mut items))) => {
                    items.shrink_to_fit();
                    self.put(keys, items.into())
                }
                Some((keys, Bracket::Table(table))) => self.put(keys, table.map.into()),
                None => Ok(()),
            },
            EventKind::Scalar => {
                self.check_depth(self.root.header.len(), at)?;
                let keys = mem::take(&mut self.keys);
                self.put(keys, decode(raw, at)?)
            }
            _ => Ok(()),
        }
    }

    fn put(&mut self, keys: Vec<Key>, value: Value) -> Result<(), Fault> {
        match self.brackets.last_mut() {
            Some((_, Bracket::List(items))) => {
                items.push(value);
                Ok(())
            }
            Some((_, Bracket::Table(table))) => table.insert(keys, value),
            None => self.root.insert(keys, value),
        }
    }
}
