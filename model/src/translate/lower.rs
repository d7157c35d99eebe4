//! Lowering, from names to positions: a `Value` becomes the encoding of a type.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::lift::is_text;
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::reflect::Codec;
use crate::schema::Named;
use crate::schema::{Field, Id, Record, Schema, Type};
use crate::value::order::key_from_text;
use crate::value::{Int, Map, Value, narrow};

/// What to do with a field that the type does not have, or a variant that `#[model(other)]` could
/// stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leniency {
    /// Refuse it: a write must not be lost.
    Exact,
    /// Skip it: a mirror may know less than its parent.
    SkipUnknown,
}

pub(super) fn lower_bytes(
    schema: &Schema,
    id: Id,
    value: &Value,
    leniency: Leniency,
) -> Result<Vec<u8>> {
    let mut out = Encoder::default();
    lower(schema, id, value, leniency, &mut out)?;
    out.check().map(|()| out.bytes)
}

/// Appends one value of type `id`. After an error `out` has a part of it, and must be thrown away.
pub(super) fn lower(
    schema: &Schema,
    id: Id,
    value: &Value,
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    let unfit = || unfit(schema, id, value);
    match (&schema.types[id], value) {
        (Type::Any | Type::Foreign { .. }, _) => Value::encode(value, out),
        (Type::Bool, Value::Bool(value)) => out.scalar(*value),
        (Type::Int { bits, signed }, Value::Int(int)) => {
            lower_int(*int, *bits, *signed, out).ok_or_else(unfit)?;
        }
        (Type::F32, _) => out.scalar(float(value).and_then(narrow).ok_or_else(unfit)?),
        (Type::F64, _) => out.scalar(float(value).ok_or_else(unfit)?),
        (Type::Char, Value::Text(text)) => {
            out.scalar(text.parse::<char>().map_err(|_| unfit())?);
        }
        (Type::Text, Value::Text(text)) => out.blob(text.as_bytes()),
        (Type::Option { .. }, Value::Null) => out.scalar(false),
        (Type::Option { of, wrapped }, _) => {
            let content = if *wrapped { wrapped_content(value)? } else { value };
            out.scalar(true);
            lower(schema, *of, content, leniency, out)?;
        }
        (Type::List(of), Value::Bytes(bytes)) if schema.is_byte(*of) => out.blob(bytes),
        (Type::List(of), Value::Text(text)) if schema.is_byte(*of) => {
            out.blob(&from_base64(text)?);
        }
        (Type::List(_), Value::Bytes(bytes)) => {
            lower(schema, id, &bytes.iter().copied().collect(), leniency, out)?;
        }
        (Type::List(of) | Type::Set(of), Value::List(items)) => {
            out.number(items.len());
            lower_run(schema, std::iter::repeat(*of), items, leniency, out)?;
        }
        (Type::Array { of, len }, Value::List(items)) if items.len() == *len => {
            lower_run(schema, std::iter::repeat(*of), items, leniency, out)?;
            if items.is_empty() {
                <()>::encode(&(), out);
            }
        }
        (Type::Map { key, value: of, .. }, Value::Map(map)) => {
            lower_map(schema, *key, *of, map, leniency, out)?;
        }
        (Type::Struct(record), _) => {
            lower_record(schema, record, value, leniency, out)?;
            if record.fields.is_empty() {
                <()>::encode(&(), out);
            }
        }
        (Type::Enum { name, variants }, _) => {
            let (tag, content) = tag_and_content(value).ok_or_else(unfit)?;
            lower_variant(schema, name, variants, (tag, content), leniency, out)?;
        }
        _ => return Err(unfit()),
    }
    Ok(())
}

fn lower_variant(
    schema: &Schema,
    of: &str,
    variants: &[Record],
    (tag, content): (&str, &Value),
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    let Some(index) = Record::find(variants, tag, true) else {
        let other = Record::find_other(variants).filter(|_| leniency == Leniency::SkipUnknown);
        out.number(other.ok_or_else(|| unknown_variant(of, variants, tag))?);
        return Ok(());
    };
    out.number(index);
    lower_record(schema, &variants[index], content, leniency, out)
        .map_err(|error| error.under_token(tag))
}

fn lower_map(
    schema: &Schema,
    key: Id,
    of: Id,
    map: &Map,
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    out.number(map.len());
    for (text, value) in map {
        let in_entry = |error: EditError| error.under_token(text);
        lower_key(schema, key, text, leniency, out).map_err(in_entry)?;
        lower(schema, of, value, leniency, out).map_err(in_entry)?;
    }
    Ok(())
}

fn unfit(schema: &Schema, id: Id, value: &Value) -> EditError {
    match value {
        Value::Int(_) | Value::Float(_) => EditError::mismatch(schema.type_name(id), value),
        Value::List(items) => {
            EditError::mismatch(schema.type_name(id), format_args!("a list of {}", items.len()))
        }
        Value::Null | Value::Bool(_) | Value::Text(_) | Value::Bytes(_) | Value::Map(_) => {
            EditError::mismatch(schema.type_name(id), value.kind_name())
        }
    }
}

fn lower_run(
    schema: &Schema,
    ids: impl Iterator<Item = Id>,
    items: &[Value],
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    for (index, (id, item)) in ids.zip(items).enumerate() {
        lower(schema, id, item, leniency, out).map_err(|error| error.under_token(index))?;
    }
    Ok(())
}

pub(super) fn lower_key(
    schema: &Schema,
    id: Id,
    text: &str,
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    let key = if is_text(schema, id) { text.into() } else { key_from_text(text) };
    lower(schema, id, &key, leniency, out)
}

fn lower_record(
    schema: &Schema,
    record: &Record,
    value: &Value,
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    if let Some(field) = record.transparent() {
        return lower(schema, field.of, value, leniency, out);
    }
    if record.is_unit() && value.is_null() {
        return Ok(());
    }
    let unfit = |expected| EditError::mismatch(expected, value.kind_name());
    if record.tuple {
        let len = record.fields.len();
        let items = value.as_list().filter(|items| items.len() == len);
        let items = items.ok_or_else(|| unfit(format!("a tuple of {len}")))?;
        lower_run(schema, record.fields.iter().map(|field| field.of), items, leniency, out)
    } else {
        let map = value.as_map().ok_or_else(|| unfit(format!("the fields of {}", record.name)))?;
        lower_fields(schema, &record.fields, map, leniency, out)
    }
}

fn lower_fields(
    schema: &Schema,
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
    // The encoding goes by position, so the order is the schema's, whatever the map's is.
    for field in fields {
        lower_field(schema, field, map, leniency, out)?;
    }
    Ok(())
}

/// Writes the field as `map` has it, or else its default.
pub(super) fn lower_field(
    schema: &Schema,
    field: &Field,
    map: &Map,
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<()> {
    let given = field.names().find_map(|name| map.get(name)).filter(|_| !field.unshared);
    match (given, field.default) {
        (Some(value), _) => lower(schema, field.of, value, leniency, out)
            .map_err(|error| error.under_token(&field.name))?,
        (None, Some(write_default)) => write_default(out),
        (None, None) if matches!(schema.types[field.of], Type::Option { .. }) => {
            out.scalar(false);
        }
        (None, None) => {
            let found = "no such field, and it declares no #[model(default)]";
            return Err(
                EditError::mismatch(schema.type_name(field.of), found).under_token(&field.name)
            );
        }
    }
    Ok(())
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

/// The `x` of a `Some(x)` that shows as `[x]`.
fn wrapped_content(value: &Value) -> Result<&Value> {
    match value.as_list() {
        Some([content]) => Ok(content),
        _ => Err(EditError::mismatch("null, or a list of one value", value.kind_name())),
    }
}

/// A variant shows as its name, or as a map from its name to its content.
fn tag_and_content(value: &Value) -> Option<(&String, &Value)> {
    if let Value::Text(tag) = value {
        return Some((tag, &Value::Null));
    }
    value.as_map().filter(|map| map.len() == 1)?.get_index(0)
}

fn from_base64(text: &str) -> Result<Vec<u8>> {
    STANDARD.decode(text).map_err(|_| EditError::mismatch("base64", "other text"))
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

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::Leniency::{Exact, SkipUnknown};
    use super::*;
    use crate::Model;
    use crate::reflect::Node;

    #[derive(Model)]
    struct Shop {
        name: String,
        #[model(default, alias = "stock")]
        counts: Vec<u32>,
    }

    #[derive(Model)]
    enum Light {
        Dimmed(u8),
        #[model(other)]
        Unknown,
    }

    fn lowered<T: Model>(json: &str, leniency: Leniency) -> Result<Vec<u8>> {
        lower_bytes(&Schema::of::<T>(), 0, &json.parse().unwrap(), leniency)
    }

    fn refusal<T: Model>(json: &str) -> String {
        lowered::<T>(json, Exact).unwrap_err().to_string()
    }

    #[test]
    fn fields_go_in_the_order_of_the_schema_under_any_of_their_names() {
        for json in [r#"{"name":"tea","counts":[5,7]}"#, r#"{"stock":[5,7],"name":"tea"}"#] {
            assert_eq!(lowered::<Shop>(json, Exact).unwrap(), b"\x03tea\x02\x05\x07");
        }
    }

    #[test]
    fn a_missing_field_needs_a_default() {
        assert_eq!(lowered::<Shop>(r#"{"name":"tea"}"#, Exact).unwrap(), b"\x03tea\x00");
        let refusal = refusal::<Shop>("{}");
        assert!(refusal.starts_with("/name: ") && refusal.contains("no such field"), "{refusal}");
    }

    #[test]
    fn leniency_decides_about_unknown_fields_and_variants() {
        let shop = r#"{"name":"tea","open":true}"#;
        assert_eq!(lowered::<Shop>(shop, SkipUnknown).unwrap(), b"\x03tea\x00");
        assert!(refusal::<Shop>(shop).contains(r#"the unknown field "open""#));

        let light = r#"{"Blinking":2}"#;
        assert_eq!(lowered::<Light>(light, SkipUnknown).unwrap(), [1]);
        assert!(refusal::<Light>(light).contains(r#"the unknown variant "Blinking""#));
    }

    #[test]
    fn a_refusal_names_the_place() {
        let refusal = refusal::<Vec<Shop>>(r#"[{"name":"tea","counts":[5,-1]}]"#);
        assert!(refusal.starts_with("/0/counts/1: ") && refusal.contains("u32"), "{refusal}");
    }

    #[test]
    fn an_integer_fits_exactly_the_range_of_its_type() {
        fn assert_range<T: Model>(least: i128, most: i128) {
            let fits = |number: i128| lowered::<T>(&number.to_string(), Exact).is_ok();
            assert!(fits(least) && fits(most), "{least} to {most}");
            assert!(!fits(least - 1) && !fits(most + 1), "{least} to {most}");
        }
        assert_range::<u8>(0, u8::MAX.into());
        assert_range::<i8>(i8::MIN.into(), i8::MAX.into());
        assert_range::<u16>(0, u16::MAX.into());
        assert_range::<i16>(i16::MIN.into(), i16::MAX.into());
        assert_range::<u64>(0, u64::MAX.into());
        assert_range::<i64>(i64::MIN.into(), i64::MAX.into());
    }

    #[test]
    fn lowering_what_was_lifted_gives_the_encoding_back() {
        fn assert_returns<T: Model>(value: T) {
            let schema = Schema::of::<T>();
            let node: &dyn Node = T::node(&value);
            let bytes = node.to_bytes().unwrap();
            let form = schema.lift_bytes(0, &bytes, 8).unwrap();
            assert_eq!(lower_bytes(&schema, 0, &form, Exact).unwrap(), bytes, "{form}");
            // As text, bytes are base64 and an infinity is a word.
            assert_eq!(lowered::<T>(&form.to_string(), Exact).unwrap(), bytes, "{form}");
        }
        assert_returns((true, 'é', -300_i32, 0.1_f32, f64::INFINITY));
        assert_returns(vec![None, Some(None), Some(Some(1_u32))]);
        assert_returns(vec![0_u8, 255]);
        assert_returns([Light::Dimmed(3), Light::Unknown]);
        assert_returns(BTreeSet::from([2_u32, 10]));
        assert_returns(BTreeMap::from([(2_u32, ()), (10, ())]));
        assert_returns(BTreeMap::from([("10".to_owned(), [0_u32; 0])]));
    }
}
