//! The dynamic form of a typed model as the elements that `XmlSerializer` writes for a like class.

use pipemirror_model::__private::{Id, Record, Schema, Type};
use pipemirror_model::{EditError, Value};

use super::primitive::{self, Kind};
use super::tree::Element;
use super::write_dynamic::{Old, Target, Writer};
use super::{inexpressible, name, under};

type Result<T> = std::result::Result<T, EditError>;

/// .NET's `decimal`, its widest integer that `XmlSerializer` knows, has 96 bits and a sign.
const DECIMAL_MAX: u128 = (1 << 96) - 1;

pub(super) fn element(
    schema: &Schema,
    id: Id,
    key: &str,
    value: &Value,
) -> Result<Element<'static>> {
    let plain = |value: &Value| Writer::new(Target::Line).element(key, value, Old::NOTHING);
    let around = |children| plain(&"".into()).map(|empty| Element { children, ..empty });
    match (&schema.types[id], value) {
        (Type::Any | Type::Foreign { .. }, _) | (Type::Option { .. }, Value::Null) => plain(value),
        (Type::Option { wrapped: true, .. }, _) if value[0].is_null() => {
            Err(inexpressible("a Some that holds a null"))
        }
        (Type::Option { of, wrapped }, _) => {
            element(schema, *of, key, if *wrapped { &value[0] } else { value })
        }
        (Type::Struct(record), _) => match record.transparent() {
            Some(field) => element(schema, field.of, key, value),
            None if record.tuple => Err(inexpressible("a tuple: use a struct with named fields")),
            None => around(members(schema, record, value)?),
        },
        (Type::List(of) | Type::Set(of) | Type::Array { of, .. }, Value::List(list)) => {
            around(items(schema, *of, list)?)
        }
        (Type::Map { .. }, _) => Err(inexpressible("a map: use a list of structs")),
        (Type::Enum { .. }, Value::Map(_)) => Err(inexpressible("a variant that holds data")),
        (Type::Char, Value::Text(text)) => match text.encode_utf16().collect::<Vec<_>>()[..] {
            [unit] => plain(&unit.into()),
            _ => Err(inexpressible("a char beyond U+FFFF")),
        },
        (Type::Int { .. }, Value::Int(int))
            if !i128::try_from(*int).is_ok_and(|int| int.unsigned_abs() <= DECIMAL_MAX) =>
        {
            Err(inexpressible("an integer of more than 96 bits"))
        }
        _ => primitive::write(value).and_then(|text| plain(&text.into())),
    }
}

fn members(schema: &Schema, record: &Record, value: &Value) -> Result<Vec<Element<'static>>> {
    let mut members = Vec::new();
    for field in &record.fields {
        let value = &value[field.name.as_str()];
        // Unless a class asks for it, .NET reads a nil string as an empty one.
        if !value.is_null() || is_value_type(schema, field.of) {
            members
                .push(element(schema, field.of, &field.name, value).map_err(under(&field.name))?);
        }
    }
    Ok(members)
}

fn items(schema: &Schema, of: Id, items: &[Value]) -> Result<Vec<Element<'static>>> {
    let Some(name) = type_name(schema, of, schema.types.len()) else {
        return Writer::new(Target::Line).typed_list(items, Old::NOTHING);
    };
    let item = |(index, item)| element(schema, of, &name, item).map_err(under(index));
    items.iter().enumerate().map(item).collect()
}

/// A type without its options and newtypes.
fn unwrapped(schema: &Schema, id: Id) -> &Type {
    let mut ty = &schema.types[id];
    // Bounded, since a newtype can hold an option of itself.
    for _ in &schema.types {
        ty = match ty {
            Type::Option { of, .. } => &schema.types[*of],
            Type::Struct(record) => {
                record.transparent().map_or(ty, |field| &schema.types[field.of])
            }
            Type::Any
            | Type::Foreign { .. }
            | Type::Bool
            | Type::Int { .. }
            | Type::F32
            | Type::F64
            | Type::Char
            | Type::Text
            | Type::List(_)
            | Type::Set(_)
            | Type::Array { .. }
            | Type::Map { .. }
            | Type::Enum { .. } => break,
        };
    }
    ty
}

fn is_value_type(schema: &Schema, id: Id) -> bool {
    use Type::{Bool, Char, Enum, F32, F64, Int};
    matches!(unwrapped(schema, id), Bool | Int { .. } | F32 | F64 | Char | Enum { .. })
}

/// The name of a list's items of this type, or `None` if only their values can tell. `most_levels` ends
/// the search in a type that is a list of itself.
fn type_name(schema: &Schema, id: Id, most_levels: usize) -> Option<String> {
    let name = match unwrapped(schema, id) {
        Type::Any | Type::Foreign { .. } | Type::Option { .. } => return None,
        Type::Bool => "boolean",
        &Type::Int { bits, signed } => Kind::Int { bits, signed }.name().unwrap_or("decimal"),
        Type::F32 => "float",
        Type::F64 => "double",
        Type::Char => "char",
        Type::Text => "string",
        Type::Struct(Record { name, .. }) | Type::Enum { name, .. } => name,
        Type::Map { .. } => "anyType",
        Type::List(of) if schema.is_byte(*of) => "base64Binary",
        Type::List(of) | Type::Set(of) | Type::Array { of, .. } => {
            return type_name(schema, *of, most_levels.checked_sub(1)?)
                .map(|item| name::array_of(&item));
        }
    };
    Some(name.to_owned())
}
