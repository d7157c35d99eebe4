//! Every wait that has a timeout ends, whatever the user's own code is stuck in.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::thread;

use futures_lite::StreamExt;
use pipemirror_child::{Mirror, ProposeError};
use pipemirror_parent::{Access, Error, Format, Method, Parent};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, eventually};

use crate::{follow, serve, writable};

const STICK: Method<(), ()> = Method::new("stick");

/// Runs `work`, and fails instead of hanging with it.
#[track_caller]
fn ends<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> R {
    let (done, outcome) = mpsc::channel();
    thread::spawn(move || done.send(work()));
    outcome.recv_timeout(PATIENCE).expect("it has not returned")
}

/// A function that blocks until the test drops the sender that it gets from it.
fn trap() -> (impl Fn() + Clone + Send + Sync, Receiver<Sender<()>>) {
    let (entered, has_entered) = mpsc::channel();
    let stick = move || {
        let (release, released) = mpsc::channel::<()>();
        if entered.send(release).is_ok() {
            let _dropped = released.recv();
        }
    };
    (stick, has_entered)
}

fn call_stick(parent: &Parent<u32>) -> Raw {
    let caller = Raw::greet(parent.pipe(), r#"<hello version="2" model="false"/>"#);
    caller.send(r#"<call id="1" method="stick"/>"#);
    caller
}

fn close(parent: &Parent<u32>) {
    let parent = parent.clone();
    let _names_what_is_left = ends(move || parent.close(MOMENT));
}

#[test]
fn close_ends_while_a_proposal_waits_behind_a_stuck_reader() {
    let (stick, has_stuck) = trap();
    let builder = Parent::builder(0_u32).writable(|all| all).method(STICK, move |parent, _call| {
        let _guard = parent.read();
        stick();
    });
    let parent = builder.listen().unwrap();
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    let _caller = call_stick(&parent);
    let _release = has_stuck.recv_timeout(PATIENCE).unwrap();
    assert_eq!(mirror.propose(MOMENT, |count| count.set(1)), Err(ProposeError::Unknown));
    close(&parent);
    assert_eq!(
        ends(move || *parent.read()),
        0,
        "the proposal no longer waits, and holds up no reader"
    );
}

#[test]
fn every_wait_ends_while_a_handler_is_stuck_in_an_edit() {
    let (stick, has_stuck) = trap();
    let builder = Parent::builder(0_u32).method(STICK, move |parent, _call| {
        let _closed_by_then = parent.edit(|_| stick());
    });
    let parent = builder.listen().unwrap();
    let _caller = call_stick(&parent);
    let _release = has_stuck.recv_timeout(PATIENCE).unwrap();
    let _waits_for_its_snapshot = Raw::greet(parent.pipe(), "<hello/>");

    let handle = parent.clone();
    ends(move || {
        assert!(matches!(handle.verify(MOMENT), Err(Error::Timeout)));
        assert!(matches!(handle.wait_until(MOMENT, |_| true), Err(Error::Timeout)));
        assert!(matches!(handle.wait_for_children(1, MOMENT), Err(Error::TooFewChildren { .. })));
        handle.wait_for_acks(0, MOMENT).unwrap();
    });
    close(&parent);
}

#[test]
fn close_ends_while_a_hook_or_a_validator_is_stuck() {
    let (stick, has_stuck) = trap();
    let admit = move |_: &_| {
        stick();
        Access::Full
    };
    let parent = Parent::builder(0_u32).admit(admit).listen().unwrap();
    let stranger = Raw::connect(parent.pipe());
    stranger.send("<hello/>");
    let _release = has_stuck.recv_timeout(PATIENCE).unwrap();
    close(&parent);

    let (stick, has_stuck) = trap();
    let parent = writable(0_u32);
    let validator = move |&count: &u32| {
        if count > 0 {
            stick();
        }
        None::<&str>
    };
    parent.add_validator(|all| all, validator).unwrap();
    parent.reject_invalid(true).unwrap();
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    assert_eq!(mirror.propose(MOMENT, |count| count.set(1)), Err(ProposeError::Unknown));
    let _release = has_stuck.recv_timeout(PATIENCE).unwrap();
    ends(move || drop(parent));
}

#[test]
fn verify_under_a_guard_ends_while_others_wait_for_that_guard() {
    let parent = serve(0_u32);
    ends(move || {
        thread::scope(|scope| {
            let guard = parent.read();
            scope.spawn(|| parent.edit(|count| count.set(1)).unwrap());
            let is_blocked = || scope.spawn(|| parent.verify(MOMENT).is_err()).join().unwrap();
            eventually("the edit waits, and holds up other readers", is_blocked);
            scope.spawn(|| parent.verify(PATIENCE).unwrap());
            eventually("the other has its turn", || parent.verify(MOMENT).is_err());
            drop(guard);
        });
    });
}

#[test]
fn a_mirrors_waits_end_while_another_thread_holds_its_model() {
    let parent = writable(0_u32);
    let mirror: Mirror<u32> = follow(&parent, Format::Binary);
    let guard = mirror.read();
    parent.edit(|count| count.set(1)).unwrap();
    let handle = mirror.clone();
    ends(move || {
        eventually("the commit holds up readers", || handle.wait_until(MOMENT, |_| true).is_err());
        assert!(handle.wait_for_seq(1, MOMENT).is_err());
        assert!(matches!(handle.propose(MOMENT, |n| n.set(2)), Err(ProposeError::Edit(_))));
        assert!(handle.propose_retrying(MOMENT, |n| n.set(2)).is_err());
    });
    drop(guard);
}

#[test]
fn the_waker_of_a_stream_of_events_may_use_the_parent() {
    struct Inline(Parent<u32>, Mutex<Sender<usize>>);
    impl Wake for Inline {
        fn wake(self: Arc<Self>) {
            let _test_has_ended = self.1.lock().unwrap().send(self.0.children().len());
        }
    }

    let parent = serve(0_u32);
    let (seen, children) = mpsc::channel();
    let waker = Waker::from(Arc::new(Inline(parent.clone(), seen.into())));
    let mut events = parent.events_async();
    assert!(events.poll_next(&mut Context::from_waker(&waker)).is_pending());
    let _child = Raw::greet(parent.pipe(), "<hello/>");
    assert_eq!(children.recv_timeout(PATIENCE), Ok(1));
}
