//! Writes an object, a field at a time.

use std::fmt::Display;
use std::io::Write;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::__private::{JsonText, ValueWriter};
use pipemirror_model::Value;

use super::{BYTES, FLOAT, MAP, is_escape_key};
use crate::format::lines::{write_float, write_int};

/// An object that has been opened. Dropping it closes it.
pub(crate) struct Object<'a> {
    out: &'a mut Vec<u8>,
    is_empty: bool,
}

impl<'a> Object<'a> {
    #[inline]
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        out.push(b'{');
        Self { out, is_empty: true }
    }

    /// Starts a field, whose name needs no escapes. The caller writes its value.
    #[inline]
    pub(crate) fn field(&mut self, name: &str) -> &mut Vec<u8> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.push(b',');
        }
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.out
    }

    #[inline]
    pub(crate) fn number(mut self, name: &str, number: u64) -> Self {
        self.field(name).extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self
    }

    pub(crate) fn flag(mut self, name: &str, flag: bool) -> Self {
        display(flag, self.field(name));
        self
    }

    #[inline]
    pub(crate) fn text(mut self, name: &str, text: &str) -> Self {
        write_text(text, self.field(name));
        self
    }

    #[inline]
    pub(crate) fn value(mut self, name: &str, value: &Value) -> Self {
        self.values(name).write_value(None, value);
        self
    }

    /// Starts a field, for which the caller writes one value.
    #[inline]
    pub(crate) fn values(&mut self, name: &str) -> Values<'_> {
        Values { out: self.field(name), close: "", is_empty: true, is_lone_entry: false }
    }

    /// Adds a field with one of the other methods, if there is something to put in it.
    #[inline]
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

    /// Adds a list, each of whose items `write` appends.
    pub(crate) fn list<T>(
        mut self,
        name: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(T, &mut Vec<u8>),
    ) -> Self {
        let mut list = Values::open(b'[', "]", self.field(name));
        for item in items {
            write(item, list.start_part(None));
        }
        drop(list);
        self
    }

    pub(crate) fn end(self) {}
}

impl Drop for Object<'_> {
    #[inline]
    fn drop(&mut self) {
        self.out.push(b'}');
    }
}

fn display(what: impl Display, out: &mut Vec<u8>) {
    write!(out, "{what}").expect("a vector takes any bytes");
}

#[inline]
fn write_text(text: &str, out: &mut Vec<u8>) {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\') {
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
    #[inline]
    fn open(open: u8, close: &'static str, out: &'a mut Vec<u8>) -> Self {
        out.push(open);
        Self { out, close, is_empty: true, is_lone_entry: false }
    }

    /// Writes what comes before an item or an entry's value.
    #[inline]
    fn start_part(&mut self, key: Option<&str>) -> &mut Vec<u8> {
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
    #[inline]
    fn drop(&mut self) {
        self.out.extend(self.close.bytes());
    }
}

impl ValueWriter for Values<'_> {
    type Open<'a>
        = Values<'a>
    where
        Self: 'a;

    fn write_value(&mut self, key: Option<&str>, value: &Value) {
        match value {
            Value::List(items) => {
                let mut list = self.open_list(key);
                for item in items {
                    list.write_value(None, item);
                }
            }
            Value::Map(entries) => {
                let mut map = self.open_map(key, entries.len());
                for (key, value) in entries {
                    map.write_value(Some(key), value);
                }
            }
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

#[inline]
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
