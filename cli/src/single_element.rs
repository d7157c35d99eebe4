//! An XML element that occurs once loads as a member, and not as a list of one. An edit that adds
//! to it as to a list makes it one first.

use pipemirror_model::__private::parse_index;
use pipemirror_model::{Action, EditError, Map, Operation, Pointer, Value};

use crate::edit::{Edit, patch_steps};

/// The operations that turn each single element that `edit` adds to into a list.
pub(crate) fn as_lists(edit: &Edit, model: &Value) -> Result<Vec<Operation>, EditError> {
    let targets = match edit {
        Edit::Push(path, words) => vec![(path.clone(), &**words)],
        Edit::Insert(path, words) => {
            Vec::from_iter(list_of(path, model).map(|list| (list, &**words)))
        }
        Edit::Patch(line) => {
            let adds = patch_steps(line).into_iter().filter(|step| step.op == "add");
            adds.filter_map(|step| Some((list_of(&step.path, model)?, &line[step.value]))).collect()
        }
        Edit::Set(..) | Edit::Remove(_) | Edit::Move(..) | Edit::Splice(..) => Vec::new(),
    };
    let mut operations = Vec::new();
    for (path, words) in targets {
        if let Some(row) = as_row(&path, model, words).map_err(|error| error.under(&path))? {
            operations.push(Operation::new(path, Action::Set(vec![row].into())));
        }
    }
    Ok(operations)
}

/// What `path` is in, if it names a position in a list of one.
fn list_of(path: &Pointer, model: &Value) -> Option<Pointer> {
    let (list, token) = path.split_last()?;
    let map = model.pointer(&list)?.as_map();
    let has_numbers_as_keys =
        map.is_some_and(|map| map.keys().any(|key| parse_index(key).is_some()));
    (["0", "1", "-"].contains(&&*token) && !has_numbers_as_keys).then_some(list)
}

/// The single element at `path` as one of several, which `words` are to join.
fn as_row(path: &Pointer, model: &Value, words: &str) -> Result<Option<Value>, EditError> {
    let is_element = path.split_last().is_some_and(|(outer, key)| {
        model.pointer(&outer).and_then(Value::as_map).is_some() && !key.starts_with(['@', '#'])
    });
    let has_only_children =
        |map: &Map| !map.contains_key("#text") && map.keys().any(|key| !key.starts_with('@'));
    match model.pointer(path).filter(|_| is_element) {
        None | Some(Value::List(_)) => Ok(None),
        Some(Value::Text(text)) if text.is_empty() && words.starts_with('{') => {
            Ok(Some(Map::new().into()))
        }
        // In these two cases, the new one may as well be meant to go inside.
        Some(Value::Text(text)) if text.trim_ascii().is_empty() => Err(EditError::malformed(
            "this element is empty, so it is unclear whether to add inside it or beside it: \
             `set` it to a list, or give a map to add beside it",
        )),
        Some(Value::Map(map)) if has_only_children(map) && !words.starts_with('{') => {
            Err(EditError::malformed(
                "this element holds others, and not text: name the one to repeat, or give a map",
            ))
        }
        Some(row @ (Value::Map(_) | Value::Null)) => Ok(Some(row.clone())),
        Some(text) => Ok(Some(Map::from_iter([("#text", text.clone())]).into())),
    }
}
