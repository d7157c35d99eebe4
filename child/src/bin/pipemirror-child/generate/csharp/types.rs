//! Chooses the C# type for each type of the interface, and names those that need declaring.

use std::collections::{HashMap, HashSet, VecDeque};

use pipemirror_protocol::__private::interface::{Document, Enum, IntRange, Key, Type};

use super::super::names::{Names, pascal_case};

/// What the generated file uses from .NET and from our library. Generic types are left out, since
/// a type without parameters does not hide one that has them.
pub(super) const USED_IN_CLASSES: &[&str] = &[
    "BigInteger",
    "Guid",
    "MirrorForm",
    "MirrorFormAttribute",
    "MirrorKey",
    "MirrorKeyAttribute",
    "MirrorObject",
    "OtherKeys",
    // Mono's compiler takes a class `Object` within one of this name for .NET's own.
    "System",
];
const USED_IN_CLIENTS: &[&str] =
    &["CancellationToken", "EventHandler", "MirrorOptions", "Task", "TimeSpan", "TypedClient"];

/// A newtype is written as its content. One that nests deeper than this gets a class around it,
/// which also ends the name of a type such as `struct Tree(Vec<Tree>)`.
const DEEPEST_NEWTYPE: usize = 32;

/// A class or an enum that the file must declare.
pub(super) struct Declaration<'a> {
    pub(super) name: String,
    pub(super) doc: &'a str,
    pub(super) content: Content<'a>,
}

pub(super) enum Content<'a> {
    /// A record, a tuple, an enum or a union.
    Type(&'a Type),
    /// A class with one property, which is the whole value.
    Wrapper(&'a Type),
    /// An enum of a map's keys.
    Keys(&'a [String]),
}

/// A C# type, as it is written.
pub(super) struct Written {
    pub(super) text: String,
    /// Whether the value on the pipe can be null.
    pub(super) nullable: bool,
    /// A struct or an enum, which needs a `?` to hold null.
    is_value: bool,
}

impl Written {
    fn class(text: impl Into<String>) -> Self {
        Self { text: text.into(), nullable: false, is_value: false }
    }

    fn value(text: impl Into<String>) -> Self {
        Self { is_value: true, ..Self::class(text) }
    }

    /// The same type, able to hold C#'s null.
    pub(super) fn or_null(mut self) -> Self {
        if std::mem::take(&mut self.is_value) {
            self.text.push('?');
        }
        self
    }
}

pub(super) struct Types<'a> {
    pub(super) document: &'a Document,
    /// The daemon's name, as the start of an identifier.
    pub(super) prefix: String,
    names: Names,
    /// By the type's address in the document, since two inline types can be equal.
    declared: HashMap<*const Type, String>,
    wrappers: HashMap<usize, String>,
    enums: HashMap<Vec<&'a str>, String>,
    undeclared: VecDeque<Declaration<'a>>,
    /// The classes nested in the enum that is being written. They hide types of the same names.
    pub(super) variants: HashSet<String>,
}

impl<'a> Types<'a> {
    /// `taken` are the names of the file's other classes.
    pub(super) fn new(document: &'a Document, prefix: &str, taken: &[&str]) -> Self {
        let mut types = Self {
            document,
            prefix: prefix.to_owned(),
            names: Names::new(&[USED_IN_CLASSES, USED_IN_CLIENTS, taken].concat()),
            declared: HashMap::new(),
            wrappers: HashMap::new(),
            enums: HashMap::new(),
            undeclared: VecDeque::new(),
            variants: HashSet::new(),
        };
        // The definitions come first, so that no inline type takes the name of one.
        for (index, definition) in document.definitions.iter().enumerate() {
            let ty = match &definition.ty {
                Type::Nullable(content) => content,
                other => other,
            };
            if matches!(ty, Type::Record(_) | Type::Tuple(_) | Type::Enum(_) | Type::Union(_)) {
                types.declare(ty, &definition.name, &definition.doc);
            } else if nests_too_deep(document, ty) {
                let content = Content::Wrapper(&definition.ty);
                let name = types.enqueue(&definition.name, &definition.doc, content);
                types.wrappers.insert(index, name);
            }
        }
        types
    }

    pub(super) fn namespace(&self) -> String {
        format!("{}Api", self.prefix)
    }

    /// Writing a declaration can add others.
    pub(super) fn next_declaration(&mut self) -> Option<Declaration<'a>> {
        self.undeclared.pop_front()
    }

    /// `hint` names the class, if the type needs one and has no name of its own.
    pub(super) fn write(&mut self, ty: &'a Type, hint: &str) -> Written {
        match ty {
            Type::Any(_) | Type::Null => Written { nullable: true, ..Written::class("object") },
            Type::Bool => Written::value("bool"),
            Type::Int(range) => Written::value(integer(range)),
            Type::Float(32) => Written::value("float"),
            Type::Float(_) => Written::value("double"),
            Type::Text(Some(format)) if format == "uuid" => Written::value("Guid"),
            // Dates stay text: DateTimeOffset would round chrono's nanoseconds.
            Type::Text(_) => Written::class("string"),
            Type::Bytes | Type::BytesOrList(_) => Written::class("byte[]"),
            Type::List(item, _) => {
                let item = self.write(item, &format!("{hint}Item"));
                Written::class(format!("MirrorList<{}>", item.text))
            }
            Type::Map(key, value) => {
                let key = self.key(key, &format!("{hint}Key"));
                let value = self.write(value, &format!("{hint}Value"));
                Written::class(format!("MirrorMap<{key}, {}>", value.text))
            }
            Type::Nullable(content) => {
                Written { nullable: true, ..self.write(content, hint).or_null() }
            }
            Type::Named(index) => match self.wrappers.get(index) {
                Some(name) => Written { nullable: true, ..Written::class(self.qualified(name)) },
                None => {
                    let definition = &self.document.definitions[*index];
                    self.write(&definition.ty, &definition.name)
                }
            },
            Type::Record(_) | Type::Tuple(_) | Type::Enum(_) | Type::Union(_) => {
                let name = self.declare(ty, hint, "");
                let is_value = matches!(ty, Type::Enum(choices) if is_plain(choices));
                Written { is_value, ..Written::class(self.qualified(&name)) }
            }
        }
    }

    fn key(&mut self, key: &'a Key, hint: &str) -> String {
        match key {
            Key::Text => "string".into(),
            // The document does not tell how wide a key is.
            Key::Int { .. } => "BigInteger".into(),
            Key::Names(keys) => {
                let members = sorted(keys.iter());
                if !self.enums.contains_key(&members) {
                    let name = self.enqueue(hint, "", Content::Keys(keys));
                    self.enums.insert(members.clone(), name);
                }
                self.qualified(&self.enums[&members])
            }
        }
    }

    fn declare(&mut self, ty: &'a Type, hint: &str, doc: &'a str) -> String {
        if let Some(name) = self.declared.get(&std::ptr::from_ref(ty)) {
            return name.clone();
        }
        let name = self.enqueue(hint, doc, Content::Type(ty));
        self.declared.insert(ty, name.clone());
        if let Type::Enum(choices) = ty
            && is_plain(choices)
        {
            let members = sorted(choices.variants.iter().map(|variant| &variant.name));
            self.enums.entry(members).or_insert_with(|| name.clone());
        }
        name
    }

    fn enqueue(&mut self, hint: &str, doc: &'a str, content: Content<'a>) -> String {
        let mut wanted = pascal_case(hint);
        // A daemon may well have a `Task`, and `MixerTask` reads better than `Task_`.
        if USED_IN_CLIENTS.iter().chain(USED_IN_CLASSES).any(|used| *used == wanted) {
            wanted.insert_str(0, &self.prefix);
        }
        let name = self.names.claim(&wanted);
        self.undeclared.push_back(Declaration { name: name.clone(), doc, content });
        name
    }

    fn qualified(&self, name: &str) -> String {
        if self.variants.contains(name) {
            return format!("global::{}.{name}", self.namespace());
        }
        name.to_owned()
    }
}

/// Whether each value is just a name, so that a C# enum can hold it.
pub(super) fn is_plain(choices: &Enum) -> bool {
    choices.tag.is_none() && choices.variants.iter().all(|variant| variant.content.is_none())
}

fn sorted<'a>(names: impl Iterator<Item = &'a String>) -> Vec<&'a str> {
    let mut names: Vec<&str> = names.map(String::as_str).collect();
    names.sort_unstable();
    names
}

fn nests_too_deep<'a>(document: &'a Document, ty: &'a Type) -> bool {
    let inner = |ty: &&'a Type| match ty {
        Type::List(inner, _) | Type::Map(_, inner) | Type::Nullable(inner) => Some(&**inner),
        Type::Named(index) => Some(&document.definitions[*index].ty),
        _ => None,
    };
    std::iter::successors(Some(ty), inner).nth(DEEPEST_NEWTYPE).is_some()
}

/// The narrowest type that holds the whole range.
fn integer(range: &IntRange) -> &'static str {
    let types: [(&str, i64, u64); 8] = [
        ("byte", 0, u8::MAX.into()),
        ("sbyte", i8::MIN.into(), i8::MAX.unsigned_abs().into()),
        ("ushort", 0, u16::MAX.into()),
        ("short", i16::MIN.into(), i16::MAX.unsigned_abs().into()),
        ("uint", 0, u32::MAX.into()),
        ("int", i32::MIN.into(), i32::MAX.unsigned_abs().into()),
        ("ulong", 0, u64::MAX),
        ("long", i64::MIN, i64::MAX.unsigned_abs()),
    ];
    let fitting =
        types.into_iter().find(|&(_, min, max)| range.min >= min.into() && range.max <= max.into());
    fitting.map_or("BigInteger", |(name, ..)| name)
}
