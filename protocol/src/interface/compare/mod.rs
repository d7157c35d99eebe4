//! Whether a child that was made for one interface works with a parent that has another.
//!
//! Every value that one side can send must be one that the other expects. So what the child reads may
//! only narrow, and what it sends may only widen. If a volume was a `u8` and is now a `u16`, then
//! `model/volumes/*` breaks, and `methods/set-volume/args/volume` does not.

mod graph;
mod pairs;
mod places;
mod rules;

use std::collections::{HashMap, HashSet};
use std::fmt;

use pipemirror_model::__private::Printable;
use pipemirror_model::Pointer;
use serde::{Deserialize, Serialize};

use self::graph::Graph;
use self::pairs::{Pair, Pairs};
use self::places::MOST_PLACES;
use self::rules::Direction;
use super::read::{push_token, short};
use super::tree::{Document, Function, Type};

/// How a child's interface compares with its parent's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Check {
    /// Where the child would break: the first 200 places. The check passes if there are none.
    pub breaks: Vec<Break>,
    /// The places that could not be compared, because one side has declared no type there.
    pub uncompared: Vec<String>,
}

/// A place at which a child's interface does not fit its parent's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Break {
    /// Such as `model/volumes/*` or `methods/set-volume/args/channel`. `*` is any item or key.
    pub place: String,
    /// What differs there.
    pub message: String,
}

impl fmt::Display for Break {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", Printable(&self.place), Printable(&self.message))
    }
}

/// The comparison was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the two interfaces have too many combinations of types to compare")]
pub struct TooComplex;

impl Document {
    /// Compares a child's interface with this one, which is its parent's. Only what the child uses
    /// counts: its `view`, if it mirrors one, and the names that `is_granted` accepts.
    pub fn check(
        &self,
        child: &Self,
        view: Option<&Pointer>,
        is_granted: &dyn Fn(&str) -> bool,
    ) -> Result<Check, TooComplex> {
        let mut roots = Roots {
            parent: Graph::of(self),
            child: Graph::of(child),
            pairs: Vec::new(),
            check: Check::default(),
        };
        if let Some(view) = view {
            roots.add_model(self, child, view);
        }
        roots.add_functions("method", "result", &self.methods, &child.methods, is_granted);
        roots.add_functions("feed", "item", &self.feeds, &child.feeds, is_granted);
        let signals: HashMap<_, _> = self.signals.iter().map(|one| (&one.name, &one.ty)).collect();
        for signal in child.signals.iter().filter(|signal| is_granted(&signal.name)) {
            let place = place("signal", &signal.name);
            match signals.get(&signal.name) {
                Some(sent) => roots.add(place, Direction::ToChild, sent, &signal.ty),
                None => roots.add_break(place, "the parent has no such signal"),
            }
        }
        roots.compare()
    }

    /// The outcome for a child with this interface, when its parent has none or is too old to say.
    pub fn unchecked(&self, has_model: bool) -> Check {
        let methods = self.methods.iter().map(|one| place("method", &one.name));
        let feeds = self.feeds.iter().map(|one| place("feed", &one.name));
        let signals = self.signals.iter().map(|one| place("signal", &one.name));
        let model = has_model.then(|| "model".to_owned());
        let places = model.into_iter().chain(methods).chain(feeds).chain(signals);
        Check { breaks: Vec::new(), uncompared: places.take(MOST_PLACES).collect() }
    }
}

fn place(kind: &str, name: &str) -> String {
    let mut place = format!("{kind}s");
    push_token(&mut place, name);
    short(place)
}

/// Collects the types that both interfaces have under one name.
struct Roots {
    parent: Graph,
    child: Graph,
    pairs: Vec<(String, Pair)>,
    check: Check,
}

impl Roots {
    fn add(&mut self, place: String, direction: Direction, parents: &Type, childs: &Type) {
        let (parents, childs) = (self.parent.add(parents.clone()), self.child.add(childs.clone()));
        let (sent, expected) = match direction {
            Direction::ToChild => (parents, childs),
            Direction::ToParent => (childs, parents),
        };
        self.pairs.push((place, Pair { direction, sent, expected }));
    }

    fn add_break(&mut self, place: String, message: impl ToString) {
        self.check.breaks.push(Break { place, message: short(message) });
    }

    fn add_model(&mut self, parent: &Document, child: &Document, view: &Pointer) {
        let place = short(format_args!("model{}", view.as_str()));
        match (parent.model_at(view), child.model_at(view)) {
            (_, None) => {
                let message = format!("the child's interface is for the view {}", child.view);
                self.add_break(place, message);
            }
            (None, _) => self.check.uncompared.push(place),
            (Some(Type::Null), Some(childs))
                if !view.is_root() && !matches!(childs, Type::Null | Type::Any(_)) =>
            {
                self.add_break(place, "the parent has no such field");
            }
            (Some(parents), Some(childs)) => self.add(place, Direction::ToChild, &parents, &childs),
        }
    }

    fn add_functions(
        &mut self,
        kind: &str,
        output: &str,
        parents: &[Function],
        childs: &[Function],
        is_granted: &dyn Fn(&str) -> bool,
    ) {
        let parents: HashMap<_, _> = parents.iter().map(|one| (&one.name, one)).collect();
        for childs in childs.iter().filter(|one| is_granted(&one.name)) {
            let place = place(kind, &childs.name);
            let Some(parents) = parents.get(&childs.name) else {
                self.add_break(place, format_args!("the parent has no such {kind}"));
                continue;
            };
            self.add(format!("{place}/args"), Direction::ToParent, &parents.args, &childs.args);
            self.add(
                format!("{place}/{output}"),
                Direction::ToChild,
                &parents.output,
                &childs.output,
            );
        }
    }

    fn compare(self) -> Result<Check, TooComplex> {
        let Check { breaks: missing, mut uncompared } = self.check;
        let mut pairs = Pairs::new(&self.parent, &self.child);
        let changed = places::list(&mut pairs, &self.pairs, |findings| &findings.breaks)?;
        let changed = changed.into_iter().map(|(place, message)| Break { place, message });
        let unknown = places::list(&mut pairs, &self.pairs, |findings| &findings.uncompared)?;
        let mut seen = HashSet::new();
        uncompared.extend(
            unknown.into_iter().map(|(place, _)| place).filter(|place| seen.insert(place.clone())),
        );
        Ok(Check { breaks: changed.chain(missing).take(MOST_PLACES).collect(), uncompared })
    }
}
