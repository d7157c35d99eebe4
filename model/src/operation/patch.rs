//! JSON Patch (RFC 6902), as text. `translate::patch` applies it to a model.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{EditError, Result};
use crate::pointer::Pointer;
use crate::value::{Map, Value};

/// An RFC 6902 JSON Patch. Apply it with [`Cursor::apply_patch`](crate::Cursor::apply_patch).
///
/// It parses from JSON, displays as JSON, and works with any serde format.
///
/// ```
/// use pipemirror_model::{Cursor, Patch, Tracked, Value};
///
/// let mut list = Tracked::new(vec![1, 3]);
/// let patch: Patch = r#"[{"op": "add", "path": "/1", "value": 2}]"#.parse()?;
/// list.edit(|list| list.apply_patch(&patch))?;
/// assert_eq!(*list.read(), [1, 2, 3]);
/// assert_eq!(patch.to_string(), r#"[{"op":"add","path":"/1","value":2}]"#);
/// # Ok::<(), pipemirror_model::EditError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Patch(pub(crate) Vec<(Pointer, Verb)>);

/// What one step of a patch does at its path. A `Pointer` here is the step's `from`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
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

impl From<&Patch> for Value {
    fn from(patch: &Patch) -> Self {
        patch.0.iter().map(|(path, verb)| write_step(path, verb)).collect()
    }
}

impl fmt::Display for Patch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Value::from(self).fmt(f)
    }
}

impl Serialize for Patch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Value::from(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Patch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::try_from(&Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

fn write_step(path: &Pointer, verb: &Verb) -> Map {
    let value = |value: &Value| Some(("value", value.clone()));
    let from = |from: &Pointer| Some(("from", from.as_str().into()));
    let (op, argument) = match verb {
        Verb::Add(new) => ("add", value(new)),
        Verb::Remove => ("remove", None),
        Verb::Replace(new) => ("replace", value(new)),
        Verb::Move(source) => ("move", from(source)),
        Verb::Copy(source) => ("copy", from(source)),
        Verb::Test(expected) => ("test", value(expected)),
    };
    [("op", op.into()), ("path", path.as_str().into())].into_iter().chain(argument).collect()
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
