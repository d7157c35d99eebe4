//! One schema's keywords as alternatives.
//!
//! A keyword that only narrows a known type, such as `pattern` or `not`, is left out: the type still
//! holds every valid value. A schema with no keyword that we know is "anything".

use std::collections::HashSet;

use pipemirror_model::{Int, Map, Value};

use super::{Read, Reader, Source, anything, doc_of};
use crate::interface::alternatives::{Alternative, TEXT_PER_STEP, join, literal, split};
use crate::interface::tree::{Field, IntRange, Key, Record, Type};
use crate::interface::write::{NOT_FINITE, SIGNED_KEY, UNSIGNED_KEY, VIEW};

/// The keywords that say nothing about which values are valid.
const ANNOTATIONS: [&str; 13] = [
    VIEW,
    "$comment",
    "$defs",
    "$id",
    "$schema",
    "default",
    "definitions",
    "deprecated",
    "description",
    "examples",
    "readOnly",
    "title",
    "writeOnly",
];

/// The keywords that we read without a `type`, each with the type that it then implies.
const IMPLYING: [(&str, &str); 6] = [
    ("properties", "object"),
    ("required", "object"),
    ("additionalProperties", "object"),
    ("patternProperties", "object"),
    ("items", "array"),
    ("prefixItems", "array"),
];

impl<'a> Reader<'a> {
    pub(super) fn alternatives(&mut self, schema: &'a Value) -> Read<Vec<Alternative>> {
        self.nested(|reader| match schema {
            Value::Bool(true) => Ok(anything("")),
            Value::Bool(false) => Ok(Vec::new()),
            Value::Map(keywords) => reader.combined(keywords),
            other => reader.expected("a schema", other),
        })
    }

    /// A value has to fit the schema's own type, its reference, and each of its lists.
    fn combined(&mut self, schema: &'a Map) -> Read<Vec<Alternative>> {
        // A schema can be read again for each reference into the one around it.
        let text = schema.iter().map(|(key, value)| key.len() + value.as_str().map_or(0, str::len));
        self.spend(schema.len() / 8 + text.sum::<usize>() / TEXT_PER_STEP)?;

        let mut parts = Vec::from_iter(self.own(schema)?);
        if let Some(target) = self.text(schema, "$ref")? {
            parts.push(self.at("$ref", |reader| reader.reference(target))?);
        }
        parts.extend(self.items(schema, "allOf", Self::alternatives)?.into_iter().flatten());
        for (key, is_exclusive) in [("oneOf", true), ("anyOf", false)] {
            let branches =
                self.items(schema, key, |reader, one| reader.branch(one, is_exclusive))?;
            parts.extend(branches.map(|branches| branches.into_iter().flatten().collect()));
        }

        let mut parts = parts.into_iter();
        let Some(first) = parts.next() else { return Ok(unknown(schema)) };
        parts.try_fold(first, |so_far, part| self.intersect(so_far, part))
    }

    fn branch(&mut self, schema: &'a Value, is_exclusive: bool) -> Read<Vec<Alternative>> {
        let mut alternatives = self.alternatives(schema)?;
        for one in &mut alternatives {
            one.is_exclusive |= is_exclusive;
        }
        // Null has nowhere to keep a doc comment, so it does not count.
        let mut others = alternatives.iter_mut().filter(|one| !matches!(one.ty, Type::Null));
        if let (Some(only), None) = (others.next(), others.next())
            && only.doc.is_empty()
        {
            only.doc = doc_of(schema);
        }
        Ok(alternatives)
    }

    /// What `const`, `enum` or `type` says, if the schema has one of them.
    fn own(&mut self, schema: &'a Map) -> Read<Option<Vec<Alternative>>> {
        if let Some(value) = schema.get("const") {
            return Ok(Some(constants(&[value])));
        }
        if let Some(values) = self.items(schema, "enum", |_, value| Ok(value))? {
            self.spend(
                values.iter().filter_map(|value| value.as_str()).map(str::len).sum::<usize>()
                    / TEXT_PER_STEP,
            )?;
            return Ok(Some(constants(&values)));
        }
        let mut kinds = match schema.get("type") {
            Some(Value::Text(kind)) => vec![kind.as_str()],
            Some(_) => self.names(schema, "type")?,
            None => match IMPLYING.iter().find(|(key, _)| schema.contains_key(key)) {
                Some((_, kind)) => vec![*kind],
                None => return Ok(None),
            },
        };
        let mut seen = HashSet::new();
        kinds.retain(|kind| seen.insert(*kind));

        // Bytes, and the floats that JSON lacks, show as text. That text is no alternative of its own.
        let format = self.text(schema, "format")?;
        let is_float = seen.contains("number") && self.text(schema, "pattern")? == Some(NOT_FINITE);
        let is_bytes = seen.contains("array") && format == Some("bytes");
        kinds.retain(|&kind| kind != "string" || !(is_float || is_bytes));

        let mut alternatives = Vec::new();
        for kind in kinds {
            let ty = match kind {
                "null" => Type::Null,
                "boolean" => Type::Bool,
                "integer" => Type::Int(int_range(schema, format)),
                "number" => Type::Float(if format == Some("float") { 32 } else { 64 }),
                "string" => text_type(schema, format),
                "array" if is_bytes => Type::BytesOrList(fixed_length(schema)),
                "array" => self.array(schema)?,
                "object" => self.object(schema)?,
                _ => return Ok(Some(anything(format_args!("the type {kind:?} is not known")))),
            };
            alternatives.push(ty.into());
        }
        Ok(Some(alternatives))
    }

    fn names(&mut self, schema: &'a Map, key: &str) -> Read<Vec<&'a str>> {
        let names = self.items(schema, key, |reader, name| {
            let Some(name) = name.as_str() else { return reader.expected("text", name) };
            reader.spend(name.len() / TEXT_PER_STEP).map(|()| name)
        })?;
        Ok(names.unwrap_or_default())
    }

    fn array(&mut self, schema: &'a Map) -> Read<Type> {
        // Before 2020-12, a tuple was a list under `items`.
        let is_old_tuple = matches!(schema.get("items"), Some(Value::List(_)));
        let (first, rest) =
            if is_old_tuple { ("items", "additionalItems") } else { ("prefixItems", "items") };
        let Some(positions) = self.items(schema, first, Self::ty)? else {
            if count(schema, "maxItems") == Some(0) && !schema.contains_key("items") {
                return Ok(Type::Tuple(Vec::new()));
            }
            let item = self.type_under(schema, "items")?;
            return Ok(Type::List(Box::new(item), fixed_length(schema)));
        };
        let length = Some(positions.len());
        let ends = count(schema, "maxItems") == length || schema.get(rest) == Some(&false.into());
        if ends && count(schema, "minItems").or(Some(0)) == length {
            return Ok(Type::Tuple(positions));
        }
        Ok(Type::List(Box::new(Type::Any("a tuple whose length is not fixed".into())), None))
    }

    fn object(&mut self, schema: &'a Map) -> Read<Type> {
        let fields = self.fields(schema)?;
        let others = ["additionalProperties", "unevaluatedProperties"];
        let others = others.into_iter().find(|key| schema.contains_key(key));
        let is_closed = others.is_some_and(|key| schema.get(key) == Some(&false.into()));

        let patterns = self.entries(schema, "patternProperties", |reader, pattern, value| {
            Ok((pattern, reader.ty(value)?))
        })?;
        let mut key = match &patterns[..] {
            [(pattern, _)] if is_closed && *pattern == UNSIGNED_KEY => Key::Int { signed: false },
            [(pattern, _)] if is_closed && *pattern == SIGNED_KEY => Key::Int { signed: true },
            _ => Key::Text,
        };
        let mut values = Vec::from_iter(patterns.into_iter().map(|(_, value)| value));
        match others {
            Some(_) if is_closed => {}
            Some(key) => values.push(self.type_under(schema, key)?),
            // schemars does not close a flattened map, but serde gives it no other keys.
            None if values.is_empty() || self.source == Source::Schemars => {}
            None => values.push(Type::default()),
        }
        values.dedup();
        let rest = (!values.is_empty())
            .then(|| Box::new(join(values.into_iter().flat_map(split).collect())));

        let is_bare = !is_closed && !schema.contains_key("properties");
        if !fields.is_empty() || (rest.is_none() && !is_bare) {
            return Ok(Type::Record(Record { fields, rest }));
        }
        if let Some(names) = schema.get("propertyNames")
            && let Type::Enum(names) = self.at("propertyNames", |reader| reader.ty(names))?
            && names.is_plain()
        {
            key = Key::Names(names.variants.into_iter().map(|variant| variant.name).collect());
        }
        Ok(Type::Map(key, rest.unwrap_or_default()))
    }

    fn fields(&mut self, schema: &'a Map) -> Read<Vec<Field>> {
        let required = self.names(schema, "required")?;
        let mut unmet: HashSet<_> = required.iter().copied().collect();
        let mut fields = self.entries(schema, "properties", |reader, name, value| {
            let (doc, ty) = (doc_of(value), reader.ty(value)?);
            Ok(Field { name: name.to_owned(), doc, ty, required: unmet.remove(name) })
        })?;
        for name in required.into_iter().filter(|name| unmet.remove(name)) {
            let (doc, ty) = Default::default();
            fields.push(Field { name: name.to_owned(), doc, ty, required: true });
        }
        Ok(fields)
    }
}

/// "Anything", for a schema that has no keyword that we read. Our own notes are comments.
fn unknown(schema: &Map) -> Vec<Alternative> {
    match schema.keys().find(|key| !ANNOTATIONS.contains(&key.as_str())) {
        Some(key) => anything(format_args!("the keyword {key:?} is not understood here")),
        None => anything(schema.get("$comment").and_then(Value::as_str).unwrap_or_default()),
    }
}

/// Text stays exact. Other constants widen to their kind, and integers to the range that they span.
fn constants(values: &[&Value]) -> Vec<Alternative> {
    let mut types = Vec::new();
    let mut ints = Vec::new();
    for value in values {
        match value {
            Value::Text(text) => types.push(literal(text)),
            Value::Int(int) => ints.push(*int),
            Value::Null | Value::Bool(_) | Value::Float(_) => {}
            _ => return anything("a constant that is a list or a map"),
        }
    }
    let has = |test: fn(&Value) -> bool| values.iter().any(|value| test(value));
    if has(|value| matches!(value, Value::Float(_))) {
        types.push(Type::Float(64));
    } else if let (Some(&min), Some(&max)) = (ints.iter().min(), ints.iter().max()) {
        types.push(Type::Int(IntRange { min, max }));
    }
    types.extend(has(|value| value.as_bool().is_some()).then_some(Type::Bool));
    types.extend(has(Value::is_null).then_some(Type::Null));
    types.into_iter().map(Alternative::from).collect()
}

fn int_range(schema: &Map, format: Option<&str>) -> IntRange {
    let by_format = format.and_then(|format| {
        let bits = match format.strip_prefix('u').unwrap_or(format).strip_prefix("int")? {
            // `usize` and `isize`, so that a document does not depend on the machine.
            "" => 64,
            bits => bits.parse().ok().filter(|bits| [8, 16, 32, 64, 128].contains(bits))?,
        };
        Some(IntRange::of(bits, !format.starts_with('u')))
    });
    let bound = |key: &str, step: i128| match schema.get(key)? {
        Value::Int(int) if step == 0 => Some(*int),
        Value::Int(int) => i128::try_from(*int).ok()?.checked_add(step).map(Int::from),
        _ => None,
    };
    let IntRange { min, max } = by_format.unwrap_or_else(IntRange::all);
    let lower = [bound("minimum", 0), bound("exclusiveMinimum", 1)];
    let upper = [bound("maximum", 0), bound("exclusiveMaximum", -1)];
    IntRange {
        min: lower.into_iter().flatten().fold(min, Int::max),
        max: upper.into_iter().flatten().fold(max, Int::min),
    }
}

fn text_type(schema: &Map, format: Option<&str>) -> Type {
    let is_char = count(schema, "minLength") == Some(1) && count(schema, "maxLength") == Some(1);
    match format {
        Some("bytes") => Type::Bytes,
        None if is_char => Type::Text(Some("char".into())),
        format => Type::Text(format.map(str::to_owned)),
    }
}

fn count(schema: &Map, key: &str) -> Option<usize> {
    schema.get(key)?.as_u64()?.try_into().ok()
}

fn fixed_length(schema: &Map) -> Option<usize> {
    count(schema, "maxItems").filter(|&most| count(schema, "minItems") == Some(most))
}
