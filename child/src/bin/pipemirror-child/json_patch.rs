//! A commit as an RFC 6902 patch.

use pipemirror_child::{Action, Map, Operation, Pointer, Value};
use pipemirror_model::__private::Shift;

/// `after` is the model after the whole commit.
pub(crate) fn json_patch(operations: &[Operation], after: &Value) -> Value {
    let mut steps = Vec::new();
    let mut step = |op: &str, path: &Pointer, argument: Option<(&str, Value)>| {
        steps.push(Map::from_iter(
            [("op", op.into()), ("path", path.as_str().into())].into_iter().chain(argument),
        ));
    };
    let value = |value: &Value| Some(("value", value.clone()));
    for (index, Operation { path, action, .. }) in operations.iter().enumerate() {
        let item = |index: usize| path.child(&index.to_string());
        match action {
            Action::Set(new) => step("replace", path, value(new)),
            Action::Insert(new, _) => step("add", path, value(new)),
            Action::Remove => step("remove", path, None),
            Action::Move { from, to } => {
                step("move", &item(*to), Some(("from", item(*from).as_str().into())));
            }
            Action::Splice { at, delete, insert: Value::List(items) } => {
                for _ in 0..*delete {
                    step("remove", &item(*at), None);
                }
                for (index, new) in (*at..).zip(items) {
                    step("add", &item(index), value(new));
                }
            }
            // A patch cannot splice text, so the text's last splice stands for its final value.
            _ => {
                let destination = operations[index + 1..].iter().try_fold(path.clone(), follow);
                if let Some(text) = destination.and_then(|path| after.pointer(&path)) {
                    step("replace", path, value(text));
                }
            }
        }
    }
    steps.into_iter().collect()
}

/// Where the text at `path` is after `later`, unless that writes it too.
fn follow(path: Pointer, later: &Operation) -> Option<Pointer> {
    let Some(inner) = path.strip_prefix(&later.path) else { return Some(path) };
    let mut tokens = inner.tokens();
    let index = Shift::of(&later.action)?.index_after(tokens.next()?.parse().ok()?)?;
    Some(tokens.fold(later.path.child(&index.to_string()), |path, token| path.child(&token)))
}
