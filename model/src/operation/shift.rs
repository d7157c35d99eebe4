//! How an operation on a list moves its items. All code that renumbers items goes by this.

use std::ops::Range;

use super::encoded::{Kind, Op};
use super::named::Action;
use super::payload::{Move, Splice};
use crate::codec::Decoder;
use crate::path::LAST_INDEX;

/// What an operation does to the positions of a list's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    /// From position `at`, `removed` items make way for `added` new ones.
    #[allow(missing_docs, reason = "the variant describes them")]
    Splice { at: usize, removed: usize, added: usize },
    /// The item at `from` ends up at `to`.
    #[allow(missing_docs, reason = "the variant describes them")]
    Move { from: usize, to: usize },
}

impl Op<'_> {
    /// How it moves a list's items. `None` if it changes the value at its path as a whole.
    pub(crate) fn shift(self) -> Option<Shift> {
        let mut input = Decoder::trusting(self.payload);
        match self.kind {
            Kind::Splice => {
                let (Splice { at, delete }, added) =
                    Splice::read(&mut input, Decoder::number).ok()?;
                Some(Shift::Splice { at, removed: delete, added })
            }
            Kind::Move => {
                let Move { from, to } = Move::read(&mut input).ok()?;
                Some(Shift::Move { from, to })
            }
            Kind::Set
            | Kind::Insert
            | Kind::Remove
            | Kind::SpliceText
            | Kind::SpliceBytes
            | Kind::Claim => None,
        }
    }
}

impl Shift {
    /// How `action` moves a list's items. `None` for any other action, and for a splice of text or
    /// bytes, whose parts have no pointers.
    pub fn of(action: &Action) -> Option<Self> {
        match *action {
            Action::Splice { at, delete, ref insert } => {
                Some(Self::Splice { at, removed: delete, added: insert.as_list()?.len() })
            }
            Action::Move { from, to } => Some(Self::Move { from, to }),
            Action::Set(_)
            | Action::Insert(..)
            | Action::Remove
            | Action::Include(_)
            | Action::Exclude(_)
            | Action::Claim => None,
        }
    }

    /// Where the item at `index` is afterwards, unless it has been removed.
    pub fn index_after(self, index: usize) -> Option<usize> {
        match self {
            Self::Splice { at, .. } if index < at => Some(index),
            Self::Splice { .. } if index < self.removed().end => None,
            Self::Splice { removed, added, .. } => {
                Some(index.saturating_sub(removed).saturating_add(added))
            }
            Self::Move { from, to } if index == from => Some(to),
            Self::Move { from, to } => {
                let without_moved = index - usize::from(index > from);
                Some(without_moved.saturating_add(usize::from(without_moved >= to)))
            }
        }
    }

    /// The positions that hold another item afterwards.
    pub fn positions(self) -> Range<usize> {
        match self {
            Self::Splice { at, removed, added } if removed == added => at..at.saturating_add(added),
            Self::Splice { at, .. } => at..LAST_INDEX,
            Self::Move { from, to } => from.min(to)..from.max(to).saturating_add(1),
        }
    }

    /// The positions, before the operation, of the items that it takes out of the list.
    pub fn removed(self) -> Range<usize> {
        match self {
            Self::Splice { at, removed, .. } => at..at.saturating_add(removed),
            Self::Move { .. } => 0..0,
        }
    }

    /// The positions, after the operation, of the items that it brings into the list.
    pub fn added(self) -> Range<usize> {
        match self {
            Self::Splice { at, added, .. } => at..at.saturating_add(added),
            Self::Move { .. } => 0..0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Value;

    const LEN: usize = 4;

    /// `after` holds the old positions of the items, and `LEN` for each new one.
    fn assert_follows(action: &Action, after: &[usize]) {
        let shift = Shift::of(action).unwrap();
        for index in 0..LEN {
            let position = after.iter().position(|&item| item == index);
            assert_eq!(shift.index_after(index), position, "item {index}, {action:?}");
        }

        let removed = Vec::from_iter((0..LEN).filter(|item| !after.contains(item)));
        assert_eq!(Vec::from_iter(shift.removed()), removed, "{action:?}");
        let added = Vec::from_iter((0..after.len()).filter(|&position| after[position] == LEN));
        assert_eq!(Vec::from_iter(shift.added()), added, "{action:?}");
        for position in 0..LEN {
            if after.get(position) != Some(&position) {
                assert!(shift.positions().contains(&position), "position {position}, {action:?}");
            }
        }
    }

    #[test]
    fn index_after_follows_every_splice_and_move_of_a_short_list() {
        for at in 0..=LEN {
            for delete in 0..=LEN - at {
                for added in 0..3 {
                    let mut list = Vec::from_iter(0..LEN);
                    list.splice(at..at + delete, vec![LEN; added]);
                    let insert = Value::from_iter(vec![LEN; added]);
                    assert_follows(&Action::Splice { at, delete, insert }, &list);
                }
            }
        }
        for from in 0..LEN {
            for to in 0..LEN {
                let mut list = Vec::from_iter(0..LEN);
                list.remove(from);
                list.insert(to, from);
                assert_follows(&Action::Move { from, to }, &list);
            }
        }
    }

    #[test]
    fn only_a_splice_that_changes_the_length_disturbs_the_items_after_it() {
        assert_eq!(Shift::Splice { at: 2, removed: 3, added: 3 }.positions(), 2..5);
        assert_eq!(Shift::Splice { at: 2, removed: 3, added: 1 }.positions(), 2..LAST_INDEX);
        assert_eq!(Shift::Move { from: 6, to: 2 }.positions(), 2..7);
    }

    #[test]
    fn an_encoded_operation_shifts_as_its_named_form_does() {
        let mut list = crate::Tracked::new(vec![1_u32, 2, 3]);
        list.edit(|list| {
            list.remove(0);
            list.move_item(0, 1);
        })
        .unwrap();
        let store = list.__store();
        let expected =
            [Shift::Splice { at: 0, removed: 1, added: 0 }, Shift::Move { from: 0, to: 1 }];
        let ops = Vec::from_iter(Op::all(store.journal.ops()));
        assert_eq!(ops.len(), expected.len());
        for (op, expected) in ops.into_iter().zip(expected) {
            let named = store.schema.lift_op(op, usize::MAX).unwrap();
            assert_eq!(op.shift(), Some(expected));
            assert_eq!(Shift::of(&named.action), Some(expected));
        }
    }

    #[test]
    fn a_splice_of_text_shifts_no_items() {
        assert_eq!(Shift::of(&Action::Splice { at: 0, delete: 1, insert: "a".into() }), None);
    }
}
