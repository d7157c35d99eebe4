//! The commands that change a model.

use std::ops::Range;

use pipemirror_model::__private::JsonReader;
use pipemirror_model::{
    Action, Cursor, CursorOf, EditError, Limits, Map, Operation, Patch, Pointer, Position, Value,
};

use crate::{Medium, single_element};

/// An edit. Its value stays as it was typed, since what that means depends on the target.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "COMMANDS describes each")]
pub enum Edit {
    Set(Pointer, String),
    Insert(Pointer, String),
    Push(Pointer, String),
    Remove(Pointer),
    Move(Pointer, Pointer),
    Splice(Pointer, usize, usize, String),
    Patch(String),
}

impl Edit {
    /// Makes the edit that is meant in `medium`, and adds notes for the person who typed it.
    /// Returns false if it has failed, and with it the whole commit.
    pub fn apply(
        &self,
        medium: Medium,
        model: &mut CursorOf<'_, Value>,
        notes: &mut Vec<String>,
    ) -> bool {
        if medium == Medium::Xml
            && let Some(root) = model.get()
        {
            match single_element::as_lists(self, root) {
                Ok(operations) => {
                    for operation in operations {
                        model.apply(operation);
                    }
                }
                Err(error) => model.__place().fail(error),
            }
        }
        let fitted = model.get().and_then(|model| {
            notes.extend(self.notes(model, medium));
            self.fitted(model, medium)
        });
        if let Err(error) = fitted.as_ref().unwrap_or(self).try_apply(model) {
            model.__place().fail(error);
        }
        !model.__place().has_failed()
    }

    /// Where each value that it moves comes from, and goes to.
    pub fn moves(&self) -> Vec<(Pointer, Pointer)> {
        match self {
            Self::Move(from, to) => vec![(from.clone(), to.clone())],
            Self::Patch(line) => {
                let moves = patch_steps(line).into_iter().filter(|step| step.op == "move");
                moves.map(|step| (step.from, step.path)).collect()
            }
            Self::Set(..)
            | Self::Insert(..)
            | Self::Push(..)
            | Self::Remove(_)
            | Self::Splice(..) => Vec::new(),
        }
    }

    fn try_apply(&self, model: &mut CursorOf<'_, Value>) -> Result<(), EditError> {
        let root = model.get().ok_or_else(EditError::missing)?;
        let existing =
            |path: &Pointer| root.pointer(path).ok_or_else(|| EditError::missing().under(path));
        let container = |path: &Pointer| root.pointer(&path.split_last()?.0);
        let operation = match self {
            Self::Set(path, words) => {
                let value = |target| value(words, target).map_err(|error| error.under(path));
                match (existing(path), container(path)) {
                    (Ok(old), _) => Operation::new(path.clone(), Action::Set(value(Some(old))?)),
                    (_, Some(Value::Map(_))) => {
                        Operation::new(path.clone(), Action::Insert(value(None)?, Position::Last))
                    }
                    (Err(missing), _) => return Err(missing),
                }
            }
            Self::Push(path, words) => {
                let list = existing(path)?;
                let items = list
                    .as_list()
                    .ok_or_else(|| EditError::mismatch("a list", list.kind_name()).under(path))?;
                let item = value(words, items.last()).map_err(|error| error.under(path))?;
                Operation::new(
                    path.clone(),
                    Action::Splice { at: items.len(), delete: 0, insert: vec![item].into() },
                )
            }
            Self::Splice(path, at, delete, words) => {
                let insert =
                    splice_content(words, existing(path)?).map_err(|error| error.under(path))?;
                Operation::new(path.clone(), Action::Splice { at: *at, delete: *delete, insert })
            }
            Self::Insert(path, words) => {
                let neighbour = existing(path).ok().or_else(|| container(path)?.as_list()?.last());
                let value = value(words, neighbour).map_err(|error| error.under(path))?;
                return patch(model, "add", path, ("value", value));
            }
            Self::Remove(path) => {
                existing(path)?;
                return patch(model, "remove", path, ("value", Value::Null));
            }
            Self::Move(from, to) => {
                return patch(model, "move", to, ("from", from.as_str().into()));
            }
            Self::Patch(line) => {
                model.apply_patch(&read_patch(line).map_err(EditError::malformed)?);
                return Ok(());
            }
        };
        model.apply(operation);
        Ok(())
    }
}

/// The JSON Patch that a line holds.
pub(crate) fn read_patch(line: &str) -> Result<Patch, String> {
    // A patch holds its values two levels down.
    let patch = JsonReader::new(line, Limits::default().nesting + 2).whole().map_err(|error| {
        format!("the patch is not JSON: column {}: {}", error.column(), error.cause())
    })?;
    Patch::try_from(&patch).map_err(|error| error.to_string())
}

/// One operation of a JSON Patch.
#[derive(Default)]
pub(crate) struct PatchStep {
    pub(crate) op: String,
    pub(crate) path: Pointer,
    from: Pointer,
    /// Where the line spells its value.
    pub(crate) value: Range<usize>,
}

/// The operations of a line that holds a valid patch.
pub(crate) fn patch_steps(line: &str) -> Vec<PatchStep> {
    let read = |text| JsonReader::new(text, Limits::default().nesting).first().ok();
    let mut steps = Vec::new();
    let mut step = PatchStep::default();
    let mut rest = line;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_ascii_whitespace() || "[{,".contains(c));
        if let Some(after) = rest.strip_prefix('}') {
            steps.push(std::mem::take(&mut step));
            rest = after;
            continue;
        }
        let Some((key, after_key)) = read(rest) else { return steps };
        let words = after_key.trim_start_matches(|c: char| c.is_ascii_whitespace() || c == ':');
        let Some((value, after)) = read(words) else { return steps };
        let text = value.as_str().unwrap_or_default();
        match key.as_str() {
            Some("op") => step.op = text.to_owned(),
            Some("path") => step.path = text.parse().unwrap_or_default(),
            Some("from") => step.from = text.parse().unwrap_or_default(),
            Some("value") => step.value = line.len() - words.len()..line.len() - after.len(),
            _ => {}
        }
        rest = after;
    }
}

/// Applies a JSON Patch of one step.
fn patch(
    model: &mut CursorOf<'_, Value>,
    op: &str,
    path: &Pointer,
    argument: (&str, Value),
) -> Result<(), EditError> {
    let step = Map::from_iter([("op", op.into()), ("path", path.as_str().into()), argument]);
    model.apply_patch(&Patch::try_from(&Value::from_iter([step]))?);
    Ok(())
}

/// The value that `words` stand for, in place of `target` or beside it.
pub(crate) fn value(words: &str, target: Option<&Value>) -> Result<Value, EditError> {
    match (words.parse::<Value>(), target) {
        (Ok(value), _) => Ok(value),
        (Err(error), Some(Value::Text(_))) if error.is_malformed() => Ok(words.into()),
        (Err(error), _) if error.is_malformed() => Err(EditError::malformed(format_args!(
            "the value is not JSON (at its column {}: {}); put text in double quotes",
            error.column(),
            error.cause()
        ))),
        (Err(error), _) => Err(EditError::malformed(error.cause())),
    }
}

/// What `words` stand for, to splice into `target`.
fn splice_content(words: &str, target: &Value) -> Result<Value, EditError> {
    let byte = |item: &Value| u8::try_from(item.as_u64()?).ok();
    match (target, value(words, Some(target))?) {
        (Value::Text(_), text @ Value::Text(_)) => Ok(text),
        (Value::Text(_), _) => Ok(words.into()),
        (Value::List(_), items @ Value::List(_)) => Ok(items),
        (Value::List(_), other) => {
            Err(EditError::mismatch("a JSON list of the items to insert", other.kind_name()))
        }
        (Value::Bytes(_), items) => {
            let bytes = items.as_list().and_then(|items| items.iter().map(byte).collect());
            bytes.map(Value::Bytes).ok_or_else(|| {
                EditError::mismatch("a list of numbers from 0 to 255", items.kind_name())
            })
        }
        _ => Err(EditError::mismatch("text or a list to splice", target.kind_name())),
    }
}
