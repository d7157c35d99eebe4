//! Applies a JSON Patch as named operations, to typed and dynamic models alike.

use super::locate::{list_len, value_at};
use super::lower::Leniency;
use crate::error::{EditError, EditErrorKind, Result};
use crate::operation::{Action, Operation, Patch, Position, Verb};
use crate::pointer::{Pointer, parse_index};
use crate::reflect::{Node, Site};
use crate::schema::Schema;
use crate::value::Value;

impl Patch {
    pub(crate) fn apply(&self, schema: &Schema, root: &mut dyn Node, site: Site<'_>) -> Result<()> {
        let mut target = Target { schema, root, site };
        for (path, verb) in &self.0 {
            target.step(path, verb)?;
        }
        Ok(())
    }
}

/// The model that is being patched.
struct Target<'a> {
    schema: &'a Schema,
    root: &'a mut dyn Node,
    site: Site<'a>,
}

/// A position in a list.
struct Item {
    list: Pointer,
    index: usize,
}

impl Target<'_> {
    fn step(&mut self, path: &Pointer, verb: &Verb) -> Result<()> {
        match verb {
            Verb::Add(value) => self.add(path, value.clone()),
            Verb::Remove => self.remove(path),
            Verb::Replace(value) => self.perform(path, Action::Set(value.clone())),
            Verb::Move(from) => self.relocate(from, path),
            Verb::Copy(from) => self.read(from).and_then(|value| self.add(path, value)),
            Verb::Test(expected) if same_json(&self.read(path)?, expected) => Ok(()),
            Verb::Test(_) => Err(EditError::from(EditErrorKind::TestFailed).under(path)),
        }
    }

    fn perform(&mut self, path: &Pointer, action: Action) -> Result<()> {
        let operation = Operation::new(path.clone(), action);
        self.schema.apply(self.root, operation, Leniency::Exact, self.site.reborrow())
    }

    /// The patch depends on what it reads, so in a proposal this claims it.
    fn read(&mut self, path: &Pointer) -> Result<Value> {
        let value = value_at(self.schema, self.root, path)?;
        self.perform(path, Action::Claim).map(|()| value)
    }

    /// The position that `path` names, if its container is a list. `-` is the list's length, less
    /// the `taken` items that will have left it.
    fn item(&self, path: &Pointer, taken: usize) -> Result<Option<Item>> {
        let Some((list, token)) = path.split_last() else { return Ok(None) };
        let Some(len) = list_len(self.schema, self.root, &list)? else { return Ok(None) };
        let index =
            if token == "-" { Some(len.saturating_sub(taken)) } else { parse_index(&token) };
        let index = index.ok_or_else(|| {
            EditError::mismatch("a list index", format_args!("{token:?}")).under(&list)
        })?;
        Ok(Some(Item { list, index }))
    }

    fn add(&mut self, path: &Pointer, value: Value) -> Result<()> {
        match self.item(path, 0)? {
            Some(Item { list, index }) => self.perform(
                &list,
                Action::Splice { at: index, delete: 0, insert: vec![value].into() },
            ),
            None if path.is_root() => self.perform(path, Action::Set(value)),
            None => self.perform(path, Action::Insert(value, Position::Last)),
        }
    }

    fn remove(&mut self, path: &Pointer) -> Result<()> {
        match self.item(path, 0)? {
            Some(Item { list, index }) => self.perform(
                &list,
                Action::Splice { at: index, delete: 1, insert: Vec::<Value>::new().into() },
            ),
            None => self.perform(path, Action::Remove),
        }
    }

    fn relocate(&mut self, from: &Pointer, to: &Pointer) -> Result<()> {
        let container = |path: &Pointer| path.split_last().map(|(outer, _)| outer);
        if container(from) == container(to)
            && let (Some(from), Some(to)) = (self.item(from, 0)?, self.item(to, 1)?)
        {
            return self.perform(&from.list, Action::Move { from: from.index, to: to.index });
        }
        let value = self.read(from)?;
        if from == to {
            return Ok(());
        }
        if to.starts_with(from) {
            return Err(EditError::malformed("a value cannot move into itself").under(from));
        }
        self.remove(from)?;
        self.add(to, value)
    }
}

/// Equality as JSON sees it: `1` is `1.0`, and bytes are their base64.
fn same_json(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::List(a), Value::List(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_json(a, b))
        }
        (Value::Map(a), Value::Map(b)) => {
            a.len() == b.len()
                && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| same_json(a, b)))
        }
        _ => a.as_f64().is_some_and(|a| Some(a) == b.as_f64()) || a.to_string() == b.to_string(),
    }
}
