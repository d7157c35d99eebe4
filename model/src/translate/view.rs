//! A subtree, and commits as it sees them.

use std::sync::Arc;

use super::lift::{lift, lift_step};
use super::locate::Walk;
use super::lower::Leniency;
use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::operation::{Insert, Kind, Op, Position};
use crate::path::{EncodedPath, EncodedPathBuf, Step};
use crate::pointer::Pointer;
use crate::reflect::Codec;
use crate::reflect::Node;
use crate::schema::{Field, Id, Schema, Type};
use crate::value::Value;

/// A part of a model that is reached through fields and map keys, and so never moves.
#[derive(Debug)]
pub struct View {
    /// Where it is.
    pub pointer: Pointer,
    /// The same, encoded.
    pub path: EncodedPathBuf,
    /// Its own schema, which tells nothing of the rest.
    pub schema: Arc<Schema>,
    whole: Arc<Schema>,
    /// Whether ordered maps show as sorted ones.
    sorts: bool,
}

/// Equal for two views of one model that see the same.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ViewKey(Pointer, bool);

impl View {
    /// The view of `pointer`, whether or not anything is there yet.
    pub fn new(whole: &Arc<Schema>, pointer: Pointer) -> Result<Self> {
        let walk = Walk::follow(whole, None, &pointer, Leniency::Exact)?
            .filter(|walk| walk.rest.is_root());
        let unreachable = || {
            EditError::unsupported("a view is reached through fields and map keys only")
                .under(&pointer)
        };
        let Walk { id, path, .. } = walk.ok_or_else(unreachable)?;
        let schema =
            if pointer.is_root() { Arc::clone(whole) } else { Arc::new(whole.subtree(id)) };
        Ok(Self { pointer, path, schema, whole: Arc::clone(whole), sorts: false })
    }

    /// This view for a child that knows no ordered maps, and so keeps each one sorted by key.
    pub fn with_sorted_maps(self) -> Self {
        match self.schema.with_sorted_maps() {
            Some(schema) => Self { schema: Arc::new(schema), sorts: true, ..self },
            None => self,
        }
    }

    /// What tells it from other views.
    pub fn key(&self) -> ViewKey {
        ViewKey(self.pointer.clone(), self.sorts)
    }

    /// Whether it takes commits as they are, without [narrowing](Self::narrow).
    #[inline]
    pub fn is_verbatim(&self) -> bool {
        self.is_whole() && !self.sorts
    }

    /// Whether this is the whole model.
    #[inline]
    pub fn is_whole(&self) -> bool {
        self.path.is_root()
    }

    /// Appends the operations of a commit that concern this view, relative to it.
    pub fn narrow(&self, ops: &[u8], out: &mut Encoder) -> Result<()> {
        for op in Op::all(ops) {
            // An insert of the subtree itself becomes a set, as one of anything around it does.
            if let Some(path) = op.path.strip_prefix(&self.path)
                && !(path.is_root() && op.kind == Kind::Insert)
            {
                if self.sorts && op.kind == Kind::Insert && self.is_in_ordered_map(op.path)? {
                    Op { path, payload: &sorted_insert(op.payload)?, ..op }.write(out);
                } else {
                    Op { path, ..op }.write(out);
                }
            } else if let Some(inner) = self.path.strip_prefix(op.path) {
                let mut payload = Decoder::trusting(op.payload);
                let value = match op.kind {
                    Kind::Set => self.extract(op.path, payload, inner)?,
                    Kind::Insert => {
                        Insert::read(&mut payload)?;
                        self.extract(op.path, payload, inner)?
                    }
                    Kind::Remove => None,
                    // A view is not reached through a list, a text or bytes.
                    Kind::Splice
                    | Kind::Move
                    | Kind::SpliceText
                    | Kind::SpliceBytes
                    | Kind::Claim => continue,
                };
                let kind = if value.is_some() { Kind::Set } else { Kind::Remove };
                Op { kind, path: EncodedPath::ROOT, payload: &value.unwrap_or_default() }
                    .write(out);
            }
        }
        Ok(())
    }

    fn is_in_ordered_map(&self, entry: &EncodedPath) -> Result<bool> {
        let (mut container, mut id) = (0, 0);
        for step in entry.steps() {
            container = id;
            id = lift_step(&self.whole, id, step, &mut Pointer::root(), usize::MAX)?;
        }
        Ok(matches!(self.whole.types[container], Type::Map { ordered: true, .. }))
    }

    /// The encoding of what lies at `inner`, within the value for `outer` that `input` holds.
    fn extract(
        &self,
        outer: &EncodedPath,
        mut input: Decoder<'_>,
        inner: &EncodedPath,
    ) -> Result<Option<Vec<u8>>> {
        let schema = &*self.whole;
        let next = |id, step| lift_step(schema, id, step, &mut Pointer::root(), usize::MAX);
        let mut id = outer.steps().try_fold(0, next)?;
        let mut steps = inner.steps();
        while !matches!(schema.types[id], Type::Any) {
            let Some(step) = steps.next() else {
                return read_past(schema, id, &mut input).map(|bytes| Some(bytes.to_vec()));
            };
            if !seek(schema, id, step, &mut input)? {
                return Ok(None);
            }
            id = next(id, step)?;
        }
        let value = Value::decode(&mut input)?;
        let found = steps.try_fold(&value as &dyn Node, |node, step| node.part(step));
        found.map(|node| node.to_bytes()).transpose()
    }
}

/// An insert's payload, with its position replaced.
fn sorted_insert(payload: &[u8]) -> Result<Vec<u8>> {
    let mut input = Decoder::trusting(payload);
    Insert::read(&mut input)?;
    let mut out = Encoder::default();
    Insert(Position::Sorted).write(&mut out, |out| out.raw(input.rest()));
    Ok(out.bytes)
}

/// Reads past one value, and returns its encoding.
fn read_past<'a>(schema: &Schema, id: Id, input: &mut Decoder<'a>) -> Result<&'a [u8]> {
    let start = input.rest();
    lift(schema, id, input)?;
    Ok(&start[..start.len() - input.rest().len()])
}

/// Reads up to a part of the value that starts here. Returns whether it has that part.
fn seek(schema: &Schema, id: Id, step: Step<'_>, input: &mut Decoder<'_>) -> Result<bool> {
    let earlier: &[Field] = match (&schema.types[id], step) {
        (Type::Option { .. }, _) => return input.scalar(),
        (Type::Struct(record), Step::Field(number)) => &record.fields[..number],
        (Type::Enum { variants, .. }, Step::Field(number)) => {
            let tag = input.number()?;
            let Some(current) = variants.get(tag) else { return Ok(false) };
            let first: usize = variants[..tag].iter().map(|variant| variant.fields.len()).sum();
            if !(first..first + current.fields.len()).contains(&number) {
                return Ok(false);
            }
            &current.fields[..number - first]
        }
        (&Type::Map { key, value, .. }, Step::Key(wanted)) => {
            for _ in 0..input.count()? {
                if read_past(schema, key, input)? == wanted.as_bytes() {
                    return Ok(true);
                }
                read_past(schema, value, input)?;
            }
            return Ok(false);
        }
        _ => return Ok(false),
    };
    for field in earlier {
        read_past(schema, field.of, input)?;
    }
    Ok(true)
}
