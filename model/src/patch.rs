//! JSON Patch (RFC 6902), on typed and dynamic models alike.

use std::str::FromStr;

use crate::edit::journal::Site;
use crate::error::{EditError, EditErrorKind, Result};
use crate::model::Node;
use crate::pointer::parse_index;
use crate::schema::{Leniency, Schema};
use crate::{Action, Operation, Pointer, Position, Value};

/// An RFC 6902 JSON Patch. Apply it with [`Cursor::apply_patch`](crate::Cursor::apply_patch).
///
/// ```
/// use pipemirror_model::{Cursor, Patch, Tracked, Value};
///
/// let mut list = Tracked::new(vec![1, 3]);
/// let patch: Patch = r#"[{"op": "add", "path": "/1", "value": 2}]"#.parse()?;
/// list.edit(|list| list.apply_patch(&patch))?;
/// assert_eq!(*list.read(), [1, 2, 3]);
/// # Ok::<(), pipemirror_model::EditError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Patch(Vec<(Pointer, Verb)>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Verb {
    Add(Value),
    Remove,
    Replace(Value),
    Move(Pointer),
    Copy(Pointer),
    Test(Value),
}

impl FromStr for Patch {
    type Err = EditError;

    fn from_str(json: &str) -> Result<Self> {
        Self::try_from(&json.parse::<Value>().map_err(EditError::malformed)?)
    }
}

impl TryFrom<&Value> for Patch {
    type Error = EditError;

    fn try_from(patch: &Value) -> Result<Self> {
        let steps = patch.as_list().ok_or_else(|| {
            EditError::mismatch("a JSON Patch, which is a list", patch.kind_name())
        })?;
        let numbered = |(step, number)| {
            read_step(step).map_err(|error| {
                EditError::malformed(format_args!("operation {number} of the patch: {error}"))
            })
        };
        steps.iter().zip(1_usize..).map(numbered).collect::<Result<_>>().map(Self)
    }
}

fn read_step(step: &Value) -> Result<(Pointer, Verb)> {
    let lacks = |name: &str| EditError::malformed(format_args!("it has no valid \"{name}\""));
    let text = |name: &str| step[name].as_str().ok_or_else(|| lacks(name));
    let value =
        || step.as_map().and_then(|step| step.get("value")).cloned().ok_or_else(|| lacks("value"));
    let verb = match text("op")? {
        "add" => Verb::Add(value()?),
        "remove" => Verb::Remove,
        "replace" => Verb::Replace(value()?),
        "move" => Verb::Move(text("from")?.parse()?),
        "copy" => Verb::Copy(text("from")?.parse()?),
        "test" => Verb::Test(value()?),
        other => {
            return Err(EditError::mismatch(
                "add, remove, replace, move, copy or test",
                format_args!("{other:?}"),
            ));
        }
    };
    Ok((text("path")?.parse()?, verb))
}

impl Patch {
    pub(crate) fn apply(&self, schema: &Schema, root: &mut dyn Node, site: Site<'_>) -> Result<()> {
        let mut target = Target { schema, root, site };
        self.0.iter().try_for_each(|(path, verb)| match verb {
            Verb::Add(value) => target.add(path, value.clone()),
            Verb::Remove => target.remove(path),
            Verb::Replace(value) => target.perform(path, Action::Set(value.clone())),
            Verb::Move(from) => target.relocate(from, path),
            Verb::Copy(from) => target.read(from).and_then(|value| target.add(path, value)),
            Verb::Test(expected) if same_json(&target.read(path)?, expected) => Ok(()),
            Verb::Test(_) => Err(EditError::from(EditErrorKind::TestFailed).under(path)),
        })
    }
}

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
    fn perform(&mut self, path: &Pointer, action: Action) -> Result<()> {
        let operation = Operation::new(path.clone(), action);
        self.schema.apply(self.root, operation, Leniency::Exact, self.site.reborrow())
    }

    fn read(&mut self, path: &Pointer) -> Result<Value> {
        let value = self.schema.value_at(self.root, path)?;
        self.perform(path, Action::Claim).map(|()| value)
    }

    /// The position that `path` names, if its container is a list. `-` is the list's length, less
    /// the `taken` items that will have left it.
    fn item(&self, path: &Pointer, taken: usize) -> Result<Option<Item>> {
        let Some((list, token)) = path.split_last() else { return Ok(None) };
        let Some(len) = self.schema.list_len(self.root, &list)? else { return Ok(None) };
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
