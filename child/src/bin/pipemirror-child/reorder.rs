//! Where a list's items go when the list is edited.

use pipemirror_child::Action;

/// Whether `action` keeps a list's other items, so that [`index_after`] can follow them.
pub(crate) fn reorders(action: &Action) -> bool {
    match action {
        Action::Splice { insert, .. } => insert.as_list().is_some(),
        action => matches!(action, Action::Move { .. }),
    }
}

/// Where item `index` is after `action` on its list, if it is still there.
pub(crate) fn index_after(index: usize, action: &Action) -> Option<usize> {
    match *action {
        Action::Splice { at, .. } if index < at => Some(index),
        Action::Splice { at, delete, ref insert } if index >= at + delete => {
            Some(index - delete + insert.as_list()?.len())
        }
        Action::Move { from, to } if index == from => Some(to),
        Action::Move { from, to } => {
            let without = index - usize::from(index > from);
            Some(without + usize::from(without >= to))
        }
        _ => None,
    }
}
