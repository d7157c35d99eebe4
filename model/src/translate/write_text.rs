//! Lifting straight into a text format, so that a snapshot is never held as a `Value`.
//!
//! Only the containers that can be large are taken apart here. All else is lifted, and then written.

use crate::codec::Decoder;
use crate::error::Result;
use crate::reflect::Codec;
use crate::schema::{Id, Record, Schema, Type};
use crate::value::order::compare_keys;
use crate::value::{Value, tag};

/// Where a text format writes values. `key` is given for the entries of a map, and only for those.
pub trait ValueWriter {
    /// A list or a map that is open. Dropping it closes it.
    type Open<'a>: ValueWriter
    where
        Self: 'a;

    /// Whether nothing comes of what is written.
    const DISCARDS: bool = false;

    /// Writes any value.
    fn write_value(&mut self, key: Option<&str>, value: &Value);
    /// Writes text.
    fn write_text(&mut self, key: Option<&str>, text: &str);
    /// Starts a list.
    fn open_list(&mut self, key: Option<&str>) -> Self::Open<'_>;
    /// Starts a map that will have `len` entries.
    fn open_map(&mut self, key: Option<&str>, len: usize) -> Self::Open<'_>;
}

/// For finding where an encoded value ends.
struct Discard;

impl ValueWriter for Discard {
    type Open<'a> = Self;
    const DISCARDS: bool = true;

    fn write_value(&mut self, _: Option<&str>, _: &Value) {}

    fn write_text(&mut self, _: Option<&str>, _: &str) {}

    fn open_list(&mut self, _: Option<&str>) -> Self {
        Self
    }

    fn open_map(&mut self, _: Option<&str>, _: usize) -> Self {
        Self
    }
}

impl Schema {
    /// Writes the dynamic form of a model that this process has encoded.
    pub fn write_model(&self, encoded: &[u8], out: &mut impl ValueWriter) -> Result<()> {
        Decoder::trusting(encoded).whole(|input| self.write(0, None, input, out))
    }

    fn write(
        &self,
        id: Id,
        key: Option<&str>,
        input: &mut Decoder<'_>,
        out: &mut impl ValueWriter,
    ) -> Result<()> {
        match self.types[id] {
            Type::Text => out.write_text(key, input.text()?),
            Type::Any | Type::Foreign { .. } => write_dynamic(key, input, out)?,
            Type::Option { of, wrapped: false } => {
                let is_some: bool = input.scalar()?;
                if is_some {
                    self.write(of, key, input, out)?;
                } else {
                    out.write_value(key, &Value::Null);
                }
            }
            Type::List(of) if !self.is_byte(of) => {
                let mut list = out.open_list(key);
                for _ in 0..input.count()? {
                    self.write(of, None, input, &mut list)?;
                }
            }
            Type::Map { key: key_id, value, ordered } => {
                let entries = self.find_entries(key_id, value, input)?;
                self.write_entries(value, entries, ordered, key, out)?;
            }
            Type::Struct(ref record) if has_named_fields(record) => {
                let mut map = out.open_map(key, record.fields.len());
                for field in &record.fields {
                    self.write(field.of, Some(&field.name), input, &mut map)?;
                }
            }
            Type::Struct(ref record) => match record.transparent() {
                Some(field) => self.write(field.of, key, input, out)?,
                None => out.write_value(key, &self.lift(id, input)?),
            },
            Type::Bool
            | Type::Int { .. }
            | Type::F32
            | Type::F64
            | Type::Char
            | Type::Option { .. }
            | Type::List(_)
            | Type::Array { .. }
            | Type::Set(_)
            | Type::Enum { .. } => out.write_value(key, &self.lift(id, input)?),
        }
        Ok(())
    }

    /// Passes over a map, and returns each key with the place of its value.
    fn find_entries<'a>(
        &self,
        key: Id,
        value: Id,
        input: &mut Decoder<'a>,
    ) -> Result<Vec<(String, Decoder<'a>)>> {
        let count = input.count()?;
        input.items(count, |input| {
            let entry = (self.lift_key(key, input)?, input.clone());
            self.write(value, None, input, &mut Discard)?;
            Ok(entry)
        })
    }

    fn write_entries<W: ValueWriter>(
        &self,
        value: Id,
        mut entries: Vec<(String, Decoder<'_>)>,
        is_ordered: bool,
        key: Option<&str>,
        out: &mut W,
    ) -> Result<()> {
        // Or else each level of maps would double the work.
        if W::DISCARDS {
            return Ok(());
        }
        if !is_ordered {
            entries.sort_by(|(a, _), (b, _)| compare_keys(a, b));
        }
        let mut map = out.open_map(key, entries.len());
        for (key, mut input) in entries {
            self.write(value, Some(&key), &mut input, &mut map)?;
        }
        Ok(())
    }
}

/// Whether it shows as a map, and its encoding is just that of its fields.
pub(super) fn has_named_fields(record: &Record) -> bool {
    !record.tuple && !record.fields.is_empty()
}

fn write_dynamic(
    key: Option<&str>,
    input: &mut Decoder<'_>,
    out: &mut impl ValueWriter,
) -> Result<()> {
    let start = input.clone();
    match input.number()? {
        tag::TEXT => out.write_text(key, input.text()?),
        tag::LIST => {
            let mut list = out.open_list(key);
            for _ in 0..input.count()? {
                write_dynamic(None, input, &mut list)?;
            }
        }
        tag::MAP => {
            let count = input.count()?;
            let mut map = out.open_map(key, count);
            for _ in 0..count {
                write_dynamic(Some(input.text()?), input, &mut map)?;
            }
        }
        _ => {
            *input = start;
            out.write_value(key, &Value::decode(input)?);
        }
    }
    Ok(())
}
