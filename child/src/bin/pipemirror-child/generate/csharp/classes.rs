//! Declares the classes and enums. Their attributes tell the library where each property is.
//!
//! An enum with data is an abstract class, with a class nested in it for each variant.

use std::collections::HashMap;

use pipemirror_protocol::__private::interface::{Choice, Document, Enum, Record, Type, Variant};

use super::super::names::{Names, pascal_case};
use super::OBJECT_MEMBERS;
use super::code::{Code, literal};
use super::types::{Content, Declaration, Types, USED_IN_CLASSES, is_plain};

/// What a class inherits from `MirrorObject`.
const INHERITED: &[&str] = &[
    "CopyAs",
    "ErrorsChanged",
    "GetErrors",
    "GetOther",
    "GetOtherKeys",
    "GetProperty",
    "HasErrors",
    "PropertyChanged",
    "SetOther",
    "SetProperty",
];

const KEYWORDS: &str = "abstract as base bool break byte case catch char checked class const \
    continue decimal default delegate do double else enum event explicit extern false finally \
    fixed float for foreach goto if implicit in int interface internal is lock long namespace new \
    null object operator out override params private protected public readonly ref return sbyte \
    sealed short sizeof stackalloc static string struct switch this throw true try typeof uint \
    ulong unchecked unsafe ushort using virtual void volatile while async await";

/// A class with properties: a struct, a tuple or a variant.
#[derive(Default)]
struct Class<'a> {
    name: String,
    doc: &'a str,
    /// The arguments of its `MirrorForm` attribute.
    form: Vec<String>,
    properties: Vec<Property<'a>>,
    /// The type under the keys that no property has.
    rest: Option<&'a Type>,
}

struct Property<'a> {
    name: String,
    /// None if it is the whole value.
    key: Option<String>,
    doc: &'a str,
    ty: &'a Type,
    required: bool,
}

impl<'a> Class<'a> {
    fn new(name: &str, doc: &'a str) -> Self {
        Self { name: name.to_owned(), doc, ..Self::default() }
    }

    fn with(mut self, argument: &str, text: &str) -> Self {
        self.form.push(format!("{argument} = {}", literal(text)));
        self
    }

    fn with_record(mut self, record: &'a Record) -> Self {
        self.properties.extend(record.fields.iter().map(|field| Property {
            name: pascal_case(&field.name),
            key: Some(field.name.clone()),
            doc: &field.doc,
            ty: &field.ty,
            required: field.required,
        }));
        self.rest = record.rest.as_deref();
        self
    }

    /// Adds the parts of a record or a tuple. Any other type is the one property `Value`, at `key`.
    fn with_content(mut self, content: &'a Type, key: Option<&str>) -> Self {
        if let Some(key) = key.filter(|_| has_parts(content)) {
            self = self.with("Inside", key);
        }
        match content {
            Type::Record(record) => self.with_record(record),
            Type::Tuple(items) => {
                self.form.push("Tuple = true".into());
                for (index, ty) in items.iter().enumerate() {
                    self.add(format!("Item{}", index + 1), Some(index.to_string()), ty);
                }
                self
            }
            ty => {
                self.add("Value".into(), key.map(str::to_owned), ty);
                self
            }
        }
    }

    fn add(&mut self, name: String, key: Option<String>, ty: &'a Type) {
        self.properties.push(Property { name, key, doc: "", ty, required: true });
    }
}

fn has_parts(ty: &Type) -> bool {
    matches!(ty, Type::Record(_) | Type::Tuple(_))
}

pub(super) fn declare<'a>(code: &mut Code, types: &mut Types<'a>, declaration: &Declaration<'a>) {
    let Declaration { name, doc, content } = declaration;
    let document = types.document;
    match *content {
        Content::Keys(keys) => write_enum(code, name, doc, keys.iter().map(|key| (key, ""))),
        Content::Type(Type::Enum(choices)) if is_plain(choices) => {
            let members = choices.variants.iter().map(|each| (&each.name, each.doc.as_str()));
            write_enum(code, name, doc, members);
        }
        Content::Type(Type::Enum(choices)) => {
            let variants = choices.variants.iter().map(|each| variant(document, choices, each));
            write_variants(code, types, name, doc, variants.collect());
        }
        Content::Type(Type::Union(choices)) => {
            write_variants(code, types, name, doc, untagged_variants(document, choices));
        }
        Content::Type(ty) | Content::Wrapper(ty) => {
            write_class(code, types, &Class::new(name, doc).with_content(ty, None), None);
        }
    }
}

fn variant<'a>(document: &'a Document, choices: &Enum, variant: &'a Variant) -> Class<'a> {
    let class = Class::new(&pascal_case(&variant.name), &variant.doc);
    let Some(tag) = &choices.tag else {
        return match &variant.content {
            None => class.with("Name", &variant.name),
            Some(content) => class.with_content(content, Some(&variant.name)),
        };
    };
    let class = class.with("Tag", tag).with("Name", &variant.name);
    let Some(Type::Record(record)) = variant.content.as_ref().map(|ty| document.resolve(ty)) else {
        return class;
    };
    match record.fields.as_slice() {
        // An adjacently tagged variant has its parts under a key that says nothing.
        [only] if only.required && record.rest.is_none() && has_parts(&only.ty) => {
            class.with_content(&only.ty, Some(&only.name))
        }
        _ => class.with_record(record),
    }
}

/// The document has no names for these, so each is named after its shape.
fn untagged_variants<'a>(document: &Document, choices: &'a [Choice]) -> Vec<Class<'a>> {
    let mut uses = HashMap::<&str, usize>::new();
    for choice in choices {
        if let Type::Record(record) = &choice.ty {
            for field in &record.fields {
                *uses.entry(&field.name).or_default() += 1;
            }
        }
    }
    let name_of = |ty: &Type| match ty {
        Type::Named(index) => pascal_case(&document.definitions[*index].name),
        Type::Record(record) => {
            let rarest = record.fields.iter().min_by_key(|field| uses[field.name.as_str()]);
            rarest.map_or("Empty".into(), |field| format!("With{}", pascal_case(&field.name)))
        }
        Type::Bool => "Flag".into(),
        Type::Int(_) => "Integer".into(),
        Type::Float(_) => "Number".into(),
        Type::Text(_) => "Text".into(),
        Type::Bytes | Type::BytesOrList(_) => "Bytes".into(),
        Type::List(..) => "List".into(),
        Type::Tuple(_) => "Tuple".into(),
        Type::Map(..) => "Map".into(),
        _ => "Other".into(),
    };
    let variants = choices.iter().enumerate().map(|(index, choice)| {
        let mut class = Class::new(&name_of(&choice.ty), &choice.doc);
        class.form.push(format!("Choice = {index}"));
        class.with_content(&choice.ty, None)
    });
    variants.collect()
}

fn write_enum<'a>(
    code: &mut Code,
    name: &str,
    doc: &str,
    members: impl Iterator<Item = (&'a String, &'a str)>,
) {
    code.begin(doc);
    code.line(&format!("public enum {name}"));
    code.open();
    let mut names = Names::default();
    for (key, doc) in members {
        code.doc(doc);
        code.line(&format!("[MirrorKey({})] {},", literal(key), names.claim(&pascal_case(key))));
    }
    code.close();
}

fn write_variants<'a>(
    code: &mut Code,
    types: &mut Types<'a>,
    name: &str,
    doc: &str,
    mut variants: Vec<Class<'a>>,
) {
    let mut names = Names::new(&[OBJECT_MEMBERS, INHERITED, USED_IN_CLASSES, &[name]].concat());
    for variant in &mut variants {
        variant.name = names.claim(&variant.name);
        types.variants.insert(variant.name.clone());
    }
    code.begin(doc);
    code.line(&format!("public abstract partial class {name} : MirrorObject"));
    code.open();
    code.line(&format!("private {name}() {{ }}"));
    for variant in &variants {
        write_class(code, types, variant, Some(name));
    }
    code.close();
    types.variants.clear();
}

/// A property with its names and its type, as they are written.
struct Member<'a> {
    property: &'a Property<'a>,
    name: String,
    ty: String,
    nullable: bool,
}

fn write_class<'a>(code: &mut Code, types: &mut Types<'a>, class: &Class<'a>, base: Option<&str>) {
    let indexer: &[&str] = if class.rest.is_some() { &["Item", "OtherKeys"] } else { &[] };
    let mut names = Names::new(&[OBJECT_MEMBERS, INHERITED, indexer, &[&class.name]].concat());
    let hint = format!("{}{}", base.unwrap_or_default(), class.name);
    let mut members = Vec::new();
    for property in &class.properties {
        let written = types.write(property.ty, &format!("{hint}{}", property.name));
        let written = if property.required { written } else { written.or_null() };
        let name = names.claim(&property.name);
        members.push(Member { property, name, ty: written.text, nullable: written.nullable });
    }

    code.begin(class.doc);
    if !class.form.is_empty() {
        code.line(&format!("[MirrorForm({})]", class.form.join(", ")));
    }
    let base = base.unwrap_or("MirrorObject");
    code.line(&format!("public sealed partial class {} : {base}", class.name));
    code.open();
    write_constructors(code, &class.name, &members);
    for member in &members {
        // A variant inherits its siblings' names, and a property may share one.
        write_property(code, member, types.variants.contains(&member.name));
    }
    if let Some(rest) = class.rest {
        let ty = types.write(rest, &format!("{hint}Other")).text;
        // An indexer is called `Item`, which no member of a class of that name may be.
        let is_renamed = class.name == "Item" || types.variants.contains("Item");
        write_indexer(code, &ty, is_renamed);
    }
    code.close();
}

/// The public constructor takes all that is required, so a program that forgets some does not compile.
fn write_constructors(code: &mut Code, class: &str, members: &[Member]) {
    let (mut parameters, mut assignments) = (Vec::new(), Vec::new());
    for member in members.iter().filter(|member| member.property.required) {
        if *member.property.ty == Type::Null {
            assignments.push(format!("{} = null;", member.name));
        } else {
            let parameter = parameter_for(&member.name);
            parameters.push(format!("{} {parameter}", member.ty));
            assignments.push(format!("{} = {parameter};", member.name));
        }
    }
    if assignments.is_empty() {
        return;
    }
    code.signature(&format!("public {class}"), &parameters, "");
    code.open();
    for assignment in &assignments {
        code.line(assignment);
    }
    code.close();
    if !parameters.is_empty() {
        code.gap();
        code.line(&format!("private {class}() {{ }}"));
    }
}

fn parameter_for(property: &str) -> String {
    let name = property[..1].to_lowercase() + &property[1..];
    if KEYWORDS.split(' ').any(|keyword| keyword == name) { format!("@{name}") } else { name }
}

fn write_property(code: &mut Code, member: &Member, hides: bool) {
    let Member { property, name, ty, nullable } = member;
    match property.ty {
        Type::Any(note) => code.begin(&format!("{}\n{note}", property.doc)),
        _ => code.begin(property.doc),
    }
    let mut arguments: Vec<String> = property.key.iter().map(|key| literal(key)).collect();
    arguments.extend((!property.required).then(|| "Optional = true".into()));
    arguments.extend(nullable.then(|| "Nullable = true".into()));
    match arguments.join(", ").as_str() {
        "" => code.line("[MirrorKey]"),
        arguments => code.line(&format!("[MirrorKey({arguments})]")),
    }
    let new = if hides { "new " } else { "" };
    code.line(&format!(
        "public {new}{ty} {name} {{ get => GetProperty<{ty}>(); set => SetProperty(value); }}"
    ));
}

fn write_indexer(code: &mut Code, ty: &str, is_renamed: bool) {
    code.begin("The keys that no property has.");
    code.line("public IReadOnlyList<string> OtherKeys => GetOtherKeys();");
    code.begin("The value of such a key.");
    if is_renamed {
        code.line("[global::System.Runtime.CompilerServices.IndexerName(\"Other_Item\")]");
    }
    code.line(&format!(
        "public {ty} this[string key] {{ get => GetOther<{ty}>(key); set => SetOther(key, value); }}"
    ));
}
