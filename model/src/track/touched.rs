//! The places that a commit has written, at the positions where they ended up.

use std::ops::ControlFlow;

use super::tree::Tree;
use crate::error::Result;
use crate::operation::{Op, Shift};
use crate::path::{EncodedPath, EncodedPathBuf, Step};
use crate::reflect::{Node, Shape, Site};

/// The struct or enum of which a value is a field, and the field's number.
type Holder<'a> = Option<(&'a dyn Node, usize)>;

/// Receives a path, its value and that value's holder.
type Visitor<'a> = dyn FnMut(&EncodedPath, &dyn Node, Holder<'_>) + 'a;

/// A place with a value is new throughout. One without has changed somewhere inside.
pub(crate) type Touched = Tree<()>;

/// Renumbering more touched items than this, at each of many operations, could take longer than
/// looking at the whole list once.
const MOST_RENUMBERED: usize = 1024;

impl Touched {
    /// The whole model.
    pub(crate) fn everything() -> Self {
        Self::of(())
    }

    pub(crate) fn by(ops: &[u8]) -> Self {
        Self::by_and_at(ops, |_| Vec::new())
    }

    /// With the items that come to or leave the positions that `pinned` gives for a list's path.
    pub(crate) fn by_and_at(ops: &[u8], pinned: impl Fn(&EncodedPath) -> Vec<usize>) -> Self {
        let mut touched = Self::default();
        for op in Op::all(ops) {
            let tree = touched.find_or_new(op.path);
            let is_cheap =
                |shift: &Shift| tree.items(shift.positions()).nth(MOST_RENUMBERED).is_none();
            match op.shift().filter(is_cheap) {
                None => *tree = Self::everything(),
                Some(_) if tree.value.is_some() => {}
                Some(shift) => {
                    let mut pinned = pinned(op.path);
                    pinned.retain(|index| shift.positions().contains(index));
                    tree.add_items(pinned.iter().copied());
                    tree.follow(shift);
                    tree.add_items(pinned);
                    tree.add_items(shift.added());
                }
            }
        }
        touched
    }

    fn add_items(&mut self, positions: impl IntoIterator<Item = usize>) {
        for index in positions {
            self.part_or_new(Step::Index(index)).value = Some(());
        }
    }

    /// The tree for a part, if it was touched.
    fn within(&self, step: Step<'_>) -> Option<&Self> {
        if self.value.is_some() { Some(self) } else { self.part(step) }
    }

    /// Visits each touched part of `node`.
    pub(crate) fn touched_parts(
        &self,
        node: &dyn Node,
        mut visit: impl FnMut(Step<'_>, &Self, &dyn Node),
    ) {
        if self.value.is_none() {
            for (step, tree) in self.parts() {
                if let Some(part) = node.part(step) {
                    visit(step, tree, part);
                }
            }
            return;
        }
        let _never_breaks = node.parts(&mut |step, part| {
            visit(step, self, part);
            ControlFlow::Continue(())
        });
    }

    /// Updates the computed fields of every touched struct, innermost first.
    pub(crate) fn compute(&self, node: &mut dyn Node, mut site: Site<'_>) -> Result<()> {
        // The parts are listed first, because `node` cannot change while they are visited.
        let mut steps = EncodedPathBuf::default();
        self.touched_parts(node, |step, _, part| {
            if part.shape() != Shape::Leaf && !node.is_ordered_set() {
                steps.push(step);
            }
        });
        for step in steps.steps() {
            if let Some(tree) = self.within(step) {
                tree.compute(node.existing_part_mut(step)?, site.part(step))?;
            }
        }
        node.compute(&|field| self.within(Step::Field(field)).is_some(), site)
    }

    /// Visits each touched place, with its path and the struct that holds it.
    pub(crate) fn visit(
        &self,
        node: &dyn Node,
        holder: Holder<'_>,
        path: &mut EncodedPathBuf,
        visit: &mut Visitor<'_>,
    ) {
        visit(path, node, holder);
        self.touched_parts(node, |step, tree, part| {
            let holder = if let Step::Field(field) = step { Some((node, field)) } else { None };
            path.descend(step, |path| tree.visit(part, holder, path, visit));
        });
    }
}
