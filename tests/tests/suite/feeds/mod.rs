//! Feeds: their order and their credit.

mod ending;
mod refusals;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use futures_lite::{StreamExt, future};
use pipemirror::child::{CallError, NotRun};
use pipemirror::model::Limits;
use pipemirror::parent::{Access, Format, Receiver, SendError};
use pipemirror::{Caller, Feed, Method, Mirror, Outlet, Parent, Serde, Value};
use pipemirror_tests::{
    Finished, MOMENT, PATIENCE, Raw, Running, assert_contains, child, eventually, json,
};
use serde::{Deserialize, Serialize};

use crate::{follow, pipe_of, sync};

const FLOW: Feed<Value, Value> = Feed::new("flow");
const COUNT: Feed<u32, u32> = Feed::new("count");
const ECHO: Method<u32, u32> = Method::new("echo");

#[derive(Serialize, Deserialize)]
struct Counter {
    count: u32,
    other: u32,
}

/// `count` publishes each number and then sends it. The test itself serves `flow`.
fn serve(adjust: impl FnOnce(&mut Limits)) -> (Parent<Value>, Receiver<Outlet<Value, Value>>) {
    let mut limits = Limits::default();
    adjust(&mut limits);
    let mut builder = Parent::builder(json(r#"{"count": 0, "other": 0}"#))
        .limits(limits)
        .method(ECHO, |_, call| call.reply(call.args()))
        .feed(COUNT, |parent, outlet| {
            for count in 1..=*outlet.args() {
                if parent.publish(&Counter { count, other: 0 }).is_err() {
                    return;
                }
                if outlet.send(&count).is_err() {
                    return;
                }
            }
            outlet.finish();
        });
    let outlets = builder.outlets(FLOW);
    (builder.listen().unwrap(), outlets)
}

fn next<T>(receiver: &Receiver<T>) -> T {
    receiver.recv_timeout(PATIENCE).unwrap()
}

fn raw_caller(parent: &Parent<Value>) -> Raw {
    let mut raw = Raw::connect(parent.pipe());
    raw.send(r#"{"type":"hello","version":3,"model":false}"#);
    raw.line();
    raw
}

/// Whatever the parent had to say before this has been said when the reply comes.
#[track_caller]
fn assert_is_quiet(raw: &mut Raw) {
    raw.send(r#"{"type":"call","id":999,"method":"echo","args":7}"#);
    assert_contains(raw.line(), r#""id":999"#);
}

/// Sends until the feed is full, and returns how many items it took.
fn fill(outlet: &Outlet<Value, Value>, item: &Value) -> usize {
    (0..).take_while(|_| outlet.try_send(item).is_ok()).count()
}

#[test]
fn no_item_overtakes_its_commit_and_none_is_lost() {
    for format in Format::all() {
        let (parent, _outlets) = serve(|limits| limits.log_bytes = 1000);
        let mirror: Mirror<Serde<Counter>> = follow(&parent, format);
        let mut expected = 1..=2000;
        for item in mirror.open(COUNT, &2000).unwrap() {
            let item = item.unwrap();
            assert_eq!(Some(item), expected.next());
            assert!(mirror.read().count >= item, "{format}");
        }
        assert_eq!(expected.next(), None);
        assert_eq!(mirror.feeds(), ["count", "flow"]);
    }
}

#[test]
fn a_caller_and_a_view_get_items_too_and_the_items_keep_them_connected() {
    let (parent, _outlets) = serve(|_| {});
    let view = Mirror::<u32>::builder().pipe(parent.pipe()).only("/other").connect().unwrap();
    let items = view.open(COUNT, &600).unwrap();
    drop(view);
    assert!(items.map(Result::unwrap).eq(1..=600));
    let items = Caller::connect(parent.pipe()).unwrap().open(COUNT, &600).unwrap();
    assert!(items.map(Result::unwrap).eq(1..=600));
}

#[test]
fn without_a_window_only_the_pipe_holds_a_feed_back() {
    let (parent, outlets) = serve(|_| {});
    let mut raw = Raw::connect(parent.pipe());
    raw.send(r#"{"type":"hello","version":3,"model":false}"#);
    assert_contains(raw.line(), r#""feeds":[{"name":"count","args":"u32","item":"u32"},"#);
    raw.send(r#"{"type":"open","id":1,"feed":"flow"}"#);
    let outlet = next(&outlets);
    let sender = std::thread::spawn(move || {
        for number in 0..50_000 {
            outlet.send(&number.into()).unwrap();
        }
        outlet.finish();
    });
    for number in 0..50_000 {
        assert_eq!(raw.line(), format!(r#"{{"type":"item","id":1,"at":0,"value":{number}}}"#));
    }
    assert_eq!(raw.line(), r#"{"type":"reply","id":1,"at":0,"value":null}"#);
    sender.join().unwrap();
}

#[test]
fn a_full_window_holds_up_nothing_else() {
    let (parent, outlets) = serve(|limits| limits.reply_bytes = 100);
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let mut unread = mirror.open(FLOW, &Value::Null).unwrap();
    let outlet = next(&outlets);
    assert_eq!(fill(&outlet, &1.into()), 256);
    assert_eq!(outlet.try_send(&1.into()), Err(SendError::Full));

    assert_eq!(mirror.call(ECHO, &5, PATIENCE), Ok(5));
    assert_eq!(mirror.open(COUNT, &300).unwrap().count(), 300);
    sync(&parent);

    std::thread::scope(|scope| {
        scope.spawn(|| outlet.send(&2.into()).unwrap());
        assert_eq!(unread.nth(256), Some(Ok(2.into())));
    });
}

#[test]
fn large_items_wait_for_bytes_before_half_of_the_window_is_used() {
    let (parent, outlets) = serve(|limits| limits.feed_bytes = 10_000);
    let caller = Caller::connect(parent.pipe()).unwrap();
    let items = caller.open(FLOW, &Value::Null).unwrap();
    let outlet = next(&outlets);
    assert_eq!(fill(&outlet, &"x".repeat(3000).into()), 3);
    std::thread::spawn(move || {
        for length in [3000, 50_000, 3000, 50_000] {
            outlet.send(&"x".repeat(length).into()).unwrap();
        }
        outlet.finish();
    });
    assert_eq!(items.map(Result::unwrap).count(), 7);
}

#[test]
fn an_item_from_a_commit_follows_it_or_goes_with_its_rollback() {
    let (parent, outlets) = serve(|_| {});
    let mut raw = Raw::connect(parent.pipe());
    raw.send(r#"{"type":"hello","version":3}"#);
    raw.send(r#"{"type":"open","id":1,"feed":"flow"}"#);
    let outlet = next(&outlets);
    parent.wait_for_children(1, PATIENCE).unwrap();
    let rolled_back = parent.try_edit(|model| {
        model.key("count").set(Value::from(5));
        outlet.send(&"never".into()).unwrap();
        Err("no")
    });
    assert!(rolled_back.is_err());
    let edit = parent.edit(|model| {
        outlet.send(&"kept".into()).unwrap();
        model.key("count").set(Value::from(1));
        outlet.finish();
    });
    edit.unwrap();
    let lines = [(); 5].map(|()| raw.line());
    assert_contains(&lines[2], r#"{"type":"commit","seq":1"#);
    assert_eq!(lines[3], r#"{"type":"item","id":1,"at":1,"value":"kept"}"#);
    assert_eq!(lines[4], r#"{"type":"reply","id":1,"at":1,"value":null}"#);
}

#[test]
fn a_send_in_a_commit_never_waits_and_over_the_limit_fails_the_feed() {
    let (parent, outlets) = serve(|limits| limits.feed_bytes = 50_000);
    let caller = Caller::connect(parent.pipe()).unwrap();
    let items = caller.open(FLOW, &Value::Null).unwrap();
    let outlet = next(&outlets);
    let mut sent = 0;
    let edit = parent.edit(|_| {
        sent = fill(&outlet, &Value::Null);
        assert!(outlet.is_open(), "`try_send` only drops its item");
        while outlet.send(&Value::Null).is_ok() {
            sent += 1;
        }
    });
    edit.unwrap();
    assert!(sent > 256, "it goes beyond the window, as far as the bytes allow");
    let mut outcomes = Vec::from_iter(items);
    assert_contains(outcomes.pop().unwrap().unwrap_err(), "`feed_bytes` limit of 50000");
    assert_eq!(outcomes, vec![Ok(Value::Null); sent]);
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_feed_is_not_woken_by_commits_calls_or_other_feeds() {
    fn wake_ups() -> u64 {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse().unwrap()
    }
    fn wake_ups_during(wait: impl FnOnce()) -> u64 {
        let before = wake_ups();
        wait();
        wake_ups() - before
    }
    let (parent, outlets) = serve(|_| {});
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let mut items = mirror.open(FLOW, &Value::Null).unwrap();
    let outlet = next(&outlets);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| wake_ups_during(|| assert_eq!(items.next(), None)));
        let handler = scope.spawn(|| wake_ups_during(|| outlet.wait_closed()));
        for number in 0..200 {
            assert_eq!(mirror.call(ECHO, &number, PATIENCE), Ok(number));
            assert_eq!(mirror.open(COUNT, &2).unwrap().count(), 2);
        }
        outlet.finish();
        // A few come from taking locks, at the start and at the end.
        assert!(reader.join().unwrap() < 20 && handler.join().unwrap() < 20);
    });
}

#[test]
fn a_busy_feed_holds_up_neither_a_request_for_a_digest_nor_the_status() {
    let mut builder = Parent::builder(0_u8).share_status(true);
    let outlets = builder.outlets(FLOW);
    let parent = builder.listen().unwrap();
    parent.edit(|count| count.set(1)).unwrap();
    let mut raw = Raw::connect(parent.pipe());
    raw.send(r#"{"type":"hello","version":3,"acks":true}"#);
    while !raw.line().contains("snapshot") {}
    raw.send(r#"{"type":"ack","seq":1}"#);
    raw.send(r#"{"type":"open","id":1,"feed":"flow"}"#);
    let (outlet, item) = (next(&outlets), Value::from("x".repeat(5000)));
    fill(&outlet, &item);

    // The queue is topped up after each line, so it is never empty.
    let mut read_until = |wanted: &str| {
        let is_found = (0..20_000).any(|_| {
            fill(&outlet, &item);
            raw.line().contains(wanted)
        });
        assert!(is_found, "{wanted}");
    };
    parent.accept_changes().unwrap();
    read_until(r#""changed":false"#);
    let verifier = parent.clone();
    let verifying = std::thread::spawn(move || verifier.verify(PATIENCE));
    read_until("verify");
    drop(raw);
    assert_eq!(verifying.join().unwrap().unwrap(), 0);
}

#[test]
fn another_threads_item_does_not_overtake_one_that_is_held_for_its_commit() {
    let (parent, outlets) = serve(|_| {});
    let items = Caller::connect(parent.pipe()).unwrap().open(FLOW, &Value::Null).unwrap();
    let outlet = next(&outlets);
    for (first, outcome) in [(1, Ok(())), (3, Err("rolled back"))] {
        let edit = parent.try_edit(|_| {
            outlet.send(&first.into()).unwrap();
            std::thread::scope(|scope| drop(scope.spawn(|| outlet.send(&(first + 1).into()))));
            outcome
        });
        assert_eq!(edit.is_ok(), outcome.is_ok());
    }
    outlet.finish();
    assert!(items.map(Result::unwrap).eq([1, 2, 4].map(Value::from)));
}

#[test]
fn both_sides_work_as_futures() {
    let mut builder = Parent::builder(0_u8);
    let mut outlets = builder.outlets_async(COUNT);
    let parent = builder.listen().unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    let serving = async {
        let (count, outlet) = outlets.next().await.unwrap().into_parts();
        for number in 0..count {
            outlet.send_async(&number).await.unwrap();
        }
        outlet.wait_closed_async().await;
        parent.close_async(PATIENCE).await.unwrap();
        assert!(outlets.next().await.is_none());
    };
    let reading = async {
        let items = caller.open_async(COUNT, &1000).unwrap();
        let taken: Vec<u32> = items.take(1000).map(Result::unwrap).collect().await;
        assert!(taken.into_iter().eq(0..1000));
    };
    future::block_on(future::zip(serving, reading));
}
