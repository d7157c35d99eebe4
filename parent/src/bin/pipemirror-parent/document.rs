//! In document mode, the items of a list are named after their type, and `XmlSerializer` skips an
//! item whose name it does not expect. So a commit must not change that type.

use std::collections::HashMap;

use pipemirror_cli::place;
use pipemirror_parent::{Pointer, Tracked, Value};
use pipemirror_protocol::document::{implied_name, is_primitive};

/// The name of each list's items, by the list's path with `*` for each index.
type ItemNames = HashMap<Pointer, String>;

/// Makes `model` refuse a commit that changes the type of a list, even by way of emptying it.
pub(crate) fn keep_list_types(model: &mut Tracked<Value>) {
    let mut known = ItemNames::new();
    collect(model.read(), &Pointer::root(), &mut known);
    let hook = model.before_change(
        |model| model,
        move |change| {
            let mut names = ItemNames::new();
            collect(change.new.unwrap_or(&Value::Null), &Pointer::root(), &mut names);
            for (path, name) in &names {
                if let Some(old) = known.get(path).filter(|old| *old != name) {
                    return Err(format!(
                        "the items of {} are <{old}>, and .NET would skip them as <{name}>",
                        place(path)
                    ));
                }
            }
            known.extend(names);
            Ok(())
        },
    );
    hook.detach();
}

fn collect(value: &Value, path: &Pointer, names: &mut ItemNames) {
    match value {
        Value::List(items) => {
            let has_content = |item: &Value| !item.is_null() && item.as_list() != Some(&[]);
            if items.iter().any(has_content)
                && let Some(name) = implied_name(&items.iter().collect::<Vec<_>>())
            {
                names.entry(path.clone()).or_insert(name);
                return;
            }
            let any_item = path.child("*");
            for item in items {
                collect(item, &any_item, names);
            }
        }
        Value::Map(map) => {
            // Under the name of its items, a list has that name whatever it holds.
            for (key, value) in map.iter().filter(|(key, _)| !is_primitive(key)) {
                collect(value, &path.child(key), names);
            }
        }
        _ => {}
    }
}
