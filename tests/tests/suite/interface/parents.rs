//! Running parents with an interface, and their children.

use std::collections::BTreeMap;

use pipemirror::{Caller, Feed, Interface, Method, Mirror, Parent, Signal, Value};
use pipemirror_child::{CallError, Error, Event, NotRun, SignalError, State};
use pipemirror_parent::{Access, Format, ParentBuilder};
use pipemirror_protocol::__private::interface::{CHECK, DESCRIBE};
use pipemirror_tests::{PATIENCE, Raw, Running, assert_contains, json, parent, pipe_name, shapes};
use schemars::JsonSchema;

use super::{committed, parse, run, save};
use crate::pipe_of;

#[derive(JsonSchema)]
#[allow(dead_code, reason = "it is only described")]
struct Bank<N> {
    public: BTreeMap<String, N>,
    vault: Secret,
}

/// A secret comment.
#[derive(JsonSchema)]
struct Secret {}

const RATE: Method<String, u8> = Method::new("rate");
const ROB: Method<(), Secret> = Method::new("rob");
const OPENED: Signal<u8> = Signal::new("opened");

/// `N` is the type of the rates in the model.
fn interface<N: JsonSchema>() -> Interface {
    Interface::new("bank").model::<Bank<N>>().method(RATE).method(ROB).signal(OPENED)
}

fn bank(interface: Interface, rate: u32) -> ParentBuilder<Value> {
    Parent::builder(json(&format!(r#"{{"public": {{"a": {rate}}}, "vault": {{}}}}"#)))
        .interface(interface)
        .method(RATE, |_, call| call.reply(&3))
        .method(Method::<(), ()>::new(ROB.name()), |_, call| call.fail("no"))
}

fn mirror(pipe: &str, interface: Interface) -> pipemirror_child::MirrorBuilder<Value> {
    Mirror::builder().pipe(pipe).timeout(PATIENCE).interface(interface)
}

#[test]
fn a_running_parent_is_described_generated_and_checked() {
    let directory = tempfile::tempdir().unwrap();
    let parent = bank(interface::<u16>(), 1).listen().unwrap();
    let ask =
        |args: &[&str]| run(&[&["--pipe", pipe_of(&parent), "--timeout", "60"], args].concat());
    assert_eq!(ask(&["--generate", "json"]).expect_code(0).out, interface::<u16>().to_string());
    assert_contains(ask(&["--describe"]).expect_code(0).out, "    rate(text) -> u8\n");

    let (same, old) =
        (save(&directory, "a", interface::<u16>()), save(&directory, "b", interface::<u8>()));
    assert_eq!(ask(&["--check", &same]).expect_code(0).out, "");
    let expected = "model/public/*: the parent can send u16, and the child expects u8\n";
    assert_eq!(ask(&["--check", &old]).expect_code(1).out, expected);
    ask(&["--check", &old, "--only", "/vault"]).expect_code(0);

    // A document for a view is checked as that view.
    let of_view = ask(&["--generate", "json", "--only", "/public"]).expect_code(0).out;
    assert_eq!(json(&of_view)["model"]["x-view"].as_str(), Some("/public"));
    ask(&["--check", &save(&directory, "c", of_view)]).expect_code(0);
}

// The run under Wine builds no examples.
#[cfg(unix)]
#[test]
fn the_mixers_committed_document_is_that_of_its_types() {
    let mut mixer = std::process::Command::new(pipemirror_tests::binary("examples/mixer"));
    let printed = pipemirror_tests::Finished::run(mixer.arg("interface"), "").expect_code(0).out;
    assert_eq!(printed, std::fs::read_to_string(committed("examples/mixer/mixer.json")).unwrap());
}

#[test]
fn the_mixer_is_described_to_a_person() {
    let path = committed("examples/mixer/mixer.json");
    let described = run(&["--interface", path.to_str().unwrap(), "--describe"]).expect_code(0).out;
    let manual = std::fs::read_to_string(committed("docs/interface.md")).unwrap();
    assert_contains(manual, &format!("```text\n{described}```"));
}

#[test]
fn a_parent_without_an_interface_passes_with_nothing_compared() {
    let directory = tempfile::tempdir().unwrap();
    let parent = crate::serve(crate::shop(1));
    let ask =
        |args: &[&str]| run(&[&["--pipe", pipe_of(&parent), "--timeout", "60"], args].concat());
    assert_contains(ask(&["--generate", "json"]).expect_code(1).err, "declares no interface");
    assert!(ask(&["--describe"]).expect_code(0).out.starts_with("model: Shop\n"));
    let checked = ask(&["--check", &save(&directory, "a", interface::<u8>())]).expect_code(0);
    assert_contains(checked.err, "note: methods/rate: not compared");

    let check = mirror(pipe_of(&parent), interface::<u8>()).connect().unwrap().check().unwrap();
    assert_eq!(check.uncompared, ["model", "methods/rate", "methods/rob", "signals/opened"]);
}

#[test]
fn a_confined_child_learns_only_of_what_it_may_use() {
    let parent = bank(interface::<u8>(), 1)
        .admit(|_| Access::Only("/public".parse().unwrap()))
        .grant(RATE.name())
        .listen()
        .unwrap();
    let caller = Caller::builder().pipe(parent.pipe()).timeout(PATIENCE).connect().unwrap();
    let document = caller.call(DESCRIBE, &(), PATIENCE).unwrap().unwrap();
    for hidden in ["vault", "ecret", "Bank", "rob", "opened"] {
        assert!(!document.contains(hidden), "{hidden} is in {document}");
    }
    assert_eq!(parse(&document).methods[0].name, "rate");
    assert_eq!(caller.methods(), ["rate"]);

    // A wrong guess about the rest is not told from a right one.
    let guess = Interface::new("bank")
        .model::<BTreeMap<String, BTreeMap<String, u8>>>()
        .method(Method::<u8, u8>::new("rob"))
        .method(Method::<u8, u8>::new("other"));
    let mirror = mirror(pipe_of(&parent), guess).connect().unwrap();
    assert_eq!(mirror.check(), Some(Default::default()));
    assert_eq!(mirror.call(CHECK, &document, PATIENCE), Ok(Default::default()));
}

#[test]
fn a_rust_child_is_checked_before_it_gets_a_value() {
    let parent = bank(interface::<u16>(), 300).listen().unwrap();
    let pipe = pipe_of(&parent);
    for format in Format::all() {
        let error = mirror(pipe, interface::<u8>()).format(format).connect().unwrap_err();
        assert!(matches!(&error, Error::Interface(breaks) if breaks.len() == 1), "{error}");
        assert_contains(error, "model/public/*: the parent can send u16");
        let fitting = mirror(pipe, interface::<u32>()).format(format).connect().unwrap();
        assert_eq!(fitting.read()["public"]["a"], 300.into());
        assert_eq!(fitting.call(RATE, &"a".into(), PATIENCE), Ok(3));
    }
    let told = mirror(pipe, interface::<u8>()).outlive_breaks(true).connect().unwrap();
    assert_eq!(told.check().unwrap().breaks[0].place, "model/public/*");
    mirror(pipe, interface::<u8>()).only("/vault").connect().unwrap();

    let caller =
        |interface| Caller::builder().pipe(pipe).timeout(PATIENCE).interface(interface).connect();
    assert_eq!(caller(interface::<u8>()).unwrap().check(), Some(Default::default()));
    let wrong = interface::<u8>().method(Method::<u8, u8>::new(RATE.name()));
    assert_contains(caller(wrong).unwrap_err(), "methods/rate/args: the child can send u8");
}

#[test]
fn a_rust_child_is_checked_again_when_it_reconnects() {
    let pipe = pipe_name();
    let first = bank(interface::<u8>(), 1).pipe(&pipe).listen().unwrap();
    let reconnecting = || mirror(&pipe, interface::<u8>()).reconnect(true);
    let (strict, told) =
        (reconnecting().connect().unwrap(), reconnecting().outlive_breaks(true).connect().unwrap());
    let events = told.events();
    first.close(PATIENCE).unwrap();

    let _second = bank(interface::<u16>(), 300).pipe(&pipe).listen().unwrap();
    assert_contains(strict.wait_closed().unwrap_err(), "model/public/*");
    assert_eq!((strict.state(), &strict.read()["public"]["a"]), (State::Lost, &1.into()));
    told.wait_until(PATIENCE, |model| model["public"]["a"] == 300.into()).unwrap();
    assert!(
        events.try_iter().any(|event| matches!(event, Event::Interrupted(Error::Interface(_))))
    );
}

#[test]
fn a_check_keeps_what_comes_before_its_reply() {
    let parent = bank(interface::<u32>(), 0).listen().unwrap();
    let is_done = std::sync::atomic::AtomicBool::new(false);
    let mirrors = std::thread::scope(|scope| {
        scope.spawn(|| {
            for rate in
                (0_u32..).take_while(|_| !is_done.load(std::sync::atomic::Ordering::Relaxed))
            {
                parent
                    .publish(&json(&format!(r#"{{"public": {{"a": {rate}}}, "vault": {{}}}}"#)))
                    .unwrap();
                std::thread::yield_now();
            }
        });
        let connect =
            |format| mirror(pipe_of(&parent), interface::<u32>()).format(format).connect();
        let mirrors = Vec::from_iter(Format::all().map(connect));
        is_done.store(true, std::sync::atomic::Ordering::Relaxed);
        mirrors
    });
    for mirror in mirrors.into_iter().map(Result::unwrap) {
        mirror.wait_for_seq(parent.seq(), PATIENCE).unwrap();
        assert_eq!(*mirror.read(), *parent.read());
    }
}

#[test]
fn a_child_that_has_fallen_off_the_log_without_an_ack_still_gets_its_answer() {
    let mut limits = pipemirror::model::Limits::default();
    limits.log_bytes = 1;
    let parent = Parent::builder(String::new()).limits(limits).listen().unwrap();
    let events = parent.events();
    let mut raw = Raw::connect(parent.pipe());
    raw.send(r#"{"type":"hello","version":3,"acks":true}"#);
    assert_contains(raw.line(), "welcome");
    assert_contains(raw.line(), "snapshot");
    // It reads nothing, so the pipe fills up.
    for letter in ('a'..='z').cycle() {
        parent.edit(|text| text.set(letter.to_string().repeat(100_000))).unwrap();
        if events.try_iter().any(|event| matches!(event, pipemirror_parent::Event::Lagged(_))) {
            break;
        }
    }
    raw.send(r#"{"type":"call","id":1,"method":"pipemirror:describe","args":null}"#);
    let reply = std::iter::repeat_with(|| raw.line()).find(|line| !line.contains("commit"));
    assert_eq!(json(&reply.unwrap()), json(r#"{"type":"reply","id":1,"at":0,"value":null}"#));
}

#[test]
fn what_is_declared_needs_a_handler() {
    let listen = |interface| bank(interface, 1).listen().unwrap_err();
    let method = interface::<u8>().method(Method::<(), ()>::new("lend"));
    assert_contains(
        listen(method),
        r#"the interface declares the method "lend", which has no handler"#,
    );
    let feed = interface::<u8>().feed(Feed::<String, u8>::new(RATE.name()));
    assert_contains(
        listen(feed),
        r#"the interface declares the feed "rate", which has no handler"#,
    );
}

#[test]
fn what_is_not_declared_is_reported_and_is_anything() {
    const TYPO: Signal<u8> = Signal::new("opend");
    let parent = bank(Interface::new("bank").method(RATE).signal(OPENED), 1).listen().unwrap();
    let builder = mirror(pipe_of(&parent), interface::<u8>());
    let early = builder.signals(TYPO);
    let mirror = builder.connect().unwrap();
    assert_eq!(
        mirror.check().unwrap().uncompared,
        ["model", "methods/rob/args", "methods/rob/result"]
    );

    assert_eq!(early.try_recv(), Ok(Err(SignalError::Undeclared)));
    let (late, known) = (mirror.signals(TYPO), mirror.signals(OPENED));
    assert_eq!(late.try_recv(), Ok(Err(SignalError::Undeclared)));
    for signal in [OPENED, TYPO, TYPO] {
        parent.emit(signal, &7).unwrap();
    }
    assert_eq!((known.recv_timeout(PATIENCE), late.recv_timeout(PATIENCE)), (Ok(Ok(7)), Ok(Ok(7))));
    assert_eq!(parent.undeclared(), ["methods/rob", "signals/opend"]);
}

#[test]
fn the_built_in_methods_are_not_listed_and_give_way_to_the_users() {
    let own = Method::<(), String>::new(DESCRIBE.name());
    let parent =
        shapes::parent(0).method(own, |_, call| call.reply(&"mine".into())).listen().unwrap();
    let caller = Caller::builder().pipe(parent.pipe()).timeout(PATIENCE).connect().unwrap();
    assert_eq!(caller.call(own, &(), PATIENCE).unwrap(), "mine");
    assert!(!caller.methods().contains(&CHECK.name().to_owned()));
    let error = caller.call(Method::<u8, Value>::new(CHECK.name()), &1, PATIENCE).unwrap_err();
    assert!(matches!(error, CallError::NotRun(NotRun::BadArguments, _)), "{error}");
}

#[test]
fn the_parent_binary_is_described_by_its_schema() {
    let directory = tempfile::tempdir().unwrap();
    let schema = r#"{"type": "object", "required": ["port"], "properties": {
        "port": {"description": "Where to listen.", "type": "integer", "minimum": 0, "maximum": 65535}}}"#;
    let (schema, file) =
        (save(&directory, "s.json", schema), save(&directory, "server.json", r#"{"port": 80}"#));
    let pipe = pipe_name();
    let mut running = Running::start(&mut parent(&["--pipe", &pipe, "--schema", &schema, &file]));
    let described = run(&["--pipe", &pipe, "--timeout", "60", "--describe"]).expect_code(0).out;
    assert!(described.starts_with("interface: server\nmodel: Model\n"), "{described}");
    assert_contains(described, "Model = {\n    // Where to listen.\n    \"port\": u16\n}");
    running.finish().expect_code(0);
}

#[test]
fn a_parent_that_closes_before_the_check_hands_out_no_value() {
    let pipe = pipemirror_tests::pipe_name();
    let listener = pipemirror_tests::Raw::listen(&pipe);
    let interface = pipemirror::Interface::new("level").model::<u8>();
    let builder =
        pipemirror::Mirror::<pipemirror::Value>::builder().pipe(pipe).interface(interface);
    let connecting = std::thread::spawn(|| builder.timeout(std::time::Duration::ZERO).connect());
    let parent = pipemirror_tests::Raw::accept(&listener);
    parent.try_send(
        br#"{"type":"welcome","version":3,"epoch":1,"schema":["any"]}
{"type":"snapshot","seq":0,"value":300}
{"type":"goodbye","seq":0}
"#,
    );
    let error = connecting.join().unwrap().unwrap_err();
    assert!(matches!(error, pipemirror::child::Error::Connect { .. }), "{error}");
}
