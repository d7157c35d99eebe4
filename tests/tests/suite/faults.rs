//! Peers that hang, die, lie or are not let in.

use std::io::ErrorKind;
use std::sync::Barrier;
use std::thread;

use pipemirror_child::{Error as ChildError, Mirror, State};
use pipemirror_model::{Model, Value};
use pipemirror_parent::{Access, Error, Event, Format, Launch, Parent};
use pipemirror_tests::{
    MOMENT, PATIENCE, Raw, assert_contains, child, eventually, json, pipe_name,
};

use crate::{follow, serve, sync};

pub(crate) const WELCOME: &str =
    r#"<welcome version="1" format="xml" epoch="1"><list><text>any</text></list></welcome>"#;

/// A mirror of `[1]`, and the connection with which the test plays its parent.
pub(crate) fn pretend<T: Model>(builder: pipemirror_child::MirrorBuilder<T>) -> (Mirror<T>, Raw) {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    thread::scope(|scope| {
        let mirror = scope.spawn(|| builder.pipe(&pipe).timeout(PATIENCE).connect().unwrap());
        let mut parent = Raw::accept(&listener);
        parent.line();
        parent
            .send(&format!("{WELCOME}\n<snapshot seq=\"0\"><list><int>1</int></list></snapshot>"));
        assert_eq!(parent.line(), r#"<ack seq="0"/>"#);
        (mirror.join().unwrap(), parent)
    })
}

/// A child that acknowledges its snapshot, and then does only what the test says.
fn acked_once<T: Model>(parent: &Parent<T>) -> Raw {
    let mut child = Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#);
    child.line();
    child.send(r#"<ack seq="0"/>"#);
    child
}

#[test]
fn stuck_and_malformed_children_hold_up_nobody() {
    let parent = serve(String::new());
    let mut stuck = vec![
        Raw::connect(parent.pipe()),
        Raw::connect(parent.pipe()),
        Raw::greet(parent.pipe(), "<hello/>"),
    ];
    stuck[1].try_send(b"<hel");
    stuck.push(Raw::greet(parent.pipe(), r#"<hello format="binary"/>"#));
    stuck[3].try_send(&[252, 1]);

    for (said, reason) in [
        ("GET / HTTP/1.1", "must be a hello"),
        (r#"<hello format="json"/>"#, "unknown format"),
        ("<hello only='x'/>", "Pointer"),
    ] {
        let mut rude = Raw::connect(parent.pipe());
        rude.send(said);
        assert_contains(rude.rest().concat(), reason);
    }
    for (said, reason) in [
        ("<ack seq='99'/>", "never sent"),
        ("<nonsense/>", "a bad message"),
        ("\x1b[2J", "a bad message"),
    ] {
        let mut rude = Raw::greet(parent.pipe(), "<hello/>");
        rude.line();
        rude.send(said);
        assert_contains(rude.rest().concat(), reason);
    }

    let mirror = follow::<String, _>(&parent, Format::Binary);
    for n in 0..100 {
        parent.edit(|text| text.set(n.to_string().repeat(50_000))).unwrap();
    }
    sync(&parent);
    assert_eq!(*mirror.read(), *parent.read());
    parent.close(PATIENCE).unwrap();
}

#[test]
fn a_child_that_asks_without_reading_is_dropped() {
    let parent = serve(());
    let events = parent.events();
    let child = Raw::greet(parent.pipe(), "<hello/>");
    let pings = "<ping/>\n".repeat(1000);
    assert!((0..10_000).any(|_| !child.try_send(pings.as_bytes())));
    assert!(events.iter().any(
        |event| matches!(event, Event::Lost { reason, .. } if reason.contains("without reading"))
    ));
}

#[test]
fn a_wait_names_the_child_that_was_lost() {
    let parent = serve(0_u8);
    let mut doomed = acked_once(&parent);
    parent.edit(|n| n.set(1)).unwrap();
    doomed.line();
    drop(doomed);
    let Err(Error::Unacknowledged { lost, .. }) = parent.wait_for_acks(1, PATIENCE) else {
        panic!()
    };
    assert_eq!((lost.len(), lost[0].acked), (1, Some(0)));
    parent.edit(|n| n.set(2)).unwrap();
    sync(&parent);
}

#[test]
fn a_commit_that_does_not_apply_leaves_the_mirror_untouched_and_brings_a_snapshot() {
    for bad in [
        r#"<commit seq="1"><set path="/0"><int>2</int></set><set path="/9"><null/></set></commit>"#,
        r#"<commit seq="2"><set path="/0"><int>2</int></set></commit>"#,
        r#"<commit seq="0"><set path="/0"><int>2</int></set></commit>"#,
    ] {
        let (mirror, mut parent) = pretend(Mirror::<Value>::builder());
        parent.send(bad);
        assert_contains(parent.line(), "<resync>");
        parent.send(r#"<commit seq="1"><set path="/0"><int>3</int></set></commit>"#);
        parent.send("<from-a-later-version/>\n<ping/>");
        assert_eq!(parent.line(), "<pong/>");
        assert_eq!((&*mirror.read(), mirror.state()), (&json("[1]"), State::Reconnecting));
        parent.send(r#"<snapshot seq="5"><null/></snapshot>"#);
        assert_eq!(
            (&*parent.line(), mirror.state(), mirror.seq()),
            (r#"<ack seq="5"/>"#, State::Live, 5)
        );
    }
}

#[test]
fn the_parent_answers_a_resync_and_a_wrong_digest_with_a_snapshot() {
    let parent = serve(7_u8);
    let events = parent.events();
    let mut child = Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#);
    let snapshot = child.line();
    child.send("<resync>it \u{9b}broke</resync>");
    assert_eq!(child.line(), snapshot);
    assert_contains(events.iter().nth(1).unwrap(), "needs a snapshot: it \\u{9b}broke");
    child.send(r#"<ack seq="0"/>"#);
    thread::scope(|scope| {
        let verified = scope.spawn(|| parent.verify(PATIENCE));
        assert_eq!(child.line(), "<verify/>");
        child.send(r#"<digest at="0" value="1"/>"#);
        assert!(
            matches!(verified.join().unwrap(), Err(Error::Diverged { children, .. }) if children.len() == 1)
        );
    });
    assert_eq!(child.line(), snapshot);
}

#[test]
fn a_mirror_knows_when_its_parent_has_vanished_or_hung() {
    let (mirror, parent) = pretend(Mirror::<Value>::builder());
    parent.try_send(b"<commit seq=\"1\"><set pa");
    drop(parent);
    assert!(matches!(mirror.wait_closed(), Err(ChildError::Vanished)));
    assert_eq!((mirror.state(), &*mirror.read()), (State::Lost, &json("[1]")));

    let (mirror, mut parent) = pretend(Mirror::<Value>::builder().heartbeat(MOMENT * 3));
    assert!(matches!(mirror.wait_closed(), Err(ChildError::Hung)));
    assert_eq!(parent.rest(), ["<ping/>"]);
}

#[test]
fn heartbeats_drop_a_hung_child_and_keep_a_quiet_one() {
    let parent = Parent::builder(()).heartbeat(MOMENT * 5).listen().unwrap();
    let quiet =
        Mirror::<()>::builder().pipe(parent.pipe()).heartbeat(MOMENT * 5).connect().unwrap();
    let mut hung = Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#);
    assert_eq!(hung.rest()[1..], ["<ping/>", "<error>it did not answer a heartbeat</error>"]);
    eventually("it is gone", || parent.children().len() == 1);
    assert_eq!(quiet.state(), State::Live);
}

#[test]
fn only_one_parent_gets_a_name() {
    let pipe = pipe_name();
    let start = Barrier::new(4);
    for _ in 0..20 {
        // What a crash leaves behind.
        #[cfg(unix)]
        drop(std::os::unix::net::UnixListener::bind(
            pipemirror_protocol::__private::Address::resolve(pipe.as_ref()).unwrap().as_os_str(),
        ));
        let listen = || {
            start.wait();
            Parent::builder(1_u8).pipe(&pipe).listen()
        };
        let outcomes = thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(listen)).map(|thread| thread.join().unwrap())
        });
        let refused = outcomes.iter().filter(|outcome| matches!(outcome, Err(Error::Listen { cause, .. }) if cause.kind() == ErrorKind::AddrInUse));
        assert_eq!(refused.count(), 3, "{outcomes:?}");
        assert_eq!(Mirror::<u8>::builder().pipe(&pipe).fetch().unwrap(), 1);
    }
}

#[test]
fn hooks_on_both_sides_see_the_peer() {
    let parent = Parent::builder(())
        .admit(|peer| {
            if peer.is_same_user() && peer.pid() != Some(std::process::id()) {
                Access::Full
            } else {
                Access::Denied
            }
        })
        .listen()
        .unwrap();
    assert!(
        matches!(Mirror::<()>::connect(parent.pipe()), Err(ChildError::Refused(why)) if why.contains("does not admit"))
    );
    pipemirror_tests::Finished::run(&mut child(&["--once", "--pipe", crate::pipe_of(&parent)]), "")
        .expect_code(0);
    let wary = Mirror::<()>::builder().pipe(parent.pipe()).trust(|_| false).connect();
    assert!(matches!(wary, Err(ChildError::Untrusted)));
}

#[test]
fn a_child_that_dies_before_connecting_is_reported_at_once() {
    let parent = serve(());
    let pid =
        parent.spawn(child(&["--no-such-option"]).stderr(std::process::Stdio::null())).unwrap();
    let error = parent.wait_for_children(1, PATIENCE * 10).unwrap_err();
    assert!(
        matches!(error, Error::ExitedEarly { pid: which, status, .. } if which == pid && status.code() == Some(2)),
        "{error}"
    );
    assert_contains(
        parent.spawn(std::process::Command::new("no-such-program")).unwrap_err(),
        "cannot start no-such-program",
    );
}

#[test]
fn restarts_stop_at_their_cap() {
    let parent = serve(());
    let events = parent.events();
    let mut failing = child(&["--no-such-option"]);
    failing.stderr(std::process::Stdio::null());
    parent.launch(Launch::new(failing).restart(2).back_off(MOMENT / 10, MOMENT)).unwrap();
    assert!(matches!(parent.wait_for_children(1, PATIENCE), Err(Error::ExitedEarly { .. })));
    parent.close(PATIENCE).unwrap();
    let restarting =
        events.iter().map(|event| matches!(event, Event::Exited { restarting: true, .. }));
    assert_eq!(restarting.collect::<Vec<_>>(), [true, true, false]);
}

#[test]
fn close_serves_a_child_that_has_only_just_started_and_kills_one_that_lingers() {
    let parent = serve(());
    let events = parent.events();
    parent.spawn(child(&["--output", "none"])).unwrap();
    parent.close(PATIENCE).unwrap();
    assert!(
        events
            .iter()
            .any(|event| matches!(event, Event::Exited { status, .. } if status.success()))
    );

    let parent = serve(());
    let pid = parent
        .spawn(child(&["--output", "none", "--reconnect"]).stderr(std::process::Stdio::null()))
        .unwrap();
    parent.wait_for_children(1, PATIENCE).unwrap();
    assert!(matches!(parent.close(MOMENT * 20), Err(Error::Killed { pids, .. }) if pids == [pid]));
}

#[test]
fn a_child_that_stops_in_a_second_snapshot_holds_up_no_other() {
    let parent = serve(("x".repeat(4 << 20), 0_u8));
    let mut stuck = Raw::greet(parent.pipe(), "<hello/>");
    stuck.line();
    let mirror = follow::<Value, _>(&parent, Format::Binary);
    sync(&parent);
    stuck.send("<resync/>");
    assert_eq!(stuck.stream.read(&mut [0], Some(PATIENCE)).unwrap(), 1);
    for count in 1..=3 {
        parent.edit(|model| model._1().set(count)).unwrap();
        sync(&parent);
    }
    assert_eq!(mirror.seq(), 3);
}

#[test]
fn unread_refusals_are_bounded_in_bytes() {
    let parent = serve(());
    let child = Raw::greet(parent.pipe(), "<hello/>");
    let path = "x".repeat(1 << 19);
    let proposal = format!("<propose id='1' base='0'><remove path='/{path}'/></propose>\n");
    assert!((0..30).any(|_| !child.try_send(proposal.as_bytes())));
}

#[test]
fn connecting_gives_up_on_a_parent_that_stops_after_its_welcome() {
    let pipe = pipe_name();
    let listener = Raw::listen(&pipe);
    thread::scope(|scope| {
        let mirror =
            scope.spawn(|| Mirror::<Value>::builder().pipe(&pipe).timeout(MOMENT).connect());
        let parent = Raw::accept(&listener);
        parent.send(WELCOME);
        assert_contains(mirror.join().unwrap().unwrap_err(), "it sent no snapshot");
    });
}

#[test]
fn close_names_a_child_that_does_not_answer_the_goodbye() {
    let parent = serve(0_u8);
    let _mute = acked_once(&parent);
    sync(&parent);
    assert_contains(parent.close(MOMENT).unwrap_err(), "acked 0) has not answered");
}

#[test]
fn a_child_outlives_the_launcher_that_started_it() {
    let parent = crate::serve(0_u8);
    let events = parent.events();
    let mut launcher = std::process::Command::new(pipemirror_tests::binary("actor"));
    launcher.arg("launch").arg(pipemirror_tests::binary("pipemirror-child"));
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut launcher, 0);
    parent.spawn(launcher).unwrap();
    events.iter().find(|event| matches!(event, pipemirror_parent::Event::Exited { .. })).unwrap();
    parent.wait_for_children(1, PATIENCE).unwrap();
    parent.edit(|count| count.set(1)).unwrap();
    assert_eq!(parent.verify(PATIENCE).unwrap(), 1);
    parent.close(PATIENCE).unwrap();
}
