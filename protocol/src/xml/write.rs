//! Writes elements.

use std::fmt;
use std::io::Write;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use pipemirror_model::__private::ValueWriter;
use pipemirror_model::Value;

use super::escape;
use crate::format::lines::{write_float, write_int};

/// An open element, which is closed when it is dropped. Attributes come before content.
pub(crate) struct Element<'a> {
    name: &'static str,
    out: &'a mut Vec<u8>,
    has_content: bool,
}

impl<'a> Element<'a> {
    #[inline]
    pub(crate) fn new(name: &'static str, out: &'a mut Vec<u8>) -> Self {
        out.push(b'<');
        out.extend_from_slice(name.as_bytes());
        Self { name, out, has_content: false }
    }

    #[inline(always)]
    fn attribute_with(self, name: &str, value: impl FnOnce(&mut Vec<u8>)) -> Self {
        self.out.push(b' ');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"=\"");
        value(self.out);
        self.out.push(b'"');
        self
    }

    #[inline]
    pub(crate) fn attribute(self, name: &str, value: &str) -> Self {
        self.attribute_with(name, |out| escape::write(value, out))
    }

    #[inline]
    pub(crate) fn number(self, name: &str, value: u64) -> Self {
        self.attribute_with(name, |out| {
            out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        })
    }

    pub(crate) fn flag(self, name: &str, value: bool) -> Self {
        self.attribute(name, if value { "true" } else { "false" })
    }

    #[inline]
    pub(crate) fn optional(self, name: &str, value: Option<u64>) -> Self {
        match value {
            Some(value) => self.number(name, value),
            None => self,
        }
    }

    #[inline]
    pub(crate) fn optional_text(self, name: &str, value: Option<&str>) -> Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    /// Ends the start tag, if that has not been done.
    #[inline]
    fn content(&mut self) -> &mut Vec<u8> {
        if !self.has_content {
            self.has_content = true;
            self.out.push(b'>');
        }
        self.out
    }

    #[inline]
    pub(crate) fn child(&mut self, name: &'static str) -> Element<'_> {
        Element::new(name, self.content())
    }

    /// Closes an element that has no content.
    #[inline]
    pub(crate) fn end(self) {}

    pub(crate) fn text(mut self, text: &str) {
        if !text.is_empty() {
            escape::write(text, self.content());
        }
    }

    /// Content that needs no escaping.
    fn token(mut self, token: fmt::Arguments<'_>) {
        let _infallible = self.content().write_fmt(token);
    }

    pub(crate) fn value(&mut self, value: &Value) {
        self.write_value(None, value);
    }
}

impl ValueWriter for Element<'_> {
    type Open<'a>
        = Element<'a>
    where
        Self: 'a;

    #[inline]
    fn write_text(&mut self, key: Option<&str>, text: &str) {
        self.child("text").optional_text("key", key).text(text);
    }

    #[inline]
    fn open_list(&mut self, key: Option<&str>) -> Element<'_> {
        self.child("list").optional_text("key", key)
    }

    #[inline]
    fn open_map(&mut self, key: Option<&str>, _: usize) -> Element<'_> {
        self.child("map").optional_text("key", key)
    }

    #[inline]
    fn write_value(&mut self, key: Option<&str>, value: &Value) {
        let name = match value {
            Value::Bool(_) => "bool",
            Value::Int(_) => "int",
            Value::Float(_) => "float",
            Value::Text(_) => "text",
            Value::Bytes(_) => "bytes",
            Value::List(_) => "list",
            Value::Map(_) => "map",
            _null => "null",
        };
        let mut element = self.child(name).optional_text("key", key);
        match value {
            Value::Bool(value) => element.token(format_args!("{value}")),
            Value::Int(int) => write_int(*int, element.content()),
            Value::Float(float) if float.is_nan() => {
                let bits = (float.to_bits() != super::read::PLAIN_NAN)
                    .then(|| format!("{:016x}", float.to_bits()));
                element.optional_text("bits", bits.as_deref()).text("NaN");
            }
            Value::Float(f64::INFINITY) => element.text("INF"),
            Value::Float(f64::NEG_INFINITY) => element.text("-INF"),
            Value::Float(float) => write_float(*float, element.content()),
            Value::Text(text) => element.text(text),
            Value::Bytes(bytes) => {
                element.token(format_args!("{}", Base64Display::new(bytes, &STANDARD)));
            }
            Value::List(items) => {
                for item in items {
                    element.value(item);
                }
            }
            Value::Map(map) => {
                for (key, value) in map {
                    element.write_value(Some(key), value);
                }
            }
            _null => {}
        }
    }
}

impl Drop for Element<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.has_content {
            self.out.extend_from_slice(b"</");
            self.out.extend_from_slice(self.name.as_bytes());
            self.out.push(b'>');
        } else {
            self.out.extend_from_slice(b"/>");
        }
    }
}
