//! A child that has only doubles, as JavaScript does, reads `1.0` and writes `1`. When it writes back
//! a map or a list, the floats in it that it has not changed must stay floats.
//!
//! A lone number is left as it is: whoever sets just that has chosen it.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use pipemirror_model::{Action, Operation, Value};

/// Whether an operation writes a map or a list, in which a float may have become an integer.
pub(super) fn may_retype(operation: &Operation) -> bool {
    match &operation.action {
        Action::Set(value) | Action::Insert(value, _) => {
            matches!(value, Value::Map(_) | Value::List(_))
        }
        Action::Splice { delete, .. } => *delete > 0,
        _ => false,
    }
}

/// Makes a float of each integer that `operation` writes in place of an equal float of `model`.
pub(super) fn keep_floats(operation: &mut Operation, model: &Value) {
    let Some(old) = model.pointer(&operation.path).filter(|_| may_retype(operation)) else {
        return;
    };
    match (&mut operation.action, old) {
        (Action::Set(new) | Action::Insert(new, _), _) => restore(new, old),
        (Action::Splice { at, delete, insert: Value::List(new) }, Value::List(old)) => {
            restore_items(new, old.get(*at..at.saturating_add(*delete)).unwrap_or_default());
        }
        _ => {}
    }
}

fn restore(new: &mut Value, old: &Value) {
    match (new, old) {
        (number @ Value::Int(_), Value::Float(float)) if number.as_f64() == Some(*float) => {
            *number = old.clone();
        }
        (Value::Map(new), Value::Map(old)) => {
            for (key, old) in old {
                if let Some(new) = new.get_mut(key) {
                    restore(new, old);
                }
            }
        }
        (Value::List(new), Value::List(old)) => restore_items(new, old),
        _ => {}
    }
}

/// An item may have moved, so it is compared with an old one that looks the same to the child. An
/// item that has none has been edited, and is compared with the one after its neighbour's.
fn restore_items(new: &mut [Value], old: &[Value]) {
    let looks: Vec<_> = old.iter().map(look).collect();
    let by_look: HashMap<_, _> = looks.iter().zip(0..old.len()).rev().collect();
    let mut next = 0;
    for item in new {
        let look = look(item);
        let index = if looks.get(next) == Some(&look) {
            next
        } else {
            *by_look.get(&look).unwrap_or(&next)
        };
        if let Some(old) = old.get(index) {
            restore(item, old);
        }
        next = index + 1;
    }
}

/// A hash of a value as such a child sees it: with only doubles, and with keys in any order.
fn look(value: &Value) -> u64 {
    fn hash(content: impl Hash) -> u64 {
        let mut hasher = DefaultHasher::new();
        content.hash(&mut hasher);
        hasher.finish()
    }
    match value {
        Value::List(items) => hash(items.iter().map(look).collect::<Vec<_>>()),
        Value::Map(map) => {
            map.iter().map(|(key, value)| hash((key, look(value)))).fold(0, u64::wrapping_add)
        }
        // Adding zero makes `0.0` of `-0.0`.
        _ => value
            .as_f64()
            .map_or_else(|| hash(value.to_string()), |number| hash((number + 0.0).to_bits())),
    }
}
