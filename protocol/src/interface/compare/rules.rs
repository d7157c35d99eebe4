//! Whether one case can stand for another, looking no deeper than the cases themselves.

use std::collections::HashMap;

use super::graph::node_of;
use crate::interface::alternatives::as_literal;
use crate::interface::tree::{Field, IntRange, Key, Type};

/// Who makes a value, and who has to understand it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Direction {
    /// The model, results, items and signals.
    ToChild,
    /// Arguments.
    ToParent,
}

impl Direction {
    pub(super) fn sender(self) -> &'static str {
        if self == Self::ToChild { "the parent" } else { "the child" }
    }

    pub(super) fn receiver(self) -> &'static str {
        if self == Self::ToChild { "the child" } else { "the parent" }
    }
}

/// What two cases come to. A token is the key or the position, inside them, that it is about.
#[derive(Debug, Default)]
pub(super) struct Outcome {
    pub(super) breaks: Vec<(Option<String>, String)>,
    /// The sender's and the receiver's nodes that must fit in turn.
    pub(super) parts: Vec<(String, usize, usize)>,
}

impl Outcome {
    fn part(&mut self, token: impl ToString, sent: &Type, expected: &Type) {
        self.parts.push((token.to_string(), node_of(sent), node_of(expected)));
    }

    fn break_at(&mut self, token: &str, message: String) {
        self.breaks.push((Some(token.to_owned()), message));
    }
}

/// Whether the two are alike enough to be worth comparing.
pub(super) fn is_same_kind(a: &Type, b: &Type) -> bool {
    let kind = |ty: &Type| match ty {
        Type::Null => "null",
        Type::Bool => "boolean",
        Type::Int(_) | Type::Float(_) => "number",
        Type::Text(_) | Type::Enum(_) => "text",
        Type::List(..) | Type::Tuple(_) => "list",
        Type::Map(..) | Type::Record(_) => "map",
        _ => "bytes",
    };
    kind(a) == kind(b)
}

pub(super) fn compare(direction: Direction, sent: &Type, expected: &Type) -> Outcome {
    let mut outcome = Outcome::default();
    let length_fits =
        |sent: Option<usize>, expected: Option<usize>| expected.is_none() || sent == expected;
    let fits = match (sent, expected) {
        (Type::Null, Type::Null) | (Type::Bool, Type::Bool) | (Type::Bytes, Type::Bytes) => true,
        (Type::Int(sent), Type::Int(expected)) => expected.contains(*sent),
        // An `f32` holds every integer of 16 bits exactly, and an `f64` those of 32.
        (Type::Int(sent), Type::Float(bits)) => sent.width().0 <= bits / 2,
        (Type::Float(sent), Type::Float(expected)) => sent <= expected,
        (Type::Text(sent), Type::Text(expected)) => expected.is_none() || sent == expected,
        (Type::Enum(_), Type::Text(format)) => format.is_none(),
        (Type::Enum(_), Type::Enum(_)) => as_literal(sent) == as_literal(expected),
        (Type::List(sent, sent_length), Type::List(expected, length)) => {
            outcome.part("*", sent, expected);
            length_fits(*sent_length, *length)
        }
        (Type::Tuple(sent), Type::List(expected, length)) => {
            for (index, sent) in sent.iter().enumerate() {
                outcome.part(index, sent, expected);
            }
            length_fits(Some(sent.len()), *length)
        }
        (Type::List(sent, length), Type::Tuple(expected)) => {
            for (index, expected) in expected.iter().enumerate() {
                outcome.part(index, sent, expected);
            }
            *length == Some(expected.len())
        }
        (Type::Tuple(sent), Type::Tuple(expected)) => {
            for (index, (sent, expected)) in sent.iter().zip(expected).enumerate() {
                outcome.part(index, sent, expected);
            }
            sent.len() == expected.len()
        }
        (Type::Map(..) | Type::Record(_), Type::Map(..) | Type::Record(_)) => {
            compare_objects(direction, &Object::of(sent), &Object::of(expected), &mut outcome);
            true
        }
        _ => false,
    };
    if !fits {
        let message = mismatch(direction, &name_of(sent), &name_of(expected));
        return Outcome { breaks: vec![(None, message)], parts: Vec::new() };
    }
    outcome
}

pub(super) fn mismatch(direction: Direction, sent: &str, expected: &str) -> String {
    let (sender, receiver) = (direction.sender(), direction.receiver());
    format!("{sender} can send {sent}, and {receiver} expects {expected}")
}

/// A record or a map.
struct Object<'a> {
    fields: &'a [Field],
    rest: Option<(&'a Key, &'a Type)>,
}

impl<'a> Object<'a> {
    fn of(ty: &'a Type) -> Self {
        match ty {
            Type::Record(record) => Self {
                fields: &record.fields,
                rest: record.rest.as_deref().map(|rest| (&Key::Text, rest)),
            },
            Type::Map(key, value) => Self { fields: &[], rest: Some((key, value)) },
            _ => Self { fields: &[], rest: None },
        }
    }
}

/// A field that only the parent has is harmless, unless the parent needs it. One that only the child
/// has is a break even if it is optional: it would stay blank, or be ignored, with no sign.
fn compare_objects(
    direction: Direction,
    sent: &Object<'_>,
    expected: &Object<'_>,
    outcome: &mut Outcome,
) {
    const GONE: &str = "the parent has no such field";
    let (sender, receiver) = (direction.sender(), direction.receiver());
    let is_read = direction == Direction::ToChild;

    let mut unmatched: HashMap<_, _> =
        sent.fields.iter().map(|field| (&field.name, field)).collect();
    for Field { name, ty, required, .. } in expected.fields {
        let (sent_ty, is_always_sent) = match (unmatched.remove(name), sent.rest) {
            (Some(field), _) => (&field.ty, field.required),
            (None, _) if is_read && !sent.fields.is_empty() => {
                outcome.break_at(name, GONE.into());
                continue;
            }
            (None, Some((_, rest))) => (rest, false),
            (None, None) => {
                if is_read {
                    outcome.break_at(name, GONE.into());
                } else if *required {
                    outcome.break_at(
                        name,
                        "the parent needs this field, which the child lacks".into(),
                    );
                }
                continue;
            }
        };
        if *required && !is_always_sent {
            outcome.break_at(
                name,
                format!("{sender} can leave out this field, and {receiver} needs it"),
            );
        }
        outcome.part(name, sent_ty, ty);
    }

    let others = sent.fields.iter().filter(|field| unmatched.contains_key(&field.name));
    let Some((expected_key, rest)) = expected.rest else {
        if !is_read {
            let names = others.map(|field| field.name.as_str()).chain(sent.rest.map(|_| "*"));
            outcome.breaks.extend(names.map(|name| (Some(name.to_owned()), GONE.to_owned())));
        }
        return;
    };
    let mut names = Vec::new();
    for field in others {
        outcome.part(&field.name, &field.ty, rest);
        names.push(&field.name);
    }
    if let Some((key, value)) = sent.rest {
        outcome.part("*", value, rest);
        match (key, expected_key) {
            (Key::Names(keys), _) => names.extend(keys),
            (_, Key::Text) => {}
            (Key::Int { signed }, Key::Int { signed: can_be }) if signed <= can_be => {}
            _ => outcome
                .breaks
                .push((None, mismatch(direction, keys_of(key), keys_of(expected_key)))),
        }
    }
    let known: std::collections::HashSet<_> = match expected_key {
        Key::Text => return,
        Key::Int { .. } => Default::default(),
        Key::Names(known) => known.iter().collect(),
    };
    for name in names.into_iter().filter(|name| !known.contains(name)) {
        outcome.break_at(name, format!("{sender} can send this key, which {receiver} lacks"));
    }
}

fn keys_of(key: &Key) -> &'static str {
    match key {
        Key::Text => "any text as a key",
        Key::Int { signed: true } => "signed integer keys",
        Key::Int { signed: false } => "unsigned integer keys",
        Key::Names(_) => "an enum's variants as keys",
    }
}

/// A case, for a message.
pub(super) fn name_of(ty: &Type) -> String {
    match ty {
        Type::Null => "null".into(),
        Type::Bool => "a boolean".into(),
        Type::Int(range) => range.to_string(),
        Type::Float(bits) => format!("f{bits}"),
        Type::Text(None) => "text".into(),
        Type::Text(Some(format)) => format!("text ({format})"),
        Type::Bytes => "bytes".into(),
        Type::List(_, None) => "a list".into(),
        Type::List(_, Some(length)) => format!("a list of {length}"),
        Type::Tuple(parts) => format!("a tuple of {}", parts.len()),
        Type::Map(..) => "a map".into(),
        Type::Enum(_) => "a variant without content".into(),
        _ => "a struct".into(),
    }
}

/// As Rust names it, such as `u8`, with the bounds that the name does not imply.
impl std::fmt::Display for IntRange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (bits, signed) = self.width();
        if *self == Self::of(bits, signed) {
            return write!(f, "{}{bits}", if signed { 'i' } else { 'u' });
        }
        f.write_str("integer")?;
        if self.min != Self::all().min {
            write!(f, " from {}", self.min)?;
        }
        if self.max != Self::all().max {
            write!(f, " up to {}", self.max)?;
        }
        Ok(())
    }
}
