//! Lifting straight into a text format, so that a snapshot is never held as a `Value`.
//!
//! Only the containers that can be large are taken apart here. All else is lifted, and then written.

use super::lift::{lift, lift_key};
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

pub(super) fn write_model(
    schema: &Schema,
    encoded: &[u8],
    out: &mut impl ValueWriter,
) -> Result<()> {
    Decoder::trusting(encoded).whole(|input| write(schema, 0, None, input, out))
}

fn write(
    schema: &Schema,
    id: Id,
    key: Option<&str>,
    input: &mut Decoder<'_>,
    out: &mut impl ValueWriter,
) -> Result<()> {
    match schema.types[id] {
        Type::Text => out.write_text(key, input.text()?),
        Type::Any | Type::Foreign { .. } => write_dynamic(key, input, out)?,
        Type::Option { of, wrapped: false } => {
            let is_some: bool = input.scalar()?;
            if is_some {
                write(schema, of, key, input, out)?;
            } else {
                out.write_value(key, &Value::Null);
            }
        }
        Type::List(of) if !schema.is_byte(of) => {
            let mut list = out.open_list(key);
            for _ in 0..input.count()? {
                write(schema, of, None, input, &mut list)?;
            }
        }
        Type::Map { key: key_id, value, ordered } => {
            let entries = find_entries(schema, key_id, value, input)?;
            write_entries(schema, value, entries, ordered, key, out)?;
        }
        Type::Struct(ref record) if has_named_fields(record) => {
            let mut map = out.open_map(key, record.fields.len());
            for field in &record.fields {
                write(schema, field.of, Some(&field.name), input, &mut map)?;
            }
        }
        Type::Struct(ref record) => match record.transparent() {
            Some(field) => write(schema, field.of, key, input, out)?,
            None => out.write_value(key, &lift(schema, id, input)?),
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
        | Type::Enum { .. } => out.write_value(key, &lift(schema, id, input)?),
    }
    Ok(())
}

/// Passes over a map, and returns each key with the place of its value.
fn find_entries<'a>(
    schema: &Schema,
    key: Id,
    value: Id,
    input: &mut Decoder<'a>,
) -> Result<Vec<(String, Decoder<'a>)>> {
    let count = input.count()?;
    input.items(count, |input| {
        let entry = (lift_key(schema, key, input)?, input.clone());
        write(schema, value, None, input, &mut Discard)?;
        Ok(entry)
    })
}

fn write_entries<W: ValueWriter>(
    schema: &Schema,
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
        write(schema, value, Some(&key), &mut input, &mut map)?;
    }
    Ok(())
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
