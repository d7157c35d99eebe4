//! Spots commits whose operations cancel out.

use std::collections::BTreeMap;

use super::journal::Journal;
use super::op::{Kind, Op};

impl Journal {
    /// Whether the model is certainly as it was. This reads the journal alone, so that it costs
    /// no more than the commit; it misses roundabout ways back, such as emptying and refilling.
    #[inline]
    pub(crate) fn changes_nothing(&self) -> bool {
        match self.count() {
            0 => true,
            1 => false,
            _ => self.revisits_first_path() && self.cancels_out(),
        }
    }

    fn revisits_first_path(&self) -> bool {
        let mut ops = Op::all(self.ops());
        ops.next().is_some_and(|first| ops.any(|op| op.path == first.path))
    }

    fn cancels_out(&self) -> bool {
        let mut open: Vec<(Op<'_>, Op<'_>)> = Vec::new();
        for (op, inverse) in Op::all(self.ops()).zip(self.inverses().rev()) {
            if open.pop_if(|(_, undo)| *undo == op).is_none() {
                open.push((op, inverse));
            }
        }

        let mut first_and_last = BTreeMap::new();
        for (op, inverse) in open {
            if op.kind != Kind::Set {
                return false;
            }
            first_and_last.entry(op.path).or_insert((inverse.payload, op.payload)).1 = op.payload;
        }
        let mut neighbours = first_and_last.keys().zip(first_and_last.keys().skip(1));
        !neighbours.any(|(outer, inner)| inner.starts_with(outer))
            && first_and_last.values().all(|(first, last)| first == last)
    }
}
