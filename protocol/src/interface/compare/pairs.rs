//! Compares each pair of a sender's and a receiver's type once, however many places have it.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::TooComplex;
use super::graph::{Case, Graph};
use super::rules::{self, Direction, is_same_kind, mismatch, name_of};
use crate::interface::alternatives::{TEXT_PER_STEP, weight};
use crate::interface::read::short;
use crate::interface::tree::Type;

/// Bounds the work that a child's document can cause. 300 types of ten fields take about 30,000.
const MOST_STEPS: usize = 2_000_000;
/// Choosing in an untagged union recurses, into the unions inside it.
const DEEPEST_CHOICE: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Pair {
    pub(super) direction: Direction,
    pub(super) sent: usize,
    pub(super) expected: usize,
}

/// Something inside a pair.
#[derive(Debug)]
pub(super) struct Inside<T> {
    /// Its key or position, unless it is about the pair itself.
    pub(super) token: Option<String>,
    /// The tagged variant that it is in.
    pub(super) variant: Option<Rc<str>>,
    pub(super) what: T,
}

/// What a pair comes to, apart from what its parts do.
#[derive(Debug, Default)]
pub(super) struct Findings {
    pub(super) breaks: Vec<Inside<String>>,
    /// Where one side says "anything". These have no message.
    pub(super) uncompared: Vec<Inside<String>>,
    pub(super) parts: Vec<Inside<Pair>>,
}

impl Findings {
    fn uncompared() -> Self {
        let whole = Inside { token: None, variant: None, what: String::new() };
        Self { uncompared: vec![whole], ..Self::default() }
    }
}

pub(super) struct Pairs<'a> {
    parent: &'a Graph,
    child: &'a Graph,
    /// A pair that is still being compared has no findings yet, so a recursive type fits itself.
    known: HashMap<Pair, Rc<Findings>>,
    /// Those in which no break has been found at any depth.
    sound: HashSet<Pair>,
    depth: usize,
    steps_left: usize,
}

impl<'a> Pairs<'a> {
    pub(super) fn new(parent: &'a Graph, child: &'a Graph) -> Self {
        let (known, sound) = Default::default();
        Self { parent, child, known, sound, depth: 0, steps_left: MOST_STEPS }
    }

    pub(super) fn spend(&mut self, steps: usize) -> Result<(), TooComplex> {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(TooComplex)?;
        Ok(())
    }

    pub(super) fn findings(&mut self, pair: Pair) -> Result<Rc<Findings>, TooComplex> {
        self.spend(1)?;
        if let Some(known) = self.known.get(&pair) {
            return Ok(Rc::clone(known));
        }
        self.known.insert(pair, Rc::default());
        let findings = Rc::new(self.compare(pair)?);
        self.known.insert(pair, Rc::clone(&findings));
        Ok(findings)
    }

    /// Each case that can be sent needs a case that expects it.
    fn compare(
        &mut self,
        Pair { direction, sent, expected }: Pair,
    ) -> Result<Findings, TooComplex> {
        let (sender, receiver) = match direction {
            Direction::ToChild => (self.parent, self.child),
            Direction::ToParent => (self.child, self.parent),
        };
        let ((sent, sent_steps), (expected, steps)) =
            (sender.cases(sent), receiver.cases(expected));
        let text = sent.iter().chain(&expected).flat_map(|case| &case.variant).map(String::len);
        self.spend(sent_steps + steps + text.sum::<usize>() / TEXT_PER_STEP)?;
        if sent.iter().chain(&expected).any(|case| matches!(case.ty, Type::Any(_))) {
            return Ok(Findings::uncompared());
        }

        let mut by_name: HashMap<Option<&str>, Vec<&Case>> = HashMap::new();
        for &case in &expected {
            by_name.entry(case.variant.as_deref()).or_default().push(case);
        }
        let mut findings = Findings::default();
        for case in sent {
            let namesakes = case.variant.as_deref().and_then(|name| by_name.get(&Some(name)));
            let others = match case.variant {
                Some(_) => by_name.get(&None).map_or(&[][..], Vec::as_slice),
                None => &expected,
            };
            self.spend(namesakes.map_or(others.len(), Vec::len))?;
            let alike = others.iter().copied().filter(|other| is_same_kind(&case.ty, &other.ty));
            let candidates = namesakes.cloned().unwrap_or_else(|| alike.collect());

            let found = match candidates[..] {
                [only] => Some(self.compare_cases(direction, case, only)?),
                _ => self.first_that_fits(direction, case, &candidates)?,
            };
            let Some(found) = found else {
                let what = no_match(direction, case, &expected);
                self.spend(what.len() / TEXT_PER_STEP)?;
                // Each variant of an enum that has become a number would say the same.
                if findings.breaks.last().is_none_or(|last| last.what != what) {
                    findings.breaks.push(Inside { token: None, variant: None, what });
                }
                continue;
            };
            findings.breaks.extend(found.breaks);
            findings.parts.extend(found.parts);
            findings.uncompared.extend(found.uncompared);
        }
        Ok(findings)
    }

    fn compare_cases(
        &mut self,
        direction: Direction,
        sent: &Case,
        expected: &Case,
    ) -> Result<Findings, TooComplex> {
        self.spend(weight(&sent.ty) + weight(&expected.ty))?;
        let outcome = rules::compare(direction, &sent.ty, &expected.ty);
        let variant =
            sent.variant.as_deref().filter(|_| sent.is_tagged || sent.ty.parts().is_empty());
        let variant: Option<Rc<str>> = variant.map(|name| short(name).into());
        let breaks = outcome.breaks.into_iter();
        let parts = outcome.parts.into_iter().map(|(token, sent, expected)| Inside {
            token: Some(token),
            variant: variant.clone(),
            what: Pair { direction, sent, expected },
        });
        Ok(Findings {
            breaks: breaks
                .map(|(token, what)| Inside { token, variant: variant.clone(), what })
                .collect(),
            uncompared: Vec::new(),
            parts: parts.collect(),
        })
    }

    fn first_that_fits(
        &mut self,
        direction: Direction,
        sent: &Case,
        candidates: &[&Case],
    ) -> Result<Option<Findings>, TooComplex> {
        if self.depth == DEEPEST_CHOICE && !candidates.is_empty() {
            return Ok(Some(Findings::uncompared()));
        }
        for candidate in candidates {
            let findings = self.compare_cases(direction, sent, candidate)?;
            self.depth += 1;
            let fits = self.is_sound(&findings);
            self.depth -= 1;
            if fits? {
                return Ok(Some(findings));
            }
        }
        Ok(None)
    }

    /// Whether there is no break at any depth. A pair that is still being compared is taken on trust.
    /// That cannot hide a break: the answer only picks a candidate, whose parts are then reported on.
    fn is_sound(&mut self, findings: &Findings) -> Result<bool, TooComplex> {
        if !findings.breaks.is_empty() {
            return Ok(false);
        }
        let mut seen = HashSet::new();
        let mut waiting = Vec::from_iter(findings.parts.iter().map(|part| part.what));
        while let Some(pair) = waiting.pop() {
            if !self.sound.contains(&pair) && seen.insert(pair) {
                let findings = self.findings(pair)?;
                if !findings.breaks.is_empty() {
                    return Ok(false);
                }
                self.spend(findings.parts.len())?;
                waiting.extend(findings.parts.iter().map(|part| part.what));
            }
        }
        self.sound.extend(seen);
        Ok(true)
    }
}

fn no_match(direction: Direction, sent: &Case, expected: &[&Case]) -> String {
    /// A message names so many of a union's types.
    const MOST_NAMED: usize = 4;

    let (sender, receiver) = (direction.sender(), direction.receiver());
    let first = &expected[..expected.len().min(MOST_NAMED)];
    let name =
        |case: &Case| case.variant.as_ref().map_or_else(|| name_of(&case.ty), |_| "an enum".into());
    if let Some(variant) = &sent.variant
        && first.iter().any(|case| case.variant.is_some())
    {
        return format!("{sender} can send the variant {variant:?}, which {receiver} lacks");
    }
    if first.iter().any(|case| case.variant.is_none() && is_same_kind(&sent.ty, &case.ty)) {
        return format!(
            "{sender} can send {} that fits none of the types that {receiver} expects",
            name(sent)
        );
    }
    let mut names = Vec::from_iter(first.iter().map(|case| name(case)));
    names.dedup();
    mismatch(direction, &name(sent), &names.join(" or "))
}
