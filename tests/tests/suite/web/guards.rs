//! What a stranger, or a page that misbehaves, is refused, while another page goes on.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use pipemirror::web::Relay;
use pipemirror_tests::{Raw, assert_contains, eventually, json, pipe_name};
use tungstenite::Message;
use tungstenite::protocol::frame::Frame;
use tungstenite::protocol::frame::coding::{Data, OpCode};

use super::client::{dial, parts, request};
use super::{Client, ORIGIN, Site, daemon, patient, relay_to};
use crate::Seen;

fn rest_of(mut tcp: TcpStream) -> String {
    let mut rest = String::new();
    tcp.read_to_string(&mut rest).unwrap();
    rest
}

#[test]
fn without_the_right_token_a_page_gets_only_an_error() {
    let mut site = Site::new(|relay| relay);
    let token = parts(&site.url).2;
    let with = |shown: &str| format!(r#"{{"type":"hello","token":{shown}}}"#);
    for first in [
        r#"{"type":"hello"}"#.to_owned(),
        with("null"),
        with("\"\""),
        with(&format!("\"{}\"", "0".repeat(32))),
        with(&format!("\"{}\"", &token[..31])),
        with(&format!("\"{token}0\"")),
        with(&format!("[\"{token}\"]")),
        with(&format!("\"wrong\",\"token\":\"{token}\"")),
        format!("<hello token=\"{token}\"/>"),
        r#"{"type":"call","id":1,"method":"wipe"}"#.to_owned(),
        String::new(),
    ] {
        let mut stranger = Client::open(&site.url);
        stranger.send(&first);
        stranger.expect_refusal("with the right token");
    }
    assert_eq!(site.refusals.0.lock().unwrap().len(), 1, "repeats are not reported");
    site.expect_unharmed("with the right token");
}

#[test]
fn before_the_token_the_parent_is_not_even_dialled() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let relay = Relay::builder().pipe(&pipe).limits(patient()).origin(ORIGIN).build().unwrap();
    let bridge = relay.listen(0).unwrap();
    let mut stranger = Client::open(&bridge.url());
    stranger.send(r#"{"type":"hello","only":"/stranger"}"#);
    stranger.expect_refusal("token");

    let _page = Client::greet(&bridge.url(), r#","only":"/page""#);
    assert_contains(Raw::accept(&listener).line(), "/page");
}

#[test]
fn each_relay_has_a_token_of_its_own_with_128_bits() {
    let token = || Relay::builder().build().unwrap().token().to_owned();
    let bits = (0..64).map(|_| u128::from_str_radix(&token(), 16).unwrap());
    let (ever, always) = bits.fold((0, u128::MAX), |(ever, always), it| (ever | it, always & it));
    assert_eq!((ever, always), (u128::MAX, 0));
}

#[test]
fn an_origin_must_be_listed_exactly() {
    let mut site = Site::new(|relay| relay);
    for origin in [
        "http://other.test",
        "null",
        "",
        "http://localhost",
        "https://localhost:5173",
        "http://localhost:51730",
        "http://localhost:5173.other.test",
        "http://LOCALHOST:5173",
        &format!("http://{}", parts(&site.url).0),
    ] {
        let (head, tcp) = request(&site.url, &["Host: localhost", &format!("Origin: {origin}")]);
        assert_contains(head, " 403 ");
        assert_eq!(json(&rest_of(tcp))["type"].as_str(), Some("error"));
        site.expect_unharmed(&format!("the origin {origin:?} is not allowed"));
    }
    let twice = ["Host: localhost", &format!("Origin: {ORIGIN}"), "Origin: http://other.test"];
    assert_contains(request(&site.url, &twice).0, " 400 ");
    site.expect_unharmed("Origin twice");
}

#[test]
fn the_host_must_be_loopback() {
    let mut site = Site::new(|relay| relay);
    let origin = format!("Origin: {ORIGIN}");
    for host in ["other.test", "localhost.other.test:80", "127.0.0.1.other.test", "localhost:x"] {
        assert_contains(request(&site.url, &[&format!("Host: {host}"), &origin]).0, " 403 ");
        site.expect_unharmed(&format!("the host {host:?}"));
    }
    assert_contains(request(&site.url, &[&origin]).0, " 403 ");
    // A program that is no browser sends no origin.
    for host in ["localhost", "LocalHost:1", "[::1]", "[::1]:80", "127.0.0.1:80"] {
        assert_contains(request(&site.url, &[&format!("Host: {host}")]).0, " 101 ");
    }
}

#[test]
fn what_is_no_websocket_is_told_so() {
    let mut site = Site::new(|relay| relay);
    let endless = format!("GET / HTTP/1.1\r\nCookie: {}", "x".repeat(100_000));
    for (request, part) in [
        ("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n", "only WebSockets"),
        ("{\"type\":\"hello\"}\n", "not HTTP"),
        (&endless, "`hello_bytes`"),
    ] {
        let mut tcp = dial(&site.url);
        tcp.write_all(request.as_bytes()).unwrap();
        assert_contains(rest_of(tcp), part);
        site.expect_unharmed(part);
    }
}

#[test]
fn what_was_not_granted_is_answered_and_the_link_goes_on() {
    let mut site = Site::new(|relay| relay);
    let mut page = Client::join(&site.url);
    for (request, name) in [
        (r#"{"type":"call","id":1,"method":"wipe"}"#, "wipe"),
        (r#"{"type":"open","id":1,"feed":"spy","method":"echo"}"#, "spy"),
        (r#"{"type":"call","id":1,"method":"unheard-of"}"#, "unheard-of"),
    ] {
        page.send(request);
        let reply = page.expect("reply");
        assert_eq!(reply["id"], json("1"));
        assert_eq!(reply["error"]["kind"].as_str(), Some("not-run"));
        assert_eq!(reply["error"]["reason"].as_str(), Some("not-allowed"));
        site.expect_unharmed(&format!("{name:?} has not been granted"));
    }
    page.send(r#"{"type":"propose","id":2,"base":0,"ops":[{"op":"set","path":"/n","value":1}]}"#);
    let verdict = page.expect("verdict");
    assert_eq!(verdict["outcome"].as_str(), Some("read-only"));
    assert_contains(&verdict["faults"], "\"/n\"");

    page.send(r#"{"type":"call","id":3,"method":"echo","args":{"a":1,"a":2}}"#);
    assert_eq!(page.expect("reply")["error"]["reason"].as_str(), Some("bad-arguments"));
    page.expect_echo();
    site.expect_unharmed("may not propose");
}

#[test]
fn a_frame_holds_one_text_message_that_reads_in_one_way() {
    let mut site = Site::new(|relay| relay);
    let wipe = r#"{"type":"call","id":1,"method":"wipe"}"#;
    let not_utf8 = Frame::message(vec![0xff], OpCode::Data(Data::Text), true);
    for (frame, part) in [
        (Message::text(format!("{{\"type\":\"ping\"}}\n{wipe}")), "one sound message"),
        (Message::text(format!("{{\"type\":\"ping\"}}{wipe}")), "one sound message"),
        (Message::text(wipe.replace('}', r#","method":"echo"}"#)), "duplicate key"),
        (Message::text(wipe.replace('{', r#"{"m\u0065thod":"echo","#)), "duplicate key"),
        (Message::text(r#"{"type":"hello"}"#), "a child's message"),
        (Message::text("[".repeat(100_000)), "`nesting`"),
        (Message::binary(wipe.as_bytes().to_vec()), "binary frame"),
        (Message::Frame(not_utf8), "not UTF-8"),
    ] {
        let mut page = Client::join(&site.url);
        page.socket.send(frame).unwrap();
        page.expect_refusal(part);
        site.expect_unharmed(part);
    }
}

#[test]
fn a_frame_that_is_too_large_is_refused_by_its_header() {
    let mut site = Site::new(|relay| relay);
    let header = |len: u64| [&[0x81, 0xff][..], &len.to_be_bytes(), &[0; 4]].concat();

    let mut stranger = Client::open(&site.url);
    stranger.socket.get_mut().write_all(&header(65_537)).unwrap();
    stranger.expect_refusal("`hello_bytes` limit of 65536");

    let mut page = Client::join(&site.url);
    page.socket.get_mut().write_all(&header(1 << 62)).unwrap();
    page.expect_refusal("`child_message_bytes` limit of 16777216");
    site.expect_unharmed("`child_message_bytes`");
}

#[test]
fn fragments_count_together() {
    let mut limits = patient();
    limits.child_message_bytes = 1000;
    let mut site = Site::new(|relay| relay.limits(limits));
    let mut page = Client::join(&site.url);
    for kind in [Data::Text, Data::Continue] {
        let fragment = Frame::message(vec![b' '; 600], OpCode::Data(kind), false);
        page.socket.send(Message::Frame(fragment)).unwrap();
    }
    page.expect_refusal("`child_message_bytes` limit of 1000");
    site.expect_unharmed("`child_message_bytes`");
}

#[test]
fn a_handshake_that_never_ends_is_cut_off_however_busy_it_is() {
    let parent = daemon().listen().unwrap();
    let (mut limits, (seen, refusals)) = (patient(), Seen::pair());
    limits.hello_timeout = Duration::from_secs(2);
    let relay = relay_to(&parent).limits(limits).on_refusal(move |it| seen.push(it.to_string()));
    let bridge = relay.build().unwrap().listen(0).unwrap();
    let url = bridge.url();
    let mut page = Client::join(&url);

    let (silent, mut mute, mut pinging) = (dial(&url), Client::open(&url), Client::open(&url));
    let mut dripping = dial(&url);
    dripping.write_all(b"GET / HTTP/1.1\r\nCookie: ").unwrap();
    eventually("both are cut off", || {
        let has_pinged = pinging.socket.send(Message::Pong("".into())).is_ok();
        dripping.write_all(b"x").is_err() && !has_pinged
    });
    assert_contains(rest_of(silent), "`hello_timeout` limit of 2s");
    mute.expect_refusal("`hello_timeout` limit of 2s");
    assert_eq!(refusals.take(), ["over the `hello_timeout` limit of 2s"]);
    page.expect_echo();
}

#[test]
fn many_silent_connections_keep_no_page_out() {
    let mut site = Site::new(|relay| relay);
    let mut crowd = Vec::from_iter((0..100).map(|_| dial(&site.url)));
    Client::join(&site.url).expect_echo();
    // With the page's own, there were 101, of which 64 may wait.
    for oldest in crowd.drain(..37) {
        assert_eq!(rest_of(oldest), "");
    }
    site.expect_unharmed("`handshakes` limit of 64");
}

#[test]
fn pages_are_limited_and_one_that_leaves_frees_its_place() {
    let mut site = Site::new(|relay| relay.pages(2));
    let second = Client::join(&site.url);
    Client::greet(&site.url, "").expect_refusal("`pages` limit of 2");
    site.expect_unharmed("`pages` limit of 2");
    drop(second);
    eventually("there is room", || {
        Client::greet(&site.url, "").next().unwrap()["type"].as_str() == Some("welcome")
    });
}

#[test]
fn a_flood_of_refusals_is_no_flood_of_reports() {
    let site = Site::new(|relay| relay);
    let (mut page, start) = (Client::join(&site.url), std::time::Instant::now());
    for id in 0..200 {
        page.send(&format!(r#"{{"type":"call","id":{id},"method":"m{id}"}}"#));
        page.expect("reply");
    }
    let periods = 1 + start.elapsed().as_secs() as usize / 10;
    assert!((32..=32 * periods).contains(&site.refusals.take().len()));
    assert!(!format!("{:?}", site.bridge).contains(&page.token));
}
