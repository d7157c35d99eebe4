//! What a page that behaves can do.

use std::sync::mpsc;

use pipemirror::web::Relay;
use pipemirror::{Method, Parent, Signal, Value};
use pipemirror_parent::{Access, Event};
use pipemirror_tests::{PATIENCE, Raw, assert_contains, json, pipe_name};
use tungstenite::Message;

use super::{Client, MODEL, Site, daemon, patient, relay_to, set_n};

#[test]
fn a_page_mirrors_hears_calls_opens_and_proposes() {
    let site = Site::new(|relay| relay.writable(true));
    let mut page = Client::greet(&site.url, r#","version":3,"acks":true"#);
    let welcome = page.expect("welcome");
    assert_eq!(welcome["methods"], json(r#"[{"name":"echo","args":"Value","result":"Value"}]"#));
    assert_eq!(welcome["feeds"], json(r#"[{"name":"count","args":"u32","item":"u32"}]"#));
    assert_eq!(page.expect("snapshot")["value"], json(MODEL));

    set_n(&site.parent, 1);
    site.parent.emit(Signal::new("ring"), &"<b>\n").unwrap();
    assert_eq!(page.expect("commit")["ops"], json(r#"[{"op":"set","path":"/n","value":1}]"#));
    assert_eq!(page.expect("signal")["value"].as_str(), Some("<b>\n"));

    let exact =
        r#"[340282366920938463463374607431768211455,-0.0,{"$bytes":"AP8="},{"$float":"NaN"}]"#;
    page.send(&format!("{{\"type\":\"call\",\n\"id\":1,\"method\":\"echo\",\"args\":{exact}}}"));
    assert_eq!(page.expect("reply")["value"].to_string(), exact);

    page.send(r#"{"type":"open","id":2,"feed":"count","args":2,"window":1}"#);
    assert_eq!(page.expect("item")["value"], json("0"));
    page.send(r#"{"type":"more","id":2,"items":5}"#);
    assert_eq!(page.expect("item")["value"], json("1"));
    assert_eq!(page.expect("reply")["value"], Value::Null);

    page.send(r#"{"type":"ping"}"#);
    page.expect("pong");
    page.socket.send(Message::Ping("there?".into())).unwrap();
    assert_eq!(page.socket.read().unwrap(), Message::Pong("there?".into()));

    page.send(r#"{"type":"propose","id":3,"base":1,"ops":[{"op":"set","path":"/n","value":2}]}"#);
    site.parent.wait_until(PATIENCE, |model| model["n"] == json("2")).unwrap();
    site.parent.close(PATIENCE).unwrap();
    let rest = Vec::from_iter(std::iter::from_fn(|| page.next()));
    assert_eq!(rest.last(), Some(&json(r#"{"type":"goodbye","seq":2}"#)));
    assert_contains(Value::List(rest), r#""outcome":"committed""#);
}

#[test]
fn a_page_resumes_through_a_new_bridge_and_gets_a_snapshot_from_a_new_parent() {
    let (pipe, directory) = (pipe_name(), tempfile::tempdir().unwrap());
    let parent = daemon().pipe(&pipe).listen().unwrap();
    let relay = || relay_to(&parent).token_file(directory.path().join("token")).build().unwrap();
    let (first, second) = (relay(), relay());
    assert_eq!(first.token(), second.token());

    let bridge = first.listen(0).unwrap();
    let mut page = Client::greet(&bridge.url(), r#","only":"/n""#);
    let place = format!(r#","only":"/n","epoch":{},"resume":0"#, page.expect("welcome")["epoch"]);
    assert_eq!(page.expect("snapshot")["value"], json("0"));
    drop(bridge);
    assert_eq!(page.next(), None);

    set_n(&parent, 1);
    let bridge = second.listen(0).unwrap();
    let mut page = Client::greet(&bridge.url(), &place);
    assert_eq!(page.expect("welcome")["resumed"], json("1"));
    page.expect("commit");

    parent.wait_for_acks(1, PATIENCE).expect("a page that has resumed is not waited for");
    parent.close(PATIENCE).unwrap();
    page.expect("goodbye");
    assert_eq!(page.next(), None);
    assert_eq!(Client::greet(&bridge.url(), &place).next(), None, "absence is no refusal");

    let _parent = daemon().pipe(&pipe).listen().unwrap();
    let mut page = Client::greet(&bridge.url(), &place);
    page.expect("welcome");
    assert_eq!(page.expect("snapshot")["value"], json("0"));
}

#[test]
fn a_closed_tab_has_left_and_is_not_lost() {
    let site = Site::new(|relay| relay);
    let events = site.parent.events();
    drop(Client::join(&site.url));
    loop {
        match events.recv_timeout(PATIENCE).unwrap() {
            Event::Left(_) => break,
            lost @ Event::Lost { .. } => panic!("{lost:?}"),
            _ => {}
        }
    }
}

#[test]
fn the_parents_refusal_reaches_the_page() {
    let parent = daemon().admit(|_| Access::Denied).listen().unwrap();
    let bridge = relay_to(&parent).build().unwrap().listen(0).unwrap();
    Client::greet(&bridge.url(), "").expect_refusal("does not admit");
}

#[test]
fn the_parent_reads_only_what_the_relay_has_written() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let relay = Relay::builder().pipe(&pipe).limits(patient()).timeout(PATIENCE);
    let bridge = relay.origin(super::ORIGIN).grant("echo").build().unwrap().listen(0).unwrap();
    let fields = r#","version":99,"acks":true,"launch":7,"only":"/a","epoch":1,"resume":2,"signals":3,"x":1"#;
    let mut page = Client::greet(&bridge.url(), fields);

    let mut parent = Raw::accept(&listener);
    let hello =
        r#"{"type":"hello","version":3,"acks":false,"only":"/a","epoch":1,"resume":2,"signals":3}"#;
    assert_eq!(parent.line(), hello);
    parent.send(r#"{"type":"welcome","version":3,"epoch":1,"schema":["any"]}"#);
    page.expect("welcome");

    page.send(r#"{"type":"ack","seq":2}"#);
    page.send("{ \"method\":\"\\u0065cho\",\n\"feed\":\"spy\", \"id\":\"1\", \"type\":\"call\" }");
    assert_eq!(parent.line(), r#"{"type":"call","id":1,"method":"echo","args":null}"#);
    page.send(r#"{"type":"call","id":2,"method":"pipemirror:check","args":"{}"}"#);
    assert_contains(parent.line(), "pipemirror:check");
}

#[test]
fn a_page_does_not_resume_from_an_older_parent_which_would_wait_for_its_acks() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let relay = Relay::builder().pipe(&pipe).limits(patient()).timeout(PATIENCE);
    let bridge = relay.origin(super::ORIGIN).build().unwrap().listen(0).unwrap();
    let mut page = Client::greet(&bridge.url(), r#","version":3,"epoch":1,"resume":2"#);

    let mut first = Raw::accept(&listener);
    assert_contains(first.line(), "resume");
    first.send(r#"{"type":"welcome","version":2,"epoch":1,"resumed":2,"schema":["any"]}"#);
    assert_eq!(first.rest(), [r#"{"type":"goodbye"}"#]);

    let mut second = Raw::accept(&listener);
    assert_eq!(second.line(), r#"{"type":"hello","version":3,"acks":false,"epoch":1}"#);
    second.send(r#"{"type":"welcome","version":2,"epoch":1,"schema":["any"]}"#);
    assert_eq!(page.expect("welcome")["resumed"], Value::Null);
}

#[test]
fn a_users_method_with_a_built_in_name_needs_a_grant() {
    let own = Method::<(), ()>::new("pipemirror:check");
    let parent =
        Parent::builder(Value::Null).method(own, |_, call| call.reply(&())).listen().unwrap();
    let bridge = relay_to(&parent).build().unwrap().listen(0).unwrap();
    let mut page = Client::join(&bridge.url());
    page.send(r#"{"type":"call","id":1,"method":"pipemirror:check"}"#);
    assert_eq!(page.expect("reply")["error"]["reason"].as_str(), Some("not-allowed"));
}

#[test]
fn a_page_is_checked_only_for_what_it_is_granted_and_is_not_told_of_the_rest() {
    let parent = daemon().interface(pipemirror::Interface::new("site")).listen().unwrap();
    let bridge = relay_to(&parent).grant("gone").build().unwrap().listen(0).unwrap();
    let mut page = Client::greet(&bridge.url(), r#","version":3,"model":false"#);
    page.expect("welcome");
    let own = pipemirror::Interface::new("site")
        .method(Method::<(), ()>::new("gone"))
        .method(Method::<(), ()>::new("gone-and-not-granted"));
    let args = Value::from(own.to_string());
    page.send(&format!(r#"{{"type":"call","id":1,"method":"pipemirror:check","args":{args}}}"#));
    let reply = page.expect("reply");
    let breaks = reply["value"]["breaks"].as_list().unwrap();
    assert!(breaks.iter().map(|it| it["place"].as_str().unwrap()).eq(["methods/gone"]), "{reply}");

    page.send(r#"{"type":"call","id":2,"method":"pipemirror:describe"}"#);
    assert_eq!(page.expect("reply")["error"]["reason"].as_str(), Some("not-allowed"));
}

#[test]
fn a_relay_needs_no_socket_and_drops_its_callback_at_the_end() {
    let parent = daemon().listen().unwrap();
    let relay = relay_to(&parent).build().unwrap();
    let open = || {
        let (sender, messages) = mpsc::channel();
        (relay.open(move |text| sender.send(json(text)).map_err(std::io::Error::other)), messages)
    };
    let hello = format!(r#"{{"type":"hello","model":false,"token":"{}"}}"#, relay.token());

    let (mut stranger, messages) = open();
    stranger.receive(r#"{"type":"hello"}"#).unwrap_err();
    stranger.receive(&hello).expect_err("there is no second try");
    assert_eq!(
        Vec::from_iter(messages.iter().map(|message| message["type"].clone())),
        [json("\"error\"")]
    );

    let (mut page, messages) = open();
    page.receive(&hello).unwrap();
    page.receive(r#"{"type":"call","id":1,"method":"echo","args":5}"#).unwrap();
    assert_eq!(messages.recv_timeout(PATIENCE).unwrap()["type"].as_str(), Some("welcome"));
    assert_eq!(messages.recv_timeout(PATIENCE).unwrap()["value"], json("5"));
    drop(page);
    assert_eq!(messages.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
}

// The run under Wine builds no examples.
#[cfg(unix)]
#[test]
fn the_relay_works_in_an_axum_handler() {
    use pipemirror_tests::{Running, binary};

    let pipe = pipe_name();
    let start = |name: &str, args: &[&str]| {
        Running::start(std::process::Command::new(binary(name)).args(args).env("MIXER_PIPE", &pipe))
    };
    let (mut daemon, server) = (start("examples/mixer", &["daemon"]), start("examples/axum", &[]));
    let url = server.line();
    drop(Raw::connect(&pipe));

    let (head, _) = super::client::request(&url, &["Host: localhost", "Origin: http://other.test"]);
    assert_contains(head, " 403 ");
    let mut stranger = Client::open(&url);
    stranger.send(r#"{"type":"hello"}"#);
    stranger.expect_refusal("token");

    let mut page = Client::join(&url);
    page.send(
        r#"{"type":"call","id":1,"method":"set-volume","args":{"channel":"music","volume":5}}"#,
    );
    assert_contains(page.expect("commit"), "/volumes/music");
    assert_eq!(page.expect("reply")["value"], json("50"));
    page.send(r#"{"type":"call","id":2,"method":"quit"}"#);
    assert_eq!(page.expect("reply")["error"]["reason"].as_str(), Some("not-allowed"));
    daemon.kill();
    assert_eq!(page.next(), None);
}
