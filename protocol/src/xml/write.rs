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
    #[inline(always)]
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

    #[inline(always)]
    pub(crate) fn attribute(self, name: &str, value: &str) -> Self {
        self.attribute_with(name, |out| escape::write(value, out))
    }

    #[inline(always)]
    pub(crate) fn number(self, name: &str, value: u64) -> Self {
        self.attribute_with(name, |out| {
            out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        })
    }

    pub(crate) fn flag(self, name: &str, value: bool) -> Self {
        self.attribute(name, if value { "true" } else { "false" })
    }

    #[inline(always)]
    pub(crate) fn optional(self, name: &str, value: Option<u64>) -> Self {
        match value {
            Some(value) => self.number(name, value),
            None => self,
        }
    }

    #[inline(always)]
    pub(crate) fn optional_text(self, name: &str, value: Option<&str>) -> Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    /// Ends the start tag, if that has not been done.
    #[inline(always)]
    fn content(&mut self) -> &mut Vec<u8> {
        if !self.has_content {
            self.has_content = true;
            self.out.push(b'>');
        }
        self.out
    }

    #[inline(always)]
    pub(crate) fn child(&mut self, name: &'static str) -> Element<'_> {
        Element::new(name, self.content())
    }

    /// Closes an element that has no content.
    #[inline(always)]
    pub(crate) fn end(self) {}

    #[inline(always)]
    pub(crate) fn text(mut self, text: &str) {
        if !text.is_empty() {
            escape::write(text, self.content());
        }
    }

    /// Content that needs no escaping.
    fn token(mut self, token: fmt::Arguments<'_>) {
        let _infallible = self.content().write_fmt(token);
    }

    /// Starts a value's element.
    #[inline(always)]
    fn part(&mut self, name: &'static str, key: Option<&str>) -> Element<'_> {
        self.child(name).optional_text("key", key)
    }

    #[inline]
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
        self.part("text", key).text(text);
    }

    #[inline]
    fn open_list(&mut self, key: Option<&str>) -> Element<'_> {
        self.part("list", key)
    }

    #[inline]
    fn open_map(&mut self, key: Option<&str>, _: usize) -> Element<'_> {
        self.part("map", key)
    }

    fn write_value(&mut self, key: Option<&str>, value: &Value) {
        match value {
            Value::Bool(value) => self.part("bool", key).token(format_args!("{value}")),
            Value::Int(int) => write_int(*int, self.part("int", key).content()),
            Value::Float(float) if float.is_finite() => {
                write_float(*float, self.part("float", key).content());
            }
            Value::Float(f64::INFINITY) => self.part("float", key).text("INF"),
            Value::Float(f64::NEG_INFINITY) => self.part("float", key).text("-INF"),
            Value::Float(nan) => {
                let bits = (nan.to_bits() != super::read::PLAIN_NAN)
                    .then(|| format!("{:016x}", nan.to_bits()));
                self.part("float", key).optional_text("bits", bits.as_deref()).text("NaN");
            }
            Value::Text(text) => self.write_text(key, text),
            Value::Bytes(bytes) => {
                let base64 = Base64Display::new(bytes, &STANDARD);
                self.part("bytes", key).token(format_args!("{base64}"));
            }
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
            _null => self.part("null", key).end(),
        }
    }
}

impl Drop for Element<'_> {
    #[inline(always)]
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
