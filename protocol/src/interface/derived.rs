//! A derived model's own schema as types of the tree. It follows how a model becomes a `Value`.

use std::collections::HashMap;

use pipemirror_model::__private::{Id, Record as Fields, Schema, Type as ModelType};

use super::definitions::TakenNames;
use super::tree::{Definition, Document, Enum, Field, IntRange, Key, Record, Type, Variant};

/// A document with just this model.
pub(super) fn describe(schema: &Schema) -> Document {
    let mut names = TakenNames::default();
    let mut describer = Describer { schema, positions: HashMap::new() };
    let mut named = Vec::new();
    for (id, ty) in schema.types.iter().enumerate() {
        if let ModelType::Struct(Fields { name, .. }) | ModelType::Enum { name, .. } = ty
            && !name.is_empty()
        {
            describer.positions.insert(id, named.len());
            named.push((id, names.take(name)));
        }
    }
    let define = |(id, name)| Definition {
        name,
        doc: doc_text(schema.docs.get(&id).copied().unwrap_or_default()),
        ty: describer.content(id),
    };
    let definitions = named.into_iter().map(define).collect();
    Document { model: describer.ty(0), definitions, ..Document::default() }
}

/// Doc attributes keep the space that follows `///`.
fn doc_text(attributes: &str) -> String {
    let lines = attributes.lines().map(|line| line.strip_prefix(' ').unwrap_or(line));
    Vec::from_iter(lines).join("\n").trim().to_owned()
}

struct Describer<'a> {
    schema: &'a Schema,
    /// Where each struct and enum is among the definitions.
    positions: HashMap<Id, usize>,
}

impl Describer<'_> {
    fn ty(&self, id: Id) -> Type {
        self.positions.get(&id).map_or_else(|| self.content(id), |&index| Type::Named(index))
    }

    fn content(&self, id: Id) -> Type {
        let boxed = |id: &Id| Box::new(self.ty(*id));
        match &self.schema.types[id] {
            ModelType::Bool => Type::Bool,
            ModelType::Int { bits, signed } => Type::Int(IntRange::of(*bits, *signed)),
            ModelType::F32 => Type::Float(32),
            ModelType::F64 => Type::Float(64),
            ModelType::Char => Type::Text(Some("char".into())),
            ModelType::Text => Type::Text(None),
            ModelType::Any => Type::default(),
            ModelType::Foreign { .. } => Type::Any("a serde type inside a derived model".into()),
            ModelType::Option { of, wrapped: false } => Type::Nullable(boxed(of)),
            ModelType::Option { of, wrapped: true } => {
                Type::Nullable(Box::new(Type::Tuple(vec![self.ty(*of)])))
            }
            ModelType::List(of) if self.schema.is_byte(*of) => Type::Bytes,
            ModelType::List(of) | ModelType::Set(of) => Type::List(boxed(of), None),
            ModelType::Array { of, len } => Type::List(boxed(of), Some(*len)),
            ModelType::Map { key, value, .. } => Type::Map(self.key(*key), boxed(value)),
            ModelType::Struct(fields) => self.fields(fields),
            ModelType::Enum { variants, .. } => {
                let variants = variants.iter().map(|variant| Variant {
                    name: variant.name.clone(),
                    doc: doc_text(variant.doc),
                    content: (!variant.is_unit()).then(|| self.fields(variant)),
                });
                Type::Enum(Enum { tag: None, variants: variants.collect() })
            }
        }
    }

    fn fields(&self, of: &Fields) -> Type {
        if of.is_unit() {
            return Type::Null;
        }
        if let Some(only) = of.transparent() {
            return self.ty(only.of);
        }
        if of.tuple {
            return Type::Tuple(of.fields.iter().map(|field| self.ty(field.of)).collect());
        }
        let fields = of.fields.iter().map(|field| Field {
            name: field.name.clone(),
            doc: doc_text(field.doc),
            ty: self.ty(field.of),
            required: true,
        });
        Type::Record(Record { fields: fields.collect(), rest: None })
    }

    fn key(&self, id: Id) -> Key {
        let through_newtypes = std::iter::successors(Some(&self.schema.types[id]), |ty| {
            let ModelType::Struct(fields) = ty else { return None };
            Some(&self.schema.types[fields.transparent()?.of])
        });
        // A name that reads as JSON is quoted in a key.
        let is_bare = |variant: &Fields| {
            variant.is_unit() && variant.name.parse::<pipemirror_model::Value>().is_err()
        };
        match through_newtypes.take(self.schema.types.len()).last() {
            Some(ModelType::Int { signed, .. }) => Key::Int { signed: *signed },
            Some(ModelType::Enum { variants, .. }) if variants.iter().all(is_bare) => {
                Key::Names(variants.iter().map(|variant| variant.name.clone()).collect())
            }
            _ => Key::Text,
        }
    }
}
