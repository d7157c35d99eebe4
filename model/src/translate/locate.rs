//! From a JSON Pointer to an encoded path.

use std::borrow::Cow;

use super::lower::{Leniency, unknown_field, unknown_variant};
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::path::{EncodedKeyBuf, EncodedPathBuf, Step};
use crate::pointer::{Pointer, parse_index};
use crate::reflect::{Node, Shape};
use crate::schema::Named;
use crate::schema::{Field, Id, Record, Schema, Type};
use crate::value::Value;

/// How far a pointer leads through typed values.
pub(super) struct Walk<'a> {
    schema: &'a Schema,
    leniency: Leniency,
    /// The value there. `None` when following types alone.
    pub(super) node: Option<&'a dyn Node>,
    pub(super) id: Id,
    pub(super) path: EncodedPathBuf,
    /// What is left of the pointer, inside a value whose parts have no encoded path.
    pub(super) rest: Pointer,
}

enum Progress {
    Advanced,
    /// The token leads into a value whose parts have no encoded path.
    Stuck,
    /// The token names a field or a variant that may be skipped.
    UnknownField,
}

impl<'a> Walk<'a> {
    /// A walk that stands at the root.
    #[inline]
    pub(super) fn new(schema: &'a Schema, node: Option<&'a dyn Node>, leniency: Leniency) -> Self {
        let path = EncodedPathBuf::with_capacity(32);
        Self { schema, leniency, node, id: 0, path, rest: Pointer::root() }
    }

    /// Follows `pointer`. Returns `None` if it passes an unknown field that may be skipped.
    #[inline]
    pub(super) fn follow(
        schema: &'a Schema,
        node: Option<&'a dyn Node>,
        pointer: &Pointer,
        leniency: Leniency,
    ) -> Result<Option<Self>> {
        let mut walk = Self::new(schema, node, leniency);
        let mut tokens = pointer.tokens();
        while let Some(token) = tokens.next() {
            match walk
                .enter_wrappers()
                .and_then(|()| walk.advance(&token, &mut tokens))
                .map_err(|error| error.under(pointer))?
            {
                Progress::Advanced => {}
                Progress::Stuck => {
                    walk.rest.push(&token);
                    for token in &mut tokens {
                        walk.rest.push(&token);
                    }
                }
                Progress::UnknownField => return Ok(None),
            }
        }
        Ok(Some(walk))
    }

    pub(super) fn ty(&self) -> &'a Type {
        &self.schema.types[self.id]
    }

    /// Enters the wrappers that have no token: plain options and newtypes.
    #[inline(always)]
    pub(super) fn enter_wrappers(&mut self) -> Result<()> {
        loop {
            if let Type::Option { of, wrapped: false } = self.ty() {
                self.take(Step::Field(0), *of)?;
            } else if let Type::Struct(record) = self.ty()
                && let Some(field) = record.transparent()
            {
                self.take(Step::Field(0), field.of)?;
            } else {
                return Ok(());
            }
        }
    }

    /// Takes one step, to a value of type `id`.
    #[inline(always)]
    pub(super) fn take(&mut self, step: Step<'_>, id: Id) -> Result<()> {
        if let Some(node) = self.node {
            self.node = Some(node.part(step).ok_or_else(EditError::missing)?);
        }
        self.path.push(step);
        self.id = id;
        Ok(())
    }

    #[inline(always)]
    fn advance<'t>(
        &mut self,
        token: &str,
        more: &mut impl Iterator<Item = Cow<'t, str>>,
    ) -> Result<Progress> {
        let index = || parse_index(token).ok_or_else(EditError::missing);
        match self.ty() {
            Type::Option { of, .. } if token == "0" => self.take(Step::Field(0), *of)?,
            Type::Struct(record) => return self.field(record, 0, token),
            Type::Enum { name, variants } => {
                let is_lenient = self.leniency != Leniency::Exact;
                let found = Record::find(variants, token, is_lenient);
                if found.is_none() && is_lenient && Record::find_other(variants).is_some() {
                    return Ok(Progress::UnknownField);
                }
                let tag = found.ok_or_else(|| unknown_variant(name, variants, token))?;
                let variant = &variants[tag];
                // The fields of all variants are numbered in one run.
                let base = variants[..tag].iter().map(|variant| variant.fields.len()).sum();
                let Some(content) = variant.transparent() else {
                    return match more.next() {
                        Some(name) => self.field(variant, base, &name),
                        None => Ok(Progress::Stuck),
                    };
                };
                self.take(Step::Field(base), content.of)?;
            }
            Type::List(of) | Type::Array { of, .. }
                if self.node.is_some_and(|list| !list.is_ordered_set()) =>
            {
                self.take(Step::Index(index()?), *of)?;
            }
            Type::Any if self.node.is_some_and(|node| matches!(node.shape(), Shape::List(_))) => {
                self.take(Step::Index(index()?), self.id)?;
            }
            Type::Any | Type::Map { .. } => {
                let (key, of) = self.key(token)?;
                self.take(Step::Key(&key), of)?;
            }
            Type::Bool
            | Type::Int { .. }
            | Type::F32
            | Type::F64
            | Type::Char
            | Type::Text
            | Type::Foreign { .. }
            | Type::Option { .. }
            | Type::List(_)
            | Type::Array { .. }
            | Type::Set(_) => return Ok(Progress::Stuck),
        }
        Ok(Progress::Advanced)
    }

    #[inline(always)]
    fn field(&mut self, record: &Record, base: usize, name: &str) -> Result<Progress> {
        let lenient = self.leniency != Leniency::Exact;
        match Field::find(&record.fields, name, lenient)
            .filter(|&index| !record.fields[index].unshared)
        {
            Some(index) => self
                .take(Step::Field(base + index), record.fields[index].of)
                .map(|()| Progress::Advanced),
            None if lenient && !record.tuple => Ok(Progress::UnknownField),
            None => Err(unknown_field(&record.fields, name)),
        }
    }

    /// The encoded key for a token of the map here, and the type of its value.
    pub(super) fn key(&self, token: &str) -> Result<(EncodedKeyBuf, Id)> {
        let mut out = Encoder::default();
        let &Type::Map { key, value, .. } = self.ty() else {
            out.blob(token.as_bytes());
            return Ok((out.into(), self.id));
        };
        self.schema.lower_key(key, token, self.leniency, &mut out)?;
        let encoded = EncodedKeyBuf::from(out);
        if self.leniency == Leniency::Exact && !self.schema.is_text(key) {
            // Permissions and conflicts go by pointer, so a key must have one spelling.
            let mut spelled = Pointer::root();
            self.schema.lift_step(self.id, Step::Key(&encoded), &mut spelled, usize::MAX)?;
            if spelled.tokens().ne([token]) {
                return Err(EditError::mismatch(format_args!("the key spelled {spelled}"), token));
            }
        }
        Ok((encoded, value))
    }

    /// The dynamic form of the typed value that the walk reached.
    pub(super) fn value(&self) -> Result<Value> {
        self.schema.value_of(self.id, self.node.ok_or_else(EditError::missing)?)
    }
}

impl Schema {
    fn walk<'a>(&'a self, root: &'a dyn Node, pointer: &Pointer) -> Result<Walk<'a>> {
        Walk::follow(self, Some(root), pointer, Leniency::Exact)?.ok_or_else(EditError::missing)
    }

    /// The dynamic form of what is at `pointer`.
    pub(crate) fn value_at(&self, root: &dyn Node, pointer: &Pointer) -> Result<Value> {
        let walk = self.walk(root, pointer)?;
        let value = walk.value()?;
        if walk.rest.is_root() {
            return Ok(value);
        }
        value.pointer(&walk.rest).cloned().ok_or_else(|| EditError::missing().under(pointer))
    }

    /// The length of what is at `pointer`, if it shows as a list.
    pub(crate) fn list_len(&self, root: &dyn Node, pointer: &Pointer) -> Result<Option<usize>> {
        let mut walk = self.walk(root, pointer)?;
        walk.enter_wrappers().map_err(|error| error.under(pointer))?;
        Ok(match (walk.ty(), walk.node.map(Node::shape)) {
            (_, Some(Shape::List(len))) => Some(len),
            (Type::Any | Type::Map { .. } | Type::Struct(Record { tuple: false, .. }), _) => None,
            _ => self.value_at(root, pointer)?.as_list().map(<[Value]>::len),
        })
    }
}
