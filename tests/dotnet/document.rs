//! Document mode in place of each half of the .NET pair in `Peer.cs`.

use pipemirror_child::{Mirror, State};
use pipemirror_model::{Cursor, Model, Value};
use pipemirror_parent::Parent;
use pipemirror_tests::{PATIENCE, Running, child, eventually, json, parent, pipe_name};

use crate::program::Program;

#[derive(Model, Debug, PartialEq)]
#[allow(non_snake_case, reason = "the names are the class's")]
struct Order {
    Name: String,
    Note: Option<String>,
    Numbers: Vec<i32>,
    Words: Vec<String>,
}

/// Checks that the .NET client reads an `Order` as `model`, and again after a change.
fn serve<T: Model>(model: &str, root: Option<&str>) {
    let program = Program::compile(&["Peer.cs"]);
    let pipe = pipe_name();
    let first = json(model);
    let mut builder = Parent::builder(first.to_model::<T>().unwrap())
        .pipe(format!("dotnet:{pipe}"))
        .document(true);
    if let Some(root) = root {
        builder = builder.document_root(root);
    }
    let parent = builder.listen().unwrap();
    let mut client = program.start(&["client", &pipe]);
    assert_eq!(json(&client.line()), first);

    let second = json(r#"{"Name": " ", "Note": "", "Numbers": [], "Words": ["", "é😀"]}"#);
    let commit = parent.edit(|order| order.set(second.to_model().unwrap())).unwrap();
    assert_eq!(json(&client.line()), second);
    parent.wait_for_acks(commit.seq(), PATIENCE).unwrap();
    parent.close(PATIENCE).unwrap();
    assert_eq!(client.finish().expect_code(0).out, "");
}

/// Checks that a mirror reads the .NET server's orders, whose null is `note` in JSON.
fn follow<T: Model>(note: &str) {
    let program = Program::compile(&["Peer.cs"]);
    let pipe = pipe_name();
    let mut server = program.start(&["server", &pipe]);
    assert_eq!(server.line(), "listening");
    let builder = Mirror::<T>::builder().pipe(format!("dotnet:{pipe}")).document(true);
    let mirror = builder.timeout(PATIENCE).connect().unwrap();
    let order = |name: &str| {
        json(&format!(
            r#"{{"Name": "{name}", {note} "Numbers": [1, -2, 2147483647], "Words": ["007"]}}"#
        ))
    };
    let model = || Value::from_model(&*mirror.read()).unwrap();
    assert_eq!(server.line(), "answer 24");
    assert_eq!(model(), order("Café <1>"));

    server.send("second");
    assert_eq!(server.line(), "answer 24");
    assert_eq!(model(), order("second"));
    server.finish().expect_code(0);
    eventually("the mirror notices the end", || mirror.state() != State::Live);
}

const ORDER: &str = r#"{"Name": "a\r\n<b>", "Note": null, "Numbers": [1, -2], "Words": ["007"]}"#;

#[test]
#[ignore = "needs Mono"]
fn a_typed_parent_serves_a_dotnet_client() {
    serve::<Order>(ORDER, None);
}

#[test]
#[ignore = "needs Mono"]
fn a_dynamic_parent_serves_a_dotnet_client() {
    serve::<Value>(ORDER, Some("Order"));
}

#[test]
#[ignore = "needs Mono"]
fn a_typed_mirror_follows_a_dotnet_server() {
    follow::<Order>(r#""Note": null,"#);
}

#[test]
#[ignore = "needs Mono"]
fn a_dynamic_mirror_follows_a_dotnet_server() {
    follow::<Value>("");
}

#[test]
#[ignore = "needs Mono"]
fn the_parent_binary_serves_a_dotnet_client() {
    let program = Program::compile(&["Peer.cs"]);
    let pipe = pipe_name();
    let name = format!("dotnet:{pipe}");
    let mut server =
        Running::start(&mut parent(&["--pipe", &name, "--document", "--root", "Order"]));
    server.send(&format!(r#"set "" {ORDER}"#));
    assert_eq!(server.ask("get"), json(ORDER));
    let mut client = program.start(&["client", &pipe]);
    assert_eq!(json(&client.line()), json(ORDER));

    server.send("push /Numbers 3");
    assert_eq!(json(&client.line()), json(&ORDER.replace("-2", "-2, 3")));
    server.finish().expect_code(0);
    client.finish().expect_code(0);
}

#[test]
#[ignore = "needs Mono"]
fn the_child_binary_follows_a_dotnet_server() {
    let program = Program::compile(&["Peer.cs"]);
    let pipe = pipe_name();
    let mut server = program.start(&["server", &pipe]);
    assert_eq!(server.line(), "listening");
    let name = format!("dotnet:{pipe}");
    let mut client =
        Running::start(&mut child(&["--pipe", &name, "--document", "--output", "final"]));
    assert_eq!(server.line(), "answer 24");
    server.send("second");
    assert_eq!(server.line(), "answer 24");
    server.finish().expect_code(0);
    assert_eq!(
        client.wait().expect_code(0).json_lines(),
        [json(r#"{"Name": "second", "Numbers": [1, -2, 2147483647], "Words": ["007"]}"#)]
    );
}
