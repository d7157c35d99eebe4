//! Generated serde shapes, to a `Value` and back, with `serde_json` as the oracle in both directions.

use std::collections::BTreeMap;
use std::ffi::CString;

use pipemirror_model::{Serde, Tracked, Value};
use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use serde::{Deserialize, Serialize};

/// Each variant has one of serde's shapes, and most hold further shapes.
#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
enum Shape {
    Unit,
    Scalars(bool, char, i8, u64, i64, f32, f64),
    Text(String),
    Bytes(CString),
    Optional(Option<Box<Shape>>),
    List(Vec<Shape>),
    Array(Box<[Shape; 2]>),
    Newtype(Wrapper),
    TextKeys(BTreeMap<String, Shape>),
    OptionalKeys(BTreeMap<Option<String>, Shape>),
    NumberKeys(BTreeMap<i32, Shape>),
    FlagKeys(BTreeMap<bool, Shape>),
    VariantKeys(BTreeMap<Key, Shape>),
    Fields {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        maybe: Option<String>,
        #[serde(flatten)]
        rest: BTreeMap<String, Shape>,
    },
    Internal(Box<Internal>),
    Adjacent(Box<Adjacent>),
    Untagged(Box<Untagged>),
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
struct Wrapper(Box<Shape>);

#[derive(Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Plain,
    #[serde(rename = "5")]
    Number,
    #[serde(rename = "true")]
    Flag,
    #[serde(rename = "\"quoted\"")]
    Quoted,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
#[serde(tag = "type")]
enum Internal {
    Empty,
    Full { inner: Shape },
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
#[serde(tag = "t", content = "c")]
enum Adjacent {
    Empty,
    Pair(Shape, u8),
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
#[serde(untagged)]
enum Untagged {
    Int(i64),
    Float(f64),
    Text(String),
    Data(CString),
    Named { inner: Shape },
}

/// Much of it looks like JSON.
fn text() -> impl Strategy<Value = String> {
    let tricky = ["5", "-0", "2.4", "true", "[1]", "{}", "\"a\"", "", "a/b~", "é\n"];
    prop_oneof![proptest::sample::select(tricky.to_vec()).prop_map(String::from), "[a-c]{1,3}"]
}

fn bytes() -> impl Strategy<Value = CString> {
    let byte = prop_oneof![4 => b'a'..=b'c', 1 => 1..=u8::MAX];
    vec(byte, 0..4).prop_map(|bytes| CString::new(bytes).unwrap())
}

/// Few digits, which `serde_json` reads back exactly.
fn float() -> impl Strategy<Value = f64> {
    (-4000..4000).prop_map(|quarters: i32| f64::from(quarters) / 4.0)
}

fn shape() -> impl Strategy<Value = Shape> {
    let untagged = |it| Shape::Untagged(Box::new(it));
    let leaf = prop_oneof![
        Just(Shape::Unit),
        (any::<(bool, char, i8, u64, i64)>(), float()).prop_map(|((a, b, c, d, e), float)| {
            Shape::Scalars(a, b, c, d, e, float as f32, float)
        }),
        text().prop_map(Shape::Text),
        bytes().prop_map(Shape::Bytes),
        Just(Shape::Internal(Box::new(Internal::Empty))),
        Just(Shape::Adjacent(Box::new(Adjacent::Empty))),
        any::<i64>().prop_map(Untagged::Int).prop_map(untagged),
        float().prop_map(Untagged::Float).prop_map(untagged),
        text().prop_map(Untagged::Text).prop_map(untagged),
        bytes().prop_map(Untagged::Data).prop_map(untagged),
    ];
    leaf.prop_recursive(4, 24, 3, move |inner| {
        let key = proptest::sample::select(vec![Key::Plain, Key::Number, Key::Flag, Key::Quoted]);
        prop_oneof![
            option::of(inner.clone().prop_map(Box::new)).prop_map(Shape::Optional),
            vec(inner.clone(), 0..3).prop_map(Shape::List),
            [inner.clone(), inner.clone()].prop_map(|two| Shape::Array(two.into())),
            inner.clone().prop_map(|it| Shape::Newtype(Wrapper(it.into()))),
            btree_map(text(), inner.clone(), 0..3).prop_map(Shape::TextKeys),
            btree_map(text().prop_map(Some), inner.clone(), 0..3).prop_map(Shape::OptionalKeys),
            btree_map(any::<i32>(), inner.clone(), 0..3).prop_map(Shape::NumberKeys),
            btree_map(any::<bool>(), inner.clone(), 0..2).prop_map(Shape::FlagKeys),
            btree_map(key, inner.clone(), 0..3).prop_map(Shape::VariantKeys),
            (option::of(text()), btree_map(text(), inner.clone(), 0..3))
                .prop_map(|(maybe, rest)| Shape::Fields { maybe, rest }),
            inner.clone().prop_map(|inner| Shape::Internal(Internal::Full { inner }.into())),
            inner.clone().prop_map(|it| Shape::Adjacent(Adjacent::Pair(it, 1).into())),
            inner.prop_map(move |inner| untagged(Untagged::Named { inner })),
        ]
    })
}

#[test]
fn what_round_trips_through_serde_json_does_so_through_a_value() {
    let config = Config { cases: 1500, failure_persistence: None, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&(shape(), shape()), |(earlier, state)| {
        let written = serde_json::to_string(&state).unwrap();
        prop_assume!(serde_json::from_str::<Shape>(&written).is_ok_and(|back| back == state));

        // Out: `serde_json` writes the same of the form as of the state, and publishing gives that form.
        let form = Value::from_serde(&state).unwrap();
        prop_assert_eq!(&serde_json::to_string(&form).unwrap(), &written);
        let mut model = Tracked::new(Value::from_serde(&earlier).unwrap());
        model.publish(&state).unwrap();
        prop_assert_eq!(model.read().to_string(), form.to_string());

        // In: from our own form, as a mirror reads it, and from what `serde_json` wrote.
        prop_assert_eq!(form.to_model::<Serde<Shape>>(), Ok(Serde(state.clone())));
        prop_assert_eq!(written.parse::<Value>().unwrap().to_serde(), Ok(state));
        Ok(())
    });
    outcome.unwrap();
}
