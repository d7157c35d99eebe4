//! Futures and streams, without a runtime.

use std::pin::pin;

use futures_lite::StreamExt;
use futures_lite::future::{block_on, poll_once, zip};
use pipemirror_child::{Caller, Mirror};
use pipemirror_parent::{Event, Format, Method, Parent, Signal};
use pipemirror_tests::{PATIENCE, eventually, pipe_name};

use crate::follow;

fn sendable<F: Future + Send>(future: F) -> F {
    future
}

#[test]
fn a_retrying_proposal_does_not_wait_for_one_that_is_left_unpolled() {
    let parent = crate::writable(0_u32);
    let mirror = follow::<u32, _>(&parent, Format::Binary);
    let append = |digit| mirror.propose_retrying_async(move |n| n.update(|n| n * 10 + digit));
    let mut unpolled = pin!(append(1));
    let early = block_on(poll_once(&mut unpolled));
    mirror.propose_retrying(PATIENCE, |n| n.update(|n| n * 10 + 2)).unwrap();
    assert_eq!(*mirror.read(), 12);
    assert_eq!(early.unwrap_or_else(|| block_on(unpolled)).unwrap().seq(), 1);
}

#[test]
fn connecting_acks_verdicts_and_changes() {
    for format in Format::all() {
        let parent = Parent::builder(0_u32).writable(|n| n).listen().unwrap();
        let mut events = parent.events_async();
        block_on(sendable(async {
            let connect =
                Mirror::<u32>::builder().pipe(parent.pipe()).format(format).connect_async();
            let (mirror, waited) = zip(connect, parent.wait_for_children_async(1)).await;
            let mirror = mirror.unwrap();
            let () = waited.unwrap();
            assert!(matches!(events.next().await, Some(Event::Joined(_))));

            let changes = mirror.changes_async();
            parent.wait_for_acks_async(parent.edit(|n| n.set(5)).unwrap().seq()).await.unwrap();
            let increment = || mirror.propose_retrying_async(|n| n.update(|n| n + 1));
            let (first, second) = zip(increment(), increment()).await;
            assert_eq!((first.unwrap().seq() + second.unwrap().seq(), *mirror.read()), (5, 7));

            parent.close(PATIENCE).unwrap();
            mirror.wait_closed_async().await.unwrap();
            assert_eq!(changes.map(|update| update.seq()).collect::<Vec<_>>().await, [1, 2, 3]);
        }));
    }
}

#[test]
fn every_future_can_be_cancelled() {
    let pipe = pipe_name();
    assert!(
        block_on(poll_once(pin!(
            Mirror::<u32>::builder().pipe(&pipe).timeout(PATIENCE * 10).connect_async()
        )))
        .is_none()
    );

    let parent = Parent::builder(0_u32).pipe(&pipe).writable(|n| n).listen().unwrap();
    let mirror = follow::<u32, _>(&parent, Format::Binary);
    let mut changes = mirror.changes_async();
    block_on(async {
        assert!(poll_once(changes.next()).await.is_none());
        assert!(poll_once(pin!(parent.wait_for_acks_async(1))).await.is_none());
        let _maybe_done = poll_once(pin!(mirror.propose_async(|n| n.set(1)))).await;
        mirror.wait_for_seq_async(1).await.unwrap();
        assert_eq!(mirror.propose_async(|n| n.update(|n| n + 1)).await.unwrap().seq(), 2);
        assert_eq!(changes.next().await.unwrap().seq(), 1);
    });
    assert_eq!((*parent.read(), parent.children().len()), (2, 1));
}

const DOUBLE: Method<u32, u32> = Method::new("double");
const DOUBLED: Signal<u32> = Signal::new("doubled");

#[test]
fn calls_and_signals() {
    let parent = Parent::builder(0_u32)
        .method(DOUBLE, |parent, call| {
            parent.emit(DOUBLED, call.args()).unwrap();
            call.reply(&(call.args() * 2));
        })
        .listen()
        .unwrap();
    block_on(sendable(async {
        let builder = Mirror::<u32>::builder().pipe(parent.pipe());
        let signals = builder.signals_async(DOUBLED);
        let mirror = builder.connect_async().await.unwrap();
        let both = zip(mirror.call_async(DOUBLE, &1), mirror.call_async(DOUBLE, &2)).await;
        assert_eq!(both, (Ok(2), Ok(4)));
        let caller = Caller::builder().pipe(parent.pipe()).connect_async().await.unwrap();
        assert_eq!(caller.call_async(DOUBLE, &3).await, Ok(6));
        parent.close(PATIENCE).unwrap();
        assert_eq!(signals.collect::<Vec<_>>().await, [Ok(1), Ok(2), Ok(3)]);
    }));
}

#[test]
fn dropping_a_call_tells_its_handler_and_leaves_the_link_usable() {
    let (to_test, calls) = std::sync::mpsc::channel();
    let parent = Parent::builder(0_u32)
        .method(DOUBLE, move |_, call| to_test.send(call).unwrap())
        .listen()
        .unwrap();
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    let mut dropped = Box::pin(mirror.call_async(DOUBLE, &1));
    assert!(block_on(poll_once(&mut dropped)).is_none());
    let first = calls.recv_timeout(PATIENCE).unwrap();
    assert!(first.is_awaited());
    drop(dropped);
    eventually("the handler can tell", || !first.is_awaited());
    first.reply(&2);

    let mut kept = pin!(mirror.call_async(DOUBLE, &2));
    assert!(block_on(poll_once(&mut kept)).is_none());
    calls.recv_timeout(PATIENCE).unwrap().reply(&4);
    assert_eq!(block_on(kept), Ok(4));
}

#[tokio::test]
async fn patches_come_as_a_stream_that_ends_with_the_mirror() {
    let parent = crate::serve(vec![1_u32]);
    let mirror = Mirror::<Vec<u32>>::builder().pipe(parent.pipe()).connect_async().await.unwrap();
    let updates = mirror.patches_async().unwrap().map(|update| update.to_string());
    let all = tokio::spawn(updates.collect::<Vec<_>>());
    parent.edit(|list| list.push(2)).unwrap();
    drop(parent);
    let added = r#"{"seq":1,"patch":[{"op":"add","path":"/1","value":2}]}"#;
    assert_eq!(all.await.unwrap(), [r#"{"seq":0,"snapshot":[1]}"#, added]);
}
