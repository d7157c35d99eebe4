//! Awkward serde types, which must reach a mirror, a handler and a caller as they do through `serde_json`.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::fmt::Debug;

use pipemirror_child::{JsonUpdate, Mirror};
use pipemirror_model::{Serde, Value};
use pipemirror_parent::{Format, Method, Parent};
use pipemirror_tests::{PATIENCE, assert_contains, json};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{follow, serve, sync};

trait Plain: Serialize + DeserializeOwned + PartialEq + Debug + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + PartialEq + Debug + Send + Sync + 'static> Plain for T {}

/// In a snapshot, and in a commit.
#[track_caller]
fn assert_reaches_a_mirror<T: Plain>(state: T) {
    for format in Format::all() {
        let parent = serve(Value::from_serde(&[&state]).unwrap());
        let mirror: Mirror<Serde<Vec<T>>> = follow(&parent, format);
        assert_eq!(mirror.read()[0], state);
        parent.publish(&[&state, &state]).unwrap();
        sync(&parent);
        assert_eq!(mirror.read()[1], state);
    }
}

#[track_caller]
fn assert_reaches_all<T: Plain>(state: T) {
    let echo = Method::<T, T>::new("echo");
    let parent =
        Parent::builder(()).method(echo, |_, call| call.reply(call.args())).listen().unwrap();
    assert_eq!(
        follow::<(), _>(&parent, Format::Json).call(echo, &state, PATIENCE).as_ref(),
        Ok(&state)
    );
    assert_reaches_a_mirror(state);
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
#[serde(untagged)]
enum TextOrData {
    Text(String),
    Data(CString),
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
#[serde(untagged)]
enum ListOrData {
    List(Vec<u8>),
    Data(CString),
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
struct Flattened {
    #[serde(flatten)]
    rest: BTreeMap<String, Value>,
}

fn flattened() -> Flattened {
    Flattened { rest: [("blob".into(), Value::Bytes(b"GIF".to_vec()))].into() }
}

#[test]
fn bytes_stay_bytes_where_a_type_asks_for_anything() {
    assert_reaches_a_mirror(TextOrData::Data(c"GIF".into()));
    assert_reaches_all(TextOrData::Text("GIF".into()));
    assert_reaches_all([ListOrData::Data(c"GIF".into()), ListOrData::List(b"GIF".to_vec())]);
    assert_reaches_all(flattened());
    // Each place gets the offer that suits it.
    assert_reaches_a_mirror((
        TextOrData::Data(c"GIF".into()),
        flattened(),
        ListOrData::Data(c"GIF".into()),
    ));
}

#[test]
fn bytes_fit_any_sequence_of_bytes() {
    #[derive(Deserialize, PartialEq, Debug)]
    #[serde(tag = "type")]
    enum Request {
        Store { data: Vec<u8> },
    }
    let bytes = Value::Bytes(vec![9, 8]);
    assert_eq!(bytes.to_serde(), Ok(vec![9_u8, 8]));
    assert_eq!(bytes.to_serde(), Ok([9_u8, 8]));
    assert_eq!(bytes.to_serde(), Ok(serde_json::json!([9, 8])));
    assert_contains(bytes.to_serde::<[u8; 1]>().unwrap_err(), "length");
    assert_contains(bytes.to_serde::<[u8; 3]>().unwrap_err(), "length");
    let request = pipemirror_model::Map::from_iter([("type", "Store".into()), ("data", bytes)]);
    assert_eq!(Value::from(request).to_serde(), Ok(Request::Store { data: vec![9, 8] }));
}

#[test]
fn a_whole_float_fits_an_integer_that_is_asked_for() {
    #[derive(Deserialize, PartialEq, Debug)]
    #[serde(untagged)]
    enum Number {
        Int(i32),
        Float(f64),
    }
    assert_eq!(
        json("[-0.0, 40.0, -3.0, 1e20]").to_serde(),
        Ok((0_u8, 40_u64, -3_i8, 10_u128.pow(20)))
    );
    assert_eq!(json("40.0").to_serde(), Ok(Number::Float(40.0)));
    for unfit in [0.5, -1.0, 256.0, 1e300, f64::NAN, f64::INFINITY] {
        assert!(Value::Float(unfit).to_serde::<u8>().is_err(), "{unfit}");
    }
    assert!(Value::Float(2_f64.powi(128)).to_serde::<u128>().is_err());
}

#[test]
fn keys_that_look_like_json_stay_what_they_are() {
    #[derive(Serialize, Deserialize, PartialEq, Eq, PartialOrd, Ord, Debug)]
    enum Band {
        #[serde(rename = "2.4")]
        Low,
        #[serde(rename = "null")]
        None,
        #[serde(rename = "{}")]
        Any,
        Custom(u8),
    }
    assert_reaches_all(BTreeMap::from([
        (Band::Low, 1),
        (Band::None, 2),
        (Band::Any, 3),
        (Band::Custom(4), 4),
    ]));
    assert_reaches_all(BTreeMap::from([(Some(Band::Low), 1), (None, 2)]));
    assert_reaches_all(BTreeMap::from([(Some(5), 1), (None, 2)]));
    let texts = ["5", "true", "[1]", r#""a""#, r#""5""#, r#""\"5\"""#, ""];
    assert_reaches_all(BTreeMap::from(texts.map(|text| (Some(text.to_owned()), 0))));
    let null = json(r#"{"null": 0}"#).to_serde();
    assert_eq!(null, Ok(BTreeMap::from([(None::<String>, 0)])));
}

#[test]
fn a_type_may_borrow_text_and_bytes() {
    #[derive(Serialize, Deserialize, PartialEq, Eq, PartialOrd, Ord, Debug, Clone)]
    #[serde(from = "&str", into = "String")]
    struct Name(String);
    impl From<&str> for Name {
        fn from(text: &str) -> Self {
            Self(text.into())
        }
    }
    impl From<Name> for String {
        fn from(name: Name) -> Self {
            name.0
        }
    }
    assert_reaches_all(BTreeMap::from([(Name::from("key"), Some(Name::from("a \"quote\"")))]));

    #[derive(Deserialize, PartialEq, Debug)]
    struct Upload<'a> {
        name: &'a str,
        data: &'a [u8],
    }
    let upload =
        pipemirror_model::Map::from_iter([("name", "a".into()), ("data", Value::Bytes(vec![1]))]);
    assert_eq!(Value::from(upload).to_serde_borrowed(), Ok(Upload { name: "a", data: &[1] }));
}

#[test]
fn a_long_decimal_in_raw_json_is_the_nearest_double() {
    let raw = RawValue::from_string("[0.3333333333333333333333333333]".into()).unwrap();
    let parent = serve(Value::from_serde(&raw).unwrap());
    assert_eq!(parent.read()[0], Value::Float(1.0 / 3.0));
    assert!(parent.publish(&raw).unwrap().is_empty());
}

#[test]
fn an_update_serializes_as_it_displays() {
    let odd = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY].map(Value::Float);
    let model = Value::from(vec![odd.to_vec().into(), Value::Bytes(b"ab".to_vec())]);
    let parent = serve(Value::Null);
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let mut patches = mirror.patches().unwrap();
    parent.publish(&model).unwrap();
    for update in [patches.nth(1).unwrap(), JsonUpdate::Snapshot { seq: 1, snapshot: model }] {
        assert_contains(&update, r#"[["NaN","Infinity","-Infinity"],"YWI="]"#);
        assert_eq!(serde_json::to_string(&update).unwrap(), update.to_string());
    }
}
