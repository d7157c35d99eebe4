//! An interface as a tree of types: what the printers and the comparison work from.
//!
//! Every `doc` is a doc comment, or empty. Names and docs may hold any text.

use pipemirror_model::{Int, Pointer};

/// A whole interface. It parses from the JSON document, and displays as it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Document {
    /// The daemon's name.
    pub name: String,
    /// The part of the model that `model` describes. It is the whole, unless the document was asked
    /// for by a child that mirrors less.
    pub view: Pointer,
    /// The type of the model.
    pub model: Type,
    /// The methods. No two have one name, and so it is in each list of this tree.
    pub methods: Vec<Function>,
    /// The feeds.
    pub feeds: Vec<Function>,
    /// The signals.
    pub signals: Vec<SignalType>,
    /// What [`Type::Named`] refers to. A definition can refer to itself, but only from inside a
    /// list, a tuple, a map, a record or a variant.
    pub definitions: Vec<Definition>,
}

/// A method or a feed.
#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// Its name on the pipe.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// What the child sends.
    pub args: Type,
    /// A method's result, or a feed's item.
    pub output: Type,
}

/// A signal.
#[derive(Clone, Debug, PartialEq)]
pub struct SignalType {
    /// Its name on the pipe.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// What it carries.
    pub ty: Type,
}

/// A type with a name.
#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    /// Its name, which need not be an identifier.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// Any type: a newtype's definition is its content.
    pub ty: Type,
}

/// The values that a place can hold, as a child sees them.
#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    /// Anything. The note says why no more is known, or is empty.
    Any(String),
    /// Null, which is also Rust's `()`.
    Null,
    /// True or false.
    Bool,
    /// An integer.
    Int(IntRange),
    /// A float of 32 or 64 bits, which can be NaN or infinite. A whole one can arrive as an integer.
    Float(u32),
    /// Text, with a format such as `uuid`, `date-time` or `char`, if one is known.
    Text(Option<String>),
    /// Bytes.
    Bytes,
    /// Bytes or a list of `u8`, with a length if that is fixed. A child may get either, and may send
    /// either: schemars describes `Vec<u8>` and `serde_bytes` alike.
    BytesOrList(Option<usize>),
    /// A list or a set, with a length if that is fixed.
    List(Box<Type>, Option<usize>),
    /// A list with one type for each position. It can have one position, or none.
    Tuple(Vec<Type>),
    /// A map whose values have one type.
    Map(Key, Box<Type>),
    /// A map with known keys.
    Record(Record),
    /// One of several variants, told apart by name.
    Enum(Enum),
    /// One of two or more types, told apart only by shape: the first that fits. None of them is
    /// itself `Any`, `Null`, `Nullable` or a `Union`, except through a name.
    Union(Vec<Choice>),
    /// Null, or a value of a type that is not `Any`, `Null` or `Nullable`, except through a name.
    Nullable(Box<Type>),
    /// The definition at this position of [`Document::definitions`].
    Named(usize),
}

/// The least and the greatest value of an integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IntRange {
    /// The least.
    pub min: Int,
    /// The greatest.
    pub max: Int,
}

/// What the keys of a map are. On the pipe, each is text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Key {
    /// Any text.
    Text,
    /// A decimal integer of up to 128 bits.
    Int {
        /// Whether it can be negative.
        signed: bool,
    },
    /// One of these names, of which there is at least one. The map need not hold them all.
    Names(Vec<String>),
}

/// A struct. The fields of a flattened struct are among its own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    /// Its fields.
    pub fields: Vec<Field>,
    /// The type under every other key, if it has a flattened map.
    pub rest: Option<Box<Type>>,
}

/// A field of a [`Record`].
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// Its key.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// Its type.
    pub ty: Type,
    /// Whether the key is always there. That is apart from whether its value can be null.
    pub required: bool,
}

/// An enum with at least one variant.
#[derive(Clone, Debug, PartialEq)]
pub struct Enum {
    /// Without a tag, a variant is `"Name"`, or `{"Name": content}` if it has content.
    ///
    /// With one, a variant is `{tag: "Name", …}`, and its content is a [`Type::Record`] of the other
    /// keys. So an adjacently tagged variant is a record of one field.
    pub tag: Option<String>,
    /// Its variants.
    pub variants: Vec<Variant>,
}

/// A variant of an [`Enum`].
#[derive(Clone, Debug, PartialEq)]
pub struct Variant {
    /// Its name on the pipe.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// What it holds, unless it is a unit variant.
    pub content: Option<Type>,
}

/// One of the types of a [`Type::Union`].
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    /// Its doc comment.
    pub doc: String,
    /// Its type.
    pub ty: Type,
}

impl Document {
    /// Follows names, to a type that is not [`Type::Named`].
    pub fn resolve<'a>(&'a self, mut ty: &'a Type) -> &'a Type {
        while let Type::Named(index) = ty {
            ty = &self.definitions[*index].ty;
        }
        ty
    }

    /// The types of the model, the methods, the feeds and the signals.
    pub(super) fn roots_mut(&mut self) -> Vec<&mut Type> {
        let mut roots = vec![&mut self.model];
        for function in self.methods.iter_mut().chain(&mut self.feeds) {
            roots.extend([&mut function.args, &mut function.output]);
        }
        roots.extend(self.signals.iter_mut().map(|signal| &mut signal.ty));
        roots
    }
}

impl Default for Type {
    fn default() -> Self {
        Self::Any(String::new())
    }
}

impl Type {
    /// The types directly inside this one. It does not follow a name.
    pub fn parts(&self) -> Vec<&Self> {
        match self {
            Self::List(part, _) | Self::Map(_, part) | Self::Nullable(part) => vec![part],
            Self::Tuple(parts) => parts.iter().collect(),
            Self::Record(Record { fields, rest }) => {
                fields.iter().map(|field| &field.ty).chain(rest.as_deref()).collect()
            }
            Self::Enum(Enum { variants, .. }) => {
                variants.iter().filter_map(|variant| variant.content.as_ref()).collect()
            }
            Self::Union(choices) => choices.iter().map(|choice| &choice.ty).collect(),
            _ => Vec::new(),
        }
    }

    pub(super) fn parts_mut(&mut self) -> Vec<&mut Self> {
        match self {
            Self::List(part, _) | Self::Map(_, part) | Self::Nullable(part) => vec![part],
            Self::Tuple(parts) => parts.iter_mut().collect(),
            Self::Record(Record { fields, rest }) => {
                fields.iter_mut().map(|field| &mut field.ty).chain(rest.as_deref_mut()).collect()
            }
            Self::Enum(Enum { variants, .. }) => {
                variants.iter_mut().filter_map(|variant| variant.content.as_mut()).collect()
            }
            Self::Union(choices) => choices.iter_mut().map(|choice| &mut choice.ty).collect(),
            _ => Vec::new(),
        }
    }

    /// Visits the position in each [`Type::Named`] of this type.
    pub(super) fn for_each_name(&mut self, visit: &mut impl FnMut(&mut usize)) {
        if let Self::Named(index) = self {
            visit(index);
        }
        for part in self.parts_mut() {
            part.for_each_name(visit);
        }
    }
}

impl Enum {
    /// Whether every value is just text: the name of a variant.
    pub fn is_plain(&self) -> bool {
        self.tag.is_none() && self.variants.iter().all(|variant| variant.content.is_none())
    }
}

impl Record {
    /// The field under this key.
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }
}

impl IntRange {
    /// The range of the Rust integer with 8, 16, 32, 64 or 128 bits.
    pub fn of(bits: u32, signed: bool) -> Self {
        let unused = 128 - bits.clamp(8, 128);
        if signed {
            Self { min: (i128::MIN >> unused).into(), max: (i128::MAX >> unused).into() }
        } else {
            Self { min: 0.into(), max: (u128::MAX >> unused).into() }
        }
    }

    /// Every integer that the pipe can carry.
    pub fn all() -> Self {
        Self { min: i128::MIN.into(), max: u128::MAX.into() }
    }

    /// The bits of the narrowest Rust integer that holds the range, and whether that is signed. A
    /// range that none holds gives `(128, true)`.
    pub fn width(self) -> (u32, bool) {
        let signed = self.min < 0.into();
        let fits = |bits: &u32| Self::of(*bits, signed).contains(self);
        ([8, 16, 32, 64].into_iter().find(fits).unwrap_or(128), signed)
    }

    /// Whether every integer of `other` is in this range.
    pub fn contains(self, other: Self) -> bool {
        self.min <= other.min && other.max <= self.max
    }
}
