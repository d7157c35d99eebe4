//! Elements as the dynamic form of a typed model: the schema says what each text stands for.

use pipemirror_model::__private::{Field, Id, Record, Schema, Type};
use pipemirror_model::{EditError, Map, Value};

use super::primitive::Kind;
use super::tree::Element;
use super::{inexpressible, name, read_dynamic, under};

type Result<T> = std::result::Result<T, EditError>;

pub(super) fn value(schema: &Schema, id: Id, element: &Element<'_>) -> Result<Value> {
    if element.nil {
        return absent(schema, id).ok_or_else(|| EditError::mismatch(schema.type_name(id), "nil"));
    }
    if !element.children.is_empty()
        && !element.text.is_empty()
        && !matches!(schema.types[id], Type::Any)
    {
        return Err(EditError::mismatch(schema.type_name(id), "text mixed with elements"));
    }
    let unfit = || match element.children.first() {
        Some(child) => EditError::mismatch(schema.type_name(id), format_args!("<{}>", child.name)),
        None => EditError::mismatch(schema.type_name(id), format_args!("\"{:.60}\"", element.text)),
    };
    let primitive = |kind: Kind| {
        kind.read(&element.text).filter(|_| element.children.is_empty()).ok_or_else(unfit)
    };
    match &schema.types[id] {
        Type::Any | Type::Foreign { .. } => {
            read_dynamic::value(element).map_err(|fault| EditError::malformed(fault.cause))
        }
        Type::Bool => primitive(Kind::Bool),
        &Type::Int { bits, signed } => primitive(Kind::Int { bits, signed }),
        Type::F32 | Type::F64 => primitive(Kind::Float),
        Type::Text | Type::Enum { .. } => primitive(Kind::Text),
        Type::Char => {
            let unit = primitive(Kind::Int { bits: 16, signed: false })?.as_u64();
            unit.and_then(|unit| char::from_u32(unit as u32)).map(Value::from).ok_or_else(unfit)
        }
        Type::Option { of, wrapped: true } => Ok(vec![value(schema, *of, element)?].into()),
        Type::Option { of, .. } => value(schema, *of, element),
        Type::List(of) if schema.is_byte(*of) && element.children.is_empty() => {
            primitive(Kind::Bytes)
        }
        Type::List(of) | Type::Set(of) | Type::Array { of, .. } if element.is_blank() => {
            // Any name will do for an item: a class need not be called what the struct is.
            let item = |(index, item)| self::item(schema, *of, item).map_err(under(index));
            element.children.iter().enumerate().map(item).collect()
        }
        Type::Struct(record) => match record.transparent() {
            Some(field) => value(schema, field.of, element),
            None if record.tuple => Err(inexpressible("a tuple: use a struct with named fields")),
            None if element.is_blank() => members(schema, record, element),
            None => Err(unfit()),
        },
        Type::Map { .. } => Err(inexpressible("a map: use a list of structs")),
        Type::List(_) | Type::Set(_) | Type::Array { .. } => Err(unfit()),
    }
}

fn item(schema: &Schema, id: Id, element: &Element<'_>) -> Result<Value> {
    match schema.types[id] {
        Type::Any if element.children.is_empty() && Kind::named(&element.name).is_some() => {
            read_dynamic::item(element).map_err(|fault| EditError::malformed(fault.cause))
        }
        _ => value(schema, id, element),
    }
}

fn members(schema: &Schema, record: &Record, element: &Element<'_>) -> Result<Value> {
    let attributes: Vec<_> = element
        .data()
        .filter(|(name, _)| !name.contains(':') && name != "xmlns")
        .map(|(name, text)| Element {
            name: name.clone(),
            text: text.clone(),
            ..Element::default()
        })
        .collect();
    let given: Vec<_> = (element.children.iter().chain(&attributes))
        .map(|member| (name::decode(member.name.rsplit(':').next().unwrap_or_default()), member))
        .collect();
    let mut map = Map::new();
    for field in &record.fields {
        if let Some(value) = member(schema, field, &given).map_err(under(&field.name))? {
            map.insert(&field.name, value);
        }
    }
    Ok(map.into())
}

/// `None` leaves the field to its declared default.
fn member(
    schema: &Schema,
    field: &Field,
    given: &[(String, &Element<'_>)],
) -> Result<Option<Value>> {
    let mut found =
        given.iter().filter(|(key, _)| *key == field.name || field.aliases.contains(key));
    let expected = || schema.type_name(field.of);
    match (found.next(), found.next()) {
        (Some((_, element)), None) => value(schema, field.of, element).map(Some),
        (Some(_), Some(_)) => Err(EditError::mismatch(expected(), "a repeated element")),
        // Leaving a member out is how .NET says null, so that comes before a default.
        _ if field.default.is_some() && !schema.is_nullable(field.of) => Ok(None),
        _ => match absent(schema, field.of) {
            None => Err(EditError::mismatch(expected(), "no such element")),
            nothing => Ok(nothing),
        },
    }
}

/// What .NET's null is in a type, if anything.
fn absent(schema: &Schema, id: Id) -> Option<Value> {
    if schema.is_nullable(id) {
        return Some(Value::Null);
    }
    match &schema.types[id] {
        Type::Text => Some("".into()),
        Type::List(of) if schema.is_byte(*of) => Some(Value::Bytes(Vec::new())),
        Type::List(_) | Type::Set(_) => Some(Value::List(Vec::new())),
        Type::Struct(record) => absent(schema, record.transparent()?.of),
        Type::Any
        | Type::Foreign { .. }
        | Type::Option { .. }
        | Type::Bool
        | Type::Int { .. }
        | Type::F32
        | Type::F64
        | Type::Char
        | Type::Array { .. }
        | Type::Map { .. }
        | Type::Enum { .. } => None,
    }
}
