//! A daemon that takes its calls on its own loop, and ties its own state to connections.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use futures_lite::{StreamExt, future};
use pipemirror::child::CallError;
use pipemirror::model::Limits;
use pipemirror::parent::{Error, Format, JsonUpdate};
use pipemirror::{Caller, Feed, Method, Mirror, Parent, Value};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, Running, assert_contains, child, eventually, json};

use crate::{follow, pipe_of, shop, writable};

const HALVE: Method<u32, u32> = Method::new("halve");
const STUCK: Method<(), ()> = Method::new("stuck");
const LEASE: Feed<(), ()> = Feed::new("lease");

fn raw_caller<T: pipemirror::Model>(parent: &Parent<T>) -> Raw {
    Raw::greet(parent.pipe(), r#"<hello version="3" model="false"/>"#)
}

fn halve(id: u32) -> String {
    format!(r#"<call id="{id}" method="halve"><int>{id}</int></call>"#)
}

#[test]
fn a_loop_answers_with_state_that_is_not_send() {
    let mut builder = Parent::builder(Value::from(0));
    let calls = builder.calls(HALVE);
    let parent = builder.listen().unwrap();
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    let closer = parent.clone();
    let calling = thread::spawn(move || {
        assert_eq!(mirror.call(HALVE, &8, PATIENCE), Ok(4));
        assert_eq!(*mirror.read(), 1);
        assert_eq!(mirror.call(HALVE, &7, PATIENCE), Err(CallError::Failed("it is odd".into())));
        closer.close(PATIENCE).unwrap();
    });
    let count = std::rc::Rc::new(std::cell::Cell::new(0));
    for call in calls {
        count.set(count.get() + 1);
        parent.publish(&count.get()).unwrap();
        call.answer(
            Some(call.args() / 2).filter(|half| half * 2 == *call.args()).ok_or("it is odd"),
        );
    }
    calling.join().unwrap();
}

#[test]
fn a_receiver_keeps_the_order_does_not_wait_for_the_runner_and_is_bounded() {
    let (release, released) = crossbeam_channel::bounded::<()>(0);
    let mut limits = Limits::default();
    limits.calls = 101;
    let mut builder = Parent::builder(0_u8).limits(limits).method(STUCK, move |_, _call| {
        let _ = released.recv();
    });
    let calls = builder.calls(HALVE);
    let parent = builder.listen().unwrap();
    let mut raw = raw_caller(&parent);
    raw.send(r#"<call id="0" method="stuck"/>"#);
    for id in 1..=101 {
        raw.send(&halve(id));
    }
    assert_contains(raw.line(), r#"id="101" at="0" error="not-run" reason="limit""#);
    // They are there although their caller has left.
    drop(raw);
    assert!(calls.try_iter().map(|call| *call.args()).eq(1..=100));
    drop(release);
}

#[test]
fn dropping_a_receiver_fails_its_calls() {
    let mut builder = Parent::builder(0_u8);
    let calls = builder.calls(HALVE);
    let parent = builder.listen().unwrap();
    let mut raw = raw_caller(&parent);
    raw.send(&halve(1));
    eventually("the call is queued", || !calls.is_empty());
    drop(calls);
    assert_contains(raw.line(), r#"id="1" at="0" error="failed""#);
    raw.send(&halve(2));
    assert_contains(raw.line(), r#"id="2" at="0" error="failed""#);
}

#[test]
fn dropping_the_parent_gives_up_its_queued_calls_and_still_waits_for_the_others() {
    let (to_test, passed_on) = mpsc::channel();
    let mut builder =
        Parent::builder(0_u8).method(STUCK, move |_, call| to_test.send(call).unwrap());
    let calls = builder.calls(HALVE);
    let parent = builder.listen().unwrap();
    let mut raw = raw_caller(&parent);
    raw.send(r#"<call id="1" method="stuck"/>"#);
    raw.send(&halve(2));
    let running = passed_on.recv_timeout(PATIENCE).unwrap();
    eventually("the call is queued", || !calls.is_empty());

    let dropping = thread::spawn(move || drop(parent));
    // If the drop had waited for its timeout, it would have given up both, and this one second.
    assert_contains(raw.line(), r#"id="2" at="0" error="unknown""#);
    running.reply(&());
    assert_contains(raw.line(), r#"id="1""#);
    dropping.join().unwrap();
    assert!(calls.iter().map(|call| call.is_awaited()).eq([false]));
}

#[test]
fn an_async_handler_learns_that_its_caller_has_given_up() {
    let mut builder = Parent::builder(0_u8);
    let mut calls = builder.calls_async(HALVE);
    let parent = builder.listen().unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    let calling = thread::spawn(move || {
        assert_eq!(caller.call(HALVE, &1, MOMENT), Err(CallError::Unknown));
        assert_eq!(caller.call(HALVE, &6, PATIENCE), Ok(3));
    });
    future::block_on(async {
        calls.next().await.unwrap().wait_cancelled_async().await;
        let (number, call) = calls.next().await.unwrap().into_parts();
        // The closing leaves this task free to answer.
        let answering = async { call.reply(&(number / 2)) };
        future::zip(parent.close_async(PATIENCE), answering).await.0.unwrap();
        assert!(calls.next().await.is_none());
    });
    calling.join().unwrap();
}

#[test]
fn a_task_waits_until_the_model_is_right_or_the_parent_closes() {
    let parent = writable(0_u8);
    let mirror: Mirror<u8> = follow(&parent, Format::Binary);
    future::block_on(async {
        let proposing = mirror.propose_retrying_async(|count| count.set(3));
        future::zip(parent.wait_until_async(|&count| count == 3), proposing).await.0.unwrap();
        let never = parent.wait_until_async(|&count| count == 4);
        let (outcome, _) = future::zip(never, parent.close_async(PATIENCE)).await;
        assert!(matches!(outcome, Err(Error::Model(_))));
    });
}

#[test]
fn a_lease_is_released_when_its_holder_is_killed() {
    let parent = Parent::builder(Value::Null)
        .feed(LEASE, |parent, outlet| {
            let connection = outlet.connection();
            parent.publish(&connection.peer().pid()).unwrap();
            let parent = parent.clone();
            connection.on_close(move || drop(parent.publish("free")));
            outlet.wait_closed();
        })
        .listen()
        .unwrap();
    let mut holder = Running::start(&mut child(&["--pipe", pipe_of(&parent), "--open", "lease"]));
    parent.wait_until(PATIENCE, |lease| *lease == holder.pid().into()).unwrap();
    holder.kill();
    parent.wait_until(PATIENCE, |lease| *lease == "free".into()).unwrap();
}

#[test]
fn each_on_close_runs_once_however_the_connection_ends() {
    type End = fn(Raw, &Parent<u8>);
    let ends: [End; 4] = [
        |raw, _| drop(raw),
        |raw, _| raw.send("<goodbye/>"),
        |raw, _| raw.send("nonsense"),
        |_raw, parent| drop(parent.close(Duration::ZERO)),
    ];
    for end in ends {
        let mut builder = Parent::builder(0_u8);
        let calls = builder.calls(HALVE);
        let parent = builder.listen().unwrap();
        let raw = raw_caller(&parent);
        raw.send(&halve(1));
        let connection = calls.recv_timeout(PATIENCE).unwrap().connection();
        let (ran, runs) = mpsc::channel();
        for number in 0..3 {
            let (ran, connection_there) = (ran.clone(), connection.clone());
            connection.on_close(move || {
                ran.send((number, connection_there.is_open())).unwrap();
                assert_ne!(number, 1, "this panic harms nothing else");
            });
        }
        drop(ran);
        assert!(connection.is_open());
        end(raw, &parent);
        assert_eq!(Vec::from_iter(runs), [(0, false), (1, false), (2, false)]);
    }
}

#[test]
fn an_on_close_that_comes_too_late_still_runs_but_not_inline() {
    let mut builder = Parent::builder(0_u8);
    let calls = builder.calls(HALVE);
    let parent = builder.listen().unwrap();
    raw_caller(&parent).send(&halve(1));
    let connection = calls.recv_timeout(PATIENCE).unwrap().connection();
    eventually("the caller has left", || !connection.is_open());

    let leases = Arc::new(Mutex::new(Vec::new()));
    for _ in 0..20 {
        let mut held = leases.lock().unwrap();
        let leases = Arc::clone(&leases);
        connection.on_close(move || assert!(leases.lock().unwrap().pop().is_some()));
        held.push(connection.id());
    }
    eventually("all are released", || leases.lock().unwrap().is_empty());
}

#[test]
fn a_connections_id_is_its_childs() {
    let mut builder = Parent::builder(0_u8);
    let outlets = builder.outlets(LEASE);
    let parent = builder.listen().unwrap();
    let _first = Caller::connect(parent.pipe()).unwrap();
    let _items = follow::<u8, _>(&parent, Format::Binary).open(LEASE, &()).unwrap();
    let connection = outlets.recv_timeout(PATIENCE).unwrap().connection();
    assert_eq!(connection.id(), parent.children()[0].id);
}

#[test]
fn a_parents_patches_are_its_mirrors() {
    let parent = writable(shop(2));
    let mirror: Mirror<crate::Shop> = follow(&parent, Format::Binary);
    let (own, mirrored) = (parent.patches().unwrap(), mirror.patches().unwrap());
    parent.edit(|shop| shop.goods().remove(0)).unwrap();
    let rolled_back = parent.try_edit(|shop| {
        shop.name().set("never");
        Err("no")
    });
    assert!(rolled_back.is_err());
    mirror.propose_retrying(PATIENCE, |shop| shop.note().set(Some("hi".into()))).unwrap();
    parent.close(PATIENCE).unwrap();
    let own = Vec::from_iter(own);
    assert_eq!(own.len(), 3);
    assert_eq!(own, Vec::from_iter(mirrored));
}

#[test]
fn patches_that_are_left_unread_become_one_snapshot() {
    let mut limits = Limits::default();
    limits.log_bytes = 2000;
    let parent = Parent::builder(json("[0]")).limits(limits).listen().unwrap();
    let patches = parent.patches_async().unwrap();
    for number in 1..=1000 {
        parent.publish(&[number]).unwrap();
    }
    drop(parent);
    let updates: Vec<JsonUpdate> = future::block_on(patches.collect());
    assert!(updates.len() < 20 && matches!(updates[0], JsonUpdate::Snapshot { seq: 980.., .. }));
    assert_contains(updates.last().unwrap(), r#"{"seq":1000,"#);
}
