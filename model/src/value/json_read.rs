//! JSON as a `Value`.
//!
//! This is our own parser because none that we know keeps 128-bit integers exact, refuses duplicate
//! keys and inexact numbers, and reads comments, without changing `serde_json` for the whole program.

use std::str::FromStr;

use super::Value;
use super::map::Map;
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
}

type Parsed<T> = Result<T, JsonError>;

impl<'a> JsonReader<'a> {
    /// A strict reader.
    pub fn new(text: &'a str, nesting: usize) -> Self {
        Self { text, at: 0, nesting, relaxed: false }
    }

    /// Reads one value, which must be all that there is.
    pub fn whole(&mut self) -> Parsed<Value> {
        let value = self.value(0)?;
        match self.next_token()? {
            None => Ok(value),
            Some(_) => Err(self.expected("the end of the JSON")),
        }
    }

    /// Reads one value, and returns the text after it too.
    pub fn first(mut self) -> Parsed<(Value, &'a str)> {
        Ok((self.value(0)?, self.rest()))
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn error(&self, at: usize, cause: impl ToString) -> JsonError {
        let (line, column) = line_and_column(self.text, at);
        JsonError { line, column, cause: cause.to_string(), malformed: true }
    }

    /// For valid JSON that a `Value` cannot hold.
    fn unfit(&self, at: usize, cause: impl ToString) -> JsonError {
        JsonError { malformed: false, ..self.error(at, cause) }
    }

    fn expected(&self, what: &str) -> JsonError {
        match self.rest().chars().next() {
            Some(found) => self.error(self.at, format_args!("expected {what}, found {found:?}")),
            None => self.error(self.at, format_args!("expected {what}, but the text ends")),
        }
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// Moves past `word`, if that comes next.
    fn skip(&mut self, word: &str) -> bool {
        let found = self.rest().starts_with(word);
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// Skips blanks and comments, and peeks at what follows.
    fn next_token(&mut self) -> Parsed<Option<u8>> {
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

    fn value(&mut self, depth: usize) -> Parsed<Value> {
        match self.next_token()? {
            Some(b'[' | b'{') if depth >= self.nesting => {
                Err(self.unfit(self.at, EditError::limit("nesting", self.nesting)))
            }
            Some(b'[') => {
                let mut items = Vec::new();
                self.parts(b']', |this| {
                    items.push(this.value(depth + 1)?);
                    Ok(())
                })?;
                items.shrink_to_fit();
                Ok(Value::List(items))
            }
            Some(b'{') => {
                let mut map = Map::new();
                self.parts(b'}', |this| this.entry(&mut map, depth + 1))?;
                map.0.shrink_to_fit();
                Ok(Value::Map(map))
            }
            Some(b'"') => self.string().map(Value::Text),
            Some(b'-' | b'0'..=b'9') => self.number(),
            _ if self.skip("null") => Ok(Value::Null),
            _ if self.skip("true") => Ok(Value::Bool(true)),
            _ if self.skip("false") => Ok(Value::Bool(false)),
            _ => Err(self.expected("a JSON value")),
        }
    }

    /// Reads the items or entries between the bracket here and `close`.
    fn parts(&mut self, close: u8, mut part: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        self.at += 1;
        let mut may_close = true;
        while !(may_close && self.next_token()? == Some(close)) {
            part(self)?;
            match self.next_token()? {
                Some(b',') => self.at += 1,
                Some(byte) if byte == close => break,
                _ => return Err(self.expected(&format!("',' or '{}'", char::from(close)))),
            }
            may_close = self.relaxed;
        }
        self.at += 1;
        Ok(())
    }

    fn entry(&mut self, map: &mut Map, depth: usize) -> Parsed<()> {
        if self.next_token()? != Some(b'"') {
            return Err(self.expected("a key in double quotes"));
        }
        let start = self.at;
        let key = self.string()?;
        let written = &self.text[start..self.at];
        self.next_token()?;
        if !self.skip(":") {
            return Err(self.expected("':'"));
        }
        match map.insert(key, self.value(depth)?) {
            None => Ok(()),
            Some(_) => Err(self.unfit(start, format_args!("duplicate key {}", Printable(written)))),
        }
    }

    fn string(&mut self) -> Parsed<String> {
        let start = self.at;
        self.at += 1;
        let mut text = String::new();
        loop {
            let rest = self.rest();
            let Some(len) = rest.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))
            else {
                return Err(self.error(start, "this string is never closed"));
            };
            text.push_str(&rest[..len]);
            self.at += len + 1;
            match rest.as_bytes()[len] {
                b'"' => return Ok(text),
                b'\\' => text.push(self.escape()?),
                _ => {
                    return Err(self.error(
                        self.at - 1,
                        "a line break or control character in a string: escape it",
                    ));
                }
            }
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
        let first = self.code_unit("u").ok_or_else(|| self.error(start, unknown))?;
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

    fn digits(&mut self) -> Parsed<()> {
        match self.rest().bytes().take_while(u8::is_ascii_digit).count() {
            0 => Err(self.expected("a digit")),
            count => {
                self.at += count;
                Ok(())
            }
        }
    }

    fn number(&mut self) -> Parsed<Value> {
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
            literal.parse().ok().map(Value::Int)
        } else if self.relaxed {
            nearest_float(literal).map(Value::Float)
        } else {
            exact_float(literal).map(Value::Float)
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

/// The double that is nearest to a decimal literal, unless that is out of a double's range.
pub fn nearest_float(literal: &str) -> Option<f64> {
    let float = literal.parse::<f64>().ok().filter(|float| float.is_finite())?;
    if float == 0.0 { exact_float(literal) } else { Some(float) }
}

/// The double for a decimal literal, unless printing it again would give other digits.
pub fn exact_float(literal: &str) -> Option<f64> {
    fn significant(literal: &str) -> String {
        let mantissa = literal.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '+', '.'], "").trim_matches('0').to_owned()
    }
    let float = literal.parse::<f64>().ok().filter(|float| float.is_finite())?;
    if literal.len() <= f64::DIGITS as usize && float.is_normal() {
        return Some(float);
    }
    let digits = significant(literal);
    // No double has more digits than this, and formatting refuses huge precisions.
    let precision = digits.len().saturating_sub(1).min(800);
    let printed = |text: String| significant(&text) == digits;
    (printed(format!("{float:e}")) || printed(format!("{float:.precision$e}"))).then_some(float)
}

/// The line and the column of a byte offset, both from 1.
pub fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let before = text.char_indices().take_while(|&(at, _)| at < offset);
    before.fold((1, 1), |(line, column), (at, c)| match c {
        '\n' => (line + 1, 1),
        '\r' if !text[at..].starts_with("\r\n") => (line + 1, 1),
        _ => (line, column + 1),
    })
}
