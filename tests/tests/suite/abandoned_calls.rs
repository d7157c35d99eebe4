//! Calls whose callers have left, or have stopped waiting.

use std::sync::mpsc::{self, Receiver};

use pipemirror_child::{CallError, Caller, NotRun};
use pipemirror_parent::{Call, Limits, Method, Parent};
use pipemirror_tests::{PATIENCE, Raw, assert_contains, eventually};

use crate::calls::assert_not_run;

/// Its calls go to the test, which answers them or not.
const PARK: Method<String, ()> = Method::new("park");
/// It blocks until the test has received its number.
const HAND_OVER: Method<u32, ()> = Method::new("hand-over");
const PING: Method<(), ()> = Method::new("ping");
const CALLER: &str = r#"<hello version="2" model="false"/>"#;

struct Daemon {
    parent: Parent<()>,
    parked: Receiver<Call<String, ()>>,
    handed_over: Receiver<u32>,
}

fn serve(adjust: impl FnOnce(&mut Limits)) -> Daemon {
    let mut limits = Limits::default();
    adjust(&mut limits);
    let (park, parked) = mpsc::channel();
    let (hand_over, handed_over) = mpsc::sync_channel(0);
    let builder = Parent::builder(())
        .limits(limits)
        .method(PARK, move |_, call| park.send(call).unwrap())
        .method(HAND_OVER, move |_, call| hand_over.send(*call.args()).unwrap_or_default())
        .method(PING, |_, call| call.reply(&()));
    Daemon { parent: builder.listen().unwrap(), parked, handed_over }
}

fn hand_over(number: u32) -> String {
    format!(r#"<call id="{number}" method="hand-over"><int>{number}</int></call>"#)
}

/// Parks a call, and cancels it. The parent has seen that when this returns.
fn park_and_cancel(daemon: &Daemon, caller: &mut Raw, text: &str) -> Call<String, ()> {
    caller.send(&format!(r#"<call id="1" method="park"><text>{text}</text></call>"#));
    let call = daemon.parked.recv_timeout(PATIENCE).unwrap();
    caller.send("<cancel id=\"1\"/>\n<ping/>");
    assert_eq!(caller.line(), "<pong/>");
    call
}

#[test]
fn polling_with_a_timeout_fills_up_only_the_method_that_is_polled() {
    for (text, limit, count) in [("", "`calls`", 8), (&*"x".repeat(4000), "`call_bytes`", 3)] {
        let daemon = serve(|limits| (limits.calls, limits.call_bytes) = (8, 10_000));
        let mut poller = Raw::greet(daemon.parent.pipe(), CALLER);
        let parked =
            Vec::from_iter((0..count).map(|_| park_and_cancel(&daemon, &mut poller, text)));

        let other = Caller::connect(daemon.parent.pipe()).unwrap();
        assert_not_run(other.call(PARK, &String::new(), PATIENCE), NotRun::Limit, limit);
        assert_eq!(other.call(PING, &(), PATIENCE), Ok(()));
        poller.send(r#"<call id="2" method="ping"/>"#);
        assert_contains(poller.line(), r#"<reply id="2" at="0"><null/>"#);

        drop(parked);
        for _ in 0..count {
            assert_contains(poller.line(), r#"<reply id="1" at="0" error="failed">"#);
        }
        park_and_cancel(&daemon, &mut poller, text);
    }
}

#[test]
fn stuck_handlers_of_callers_that_have_left_fill_up_only_their_method() {
    let daemon = serve(|limits| limits.children = 3);
    let connect = || {
        let mut caller = None;
        eventually("those that have left are gone", || {
            caller = Caller::connect(daemon.parent.pipe()).ok();
            caller.is_some()
        });
        caller.unwrap()
    };
    eventually("the method is refused", || {
        let outcome = connect().call(HAND_OVER, &0, pipemirror_tests::MOMENT);
        matches!(outcome, Err(CallError::NotRun(NotRun::Limit, why)) if why.contains("`children`"))
    });
    assert_eq!(connect().call(PING, &(), PATIENCE), Ok(()));
}

#[cfg(unix)]
#[test]
fn a_call_that_was_written_whole_runs_although_its_writer_has_left() {
    let daemon = serve(|_| ());
    let hellos = [CALLER, r#"<hello version="2"/>"#, r#"<hello version="2" acks="true"/>"#];
    for (number, hello) in (0..150).zip(hellos.iter().cycle()) {
        let goodbye = if number % 2 == 0 { "\n<goodbye/>" } else { "" };
        Raw::connect(daemon.parent.pipe())
            .send(&format!("{hello}\n{}{goodbye}", hand_over(number)));
        assert_eq!(daemon.handed_over.recv_timeout(PATIENCE), Ok(number));
    }
}

#[test]
fn calls_that_wait_when_their_caller_leaves_run_in_order_unless_cancelled() {
    let daemon = serve(|_| ());
    let events = daemon.parent.events();
    let mut caller = Raw::greet(daemon.parent.pipe(), r#"<hello version="2"/>"#);
    caller.line();
    for number in 1..=4 {
        caller.send(&hand_over(number));
    }
    caller.send("<cancel id=\"3\"/>\n<goodbye/>");
    events.iter().find(|event| matches!(event, pipemirror_parent::Event::Left(_)));
    assert!(daemon.handed_over.iter().take(3).eq([1, 2, 4]));
}

#[test]
fn closing_drops_the_calls_that_a_caller_has_left_waiting() {
    let daemon = serve(|_| ());
    let events = daemon.parent.events();
    let mut caller = Raw::greet(daemon.parent.pipe(), r#"<hello version="2"/>"#);
    caller.line();
    caller.send(&[hand_over(1), hand_over(2), hand_over(3), "<goodbye/>".into()].join("\n"));
    events.iter().find(|event| matches!(event, pipemirror_parent::Event::Left(_)));
    assert_eq!(daemon.handed_over.recv_timeout(PATIENCE), Ok(1));
    daemon.parent.close(PATIENCE).unwrap();
    assert!(daemon.handed_over.iter().all(|number| number == 2), "only that can have started");
}
