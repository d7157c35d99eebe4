//! Declaring, describing and checking a large interface.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use pipemirror_child::{Check, Mirror};
use pipemirror_parent::{Interface, Method, Parent, Value};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;

const TYPES: usize = 300;
const METHODS: usize = 200;
const PATIENCE: Duration = Duration::from_secs(60);

const DESCRIBE: Method<(), String> = Method::new("pipemirror:describe");
const CHECK: Method<String, Check> = Method::new("pipemirror:check");

/// A struct whose schema is made as a derive would make it. So that the benchmark need not compile
/// hundreds of types, the first of them defines all the others.
struct Numbered<const NUMBER: usize>;

impl<const NUMBER: usize> JsonSchema for Numbered<NUMBER> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("Type{NUMBER}").into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        if generator.definitions().is_empty() {
            for number in 0..TYPES {
                let schema = struct_schema(number, generator);
                generator.definitions_mut().insert(format!("Type{number}"), schema.into());
            }
        }
        reference(NUMBER)
    }
}

fn reference(number: usize) -> Schema {
    json_schema!({ "$ref": format!("#/$defs/Type{}", number % TYPES) })
}

/// Ten documented fields. Two of them hold other structs, so that each type reaches all of them.
fn struct_schema(number: usize, generator: &mut SchemaGenerator) -> Schema {
    let types = [
        generator.subschema_for::<u64>(),
        generator.subschema_for::<String>(),
        generator.subschema_for::<bool>(),
        generator.subschema_for::<f64>(),
        generator.subschema_for::<Option<i32>>(),
        generator.subschema_for::<Vec<String>>(),
        generator.subschema_for::<(u8, u8)>(),
        json_schema!({ "type": "string", "enum": ["off", "low", "high"] }),
        json_schema!({ "type": "array", "items": reference(number + 1) }),
        json_schema!({ "type": "object", "additionalProperties": reference(number + 7) }),
    ];
    let mut properties = serde_json::Map::new();
    for (index, mut schema) in types.into_iter().enumerate() {
        schema.insert("description".into(), "What this field is for, in a line.".into());
        properties.insert(format!("field_{index}"), schema.into());
    }
    let required = Vec::from_iter(properties.keys().cloned());
    json_schema!({ "type": "object", "properties": properties, "required": required })
}

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.section(
        "Interface",
        &format!(
            "A parent with {TYPES} structs of ten fields, and {METHODS} methods. `listen` includes making \
             the document. A mirror in the same process then asks for that, and has it checked."
        ),
    );
    let results = Results::measure(&["pipemirror"], options.runs(), |_| measure().map(Some))?;
    report.table(&results, ["listen, ms", "describe, ms", "check, ms", "describe and check, ms"], None);
    let both = results.get("pipemirror", 3).map(|figure| figure.median());
    report.target("describing and checking an interface, ms", both, AtMost(50.0));
    Ok(())
}

fn measure() -> Result<[f64; 4]> {
    let names = (0..METHODS).map(|number| &*format!("method-{number}").leak());
    let mut interface = Interface::new("large").model::<Numbered<0>>();
    let mut builder = Parent::builder(Value::Null);
    for name in names {
        interface = interface.method(Method::<(Numbered<1>, u32), Vec<Numbered<2>>>::new(name));
        builder = builder.method(Method::<Value, ()>::new(name), |_, call| call.reply(&()));
    }
    let milliseconds = |start: Instant| start.elapsed().as_secs_f64() * 1e3;

    let start = Instant::now();
    let parent = builder.interface(interface).listen()?;
    let listen = milliseconds(start);
    let mirror = Mirror::<Value>::connect(parent.pipe())?;

    let start = Instant::now();
    let document = mirror.call(DESCRIBE, &(), PATIENCE)?;
    let describe = milliseconds(start);
    let check = mirror.call(CHECK, &document, PATIENCE)?;
    let both = milliseconds(start);

    ensure!(check == Check::default(), "not everything was compared: {check:?}");
    let definitions = document.parse::<Value>()?["$defs"].as_map().context("no types")?.len();
    ensure!(definitions == TYPES, "there are {definitions} types");
    Ok([listen, describe, both - describe, both])
}
