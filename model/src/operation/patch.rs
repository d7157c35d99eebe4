//! JSON Patch (RFC 6902), as text. `translate::patch` applies it to a model.

use std::str::FromStr;

use crate::error::{EditError, Result};
use crate::pointer::Pointer;
use crate::value::Value;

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
