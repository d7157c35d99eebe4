//! From names to positions: a `Value` becomes the encoding of a type.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Field, Id, Named, Record, Schema, Type};
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::model::Codec;
use crate::value::narrow;
use crate::value::order::key_from_text;
use crate::{Int, Map, Value};

/// What to do with a field that the type does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leniency {
    /// Refuse it: a write must not be lost.
    Exact,
    /// Skip it: a mirror may know less than its parent.
    SkipUnknown,
}

impl Schema {
    /// The encoding of `value` as type `id`.
    pub fn lower_bytes(&self, id: Id, value: &Value, leniency: Leniency) -> Result<Vec<u8>> {
        let mut out = Encoder::default();
        self.lower(id, value, leniency, &mut out)?;
        out.check().map(|()| out.bytes)
    }

    pub(super) fn lower(
        &self,
        id: Id,
        value: &Value,
        leniency: Leniency,
        out: &mut Encoder,
    ) -> Result<()> {
        let unfit = || self.unfit(id, value);
        match (&self.types[id], value) {
            (Type::Any | Type::Foreign { .. }, _) => Value::encode(value, out),
            (Type::Bool, Value::Bool(value)) => out.scalar(*value),
            (Type::Int { bits, signed }, Value::Int(int)) => {
                lower_int(*int, *bits, *signed, out).ok_or_else(unfit)?
            }
            (Type::F32, _) => out.scalar(float(value).and_then(narrow).ok_or_else(unfit)?),
            (Type::F64, _) => out.scalar(float(value).ok_or_else(unfit)?),
            (Type::Char, Value::Text(text)) => {
                out.scalar(text.parse::<char>().map_err(|_| unfit())?)
            }
            (Type::Text, Value::Text(text)) => out.blob(text.as_bytes()),
            (Type::Option { .. }, Value::Null) => out.scalar(false),
            (Type::Option { of, wrapped }, _) => {
                let content = match value.as_list() {
                    _ if !wrapped => value,
                    Some([content]) => content,
                    _ => {
                        return Err(EditError::mismatch(
                            "null, or a list of one value",
                            value.kind_name(),
                        ));
                    }
                };
                out.scalar(true);
                self.lower(*of, content, leniency, out)?;
            }
            (Type::List(of), Value::Bytes(bytes)) if self.is_byte(*of) => out.blob(bytes),
            (Type::List(of), Value::Text(text)) if self.is_byte(*of) => {
                out.blob(
                    &STANDARD
                        .decode(text)
                        .map_err(|_| EditError::mismatch("base64", "other text"))?,
                );
            }
            (Type::List(_), Value::Bytes(bytes)) => {
                self.lower(id, &bytes.iter().copied().collect(), leniency, out)?
            }
            (Type::List(of) | Type::Set(of), Value::List(items)) => {
                out.number(items.len());
                self.lower_run(std::iter::repeat(*of), items, leniency, out)?;
            }
            (Type::Array { of, len }, Value::List(items)) if items.len() == *len => {
                self.lower_run(std::iter::repeat(*of), items, leniency, out)?;
                if items.is_empty() {
                    <()>::encode(&(), out);
                }
            }
            (Type::Map { key, value: of }, Value::Map(map)) => {
                out.number(map.len());
                for (text, value) in map {
                    let entry = self
                        .lower_key(*key, text, leniency, out)
                        .and_then(|()| self.lower(*of, value, leniency, out));
                    entry.map_err(|error| error.under_token(text))?;
                }
            }
            (Type::Struct(record), _) => {
                self.lower_record(record, value, leniency, out)?;
                if record.fields.is_empty() {
                    <()>::encode(&(), out);
                }
            }
            (Type::Enum { name, variants }, _) => {
                let (tag, content) = match value {
                    Value::Text(tag) => (tag, &Value::Null),
                    _ => value
                        .as_map()
                        .filter(|map| map.len() == 1)
                        .and_then(|map| map.get_index(0))
                        .ok_or_else(unfit)?,
                };
                let index = Record::find(variants, tag, true)
                    .ok_or_else(|| unknown_variant(name, variants, tag))?;
                out.number(index);
                self.lower_record(&variants[index], content, leniency, out)
                    .map_err(|error| error.under_token(tag))?;
            }
            _ => return Err(unfit()),
        }
        Ok(())
    }

    fn unfit(&self, id: Id, value: &Value) -> EditError {
        match value {
            Value::Int(_) | Value::Float(_) => EditError::mismatch(self.type_name(id), value),
            Value::List(items) => {
                EditError::mismatch(self.type_name(id), format_args!("a list of {}", items.len()))
            }
            _ => EditError::mismatch(self.type_name(id), value.kind_name()),
        }
    }

    fn lower_run(
        &self,
        ids: impl Iterator<Item = Id>,
        items: &[Value],
        leniency: Leniency,
        out: &mut Encoder,
    ) -> Result<()> {
        ids.zip(items).enumerate().try_for_each(|(index, (id, item))| {
            self.lower(id, item, leniency, out).map_err(|error| error.under_token(index))
        })
    }

    pub(super) fn lower_key(
        &self,
        id: Id,
        text: &str,
        leniency: Leniency,
        out: &mut Encoder,
    ) -> Result<()> {
        let key = if self.is_text(id) { text.into() } else { key_from_text(text) };
        self.lower(id, &key, leniency, out)
    }

    fn lower_record(
        &self,
        record: &Record,
        value: &Value,
        leniency: Leniency,
        out: &mut Encoder,
    ) -> Result<()> {
        if let Some(field) = record.transparent() {
            return self.lower(field.of, value, leniency, out);
        }
        match value {
            Value::Null if record.is_unit() => Ok(()),
            Value::List(items) if record.tuple && items.len() == record.fields.len() => {
                self.lower_run(record.fields.iter().map(|field| field.of), items, leniency, out)
            }
            Value::Map(map) if !record.tuple => {
                self.lower_fields(&record.fields, map, leniency, out)
            }
            _ if record.tuple => Err(EditError::mismatch(
                format_args!("a tuple of {}", record.fields.len()),
                value.kind_name(),
            )),
            _ => Err(EditError::mismatch(
                format_args!("the fields of {}", record.name),
                value.kind_name(),
            )),
        }
    }

    fn lower_fields(
        &self,
        fields: &[Field],
        map: &Map,
        leniency: Leniency,
        out: &mut Encoder,
    ) -> Result<()> {
        if leniency == Leniency::Exact
            && let Some(unknown) = map.keys().find(|key| Field::find(fields, key, true).is_none())
        {
            return Err(unknown_field(fields, unknown));
        }
        fields.iter().try_for_each(|field| self.lower_field(field, map, leniency, out))
    }

    /// Writes the field as `map` has it, or else its default.
    pub(super) fn lower_field(
        &self,
        field: &Field,
        map: &Map,
        leniency: Leniency,
        out: &mut Encoder,
    ) -> Result<()> {
        let given = field.names().find_map(|name| map.get(name)).filter(|_| !field.unshared);
        match (given, field.default) {
            (Some(value), _) => self
                .lower(field.of, value, leniency, out)
                .map_err(|error| error.under_token(&field.name))?,
            (None, Some(write_default)) => write_default(out),
            (None, None) if matches!(self.types[field.of], Type::Option { .. }) => {
                out.scalar(false)
            }
            (None, None) => {
                let found = "no such field, and it declares no #[model(default)]";
                return Err(
                    EditError::mismatch(self.type_name(field.of), found).under_token(&field.name)
                );
            }
        }
        Ok(())
    }
}

pub(super) fn unknown_field(fields: &[Field], name: &str) -> EditError {
    EditError::mismatch(Field::list(fields), format_args!("the unknown field {name:?}"))
}

pub(super) fn unknown_variant(of: &str, variants: &[Record], name: &str) -> EditError {
    EditError::mismatch(
        format_args!("{} for enum {of}", Record::list(variants)),
        format_args!("the unknown variant {name:?}"),
    )
}

fn float(value: &Value) -> Option<f64> {
    match value.as_str() {
        Some("NaN") => Some(f64::NAN),
        Some("Infinity") => Some(f64::INFINITY),
        Some("-Infinity") => Some(f64::NEG_INFINITY),
        _ => value.as_f64(),
    }
}

/// Beyond 8 bits, an integer's encoding does not depend on its width.
fn lower_int(int: Int, bits: u32, signed: bool, out: &mut Encoder) -> Option<()> {
    let spare = 128_u32.saturating_sub(bits);
    match (bits, signed) {
        (8, false) => out.scalar(u8::try_from(int).ok()?),
        (8, true) => out.scalar(i8::try_from(int).ok()?),
        (_, false) => out.scalar(u128::try_from(int).ok().filter(|n| n.leading_zeros() >= spare)?),
        (_, true) => out.scalar(
            i128::try_from(int).ok().filter(|n| n.leading_zeros().max(n.leading_ones()) > spare)?,
        ),
    }
    Some(())
}
