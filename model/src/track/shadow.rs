//! An earlier copy of a value, and where the present one differs from it.
//!
//! The dirty state is a shadow of the whole model, and each watcher has one of what it watches.
//! Operations are only appended to a buffer. A question then compares just the places that they
//! touched, and accepting replays them on the copy, so both cost as much as the change did.

use std::mem;
use std::ops::{ControlFlow, Range};

use super::compare::{Comparer, Pair};
use super::tree::Tree;
use crate::Pointer;
use crate::codec::Encoder;
use crate::edit::journal::Journal;
use crate::edit::op::Op;
use crate::edit::path::{Step, descend};
use crate::model::{Node, Shape};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mark {
    /// Anything beneath may differ.
    Replaced,
    /// A list whose items have shifted, within these positions. One difference is enough to know:
    /// listing them all would cost as much as the list.
    Shifted(Span),
}

/// A range of a list's positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Span {
    start: usize,
    end: usize,
}

impl Span {
    const NONE: Self = Self { start: usize::MAX, end: 0 };
    const ALL: Self = Self { start: 0, end: usize::MAX };

    /// Widened to all that `tree` marks.
    fn with(self, tree: &Tree<Mark>) -> Self {
        let own =
            tree.value.map(|mark| if let Mark::Shifted(span) = mark { span } else { Self::ALL });
        let parts = tree.parts().map(|(step, _)| match step {
            Step::Index(index) => Self { start: index, end: index + 1 },
            _ => Self::ALL,
        });
        parts
            .chain(own)
            .fold(self, |a, b| Self { start: a.start.min(b.start), end: a.end.max(b.end) })
    }
}

#[derive(Default)]
pub(crate) struct Shadow {
    pub(crate) copy: Option<Box<dyn Node>>,
    /// The operations since the copy was made, or the latest of them.
    ops: Encoder,
    /// Whether `ops` lacks some.
    gaps: bool,
    /// How much of `ops` has been entered in `suspect`.
    marked: usize,
    /// Bytes of operations since the last comparison; `usize::MAX` once everything is suspect.
    unexamined: usize,
    suspect: Tree<Mark>,
    changed: Tree<Mark>,
}

impl Shadow {
    /// A shadow that will not allocate before it holds `room` bytes of operations.
    pub(crate) fn with_room(room: usize) -> Self {
        Self { ops: Vec::with_capacity(room).into(), ..Self::default() }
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
        if self.ops.bytes.len() + ops.len() <= room {
            return self.ops.raw(ops);
        }
        if self.unexamined > room {
            return self.suspect_everything();
        }
        self.mark();
        (self.gaps, self.marked) = (true, 0);
        self.ops.bytes.clear();
        self.ops.raw(ops);
    }

    /// Notes that the value may have changed in any way.
    pub(crate) fn suspect_everything(&mut self) {
        (self.gaps, self.marked, self.unexamined) = (true, 0, usize::MAX);
        self.ops.bytes.clear();
        self.suspect = Tree::of(Mark::Replaced);
    }

    fn mark(&mut self) {
        for op in Op::all(&self.ops.bytes[self.marked..]) {
            let tree = self.suspect.find_or_new(op.path);
            *tree = Tree::of(match op.reach().positions() {
                Some(Range { start, end }) => Mark::Shifted(Span { start, end }.with(tree)),
                None => Mark::Replaced,
            });
        }
        self.marked = self.ops.bytes.len();
    }

    /// Compares what has been touched, and tells whether anything differs from `root`'s at `path`.
    pub(crate) fn differs(&mut self, root: &dyn Node, path: &[u8], comparer: Comparer<'_>) -> bool {
        self.mark();
        if !self.suspect.is_empty() {
            let pair = Pair::at(self.copy.as_deref(), root, path);
            // A custom equality may panic, and then nothing that was known can be trusted.
            let suspect = mem::replace(&mut self.suspect, Tree::of(Mark::Replaced));
            examine(&suspect, &mut self.changed, pair, &mut path.to_vec().into(), comparer);
            self.suspect = Tree::default();
        }
        self.unexamined = 0;
        !self.changed.is_empty()
    }

    /// After [`differs`](Self::differs): whether the place at `path` does. For a whole model only.
    pub(crate) fn differs_at(&self, root: &dyn Node, path: &[u8], comparer: Comparer<'_>) -> bool {
        let mut tree = &self.changed;
        for step in Step::all(path) {
            if tree.value.is_some() {
                let old = self.copy.as_deref().and_then(|copy| copy.find(path));
                return comparer.differs(Pair::at(old, root, path), &mut path.to_vec().into());
            }
            let Some(part) = tree.part(step) else { return false };
            tree = part;
        }
        !tree.is_empty()
    }

    /// After [`differs`](Self::differs): visits each place that does. For a whole model only.
    pub(crate) fn differences(
        &self,
        root: &dyn Node,
        comparer: Comparer<'_>,
        mut visit: impl FnMut(&[u8]),
    ) {
        self.changed.places(&mut Encoder::default(), &mut |path, _| {
            let old = self.copy.as_deref().and_then(|copy| copy.find(path));
            let _ = comparer.differences(
                Pair::at(old, root, path),
                &mut path.to_vec().into(),
                &mut |path| {
                    visit(path);
                    ControlFlow::Continue(())
                },
            );
        });
    }

    /// Makes the copy equal to `current`.
    pub(crate) fn accept(&mut self, current: Option<&dyn Node>) {
        let mut silent = Journal::silent();
        let replayed = self.copy.as_deref_mut().filter(|_| !self.gaps).is_some_and(|copy| {
            silent.root().apply_all(copy, &self.ops.bytes, |_| Pointer::root()).is_ok()
        });
        if !replayed {
            self.copy = None;
            self.copy = current.and_then(|current| current.copy().ok());
        }
        self.forget();
    }

    /// Forgets what has happened, for an owner that has put the copy right.
    pub(crate) fn forget(&mut self) {
        self.ops.bytes.clear();
        *self = Self { copy: self.copy.take(), ops: mem::take(&mut self.ops), ..Self::default() };
    }
}

/// Brings `changed` up to date for the places in `suspect`.
fn examine(
    suspect: &Tree<Mark>,
    changed: &mut Tree<Mark>,
    pair: Pair<'_>,
    path: &mut Encoder,
    comparer: Comparer<'_>,
) {
    match (comparer.verdict(pair, &path.bytes), suspect.value.or(changed.value)) {
        (Some(true), _) => *changed = Tree::default(),
        (Some(false), _) => {
            *changed = Tree::of(Mark::Shifted(Span::NONE.with(suspect).with(changed)))
        }
        (None, Some(Mark::Shifted(_))) => {
            let Span { start, end } = Span::NONE.with(suspect).with(changed);
            let first = match pair.new.map(Node::shape) {
                Some(Shape::List(len)) => (start..end.min(len)).find(|&index| {
                    let step = Step::Index(index);
                    descend(path, step, |path| comparer.differs(pair.part(step), path))
                }),
                _ => comparer.differs(pair, path).then_some(0),
            };
            *changed = first
                .map_or_else(Tree::default, |start| Tree::of(Mark::Shifted(Span { start, end })));
        }
        (None, Some(Mark::Replaced)) => {
            *changed = Tree::default();
            let base = path.bytes.len();
            let _ = comparer.differences(pair, path, &mut |path| {
                changed.find_or_new(&path[base..]).value = Some(Mark::Replaced);
                ControlFlow::Continue(())
            });
        }
        (None, None) => {
            for (step, suspect) in suspect.parts() {
                let mut part = changed.take_part(step);
                descend(path, step, |path| {
                    examine(suspect, &mut part, pair.part(step), path, comparer)
                });
                changed.put_part(step, part);
            }
        }
    }
}
