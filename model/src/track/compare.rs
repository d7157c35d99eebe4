//! Equality as the user has defined it, as opposed to [`identical`].

use std::ops::ControlFlow;

use crate::path::{EncodedPath, EncodedPathBuf, Step};
use crate::reflect::{FieldEquality, Node, Shape, identical};

type Closure = Box<dyn Fn(&dyn Node, &dyn Node) -> bool + Send + Sync>;

/// The equalities that were set at run time, by path pattern.
#[derive(Default)]
pub(crate) struct Equalities(Vec<(EncodedPathBuf, Closure)>);

impl Equalities {
    pub(crate) fn set<V: 'static>(
        &mut self,
        pattern: EncodedPathBuf,
        equal: impl Fn(&V, &V) -> bool + Send + Sync + 'static,
    ) {
        let erased = move |a: &dyn Node, b: &dyn Node| {
            a.cast().zip(b.cast()).is_some_and(|(a, b)| equal(a, b))
        };
        self.0.retain(|(other, _)| *other != pattern);
        self.0.push((pattern, Box::new(erased)));
    }
}

/// The value at one place, then and now.
#[derive(Clone, Copy)]
pub(crate) struct Pair<'a> {
    pub(crate) old: Option<&'a dyn Node>,
    pub(crate) new: Option<&'a dyn Node>,
    /// The equality that the place's field declares.
    declared: Option<FieldEquality>,
}

impl<'a> Pair<'a> {
    /// `old`, against what `root` holds at `path` now.
    pub(crate) fn at(old: Option<&'a dyn Node>, root: &'a dyn Node, path: &EncodedPath) -> Self {
        let whole = Self { old: None, new: Some(root), declared: None };
        Self { old, ..path.steps().fold(whole, |pair, step| pair.part(step)) }
    }

    pub(crate) fn part(self, step: Step<'_>) -> Self {
        let declared = match (self.new, step) {
            (Some(new), Step::Field(field)) => new.equality(field),
            _ => None,
        };
        Self {
            old: self.old.and_then(|old| old.part(step)),
            new: self.new.and_then(|new| new.part(step)),
            declared,
        }
    }
}

/// Compares by custom equality where there is one, and ignores the order of keys.
#[derive(Clone, Copy)]
pub(crate) enum Comparer<'a> {
    /// For hooks, which ignore custom equality.
    Plain,
    /// For watchers.
    Custom(&'a Equalities),
    /// For the dirty state. Like `Custom`, and what a foreign value would lose by being saved and
    /// loaded does not count, since the accepted model has lost it too.
    Saved(&'a Equalities),
}

impl<'a> Comparer<'a> {
    fn equalities(self) -> Option<&'a Equalities> {
        match self {
            Self::Plain => None,
            Self::Custom(equalities) | Self::Saved(equalities) => Some(equalities),
        }
    }

    /// The equality that the user has given this place, at run time or on its field.
    fn custom(
        self,
        pair: Pair<'_>,
        path: &EncodedPath,
    ) -> Option<impl Fn(&dyn Node, &dyn Node) -> bool> {
        let Equalities(closures) = self.equalities()?;
        let set = closures.iter().rev().find(|(pattern, _)| pattern.matches(path));
        let declared = pair.declared;
        let equal = move |old: &dyn Node, new: &dyn Node| match set {
            Some((_, equal)) => equal(old, new),
            None => declared.is_some_and(|equal| equal(old, new)),
        };
        (set.is_some() || declared.is_some()).then_some(equal)
    }

    /// Whether the user has given this place an equality, which then speaks for all of it.
    pub(crate) fn is_custom(self, pair: Pair<'_>, path: &EncodedPath) -> bool {
        self.custom(pair, path).is_some()
    }

    /// Whether two items can be equal at one position of a list and unequal at another.
    pub(crate) fn depends_on_positions(self) -> bool {
        let patterns = self.equalities().into_iter().flat_map(|Equalities(closures)| closures);
        let mut steps = patterns.flat_map(|(pattern, _)| pattern.steps());
        steps.any(|step| matches!(step, Step::Index(_)))
    }

    /// Whether the pair is equal, or `None` if that depends on its parts.
    pub(crate) fn verdict(self, pair: Pair<'_>, path: &EncodedPath) -> Option<bool> {
        let (Some(old), Some(new)) = (pair.old, pair.new) else {
            return Some(pair.old.is_none() && pair.new.is_none());
        };
        if let Some(equal) = self.custom(pair, path) {
            // A tolerance calls NaN different from itself, yet an untouched value has not changed.
            return Some(equal(old, new) || identical(old, new));
        }
        match (old.shape(), new.shape()) {
            (Shape::Keyed { .. }, Shape::Keyed { .. }) => None,
            (Shape::Leaf, Shape::Leaf) => {
                Some(identical(old, new) || (matches!(self, Self::Saved(_)) && new.copies_to(old)))
            }
            (old, new) => (old != new).then_some(false),
        }
    }

    /// Visits the path of each outermost place that differs.
    pub(crate) fn differences(
        self,
        pair: Pair<'_>,
        path: &mut EncodedPathBuf,
        visit: &mut dyn FnMut(&EncodedPath) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (old, new) = match (self.verdict(pair, path), pair.old, pair.new) {
            (None, Some(old), Some(new)) => (old, new),
            (Some(true), ..) => return ControlFlow::Continue(()),
            _ => return visit(path),
        };
        let mut compare = |step: Step<'_>| {
            path.descend(step, |path| self.differences(pair.part(step), path, visit))
        };
        old.parts(&mut |step, _| compare(step))?;
        new.entries(&mut |key, _| match old.part(Step::Key(key)) {
            Some(_) => ControlFlow::Continue(()),
            None => compare(Step::Key(key)),
        })
    }

    pub(crate) fn differs(self, pair: Pair<'_>, path: &mut EncodedPathBuf) -> bool {
        self.differences(pair, path, &mut |_| ControlFlow::Break(())).is_break()
    }
}
