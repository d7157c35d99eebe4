//! Spots commits whose operations cancel out.

use std::collections::BTreeMap;

use super::journal::Journal;
use super::op::{Kind, Op};
use crate::model::Node;

impl Journal {
    /// Whether `root` is certainly as it was. This must cost no more than the commit did, so it
    /// misses roundabout ways back, such as emptying a list and refilling it.
    #[inline]
    pub(crate) fn changes_nothing(&self, root: &dyn Node) -> bool {
        match self.count() {
            0 => true,
            1 => false,
            _ => self.revisits_first_path() && self.cancels_out(root),
        }
    }

    fn revisits_first_path(&self) -> bool {
        let mut ops = Op::all(self.ops());
        ops.next().is_some_and(|first| ops.any(|op| op.path.starts_with(first.path)))
    }

    fn cancels_out(&self, root: &dyn Node) -> bool {
        let mut open: Vec<(Op<'_>, Op<'_>)> = Vec::new();
        for (op, inverse) in Op::all(self.ops()).zip(self.inverses().rev()) {
            if open.pop_if(|(_, undo)| *undo == op).is_none() {
                open.push((op, inverse));
            }
        }

        // What each replaced value was. None of these paths lies inside another.
        let mut originals = BTreeMap::<&[u8], &[u8]>::new();
        for (op, inverse) in open {
            if originals
                .range(..=op.path)
                .next_back()
                .is_some_and(|(outer, _)| op.path.starts_with(outer))
            {
                continue;
            }
            if op.kind != Kind::Set
                || originals
                    .range(op.path..)
                    .next()
                    .is_some_and(|(inner, _)| inner.starts_with(op.path))
            {
                return false;
            }
            originals.insert(op.path, inverse.payload);
        }
        originals.into_iter().all(|(path, original)| {
            root.find(path).is_some_and(|now| now.to_bytes().is_ok_and(|now| now == original))
        })
    }
}
