//! A type as a flat list of alternatives, and back.
//!
//! JSON Schema has no enums, only lists of schemas. `"Off"`, `{"Dim": u8}` and `null` are three
//! alternatives. [`join`] sees a nullable enum of two variants in them, and [`split`] undoes that.

use std::collections::HashSet;

use super::tree::{Choice, Enum, Field, Record, Type, Variant};

/// A type that is no union, is not nullable, and is no enum except for one [`literal`].
#[derive(Clone, Debug)]
pub(super) struct Alternative {
    pub(super) doc: String,
    pub(super) ty: Type,
    /// Whether no value fits both this and another. That tells a variant from a struct of one field.
    pub(super) is_exclusive: bool,
}

impl From<Type> for Alternative {
    fn from(ty: Type) -> Self {
        Self { doc: String::new(), ty, is_exclusive: false }
    }
}

/// The type whose only value is this text.
pub(super) fn literal(name: &str) -> Type {
    let variant = Variant { name: name.to_owned(), doc: String::new(), content: None };
    Type::Enum(Enum { tag: None, variants: vec![variant] })
}

/// The inverse of [`literal`].
pub(super) fn as_literal(ty: &Type) -> Option<&str> {
    match ty {
        Type::Enum(Enum { tag: None, variants }) => match &variants[..] {
            [Variant { name, content: None, .. }] => Some(name),
            _ => None,
        },
        _ => None,
    }
}

pub(super) fn required_field(name: &str, ty: Type) -> Field {
    Field { name: name.to_owned(), doc: String::new(), ty, required: true }
}

/// The alternatives of a type. It does not follow a name.
pub(super) fn split(ty: Type) -> Vec<Alternative> {
    match ty {
        Type::Nullable(inner) => split(*inner).into_iter().chain([Type::Null.into()]).collect(),
        Type::Union(choices) => {
            let of_choice = |Choice { doc, ty }| {
                let mut alternatives = split(ty);
                if let [only] = &mut alternatives[..] {
                    only.doc.insert_str(0, &doc);
                }
                alternatives
            };
            choices.into_iter().flat_map(of_choice).collect()
        }
        Type::Enum(Enum { tag, variants }) => {
            variants.into_iter().map(|variant| of_variant(tag.as_deref(), variant)).collect()
        }
        ty => vec![ty.into()],
    }
}

fn of_variant(tag: Option<&str>, Variant { name, doc, content }: Variant) -> Alternative {
    let ty = match (tag, content) {
        (None, None) => literal(&name),
        (None, Some(content)) => {
            Type::Record(Record { fields: vec![required_field(&name, content)], rest: None })
        }
        (Some(tag), content) => {
            let mut record = match content {
                Some(Type::Record(record)) => record,
                _ => Record::default(),
            };
            record.fields.insert(0, required_field(tag, literal(&name)));
            Type::Record(record)
        }
    };
    Alternative { doc, ty, is_exclusive: true }
}

/// The plainest type that has these alternatives.
pub(super) fn join(mut alternatives: Vec<Alternative>) -> Type {
    if let Some(at) = alternatives.iter().position(|one| matches!(one.ty, Type::Any(_))) {
        return alternatives.swap_remove(at).ty;
    }
    let count = alternatives.len();
    alternatives.retain(|one| !matches!(one.ty, Type::Null));
    match (alternatives.len(), count) {
        (0, 0) => Type::Any("no value fits this schema".into()),
        (0, _) => Type::Null,
        (left, _) if left < count => Type::Nullable(Box::new(join_without_null(alternatives))),
        _ => join_without_null(alternatives),
    }
}

fn join_without_null(mut alternatives: Vec<Alternative>) -> Type {
    let mut literals = HashSet::new();
    alternatives
        .retain(|one| as_literal(&one.ty).is_none_or(|name| literals.insert(name.to_owned())));

    if let Some(tag) = common_tag(&alternatives) {
        let variants = alternatives.into_iter().map(|one| tagged_variant(&tag, one)).collect();
        return Type::Enum(Enum { tag: Some(tag), variants });
    }
    if are_distinct(alternatives.iter().map(outer_name)) {
        let variants = alternatives.into_iter().map(outer_variant).collect();
        return Type::Enum(Enum { tag: None, variants });
    }

    // The literals become one choice, where the first of them was.
    let first_literal = alternatives.iter().position(|one| as_literal(&one.ty).is_some());
    let (literals, others): (Vec<_>, Vec<_>) =
        alternatives.into_iter().partition(|one| as_literal(&one.ty).is_some());
    let mut choices =
        Vec::from_iter(others.into_iter().map(|one| Choice { doc: one.doc, ty: one.ty }));
    if let Some(at) = first_literal {
        let variants = literals.into_iter().map(outer_variant).collect();
        let ty = Type::Enum(Enum { tag: None, variants });
        choices.insert(at, Choice { doc: String::new(), ty });
    }
    if choices.len() == 1 { choices.remove(0).ty } else { Type::Union(choices) }
}

/// Whether each has a name, and no two have the same.
fn are_distinct<'a>(mut names: impl Iterator<Item = Option<&'a str>>) -> bool {
    let mut seen = HashSet::new();
    names.all(|name| name.is_some_and(|name| seen.insert(name)))
}

/// The key under which each alternative is a record with a literal of its own.
fn common_tag(alternatives: &[Alternative]) -> Option<String> {
    /// Each try takes linear time, and a real enum needs one.
    const MOST_TRIES: usize = 4;

    let first = alternatives.first().filter(|one| one.is_exclusive || alternatives.len() > 1)?;
    let Type::Record(record) = &first.ty else { return None };
    let candidates = record.fields.iter().filter(|field| as_literal(&field.ty).is_some());
    // `{"Mode": "Only"}` alone is more likely a variant that holds an enum.
    let is_outer = alternatives.len() == 1 && record.fields.len() == 1 && record.rest.is_none();
    let mut tags = candidates.take(if is_outer { 0 } else { MOST_TRIES }).map(|field| &field.name);
    tags.find(|tag| are_distinct(alternatives.iter().map(|one| tag_of(&one.ty, tag)))).cloned()
}

/// The literal that a record always has under the key `tag`.
pub(super) fn tag_of<'a>(ty: &'a Type, tag: &str) -> Option<&'a str> {
    let Type::Record(record) = ty else { return None };
    as_literal(&record.field(tag).filter(|field| field.required)?.ty)
}

fn tagged_variant(tag: &str, Alternative { doc, ty, .. }: Alternative) -> Variant {
    let name = tag_of(&ty, tag).unwrap_or_default().to_owned();
    let mut record = match ty {
        Type::Record(record) => record,
        _ => Record::default(),
    };
    record.fields.retain(|field| field.name != tag);
    let content = (record != Record::default()).then_some(Type::Record(record));
    Variant { name, doc, content }
}

/// Its name, if it has the shape of an externally tagged variant.
fn outer_name(alternative: &Alternative) -> Option<&str> {
    match &alternative.ty {
        Type::Record(Record { fields, rest: None }) if alternative.is_exclusive => {
            match &fields[..] {
                [Field { name, required: true, .. }] => Some(name),
                _ => None,
            }
        }
        ty => as_literal(ty),
    }
}

fn outer_variant(alternative: Alternative) -> Variant {
    let name = outer_name(&alternative).unwrap_or_default().to_owned();
    let content = match alternative.ty {
        Type::Record(mut record) => record.fields.pop().map(|field| field.ty),
        _ => None,
    };
    Variant { name, doc: alternative.doc, content }
}

/// How much work it is to copy a type: one for each part, and more for long text.
pub(super) fn weight(ty: &Type) -> usize {
    let text = match ty {
        Type::Record(record) => {
            record.fields.iter().map(|field| field.name.len() + field.doc.len()).sum()
        }
        Type::Enum(Enum { tag, variants }) => {
            let each = TEXT_PER_STEP + tag.as_ref().map_or(0, String::len);
            variants.iter().map(|variant| each + variant.name.len() + variant.doc.len()).sum()
        }
        Type::Union(choices) => choices.iter().map(|choice| choice.doc.len()).sum(),
        Type::Map(super::Key::Names(names), _) => {
            names.iter().map(|name| TEXT_PER_STEP + name.len()).sum()
        }
        Type::Any(text) | Type::Text(Some(text)) => text.len(),
        _ => 0,
    };
    1 + text / TEXT_PER_STEP + ty.parts().into_iter().map(weight).sum::<usize>()
}

/// As many bytes of text cost about as much as one part of a type.
pub(super) const TEXT_PER_STEP: usize = 64;
