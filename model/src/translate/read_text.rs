//! Lowering straight from a text format, so that a snapshot is never held as a `Value`.
//!
//! This is a short cut for text that has exactly the schema's shape, with the fields in order. It
//! gives up on any other, without a reason. The caller then reads a `Value` and lowers that, which
//! either copes or says what is wrong.

use std::borrow::Cow;

use super::lower::{Leniency, lower, lower_key};
use super::write_text::has_named_fields;
use crate::codec::Encoder;
use crate::schema::{Id, Schema, Type};
use crate::value::Value;

/// Where a text format reads values. Each method that reads gives `None` if something else is there,
/// or if it lies deeper than the format allows.
pub trait ValueReader {
    /// What has been read of a value, by the time that it is known to come.
    type Start;

    /// Whether the value is null. This reads nothing.
    fn is_null(&mut self, start: &Self::Start) -> bool;
    /// Reads any value.
    fn read_value(&mut self, start: &Self::Start) -> Option<Value>;
    /// Reads text.
    fn read_text(&mut self, start: &Self::Start) -> Option<Cow<'_, str>>;
    /// Reads a list, each of whose items `item` must read.
    fn read_list(
        &mut self,
        start: &Self::Start,
        item: impl FnMut(&mut Self, &Self::Start) -> Option<()>,
    ) -> Option<()>;
    /// Reads a map. `entry` gets each key, and must read its value.
    fn read_map(
        &mut self,
        start: &Self::Start,
        entry: impl FnMut(&mut Self, &str, &Self::Start) -> Option<()>,
    ) -> Option<()>;
}

pub(super) fn read_model<R: ValueReader>(
    schema: &Schema,
    input: &mut R,
    start: &R::Start,
) -> Option<Vec<u8>> {
    let mut out = Encoder::default();
    read(schema, 0, input, start, &mut out)?;
    out.check().ok().map(|()| out.bytes)
}

fn read<R: ValueReader>(
    schema: &Schema,
    id: Id,
    input: &mut R,
    start: &R::Start,
    out: &mut Encoder,
) -> Option<()> {
    match schema.types[id] {
        Type::Text => {
            out.blob(input.read_text(start)?.as_bytes());
            Some(())
        }
        Type::Option { of, wrapped: false } if !input.is_null(start) => {
            out.scalar(true);
            read(schema, of, input, start, out)
        }
        Type::List(of) if !schema.is_byte(of) => out.counted(|out, count| {
            input.read_list(start, |input, item| {
                *count += 1;
                read(schema, of, input, item, out)
            })
        }),
        Type::Map { key, value, .. } => out.counted(|out, count| {
            input.read_map(start, |input, text, entry| {
                *count += 1;
                lower_key(schema, key, text, Leniency::SkipUnknown, out).ok()?;
                read(schema, value, input, entry, out)
            })
        }),
        Type::Struct(ref record) if has_named_fields(record) => {
            let mut fields = record.fields.iter();
            input.read_map(start, |input, name, entry| {
                let field = fields.next().filter(|field| field.name == name)?;
                read(schema, field.of, input, entry, out)
            })?;
            fields.next().is_none().then_some(())
        }
        Type::Struct(ref record) => match record.transparent() {
            Some(field) => read(schema, field.of, input, start, out),
            None => lower(schema, id, &input.read_value(start)?, Leniency::SkipUnknown, out).ok(),
        },
        Type::Bool
        | Type::Int { .. }
        | Type::F32
        | Type::F64
        | Type::Char
        | Type::Any
        | Type::Foreign { .. }
        | Type::Option { .. }
        | Type::List(_)
        | Type::Array { .. }
        | Type::Set(_)
        | Type::Enum { .. } => {
            lower(schema, id, &input.read_value(start)?, Leniency::SkipUnknown, out).ok()
        }
    }
}
