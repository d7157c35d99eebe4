//! Fits a mirror's type to a parent that was built from other source.

use std::collections::HashMap;

use crate::error::{EditError, Result};
use crate::schema::{Field, Id, Named, Record, Schema, Type};

pub(super) fn adapt(schema: &Schema, parent: &Schema, optional: bool) -> Result<Option<Schema>> {
    let mut fit = Fit::new(schema, parent);
    match (&schema.types[0], &parent.types[0]) {
        (Type::Option { of, .. }, theirs) if optional && !matches!(theirs, Type::Option { .. }) => {
            fit.types.push(Type::Any);
            fit.types[0] = Type::Option { of: fit.pair(*of, Some(0))?, wrapped: false };
            fit.differs = true;
        }
        _ => {
            fit.pair(0, Some(0))?;
        }
    }
    let Fit { types, differs, needs_parent_form, .. } = fit;
    Ok(differs.then(|| Schema { types, needs_parent_form, ..Schema::default() }))
}

/// Builds the adapted schema, with one type for each pair of the mirror's and the parent's.
struct Fit<'a> {
    own: &'a Schema,
    parent: &'a Schema,
    types: Vec<Type>,
    ids: HashMap<(Id, Option<Id>), Id>,
    differs: bool,
    needs_parent_form: bool,
    /// Whether this is about a map's key or a set's member.
    in_key: bool,
}

impl<'a> Fit<'a> {
    fn new(own: &'a Schema, parent: &'a Schema) -> Self {
        Self {
            own,
            parent,
            types: Vec::new(),
            ids: HashMap::new(),
            differs: false,
            needs_parent_form: false,
            in_key: false,
        }
    }

    /// The adapted type for a pair. Where the parent's is unknown, values are checked as they come.
    fn pair(&mut self, own: Id, theirs: Option<Id>) -> Result<Id> {
        let next = self.types.len();
        let id = *self.ids.entry((own, theirs)).or_insert(next);
        if id == next {
            self.types.push(Type::Any);
            self.types[id] = match theirs {
                Some(theirs) => self.fit(own, theirs)?,
                None => self.unchecked(own)?,
            };
        }
        Ok(id)
    }

    /// The mirror's type, where the parent's tells nothing of what will come.
    fn unchecked(&mut self, own: Id) -> Result<Type> {
        self.differs = true;
        let mut ty = self.own.types[own].clone();
        match &mut ty {
            Type::Option { wrapped, .. } => *wrapped = false,
            Type::Struct(record) => record.dynamic = !record.tuple,
            Type::Bool
            | Type::Int { .. }
            | Type::F32
            | Type::F64
            | Type::Char
            | Type::Text
            | Type::Any
            | Type::Foreign { .. }
            | Type::List(_)
            | Type::Array { .. }
            | Type::Map { .. }
            | Type::Set(_)
            | Type::Enum { .. } => {}
        }
        for id in ty.parts_mut() {
            *id = self.pair(*id, None)?;
        }
        Ok(ty)
    }

    fn part(&mut self, own: Id, theirs: Id, token: &str) -> Result<Id> {
        self.pair(own, Some(theirs)).map_err(|error| error.under_token(token))
    }

    /// Like `part`, and no field may be skipped, since two of the parent's keys would become one.
    fn key(&mut self, own: Id, theirs: Id, token: &str) -> Result<Id> {
        if !self.in_key {
            let mut fit = Fit { in_key: true, ..Fit::new(self.own, self.parent) };
            fit.part(own, theirs, token)?;
            self.needs_parent_form |= fit.needs_parent_form;
        }
        self.part(own, theirs, token)
    }

    fn fit(&mut self, own: Id, theirs: Id) -> Result<Type> {
        let mine = &self.own.types[own];
        Ok(match (mine, &self.parent.types[theirs]) {
            (Type::Bool, Type::Bool)
            | (Type::F32, Type::F32)
            | (Type::F64, Type::F64)
            | (Type::Char, Type::Char)
            | (Type::Text, Type::Text)
            | (Type::Any, Type::Any)
            | (Type::Foreign { .. }, Type::Foreign { .. }) => mine.clone(),
            (&Type::Int { bits, signed }, &Type::Int { bits: their_bits, signed: their_sign })
                if (bits, signed) == (their_bits, their_sign)
                    || (bits > their_bits && signed >= their_sign) =>
            {
                self.differs |= bits != their_bits;
                mine.clone()
            }
            // One side may have an address, an id or a date under `#[model(serde)]`, and the other not.
            (Type::F64, Type::F32) | (Type::Any, _) | (Type::Text, Type::Foreign { .. }) => {
                self.unchecked(own)?
            }
            (_, Type::Any) | (Type::Foreign { .. }, Type::Text) => {
                self.needs_parent_form = true;
                self.unchecked(own)?
            }
            (&Type::Option { of, .. }, &Type::Option { of: other, wrapped }) => {
                Type::Option { of: self.pair(of, Some(other))?, wrapped }
            }
            (&Type::List(of), &Type::List(other)) => Type::List(self.part(of, other, "*")?),
            (&Type::Set(of), &Type::Set(other)) => Type::Set(self.key(of, other, "*")?),
            (&Type::Array { of, len }, &Type::Array { of: other, len: their_len })
                if len == their_len =>
            {
                Type::Array { of: self.part(of, other, "*")?, len }
            }
            (
                &Type::Map { key, value, ordered },
                &Type::Map { key: their_key, value: their_value, ordered: their_order },
            ) => {
                // The encodings agree, but the forms, and so the digests, would not.
                self.differs |= ordered != their_order;
                Type::Map {
                    key: self.key(key, their_key, "(key)")?,
                    value: self.part(value, their_value, "*")?,
                    ordered,
                }
            }
            (Type::Struct(record), Type::Struct(other)) => {
                Type::Struct(self.record(record, other)?)
            }
            (Type::Enum { name, variants }, Type::Enum { variants: others, .. }) => {
                Type::Enum { name: name.clone(), variants: self.variants(variants, others)? }
            }
            _ => return Err(refusal(self.own.type_name(own), self.parent.type_name(theirs))),
        })
    }

    fn variants(&mut self, own: &[Record], theirs: &[Record]) -> Result<Vec<Record>> {
        let adapt = |(variant, other): (&Record, Option<&Record>)| match other {
            Some(other) => {
                self.record(variant, other).map_err(|error| error.under_token(&other.name))
            }
            None => {
                let fields = variant
                    .fields
                    .iter()
                    .map(|field| Ok(Field { of: self.pair(field.of, None)?, ..field.clone() }));
                Ok(Record { fields: fields.collect::<Result<_>>()?, ..variant.clone() })
            }
        };
        let (others, in_order) = counterparts(own, theirs);
        let lacks_some = others.iter().flatten().count() < theirs.len();
        let variants = own.iter().zip(others).map(adapt).collect();
        self.differs |= !in_order;
        // Keys of variants that it lacks all become one, and only the form tells when the last has gone.
        self.needs_parent_form |= self.in_key && lacks_some && Record::find_other(own).is_some();
        variants
    }

    fn record(&mut self, own: &Record, theirs: &Record) -> Result<Record> {
        if own.tuple != theirs.tuple || (own.tuple && own.fields.len() != theirs.fields.len()) {
            let layout = |record: &Record| {
                if record.tuple {
                    format!("{} with {} unnamed fields", record.name, record.fields.len())
                } else {
                    format!("{} with named fields", record.name)
                }
            };
            return Err(refusal(layout(own), layout(theirs)));
        }
        let (others, in_order) = counterparts(&own.fields, &theirs.fields);
        self.differs |= !in_order;
        let is_skipped =
            |field: &&Field| !others.iter().flatten().any(|other| other.name == field.name);
        if let Some(skipped) = theirs.fields.iter().filter(|_| self.in_key).find(is_skipped) {
            let lacking = "a key without this field".into();
            return Err(
                refusal(lacking, self.parent.type_name(skipped.of)).under_token(&skipped.name)
            );
        }
        let adapt = |(field, other): (&Field, Option<&Field>)| match other {
            Some(other) if own.transparent().is_some() => {
                Ok(Field::new(&other.name, self.pair(field.of, Some(other.of))?))
            }
            Some(other) => Ok(Field {
                default: field.default,
                ..Field::new(&other.name, self.part(field.of, other.of, &other.name)?)
            }),
            None if field.default.is_some() => {
                Ok(Field { of: self.pair(field.of, None)?, unshared: true, ..field.clone() })
            }
            None => {
                let lacking = "no such field (it needs a #[model(default)] or an alias)";
                Err(refusal(self.own.type_name(field.of), lacking.into()).under_token(&field.name))
            }
        };
        let fields = own.fields.iter().zip(others).map(adapt).collect::<Result<_>>()?;
        Ok(Record::new(&theirs.name, own.tuple, fields).other(own.is_other))
    }
}

fn refusal(own: String, theirs: String) -> EditError {
    EditError::mismatch(
        format_args!("{own} as in the mirror"),
        format_args!("{theirs} in the parent"),
    )
}

/// The parent's counterpart of each, and whether both sides have the same names in the same order.
fn counterparts<'a, N: Named>(own: &[N], theirs: &'a [N]) -> (Vec<Option<&'a N>>, bool) {
    let by_name = |one: &N| N::find(theirs, one.name(), false);
    let mut found: Vec<_> = own.iter().map(by_name).collect();
    let in_order = found.iter().copied().eq((0..theirs.len()).map(Some));
    for (index, one) in own.iter().enumerate() {
        let mut by_alias = [one.name()]
            .into_iter()
            .chain(one.other_names())
            .filter_map(|name| N::find(theirs, name, true));
        found[index] =
            found[index].or_else(|| by_alias.find(|other| !found.contains(&Some(*other))));
    }
    (found.into_iter().map(|index| Some(&theirs[index?])).collect(), in_order)
}
