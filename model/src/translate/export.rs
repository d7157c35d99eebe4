//! A commit as an RFC 6902 patch.

use super::lift::{lift_ops, lift_step};
use super::locate::value_at;
use crate::error::Result;
use crate::operation::{Action, Kind, Op, Operation, Patch, Shift, Verb};
use crate::pointer::Pointer;
use crate::reflect::Node;
use crate::schema::{Schema, Type};
use crate::value::Value;

pub(super) fn patch(schema: &Schema, ops: &[u8], after: &dyn Node) -> Result<Patch> {
    let operations: Vec<Operation> = lift_ops(schema, ops, usize::MAX).collect::<Result<_>>()?;
    let mut steps = Vec::new();
    for (index, (operation, op)) in operations.iter().zip(Op::all(ops)).enumerate() {
        if !moves_a_byte(schema, op) && push_steps(operation, &mut steps) {
            continue;
        }
        // A patch cannot splice text or bytes, and knows no sets. So the last such operation on a
        // value stands for its final state.
        let path = &operation.path;
        if let Some(destination) = operations[index + 1..].iter().try_fold(path.clone(), follow)
            && let Ok(value) = value_at(schema, after, &destination)
        {
            steps.push((path.clone(), Verb::Replace(value)));
        }
    }
    Ok(Patch(steps))
}

fn moves_a_byte(schema: &Schema, op: Op<'_>) -> bool {
    let next = |id, step| lift_step(schema, id, step, &mut Pointer::root(), usize::MAX);
    let is_bytes = |id: usize| matches!(schema.types[id], Type::List(of) if schema.is_byte(of));
    op.kind == Kind::Move && op.path.steps().try_fold(0, next).is_ok_and(is_bytes)
}

/// Appends the steps for `operation`. Returns false if a patch has none.
fn push_steps(Operation { path, action }: &Operation, steps: &mut Vec<(Pointer, Verb)>) -> bool {
    let item = |index: usize| path.child(&index.to_string());
    match action {
        Action::Set(new) => steps.push((path.clone(), Verb::Replace(new.clone()))),
        Action::Insert(new, _) => steps.push((path.clone(), Verb::Add(new.clone()))),
        Action::Remove => steps.push((path.clone(), Verb::Remove)),
        Action::Move { from, to } => steps.push((item(*to), Verb::Move(item(*from)))),
        Action::Splice { at, delete, insert: Value::List(items) } => {
            steps.extend((0..*delete).map(|_| (item(*at), Verb::Remove)));
            steps.extend((*at..).zip(items).map(|(at, new)| (item(at), Verb::Add(new.clone()))));
        }
        Action::Claim => {}
        Action::Splice { .. } | Action::Include(_) | Action::Exclude(_) => return false,
    }
    true
}

/// Where the value at `path` is after `later`, unless that writes it too.
fn follow(path: Pointer, later: &Operation) -> Option<Pointer> {
    let Some(inner) = path.strip_prefix(&later.path) else { return Some(path) };
    let mut tokens = inner.tokens();
    let index = Shift::of(&later.action)?.index_after(tokens.next()?.parse().ok()?)?;
    Some(tokens.fold(later.path.child(&index.to_string()), |path, token| path.child(&token)))
}
