//! A document describes what a child really sees, and what a handler really takes.

use std::collections::BTreeMap;

use pipemirror::{Interface, Method, Mirror, Model, Parent, Signal, Value};
use pipemirror_parent::{Format, Tracked};
use pipemirror_protocol::__private::interface::DESCRIBE;
use pipemirror_tests::shapes::{self, ECHO, SAMPLE, SAMPLES, SHUFFLE, SHUFFLED, Shapes};
use pipemirror_tests::world::Dice;
use pipemirror_tests::{PATIENCE, assert_contains, json};

use super::{committed, parse, shown, validator};
use crate::{follow, sync};

#[track_caller]
fn assert_valid(validator: &jsonschema::Validator, value: &Value) {
    let value = shown(value);
    if let Err(error) = validator.validate(&value) {
        panic!("at {}: {error}", error.instance_path());
    }
}

#[test]
fn the_committed_document_is_that_of_the_types() {
    let file = std::fs::read_to_string(committed("tests/fixtures/interface/shapes.json")).unwrap();
    let document = shapes::interface().to_string();
    assert!(file == document, "save the output of `--generate json` of the binary `shapes` again");
    assert_eq!(parse(&document).to_string(), document);
}

#[test]
fn what_a_mirror_receives_fits_the_document() {
    let document = shapes::interface().to_string();
    let places = ["/model", "/methods/sample/result", "/signals/shuffled", "/feeds/samples/item"];
    let [model, result, signal, item] = places.map(|place| validator(&document, place));
    let parent = shapes::parent(0).listen().unwrap();
    for (format, seeds) in Format::all().zip([0..40, 40..80, 80..120]) {
        let mirror: Mirror<Value> = follow(&parent, format);
        let signals = mirror.signals(Signal::<Value>::new(SHUFFLED.name()));
        for seed in seeds.clone() {
            mirror.call(SHUFFLE, &seed, PATIENCE).unwrap();
            assert_valid(&model, &mirror.read());
            assert_valid(&signal, &signals.recv_timeout(PATIENCE).unwrap().unwrap());
            let sample = Method::<u64, Value>::new(SAMPLE.name());
            assert_valid(&result, &mirror.call(sample, &(seed + 1000), PATIENCE).unwrap());
        }
        let feed = pipemirror::Feed::<_, Value>::new(SAMPLES.name());
        let items = mirror.open(feed, &shapes::Samples { seed: seeds.start, count: 5 }).unwrap();
        assert_eq!(items.map(|value| assert_valid(&item, &value.unwrap())).count(), 5);
    }
}

/// Whatever the document allows of these, the handler takes, and whatever it forbids, it refuses.
#[test]
fn arguments_are_valid_exactly_if_the_handler_takes_them() {
    let args = validator(&shapes::interface().to_string(), "/methods/echo/args");
    let parent = shapes::parent(0).listen().unwrap();
    let mirror: Mirror<Value> = follow(&parent, Format::Json);
    let cases = [
        ("options", r#"{"class": true}"#, true),
        ("options", r#"{"hasDefault": 1}"#, false),
        ("external", r#"{"Struct": {"at": {"x": 1, "y": 2}}}"#, true),
        ("external", r#""Newtype""#, false),
        ("internal", r#"{"type": "newtype", "x": 1, "y": 2}"#, true),
        ("internal", r#"{"type": "Unit"}"#, false),
        ("adjacent", r#"{"t": "Tuple", "c": [1]}"#, false),
        ("untagged", "1.5", false),
        ("flattened", r#"{"name": "", "x": 1, "y": 2, "z": true}"#, true),
        ("flattened", r#"{"name": "", "x": 1, "y": 2, "z": 3}"#, false),
        ("labelled", r#"{"label": "", "Unit": null}"#, true),
        ("labelled", r#"{"label": ""}"#, false),
        ("by_number", r#"{"-1": ""}"#, false),
        ("by_color", r#"{"dark-blue": 1}"#, true),
        ("by_color", r#"{"pink": 1}"#, false),
        ("pair", r#"[256, ""]"#, false),
        ("corners", "[1, 2]", false),
        ("letter", r#""ab""#, false),
        ("id", r#""7""#, false),
        ("meters", r#""far""#, false),
    ];
    for (seed, (field, text, is_valid)) in (0..).zip(cases) {
        let Value::Map(mut value) = Value::from_serde(&Shapes::of_seed(seed)).unwrap() else {
            panic!()
        };
        value.insert(field, json(text));
        let value = Value::Map(value);
        let is_taken =
            mirror.call(Method::<Value, Value>::new(ECHO.name()), &value, PATIENCE).is_ok();
        assert_eq!(
            (args.is_valid(&shown(&value)), is_taken),
            (is_valid, is_valid),
            "{field}: {text}"
        );
    }
}

#[test]
fn a_derived_model_is_described_without_being_declared() {
    let parent =
        Parent::builder(Dice::new(0).world()).interface(Interface::new("world")).listen().unwrap();
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let document = mirror.call(DESCRIBE, &(), PATIENCE).unwrap().unwrap();
    let model = validator(&document, "/model");
    assert!(!model.is_valid(&shown(&"{}")));
    for seed in 0..100 {
        assert_valid(
            &model,
            &Value::from_model(Tracked::new(Dice::new(seed).world()).read()).unwrap(),
        );
        let _may_fail = parent.edit(|world| Dice::new(seed).edit(world));
        sync(&parent);
        assert_valid(&model, &mirror.read());
    }
}

#[test]
fn a_derived_model_has_its_own_form_and_its_doc_comments() {
    /// A lamp.
    ///
    /// It is small.
    #[derive(Model)]
    struct Lamp {
        /// A picture.
        icon: Vec<u8>,
        timer: Option<Option<bool>>,
        by_mode: BTreeMap<Mode, bool>,
        mode: Box<Mode>,
    }

    /// How it shines.
    #[derive(Model, PartialEq, Eq, PartialOrd, Ord, Clone)]
    enum Mode {
        /// Not at all.
        Off,
        On,
    }

    let document = Interface::new("lamp").derived_model::<Lamp>().__document().to_value();
    let lamp = &document["$defs"]["Lamp"];
    assert_eq!(lamp["description"].as_str(), Some("A lamp.\n\nIt is small."));
    let icon = r#"{"description": "A picture.", "type": "string", "format": "bytes", "contentEncoding": "base64"}"#;
    assert_eq!(lamp["properties"]["icon"], json(icon));
    assert_contains(&lamp["properties"]["timer"], r#""prefixItems":[{"anyOf":[{"type":"boolean"}"#);
    assert_eq!(lamp["properties"]["by_mode"]["propertyNames"], json(r#"{"enum": ["Off", "On"]}"#));
    assert_eq!(document["$defs"]["Mode"]["description"].as_str(), Some("How it shines."));
    assert_eq!(document["$defs"]["Mode"]["oneOf"][0]["description"].as_str(), Some("Not at all."));
}

#[test]
fn rare_serde_forms_fit_their_documents() {
    use schemars::JsonSchema;
    use serde::Serialize;

    #[derive(Serialize, JsonSchema)]
    enum Outer {
        Unit,
        /// schemars writes a documented unit variant in another way.
        Documented,
        Empty(),
    }

    #[derive(Serialize, JsonSchema)]
    #[serde(tag = "kind")]
    enum Inner {
        Holds(Outer),
        Map(BTreeMap<String, u8>),
        Nothing(()),
        #[serde(untagged)]
        Other(u8),
    }

    #[derive(Serialize, JsonSchema)]
    struct Twice {
        #[serde(flatten)]
        first: Outer,
        #[serde(flatten)]
        second: Option<shapes::Adjacent>,
        #[serde(flatten)]
        numbered: BTreeMap<u8, bool>,
    }

    #[derive(Serialize, JsonSchema)]
    struct Endless(Option<Box<Endless>>);

    type All = (Vec<Inner>, Vec<Twice>, Endless, [bool; 0], std::time::Duration);
    let twice = |first, second| Twice { first, second, numbered: [(1, true)].into() };
    let all: All = (
        vec![
            Inner::Holds(Outer::Unit),
            Inner::Holds(Outer::Documented),
            Inner::Holds(Outer::Empty()),
            Inner::Map([("a".into(), 1)].into()),
            Inner::Nothing(()),
            Inner::Other(1),
        ],
        vec![twice(Outer::Documented, None), twice(Outer::Unit, Some(shapes::Adjacent::Unit))],
        Endless(Some(Box::new(Endless(None)))),
        [],
        PATIENCE,
    );
    let document = Interface::new("rare").model::<All>().to_string();
    assert_valid(&validator(&document, "/model"), &Value::from_serde(&all).unwrap());
    assert_eq!(document.matches("$comment").count(), 1, "only `Endless` is anything: {document}");
    assert_eq!(parse(&document).to_string(), document);
}
