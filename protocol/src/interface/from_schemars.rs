//! Corrects what schemars writes, where it describes `serde_json` and not what a child sees.

use std::collections::HashMap;

use pipemirror_model::{Map, Value};
use schemars::{Schema, SchemaGenerator};

/// A schema that is written in place.
pub(super) fn inline(schema: Schema) -> Value {
    corrected(Value::from_serde(&schema).unwrap_or_default(), false)
}

/// The schemas that have a name.
pub(super) fn definitions(generator: &SchemaGenerator) -> Map {
    let schemas = generator.definitions().iter().map(|(name, schema)| {
        (name, corrected(Value::from_serde(schema).unwrap_or_default(), true))
    });
    sorted(schemas.collect(), &Value::Null)
}

/// It takes each map for a schema. A map of properties passes unchanged, since its `type`, if it has
/// one, is a schema and not the name of a type.
fn corrected(value: Value, is_named: bool) -> Value {
    let mut schema = match value {
        Value::List(items) => {
            return items.into_iter().map(|item| corrected(item, false)).collect();
        }
        Value::Map(map) => {
            let entries = map.into_iter().map(|(key, value)| (key, corrected(value, false)));
            sorted(entries.collect(), &Value::Null)
        }
        other => return other,
    };
    if has_type(&schema, "array") {
        mark_bytes(&mut schema);
    }
    if has_type(&schema, "object") {
        correct_object(&mut schema, is_named);
    }
    schema.into()
}

/// The keys in `first` come first, and the others by name. So the order does not depend on whether
/// any crate of the build has turned on `preserve_order`.
fn sorted(map: Map, first: &Value) -> Map {
    let first = first.as_list().unwrap_or_default().iter().filter_map(Value::as_str);
    let ranks: HashMap<_, _> = first.zip(0..).collect();
    let rank = |key: &str| ranks.get(key).copied().unwrap_or(usize::MAX);
    let mut entries = Vec::from_iter(map);
    entries.sort_by(|(a, _), (b, _)| (rank(a), a).cmp(&(rank(b), b)));
    entries.into_iter().collect()
}

fn has_type(schema: &Map, kind: &str) -> bool {
    let is_it = |one: &Value| one.as_str() == Some(kind);
    schema
        .get("type")
        .is_some_and(|ty| is_it(ty) || ty.as_list().unwrap_or_default().iter().any(is_it))
}

/// schemars calls bytes a list of `u8`, so such a list can be either, unless the user has said which.
fn mark_bytes(schema: &mut Map) {
    let is_said = |format| schema.get("format").and_then(Value::as_str) == Some(format);
    let is_byte =
        |item: &Value| item["format"].as_str() == Some("uint8") && item["type"].as_str().is_some();
    if is_said("bytes") {
        let kinds = ["string", "null"]
            .into_iter()
            .filter(|&kind| kind == "string" || has_type(schema, kind));
        schema.insert("type", Value::from_iter(kinds));
    } else if !is_said("list")
        && !schema.contains_key("uniqueItems")
        && schema.get("items").is_some_and(is_byte)
    {
        schema.insert("format", "bytes");
    }
}

fn correct_object(schema: &mut Map, is_named: bool) {
    let is_closed = schema.get("additionalProperties") == Some(&false.into());
    let properties = match schema.remove("properties") {
        Some(Value::Map(properties)) => properties,
        // Without them it would be a map of anything, and not a struct without fields.
        _ => Map::new(),
    };

    // A map whose keys are an enum is written as a struct with an optional field for each variant.
    let value =
        properties.values().next().filter(|&first| properties.values().all(|one| one == first));
    let is_struct =
        is_named || schema.contains_key("required") || schema.contains_key("patternProperties");
    if let Some(value) = value.filter(|_| is_closed && !is_struct) {
        let names = Value::from_iter(properties.keys().cloned());
        schema.insert("propertyNames", Map::from_iter([("enum", names)]));
        schema.insert("additionalProperties", value.clone());
        return;
    }
    // `required` has the order of the declaration.
    let properties = sorted(properties, schema.get("required").unwrap_or(&Value::Null));
    schema.insert("properties", properties);
}
