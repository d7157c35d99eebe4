//! The values that fit two schemas at once.
//!
//! That is how schemars says `flatten`. A struct `{id}` with a flattened enum `{Circle} | {Square}`
//! is multiplied out to `{id, Circle} | {id, Square}`, so the tree needs no intersections.

use std::collections::HashMap;

use super::{Read, Reader, Source, anything};
use crate::interface::alternatives::{
    Alternative, TEXT_PER_STEP, as_literal, join, required_field, split, weight,
};
use crate::interface::tree::{Field, IntRange, Key, Record, Type};

/// Several flattened enums multiply. Beyond this, the result is of no use to a person.
const LARGEST_PRODUCT: usize = 1024;

impl Reader<'_> {
    pub(super) fn intersect(
        &mut self,
        left: Vec<Alternative>,
        right: Vec<Alternative>,
    ) -> Read<Vec<Alternative>> {
        let is_anything =
            |side: &[Alternative]| matches!(side, [Alternative { ty: Type::Any(_), .. }]);
        if is_anything(&left) {
            return Ok(right);
        }
        if is_anything(&right) {
            return Ok(left);
        }
        let (Some(left), Some(right)) = (self.without_names(left)?, self.without_names(right)?)
        else {
            return Ok(anything("a type that is flattened into itself"));
        };
        if left.len().min(right.len()) > 1 && left.len() * right.len() > LARGEST_PRODUCT {
            return Ok(anything("too many combinations of flattened variants"));
        }

        let mut product = Vec::new();
        for a in &left {
            for b in &right {
                let doc = if a.doc.is_empty() { &b.doc } else { &a.doc };
                self.spend(weight(&a.ty) + weight(&b.ty) + doc.len() / TEXT_PER_STEP)?;
                if let Some(ty) = self.intersect_pair(a.ty.clone(), b.ty.clone())? {
                    let is_exclusive = a.is_exclusive || b.is_exclusive;
                    product.push(Alternative { doc: doc.clone(), ty, is_exclusive });
                }
            }
        }
        Ok(product)
    }

    /// Puts each definition's alternatives in place of its name, unless one is still being read.
    fn without_names(&mut self, alternatives: Vec<Alternative>) -> Read<Option<Vec<Alternative>>> {
        let mut plain = Vec::new();
        for one in alternatives {
            let Type::Named(index) = one.ty else {
                plain.push(one);
                continue;
            };
            let Some(ty) = self.definition(index)?.cloned() else { return Ok(None) };
            self.spend(weight(&ty))?;
            match self.nested(|reader| reader.without_names(split(ty)))? {
                Some(inner) => plain.extend(inner),
                None => return Ok(None),
            }
        }
        Ok(Some(plain))
    }

    /// `None` if no value fits both. Where the exact type is hard to say, it gives a wider one.
    fn intersect_pair(&mut self, a: Type, b: Type) -> Read<Option<Type>> {
        let is_serde = self.source == Source::Schemars;
        let is_object = |ty: &Type| matches!(ty, Type::Record(_) | Type::Map(..));
        Ok(match (a, b) {
            (Type::Any(_), other) | (other, Type::Any(_)) => Some(other),
            (Type::Map(Key::Text, any), other) | (other, Type::Map(Key::Text, any))
                if *any == Type::default() && is_object(&other) =>
            {
                Some(other)
            }
            (a, b) if is_object(&a) && is_object(&b) => {
                Some(Type::Record(self.merge(as_record(a), as_record(b))?))
            }
            // Serde flattens a unit to nothing, and a unit variant to `"Name": null`.
            (object, Type::Null) if is_serde && is_object(&object) => Some(object),
            (object, unit @ Type::Enum(_)) if is_serde && is_object(&object) => {
                let field = required_field(as_literal(&unit).unwrap_or_default(), Type::Null);
                let unit = Record { fields: vec![field], rest: None };
                Some(Type::Record(self.merge(as_record(object), unit)?))
            }
            (Type::Int(a), Type::Int(b)) => {
                let range = IntRange { min: a.min.max(b.min), max: a.max.min(b.max) };
                (range.min <= range.max).then_some(Type::Int(range))
            }
            (int @ Type::Int(_), Type::Float(_)) | (Type::Float(_), int @ Type::Int(_)) => {
                Some(int)
            }
            (Type::Text(a), Type::Text(b)) => Some(Type::Text(a.or(b))),
            (Type::Text(_), narrow @ (Type::Enum(_) | Type::Bytes))
            | (narrow @ (Type::Enum(_) | Type::Bytes), Type::Text(_))
            | (narrow @ (Type::Tuple(_) | Type::BytesOrList(_)), Type::List(..))
            | (Type::List(..), narrow @ (Type::Tuple(_) | Type::BytesOrList(_))) => Some(narrow),
            (Type::List(a, a_length), Type::List(b, b_length)) => {
                Some(Type::List(Box::new(self.intersect_types(*a, *b)?), a_length.or(b_length)))
            }
            (a @ Type::Enum(_), b) => (as_literal(&a) == as_literal(&b)).then_some(a),
            (a, b) => (std::mem::discriminant(&a) == std::mem::discriminant(&b)).then_some(a),
        })
    }

    fn intersect_types(&mut self, a: Type, b: Type) -> Read<Type> {
        if a == b {
            return Ok(a);
        }
        self.nested(|reader| reader.intersect(split(a), split(b))).map(join)
    }

    fn merge(&mut self, mut a: Record, b: Record) -> Read<Record> {
        let positions: HashMap<_, _> =
            a.fields.iter().map(|field| field.name.clone()).zip(0..).collect();
        for field in b.fields {
            let Some(&at) = positions.get(&field.name) else {
                a.fields.push(field);
                continue;
            };
            let known: &mut Field = &mut a.fields[at];
            known.required |= field.required;
            known.ty = self.intersect_types(std::mem::take(&mut known.ty), field.ty)?;
            if known.doc.is_empty() {
                known.doc = field.doc;
            }
        }
        a.rest = match (a.rest, b.rest) {
            // Two flattened maps each bring keys of their own.
            (Some(a), Some(b)) if a != b => {
                Some(Box::new(join(split(*a).into_iter().chain(split(*b)).collect())))
            }
            (a, b) => a.or(b),
        };
        Ok(a)
    }
}

fn as_record(object: Type) -> Record {
    match object {
        Type::Record(record) => record,
        Type::Map(_, value) => Record { fields: Vec::new(), rest: Some(value) },
        _ => Record::default(),
    }
}
