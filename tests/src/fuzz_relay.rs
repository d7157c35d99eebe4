//! The fuzz target for what a page sends to a relay. serde_json is the second opinion on what passes.

use std::collections::BTreeMap;

use pipemirror::web::__gate::{Gate, Route};
use pipemirror_model::__private::Schema;
use pipemirror_model::{Limits, Value};
use pipemirror_protocol::__private::Welcome;
use pipemirror_protocol::{Format, Method};
use serde_json::value::RawValue;

const TOKEN: &str = "0123456789abcdef0123456789abcdef";
const GRANTED: &str = "echo";

/// Takes each part between zero bytes as a frame: as a first one, and as a later one.
pub(crate) fn relay(bytes: &[u8]) -> bool {
    let Ok(frames) = str::from_utf8(bytes) else { return false };
    let mut has_passed = false;
    for is_writable in [false, true] {
        let gate = Gate {
            token: TOKEN.parse().unwrap(),
            origins: Vec::new(),
            grants: [GRANTED.to_owned()].into(),
            is_writable,
            limits: Limits::default(),
        };
        for frame in frames.split('\0') {
            has_passed |= first_frame(&gate, frame) | later_frame(&gate, frame);
        }
    }
    has_passed
}

/// The text in one field of an object. Values stay unread, since serde_json cannot hold them all.
fn text_at(object: &str, key: &str) -> Option<String> {
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(object).unwrap();
    serde_json::from_str(fields.get(key)?.get()).ok()
}

fn first_frame(gate: &Gate, frame: &str) -> bool {
    let hello = gate.read_hello(frame);
    match &hello {
        Ok(_) => {
            let token = text_at(frame.trim_start_matches('\u{feff}'), "token");
            assert_eq!(token.as_deref(), Some(TOKEN));
        }
        Err(refusal) => assert!(!format!("{refusal} {refusal:?}").contains(TOKEN)),
    }
    hello.is_ok()
}

fn later_frame(gate: &Gate, frame: &str) -> bool {
    let mut welcome = Welcome::new(Format::Json, 1, Schema::default());
    welcome.methods = [GRANTED, "quit"].map(|name| Method::<Value, Value>::new(name).into()).into();
    match gate.route(frame, &gate.narrow(&mut welcome)) {
        Ok(Route::Parent(line)) => {
            let line = str::from_utf8(&line).unwrap().strip_suffix('\n').unwrap();
            assert!(!line.contains('\n'));
            Format::Json.wire().read_up(line.as_bytes(), gate.limits.nesting).unwrap();
            match text_at(line, "type").unwrap().as_str() {
                "call" | "open" => {
                    let name = text_at(line, "method").or(text_at(line, "feed")).unwrap();
                    let allowed = [GRANTED, "pipemirror:check", "pipemirror:describe"];
                    assert!(allowed.contains(&name.as_str()), "{line}");
                }
                "propose" => assert!(gate.is_writable),
                "cancel" | "more" | "resync" | "ping" | "goodbye" | "error" => {}
                _ => panic!("this must not reach the parent: {line}"),
            }
            true
        }
        Ok(Route::Back(answer, refusal)) => {
            assert!(matches!(text_at(&answer, "type").as_deref(), Some("reply" | "verdict")));
            assert!(!format!("{refusal:?}").contains(TOKEN));
            false
        }
        Ok(Route::Pong | Route::Nowhere) => false,
        Err(refusal) => {
            assert!(!format!("{refusal} {refusal:?}").contains(TOKEN));
            false
        }
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        r#"{"type":"hello","version":3,"token":"TOKEN","acks":true,"only":"/a","epoch":1,"resume":"2"}"#,
        r#"{"type":"call","id":1,"method":"echo","args":{"$map":{"$bytes":[1.5e3,"\n\u00e9"]}}}"#,
        r#"{"type":"call","id":1,"method":"quit","args":{"a":1,"b":{"$float":"NaN"}}}"#,
        r#"{"type":"call","id":1,"method":"TOKEN"}"#,
        r#"{"type":"call","id":1,"method":"echo","methoe":"quit"}"#,
        r#"{"type":"open","id":2,"feed":"echo","window":64}|{"type":"more","id":2,"items":1}"#,
        r#"{"type":"propose","id":3,"base":0,"ops":[{"op":"splice","path":"/a","at":0,"delete":1,"value":[]}]}"#,
        r#"{"type":"ack","seq":1}|{"type":"pong"}|{"type":"cancel","id":1}|{"type":"resync","message":"x"}"#,
    ];
    seeds.map(|seed| seed.replace("TOKEN", TOKEN).replace('|', "\0").into_bytes()).into()
}
