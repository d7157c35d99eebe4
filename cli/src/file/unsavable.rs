//! Tells, as an edit is made, that the file cannot hold it. The cost follows the edit's size.

use pipemirror_model::{Action, Map, Operation, Pointer, Value};

use super::syntax::{Dialect, Syntax};
use super::{render, xml};
use crate::place;

/// Why a save would be refused because of this operation, which has led to `model`.
pub(super) fn cause(dialect: Dialect, operation: &Operation, model: &Value) -> Option<String> {
    let path = &operation.path;
    match &operation.action {
        Action::Set(value) | Action::Insert(value, _) => unfit(dialect, path, value, model),
        Action::Splice { at, insert: Value::List(items), .. } => {
            let mut items = (*at..).zip(items);
            items.find_map(|(at, item)| unfit(dialect, &path.child(&at.to_string()), item, model))
        }
        Action::Splice { insert, .. } => unfit(dialect, path, insert, model),
        _ => None,
    }
}

fn unfit(dialect: Dialect, path: &Pointer, value: &Value, model: &Value) -> Option<String> {
    if dialect.syntax != Syntax::Xml {
        return render::unfit(dialect, path, value);
    }
    let error = xml::unfit(&sample(path, value, model))?;
    Some(format!("{}: {}", place(path), error.kind()))
}

/// A small model that XML can hold just if it can hold `value` at `path`: the way to it, with the
/// first and the last item of each list, and one other key of each map.
fn sample(path: &Pointer, value: &Value, model: &Value) -> Value {
    let Some((outer, token)) = path.split_last() else { return value.clone() };
    let container = match model.pointer(&outer) {
        Some(Value::List(items)) => {
            let ends = items.first().into_iter().chain(items.last());
            let kinds = ends.map(|item| match item {
                Value::Map(_) => Map::new().into(),
                Value::List(_) => Value::List(Vec::new()),
                scalar => scalar.clone(),
            });
            kinds.chain([value.clone()]).collect()
        }
        Some(Value::Map(map)) => {
            let other = map.keys().find(|key| **key != token && !key.starts_with('@'));
            let other = other.map(|key| (key.as_str(), Value::from("")));
            other.into_iter().chain([(&*token, value.clone())]).collect::<Map>().into()
        }
        _ => return Value::Null,
    };
    sample(&outer, &container, model)
}
