//! From a JSON Pointer to an encoded path.

use std::borrow::Cow;

use super::lift::{is_text, lift_step};
use super::lower::{Leniency, lower_key, unknown_field, unknown_variant};
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::operation::{Action, Operation};
use crate::path::{EncodedKey, EncodedKeyBuf, EncodedPathBuf, Step};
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
    /// The first key that has been [respelled](Self::respell_token), as an error.
    misspelling: Option<EditError>,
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
        Self { schema, leniency, node, id: 0, path, rest: Pointer::root(), misspelling: None }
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
        Ok(walk.pass(pointer)?.then_some(walk))
    }

    /// Goes along `pointer`, as far as it can. Returns false at an unknown field that may be skipped.
    #[inline(always)]
    fn pass(&mut self, pointer: &Pointer) -> Result<bool> {
        let mut tokens = pointer.tokens();
        while let Some(token) = tokens.next() {
            match self
                .enter_wrappers()
                .and_then(|()| self.advance(&token, &mut tokens))
                .map_err(|error| error.under(pointer))?
            {
                Progress::Advanced => {}
                Progress::Stuck => {
                    self.rest.push(&token);
                    for token in &mut tokens {
                        self.rest.push(&token);
                    }
                }
                Progress::UnknownField => return Ok(false),
            }
        }
        Ok(true)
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
                let key = self.respell_token(key, token);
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
        lower_key(self.schema, key, token, self.leniency, &mut out)?;
        let encoded = EncodedKeyBuf::from(out);
        if self.leniency == Leniency::Exact && !is_text(self.schema, key) {
            // Permissions and conflicts go by pointer, so a key must have one spelling.
            self.expect_spelling(&encoded, token)?;
        }
        Ok((encoded, value))
    }

    /// Fails unless `token` is how a pointer names `key`, in the map or the set here.
    fn expect_spelling(&self, key: &EncodedKey, token: &str) -> Result<()> {
        let mut spelled = Pointer::root();
        lift_step(self.schema, self.id, Step::Key(key), &mut spelled, usize::MAX)?;
        if spelled.tokens().eq([token]) {
            return Ok(());
        }
        Err(EditError::mismatch(format_args!("the key spelled {spelled}"), token))
    }

    /// `key` as the map or the set here writes it, such as a UUID in small letters. A commit must
    /// name it so, since a mirror may not know that two spellings are one key.
    pub(super) fn respell(&self, key: EncodedKeyBuf) -> EncodedKeyBuf {
        self.other_spelling(&key).unwrap_or(key)
    }

    /// Like [`respell`](Self::respell), and remembers if `token` was not that spelling.
    fn respell_token(&mut self, key: EncodedKeyBuf, token: &str) -> EncodedKeyBuf {
        let Some(own) = self.other_spelling(&key) else { return key };
        if self.misspelling.is_none() {
            self.misspelling = self.expect_spelling(&own, token).err();
        }
        own
    }

    fn other_spelling(&self, key: &EncodedKeyBuf) -> Option<EncodedKeyBuf> {
        // A mirror goes by its parent's spelling.
        let node = self.node.filter(|_| self.leniency == Leniency::Exact)?;
        node.own_key(key).filter(|own| own != key)
    }

    /// The dynamic form of the typed value that the walk reached.
    pub(super) fn value(&self) -> Result<Value> {
        self.schema.value_of(self.id, self.node.ok_or_else(EditError::missing)?)
    }
}

fn walk<'a>(schema: &'a Schema, root: &'a dyn Node, pointer: &Pointer) -> Result<Walk<'a>> {
    Walk::follow(schema, Some(root), pointer, Leniency::Exact)?.ok_or_else(EditError::missing)
}

pub(super) fn check_spelling(
    schema: &Schema,
    root: &dyn Node,
    operation: &Operation,
) -> Result<()> {
    let Operation { path, action } = operation;
    let mut walk = Walk::new(schema, Some(root), Leniency::Exact);
    // The path may well lead to nothing. Any other fault is for `apply` to find.
    if walk.pass(path).and_then(|_| walk.enter_wrappers()).is_ok()
        && let Type::Set(of) = *walk.ty()
    {
        let member = if let Action::Include(member) | Action::Exclude(member) = action {
            Some(member.to_token())
        } else {
            walk.rest.tokens().next().filter(|_| *action == Action::Claim).map(Cow::into_owned)
        };
        let mut key = Encoder::default();
        if let Some(token) = member
            && lower_key(schema, of, &token, Leniency::Exact, &mut key).is_ok()
        {
            walk.respell_token(key.into(), &token);
        }
    }
    walk.misspelling.map_or(Ok(()), |error| Err(error.under(path)))
}

/// The dynamic form of what is at `pointer`.
pub(super) fn value_at(schema: &Schema, root: &dyn Node, pointer: &Pointer) -> Result<Value> {
    let walk = walk(schema, root, pointer)?;
    let value = walk.value()?;
    if walk.rest.is_root() {
        return Ok(value);
    }
    value.pointer(&walk.rest).cloned().ok_or_else(|| EditError::missing().under(pointer))
}

/// The length of what is at `pointer`, if it shows as a list.
pub(super) fn list_len(
    schema: &Schema,
    root: &dyn Node,
    pointer: &Pointer,
) -> Result<Option<usize>> {
    let mut walk = walk(schema, root, pointer)?;
    walk.enter_wrappers().map_err(|error| error.under(pointer))?;
    Ok(match (walk.ty(), walk.node.map(Node::shape)) {
        (_, Some(Shape::List(len))) => Some(len),
        (Type::Any | Type::Map { .. } | Type::Struct(Record { tuple: false, .. }), _) => None,
        _ => value_at(schema, root, pointer)?.as_list().map(<[Value]>::len),
    })
}
