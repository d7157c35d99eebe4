//! What cannot be sent or read fails its own request, and leaves the link and the stack alone.

use pipemirror_child::{CallError, Mirror, NotRun, ProposeError, Refusal, State};
use pipemirror_model::{EditErrorKind, Limits, Serde, Tracked, Value};
use pipemirror_parent::{Format, Method, Parent, Signal};
use pipemirror_protocol::__private::{Down, Source};
use pipemirror_tests::{PATIENCE, Raw, assert_contains, json, pipe_name};
use serde::ser::{SerializeStructVariant, Serializer};
use serde::{Deserialize, Serialize};

use crate::calls::assert_not_run;
use crate::{follow, serve};

const ECHO: Method<Value, Value> = Method::new("echo");

fn echoing() -> Parent<Value> {
    let builder = Parent::builder(json("[0]")).writable(|all| all);
    builder.method(ECHO, |_, call| call.reply(call.args())).listen().unwrap()
}

#[test]
fn a_long_reason_is_cut_to_fit() {
    const FAIL: Method<String, ()> = Method::new("fail");
    let mut limits = Limits::default();
    limits.commit_bytes = 5000;
    let parent = Parent::builder(0_u32)
        .limits(limits)
        .share_status(true)
        .writable(|all| all)
        .method(FAIL, |_, call| call.fail(format_args!("first {} last", call.args())))
        .method(Method::<u8, ()>::new("number"), |_, call| call.reply(&()))
        .listen()
        .unwrap();
    // XML needs many bytes for each of these.
    let long = "\0é".repeat(100_000);
    let messages = vec![long.clone(); 20];
    parent.add_validator(|all| all, move |_| messages.clone()).unwrap();
    let veto = long.clone();
    let _hook = parent.before_change(|all| all, move |_| Err(veto.clone()));

    for format in Format::all() {
        let builder = Mirror::<u32>::builder().pipe(parent.pipe()).limits(limits).format(format);
        let mirror = builder.connect().unwrap();
        let Err(CallError::Failed(reason)) = mirror.call(FAIL, &long, PATIENCE) else { panic!() };
        assert!(reason.starts_with("first ") && reason.ends_with(" last"));
        let short = "x".repeat(4000);
        let whole = CallError::Failed(format!("first {short} last"));
        assert_eq!(mirror.call(FAIL, &short, PATIENCE), Err(whole));
        let unfit = mirror.call(Method::<String, ()>::new("number"), &long, PATIENCE);
        assert_not_run(unfit, NotRun::BadArguments, "expected u8");
        let verdict = mirror.propose(PATIENCE, |count| count.set(1));
        assert!(
            matches!(verdict, Err(ProposeError::Refused(Refusal::Vetoed(_)))),
            "{verdict:.80?}"
        );
        assert!(!mirror.errors().unwrap().is_empty());
        assert_eq!(mirror.state(), State::Live);
    }
}

#[test]
fn json_that_no_value_can_hold_fails_only_its_own_request() {
    let parent = echoing();
    let mut child = Raw::connect(parent.pipe());
    child.send(r#"{"type":"hello"}"#);
    let _welcome_and_snapshot = [child.line(), child.line()];
    let deep = "[".repeat(50_000) + &"]".repeat(50_000);
    for (value, cause) in [
        ("1700000000.123456789", "cannot be held exactly"),
        (r#"{"a,}\"": ["cut \ud83c"]}"#, "surrogate"),
        (r#"{"\udc00": 1}"#, "surrogate"),
        (r#"{"a": 1, "a": 2}"#, "duplicate key"),
        ("1e999", "cannot be held exactly"),
        (&deep, "`nesting`"),
    ] {
        child.send(&format!(r#"{{"args": {value}, "type":"call","method":"echo", "id":7}}"#));
        let reply = json(&child.line());
        assert_eq!(
            (reply["id"].as_u64(), reply["error"]["kind"].as_str()),
            (Some(7), Some("not-run"))
        );
        assert_contains(&reply["error"]["message"], cause);

        let set = format!(r#"{{"op":"set","path":"/0","value":{value}}}"#);
        child.send(&format!(r#"{{"type":"propose","id":8,"base":0,"ops":[{set}]}}"#));
        let verdict = json(&child.line());
        assert_eq!(
            (verdict["id"].as_u64(), verdict["outcome"].as_str()),
            (Some(8), Some("invalid"))
        );
    }
    child.send(r#"{"type":"call","id":9,"method":"echo","args":1.5}"#);
    assert_eq!(child.line(), r#"{"type":"reply","id":9,"at":0,"value":1.5}"#);
}

#[test]
fn xml_arguments_that_cannot_be_read_fail_only_their_call() {
    let parent = echoing();
    let mut caller = Raw::greet(parent.pipe(), r#"<hello version="2" model="false"/>"#);
    let deep = "<list>".repeat(50_000) + &"</list>".repeat(50_000);
    for (args, reason) in [
        ("<int>1.5</int>", "bad-arguments"),
        ("<text>&#xD83C;</text>", "bad-arguments"),
        (&deep, "limit"),
    ] {
        caller.send(&format!(r#"<call id="7" method="echo">{args}</call>"#));
        assert_contains(
            caller.line(),
            &format!(r#"id="7" at="0" error="not-run" reason="{reason}""#),
        );
    }
}

#[test]
fn binary_arguments_that_are_too_deep_for_the_parent_fail_only_their_call() {
    let parent = echoing();
    let mut limits = Limits::default();
    limits.nesting = 400;
    let builder = Mirror::<Value>::builder().pipe(parent.pipe()).format(Format::Binary);
    let mirror = builder.limits(limits).connect().unwrap();
    let deep = (0..300).fold(Value::Null, |inner, _| vec![inner].into());
    assert_not_run(mirror.call(ECHO, &deep, PATIENCE), NotRun::Limit, "`nesting`");
    assert_eq!(mirror.call(ECHO, &1.into(), PATIENCE), Ok(1.into()));
}

/// Serializes as this many levels of one kind.
#[derive(Clone, Copy, Deserialize)]
struct Deep(u8, usize);

impl Serialize for Deep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Some(levels) = self.1.checked_sub(1) else { return serializer.serialize_unit() };
        let inner = Self(self.0, levels);
        match self.0 {
            0 => [inner].serialize(serializer),
            1 => serializer.collect_seq([inner]),
            2 => serializer.collect_map([("key", inner)]),
            3 => serializer.collect_map([((inner,), 0)]),
            4 => serializer.serialize_some(&inner),
            5 => serializer.serialize_newtype_struct("Deep", &inner),
            6 => serializer.serialize_newtype_variant("Deep", 0, "Next", &inner),
            _ => {
                let mut variant = serializer.serialize_struct_variant("Deep", 0, "Next", 1)?;
                variant.serialize_field("inner", &inner)?;
                variant.end()
            }
        }
    }
}

#[test]
fn what_is_50_000_levels_deep_gets_the_nesting_error() {
    const GIVE: Method<u8, Deep> = Method::new("give");
    let give = |_: &_, call: pipemirror_parent::Call<_, _>| call.reply(&Deep(*call.args(), 50_000));
    let parent = Parent::builder(Value::Null).method(GIVE, give).listen().unwrap();
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let is_nesting = |kind: &_| matches!(kind, EditErrorKind::Limit { name: "nesting", .. });
    for kind in 0..8 {
        let deep = Deep(kind, 50_000);
        parent.publish(&Deep(kind, 3)).unwrap();
        assert!(is_nesting(parent.publish(&deep).unwrap_err().kind()), "{kind}");
        assert!(is_nesting(parent.emit(Signal::new("deep"), &deep).unwrap_err().kind()));
        assert!(is_nesting(Value::from_serde(&deep).unwrap_err().kind()));
        let mut foreign = Tracked::new(Vec::<Serde<Deep>>::new());
        assert!(is_nesting(foreign.edit(|list| list.push(Serde(deep))).unwrap_err().kind()));
        let outcome = mirror.call(Method::<Deep, ()>::new("give"), &deep, PATIENCE);
        assert_not_run(outcome, NotRun::Limit, "`nesting`");
        assert_contains(mirror.call(GIVE, &kind, PATIENCE).err().unwrap(), "`nesting`");
    }
}

#[test]
fn a_state_as_deep_as_the_limit_is_published() {
    let parent = serve(Value::Null);
    for (kind, levels) in [(0, 128), (2, 128), (6, 128), (7, 64)] {
        parent.publish(&Deep(kind, levels)).unwrap();
        assert!(parent.publish(&Deep(kind, levels)).unwrap().is_empty());
        assert_contains(parent.publish(&Deep(kind, levels + 1)).unwrap_err(), "`nesting`");
    }
}

#[test]
fn chunks_without_end_meet_a_limit() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let mut limits = Limits::default();
    limits.commit_bytes = 2000;
    limits.snapshot_bytes = 10_000;
    let builder = Mirror::<Value>::builder().pipe(&pipe).limits(limits).timeout(PATIENCE);
    let connecting = std::thread::spawn(|| builder.connect());
    let parent = Raw::accept(&listener);
    parent.send(
        r#"<welcome version="2" format="binary" epoch="1"><list><text>any</text></list></welcome>"#,
    );
    let mut chunk = pipemirror_model::__private::Encoder::default();
    let source = Source { schema: &Default::default(), limits: &limits };
    Format::Binary.wire().write_down(&Down::Chunk(&[0; 1000]), source, &mut chunk).unwrap();
    assert!((0..100_000).any(|_| !parent.try_send(&chunk.bytes)), "it took them all");
    assert_contains(connecting.join().unwrap().unwrap_err(), "`snapshot_bytes` limit of 10000");
}
