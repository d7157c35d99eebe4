//! Writes an object, a field at a time.

use std::fmt::Display;
use std::io::Write;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::__private::JsonText;
use pipemirror_model::{Map, Value};

use super::{BYTES, FLOAT, MAP, is_escape};

/// An object that has been opened. Dropping it closes it.
pub(crate) struct Object<'a> {
    out: &'a mut Vec<u8>,
    is_empty: bool,
}

impl<'a> Object<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        out.push(b'{');
        Self { out, is_empty: true }
    }

    /// Starts a field, whose name needs no escapes. The caller writes its value.
    pub(crate) fn field(&mut self, name: &str) -> &mut Vec<u8> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.push(b',');
        }
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.out
    }

    pub(crate) fn number(mut self, name: &str, number: u64) -> Self {
        self.field(name).extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self
    }

    pub(crate) fn flag(mut self, name: &str, flag: bool) -> Self {
        display(flag, self.field(name));
        self
    }

    pub(crate) fn text(mut self, name: &str, text: &str) -> Self {
        write_text(text, self.field(name));
        self
    }

    pub(crate) fn value(mut self, name: &str, value: &Value) -> Self {
        write_value(value, self.field(name));
        self
    }

    /// Adds a field with one of the other methods, if there is something to put in it.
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
        write: impl FnMut(T, &mut Vec<u8>),
    ) -> Self {
        write_parts(*b"[]", items, write, self.field(name));
        self
    }

    pub(crate) fn end(self) {}
}

impl Drop for Object<'_> {
    fn drop(&mut self) {
        self.out.push(b'}');
    }
}

fn display(what: impl Display, out: &mut Vec<u8>) {
    write!(out, "{what}").expect("a vector takes any bytes");
}

fn write_text(text: &str, out: &mut Vec<u8>) {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\') {
        out.push(b'"');
        out.extend_from_slice(text.as_bytes());
        out.push(b'"');
    } else {
        display(JsonText(text), out);
    }
}

fn write_parts<T>(
    [open, close]: [u8; 2],
    parts: impl IntoIterator<Item = T>,
    mut write: impl FnMut(T, &mut Vec<u8>),
    out: &mut Vec<u8>,
) {
    out.push(open);
    for (index, part) in parts.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(part, out);
    }
    out.push(close);
}

fn write_value(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Text(text) => write_text(text, out),
        Value::List(items) => write_parts(*b"[]", items, write_value, out),
        Value::Map(map) if is_escape(map) => write_map(map, Object::new(out).field(MAP)),
        Value::Map(map) => write_map(map, out),
        Value::Bytes(bytes) => {
            let base64 = Base64Display::new(bytes, &STANDARD);
            display(format_args!("\"{base64}\""), Object::new(out).field(BYTES));
        }
        Value::Float(float) if float.is_nan() && float.to_bits() != f64::NAN.to_bits() => {
            display(format_args!("\"{:016x}\"", float.to_bits()), Object::new(out).field(FLOAT));
        }
        // These display as "NaN", "Infinity" and "-Infinity".
        Value::Float(float) if !float.is_finite() => display(value, Object::new(out).field(FLOAT)),
        plain => display(plain, out),
    }
}

fn write_map(map: &Map, out: &mut Vec<u8>) {
    let write_entry = |(key, value): (&String, &Value), out: &mut Vec<u8>| {
        write_text(key, out);
        out.push(b':');
        write_value(value, out);
    };
    write_parts(*b"{}", map, write_entry, out);
}
