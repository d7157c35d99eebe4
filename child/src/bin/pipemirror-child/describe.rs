//! `--describe`: the model's types and the methods, in Rust's notation.

use std::fmt::Write;

use pipemirror_model::__private::{Id, Printable, Record, Schema, Type};
use pipemirror_protocol::__private::MethodInfo;

/// A peer's schema may nest types without end, so the name of one is cut off after this many parts.
const MOST_PARTS: usize = 64;

pub(crate) fn describe(schema: &Schema, methods: &[MethodInfo], feeds: &[MethodInfo]) -> String {
    let mut lines = vec![format!("model: {}", name_of(schema, 0))];
    for ty in &schema.types {
        lines.extend(declaration(schema, ty).into_iter().flatten());
    }
    lines.push(String::new());
    lines.push(if methods.is_empty() { "methods: none" } else { "methods:" }.to_owned());
    for MethodInfo { name, args, result } in methods {
        lines.push(format!("    {name}({args}) -> {result}"));
    }
    if !feeds.is_empty() {
        lines.extend([String::new(), "feeds:".to_owned()]);
    }
    for MethodInfo { name, args, result } in feeds {
        lines.push(format!("    {name}({args}) -> stream of {result}"));
    }

    let mut text = String::new();
    for line in lines {
        writeln!(text, "{}", Printable(&line)).expect("a String takes any text");
    }
    text
}

/// The lines that declare a type, if it has a name.
fn declaration(schema: &Schema, ty: &Type) -> Option<Vec<String>> {
    let mut lines = vec![String::new()];
    if let Type::Enum { name, variants } = ty {
        lines.push(format!("enum {name} {{"));
        lines.extend(variants.iter().map(|variant| format!("    {},", one_line(schema, variant))));
        lines.push("}".into());
    } else if let Type::Struct(record) = ty
        && !record.name.is_empty()
    {
        if record.tuple {
            lines.push(format!("struct {};", one_line(schema, record)));
        } else {
            lines.push(format!("struct {} {{", record.name));
            lines.extend(fields(schema, record).map(|field| format!("    {field},")));
            lines.push("}".into());
        }
    } else {
        return None;
    }
    Some(lines)
}

fn one_line(schema: &Schema, record: &Record) -> String {
    let (name, fields) = (&record.name, Vec::from_iter(fields(schema, record)).join(", "));
    if record.is_unit() {
        name.clone()
    } else if record.tuple {
        format!("{name}({fields})")
    } else {
        format!("{name} {{ {fields} }}")
    }
}

fn fields(schema: &Schema, record: &Record) -> impl Iterator<Item = String> {
    record.fields.iter().map(|field| {
        let ty = name_of(schema, field.of);
        if record.tuple { ty } else { format!("{}: {ty}", field.name) }
    })
}

fn name_of(schema: &Schema, id: Id) -> String {
    Namer { schema, parts_left: MOST_PARTS }.name(id)
}

struct Namer<'a> {
    schema: &'a Schema,
    parts_left: usize,
}

impl Namer<'_> {
    fn name(&mut self, id: Id) -> String {
        let Some(parts_left) = self.parts_left.checked_sub(1) else { return "…".into() };
        self.parts_left = parts_left;
        let schema = self.schema;
        match &schema.types[id] {
            Type::Option { of, .. } => format!("Option<{}>", self.name(*of)),
            Type::List(of) => format!("Vec<{}>", self.name(*of)),
            Type::Array { of, len } => format!("[{}; {len}]", self.name(*of)),
            Type::Map { key, value, .. } => {
                format!("Map<{}, {}>", self.name(*key), self.name(*value))
            }
            Type::Set(of) => format!("Set<{}>", self.name(*of)),
            Type::Struct(record) if record.name.is_empty() => {
                let names = record.fields.iter().map(|field| self.name(field.of));
                format!("({})", Vec::from_iter(names).join(", "))
            }
            Type::Struct(Record { name, .. }) | Type::Enum { name, .. } => name.clone(),
            Type::Any | Type::Foreign { .. } => "Value".into(),
            Type::Bool | Type::Int { .. } | Type::F32 | Type::F64 | Type::Char | Type::Text => {
                schema.type_name(id)
            }
        }
    }
}
