//! JSON as a `Value`.
//!
//! This is our own parser because none that we know keeps 128-bit integers exact, refuses duplicate
//! keys and inexact numbers, and reads comments, without changing `serde_json` for the whole program.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt::Display;
use std::ops::Range;
use std::str::FromStr;

use super::{Int, Map, Value};
use crate::error::{EditError, Result};
use crate::limits::Limits;
use crate::printable::Printable;

/// Why text is not JSON that a [`Value`] can hold.
///
/// ```
/// # use pipemirror_model::Value;
/// let error = "[1,\n 2 3]".parse::<Value>().unwrap_err();
/// assert_eq!((error.line(), error.column()), (2, 4));
/// assert_eq!(error.cause(), "expected ',' or ']', found '3'");
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {cause}")]
pub struct JsonError {
    line: usize,
    column: usize,
    cause: String,
    malformed: bool,
}

impl JsonError {
    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column in code points, from 1.
    pub fn column(&self) -> usize {
        self.column
    }

    /// What is wrong there.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// False if the text is JSON, but holds what a `Value` cannot.
    #[doc(hidden)]
    pub fn is_malformed(&self) -> bool {
        self.malformed
    }
}

impl FromStr for Value {
    type Err = JsonError;

    fn from_str(text: &str) -> Result<Self, JsonError> {
        JsonReader::new(text, Limits::default().nesting).whole()
    }
}

/// Reads JSON.
#[derive(Debug)]
pub struct JsonReader<'a> {
    text: &'a str,
    at: usize,
    nesting: usize,
    /// Whether to accept comments, trailing commas, and more digits than a double has.
    pub relaxed: bool,
    /// Whether to accept `NaN` and the infinities as Python writes them, and to let a key that is
    /// used as a comment repeat. An error then also tells where the text is JSON5.
    pub is_file: bool,
}

/// A map's key.
#[derive(Debug)]
pub struct JsonKey<'a> {
    /// Without quotes and escapes.
    pub text: Cow<'a, str>,
    /// Where it is written.
    span: Range<usize>,
}

impl AsRef<str> for JsonKey<'_> {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

enum Number {
    Int(Int),
    Float(f64),
}

type Parsed<T> = Result<T, JsonError>;

impl<'a> JsonReader<'a> {
    /// A strict reader.
    #[inline]
    pub fn new(text: &'a str, nesting: usize) -> Self {
        Self { text, at: 0, nesting, relaxed: false, is_file: false }
    }

    /// Reads one value, which must be all that there is.
    pub fn whole(&mut self) -> Parsed<Value> {
        let value = self.value(0)?;
        match self.next_token()? {
            None => Ok(value),
            Some(_) => Err(self.expected("the end of the JSON")),
        }
    }

    /// Puts the value that is all of `text` in `slot`, unless that is a list, a map or no JSON.
    #[inline]
    pub fn scalar(text: &'a str, slot: &mut Value) -> Option<()> {
        let mut reader = Self::new(text, 0);
        // A number is written in place, since moving a value that is so new stalls the processor.
        if matches!(reader.peek(), Some(b'-' | b'0'..=b'9')) {
            match reader.number().ok()? {
                Number::Int(int) => *slot = Value::Int(int),
                Number::Float(float) => *slot = Value::Float(float),
            }
        } else {
            *slot = reader.value(0).ok()?;
        }
        reader.rest().is_empty().then_some(())
    }

    /// Reads one value, and returns the text after it too.
    pub fn first(mut self) -> Parsed<(Value, &'a str)> {
        Ok((self.value(0)?, self.rest()))
    }

    #[inline]
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    #[cold]
    fn error(&self, at: usize, cause: impl ToString) -> JsonError {
        let LineColumn { line, column } = LineColumn::of(self.text, at);
        JsonError { line, column, cause: cause.to_string(), malformed: true }
    }

    /// For valid JSON that a `Value` cannot hold.
    fn unfit(&self, at: usize, cause: impl ToString) -> JsonError {
        JsonError { malformed: false, ..self.error(at, cause) }
    }

    #[cold]
    fn expected(&self, what: &str) -> JsonError {
        match self.rest().chars().next() {
            Some(found) => {
                self.syntax_error(self.at, format_args!("expected {what}, found {found:?}"))
            }
            None => self.error(self.at, format_args!("expected {what}, but the text ends")),
        }
    }

    /// An error that adds, in a file, if what stands at `at` is JSON5.
    #[cold]
    fn syntax_error(&self, at: usize, cause: impl Display) -> JsonError {
        let (before, rest) = self.text.split_at(at);
        match json5_form(before, rest).filter(|_| self.is_file) {
            Some(form) => {
                self.error(at, format_args!("{cause}; {form} is JSON5, which is not supported"))
            }
            None => self.error(at, cause),
        }
    }

    #[inline]
    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// Moves past `word`, if that comes next.
    #[inline]
    fn skip(&mut self, word: &str) -> bool {
        let found = self.text.as_bytes()[self.at..].starts_with(word.as_bytes());
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// Skips blanks and comments, and peeks at what follows.
    #[inline]
    pub fn next_token(&mut self) -> Parsed<Option<u8>> {
        match self.peek() {
            Some(..=b' ' | b'/') => self.skip_blanks(),
            other => Ok(other),
        }
    }

    fn skip_blanks(&mut self) -> Parsed<Option<u8>> {
        loop {
            match self.peek() {
                Some(b' ' | b'\t' | b'\n' | b'\r') => self.at += 1,
                Some(b'/') if self.relaxed && self.skip("//") => {
                    self.at += self.rest().find(['\n', '\r']).unwrap_or(self.rest().len());
                }
                Some(b'/') if self.relaxed && self.skip("/*") => {
                    let unclosed = || self.error(self.at - 2, "this comment is never closed");
                    self.at += self.rest().find("*/").ok_or_else(unclosed)? + 2;
                }
                other => return Ok(other),
            }
        }
    }

    /// Reads a value that lies inside `depth` others.
    #[inline]
    pub fn value(&mut self, depth: usize) -> Parsed<Value> {
        match self.next_token()? {
            Some(b'[' | b'{') if depth >= self.nesting => {
                Err(self.unfit(self.at, EditError::limit("nesting", self.nesting)))
            }
            Some(b'[') => self.list(depth + 1).map(Value::List),
            Some(b'{') => self.map(depth + 1).map(Value::Map),
            Some(b'"') => self.string().map(|text| Value::Text(text.into_owned())),
            Some(b'-') if self.is_file && self.skip("-Infinity") => {
                Ok(Value::Float(f64::NEG_INFINITY))
            }
            Some(b'-' | b'0'..=b'9') => Ok(match self.number()? {
                Number::Int(int) => Value::Int(int),
                Number::Float(float) => Value::Float(float),
            }),
            _ if self.skip("null") => Ok(Value::Null),
            _ if self.skip("true") => Ok(Value::Bool(true)),
            _ if self.skip("false") => Ok(Value::Bool(false)),
            _ if self.is_file && self.skip("NaN") => Ok(Value::Float(f64::NAN)),
            _ if self.is_file && self.skip("Infinity") => Ok(Value::Float(f64::INFINITY)),
            _ => Err(self.expected("a JSON value")),
        }
    }

    fn list(&mut self, depth: usize) -> Parsed<Vec<Value>> {
        let mut items = Vec::new();
        let mut has_more = self.open(b']')?;
        while has_more {
            items.push(self.value(depth)?);
            has_more = self.after_part(b']')?;
        }
        Ok(without_spare_room(items))
    }

    fn map(&mut self, depth: usize) -> Parsed<Map> {
        let mut keys = Vec::with_capacity(USUAL_KEYS);
        let mut values = Vec::with_capacity(USUAL_KEYS);
        let mut has_more = self.open(b'}')?;
        while has_more {
            keys.push(self.key()?);
            values.push(self.value(depth)?);
            has_more = self.after_part(b'}')?;
        }
        let map = Map::from_parts(&keys, values);
        if map.len() < keys.len() {
            let mut seen = HashSet::new();
            let mut data = keys.iter().filter(|key| !(self.is_file && is_comment(&key.text)));
            if let Some(JsonKey { span, .. }) = data.find(|key| !seen.insert(&key.text)) {
                let written = Printable(&self.text[span.clone()]);
                return Err(self.unfit(span.start, format_args!("duplicate key {written}")));
            }
        }
        Ok(map)
    }

    /// Moves past the bracket here. Returns whether an item or an entry comes before `close`.
    #[inline]
    pub fn open(&mut self, close: u8) -> Parsed<bool> {
        self.at += 1;
        let is_empty = self.next_token()? == Some(close);
        self.at += usize::from(is_empty);
        Ok(!is_empty)
    }

    /// Moves past what follows an item or an entry. Returns whether another comes before `close`.
    #[inline]
    pub fn after_part(&mut self, close: u8) -> Parsed<bool> {
        match self.next_token()? {
            Some(b',') if self.relaxed => self.open(close),
            Some(byte) if byte == b',' || byte == close => {
                self.at += 1;
                Ok(byte != close)
            }
            _ => Err(self.expected(if close == b']' { "',' or ']'" } else { "',' or '}'" })),
        }
    }

    /// Reads a key, and the colon after it.
    #[inline]
    pub fn key(&mut self) -> Parsed<JsonKey<'a>> {
        if self.next_token()? != Some(b'"') {
            return Err(self.expected("a key in double quotes"));
        }
        let start = self.at;
        let key = JsonKey { text: self.string()?, span: start..self.at };
        self.next_token()?;
        if self.skip(":") { Ok(key) } else { Err(self.expected("':'")) }
    }

    /// Reads the string whose opening quote is here.
    #[inline]
    pub fn string(&mut self) -> Parsed<Cow<'a, str>> {
        let start = self.at;
        self.at += 1;
        let text = self.unescaped_run();
        if self.skip("\"") { Ok(text.into()) } else { self.finish_string(start, text) }
    }

    /// Reads the characters of a string that stand for themselves.
    #[inline]
    fn unescaped_run(&mut self) -> &'a str {
        let rest = self.rest();
        let len = rest.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '));
        let run = &rest[..len.unwrap_or(rest.len())];
        self.at += run.len();
        run
    }

    /// Reads the rest of a string that began at `start`, and has `beginning` so far.
    fn finish_string(&mut self, start: usize, beginning: &str) -> Parsed<Cow<'a, str>> {
        let mut text = beginning.to_owned();
        while self.skip("\\") {
            text.push(self.escape()?);
            text.push_str(self.unescaped_run());
        }
        if self.skip("\"") {
            Ok(text.into())
        } else if self.peek().is_none() {
            Err(self.error(start, "this string is never closed"))
        } else {
            Err(self.error(self.at, "a line break or control character in a string: escape it"))
        }
    }

    fn escape(&mut self) -> Parsed<char> {
        let start = self.at - 1;
        if let Some(index) =
            self.peek().and_then(|byte| b"\"\\/bfnrt".iter().position(|&known| known == byte))
        {
            self.at += 1;
            return Ok(char::from(b"\"\\/\x08\x0c\n\r\t"[index]));
        }
        let unknown = "an unknown escape: write a backslash as \\\\";
        let first = self.code_unit("u").ok_or_else(|| self.syntax_error(start, unknown))?;
        let second = (0xd800..0xdc00).contains(&first).then(|| self.code_unit("\\u")).flatten();
        let decoded =
            char::decode_utf16([first].into_iter().chain(second)).next().and_then(Result::ok);
        decoded
            .ok_or_else(|| self.unfit(start, "half of a surrogate pair, which is not a character"))
    }

    fn code_unit(&mut self, prefix: &str) -> Option<u16> {
        let digits =
            self.rest().strip_prefix(prefix)?.get(..4).filter(|digits| !digits.starts_with('+'))?;
        let unit = u16::from_str_radix(digits, 16).ok()?;
        self.at += prefix.len() + 4;
        Some(unit)
    }

    #[inline]
    fn digits(&mut self) -> Parsed<()> {
        match self.text.as_bytes()[self.at..].iter().take_while(|it| it.is_ascii_digit()).count() {
            0 => Err(self.expected("a digit")),
            count => {
                self.at += count;
                Ok(())
            }
        }
    }

    #[inline(always)]
    fn number(&mut self) -> Parsed<Number> {
        let start = self.at;
        self.skip("-");
        if !self.skip("0") {
            self.digits()?;
        } else if self.peek().is_some_and(|byte| byte.is_ascii_digit()) {
            return Err(self.error(start, "a number with a leading zero: drop it, or use quotes"));
        }
        let integer_end = self.at;
        if self.skip(".") {
            self.digits()?;
        }
        if self.skip("e") || self.skip("E") {
            let _signed = self.skip("+") || self.skip("-");
            self.digits()?;
        }
        let literal = &self.text[start..self.at];
        // An integer has no negative zero.
        let value = if self.at == integer_end && literal != "-0" {
            literal.parse().ok().map(Number::Int)
        } else if self.relaxed {
            nearest_float(literal).map(Number::Float)
        } else {
            exact_float(literal).map(Number::Float)
        };
        value.ok_or_else(|| {
            self.unfit(
                start,
                format_args!(
                    "the number {literal:.60} cannot be held exactly: round it, or use quotes"
                ),
            )
        })
    }
}

/// Whether a key is one that people write in place of a comment, such as `//` or `_comment`.
fn is_comment(key: &str) -> bool {
    let word = key.trim_matches(['_', '$', '@', '#']);
    key.starts_with("//") || key == "#" || (word != key && word.eq_ignore_ascii_case("comment"))
}

/// The form of JSON5, if any, that has made JSON fail between `before` and `rest`.
fn json5_form(before: &str, rest: &str) -> Option<&'static str> {
    let after_word = rest.trim_start_matches(|c: char| c.is_alphanumeric() || "_$".contains(c));
    Some(match (before.as_bytes(), rest.as_bytes()) {
        (_, [b'\'', ..]) => "text in single quotes",
        (_, [b'\\', b'\'' | b'\n' | b'\r', ..]) => {
            "a backslash before a single quote or a line break"
        }
        ([.., b'0'], [b'x' | b'X', ..]) => "a hexadecimal number",
        (_, [b'+', b'0'..=b'9' | b'.' | b'I', ..]) => "a number with a plus sign",
        ([.., b'0'..=b'9'], [b'.', ..]) => return None,
        (_, [b'.', b'0'..=b'9', ..]) | ([.., b'0'..=b'9', b'.'], _) => {
            "a number that starts or ends with a point"
        }
        _ if after_word != rest && after_word.trim_start().starts_with(':') => {
            "a key without quotes"
        }
        _ => return None,
    })
}

/// Room for a row's entries, so that reading one seldom has to grow a vector.
const USUAL_KEYS: usize = 8;

/// Shrinking a short list in place would leave a hole that is too small for the next list.
fn without_spare_room(mut items: Vec<Value>) -> Vec<Value> {
    const SHORT: usize = 32;
    if items.len() < items.capacity().min(SHORT) {
        let mut exact = Vec::with_capacity(items.len());
        exact.append(&mut items);
        return exact;
    }
    items.shrink_to_fit();
    items
}

/// The double that is nearest to a decimal literal, unless that is out of a double's range.
pub fn nearest_float(literal: &str) -> Option<f64> {
    let float = literal.parse::<f64>().ok().filter(|float| float.is_finite())?;
    if float == 0.0 { exact_float(literal) } else { Some(float) }
}

/// The double for a decimal literal, unless printing it again would give other digits.
#[inline]
pub fn exact_float(literal: &str) -> Option<f64> {
    let float = literal.parse::<f64>().ok().filter(|float| float.is_finite())?;
    let is_short = literal.len() <= f64::DIGITS as usize && float.is_normal();
    (is_short || prints_as(float, literal)).then_some(float)
}

fn prints_as(float: f64, literal: &str) -> bool {
    fn significant(literal: &str) -> String {
        let mantissa = literal.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '+', '.'], "").trim_matches('0').to_owned()
    }
    // What a program has written is usually spelled so.
    if zmij::Buffer::new().format_finite(float) == literal {
        return true;
    }
    let digits = significant(literal);
    // No double has more digits than this, and formatting refuses huge precisions.
    let precision = digits.len().saturating_sub(1).min(800);
    let printed = |text: String| significant(&text) == digits;
    printed(format!("{float:e}")) || printed(format!("{float:.precision$e}"))
}

/// A place in a text, as an editor shows it.
#[derive(Clone, Copy, Debug)]
pub struct LineColumn {
    /// From 1.
    pub line: usize,
    /// From 1, in code points.
    pub column: usize,
}

impl LineColumn {
    /// Where the byte at `offset` is.
    pub fn of(text: &str, offset: usize) -> Self {
        let mut line = 1;
        let mut column = 1;
        for (at, c) in text.char_indices().take_while(|&(at, _)| at < offset) {
            if c == '\n' || (c == '\r' && !text[at..].starts_with("\r\n")) {
                line += 1;
                column = 1;
            } else {
                column += 1;
            }
        }
        Self { line, column }
    }
}
