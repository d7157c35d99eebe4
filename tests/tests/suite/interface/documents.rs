//! Documents that are written by people, by other tools, or to do harm.

use pipemirror::Value;
use pipemirror_protocol::__private::interface::{
    CHECK, Document, LARGEST_DOCUMENT, TooComplex, Type,
};
use pipemirror_tests::{PATIENCE, assert_contains, json, shapes};

use super::{committed, parse, run, save};

fn with_model(schema: &str) -> String {
    format!(r#"{{"name": "a", "model": {schema}}}"#)
}

/// A document whose model is `T0`, with `count` definitions.
fn with_definitions(count: usize, define: impl Fn(usize) -> String) -> String {
    let definitions = Vec::from_iter((0..count).map(|n| format!(r#""T{n}": {}"#, define(n))));
    format!(r#"{{"name": "a", "model": {}, "$defs": {{{}}}}}"#, reference(0), definitions.join(","))
}

fn reference(n: usize) -> String {
    format!(r##"{{"$ref": "#/$defs/T{n}"}}"##)
}

fn nested(open: &str, close: &str, depth: usize) -> String {
    with_model(&format!("{}true{}", open.repeat(depth), close.repeat(depth)))
}

fn bad_documents() -> Vec<(String, &'static str)> {
    let doubling = |keyword: &'static str, count: usize| {
        with_definitions(count + 1, |n| match reference(n + 1) {
            _ if n == count => r#"{"type": "integer"}"#.into(),
            next => format!(r#"{{"{keyword}": [{next}, {next}]}}"#),
        })
    };
    let copying = with_definitions(31, |n| {
        let part = format!(r#"{{"allOf": [{{"properties": {{}}}}, {}]}}"#, reference(n + 1));
        if n == 30 {
            r#"{"properties": {}}"#.into()
        } else {
            format!(r#"{{"properties": {{"a": {part}, "b": {part}}}}}"#)
        }
    });
    vec![
        ("{\"name\": \"a\",\n \"model\": tru}".into(), "line 2, column 11: "),
        ("[]".into(), "the document: expected a map, found a list"),
        (r#"{"name": "a package"}"#.into(), "the document: an interface has the keys name, model"),
        (r#"{"name": "a", "methods": []}"#.into(), "/methods: expected a map, found a list"),
        (
            r#"{"name": "a", "feeds": {"a/b": {"item": 1}}}"#.into(),
            "/feeds/a~1b/item: expected a schema",
        ),
        (with_model(r#"{"required": [1]}"#), "/model/required/0: expected text, found an integer"),
        (with_model(&reference(7)), r##"/model/$ref: "#/$defs/T7" refers to nothing"##),
        (with_definitions(2, |n| reference(1 - n)), "/$defs/T0: its references lead back to it"),
        (
            with_definitions(1, |_| {
                format!(r#"{{"anyOf": [{}, {{"type": "null"}}]}}"#, reference(0))
            }),
            "/$defs/T0: its references lead back to it",
        ),
        (
            with_definitions(5000, |n| if n < 4999 { reference(n + 1) } else { "true".into() }),
            "or on and on",
        ),
        (doubling("anyOf", 15), "it is a union of too many types"),
        (doubling("allOf", 200), "schemas are nested more than 96 deep"),
        (copying, "the types have more than 400000 parts"),
        (nested(r#"{"items":"#, "}", 40), "/model: a type is nested more than 32 deep"),
        (nested("[", "]", 100_000), "line 1, column "),
        (
            with_model("true") + &" ".repeat(LARGEST_DOCUMENT),
            "the document: it is larger than 8 MiB",
        ),
    ]
}

#[test]
fn a_bad_document_is_an_error_with_its_place_from_a_file_and_from_a_child() {
    let directory = tempfile::tempdir().unwrap();
    let parent = shapes::parent(0).listen().unwrap();
    let caller =
        pipemirror::Caller::builder().pipe(parent.pipe()).timeout(PATIENCE).connect().unwrap();
    for (text, expected) in bad_documents() {
        let file = save(&directory, "bad.json", &text);
        let finished = run(&["--interface", &file, "--generate", "json"]).expect_code(1);
        assert_contains(&finished.err, "bad.json: ");
        assert_contains(&finished.err, expected);
        assert_contains(caller.call(CHECK, &text, PATIENCE).unwrap_err(), expected);
    }
    assert_eq!(caller.call(shapes::DIVIDE, &(6, 3), PATIENCE), Ok(Ok(2)));
}

#[test]
fn a_check_ends_whatever_the_types_are() {
    let ring = |count: usize, leaf: &str| {
        parse(with_definitions(count, |n| {
            let (next, other) = (reference((n + 1) % count), reference((n + 2) % count));
            format!(r#"{{"properties": {{"a": {next}, "b": {other}, "c": {{"type": "{leaf}"}}}}}}"#)
        }))
    };
    let check = |parent: &Document, child: &Document| {
        parent.check(child, Some(&Default::default()), &|_| true)
    };
    // Far deeper than a stack, and with more ways through it than could be listed.
    let (long, changed) = (ring(3000, "string"), ring(3000, "null"));
    assert_eq!(check(&long, &long).unwrap().breaks, []);
    assert_eq!(check(&long, &changed).unwrap().breaks.len(), 200);
    // Rings without a common divisor meet in every pair of their types.
    assert_eq!(check(&long, &ring(2999, "string")), Err(TooComplex));
}

#[test]
fn an_unknown_form_is_anything_with_a_note() {
    let cases = [
        (r#"{"not": {"type": "string"}}"#, r#"the keyword "not""#),
        (r##"{"$dynamicRef": "#a"}"##, "$dynamicRef"),
        (r#"{"$ref": "https://example.com/a.json"}"#, "is not followed"),
        (r#"{"type": "decimal"}"#, r#"the type "decimal" is not known"#),
        (r#"{"anyOf": [{"type": "string"}, {"if": true}]}"#, r#"the keyword "if""#),
        (r#"{"const": [1]}"#, "a constant that is a list"),
    ];
    for (schema, expected) in cases {
        let document = parse(with_model(schema));
        let Type::Any(note) = &document.model else { panic!("{schema} is {:?}", document.model) };
        assert_contains(note, expected);
        assert_eq!(parse(&document), document);
    }
}

#[test]
fn a_users_schema_keeps_every_valid_value() {
    let schema = r##"{
        "type": "object",
        "definitions": {"port": {"type": "integer", "minimum": 1, "exclusiveMaximum": 65536}},
        "properties": {
            "port": {"$ref": "#/definitions/port"},
            "level": {"enum": ["low", 3, null]},
            "free": {"type": "object"},
            "pair": {"type": "array", "prefixItems": [{"type": "string"}]},
            "env": {"type": "object", "patternProperties": {"^X": {"type": "string"}}},
            "lost": {"$ref": "#/nowhere"},
            "child": {"$ref": "#"}
        },
        "oneOf": [{"required": ["port"]}, {"required": ["level"]}]
    }"##;
    let document = Document::of_schema("a", &json(schema)).to_string();
    let model = super::validator(&document, "/model");
    let valid = r#"{"port": 65535, "free": {"a": 1}, "pair": ["a", 2], "env": {"Y": 1}, "child": {"level": 3}}"#;
    assert!(model.is_valid(&super::shown(&valid)));
    for invalid in
        [r#"{"port": 65536}"#, r#"{"level": "high"}"#, "{}", r#"{"port": 1, "child": 1}"#]
    {
        assert!(!model.is_valid(&super::shown(&invalid)), "{invalid}");
    }
}

#[test]
fn a_record_that_can_have_other_keys_is_no_variant() {
    let one_of = |rest: &str| {
        let branch =
            |key| format!(r#"{{"properties": {{"{key}": true}}, "required": ["{key}"]{rest}}}"#);
        parse(with_model(&format!(r#"{{"oneOf": [{}, {}]}}"#, branch("a"), branch("b")))).model
    };
    assert!(matches!(one_of(""), Type::Union(_)));
    assert!(matches!(one_of(r#", "additionalProperties": false"#), Type::Enum(_)));
}

#[test]
fn hostile_names_survive_and_never_reach_a_terminal_raw() {
    let path = committed("tests/fixtures/interface/hostile.json");
    let path = path.to_str().unwrap();
    let written = run(&["--interface", path, "--generate", "json"]).expect_code(0).out;
    let original: Value = json(&std::fs::read_to_string(path).unwrap());
    for key in ["methods", "feeds", "signals", "$defs"] {
        assert!(
            json(&written)[key].as_map().unwrap().keys().eq(original[key].as_map().unwrap().keys())
        );
    }
    assert_eq!(parse(&written), parse(&original));
    assert_eq!(run(&["--interface", path, "--check", path]).expect_code(0).out, "");
    let described = run(&["--interface", path, "--describe"]).expect_code(0).out;
    assert!(!described.contains(|c: char| c.is_control() && c != '\n'), "{described}");
}
