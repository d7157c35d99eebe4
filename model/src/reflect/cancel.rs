//! Spots commits whose operations cancel out.

use std::collections::{BTreeMap, BTreeSet};

use super::journal::Journal;
use super::node::{Node, identical};
use crate::operation::{Kind, Op};
use crate::path::EncodedPath;

impl Journal {
    /// Whether the operations certainly cancel out. This must cost no more than the commit did, so it
    /// misses roundabout ways back, such as emptying a list and refilling it.
    #[inline]
    pub(crate) fn cancels_out(&self, root: &dyn Node) -> bool {
        self.count() > 1 && self.revisits_first_path() && self.restores_every_place(root)
    }

    /// A cheap test that most commits fail: the first operation must be undone by some other.
    fn revisits_first_path(&self) -> bool {
        let mut ops = Op::all(self.ops());
        ops.next().is_some_and(|first| {
            ops.any(|op| op.path.starts_with(first.path) || first.path.starts_with(op.path))
        })
    }

    fn restores_every_place(&self, root: &dyn Node) -> bool {
        // The operations, with their inverses, that the next one did not take straight back.
        let mut open: Vec<(Op<'_>, Op<'_>)> = Vec::new();
        for (op, inverse) in Op::all(self.ops()).zip(self.inverses().rev()) {
            if open.pop_if(|(_, undo)| *undo == op).is_none() {
                open.push((op, inverse));
            }
        }

        // The outermost values that were replaced, each with what undoes the operations inside it.
        let mut replaced = BTreeMap::<&EncodedPath, Vec<Op<'_>>>::new();
        let sets = open.iter().filter(|(op, _)| op.kind == Kind::Set).map(|(op, _)| op.path);
        for path in BTreeSet::from_iter(sets) {
            if replaced.last_key_value().is_none_or(|(outer, _)| !path.starts_with(outer)) {
                replaced.insert(path, Vec::new());
            }
        }
        for (_, inverse) in open.into_iter().rev() {
            let Some((outer, inverses)) = replaced.range_mut(..=inverse.path).next_back() else {
                return false;
            };
            let Some(path) = inverse.path.strip_prefix(outer) else { return false };
            inverses.push(Op { path, ..inverse });
        }
        replaced.into_iter().all(|(path, inverses)| {
            root.find(path).is_some_and(|now| is_restored_by(now, &inverses))
        })
    }
}

/// Whether applying `inverses` to `now` would leave it as it is.
fn is_restored_by(now: &dyn Node, inverses: &[Op<'_>]) -> bool {
    if let Some(earliest) = inverses.last()
        && earliest.kind == Kind::Set
        && earliest.path.is_root()
    {
        return now.to_bytes().is_ok_and(|now| now == earliest.payload);
    }
    let mut silent = Journal::silent();
    now.copy().is_ok_and(|mut old| {
        inverses.iter().all(|&op| silent.root().apply(&mut *old, op).is_ok())
            && identical(&*old, now)
    })
}
