//! What is particular to the JSON format. The conformance suite, the property tests and the simulation
//! run over every format.

use pipemirror_child::Mirror;
use pipemirror_model::{Limits, Map, Value};
use pipemirror_parent::{Access, Format, Method, Parent};
use pipemirror_tests::world::assert_same;
use pipemirror_tests::{PATIENCE, Raw, Running, assert_contains, json};

use crate::{follow, serve, shop, sync};

/// The parent's answer to a hello.
fn greet<T: pipemirror_model::Model>(parent: &Parent<T>, hello: &str) -> (Raw, String) {
    let mut child = Raw::connect(parent.pipe());
    child.send(hello);
    let answer = child.line();
    (child, answer)
}

#[test]
fn the_shortest_hello_makes_a_viewer_that_can_call() {
    let double = Method::<i64, i64>::new("double");
    let builder = Parent::builder(json(r#"{"a": 1.0}"#));
    let parent = builder.method(double, |_, call| call.reply(&(call.args() * 2))).listen().unwrap();
    let (mut child, welcome) = greet(&parent, r#"{"type":"hello"}"#);
    let welcome = json(&welcome);
    assert_eq!(
        (&welcome["version"], &welcome["methods"][0]["name"]),
        (&2.into(), &"double".into())
    );
    assert!(welcome["epoch"].as_u64().unwrap() < 1 << 53);
    assert_eq!(child.line(), r#"{"type":"snapshot","seq":0,"value":{"a":1.0}}"#);

    parent.edit(|model| model.key("a").set(Value::Bytes(vec![0, 255]))).unwrap();
    let commit =
        r#"{"type":"commit","seq":1,"ops":[{"op":"set","path":"/a","value":{"$bytes":"AP8="}}]}"#;
    assert_eq!(child.line(), commit);
    child.send(r#" {"args": -4, "method": "double", "later": [], "id": "7", "type": "call"} "#);
    assert_eq!(child.line(), r#"{"type":"reply","id":7,"at":1,"value":-8}"#);
}

#[test]
fn no_map_is_taken_for_an_escape() {
    let contents =
        ["AP8=".into(), "NaN".into(), json(r#"{"a": 1}"#), Value::Bytes(vec![1]), f64::NAN.into()];
    let one = |key: &str, content: Value| Value::from(Map::from_iter([(key, content)]));
    let keys = ["$bytes", "$float", "$map", "$ref"];
    let mut maps = Vec::new();
    for (key, content) in keys.iter().flat_map(|key| contents.iter().map(move |it| (key, it))) {
        maps.push(one(key, content.clone()));
        maps.extend(keys.map(|outer| one(outer, one(key, content.clone()))));
    }
    let deepest =
        (0..Limits::default().nesting - 1).fold(Value::Null, |inner, _| one("$map", inner));
    maps.push(deepest);

    let parent = Parent::builder(Value::from(maps.clone())).writable(|it| it).listen().unwrap();
    let mirror: Mirror<Value> = follow(&parent, Format::Json);
    mirror.propose(PATIENCE, |list| list.splice(0..0, maps.clone())).unwrap();
    assert_same(&*parent.read(), &Value::from([maps.clone(), maps].concat()), "proposed");
    assert_same(&*mirror.read(), &*parent.read(), "mirrored");
}

#[test]
fn errors_are_in_json_too() {
    let parent = serve(shop(1));
    let error_in = |line: &str| {
        let error = json(line);
        assert_eq!(error["type"], "error".into(), "{line}");
        error["message"].as_str().unwrap().to_owned()
    };
    for (hello, part) in [
        (r#"{"type":"ack"}"#, "hello"),
        (r#"{"type":"hello""#, "column 16"),
        (r#"{"type":"hello","acks":1}"#, "true or false"),
        (r#"{"type":"hello","version":1}"#, "version 2"),
        (r#"{"type":"hello","format":"xml"}"#, "only be json"),
        (r#"{"type":"hello","only":"/nowhere"}"#, "nowhere"),
    ] {
        assert_contains(error_in(&greet(&parent, hello).1), part);
    }
    let deep = format!(r#"{{"type":"call","id":1,"method":"m","args":{}"#, "[".repeat(100_000));
    for (message, part) in [
        ("[]", "a JSON object"),
        (r#"{"type":"later"}"#, "later"),
        (r#"{"type":"ack","seq":-1}"#, "\"seq\" must be"),
        (r#"{"type":"call","id":1,"method":"m","args":{"$bytes":"?"}}"#, "$bytes"),
        (&deep, "`nesting`"),
    ] {
        let (mut child, _) = greet(&parent, r#"{"type":"hello"}"#);
        child.send(message);
        assert_contains(error_in(child.rest().last().unwrap()), part);
    }
    let strict = Parent::builder(()).admit(|_| Access::Denied).listen().unwrap();
    assert_contains(error_in(&greet(&strict, r#"{"type":"hello"}"#).1), "does not admit");
}

#[test]
fn a_version_1_child_is_never_sent_json() {
    let parent = Parent::builder(0_u8).format(Format::Json).listen().unwrap();
    assert_contains(greet(&parent, r#"<hello format="any"/>"#).1, r#"format="binary""#);
    assert_contains(greet(&parent, r#"<hello format="json"/>"#).1, "<error>");
    let current = Mirror::<u8>::connect(parent.pipe()).unwrap();
    parent.edit(|model| model.set(1)).unwrap();
    sync(&parent);
    assert_eq!(*current.read(), 1);
    assert!(parent.children().iter().any(|child| child.format == Format::Json));
}

/// The first block of code in this language, in the protocol's page.
fn example(language: &str) -> &'static str {
    let page = include_str!("../../../docs/protocol.md");
    page.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap()
}

#[test]
#[ignore = "needs Python, socat and jq"]
fn the_children_in_the_protocol_page_work() {
    let sell = |parent: &Parent<Value>, call: pipemirror_parent::Call<String, u8>| {
        let commit = parent.edit(|shop| {
            shop.key("sold").push(call.args().as_str());
            shop.key("a/b").splice_text(0..1, "x");
        });
        commit.unwrap();
        sync(parent);
        call.reply(&3);
    };
    let shop = json(r#"{"sold": [], "a/b": "ab"}"#);
    let parent = Parent::builder(shop).method(Method::new("sell"), sell).listen().unwrap();
    let start = |program: &str, language: &str| {
        let mut command = std::process::Command::new(program);
        Running::start(
            command.args(["-c", example(language)]).env("PIPEMIRROR_PIPE", parent.pipe()),
        )
    };
    let mut viewer = start("sh", "sh");
    parent.wait_for_children(1, PATIENCE).unwrap();
    let mut python = start("python3", "python");
    let printed = Vec::from_iter(
        std::iter::repeat_with(|| python.line()).take_while(|line| line != "reply: 3"),
    );
    assert_eq!(printed.last().unwrap(), r#"{"sold": ["tea"], "a/b": "xb"}"#);
    parent.verify(PATIENCE).unwrap();
    parent.close(PATIENCE).unwrap();
    python.wait().expect_code(0);
    assert_contains(viewer.wait().expect_code(0).out, r#""type": "goodbye""#);
}
