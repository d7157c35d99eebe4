//! The part of an interface that one child can use.

use std::collections::HashSet;

use pipemirror_model::__private::parse_index;
use pipemirror_model::Pointer;

use super::alternatives::{Alternative, join, split, weight};
use super::tree::{Document, Key, Type};

/// Bounds the work that a long view into a recursive type can cause.
const MOST_STEPS: usize = 1_000_000;

impl Document {
    /// The interface of a child that mirrors `view`, or nothing, and may use the methods, feeds and
    /// signals that `is_granted` accepts. It has no trace of the rest, not even a type's name.
    #[must_use]
    pub fn narrowed(&self, view: Option<&Pointer>, is_granted: &dyn Fn(&str) -> bool) -> Self {
        let mut narrowed = self.clone();
        match view.and_then(|view| Some((view, self.model_at(view)?))) {
            Some((view, model)) => (narrowed.view, narrowed.model) = (view.clone(), model),
            None => narrowed.model = Type::default(),
        }
        narrowed.methods.retain(|method| is_granted(&method.name));
        narrowed.feeds.retain(|feed| is_granted(&feed.name));
        narrowed.signals.retain(|signal| is_granted(&signal.name));
        narrowed.tidy_definitions();
        narrowed
    }

    /// What a mirror of `view` holds, which is null while nothing is there. `None` if that is outside
    /// the view that this document describes.
    pub(super) fn model_at(&self, view: &Pointer) -> Option<Type> {
        let inner = view.strip_prefix(&self.view)?;
        let mut found = vec![self.model.clone()];
        let (mut can_be_absent, mut steps) = (false, 0);
        for token in inner.tokens() {
            let mut opened = HashSet::new();
            let mut waiting = std::mem::take(&mut found);
            while let Some(ty) = waiting.pop() {
                steps += weight(&ty);
                match ty {
                    _ if steps > MOST_STEPS => {
                        return Some(Type::Any("a view that is too deep".into()));
                    }
                    Type::Named(index) if !opened.insert(index) => {}
                    Type::Named(index) => waiting.push(self.definitions[index].ty.clone()),
                    Type::Any(_) => return Some(ty),
                    Type::Nullable(_) | Type::Union(_) => waiting.extend(types_of(split(ty))),
                    Type::Enum(ref variants) if !variants.is_plain() => {
                        waiting.extend(types_of(split(ty)));
                    }
                    ty => {
                        let (part, is_certain) = part_of(ty, &token);
                        can_be_absent |= !is_certain;
                        found.extend(part);
                    }
                }
            }
            // The variants of an enum often have a field in common.
            found.dedup();
            found.reverse();
        }
        if let ([only], false) = (&mut found[..], can_be_absent) {
            return Some(std::mem::take(only));
        }
        found.extend(can_be_absent.then_some(Type::Null));
        Some(join(found.into_iter().flat_map(split).collect()))
    }
}

fn types_of(alternatives: Vec<Alternative>) -> impl Iterator<Item = Type> {
    alternatives.into_iter().map(|one| one.ty)
}

/// The type under `token`, if there can be one, and whether there always is.
fn part_of(ty: Type, token: &str) -> (Option<Type>, bool) {
    let index = parse_index(token);
    let item = |item: Type, length: Option<usize>| match (index, length) {
        (Some(index), Some(length)) => ((index < length).then_some(item), index < length),
        _ => (index.map(|_| item), false),
    };
    match ty {
        Type::Record(record) => match record.fields.into_iter().find(|field| field.name == token) {
            Some(field) => (Some(field.ty), field.required),
            None => (record.rest.map(|rest| *rest), false),
        },
        Type::Map(Key::Names(names), _) if !names.iter().any(|name| name == token) => (None, false),
        Type::Map(_, value) => (Some(*value), false),
        Type::List(of, length) => item(*of, length),
        Type::BytesOrList(_) => item(Type::Int(super::IntRange::of(8, false)), None),
        Type::Tuple(parts) => {
            let part = index.and_then(|index| parts.into_iter().nth(index));
            let is_there = part.is_some();
            (part, is_there)
        }
        _ => (None, false),
    }
}
