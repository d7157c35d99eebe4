//! Descriptions of types. A parent sends its own, so that a child can make sense of the encoding.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::value::{Map, Value};

/// A position in [`Schema::types`]. The root is 0.
pub type Id = usize;

/// A table of types that refer to each other.
///
/// This file knows no models. So [`Schema::of`] is in `reflect/codec.rs`, and the translations that a
/// schema drives are listed in `translate/methods.rs`.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The types.
    pub types: Vec<Type>,
    /// The doc comments of derived structs and enums. No doc comment is sent.
    pub docs: BTreeMap<Id, &'static str>,
    pub(crate) validates: bool,
    pub(crate) computes: bool,
    pub(crate) skips: bool,
    /// In an adapted schema: the parent has a `Value` where the mirror has a type of its own.
    pub needs_parent_form: bool,
}

/// One type. Its serde form is part of the wire protocol.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs, reason = "docs/protocol.md describes each")]
pub enum Type {
    Bool,
    Int {
        bits: u32,
        signed: bool,
    },
    F32,
    F64,
    Char,
    Text,
    Any,
    Foreign {
        nullable: bool,
    },
    /// `wrapped` when the content can itself be null, so that `Some(x)` must show as `[x]`.
    Option {
        of: Id,
        wrapped: bool,
    },
    List(Id),
    Array {
        of: Id,
        len: usize,
    },
    /// `ordered` when the order of its entries is part of its value. From protocol version 2.
    Map {
        key: Id,
        value: Id,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        ordered: bool,
    },
    Set(Id),
    Struct(Record),
    Enum {
        name: String,
        variants: Vec<Record>,
    },
}

/// A struct, a tuple or a variant.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    /// Its name; empty for a tuple.
    pub name: String,
    /// Other names that a variant has had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<String>,
    /// Whether its fields go by position.
    pub tuple: bool,
    /// Its fields, without the skipped ones.
    pub fields: Vec<Field>,
    /// A variant's doc comment.
    #[serde(skip)]
    pub doc: &'static str,
    /// In an adapted schema: the parent has a map here, which need not hold every field.
    #[serde(skip)]
    pub(crate) dynamic: bool,
    /// This variant stands for any that its enum lacks.
    #[serde(skip)]
    pub(crate) is_other: bool,
}

/// A field of a [`Record`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Other names that it has had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<String>,
    /// Its type.
    pub of: Id,
    /// Its doc comment.
    #[serde(skip)]
    pub doc: &'static str,
    /// Writes its declared default.
    #[serde(skip)]
    pub default: Option<fn(&mut Encoder)>,
    /// In an adapted schema: the parent has no such field.
    #[serde(skip)]
    pub(crate) unshared: bool,
}

impl Type {
    pub(crate) const BYTE: Self = Self::Int { bits: 8, signed: false };

    /// The ids of the types that it refers to.
    pub(crate) fn parts_mut(&mut self) -> Vec<&mut Id> {
        let records = match self {
            Self::Option { of, .. } | Self::List(of) | Self::Array { of, .. } | Self::Set(of) => {
                return vec![of];
            }
            Self::Map { key, value, .. } => return vec![key, value],
            Self::Struct(record) => std::slice::from_mut(record),
            Self::Enum { variants, .. } => variants,
            Self::Bool
            | Self::Int { .. }
            | Self::F32
            | Self::F64
            | Self::Char
            | Self::Text
            | Self::Any
            | Self::Foreign { .. } => &mut [],
        };
        records
            .iter_mut()
            .flat_map(|record| &mut record.fields)
            .map(|field| &mut field.of)
            .collect()
    }
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

impl Record {
    /// A record without aliases.
    pub fn new(name: &str, tuple: bool, fields: Vec<Field>) -> Self {
        Self {
            name: name.to_owned(),
            aliases: Vec::new(),
            tuple,
            fields,
            doc: "",
            dynamic: false,
            is_other: false,
        }
    }

    /// Adds aliases.
    pub fn aliases(self, aliases: &[&str]) -> Self {
        Self { aliases: owned(aliases), ..self }
    }

    /// Adds a doc comment.
    pub fn doc(self, doc: &'static str) -> Self {
        Self { doc, ..self }
    }

    /// Says whether it has `#[model(other)]`.
    pub fn other(self, is_other: bool) -> Self {
        Self { is_other, ..self }
    }

    /// The position of the variant that has `#[model(other)]`.
    pub(crate) fn find_other(variants: &[Self]) -> Option<usize> {
        variants.iter().position(|variant| variant.is_other)
    }

    /// The only field of a newtype, which is invisible in the `Value` form.
    #[inline]
    pub fn transparent(&self) -> Option<&Field> {
        self.fields.first().filter(|_| self.tuple && self.fields.len() == 1)
    }

    /// Whether it has no content.
    pub fn is_unit(&self) -> bool {
        self.tuple && self.fields.is_empty()
    }
}

impl Field {
    /// A field without aliases or a default.
    pub fn new(name: &str, of: Id) -> Self {
        Self {
            name: name.to_owned(),
            aliases: Vec::new(),
            of,
            doc: "",
            default: None,
            unshared: false,
        }
    }

    /// Adds aliases.
    pub fn aliases(self, aliases: &[&str]) -> Self {
        Self { aliases: owned(aliases), ..self }
    }

    /// Adds a doc comment.
    pub fn doc(self, doc: &'static str) -> Self {
        Self { doc, ..self }
    }

    /// Declares a default.
    pub fn default(self, write: fn(&mut Encoder)) -> Self {
        Self { default: Some(write), ..self }
    }

    /// Its name and its aliases, in the order in which they count.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        [&self.name].into_iter().chain(&self.aliases).map(String::as_str)
    }

    /// The key under which `map` has this field.
    pub(crate) fn key_in(&self, map: &Map) -> Option<&str> {
        self.names().find(|name| map.contains_key(name))
    }
}

/// A field or a variant.
pub(crate) trait Named: Sized {
    fn name(&self) -> &String;
    fn other_names(&self) -> &[String];

    /// The position of the one called `name`, or else of one that has been.
    fn find(all: &[Self], name: &str, by_alias: bool) -> Option<usize> {
        let aliased = || {
            all.iter()
                .position(|one| by_alias && one.other_names().iter().any(|alias| alias == name))
        };
        all.iter().position(|one| one.name() == name).or_else(aliased)
    }

    fn list(all: &[Self]) -> String {
        format!("one of {:?}", all.iter().map(Self::name).collect::<Vec<_>>())
    }
}

macro_rules! named {
    ($($ty:ty),*) => {$(
        impl Named for $ty {
            fn name(&self) -> &String {
                &self.name
            }

            fn other_names(&self) -> &[String] {
                &self.aliases
            }
        }
    )*};
}

named!(Field, Record);

impl Schema {
    /// Whether a value of this type can show as null.
    pub fn is_nullable(&self, mut id: Id) -> bool {
        // A peer's schema may have a newtype that holds itself, so the steps are counted.
        for _ in &self.types {
            match &self.types[id] {
                Type::Struct(record) => match record.transparent() {
                    Some(field) => id = field.of,
                    None => return record.is_unit(),
                },
                Type::Any | Type::Option { .. } => return true,
                Type::Foreign { nullable } => return *nullable,
                Type::Bool
                | Type::Int { .. }
                | Type::F32
                | Type::F64
                | Type::Char
                | Type::Text
                | Type::List(_)
                | Type::Array { .. }
                | Type::Map { .. }
                | Type::Set(_)
                | Type::Enum { .. } => return false,
            }
        }
        false
    }

    /// Whether this is `u8`, a list of which shows as bytes.
    #[inline]
    pub fn is_byte(&self, id: Id) -> bool {
        matches!(self.types[id], Type::Int { bits: 8, signed: false })
    }

    /// The form in which it is sent.
    pub fn to_value(&self) -> Result<Value> {
        Value::from_serde(&self.types)
    }

    /// Reads a peer's schema, and checks that it is safe to follow.
    pub fn from_value(value: &Value) -> Result<Self> {
        let mut types: Vec<Type> = value.to_serde()?;
        let count = types.len();
        if count == 0 || types.iter_mut().flat_map(Type::parts_mut).any(|id| *id >= count) {
            return Err(EditError::malformed("a schema that refers to a type it does not hold"));
        }
        Ok(Self { types, ..Self::default() })
    }

    /// The schema of one type, with nothing else in it.
    pub(crate) fn subtree(&self, root: Id) -> Self {
        // The old ids, by their new ones. Those beyond `types` have yet to be copied.
        let mut order = vec![root];
        let mut types = Vec::new();
        while let Some(&next) = order.get(types.len()) {
            let mut ty = self.types[next].clone();
            for id in ty.parts_mut() {
                if !order.contains(id) {
                    order.push(*id);
                }
                *id = order.iter().take_while(|&known| known != id).count();
            }
            types.push(ty);
        }
        Self { types, ..Self::default() }
    }

    /// This schema with every map sorted by key, unless that is how it is.
    pub(crate) fn with_sorted_maps(&self) -> Option<Self> {
        let mut sorted = self.clone();
        let mut differs = false;
        for ty in &mut sorted.types {
            if let Type::Map { ordered, .. } = ty {
                differs |= std::mem::take(ordered);
            }
        }
        differs.then_some(sorted)
    }

    /// A type's name, for a message.
    pub fn type_name(&self, id: Id) -> String {
        match &self.types[id] {
            Type::Bool => "bool".into(),
            Type::Int { bits, signed } => format!("{}{bits}", if *signed { 'i' } else { 'u' }),
            Type::F32 => "f32".into(),
            Type::F64 => "f64".into(),
            Type::Char => "char".into(),
            Type::Text => "String".into(),
            Type::Any => "Value".into(),
            Type::Foreign { .. } => "a serde value".into(),
            Type::Option { .. } => "an Option".into(),
            Type::List(_) => "a list".into(),
            Type::Array { len, .. } => format!("an array of {len}"),
            Type::Map { .. } => "a map".into(),
            Type::Set(_) => "a set".into(),
            Type::Struct(record) if record.tuple => format!("a tuple of {}", record.fields.len()),
            Type::Struct(record) => format!("struct {}", record.name),
            Type::Enum { name, .. } => format!("enum {name}"),
        }
    }
}
