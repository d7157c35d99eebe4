//! A document's types as numbered nodes, so that a pair of types is a pair of numbers.

use std::collections::HashSet;

use crate::interface::alternatives::{Alternative, as_literal, split};
use crate::interface::tree::{Document, IntRange, Type};

/// One alternative of a node. Each of its parts is a [`Type::Named`] that holds a node's number.
#[derive(Debug)]
pub(super) struct Case {
    pub(super) ty: Type,
    /// Its name, if it is an enum's variant.
    pub(super) variant: Option<String>,
    /// Whether that name is under a tag, and so is no part of a path.
    pub(super) is_tagged: bool,
}

/// The first nodes are the definitions, in their order.
#[derive(Debug)]
pub(super) struct Graph(Vec<Vec<Case>>);

impl Graph {
    pub(super) fn of(document: &Document) -> Self {
        let mut graph = Self(document.definitions.iter().map(|_| Vec::new()).collect());
        for (node, definition) in document.definitions.iter().enumerate() {
            graph.0[node] = graph.cases_of(definition.ty.clone());
        }
        graph
    }

    /// The number of a node for this type.
    pub(super) fn add(&mut self, ty: Type) -> usize {
        if let Type::Named(node) = ty {
            return node;
        }
        let cases = self.cases_of(ty);
        self.0.push(cases);
        self.0.len() - 1
    }

    fn cases_of(&mut self, ty: Type) -> Vec<Case> {
        let mut cases = Vec::new();
        for Alternative { mut ty, is_exclusive, .. } in split(ty) {
            if let Type::BytesOrList(length) = ty {
                cases.push(Case { ty: Type::Bytes, variant: None, is_tagged: false });
                ty = Type::List(Box::new(Type::Int(IntRange::of(8, false))), length);
            }
            // `split` puts a variant's tag first, or else its name is its only key.
            let (variant, is_tagged) = match &ty {
                Type::Record(record) if is_exclusive => match as_literal(&record.fields[0].ty) {
                    Some(name) => (Some(name), true),
                    None => (Some(record.fields[0].name.as_str()), false),
                },
                ty => (as_literal(ty), false),
            };
            let variant = variant.map(str::to_owned);
            for part in ty.parts_mut() {
                *part = Type::Named(self.add(std::mem::take(part)));
            }
            cases.push(Case { ty, variant, is_tagged });
        }
        cases
    }

    /// A node's alternatives, with those of each definition that it names, and the work of finding them.
    pub(super) fn cases(&self, node: usize) -> (Vec<&Case>, usize) {
        let (mut cases, mut opened, mut steps) = (Vec::new(), HashSet::new(), 0);
        let mut waiting = Vec::from_iter(self.0[node].iter().rev());
        while let Some(case) = waiting.pop() {
            steps += 1;
            match case.ty {
                Type::Named(node) if opened.insert(node) => {
                    waiting.extend(self.0[node].iter().rev())
                }
                Type::Named(_) => {}
                _ => cases.push(case),
            }
        }
        (cases, steps)
    }
}

/// The node of a case's part.
pub(super) fn node_of(part: &Type) -> usize {
    match part {
        Type::Named(node) => *node,
        _ => unreachable!("`cases_of` has made a node of each part"),
    }
}
