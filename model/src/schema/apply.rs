//! Performs an operation by name on any model.

use super::locate::Walk;
use super::{Leniency, Record, Schema, Type};
use crate::codec::Encoder;
use crate::edit::diff::diff;
use crate::edit::journal::{Journal, Mode, Site};
use crate::edit::op::{Kind, Op};
use crate::error::{EditError, Result};
use crate::model::{Codec, Node};
use crate::path::{EncodedKeyBuf, EncodedPath, EncodedPathBuf, Step};
use crate::value::order::compare_members;
use crate::{Action, Operation, Pointer, Value};

/// An operation in the making: its kind, the key that ends its path if any, and its payload.
struct Lowered(Kind, Option<EncodedKeyBuf>, Vec<u8>);

impl Schema {
    /// Performs `operation` on `root`, which this schema describes.
    pub fn apply(
        &self,
        root: &mut dyn Node,
        operation: Operation,
        leniency: Leniency,
        site: Site<'_>,
    ) -> Result<()> {
        let Operation { path, action } = &operation;
        let at_path = |error: EditError| error.under(path);
        let entry = match action {
            Action::Insert(..) | Action::Remove => Some(path.split_last().ok_or_else(|| {
                EditError::malformed("the whole model cannot be added or removed")
            })?),
            _ => None,
        };
        let target = entry.as_ref().map_or(path, |(map, _)| map);
        let key = entry.as_ref().map(|(_, key)| key.as_ref());
        let Some(mut walk) = Walk::follow(self, Some(root), target, leniency)? else {
            return Ok(());
        };
        if !matches!(action, Action::Set(_) | Action::Claim) {
            walk.unwrap().map_err(at_path)?;
        }

        // A field is always there, so to add it is to set it.
        if let (Type::Struct(Record { tuple: false, .. }), Action::Insert(value, _)) =
            (walk.ty(), action)
        {
            let set = Operation::new(path.clone(), Action::Set(value.clone()));
            return self.apply(root, set, leniency, site);
        }
        if let (Type::Any, Action::Include(member) | Action::Exclude(member)) = (walk.ty(), action)
        {
            let list = walk.node.and_then(|node| node.cast()).and_then(Value::as_list);
            let list = list.ok_or_else(|| at_path(Kind::Splice.unsuited()))?;
            let is_included = matches!(action, Action::Include(_));
            let mut site = site;
            return member_splices(list, member, is_included, leniency).into_iter().try_for_each(
                |splice| {
                    let splice = Operation::new(path.clone(), splice);
                    self.apply(root, splice, leniency, site.reborrow())
                },
            );
        }

        // The commonest action needs no second buffer.
        if let (Action::Set(value), true) = (action, walk.rest.is_root()) {
            let path_len = walk.path.as_bytes().len();
            let mut buffer = Encoder::from(walk.path.into_bytes());
            self.lower(walk.id, value, leniency, &mut buffer).map_err(at_path)?;
            let (path, payload) = buffer.bytes.split_at(path_len);
            let path = EncodedPath::from_bytes(path);
            return site.apply(root, Op { kind: Kind::Set, path, payload }).map_err(at_path);
        }

        let Some(Lowered(kind, key, payload)) =
            self.lower_action(&walk, key, action, leniency).map_err(at_path)?
        else {
            let mut inner = walk.rest.clone();
            key.inspect(|key| inner.push(key));
            let (path, bytes) =
                self.edit_as_value(walk, Operation::new(inner, operation.action), leniency, &site)?;
            return site
                .rewrite(root, &path, &bytes)
                .map_err(|error| error.under(&self.pointer(&path)));
        };
        let mut encoded = walk.path;
        if let Some(key) = key {
            encoded.push(Step::Key(&key));
        }
        site.apply(root, Op { kind, path: &encoded, payload: &payload }).map_err(at_path)
    }

    /// The action as one encoded operation, if the type has one for it.
    fn lower_action(
        &self,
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
                let kind =
                    if node.part(Step::Key(&key)).is_some() { Kind::Set } else { Kind::Insert };
                if kind == Kind::Insert {
                    out.number(position.code());
                }
                self.lower(of, value, leniency, &mut out).map(|()| (kind, Some(key)))?
            }
            (Type::Any | Type::Map { .. }, Action::Remove, Some(token)) => {
                (Kind::Remove, Some(walk.key(token)?.0))
            }
            (Type::Any | Type::List(_), Action::Move { from, to }, _) => {
                out.numbers([*from, *to]);
                (Kind::Move, None)
            }
            (
                ty @ (Type::Any | Type::List(_) | Type::Text),
                Action::Splice { at, delete, insert },
                _,
            ) => {
                out.numbers([*at, *delete]);
                let kind = match (ty, insert) {
                    (Type::List(of), Value::Text(_)) if self.is_byte(*of) => return Ok(None),
                    (Type::List(_), _) => {
                        self.lower(walk.id, insert, leniency, &mut out)?;
                        Kind::Splice
                    }
                    (_, Value::Text(text)) => {
                        String::encode(text, &mut out);
                        Kind::SpliceText
                    }
                    (_, Value::Bytes(bytes)) => {
                        Vec::encode(bytes, &mut out);
                        Kind::SpliceBytes
                    }
                    (_, Value::List(items)) => {
                        Vec::encode(items, &mut out);
                        Kind::Splice
                    }
                    _ => {
                        return Err(EditError::mismatch(
                            "a list, text or bytes to insert",
                            insert.kind_name(),
                        ));
                    }
                };
                (kind, None)
            }
            (Type::Set(of), Action::Include(member) | Action::Exclude(member), _) => {
                let mut key = Encoder::default();
                self.lower(*of, member, leniency, &mut key)?;
                key.check()?;
                let key = EncodedKeyBuf::from(key);
                out.number(0);
                match (action, node.part(Step::Key(&key))) {
                    (Action::Include(_), None) => (Kind::Insert, Some(key)),
                    (Action::Exclude(_), Some(_)) => (Kind::Remove, Some(key)),
                    _ => (Kind::Claim, None),
                }
            }
            _ => return Ok(None),
        };
        Ok(Some(Lowered(kind, key, out.bytes)))
    }

    /// Performs `inner` on the dynamic form of the value that `walk` reached, for parts that have no
    /// encoded path: inside a foreign value, a set by position, a variant as a whole. Returns the
    /// value's path and its new encoding.
    fn edit_as_value(
        &self,
        walk: Walk<'_>,
        inner: Operation,
        leniency: Leniency,
        site: &Site<'_>,
    ) -> Result<(EncodedPathBuf, Vec<u8>)> {
        let outer: Pointer = self.pointer(&walk.path);
        let edit = || {
            let mut value = walk.value()?;
            if let (Value::Bytes(_), Action::Splice { .. }) = (&value, &inner.action) {
                // Text spliced into bytes counts in their base64.
                value = value.to_string().trim_matches('"').into();
            }
            let mut silent = Journal::new(Mode::Silent, site.journal.limits);
            Schema::of::<Value>().apply(&mut value, inner, leniency, silent.root())?;
            self.lower_bytes(walk.id, &value, leniency)
        };
        let bytes = edit().map_err(|error| error.under(&outer))?;
        Ok((walk.path, bytes))
    }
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
            (node, self) = (node.existing_part_mut(step)?, self.into_part(step));
        }
        self.claim()?;
        let new = node.decode_like(bytes)?;
        diff(node, &*new, self)
    }
}
