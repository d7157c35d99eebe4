//! Whatever a schema's form, the type that we read from it is never wrong: it may be wider, but it
//! holds every value that the jsonschema crate finds valid.

use fastrand::Rng;
use serde_json::{Value, json};

use super::{parse, validator};

const KEYS: [&str; 3] = ["a", "b", "c"];

fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

fn value(rng: &mut Rng, depth: u32) -> Value {
    match rng.u8(..if depth == 0 { 1 } else { 4 }) {
        0 => pick(
            rng,
            &[json!(null), json!(true), json!(1), json!(7), json!(0.5), json!("a"), json!("b")],
        ),
        1 => (0..rng.u8(..3)).map(|_| value(rng, depth - 1)).collect(),
        _ => (0..rng.u8(..3)).map(|_| (pick(rng, &KEYS), value(rng, depth - 1))).collect(),
    }
}

/// `$ref` leads to the definition `T`, unless that is what is being made.
fn schema(rng: &mut Rng, depth: u32, may_refer: bool) -> Value {
    let part = |rng: &mut Rng| schema(rng, depth - 1, may_refer);
    let mut schema = match rng.u8(..if depth == 0 { 4 } else { 9 }) {
        0 => {
            json!({ "type": pick(rng, &["null", "boolean", "number", "string", "object", "array"]) })
        }
        1 => json!({ "type": ["integer", "string"], "maximum": rng.u8(..9) }),
        2 => json!({ "enum": [value(rng, 0), value(rng, 0)] }),
        3 if may_refer => json!({ "$ref": "#/$defs/T" }),
        3 => json!({ "const": pick(rng, &KEYS) }),
        4 => json!({ "type": "array", "items": part(rng) }),
        5 => {
            json!({ "type": "array", "prefixItems": [part(rng)], "minItems": rng.u8(..2), "maxItems": 1 })
        }
        6 => json!({}),
        _ => {
            let mut object =
                json!({ "type": "object", "properties": { pick(rng, &KEYS): part(rng) } });
            match rng.u8(..5) {
                0 => object["additionalProperties"] = part(rng),
                1 => object["additionalProperties"] = false.into(),
                2 => object["patternProperties"] = json!({ "^a": part(rng) }),
                _ => {}
            }
            object["required"] = (0..rng.u8(..2)).map(|_| pick(rng, &KEYS)).collect();
            object
        }
    };
    if depth > 0 && rng.bool() {
        let keyword = pick(rng, &["allOf", "anyOf", "oneOf"]);
        schema[keyword] = (0..rng.u8(1..4)).map(|_| part(rng)).collect();
    }
    schema
}

#[test]
fn a_type_holds_every_value_of_its_schema() {
    let (mut valid, mut refused) = (0, 0);
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let (model, named) = (schema(rng, 2, true), schema(rng, 1, false));
        let original = json!({ "name": "a", "model": model, "$defs": { "T": named } }).to_string();
        let document = parse(&original);
        let written = document.to_string();
        let check = document.check(&parse(&written), Some(&document.view), &|_| true);
        assert_eq!(check.unwrap().breaks, [], "{original}");

        let (theirs, ours) = (validator(&original, "/model"), validator(&written, "/model"));
        for value in (0..100).map(|_| value(rng, 2)) {
            let (is_valid, is_held) = (theirs.is_valid(&value), ours.is_valid(&value));
            assert!(
                is_held || !is_valid,
                "{value} fits {original}, and not {}",
                document.to_value()
            );
            valid += u32::from(is_valid);
            refused += u32::from(!is_held);
        }
    }
    assert!(valid > 4000 && refused > 4000, "{valid} were valid, and {refused} refused");
}
