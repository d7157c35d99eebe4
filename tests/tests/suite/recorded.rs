//! Conversations in each protocol version, recorded once. Every release must still read them and
//! produce them, so these files are never edited: a new message gets a new file.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;

use pipemirror_child::Mirror;
use pipemirror_model::__private::{Encoder, Schema};
use pipemirror_model::{Limits, Model, Serde, Value};
use pipemirror_parent::{Call, Feed, Format, Method, Parent, Signal};
use pipemirror_protocol::__private::{CallMessage, Down, Payload, Source, Up, VERSION, Welcome};
use pipemirror_tests::messages::{call_down, call_up, feed_down, feed_up, first_down, first_up};
use pipemirror_tests::world::assert_same;
use pipemirror_tests::{PATIENCE, Raw, json, pipe_name};

use crate::sync;

#[derive(Model, Default)]
struct Pinned {
    text: String,
    numbers: (bool, u8, i8, u64, i128, f32, f64, char),
    bytes: Vec<u8>,
    list: Vec<Option<Option<u16>>>,
    map: BTreeMap<i32, Variant>,
    set: BTreeSet<String>,
    array: [(); 1],
    #[model(rename = "dynamic", alias = "any")]
    value: Value,
    foreign: Serde<std::time::Duration>,
}

#[derive(Model)]
enum Variant {
    Unit,
    Newtype(u8),
    Named { a: u8, b: u8 },
}

fn edit(parent: &Parent<Pinned>, step: usize) {
    let commit = parent.edit(|it| match step {
        0 => it.numbers().set((true, 251, -1, 1 << 40, i128::MIN, 0.1, -f64::NAN, '😀')),
        1 => {
            it.text().set(" \0é\r\n");
            it.text().splice(2..3, "<_x0041_>");
        }
        2 => {
            it.list().extend([None, Some(None), Some(Some(300))]);
            it.list().move_item(2, 0);
            it.list().at(0).some().some().set(1);
        }
        3 => {
            it.bytes().extend([0, 255]);
            it.bytes().at(0).set(1);
            it.set().insert("b".into());
            it.set().insert("a".into());
        }
        4 => {
            it.map().insert(10, Variant::Unit);
            it.map().insert(-1, Variant::Newtype(1));
            it.map().insert(9, Variant::Named { a: 1, b: 2 });
        }
        5 => {
            it.map().at(&9).named().b().set(3);
            it.map().remove(&10);
            it.set().remove("b");
        }
        6 => {
            it.value().set(json(r#"{"z": [null, false, true, 1, -1, 0.5, "t"], "y": 0}"#));
            it.value().insert_key("x", Value::Bytes(vec![1]));
        }
        _ => {
            it.value().remove_key("y");
            it.value().key("z").remove(0);
            it.foreign().set(std::time::Duration::from_millis(1500));
        }
    });
    commit.unwrap();
}

const STEPS: usize = 8;

#[track_caller]
fn recorded(name: &str, produced: &[u8]) -> Vec<u8> {
    let path = format!("fixtures/{name}");
    let bytes = std::fs::read(&path).unwrap_or_else(|error| {
        std::fs::write(format!("{path}.new"), produced).unwrap();
        panic!("{path}: {error}; check {path}.new, and rename it");
    });
    assert_eq!(produced.escape_ascii().to_string(), bytes.escape_ascii().to_string(), "{path}");
    bytes
}

/// Plays a recorded parent to a mirror, and returns what the mirror said first.
fn replay<T: Model>(conversation: &[u8], format: Format, expected: &Pinned) -> String {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    thread::scope(|scope| {
        let mirror = scope.spawn(|| {
            Mirror::<T>::builder().pipe(&pipe).format(format).timeout(PATIENCE).connect().unwrap()
        });
        let mut parent = Raw::accept(&listener);
        let hello = parent.line();
        parent.try_send(conversation);
        let mirror = mirror.join().unwrap();
        mirror.wait_closed().unwrap();
        assert_same(&*mirror.read(), expected, format);
        hello
    })
}

fn viewer_hello(version: u64, format: Format) -> String {
    if format == Format::Json {
        format!(r#"{{"type":"hello","version":{version}}}"#)
    } else {
        format!(r#"<hello version="{version}" format="{format}"/>"#)
    }
}

/// Closes the parent, and returns all that it has sent, with an epoch that is the same in every run.
fn until_goodbye<T: Model>(parent: &Parent<T>, welcome: &str, mut child: Raw) -> Vec<u8> {
    let epoch = Welcome::read(welcome.as_bytes()).unwrap().unwrap().epoch.to_string();
    let rest = thread::scope(|scope| {
        scope.spawn(|| parent.close(PATIENCE).unwrap());
        child.drain_bytes()
    });
    [welcome.replace(&epoch, "1").as_bytes(), b"\n", &rest].concat()
}

#[test]
fn a_conversation() {
    for format in Format::all() {
        let version = format.wire().first_version();
        let parent = Parent::builder(Pinned::default()).listen().unwrap();
        let mut child = Raw::connect(parent.pipe());
        child.send(&viewer_hello(version, format));
        let welcome = child.line();
        parent.wait_for_children(1, PATIENCE).unwrap();
        for step in 0..STEPS {
            edit(&parent, step);
        }
        sync(&parent);
        let produced = until_goodbye(&parent, &welcome, child);
        let conversation = recorded(&format!("v{version}/conversation.{format}"), &produced);

        let hello = replay::<Pinned>(&conversation, format, &parent.read());
        let expected = if format == Format::Json {
            format!(r#"{{"type":"hello","version":{VERSION},"acks":true}}"#)
        } else {
            format!(r#"<hello version="{VERSION}" format="{format}" acks="true"/>"#)
        };
        assert_eq!(hello, expected);
        replay::<Value>(&conversation, format, &parent.read());
        assert_eq!(
            pipemirror_protocol::__private::digest(&Value::from_model(&*parent.read()).unwrap()),
            7_915_394_593_319_337_793
        );
    }
}

/// The conformance suite shows that these same bytes are read back.
#[test]
fn the_other_messages() {
    let lists = [
        (1, "messages", first_down(), first_up()),
        (2, "call-messages", call_down(), call_up()),
        (3, "feed-messages", feed_down(), feed_up()),
    ];
    for (version, name, down, up) in &lists {
        for format in Format::all() {
            let version = format.wire().first_version().max(*version);
            let mut out = Encoder::default();
            let source = Source { schema: &Schema::default(), limits: &Limits::default() };
            for message in down {
                format.wire().write_down(message, source, &mut out).unwrap();
            }
            for message in up {
                format.wire().write_up(message, &mut out);
            }
            recorded(&format!("v{version}/{name}.{format}"), &out.bytes);
        }
    }
}

const ADD: Method<u8, u8> = Method::new("add");
const ADDED: Signal<u8> = Signal::new("added");

/// What a parent says to a child that calls `add` once, between a welcome and a goodbye.
fn call_conversation(format: Format) -> Vec<u8> {
    let (answered, has_answered) = std::sync::mpsc::channel();
    let add = move |parent: &Parent<u8>, call: Call<u8, u8>| {
        parent.edit(|total| total.set(*call.args())).unwrap();
        parent.emit(ADDED, call.args()).unwrap();
        call.reply(call.args());
        answered.send(()).unwrap();
    };
    let parent = Parent::builder(0).method(ADD, add).listen().unwrap();
    let mut child = Raw::connect(parent.pipe());
    child.send(&viewer_hello(2, format));
    let welcome = child.line();
    parent.wait_for_children(1, PATIENCE).unwrap();
    let mut call = Encoder::default();
    let message = CallMessage { id: 1, method: "add".into(), args: 5.into() };
    format.wire().write_up(&Up::Call(message), &mut call);
    child.try_send(&call.bytes);
    has_answered.recv_timeout(PATIENCE).unwrap();
    until_goodbye(&parent, &welcome, child)
}

#[test]
fn a_conversation_with_a_call() {
    for format in Format::all() {
        let conversation = recorded(&format!("v2/call.{format}"), &call_conversation(format));
        let pipe = pipe_name();
        let listener = Raw::listen(&pipe);
        let builder = Mirror::<u8>::builder().pipe(&pipe).format(format).timeout(PATIENCE);
        let added = builder.signals(ADDED);
        let connecting = thread::spawn(|| builder.connect().unwrap());
        let parent = Raw::accept(&listener);
        parent.try_send(&conversation);
        let mirror = connecting.join().unwrap();
        assert_eq!(Vec::from_iter(added), [Ok(5)]);
        assert_eq!((*mirror.read(), mirror.methods()), (5, vec!["add".into()]));
    }
}

const TAIL: Feed<String, String> = Feed::new("tail");

/// What a parent says to a child that opens a feed with a window of 1, and then gives 1 more.
fn feed_conversation(format: Format) -> Vec<u8> {
    let mut builder = Parent::builder(0_u8);
    let outlets = builder.outlets(TAIL);
    let parent = builder.listen().unwrap();
    let mut child = Raw::connect(parent.pipe());
    child.send(&viewer_hello(3, format));
    let welcome = child.line();
    parent.wait_for_children(1, PATIENCE).unwrap();
    let say = |message: Up| {
        let mut out = Encoder::default();
        format.wire().write_up(&message, &mut out);
        child.try_send(&out.bytes);
    };
    let call = CallMessage { id: 1, method: "tail".into(), args: "build".into() };
    say(Up::Open { call, window: Some(1) });
    let outlet = outlets.recv_timeout(PATIENCE).unwrap();
    outlet.send(outlet.args()).unwrap();
    parent.edit(|count| count.set(1)).unwrap();
    say(Up::More { id: 1, items: 1 });
    outlet.send(&"done".into()).unwrap();
    outlet.finish();
    until_goodbye(&parent, &welcome, child)
}

#[test]
fn a_conversation_with_a_feed() {
    for format in Format::all() {
        let conversation = recorded(&format!("v3/feed.{format}"), &feed_conversation(format));
        let pipe = pipe_name();
        let listener = Raw::listen(&pipe);
        let builder = pipemirror_child::Caller::builder().pipe(&pipe).timeout(PATIENCE);
        let connecting = thread::spawn(move || builder.format(format).connect().unwrap());
        let mut parent = Raw::accept(&listener);
        parent.line();
        let welcome_len = conversation.iter().position(|&byte| byte == b'\n').unwrap() + 1;
        let (welcome, rest) = conversation.split_at(welcome_len);
        parent.try_send(welcome);
        let caller = connecting.join().unwrap();
        let items = caller.open(TAIL, &"build".into()).unwrap();
        parent.try_send(rest);
        assert_eq!(Vec::from_iter(items), [Ok("build".into()), Ok("done".into())]);
        assert_eq!(caller.feeds(), ["tail"]);
    }
}

#[test]
fn the_example_in_the_protocol_page() {
    let mut shop = pipemirror_model::Tracked::new(crate::shop(8));
    shop.edit(|shop| shop.goods().at(7).price().set(2.5)).unwrap();
    let mut out = Encoder::default();
    let commit = Down::Commit { seq: Some(1), ops: Payload::Binary(shop.__store().journal.ops()) };
    let source = Source { schema: &Schema::default(), limits: &Limits::default() };
    Format::Binary.wire().write_down(&commit, source, &mut out).unwrap();
    assert_eq!(out.bytes, [0x0f, 0, 0, 3, 8, 0x1d, 0, 8, 0, 0, 0, 0, 0, 0, 4, 0x40]);
}
