//! An earlier copy of a value, and where the present one differs from it.
//!
//! The dirty state is a shadow of the whole model, and each watcher has one of what it watches.
//! Operations are only appended to a buffer. A question then compares just the places that they
//! touched, and accepting replays them on the copy, so both cost as much as the change did.

use super::compare::{Comparer, Pair};
use super::survey::{ListNotes, Survey};
use super::trail::Trail;
use crate::codec::Encoder;
use crate::operation::Op;
use crate::path::{EncodedPath, EncodedPathBuf};
use crate::pointer::Pointer;
use crate::reflect::{Journal, Node};

#[derive(Default)]
pub(crate) struct Shadow {
    pub(crate) copy: Option<Box<dyn Node>>,
    /// The operations since the copy was made, or the latest of them.
    ops: Encoder,
    /// Whether `ops` lacks some, and so cannot bring the copy up to date.
    has_gaps: bool,
    /// How much of `ops` has been entered in the trails.
    entered: usize,
    /// Bytes of operations since the last question; `usize::MAX` once everything is suspect.
    unexamined: usize,
    /// Where the value may differ from the copy, by the user's idea of equality.
    suspect: Trail,
    /// Where it may differ at all. Only a shadow that can be reverted to keeps this.
    written: Option<Trail>,
    notes: ListNotes,
}

impl Shadow {
    /// A shadow to [revert](Self::written) to. It will not allocate before it holds `room` bytes
    /// of operations.
    pub(crate) fn for_reverting(room: usize) -> Self {
        Self {
            ops: Vec::with_capacity(room).into(),
            written: Some(Trail::default()),
            ..Self::default()
        }
    }

    /// Notes operations, in about `room` bytes. If that many pass without a question, it stops:
    /// the next question compares everything, which by then is no dearer than the edits were.
    #[inline]
    pub(crate) fn record(&mut self, ops: &[u8], room: usize) {
        if self.unexamined != usize::MAX {
            self.append(ops, room);
        }
    }

    fn append(&mut self, ops: &[u8], room: usize) {
        self.unexamined += ops.len();
        if self.ops.bytes.len() + ops.len() > room {
            if self.unexamined > room {
                return self.suspect_everything();
            }
            self.enter_ops();
            self.drop_ops();
        }
        self.ops.raw(ops);
    }

    /// Notes that the value may have changed in any way.
    pub(crate) fn suspect_everything(&mut self) {
        self.drop_ops();
        self.unexamined = usize::MAX;
        self.suspect = Trail::everything();
        if let Some(written) = &mut self.written {
            *written = Trail::everything();
        }
    }

    fn drop_ops(&mut self) {
        self.ops.bytes.clear();
        self.entered = 0;
        self.has_gaps = true;
    }

    fn enter_ops(&mut self) {
        for op in Op::all(&self.ops.bytes[self.entered..]) {
            self.suspect.add(op);
            if let Some(written) = &mut self.written {
                written.add(op);
            }
        }
        self.entered = self.ops.bytes.len();
    }

    fn begin_question(&mut self) {
        self.enter_ops();
        self.unexamined = 0;
    }

    /// Whether nothing has been recorded since the copy was made.
    pub(crate) fn is_untouched(&self) -> bool {
        self.ops.bytes.is_empty() && !self.has_gaps
    }

    /// Whether the copy differs from what `root` holds at `path`.
    pub(crate) fn differs(
        &mut self,
        root: &dyn Node,
        path: &EncodedPath,
        comparer: Comparer<'_>,
    ) -> bool {
        self.begin_question();
        let pair = Pair::at(self.copy.as_deref(), root, path);
        let mut survey = Survey { comparer, notes: &mut self.notes, found: None };
        survey.place(&mut self.suspect, pair, &mut path.to_owned()).is_break()
    }

    /// For a copy of a whole model: whether the place at `path` differs.
    pub(crate) fn differs_at(
        &mut self,
        root: &dyn Node,
        path: &EncodedPath,
        comparer: Comparer<'_>,
    ) -> bool {
        self.begin_question();
        let mut pair = Pair::at(self.copy.as_deref(), root, EncodedPath::ROOT);
        let mut reached = EncodedPathBuf::default();
        let mut trail = &mut self.suspect;
        for step in path.steps() {
            if trail.is_empty() {
                return false;
            }
            match comparer.verdict(pair, &reached) {
                Some(true) => return false,
                None if trail.keeps_in_place(step) => {}
                // The trail does not lead there, so the place is compared in full.
                Some(false) | None => {
                    let old = self.copy.as_deref().and_then(|copy| copy.find(path));
                    return comparer.differs(Pair::at(old, root, path), &mut path.to_owned());
                }
            }
            let Some(part) = trail.part_mut(step) else { return false };
            trail = part;
            pair = pair.part(step);
            reached.push(step);
        }
        let mut survey = Survey { comparer, notes: &mut self.notes, found: None };
        survey.place(trail, pair, &mut reached).is_break()
    }

    /// For a copy of a whole model: the path of each place that differs.
    pub(crate) fn differences(
        &mut self,
        root: &dyn Node,
        comparer: Comparer<'_>,
    ) -> Vec<EncodedPathBuf> {
        self.begin_question();
        let pair = Pair::at(self.copy.as_deref(), root, EncodedPath::ROOT);
        let mut survey = Survey { comparer, notes: &mut self.notes, found: Some(Vec::new()) };
        let _never_breaks = survey.place(&mut self.suspect, pair, &mut EncodedPathBuf::default());
        survey.found.unwrap_or_default()
    }

    /// The copy, and where the value may differ from it in the least.
    pub(crate) fn written(&mut self) -> Option<(&dyn Node, &mut Trail)> {
        self.begin_question();
        self.copy.as_deref().zip(self.written.as_mut())
    }

    /// Makes the copy equal to `current`.
    pub(crate) fn accept(&mut self, current: Option<&dyn Node>) {
        let mut silent = Journal::silent();
        let replayed = self.copy.as_deref_mut().filter(|_| !self.has_gaps).is_some_and(|copy| {
            silent.root().apply_all(copy, &self.ops.bytes, |_| Pointer::root()).is_ok()
        });
        if !replayed {
            // Dropped first, so that two copies never exist at once.
            self.copy = None;
            self.copy = current.and_then(|current| current.copy().ok());
        }
        self.notes.copy_changed();
        self.forget();
    }

    /// Forgets what has happened, because the value and the copy are known to be the same.
    pub(crate) fn forget(&mut self) {
        self.ops.bytes.clear();
        self.has_gaps = false;
        self.entered = 0;
        self.unexamined = 0;
        self.suspect = Trail::default();
        if let Some(written) = &mut self.written {
            *written = Trail::default();
        }
    }
}
