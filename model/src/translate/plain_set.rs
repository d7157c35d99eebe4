//! A short cut for the commonest operation by name: setting one value, at a path of fields, indexes
//! and keys. It goes down the model once, and builds no encoded path.

use super::lower::{Leniency, lower, lower_key};
use crate::codec::Encoder;
use crate::operation::Kind;
use crate::path::{EncodedKey, Step};
use crate::pointer::{Pointer, parse_index};
use crate::reflect::{Node, Shape, Site};
use crate::schema::{Id, Schema, Type};
use crate::value::Value;

#[inline]
pub(super) fn try_set(
    schema: &Schema,
    mut node: &mut dyn Node,
    path: &Pointer,
    value: &Value,
    mut site: Site<'_>,
    scratch: &mut Encoder,
) -> Option<()> {
    let mut id = 0;
    for token in path.tokens() {
        if let Type::Option { of, wrapped: false } = schema.types[id] {
            node = node.part_mut(Step::Field(0))?;
            id = of;
            site.go_deeper_silently();
        }
        let (step, part) = plain_step(schema, id, node, &token, scratch)?;
        node = node.part_mut(step)?;
        id = part;
        site.go_deeper_silently();
    }
    // Only the last line writes to the model, so giving up before it changes nothing.
    scratch.bytes.clear();
    lower(schema, id, value, Leniency::SkipUnknown, scratch).ok()?;
    scratch.check().ok()?;
    site.perform(node, Kind::Set, None, &scratch.bytes).ok()
}

/// The step for `token` from a node of type `id`, and the type that it leads to.
#[inline(always)]
fn plain_step<'k>(
    schema: &Schema,
    id: Id,
    node: &dyn Node,
    token: &str,
    key: &'k mut Encoder,
) -> Option<(Step<'k>, Id)> {
    let ty = &schema.types[id];
    if let Type::Struct(record) = ty
        && !record.tuple
    {
        // A loop is quicker than a call, for so few bytes.
        let is_named = |name: &str| name.len() == token.len() && name.bytes().eq(token.bytes());
        let index = record.fields.iter().position(|field| is_named(&field.name))?;
        let field = &record.fields[index];
        return (!field.unshared).then_some((Step::Field(index), field.of));
    }
    if let &Type::List(of) = ty
        && !node.is_ordered_set()
    {
        return Some((Step::Index(parse_index(token)?), of));
    }

    key.bytes.clear();
    let part = if let &Type::Map { key: key_id, value, .. } = ty {
        lower_key(schema, key_id, token, Leniency::SkipUnknown, key).ok()?;
        value
    } else if !matches!(ty, Type::Any) {
        return None;
    } else if matches!(node.shape(), Shape::List(_)) {
        return Some((Step::Index(parse_index(token)?), id));
    } else {
        key.blob(token.as_bytes());
        id
    };
    Some((Step::Key(EncodedKey::from_bytes(&key.bytes)), part))
}
