//! Validators, and the cache of what they found.

use super::touched::Touched;
use super::tree::Tree;
use crate::error::Violation;
use crate::operation::Op;
use crate::path::{EncodedPath, EncodedPathBuf, Step};
use crate::reflect::Node;
use crate::schema::Schema;

/// Adds what a validator returned to `messages`.
pub fn collect(messages: &mut Vec<String>, found: impl IntoIterator<Item: Into<String>>) {
    messages.extend(found.into_iter().map(Into::into));
}

type Closure = Box<dyn Fn(&dyn Node, &mut Vec<String>) + Send + Sync>;

/// The messages for each place that has any.
pub(crate) type Findings = Tree<Vec<String>>;

/// What validating one commit found. It is kept apart until the commit is certain.
pub(crate) struct Checked {
    touched: Touched,
    pub(crate) findings: Findings,
}

#[derive(Default)]
pub(crate) struct Validation {
    /// Whether any type declares a validator.
    pub(crate) declared: bool,
    closures: Vec<(EncodedPathBuf, Closure)>,
    pub(crate) findings: Findings,
}

impl Validation {
    #[inline]
    pub(crate) fn is_needed(&self) -> bool {
        self.declared || !self.closures.is_empty()
    }

    /// Adds a validator, and runs it alone on the places that it names.
    pub(crate) fn add(&mut self, root: &dyn Node, pattern: EncodedPathBuf, validator: Closure) {
        // A copy, so that a validator that panics leaves nothing behind.
        let mut findings = self.findings.clone();
        expand(root, &mut pattern.steps(), &mut EncodedPathBuf::default(), &mut |path, node| {
            let mut messages = Vec::new();
            validator(node, &mut messages);
            if !messages.is_empty() {
                findings.find_or_new(path).value.get_or_insert_default().append(&mut messages);
            }
        });
        self.findings = findings;
        self.closures.push((pattern, validator));
    }

    pub(crate) fn check_everything(&mut self, root: &dyn Node) {
        self.findings = self.run(root, &Touched::everything());
    }

    /// Runs the validators of every place that `ops` wrote, and of the places around them.
    pub(crate) fn check(&self, root: &dyn Node, ops: &[u8]) -> Checked {
        // The result of a validator that names a position must not follow the item away from it.
        let touched = Touched::by_and_at(ops, |list| self.positions_named_in(list));
        Checked { findings: self.run(root, &touched), touched }
    }

    fn positions_named_in(&self, list: &EncodedPath) -> Vec<usize> {
        let named = |(pattern, _): &(EncodedPathBuf, _)| {
            let mut pattern = pattern.steps();
            let leads_there =
                list.steps().all(|step| pattern.next().is_some_and(|wanted| wanted.accepts(step)));
            match pattern.next() {
                Some(Step::Index(index)) if leads_there => Some(index),
                _ => None,
            }
        };
        self.closures.iter().filter_map(named).collect()
    }

    fn run(&self, root: &dyn Node, touched: &Touched) -> Findings {
        let mut findings = Findings::default();
        touched.visit(root, None, &mut EncodedPathBuf::default(), &mut |path, node, holder| {
            let mut messages = Vec::new();
            if let Some((holder, field)) = holder {
                holder.validate(Some(field), &mut messages);
            }
            node.validate(None, &mut messages);
            for (pattern, validator) in &self.closures {
                if pattern.matches(path) {
                    validator(node, &mut messages);
                }
            }
            if !messages.is_empty() {
                findings.find_or_new(path).value = Some(messages);
            }
        });
        findings
    }

    /// Enters the results of a commit that is now certain.
    pub(crate) fn conclude(&mut self, ops: &[u8], Checked { touched, findings }: Checked) {
        for op in Op::all(ops) {
            self.findings.prune_after(op.path, |tree| match op.shift() {
                Some(shift) => tree.follow(shift),
                None => *tree = Findings::default(),
            });
        }
        forget(&mut self.findings, &touched);
        findings.places(&mut EncodedPathBuf::default(), &mut |path, messages| {
            self.findings.find_or_new(path).value = Some(messages.clone());
        });
    }
}

/// Drops the messages of every place whose validators have just run again.
fn forget(findings: &mut Findings, touched: &Touched) {
    if touched.value.is_some() {
        *findings = Findings::default();
    } else if !findings.is_empty() {
        findings.value = None;
        for (step, touched) in touched.parts() {
            let mut part = findings.take_part(step);
            forget(&mut part, touched);
            findings.put_part(step, part);
        }
    }
}

/// Visits the places that a pattern names.
fn expand<'a>(
    node: &dyn Node,
    pattern: &mut (impl Iterator<Item = Step<'a>> + Clone),
    path: &mut EncodedPathBuf,
    visit: &mut dyn FnMut(&EncodedPath, &dyn Node),
) {
    let Some(wanted) = pattern.next() else { return visit(path, node) };
    let mut enter = |step: Step<'_>, part: &dyn Node| {
        path.descend(step, |path| expand(part, &mut pattern.clone(), path, visit));
    };
    match wanted {
        Step::Each => Touched::everything().touched_parts(node, |step, _, part| enter(step, part)),
        Step::Field(_) | Step::Index(_) | Step::Key(_) => {
            if let Some(part) = node.part(wanted) {
                enter(wanted, part);
            }
        }
    }
}

impl Findings {
    /// Keeps the messages for the places that `keep` accepts.
    pub(crate) fn filter(&self, keep: impl Fn(&EncodedPath) -> bool) -> Self {
        let mut kept = Self::default();
        self.places(&mut EncodedPathBuf::default(), &mut |path, messages| {
            if keep(path) {
                kept.find_or_new(path).value = Some(messages.clone());
            }
        });
        kept
    }

    /// The messages at and beneath `path`.
    pub(crate) fn violations(&self, schema: &Schema, path: &EncodedPath) -> Vec<Violation> {
        let mut violations = Vec::new();
        if let Some(tree) = self.find(path) {
            tree.places(&mut path.to_owned(), &mut |path, messages| {
                let path = schema.pointer(path);
                violations.extend(
                    messages.iter().map(|message| Violation::new(path.clone(), message.clone())),
                );
            });
        }
        violations
    }
}
