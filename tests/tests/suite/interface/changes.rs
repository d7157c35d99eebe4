//! A table of changes to a daemon. For each, serde shows whether an old child breaks, and `--check`
//! has to agree.

#![allow(dead_code, reason = "only serde makes and reads these types")]

use std::collections::BTreeMap;

use pipemirror::{Feed, Interface, Method, Signal, Value};
use pipemirror_tests::{assert_contains, json};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{parse, run, save};

/// One version of a type.
struct Version {
    as_model: Interface,
    as_args: Interface,
    /// What is left of a value that has been through the type.
    through: fn(&Value) -> Option<Value>,
}

fn version<T: JsonSchema + Serialize + DeserializeOwned>() -> Version {
    Version {
        as_model: Interface::new("a").model::<T>(),
        as_args: Interface::new("a").model::<()>().method(Method::<T, ()>::new("m")),
        through: |value| Value::from_serde(&value.to_serde::<T>().ok()?).ok(),
    }
}

/// The version of a type, or of the `T` among some declarations.
macro_rules! v {
    ({ $($item:item)+ }) => {{
        $(#[derive(Serialize, Deserialize, JsonSchema)] $item)+
        version::<T>()
    }};
    ($ty:ty) => { version::<$ty>() };
}

/// Whether the parent's value has all that the child's has.
fn holds(parents: &Value, childs: &Value) -> bool {
    match (parents, childs) {
        (Value::Map(parents), Value::Map(childs)) => {
            childs.iter().all(|(key, childs)| parents.get(key).is_some_and(|it| holds(it, childs)))
        }
        (Value::List(parents), Value::List(childs)) => {
            parents.len() == childs.len() && parents.iter().zip(childs).all(|(a, b)| holds(a, b))
        }
        _ => parents == childs || parents.as_f64().is_some_and(|it| childs.as_f64() == Some(it)),
    }
}

/// The places that `--check` lists.
fn places(old: &Interface, new: &Interface) -> Vec<String> {
    let directory = tempfile::tempdir().unwrap();
    let (old, new) = (save(&directory, "old.json", old), save(&directory, "new.json", new));
    let finished = run(&["--check", &old, "--interface", &new]);
    let places = Vec::from_iter(
        finished.out.lines().map(|line| line.split(": ").next().unwrap().to_owned()),
    );
    finished.expect_code(i32::from(!places.is_empty()));
    places
}

/// The new parent's model is `value`. If anything breaks the old child, that does.
#[track_caller]
fn read(old: Version, new: Version, value: &str, expected: &[&str]) {
    let sent = (new.through)(&json(value)).expect("the value is of the new type");
    let works = (old.through)(&sent).is_some_and(|seen| holds(&sent, &seen));
    assert_eq!(works, expected.is_empty(), "serde disagrees with the table");
    let expected = Vec::from_iter(expected.iter().map(|place| format!("model{place}")));
    assert_eq!(places(&old.as_model, &new.as_model), expected);
}

/// The old child sends `value`.
#[track_caller]
fn sent(old: Version, new: Version, value: &str, expected: &[&str]) {
    let value = json(value);
    assert!((old.through)(&value).is_some(), "the value is of the old type");
    let works = (new.through)(&value).is_some_and(|taken| holds(&taken, &value));
    assert_eq!(works, expected.is_empty(), "serde disagrees with the table");
    let expected = Vec::from_iter(expected.iter().map(|place| format!("methods/m/args{place}")));
    assert_eq!(places(&old.as_args, &new.as_args), expected);
}

#[test]
#[rustfmt::skip]
fn fields_that_a_child_reads() {
    let old = || v!({ struct T { a: u8, b: Option<u8> } });
    read(old(), v!({ struct T { b: Option<u8>, c: bool, a: u8 } }), r#"{"a":1,"c":true}"#, &[]);
    read(old(), v!({ struct T { a: u8, b: u8 } }), r#"{"a":1,"b":2}"#, &[]);
    read(old(), v!({ struct T { b: Option<u8> } }), "{}", &["/a"]);
    read(old(), v!({ struct T { a: u8, renamed: Option<u8> } }), r#"{"a":1,"renamed":2}"#, &["/b"]);
    read(old(), v!({ struct T { a: Option<u8>, b: Option<u16> } }), r#"{"b":256}"#, &["/a", "/b"]);
    read(old(), v!({ struct T { #[serde(flatten)] u: U } struct U { a: u8, b: Option<u8> } }), r#"{"a":1}"#, &[]);
    read(
        v!({ struct T { a: Vec<bool> } }),
        v!({ struct T { #[serde(default, skip_serializing_if = "Vec::is_empty")] a: Vec<bool> } }),
        "{}", &["/a"],
    );
    read(
        v!({ struct T { a: U, b: Vec<U> } struct U { x: u8, more: Vec<U> } }),
        v!({ struct T { a: U, b: Vec<U> } struct U { x: i8, more: Vec<U> } }),
        r#"{"a":{"x":-1,"more":[]},"b":[]}"#, &["/a/x", "/b/*/x"],
    );
    read(
        v!({ struct T { next: Vec<T> } }),
        v!({ struct T { next: Vec<Renamed> } struct Renamed { next: Vec<T> } }),
        r#"{"next":[{"next":[]}]}"#, &[],
    );
}

#[test]
#[rustfmt::skip]
fn values_that_a_child_reads() {
    read(v!(u16), v!(u8), "255", &[]);
    read(v!(u8), v!(u16), "256", &[""]);
    read(v!(u64), v!(i64), "-1", &[""]);
    read(v!(f64), v!(i32), "-1", &[]);
    read(v!(i32), v!(f64), "0.5", &[""]);
    read(v!(f32), v!(f64), "0.123456789012", &[""]);
    read(v!(u8), v!(String), r#""1""#, &[""]);
    read(v!(String), v!(uuid::Uuid), r#""67e55044-10b1-426f-9247-bb680e5fe0c8""#, &[]);
    read(v!(uuid::Uuid), v!(String), r#""x""#, &[""]);
    read(v!(u8), v!({ struct T(u8); }), "1", &[]);
    read(v!(Vec<i8>), v!([i8; 2]), "[1,2]", &[]);
    read(v!([i8; 2]), v!(Vec<i8>), "[1]", &[""]);
    read(v!((u8, bool)), v!((u8, bool, u8)), "[1,true,2]", &[""]);
    read(v!((u8, bool)), v!((u8, u8)), "[1,2]", &["/1"]);
    read(v!(BTreeMap<String, u8>), v!(BTreeMap<u8, u8>), r#"{"1":2}"#, &[]);
    read(v!(BTreeMap<u8, u8>), v!(BTreeMap<String, u8>), r#"{"a":2}"#, &[""]);
    read(v!(BTreeMap<String, u8>), v!(BTreeMap<String, bool>), r#"{"a":true}"#, &["/*"]);
}

#[test]
#[rustfmt::skip]
fn variants_that_a_child_reads() {
    let outer = || v!({ enum T { A, B(u8) } });
    read(outer(), v!({ enum T { A } }), r#""A""#, &[]);
    read(outer(), v!({ enum T { A, B(u8), C } }), r#""C""#, &[""]);
    read(outer(), v!({ enum T { A, B(i8) } }), r#"{"B":-1}"#, &["/B"]);
    read(outer(), v!({ enum T { A(u8), B(u8) } }), r#"{"A":1}"#, &[""]);
    read(v!(String), v!({ enum T { A, B } }), r#""A""#, &[]);

    let inner = || v!({ #[serde(tag = "t")] enum T { A, B { x: u8 } } });
    read(inner(), v!({ #[serde(tag = "t")] enum T { A { y: u8 }, B { x: u8 } } }), r#"{"t":"A","y":1}"#, &[]);
    read(inner(), v!({ #[serde(tag = "t")] enum T { A, B { x: u8 }, C } }), r#"{"t":"C"}"#, &[""]);
    read(inner(), v!({ #[serde(tag = "t")] enum T { A, B { y: u8 } } }), r#"{"t":"B","y":1}"#, &["/x"]);
    read(inner(), v!({ #[serde(tag = "u")] enum T { A, B { x: u8 } } }), r#"{"u":"A"}"#, &["/t", "/t"]);
    read(
        v!({ #[serde(tag = "t", content = "c")] enum T { A(u8), B(bool) } }),
        v!({ #[serde(tag = "t", content = "c")] enum T { A(bool), B(bool) } }),
        r#"{"t":"A","c":true}"#, &["/c"],
    );

    let untagged = || v!({ #[serde(untagged)] enum T { A(u8), B { x: u8 }, C { y: Vec<T> } } });
    read(untagged(), v!({ #[serde(untagged)] enum T { C { y: Vec<T>, z: u8 }, A(u8) } }), r#"{"y":[1],"z":1}"#, &[]);
    read(untagged(), v!({ #[serde(untagged)] enum T { A(u8), D(bool) } }), "true", &[""]);
    read(untagged(), v!({ #[serde(untagged)] enum T { A(u8), B { z: u8 } } }), r#"{"z":1}"#, &[""]);
    read(
        v!({ struct T(BTreeMap<K, u8>); #[derive(PartialEq, Eq, PartialOrd, Ord)] enum K { A } }),
        v!({ struct T { keys: BTreeMap<K, u8> } #[derive(PartialEq, Eq, PartialOrd, Ord)] enum K { A } }),
        r#"{"keys":{"A":1}}"#, &["/A"],
    );
}

#[test]
#[rustfmt::skip]
fn arguments_that_a_child_sends() {
    let old = || v!({ struct T { a: u8, b: Option<u8> } });
    sent(old(), v!({ struct T { a: u8, b: Option<u8>, c: Option<u8> } }), r#"{"a":1}"#, &[]);
    sent(old(), v!({ struct T { a: u8, b: Option<u8>, #[serde(default)] c: u8 } }), r#"{"a":1}"#, &[]);
    sent(old(), v!({ struct T { a: Option<u16>, b: Option<f32> } }), r#"{"a":1,"b":2}"#, &[]);
    sent(old(), v!({ struct T { a: u8, b: Option<u8>, c: u8 } }), r#"{"a":1}"#, &["/c"]);
    sent(old(), v!({ struct T { a: u8, b: u8 } }), r#"{"a":1}"#, &["/b", "/b"]);
    sent(old(), v!({ struct T { a: u8, renamed: Option<u8> } }), r#"{"a":1,"b":2}"#, &["/b"]);
    sent(old(), v!({ struct T { a: i8, b: Option<u8> } }), r#"{"a":200}"#, &["/a"]);
    sent(v!(()), v!(Option<u8>), "null", &[]);
    sent(v!(()), v!({ struct T { a: Option<u8> } }), "null", &[""]);
    sent(v!(u8), v!({ #[serde(untagged)] enum T { A(String), B(u8) } }), "1", &[]);
    sent(v!({ enum T { A, B } }), v!({ enum T { A, B, C(u8) } }), r#""B""#, &[]);
    sent(v!({ enum T { A, B } }), v!({ enum T { A } }), r#""B""#, &[""]);
}

#[test]
fn methods_feeds_and_signals_may_only_be_added() {
    let old = Interface::new("a")
        .method(Method::<(), u8>::new("m"))
        .feed(Feed::<u8, u8>::new("f"))
        .signal(Signal::<u8>::new("a/b"));
    let more = old.clone().method(Method::<u8, u8>::new("n")).signal(Signal::<()>::new("s"));
    assert_eq!(places(&old, &more), [""; 0]);
    assert_eq!(places(&old, &Interface::new("a")), ["methods/m", "feeds/f", "signals/a~1b"]);
    let wider = Interface::new("a")
        .method(Method::<(), u16>::new("m"))
        .feed(Feed::<u16, u16>::new("f"))
        .signal(Signal::<u16>::new("a/b"));
    assert_eq!(places(&old, &wider), ["methods/m/result", "feeds/f/item", "signals/a~1b"]);
}

#[test]
fn a_break_says_what_differs_and_anything_is_named() {
    let old = v!({
        struct T {
            a: u8,
            b: U,
            c: Value,
        }
        #[serde(tag = "t")]
        enum U {
            A { x: String },
            B,
        }
    });
    let new = v!({
        struct T {
            a: u16,
            b: U,
            c: u8,
        }
        #[serde(tag = "t")]
        enum U {
            A { x: Option<String> },
            C,
        }
    });
    let (old, new) = (parse(old.as_model), parse(new.as_model));
    let check = new.check(&old, Some(&Default::default()), &|_| true).unwrap();
    let expected = [
        "model/a: the parent can send u16, and the child expects u8",
        r#"model/b: the parent can send the variant "C", which the child lacks"#,
        r#"model/b/x: in the variant "A", the parent can send null, and the child expects text"#,
    ];
    assert_eq!(Vec::from_iter(check.breaks.iter().map(ToString::to_string)), expected);
    assert_eq!(check.uncompared, ["model/c"]);

    let of_view = |view: &str| new.check(&old, Some(&view.parse().unwrap()), &|_| true).unwrap();
    assert_eq!(of_view("/c").breaks, []);
    assert_contains(&of_view("/a").breaks[0], "model/a: the parent can send u16");
    assert_eq!(new.check(&old, None, &|_| true).unwrap(), Default::default());
}
