//! Calls when a side closes, dies, is old, or does not keep to the limits.

use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use pipemirror_child::{CallError, Caller, Mirror, NotRun};
use pipemirror_model::{Limits, Value};
use pipemirror_parent::{Call, Event, Format, Method, Parent, Signal};
use pipemirror_tests::{
    MOMENT, PATIENCE, Raw, Running, assert_contains, binary, child, eventually, pipe_name,
};

use crate::calls::assert_not_run;
use crate::{follow, pipe_of, sync};

const ECHO: Method<Value, Value> = Method::new("echo");
/// Its calls go to the test, which answers them or not.
const LATER: Method<Value, Value> = Method::new("later");
const CALLER: &str = r#"<hello version="2" model="false"/>"#;

fn serve(adjust: impl FnOnce(&mut Limits)) -> (Parent<u32>, Receiver<Call<Value, Value>>) {
    let mut limits = Limits::default();
    adjust(&mut limits);
    let (to_test, calls) = mpsc::channel();
    let builder = Parent::builder(0)
        .limits(limits)
        .method(ECHO, |_, call| call.reply(call.args()))
        .method(LATER, move |_, call| to_test.send(call).unwrap());
    (builder.listen().unwrap(), calls)
}

#[track_caller]
fn assert_serves_others(parent: &Parent<u32>) {
    let other: Mirror<u32> = follow(parent, Format::Binary);
    parent.edit(|count| count.update(|count| count + 1)).unwrap();
    assert_eq!(other.call(ECHO, &1.into(), PATIENCE), Ok(1.into()));
    assert_eq!(*other.read(), *parent.read());
}

#[test]
fn a_caller_that_is_killed_in_mid_call_is_no_longer_waited_for() {
    let (parent, calls) = serve(|_| ());
    let args = ["--pipe", pipe_of(&parent), "--call", "later", "--timeout", "60"];
    let mut caller = Running::start(&mut child(&args));
    let call = calls.recv_timeout(PATIENCE).unwrap();
    assert!(call.is_awaited());
    caller.kill();
    eventually("the handler can tell", || !call.is_awaited());
    call.reply(&Value::Null);
    assert_serves_others(&parent);
    parent.close(PATIENCE).unwrap();
}

#[test]
fn a_parent_that_is_killed_leaves_the_outcome_unknown() {
    let pipe = pipe_name();
    let mut parent = Running::start(Command::new(binary("actor")).args(["never-answer", &pipe]));
    let caller = Caller::builder().pipe(&pipe).timeout(PATIENCE).connect().unwrap();
    assert_eq!(caller.state(), pipemirror_child::State::Live);
    let hang = Method::<(), ()>::new("hang");
    thread::scope(|scope| {
        let call = scope.spawn(|| caller.call(hang, &(), std::time::Duration::MAX));
        assert_eq!(parent.line(), "called");
        parent.kill();
        assert_eq!(call.join().unwrap(), Err(CallError::Unknown));
    });
    assert_not_run(caller.call(hang, &(), PATIENCE), NotRun::NotLive, "lost");
    assert_eq!(caller.state(), pipemirror_child::State::Lost);
    // Takes over the pipe that the dead parent has left, and removes it.
    Parent::builder(()).pipe(&pipe).listen().unwrap();
}

#[test]
fn closing_waits_for_calls_that_have_started() {
    let (parent, calls) = serve(|_| ());
    let mirror: Mirror<u32> = follow(&parent, Format::Xml);
    thread::scope(|scope| {
        let outcome = scope.spawn(|| mirror.call(LATER, &Value::Null, PATIENCE));
        let call = calls.recv_timeout(PATIENCE).unwrap();
        let closing = scope.spawn(|| parent.close(PATIENCE));
        eventually("new calls are refused", || {
            matches!(
                mirror.call(ECHO, &Value::Null, PATIENCE),
                Err(CallError::NotRun(NotRun::Closing, _))
            )
        });
        call.reply(&7.into());
        assert_eq!(outcome.join().unwrap(), Ok(7.into()));
        closing.join().unwrap().unwrap();
    });
    mirror.wait_closed().unwrap();
}

#[test]
fn a_stuck_handler_does_not_hang_close() {
    let (entered, has_entered) = mpsc::channel();
    let stuck = move |parent: &Parent<()>, _call: Call<(), ()>| {
        let _holds_the_model = parent.read();
        let (release, released) = mpsc::channel::<()>();
        entered.send(release).unwrap();
        let _dropped = released.recv();
    };
    let parent = Parent::builder(()).method(Method::new("stuck"), stuck).listen().unwrap();
    let mut caller = Raw::greet(parent.pipe(), CALLER);
    caller.send(r#"<call id="1" method="stuck"/>"#);
    let _release = has_entered.recv_timeout(PATIENCE).unwrap();
    caller.send(r#"<call id="2" method="stuck"/>"#);
    caller.send("<ping/>");
    assert_eq!(caller.line(), "<pong/>");

    parent.close(MOMENT).unwrap();
    let lines = caller.rest();
    assert_eq!(lines.len(), 3, "{lines:?}");
    assert_contains(&lines[0], r#"<reply id="2" at="0" error="not-run" reason="closing">"#);
    assert_contains(&lines[1], r#"<reply id="1" at="0" error="unknown">"#);
    assert_contains(&lines[2], "<goodbye");
}

#[test]
fn a_quit_method_replies_and_then_closes() {
    const QUIT: Method<(), ()> = Method::new("quit");
    let (closed, has_closed) = mpsc::channel();
    let quit = move |parent: &Parent<u32>, call: Call<(), ()>| {
        call.reply(&());
        closed.send(parent.close(PATIENCE)).unwrap();
    };
    let parent = Parent::builder(0).method(QUIT, quit).listen().unwrap();
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    assert_eq!(mirror.call(QUIT, &(), PATIENCE), Ok(()));
    mirror.wait_closed().unwrap();
    has_closed.recv_timeout(PATIENCE).unwrap().unwrap();
}

#[test]
fn a_flood_meets_the_calls_limit() {
    let (parent, calls) = serve(|limits| limits.calls = 10);
    let mut caller = Raw::greet(parent.pipe(), CALLER);
    for id in 1..=11 {
        caller.send(&format!(r#"<call id="{id}" method="later"/>"#));
    }
    let refusal = caller.line();
    assert_contains(&refusal, r#"id="11" at="0" error="not-run" reason="limit""#);
    assert_contains(&refusal, "`calls` limit of 10");
    assert_serves_others(&parent);

    calls.recv_timeout(PATIENCE).unwrap().reply(&Value::Null);
    assert_contains(caller.line(), r#"<reply id="1" "#);
    caller.send(r#"<call id="12" method="echo"><int>5</int></call>"#);
    assert_contains(caller.line(), "<int>5</int>");
}

#[test]
fn a_huge_call_or_result_meets_a_limit_and_the_link_stays_up() {
    let (parent, calls) = serve(|limits| {
        limits.call_bytes = 100_000;
        limits.commit_bytes = 100_000;
    });
    let caller = Caller::connect(parent.pipe()).unwrap();
    // A byte on the pipe for each, and many more in memory.
    let nulls = Value::from(vec![Value::Null; 10_000]);
    assert_not_run(caller.call(ECHO, &nulls, PATIENCE), NotRun::Limit, "`call_bytes`");
    let text = Value::from("x".repeat(Limits::default().child_message_bytes));
    assert_not_run(caller.call(ECHO, &text, PATIENCE), NotRun::Limit, "`child_message_bytes`");
    let deep = (0..200).fold(Value::Null, |inner, _| vec![inner].into());
    assert_contains(caller.call(ECHO, &deep, PATIENCE).unwrap_err(), "`nesting`");
    thread::scope(|scope| {
        let outcome = scope.spawn(|| caller.call(LATER, &Value::Null, PATIENCE));
        calls.recv_timeout(PATIENCE).unwrap().reply(&nulls);
        assert_contains(outcome.join().unwrap().unwrap_err(), "`commit_bytes`");
    });
    assert_eq!(caller.call(ECHO, &1.into(), PATIENCE), Ok(1.into()));
}

#[test]
fn a_child_that_never_reads_its_replies_is_dropped_at_a_named_limit() {
    let (parent, _calls) = serve(|_| ());
    let events = parent.events();
    let deaf = Raw::greet(parent.pipe(), r#"<hello version="2"/>"#);
    parent.wait_for_children(1, PATIENCE).unwrap();
    let call = format!("<call id=\"1\" method=\"echo\"><text>{}</text></call>\n", "x".repeat(1000));
    let sent = (0..1_000_000).take_while(|_| deaf.try_send(call.as_bytes())).count();
    assert!(sent < 1_000_000, "it was never dropped");
    let is_lost = |event: &Event| matches!(event, Event::Lost { .. });
    assert_contains(events.iter().find(is_lost).unwrap(), "`reply_bytes`");
    assert_serves_others(&parent);
}

#[test]
fn a_version_1_child_is_sent_nothing_new() {
    let (parent, _calls) = serve(|_| ());
    let mut old = Raw::connect(parent.pipe());
    old.send(r#"<hello version="1" model="false" signals="0"/>"#);
    let welcome = old.line();
    assert!(!welcome.contains("method") && !welcome.contains("signals"), "{welcome}");
    parent.wait_for_children(1, PATIENCE).unwrap();
    parent.emit(Signal::new("ring"), &()).unwrap();
    parent.edit(|count| count.set(1)).unwrap();
    sync(&parent);
    let lines = thread::scope(|scope| {
        scope.spawn(|| parent.close(PATIENCE).unwrap());
        old.rest()
    });
    let names = Vec::from_iter(lines.iter().map(|line| line.split(' ').next().unwrap()));
    assert_eq!(names, ["<snapshot", "<commit", "<goodbye"]);
}

#[test]
fn a_call_to_a_version_1_parent_fails_at_once() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let welcome =
        r#"<welcome version="1" format="xml" epoch="1"><list><text>any</text></list></welcome>"#;
    let play_parent = || {
        let mut parent = Raw::accept(&listener);
        parent.line();
        parent.send(&format!("{welcome}\n<snapshot seq=\"0\"><int>1</int></snapshot>"));
        parent.rest()
    };
    thread::scope(|scope| {
        let heard = scope.spawn(|| [play_parent(), play_parent()].concat());
        let mirror = Mirror::<u32>::builder().pipe(&pipe).timeout(PATIENCE).connect().unwrap();
        assert_not_run(mirror.call(ECHO, &Value::Null, PATIENCE), NotRun::Unsupported, "version 1");
        drop(mirror);
        let caller = Caller::builder().pipe(&pipe).timeout(PATIENCE).connect().unwrap();
        assert_not_run(caller.call(ECHO, &Value::Null, PATIENCE), NotRun::Unsupported, "version 1");
        drop(caller);
        let heard = heard.join().unwrap();
        assert!(!heard.iter().any(|line| line.starts_with("<call")), "{heard:?}");
    });
}

#[test]
fn dropping_the_parent_delivers_the_commit_that_a_handler_is_making() {
    const RING: Signal<()> = Signal::new("ring");
    let (entered, has_entered) = mpsc::channel();
    let slow_edit = move |parent: &Parent<u32>, call: Call<(), ()>| {
        let commit = parent.edit(|count| {
            count.set(1);
            parent.emit(RING, &()).unwrap();
            entered.send(()).unwrap();
            // Nothing tells that closing has begun. If it has not by then, the test only shows less.
            thread::sleep(MOMENT);
        });
        commit.unwrap();
        call.reply(&());
    };
    let parent = Parent::builder(0).method(Method::new("edit"), slow_edit).listen().unwrap();
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    let rings = mirror.signals(RING);
    let caller = Raw::greet(parent.pipe(), CALLER);
    caller.send(r#"<call id="1" method="edit"/>"#);
    has_entered.recv_timeout(PATIENCE).unwrap();
    drop(parent);
    mirror.wait_closed().unwrap();
    assert_eq!((*mirror.read(), rings.iter().count()), (1, 1));
}

#[test]
fn close_returns_when_the_last_caller_has_gone() {
    let (parent, calls) = serve(|_| ());
    let caller = Raw::greet(parent.pipe(), CALLER);
    caller.send(r#"<call id="1" method="later"/>"#);
    let _unanswered = calls.recv_timeout(PATIENCE).unwrap();
    let closing = thread::spawn({
        let parent = parent.clone();
        move || parent.close(std::time::Duration::MAX)
    });
    eventually("closing has begun", || parent.edit(|_| ()).is_err());
    drop(caller);
    eventually("close returns", || closing.is_finished());
}

#[test]
fn connecting_again_does_not_get_round_the_limits() {
    let (parent, calls) = serve(|limits| limits.children = 2);
    let mut abandoned = Vec::new();
    for _ in 0..2 {
        let caller = Raw::greet(parent.pipe(), CALLER);
        caller.send(r#"<call id="1" method="later"/>"#);
        abandoned.push(calls.recv_timeout(PATIENCE).unwrap());
    }
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    for call in &abandoned {
        eventually("its caller has gone", || !call.is_awaited());
    }
    let later = || mirror.call(LATER, &Value::Null, MOMENT);
    eventually("calls are refused", || matches!(later(), Err(CallError::NotRun(..))));
    assert_not_run(mirror.call(LATER, &Value::Null, PATIENCE), NotRun::Limit, "`children`");
    assert_eq!(mirror.call(ECHO, &1.into(), PATIENCE), Ok(1.into()));
    abandoned.pop();
    eventually("calls run again", || later() == Err(CallError::Unknown));
}

#[test]
fn results_that_are_given_later_and_never_read_meet_a_limit() {
    let (parent, calls) = serve(|limits| limits.call_bytes = 1 << 20);
    let mut deaf = Raw::greet(parent.pipe(), CALLER);
    for id in 0..20 {
        deaf.send(&format!(r#"<call id="{id}" method="later"/>"#));
    }
    for call in Vec::from_iter(calls.iter().take(20)) {
        call.reply(&"x".repeat(1 << 20).into());
    }
    let dropped = (0..20).filter(|_| deaf.line().contains("`call_bytes`")).count();
    assert!((15..20).contains(&dropped), "{dropped}");
}

#[test]
fn a_child_queues_only_so_much_for_a_parent_that_does_not_read() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    let mut limits = Limits::default();
    limits.call_bytes = 1 << 20;
    let builder = Caller::builder().pipe(&pipe).limits(limits).timeout(PATIENCE);
    let connecting = thread::spawn(|| builder.connect().unwrap());
    let stalled = Raw::accept(&listener);
    stalled.send(
        r#"<welcome version="2" format="xml" epoch="1"><list><text>any</text></list></welcome>"#,
    );
    let caller = connecting.join().unwrap();
    let args = Value::from("x".repeat(1 << 20));
    let mut outcomes = (0..20).map(|_| caller.call(ECHO, &args, std::time::Duration::ZERO));
    let refusal = outcomes.find(|outcome| *outcome != Err(CallError::Unknown));
    assert_not_run(refusal.unwrap(), NotRun::Limit, "`call_bytes`");
}
