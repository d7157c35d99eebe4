//! Writes an object, a field at a time.

use std::fmt::Display;
use std::io::Write;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::__private::{JsonText, ValueWriter};
use pipemirror_model::{Map, Value};

use super::{BYTES, FLOAT, MAP, is_escape_key};
use crate::format::lines::{ByteSet, write_float, write_int};

/// An object that has been opened. Dropping it closes it.
pub(crate) struct Object<'a> {
    out: &'a mut Vec<u8>,
    is_empty: bool,
}

impl<'a> Object<'a> {
    #[inline(always)]
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        out.push(b'{');
        Self { out, is_empty: true }
    }

    /// Starts a field, whose name needs no escapes. The caller writes its value.
    #[inline(always)]
    pub(crate) fn field(&mut self, name: &str) -> &mut Vec<u8> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.push(b',');
        }
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.out
    }

    #[inline(always)]
    pub(crate) fn number(mut self, name: &str, number: u64) -> Self {
        self.field(name).extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self
    }

    pub(crate) fn flag(mut self, name: &str, flag: bool) -> Self {
        display(flag, self.field(name));
        self
    }

    #[inline(always)]
    pub(crate) fn text(mut self, name: &str, text: &str) -> Self {
        write_text(text, self.field(name));
        self
    }

    #[inline(always)]
    pub(crate) fn value(mut self, name: &str, value: &Value) -> Self {
        self.values(name).write_value(None, value);
        self
    }

    /// Starts a field, for which the caller writes one value.
    #[inline(always)]
    pub(crate) fn values(&mut self, name: &str) -> Values<'_> {
        Values { out: self.field(name), close: "", is_empty: true, is_lone_entry: false }
    }

    /// Adds a field with one of the other methods, if there is something to put in it.
    #[inline(always)]
    pub(crate) fn optional<T>(
        self,
        name: &str,
        content: Option<T>,
        add: fn(Self, &str, T) -> Self,
    ) -> Self {
        match content {
            Some(content) => add(self, name, content),
            None => self,
        }
    }

    #[inline(always)]
    pub(crate) fn open_list(&mut self, name: &str) -> Values<'_> {
        Values::open(b'[', "]", self.field(name))
    }

    /// Adds a list, each of whose items `write` appends.
    #[inline(always)]
    pub(crate) fn list<T>(
        mut self,
        name: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(T, &mut Vec<u8>),
    ) -> Self {
        let mut list = self.open_list(name);
        for item in items {
            write(item, list.start_part(None));
        }
        drop(list);
        self
    }

    #[inline(always)]
    pub(crate) fn end(self) {}
}

impl Drop for Object<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.out.push(b'}');
    }
}

fn display(what: impl Display, out: &mut Vec<u8>) {
    write!(out, "{what}").expect("a vector takes any bytes");
}

/// The bytes that stand for themselves in a string.
const PLAIN: ByteSet = ByteSet::printable_ascii_without(b"\"\\");

#[inline(always)]
fn write_text(text: &str, out: &mut Vec<u8>) {
    if PLAIN.has_all(text) {
        out.push(b'"');
        out.extend_from_slice(text.as_bytes());
        out.push(b'"');
    } else {
        display(JsonText(text), out);
    }
}

/// A list or a map that has been opened, or the place of one value. Dropping it closes it.
pub(crate) struct Values<'a> {
    out: &'a mut Vec<u8>,
    close: &'static str,
    is_empty: bool,
    /// Whether this is a map with one entry, which its key could make look like an escape.
    is_lone_entry: bool,
}

impl<'a> Values<'a> {
    #[inline(always)]
    fn open(open: u8, close: &'static str, out: &'a mut Vec<u8>) -> Self {
        out.push(open);
        Self { out, close, is_empty: true, is_lone_entry: false }
    }

    /// Writes what comes before an item or an entry's value.
    #[inline(always)]
    pub(crate) fn start_part(&mut self, key: Option<&str>) -> &mut Vec<u8> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.push(b',');
        }
        if let Some(key) = key {
            if self.is_lone_entry && is_escape_key(key) {
                display(format_args!("\"{MAP}\":{{"), self.out);
                self.close = "}}";
            }
            write_text(key, self.out);
            self.out.push(b':');
        }
        self.out
    }
}

impl Drop for Values<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        for &byte in self.close.as_bytes() {
            self.out.push(byte);
        }
    }
}

impl ValueWriter for Values<'_> {
    type Open<'a>
        = Values<'a>
    where
        Self: 'a;

    #[inline(always)]
    fn write_value(&mut self, key: Option<&str>, value: &Value) {
        match value {
            Value::List(items) => write_items(items, self.open_list(key)),
            Value::Map(entries) => write_entries(entries, self.open_map(key, entries.len())),
            scalar => write_scalar(scalar, self.start_part(key)),
        }
    }

    #[inline]
    fn write_text(&mut self, key: Option<&str>, text: &str) {
        write_text(text, self.start_part(key));
    }

    #[inline]
    fn open_list(&mut self, key: Option<&str>) -> Values<'_> {
        Values::open(b'[', "]", self.start_part(key))
    }

    #[inline]
    fn open_map(&mut self, key: Option<&str>, len: usize) -> Values<'_> {
        let mut map = Values::open(b'{', "}", self.start_part(key));
        map.is_lone_entry = len == 1;
        map
    }
}

fn write_items(items: &[Value], mut list: Values<'_>) {
    for item in items {
        list.write_value(None, item);
    }
}

fn write_entries(entries: &Map, mut map: Values<'_>) {
    for (key, value) in entries {
        map.write_value(Some(key), value);
    }
}

fn write_scalar(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Text(text) => write_text(text, out),
        Value::Int(int) => write_int(*int, out),
        Value::Float(float) if float.is_finite() => write_float(*float, out),
        Value::Float(float) if float.is_nan() && float.to_bits() != f64::NAN.to_bits() => {
            display(format_args!("\"{:016x}\"", float.to_bits()), Object::new(out).field(FLOAT));
        }
        // These display as "NaN", "Infinity" and "-Infinity".
        Value::Float(_) => display(value, Object::new(out).field(FLOAT)),
        Value::Bytes(bytes) => {
            let base64 = Base64Display::new(bytes, &STANDARD);
            display(format_args!("\"{base64}\""), Object::new(out).field(BYTES));
        }
        plain => display(plain, out),
    }
}
