//! Feeds: their order, their credit, each way in which they end, and bad input.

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
fn every_way_of_ending_comes_after_the_items() {
    let (parent, outlets) = serve(|limits| limits.commit_bytes = 1000);
    let caller = Caller::connect(parent.pipe()).unwrap();
    type End = fn(Outlet<Value, Value>);
    let ends: [(End, &str); 4] = [
        (|outlet| outlet.fail("the disk is full"), "the disk is full"),
        (drop, "dropped the outlet"),
        (|outlet| drop(std::thread::spawn(move || panic!("with {outlet:?}")).join()), "panicked"),
        (
            |outlet| {
                let refusal = outlet.send(&"x".repeat(2000).into());
                assert!(matches!(refusal, Err(SendError::Unsendable(_))));
                assert_eq!(outlet.send(&2.into()), Err(SendError::Closed));
            },
            "`commit_bytes`",
        ),
    ];
    for (end, message) in ends {
        let mut items = caller.open(FLOW, &Value::Null).unwrap();
        let outlet = next(&outlets);
        outlet.send(&1.into()).unwrap();
        end(outlet);
        assert_eq!(items.next(), Some(Ok(1.into())));
        let Some(Err(CallError::Failed(why))) = items.next() else { panic!("{message}") };
        assert_contains(why, message);
        assert_eq!(items.next(), None);
    }
}

#[test]
fn a_handler_that_panics_harms_nothing_else() {
    let parent = Parent::builder(0_u8)
        .feed(COUNT, |_, outlet| {
            outlet.send(&(10 / outlet.args())).unwrap();
            outlet.finish();
        })
        .listen()
        .unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    let outcomes = Vec::from_iter(caller.open(COUNT, &0).unwrap());
    assert_eq!(outcomes, [Err(CallError::Failed("the feed's handler panicked".into()))]);
    assert_eq!(Vec::from_iter(caller.open(COUNT, &5).unwrap()), [Ok(2)]);
}

#[test]
fn dropping_the_items_or_one_that_does_not_fit_cancels_the_feed() {
    let (parent, outlets) = serve(|limits| limits.feeds = 2);
    let caller = Caller::connect(parent.pipe()).unwrap();
    // More often than the limit allows at once.
    for _ in 0..10 {
        let mut items = caller.open(Feed::<(), u8>::new("flow"), &()).unwrap();
        let outlet = next(&outlets);
        assert_eq!(items.recv_timeout(MOMENT / 100), Err(RecvTimeoutError::Timeout));
        outlet.send(&300.into()).unwrap();
        assert!(matches!(items.next(), Some(Err(CallError::Unreadable(_)))));
        outlet.wait_closed();
        assert_eq!(items.next(), None);

        let items = caller.open(FLOW, &Value::Null).unwrap();
        let outlet = next(&outlets);
        fill(&outlet, &Value::Null);
        std::thread::scope(|scope| {
            let blocked = scope.spawn(|| outlet.send(&Value::Null));
            drop(items);
            assert_eq!(blocked.join().unwrap(), Err(SendError::Closed));
        });
        assert!(!outlet.is_open());
        assert_eq!(caller.call(ECHO, &1, PATIENCE), Ok(1));
    }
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

#[test]
fn the_wrong_kind_the_wrong_name_and_the_wrong_arguments_each_say_so() {
    let (parent, _outlets) = serve(|_| {});
    let caller = Caller::connect(parent.pipe()).unwrap();
    let refusal = |name, args: &str| {
        let mut items = caller.open(Feed::<Value, ()>::new(name), &json(args)).unwrap();
        let Some(Err(CallError::NotRun(reason, why))) = items.next() else { panic!("{name}") };
        (reason, why)
    };
    let is_method = r#""echo" is a method, not a feed: call it"#;
    assert_eq!(refusal("echo", "1"), (NotRun::NoSuchMethod, is_method.into()));
    assert_contains(refusal("cuont", "1").1, r#"no feed "cuont"; the parent has "count", "flow""#);
    assert_eq!(refusal("count", "[]").0, NotRun::BadArguments);
    let called = caller.call(Method::<u32, ()>::new("count"), &1, PATIENCE);
    assert_contains(called.unwrap_err(), r#""count" is a feed, not a method: open it"#);

    let twice = Parent::builder(0_u8)
        .feed(COUNT, |_, _| {})
        .method(Method::<(), ()>::new("count"), |_, _| {});
    assert_contains(twice.listen().unwrap_err(), r#""count" has two handlers"#);
}

#[test]
fn a_confined_child_opens_only_what_it_is_granted() {
    let mut builder = Parent::builder(json(r#"{"a": 1}"#))
        .admit(|_| Access::Only("/a".parse().unwrap()))
        .grant(COUNT.name())
        .feed(COUNT, |_, outlet| outlet.finish());
    let _outlets = builder.outlets(FLOW);
    let parent = builder.listen().unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    assert_eq!(caller.feeds(), ["count"]);
    assert_eq!(caller.open(COUNT, &1).unwrap().next(), None);
    for name in ["flow", "unknown"] {
        let refusal = caller.open(Feed::<(), ()>::new(name), &()).unwrap().next();
        assert!(matches!(refusal, Some(Err(CallError::NotRun(NotRun::NotAllowed, _)))));
    }
}

#[test]
fn odd_windows_and_stray_credit_are_harmless() {
    let (parent, outlets) = serve(|limits| limits.feeds = 2);
    let mut raw = raw_caller(&parent);
    raw.send(r#"{"type":"open","id":1,"feed":"flow","window":0}"#);
    let shut = next(&outlets);
    assert_eq!(fill(&shut, &1.into()), 0);
    raw.send(r#"{"type":"more","id":1,"items":1}"#);
    shut.send(&1.into()).unwrap();
    assert_contains(raw.line(), r#""type":"item","id":1"#);

    raw.send(r#"{"type":"open","id":2,"feed":"flow","window":18446744073709551616}"#);
    let wide = next(&outlets);
    raw.send(r#"{"type":"more","id":2,"items":18446744073709551615}"#);
    raw.send(r#"{"type":"open","id":3,"feed":"flow"}"#);
    assert_contains(raw.line(), "over the `feeds` limit of 2");
    wide.send(&2.into()).unwrap();
    wide.finish();
    assert_contains(raw.line(), r#""type":"item","id":2"#);
    assert_contains(raw.line(), r#""type":"reply","id":2"#);

    raw.send(r#"{"type":"more","id":2,"items":5}"#);
    raw.send(r#"{"type":"more","id":77,"items":5}"#);
    assert_is_quiet(&mut raw);
    raw.send(r#"{"type":"cancel","id":1}"#);
    assert_contains(raw.line(), "the feed was cancelled");
    drop(shut);
    assert_is_quiet(&mut raw);
}

#[test]
fn a_child_that_gives_credit_and_never_reads_costs_a_bounded_amount() {
    let (parent, outlets) = serve(|_| {});
    let raw = raw_caller(&parent);
    raw.send(r#"{"type":"open","id":1,"feed":"flow","window":18446744073709551615}"#);
    let outlet = next(&outlets);
    let item = Value::from("x".repeat(10_000));
    let mut taken = 0;
    for round in 0..60 {
        taken += fill(&outlet, &item);
        raw.send(r#"{"type":"more","id":1,"items":1000000}"#);
        // This is read after the credit.
        raw.send(&format!(r#"{{"type":"open","id":2,"feed":"flow","args":{round}}}"#));
        assert_eq!(*next(&outlets).args(), round.into());
    }
    // The limit, and what the pipe holds.
    assert!(taken * 10_000 < 4 << 20, "{taken}");
    let caller = Caller::connect(parent.pipe()).unwrap();
    assert_eq!(caller.open(COUNT, &3).unwrap().count(), 3);
}

#[test]
fn handlers_that_outlive_their_feeds_are_bounded() {
    let (release, released) = crossbeam_channel::bounded::<()>(0);
    let mut limits = Limits::default();
    limits.calls = 3;
    let parent = Parent::builder(0_u8)
        .limits(limits)
        .feed(COUNT, move |_, outlet| {
            outlet.finish();
            let _ = released.recv();
        })
        .listen()
        .unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    let outcome = || caller.open(COUNT, &0).unwrap().next();
    assert_eq!([outcome(), outcome(), outcome()], [None, None, None]);
    assert_contains(outcome().unwrap().unwrap_err(), "`calls` limit of 3");
    drop(release);
    eventually("the feed opens again", || outcome().is_none());
}

#[test]
fn closing_ends_feeds_at_once_after_their_items() {
    let (stop, stopped) = mpsc::channel::<()>();
    let stopped = std::sync::Mutex::new(stopped);
    let (sent, has_sent) = mpsc::channel();
    let parent = Parent::builder(0_u8)
        .feed(COUNT, move |_, outlet| {
            outlet.send(&1).unwrap();
            sent.send(()).unwrap();
            // It takes no notice of the closing.
            let _ = stopped.lock().unwrap().recv();
        })
        .listen()
        .unwrap();
    let mirror: Mirror<u8> = follow(&parent, Format::Binary);
    let items = mirror.open(COUNT, &0).unwrap();
    has_sent.recv().unwrap();
    let start = Instant::now();
    parent.close(10 * PATIENCE).unwrap();
    assert!(start.elapsed() < PATIENCE);
    let closing = CallError::Failed("the parent is closing".into());
    assert_eq!(Vec::from_iter(items), [Ok(1), Err(closing)]);
    drop(stop);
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
fn a_watcher_cannot_wait_for_an_item() {
    let (parent, _outlets) = serve(|_| {});
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let mut items = mirror.open(FLOW, &Value::Null).unwrap();
    let guard = mirror.read();
    assert!(matches!(
        mirror.open(FLOW, &Value::Null),
        Err(CallError::NotRun(NotRun::Reentrant, _))
    ));
    assert!(matches!(items.next(), Some(Err(CallError::Failed(_)))));
    drop(guard);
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

#[test]
fn a_link_of_version_2_has_no_feeds() {
    let (parent, _outlets) = serve(|_| {});
    let mut old = Raw::connect(parent.pipe());
    old.send(r#"{"type":"hello","model":false}"#);
    let welcome = old.line();
    assert!(welcome.contains(r#""version":2"#) && !welcome.contains("feed"), "{welcome}");
    old.send(r#"{"type":"open","id":1,"feed":"flow"}"#);
    assert_contains(old.line(), "this needs protocol version 3");

    let pipe = pipemirror_tests::pipe_name();
    let listener = Raw::listen(&pipe);
    let connecting = std::thread::spawn(move || Caller::connect(pipe).unwrap());
    let old_parent = Raw::accept(&listener);
    old_parent.send(&welcome);
    let refusal = connecting.join().unwrap().open(COUNT, &1).unwrap_err();
    assert!(matches!(refusal, CallError::NotRun(NotRun::Unsupported, _)));
    assert_contains(refusal, "protocol version 2, which has no feeds");
}

#[test]
fn the_child_binary_prints_items_and_its_handler_learns_of_its_death() {
    let (parent, outlets) = serve(|_| {});
    let open = |args: &[&str]| child(&[&["--pipe", pipe_of(&parent), "--open"], args].concat());
    let counted = Finished::run(&mut open(&["count", "--args", "3"]), "");
    assert_eq!(counted.expect_code(0).out, "1\n2\n3\n");
    assert_contains(Finished::run(&mut open(&["echo"]), "").expect_code(1).err, "is a method");
    let described = Finished::run(&mut child(&["--pipe", pipe_of(&parent), "--describe"]), "");
    assert_contains(described.out, "feeds:\n    count(u32) -> stream of u32\n");

    let mut reader = Running::start(&mut open(&["flow"]));
    let outlet = next(&outlets);
    outlet.send(&json(r#"{"a": 1}"#)).unwrap();
    assert_eq!(reader.line(), r#"{"a":1}"#);
    reader.kill();
    outlet.wait_closed();
    assert_eq!(outlet.send(&Value::Null), Err(SendError::Closed));
}

#[test]
fn a_killed_parent_ends_its_feeds_as_unknown() {
    let directory = tempfile::tempdir().unwrap();
    let (model, pipe) = (directory.path().join("model.json"), pipemirror_tests::pipe_name());
    std::fs::write(&model, "{}").unwrap();
    let mut stage = std::process::Command::new(pipemirror_tests::binary("stage"));
    let mut stage = Running::start(stage.arg(&pipe).arg(&model));
    let builder = Mirror::<Value>::builder().pipe(&pipe).timeout(PATIENCE).reconnect(true);
    let mut items = builder.connect().unwrap().open(Feed::<(), u64>::new("forever"), &()).unwrap();
    let mut printer = Running::start(&mut child(&["--pipe", &pipe, "--open", "forever"]));
    assert_eq!((items.next(), printer.line()), (Some(Ok(0)), "0".into()));
    stage.kill();

    let mut rest = Vec::from_iter(items);
    assert_eq!(rest.pop(), Some(Err(CallError::Unknown)));
    assert!(rest.iter().zip(1..).all(|(item, number)| *item == Ok(number)));
    printer.wait().expect_code(3);
    // This one takes the killed one's pipe over, and removes it.
    drop(Parent::builder(0_u8).pipe(&pipe).listen().unwrap());
}
