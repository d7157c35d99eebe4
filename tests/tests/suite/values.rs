//! `Value`, JSON, pointers and patches.

use std::collections::{BTreeMap, BTreeSet};

use pipemirror_model::{Cursor, Model, Patch, Pointer, Tracked, Value};
use pipemirror_tests::world::{Dice, Kind, Shape, World, assert_same};
use pipemirror_tests::{assert_contains, json};

use crate::shop;

#[track_caller]
fn shows<T: Model>(model: T, text: &str) {
    assert_eq!(Value::from_model(&model).unwrap().to_string(), text);
    assert_same(&json(text).to_model::<T>().unwrap(), &model, text);
}

#[test]
fn each_type_has_its_documented_json_form() {
    shows(
        (u128::MAX, i128::MIN),
        "[340282366920938463463374607431768211455,-170141183460469231731687303715884105728]",
    );
    shows([0.1_f32, -0.0, f32::NAN, f32::NEG_INFINITY], r#"[0.1,-0.0,"NaN","-Infinity"]"#);
    shows(vec![0_u8, 255], r#""AP8=""#);
    shows([None, Some(None), Some(Some(1))], "[null,[null],[1]]");
    shows(
        [Shape::Empty, Shape::Label("a".into()), Shape::Point(1, 2)],
        r#"["Empty",{"Label":"a"},{"Point":[1,2]}]"#,
    );
    shows(BTreeSet::from([Kind::Sized(1), Kind::Plain]), r#"["Plain",{"Sized":1}]"#);
    shows(BTreeMap::from([(10, ()), (9, ()), (-1, ())]), r#"{"-1":null,"9":null,"10":null}"#);
    shows(
        BTreeMap::from([(None, 1), (Some("null".to_owned()), 2), (Some("a".into()), 3)]),
        r#"{"\"null\"":2,"a":3,"null":1}"#,
    );
    shows("\0\x1b\u{7f}\u{9b}\n".to_owned(), r#""\u0000\u001b\u007f\u009b\n""#);
}

#[test]
fn every_model_survives_its_value_form() {
    for seed in 0..300 {
        let world = Dice::new(seed).world();
        assert_same(&Value::from_model(&world).unwrap().to_model::<World>().unwrap(), &world, seed);
    }
}

#[test]
fn json_that_cannot_be_held_exactly_is_refused_with_its_place() {
    for (text, message) in [
        ("{\"a\": 1,\r\n \"a\": 2}", "line 2, column 2: duplicate key \"a\""),
        ("[340282366920938463463374607431768211456]", "line 1, column 2: the number 3402"),
        ("1e999", "cannot be held exactly"),
        ("1e-999", "cannot be held exactly"),
        ("9007199254740993.0", "cannot be held exactly"),
        ("\"é\\ud800\"", "line 1, column 3: half of a surrogate pair"),
        ("[1,]", "column 4: expected a JSON value"),
        ("007", "leading zero"),
        ("{} x", "expected the end"),
        ("", "the text ends"),
    ] {
        assert_contains(text.parse::<Value>().unwrap_err(), message);
    }
    let exact = json(
        r#"[0.10000000000000001, 5e-324, 1.7976931348623157e308, 1.50000000000000000000, -0, "\ud83d\ude00\/"]"#,
    );
    assert_eq!(exact.to_string(), r#"[0.1,5e-324,1.7976931348623157e308,1.5,-0.0,"😀/"]"#);
}

#[test]
fn our_json_means_the_same_to_another_parser() {
    for seed in 0..300 {
        let value = Dice::new(seed).value(3);
        let theirs: serde_json::Value = serde_json::from_str(&value.to_string()).unwrap();
        assert_eq!(
            theirs,
            serde_json::from_str::<serde_json::Value>(&format!("{value:#}")).unwrap()
        );
        assert_eq!(json(&format!("{value:#}")).to_string(), value.to_string());
    }
}

#[test]
fn pointers_escape_and_refuse() {
    let value = json(r#"{"a/b": {"~1": {"": [7]}}}"#);
    assert_eq!(value.pointer(&"/a~1b/~01//0".parse().unwrap()), Some(&7.into()));
    assert_eq!(value.pointer(&"/a~1b/~01//00".parse().unwrap()), None);
    assert!("a".parse::<Pointer>().is_err() && "/~2".parse::<Pointer>().is_err());
}

#[test]
fn a_patch_edits_a_typed_model() {
    let mut world = Tracked::new(World { shape: Shape::Point(1, 2), ..World::default() });
    let patch = r#"[
        {"op": "add", "path": "/rows/-", "value": {"id": 1, "name": "a", "tags": []}},
        {"op": "copy", "from": "/rows/0/name", "path": "/note"},
        {"op": "add", "path": "/by_number/-3", "value": "x"},
        {"op": "move", "from": "/by_number/-3", "path": "/rows/0/tags/0"},
        {"op": "add", "path": "/words/-", "value": "w"},
        {"op": "replace", "path": "/shape/Point", "value": [3, 4]},
        {"op": "add", "path": "/foreign", "value": {}},
        {"op": "add", "path": "/foreign/deep", "value": true},
        {"op": "test", "path": "/shape/Point/0", "value": 3.0}
    ]"#;
    world.edit(|world| world.apply_patch(&patch.parse().unwrap())).unwrap();
    let world = world.read();
    assert_eq!(
        (world.note.as_deref(), &world.rows[0].tags[..], world.by_number.len()),
        (Some("a"), &["x".to_owned()][..], 0)
    );
    assert!(
        world.words.contains("w")
            && matches!(world.shape, Shape::Point(3, 4))
            && world.foreign["deep"] == true
    );
}

#[test]
fn a_patch_that_does_not_fit_says_where_and_changes_nothing() {
    for (step, message) in [
        (
            r#""replace", "path": "/goods/0/count", "value": 1.5"#,
            "/goods/0/count: expected i64, found 1.5",
        ),
        (r#""add", "path": "/stock/tea", "value": -1"#, "/stock/tea: expected u32, found -1"),
        (r#""add", "path": "/goods/0/colour", "value": 1"#, "the unknown field \"colour\""),
        (
            r#""add", "path": "/goods/0", "value": {"price": 1}"#,
            "count: expected i64, found no such field",
        ),
        (r#""remove", "path": "/name""#, "/name: expected String"),
        (r#""remove", "path": "/goods/1""#, "/goods: position 1 is out of range"),
        (r#""test", "path": "/name", "value": """#, "/name: the patch's test failed"),
        (r#""move", "from": "/goods", "path": "/goods/0""#, "cannot move into itself"),
    ] {
        let patch: Patch =
            format!(r#"[{{"op": "replace", "path": "/name", "value": "x"}}, {{"op": {step}}}]"#)
                .parse()
                .unwrap();
        let mut model = Tracked::new(shop(1));
        assert_contains(model.edit(|shop| shop.apply_patch(&patch)).unwrap_err(), message);
        assert_eq!(*model.read(), shop(1));
    }
}
