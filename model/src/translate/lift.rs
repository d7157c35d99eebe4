//! Lifting, from positions to names: encoded values, paths and operations become their dynamic forms.

use crate::codec::Decoder;
use crate::error::{EditError, Result};
use crate::operation::{Action, Insert, Kind, Move, Op, Operation, Position, Splice};
use crate::path::{EncodedPath, KEY_NESTING, Step};
use crate::pointer::Pointer;
use crate::reflect::Codec;
use crate::reflect::Node;
use crate::schema::{Field, Id, Record, Schema, Type};
use crate::value::order::{compare_keys, compare_members, key_to_text};
use crate::value::{Map, Value};

/// Room for most pointers, in bytes.
const USUAL_POINTER: usize = 32;

/// The variant and the field that an enum's field number stands for.
fn variant_field(variants: &[Record], number: usize) -> Option<(&Record, &Field)> {
    variants
        .iter()
        .flat_map(|variant| variant.fields.iter().map(move |field| (variant, field)))
        .nth(number)
}

pub(super) fn value_of(schema: &Schema, id: Id, node: &dyn Node) -> Result<Value> {
    match node.cast::<Value>() {
        Some(value) => Ok(value.clone()),
        None => lift_bytes(schema, id, &node.to_bytes()?, usize::MAX),
    }
}

pub(super) fn lift_bytes(schema: &Schema, id: Id, bytes: &[u8], nesting: usize) -> Result<Value> {
    Decoder::new(bytes, nesting).whole(|input| lift(schema, id, input))
}

/// Reads one value of type `id`. A peer's schema is safe to index, since `Schema::from_value` has
/// checked every id in it. It may still be circular, so each level goes through `input.nested`.
pub(super) fn lift(schema: &Schema, id: Id, input: &mut Decoder<'_>) -> Result<Value> {
    Ok(match &schema.types[id] {
        Type::Bool => input.scalar::<bool>()?.into(),
        Type::Int { bits: 8, signed: false } => input.scalar::<u8>()?.into(),
        Type::Int { bits: 8, signed: true } => input.scalar::<i8>()?.into(),
        Type::Int { signed: false, .. } => input.unsigned()?.into(),
        Type::Int { signed: true, .. } => input.scalar::<i128>()?.into(),
        Type::F32 => input.scalar::<f32>()?.into(),
        Type::F64 => input.scalar::<f64>()?.into(),
        Type::Char => input.scalar::<char>()?.into(),
        Type::Text => input.text()?.into(),
        Type::Any | Type::Foreign { .. } => Value::decode(input)?,
        Type::Option { of, wrapped } => match input.scalar()? {
            true if *wrapped => vec![input.nested(|input| lift(schema, *of, input))?].into(),
            true => input.nested(|input| lift(schema, *of, input))?,
            false => Value::Null,
        },
        Type::List(of) if schema.is_byte(*of) => Value::Bytes(input.blob()?.to_vec()),
        Type::List(of) => {
            input.count().and_then(|count| lift_run(schema, *of, count, input))?.into()
        }
        Type::Array { len: 0, .. } => <()>::decode(input).map(|()| Value::List(Vec::new()))?,
        Type::Array { of, len } => lift_run(schema, *of, *len, input)?.into(),
        Type::Set(of) => {
            let mut members =
                input.count().and_then(|count| lift_run(schema, *of, count, input))?;
            // A hash set is encoded in any order, and equal sets must have equal forms.
            members.sort_by(compare_members);
            members.into()
        }
        Type::Map { key, value, ordered } => lift_map(schema, *key, *value, *ordered, input)?,
        Type::Struct(record) => {
            if record.fields.is_empty() {
                <()>::decode(input)?;
            }
            lift_record(schema, record, input)?
        }
        Type::Enum { name, variants } => {
            let tag = input.number()?;
            match variants.get(tag).ok_or_else(|| Decoder::unknown_tag(tag, name))? {
                variant if variant.is_unit() => variant.name.as_str().into(),
                variant => {
                    Map::from_iter([(&variant.name, lift_record(schema, variant, input)?)]).into()
                }
            }
        }
    })
}

fn lift_run(schema: &Schema, of: Id, count: usize, input: &mut Decoder<'_>) -> Result<Vec<Value>> {
    input.nested(|input| input.items(count, |input| lift(schema, of, input)))
}

fn lift_map(
    schema: &Schema,
    key: Id,
    value: Id,
    ordered: bool,
    input: &mut Decoder<'_>,
) -> Result<Value> {
    let count = input.count()?;
    let entry =
        |input: &mut Decoder<'_>| Ok((lift_key(schema, key, input)?, lift(schema, value, input)?));
    let mut entries = input.nested(|input| input.items(count, entry))?;
    if !ordered {
        entries.sort_by(|(a, _), (b, _)| compare_keys(a, b));
    }
    Ok(Map::from_iter(entries).into())
}

#[cfg(feature = "indexmap")]
pub(super) fn key_text(schema: &Schema, key: &dyn Node) -> Result<String> {
    Decoder::trusting(&key.to_bytes()?).whole(|input| lift_key(schema, 0, input))
}

pub(super) fn lift_key(schema: &Schema, id: Id, input: &mut Decoder<'_>) -> Result<String> {
    let key = lift(schema, id, input)?;
    if is_text(schema, id)
        && let Value::Text(text) = key
    {
        return Ok(text);
    }
    Ok(key_to_text(key))
}

/// Whether every value of this type shows as text, so that a key needs no quotes.
pub(super) fn is_text(schema: &Schema, id: Id) -> bool {
    let mut through_newtypes = std::iter::successors(Some(&schema.types[id]), |ty| {
        let Type::Struct(record) = ty else { return None };
        Some(&schema.types[record.transparent()?.of])
    })
    .take(schema.types.len());
    through_newtypes.any(|ty| matches!(ty, Type::Text | Type::Char))
}

fn lift_record(schema: &Schema, record: &Record, input: &mut Decoder<'_>) -> Result<Value> {
    if record.fields.is_empty() {
        return Ok(if record.tuple { Value::Null } else { Map::new().into() });
    }
    input.nested(|input| match record.transparent() {
        Some(field) => lift(schema, field.of, input),
        None if record.tuple => {
            record.fields.iter().map(|field| lift(schema, field.of, input)).collect()
        }
        None => {
            let mut names = Vec::with_capacity(record.fields.len());
            let mut values = Vec::with_capacity(record.fields.len());
            for field in &record.fields {
                // A field that the parent lacks has no name to go by, but its bytes must be passed.
                let value = lift(schema, field.of, input)?;
                if !field.unshared {
                    names.push(&field.name);
                    values.push(value);
                }
            }
            Ok(Map::from_parts(&names, values).into())
        }
    })
}

/// The type that `step` leads to. Its tokens, of which there can be none or two, go to `pointer`.
#[inline]
pub(super) fn lift_step(
    schema: &Schema,
    id: Id,
    step: Step<'_>,
    pointer: &mut Pointer,
    nesting: usize,
) -> Result<Id> {
    let enter = |record: &Record, field: &Field, pointer: &mut Pointer| {
        if record.transparent().is_none() {
            pointer.push(&field.name);
        }
        field.of
    };
    Ok(match (&schema.types[id], step) {
        (Type::Option { of, wrapped }, Step::Field(0)) => {
            if *wrapped {
                pointer.push_index(0);
            }
            *of
        }
        (Type::Struct(record), Step::Field(number)) => {
            enter(record, record.fields.get(number).ok_or_else(EditError::missing)?, pointer)
        }
        (Type::Enum { variants, .. }, Step::Field(number)) => {
            let (variant, field) =
                variant_field(variants, number).ok_or_else(EditError::missing)?;
            pointer.push(&variant.name);
            enter(variant, field, pointer)
        }
        (&Type::List(of) | &Type::Array { of, .. }, Step::Index(index)) => {
            pointer.push_index(index);
            of
        }
        (Type::Any, Step::Index(index)) => {
            pointer.push_index(index);
            id
        }
        (Type::Any, Step::Key(key)) => {
            pointer.push(key.text()?);
            id
        }
        (Type::Map { key, value, .. }, Step::Key(bytes)) => {
            pointer.push(
                &Decoder::new(bytes.as_bytes(), nesting)
                    .whole(|input| lift_key(schema, *key, input))?,
            );
            *value
        }
        (Type::Set(of), Step::Key(member)) => {
            pointer.push(&lift_bytes(schema, *of, member.as_bytes(), nesting)?.to_token());
            *of
        }
        (&Type::List(of) | &Type::Array { of, .. } | &Type::Map { value: of, .. }, Step::Each) => {
            of
        }
        (Type::Any, Step::Each) => id,
        _ => return Err(EditError::missing()),
    })
}

pub(super) fn pointer(schema: &Schema, path: &EncodedPath) -> Pointer {
    let mut pointer = Pointer::root();
    let nesting = KEY_NESTING;
    let _partial =
        path.steps().try_fold(0, |id, step| lift_step(schema, id, step, &mut pointer, nesting));
    pointer
}

pub(super) fn pattern(schema: &Schema, path: &EncodedPath) -> Vec<Option<String>> {
    let mut id = 0;
    let mut tokens = Vec::new();
    for step in path.steps() {
        let mut pointer = Pointer::root();
        id = lift_step(schema, id, step, &mut pointer, usize::MAX).unwrap_or(id);
        tokens.extend(pointer.tokens().map(|token| Some(token.into_owned())));
        if step == Step::Each {
            tokens.push(None);
        }
    }
    tokens
}

pub(super) fn value_of_part(schema: &Schema, path: &EncodedPath, node: &dyn Node) -> Result<Value> {
    let mut outer = 0;
    let mut id = 0;
    for step in path.steps() {
        outer = id;
        id = lift_step(schema, id, step, &mut Pointer::root(), usize::MAX)?;
    }
    match (&schema.types[outer], path.steps().last()) {
        (Type::Set(_), Some(Step::Key(member))) => {
            lift_bytes(schema, id, member.as_bytes(), usize::MAX)
        }
        _ => value_of(schema, id, node),
    }
}

pub(super) fn lift_ops(
    schema: &Schema,
    ops: &[u8],
    nesting: usize,
) -> impl Iterator<Item = Result<Operation>> {
    let mut input = Decoder::trusting(ops);
    std::iter::from_fn(move || match input.rest() {
        [] => None,
        _ => Some(Op::read(&mut input).and_then(|op| lift_op(schema, op, nesting))),
    })
}

#[inline]
pub(super) fn visit_ops(
    schema: &Schema,
    ops: &[u8],
    mut visit: impl FnMut(&Operation),
) -> Result<()> {
    let mut operation = Operation::new(Pointer::with_capacity(USUAL_POINTER), Action::Claim);
    for op in Op::all(ops) {
        lift_op_into(schema, op, usize::MAX, &mut operation)?;
        visit(&operation);
    }
    Ok(())
}

pub(super) fn lift_op(schema: &Schema, op: Op<'_>, nesting: usize) -> Result<Operation> {
    let mut operation = Operation::new(Pointer::with_capacity(USUAL_POINTER), Action::Claim);
    lift_op_into(schema, op, nesting, &mut operation).map(|()| operation)
}

fn lift_op_into(schema: &Schema, op: Op<'_>, nesting: usize, lifted: &mut Operation) -> Result<()> {
    let Operation { path, action } = lifted;
    path.clear();
    let mut id = 0;
    let mut steps = op.path;
    let mut payload = Decoder::new(op.payload, nesting);
    while let Some((step, rest)) = steps.split_first()? {
        steps = rest;
        // In some containers, the last step decides what the action is called.
        *action = match (&schema.types[id], step, op.kind) {
            (&Type::Set(of), Step::Key(member), Kind::Insert) => {
                Action::Include(lift_bytes(schema, of, member.as_bytes(), nesting)?)
            }
            (&Type::Set(of), Step::Key(member), Kind::Remove) => {
                Action::Exclude(lift_bytes(schema, of, member.as_bytes(), nesting)?)
            }
            (&Type::List(of), Step::Index(at), Kind::Set) if schema.is_byte(of) => Action::Splice {
                at,
                delete: 1,
                insert: Value::Bytes(vec![payload.whole(u8::decode)?]),
            },
            (Type::Struct(record), _, Kind::Set) if record.dynamic && rest.is_root() => {
                id = lift_step(schema, id, step, path, nesting)?;
                Action::Insert(payload.whole(|input| lift(schema, id, input))?, Position::Last)
            }
            _ => {
                id = lift_step(schema, id, step, path, nesting)
                    .map_err(|error| error.under(path))?;
                payload.depth += 1;
                continue;
            }
        };
        return Ok(());
    }
    payload
        .whole(|input| lift_action(schema, id, op.kind, input, action))
        .map_err(|error| error.under(path))
}

#[inline]
fn lift_action(
    schema: &Schema,
    id: Id,
    kind: Kind,
    input: &mut Decoder<'_>,
    action: &mut Action,
) -> Result<()> {
    *action = match kind {
        Kind::Set => Action::Set(lift(schema, id, input)?),
        Kind::Insert => {
            let Insert(position) = Insert::read(input)?;
            Action::Insert(lift(schema, id, input)?, position)
        }
        Kind::Remove => Action::Remove,
        Kind::Claim => Action::Claim,
        Kind::Move => {
            let Move { from, to } = Move::read(input)?;
            Action::Move { from, to }
        }
        Kind::Splice => lift_splice(input, |input| {
            if matches!(schema.types[id], Type::Any) {
                Vec::decode(input).map(Value::List)
            } else if matches!(schema.types[id], Type::List(_)) {
                lift(schema, id, input)
            } else {
                Err(kind.unsuited())
            }
        })?,
        Kind::SpliceText => lift_splice(input, |input| input.text().map(Value::from))?,
        Kind::SpliceBytes => lift_splice(input, |input| Ok(Value::Bytes(input.blob()?.to_vec())))?,
    };
    Ok(())
}

fn lift_splice<'a>(
    input: &mut Decoder<'a>,
    new: impl FnOnce(&mut Decoder<'a>) -> Result<Value>,
) -> Result<Action> {
    let (Splice { at, delete }, insert) = Splice::read(input, new)?;
    Ok(Action::Splice { at, delete, insert })
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashMap, HashSet};

    use super::*;
    use crate::{Model, Tracked};

    #[derive(Model, Default)]
    struct Shop {
        name: String,
        counts: Vec<u32>,
    }

    #[derive(Model)]
    enum Light {
        Off,
        Dimmed(u8),
        Coloured { hue: u16, name: String },
    }

    fn lifted<T: Model>(value: &T) -> String {
        value_of(&Schema::of::<T>(), 0, T::node(value)).unwrap().to_string()
    }

    fn pointer_to<T: Model>(steps: &[Step<'_>]) -> String {
        let path = steps.iter().fold(EncodedPath::ROOT.to_owned(), |path, &step| path.child(step));
        pointer(&Schema::of::<T>(), &path).to_string()
    }

    #[test]
    fn the_case_in_the_module_comment_gets_its_names() {
        let schema = Schema::of::<Shop>();
        let value = lift_bytes(&schema, 0, b"\x03tea\x02\x05\x07", 8).unwrap();
        assert_eq!(value.to_string(), r#"{"name":"tea","counts":[5,7]}"#);

        let path = EncodedPath::ROOT.child(Step::Field(1)).child(Step::Index(0));
        let set = Op { kind: Kind::Set, path: &path, payload: &[9] };
        assert_eq!(lift_op(&schema, set, 8).unwrap().to_string(), "set /counts/0 9");
    }

    #[test]
    fn a_variant_shows_as_its_name_or_as_a_map_from_its_name() {
        assert_eq!(lifted(&Light::Off), r#""Off""#);
        assert_eq!(lifted(&Light::Dimmed(3)), r#"{"Dimmed":3}"#);
        let coloured = Light::Coloured { hue: 0, name: "red".into() };
        assert_eq!(lifted(&coloured), r#"{"Coloured":{"hue":0,"name":"red"}}"#);
    }

    #[test]
    fn an_enum_numbers_its_fields_across_its_variants() {
        assert_eq!(pointer_to::<Light>(&[Step::Field(0)]), "/Dimmed");
        assert_eq!(pointer_to::<Light>(&[Step::Field(2)]), "/Coloured/name");
    }

    #[test]
    fn some_is_wrapped_only_where_its_content_could_be_null() {
        assert_eq!(lifted(&Some(1_u32)), "1");
        assert_eq!(lifted(&Some(None::<u32>)), "[null]");
        assert_eq!(pointer_to::<Option<Shop>>(&[Step::Field(0), Step::Field(0)]), "/name");
        assert_eq!(pointer_to::<Option<Option<u32>>>(&[Step::Field(0)]), "/0");
    }

    #[test]
    fn hash_containers_are_sorted() {
        assert_eq!(lifted(&HashSet::from([30_u32, 4, 100, 2, 51])), "[2,4,30,51,100]");
        let map = HashMap::from(["d", "b", "a", "c"].map(|key| (key.to_owned(), 0_u32)));
        assert_eq!(lifted(&map), r#"{"a":0,"b":0,"c":0,"d":0}"#);
    }

    #[test]
    fn an_operation_on_a_member_is_named_for_its_set() {
        let mut set = Tracked::new(BTreeSet::from([1_u32]));
        set.edit(|set| {
            set.insert(2_u32);
            set.remove(&1);
        })
        .unwrap();
        let store = set.__store();
        let actions = lift_ops(&store.schema, store.journal.ops(), 8).map(|op| op.unwrap().action);
        assert_eq!(Vec::from_iter(actions), [Action::Include(2.into()), Action::Exclude(1.into())]);
    }

    #[test]
    fn bytes_that_do_not_fit_the_schema_are_refused() {
        let shop = Schema::of::<Shop>();
        let whole = b"\x03tea\x02\x05\x07";
        for len in 0..whole.len() {
            assert!(lift_bytes(&shop, 0, &whole[..len], 8).is_err(), "cut at {len}");
        }
        assert!(lift_bytes(&shop, 0, &[&whole[..], &[0]].concat(), 8).is_err(), "a byte too many");
        assert!(lift_bytes(&shop, 0, whole, 1).is_err(), "too deep");
        assert!(lift_bytes(&Schema::of::<Light>(), 0, &[3], 8).is_err(), "no such variant");
    }
}
