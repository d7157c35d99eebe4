//! Performs an operation by name on any model.

use std::borrow::Cow;

use super::lift::pointer;
use super::locate::Walk;
use super::lower::{Leniency, lower, lower_bytes};
use crate::codec::Encoder;
use crate::diff::diff;
use crate::error::{EditError, Result};
use crate::operation::{Action, Insert, Kind, Move, Op, Operation, Position, Splice};
use crate::path::{EncodedKeyBuf, EncodedPath, EncodedPathBuf, Step};
use crate::pointer::Pointer;
use crate::reflect::Codec;
use crate::reflect::{Journal, Mode, Node, Site};
use crate::schema::{Id, Record, Schema, Type};
use crate::value::Value;
use crate::value::order::compare_members;

/// An encoded operation, but for its path, which the walk has.
struct Lowered {
    kind: Kind,
    /// One more step for the path, if the operation is on an entry.
    key: Option<EncodedKeyBuf>,
    payload: Vec<u8>,
}

pub(super) fn apply(
    schema: &Schema,
    root: &mut dyn Node,
    operation: Operation,
    leniency: Leniency,
    mut site: Site<'_>,
) -> Result<()> {
    let Operation { path, action } = &operation;
    let at_path = |error: EditError| error.under(path);
    // An entry that comes or goes need not exist, so the walk ends at its map.
    let entry = map_and_key(&operation)?;
    let target = entry.as_ref().map_or(path, |(map, _)| map);
    let key = entry.as_ref().map(|(_, key)| key.as_ref());
    let Some(mut walk) = Walk::follow(schema, Some(root), target, leniency)? else {
        return Ok(());
    };
    if !matches!(action, Action::Set(_) | Action::Claim) {
        walk.enter_wrappers().map_err(at_path)?;
    }

    // The commonest action writes its payload after its path, and so needs no second buffer.
    if let Action::Set(value) = action
        && walk.rest.is_root()
    {
        let path_len = walk.path.as_bytes().len();
        let mut buffer = Encoder::from(walk.path.into_bytes());
        lower(schema, walk.id, value, leniency, &mut buffer).map_err(at_path)?;
        let (path, payload) = buffer.bytes.split_at(path_len);
        let set = Op { kind: Kind::Set, path: EncodedPath::from_bytes(path), payload };
        return site.apply(root, set).map_err(at_path);
    }

    if let Some(actions) = substitutes(&walk, action, leniency).map_err(at_path)? {
        for action in actions {
            apply(schema, root, Operation::new(path.clone(), action), leniency, site.reborrow())?;
        }
        return Ok(());
    }

    if let Some(Lowered { kind, key, payload }) =
        lower_action(schema, &walk, key, action, leniency).map_err(at_path)?
    {
        let mut path = walk.path;
        if let Some(key) = key {
            path.push(Step::Key(&key));
        }
        return site.apply(root, Op { kind, path: &path, payload: &payload }).map_err(at_path);
    }

    let mut inner = walk.rest.clone();
    if let Some(key) = key {
        inner.push(key);
    }
    let inner = Operation::new(inner, operation.action);
    let (path, bytes) = edit_as_value(schema, walk, inner, leniency, &site)?;
    site.rewrite(root, &path, &bytes).map_err(|error| error.under(&pointer(schema, &path)))
}

/// The action as one encoded operation, if the type has one for it. `key` is the last token of
/// an insert or a remove.
fn lower_action(
    schema: &Schema,
    walk: &Walk<'_>,
    key: Option<&str>,
    action: &Action,
    leniency: Leniency,
) -> Result<Option<Lowered>> {
    let node = walk.node.ok_or_else(EditError::missing)?;
    let mut out = Encoder::default();
    let (kind, key) = match (walk.ty(), action, key) {
        (_, Action::Claim, _) => (Kind::Claim, None),
        _ if !walk.rest.is_root() => return Ok(None),
        (Type::Any | Type::Map { .. }, Action::Insert(value, position), Some(token)) => {
            let (key, of) = walk.key(token)?;
            let key = walk.respell(key);
            if node.part(Step::Key(&key)).is_some() {
                lower(schema, of, value, leniency, &mut out)?;
                (Kind::Set, Some(key))
            } else {
                Insert(*position).write(&mut out, |out| lower(schema, of, value, leniency, out))?;
                (Kind::Insert, Some(key))
            }
        }
        (Type::Any | Type::Map { .. }, Action::Remove, Some(token)) => {
            (Kind::Remove, Some(walk.respell(walk.key(token)?.0)))
        }
        (Type::Any | Type::List(_), &Action::Move { from, to }, _) => {
            Move { from, to }.write(&mut out);
            (Kind::Move, None)
        }
        (Type::List(of), Action::Splice { insert: Value::Text(_), .. }, _)
            if schema.is_byte(*of) =>
        {
            return Ok(None);
        }
        (Type::Any | Type::List(_) | Type::Text, &Action::Splice { at, delete, ref insert }, _) => {
            let new = |out: &mut Encoder| lower_spliced(schema, walk.id, insert, leniency, out);
            (Splice { at, delete }.write(&mut out, new)?, None)
        }
        (Type::Set(of), Action::Include(member) | Action::Exclude(member), _) => {
            let key = walk.respell(lower_member(schema, *of, member, leniency)?);
            match (action, node.part(Step::Key(&key))) {
                (Action::Include(_), None) => {
                    Insert(Position::Sorted).write(&mut out, |out| <()>::encode(&(), out));
                    (Kind::Insert, Some(key))
                }
                (Action::Exclude(_), Some(_)) => (Kind::Remove, Some(key)),
                _ => (Kind::Claim, None),
            }
        }
        _ => return Ok(None),
    };
    Ok(Some(Lowered { kind, key, payload: out.bytes }))
}

/// Writes what a splice inserts into a value of type `id`. Returns which kind of splice that is.
fn lower_spliced(
    schema: &Schema,
    id: Id,
    insert: &Value,
    leniency: Leniency,
    out: &mut Encoder,
) -> Result<Kind> {
    if let Type::List(_) = schema.types[id] {
        lower(schema, id, insert, leniency, out)?;
        return Ok(Kind::Splice);
    }
    match insert {
        Value::Text(text) => {
            String::encode(text, out);
            Ok(Kind::SpliceText)
        }
        Value::Bytes(bytes) => {
            Vec::encode(bytes, out);
            Ok(Kind::SpliceBytes)
        }
        Value::List(items) => {
            Vec::encode(items, out);
            Ok(Kind::Splice)
        }
        Value::Null | Value::Bool(_) | Value::Int(_) | Value::Float(_) | Value::Map(_) => {
            Err(EditError::mismatch("a list, text or bytes to insert", insert.kind_name()))
        }
    }
}

fn lower_member(
    schema: &Schema,
    id: Id,
    member: &Value,
    leniency: Leniency,
) -> Result<EncodedKeyBuf> {
    let mut out = Encoder::default();
    lower(schema, id, member, leniency, &mut out)?;
    out.check()?;
    Ok(out.into())
}

/// Performs `inner` on the dynamic form of the value that `walk` reached, for parts that have no
/// encoded path: inside a foreign value, a set by position, a variant as a whole. Returns the
/// value's path and its new encoding.
fn edit_as_value(
    schema: &Schema,
    walk: Walk<'_>,
    inner: Operation,
    leniency: Leniency,
    site: &Site<'_>,
) -> Result<(EncodedPathBuf, Vec<u8>)> {
    let outer: Pointer = pointer(schema, &walk.path);
    let edit = || {
        let mut value = walk.value()?;
        if let (Value::Bytes(_), Action::Splice { .. }) = (&value, &inner.action) {
            // Text spliced into bytes counts in their base64.
            value = value.to_string().trim_matches('"').into();
        }
        let mut silent = Journal::new(Mode::Silent, site.journal.limits);
        Schema::of::<Value>().apply(&mut value, inner, leniency, silent.root())?;
        lower_bytes(schema, walk.id, &value, leniency)
    };
    let bytes = edit().map_err(|error| error.under(&outer))?;
    Ok((walk.path, bytes))
}

/// The two halves of an insert's or a remove's path.
fn map_and_key(operation: &Operation) -> Result<Option<(Pointer, Cow<'_, str>)>> {
    if !matches!(operation.action, Action::Insert(..) | Action::Remove) {
        return Ok(None);
    }
    let whole = || EditError::unsupported("the whole model cannot be added or removed");
    operation.path.split_last().ok_or_else(whole).map(Some)
}

/// What to do at the same path instead, where `action` has another name for the type at `walk`.
fn substitutes(
    walk: &Walk<'_>,
    action: &Action,
    leniency: Leniency,
) -> Result<Option<Vec<Action>>> {
    Ok(match (walk.ty(), action) {
        // A field is always there, so to add it is to set it.
        (Type::Struct(Record { tuple: false, .. }), Action::Insert(value, _)) => {
            Some(vec![Action::Set(value.clone())])
        }
        // A `Value` has no sets, only lists.
        (Type::Any, Action::Include(member) | Action::Exclude(member)) => {
            let list = walk.node.and_then(|node| node.cast()).and_then(Value::as_list);
            let list = list.ok_or_else(|| Kind::Splice.unsuited())?;
            Some(member_splices(list, member, matches!(action, Action::Include(_)), leniency))
        }
        _ => None,
    })
}

/// What puts `member` into a list that stands for a set, or takes it out.
fn member_splices(
    list: &[Value],
    member: &Value,
    is_included: bool,
    leniency: Leniency,
) -> Vec<Action> {
    let sorted = list.binary_search_by(|other| compare_members(other, member));
    let found: Vec<usize> = match leniency {
        // A mirror's list comes from a typed set, so it is in order.
        Leniency::SkipUnknown => sorted.into_iter().collect(),
        // A parent's may be in any order, and may repeat a member.
        Leniency::Exact => (0..list.len()).filter(|&index| list[index] == *member).collect(),
    };
    let splice =
        |at, delete, insert: Vec<Value>| Action::Splice { at, delete, insert: insert.into() };
    match (is_included, found.is_empty()) {
        (true, true) => {
            let (Ok(at) | Err(at)) = sorted;
            vec![splice(at, 0, vec![member.clone()])]
        }
        (false, false) => found.into_iter().rev().map(|at| splice(at, 1, Vec::new())).collect(),
        (true, false) | (false, true) => vec![Action::Claim],
    }
}

impl Site<'_> {
    /// Gives the value at `path` a new encoding, with operations for what differs.
    pub(crate) fn rewrite(
        mut self,
        mut node: &mut dyn Node,
        path: &EncodedPath,
        bytes: &[u8],
    ) -> Result<()> {
        for step in path.steps() {
            node = node.existing_part_mut(step)?;
            self = self.into_part(step);
        }
        self.claim()?;
        let new = node.decode_like(bytes)?;
        diff(node, &*new, self)
    }
}
