//! Children that fall behind, and children that come back.

use std::sync::mpsc;
use std::thread;

use pipemirror_child::{Mirror, State};
use pipemirror_model::{EditErrorKind, Limits};
use pipemirror_parent::{Event, Format, LagPolicy, Parent};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, assert_contains, eventually, pipe_name};

use crate::{Seen, follow, sync};

type Pair = (u32, String);

fn small_log() -> Limits {
    let mut limits = Limits::default();
    limits.log_bytes = 4096;
    limits
}

fn serve(policy: LagPolicy) -> Parent<Pair> {
    Parent::builder(Pair::default()).limits(small_log()).lag_policy(policy).listen().unwrap()
}

fn bump(parent: &Parent<Pair>) -> Result<u64, pipemirror_model::EditError> {
    parent.edit(|pair| pair._0().update(|n| n + 1)).map(|commit| commit.seq())
}

#[test]
fn a_child_that_falls_off_the_log_gets_a_snapshot_and_is_told() {
    for format in Format::all() {
        let parent = serve(LagPolicy::Snapshot);
        let mirror = follow::<Pair, _>(&parent, format);
        let events = parent.events();
        let (calls, seen) = Seen::pair();
        let changes = mirror.changes();
        let _unchanged = mirror.watch(|pair| pair._1(), move |_| calls.push(()));
        let stall = mirror.read();
        for _ in 0..5000 {
            bump(&parent).unwrap();
        }
        drop(stall);
        sync(&parent);
        assert_eq!((mirror.read().0, mirror.state(), seen.take().len()), (5000, State::Live, 1));
        assert!(changes.try_iter().any(|update| update.is_snapshot()));
        assert!(events.try_iter().any(|event| matches!(event, Event::Lagged(_))));
    }
}

#[test]
fn a_child_that_is_always_slower_still_makes_progress() {
    let parent = serve(LagPolicy::Snapshot);
    let mirror = follow::<Pair, _>(&parent, Format::Binary);
    let editor = parent.clone();
    let (report, progress) = mpsc::channel();
    // Each step of the mirror takes as long as a whole log of commits.
    let _slow = mirror.watching(|pair| pair._0()).when(|n| !n.initial).call(move |n| {
        for _ in 0..1000 {
            let _may_fail = bump(&editor);
        }
        let _ended = report.send(n.seq);
    });
    bump(&parent).unwrap();
    assert!(
        std::iter::from_fn(|| progress.recv_timeout(PATIENCE).ok())
            .take(2000)
            .any(|seq| seq > 10_000)
    );
}

#[test]
fn the_disconnect_policy_drops_it_and_says_why() {
    let parent = serve(LagPolicy::Disconnect);
    let mut child = Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#);
    child.line();
    let events = parent.events();
    for _ in 0..5000 {
        bump(&parent).unwrap();
    }
    assert!(events.iter().any(
        |event| matches!(event, Event::Lost { reason, .. } if reason.contains("`log_bytes` limit of 4096"))
    ));
    assert_contains(parent.wait_for_acks(5000, PATIENCE).unwrap_err(), "was lost");
}

#[test]
fn back_pressure_delivers_every_commit_or_times_out() {
    let parent = serve(LagPolicy::BackPressure(PATIENCE));
    let mirror = follow::<Pair, _>(&parent, Format::Xml);
    let _viewer = Raw::greet(parent.pipe(), "<hello/>");
    let changes = mirror.changes();
    for _ in 0..20_000 {
        bump(&parent).unwrap();
    }
    sync(&parent);
    assert!(changes.try_iter().map(|update| update.seq()).eq(1..=20_000));

    let parent = serve(LagPolicy::BackPressure(MOMENT));
    let _stopped = Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#);
    let error = std::iter::repeat_with(|| bump(&parent)).find_map(Result::err).unwrap();
    assert!(
        matches!(error.kind(), EditErrorKind::BackPressure(who) if who.contains("child 1")),
        "{error}"
    );
    assert_eq!(u64::from(parent.read().0), parent.seq());
}

#[test]
fn an_unread_receiver_is_bounded_and_says_that_it_lagged() {
    let parent = crate::serve(Pair::default());
    let mirror =
        Mirror::<Pair>::builder().pipe(parent.pipe()).limits(small_log()).connect().unwrap();
    let changes = mirror.changes();
    for _ in 0..5000 {
        bump(&parent).unwrap();
    }
    sync(&parent);
    let held: Vec<_> = changes.try_iter().collect();
    assert!(held.len() < 100 && held.last().unwrap().is_lagged());
    assert_eq!(bump(&parent).unwrap(), changes.recv().unwrap().seq());
}

#[test]
fn a_returning_child_gets_only_what_it_missed_while_the_log_has_it() {
    let parent = serve(LagPolicy::Snapshot);
    let mut first = Raw::connect(parent.pipe());
    first.send(r#"<hello format="binary"/>"#);
    let epoch =
        first.line().split("epoch=\"").nth(1).unwrap().split('"').next().unwrap().to_owned();
    for _ in 0..3 {
        bump(&parent).unwrap();
    }
    let next_after = |epoch: &str, seq: u64| {
        Raw::greet(parent.pipe(), &format!(r#"<hello epoch="{epoch}" resume="{seq}"/>"#)).line()
    };
    assert_contains(next_after(&epoch, 1), r#"<commit seq="2">"#);
    assert_contains(next_after("1", 1), r#"<snapshot seq="3">"#);
    assert_contains(next_after(&epoch, 4), r#"<snapshot seq="3">"#);
    for _ in 0..5000 {
        bump(&parent).unwrap();
    }
    assert_contains(next_after(&epoch, 1), r#"<snapshot seq="5003">"#);
}

#[test]
fn a_reconnecting_mirror_follows_the_next_parent() {
    let pipe = pipe_name();
    let listen =
        |text: &str| Parent::builder((5_u32, text.to_owned())).pipe(&pipe).listen().unwrap();
    let first = listen("first");
    let mirror = Mirror::<Pair>::builder().pipe(&pipe).reconnect(true).connect().unwrap();
    let (calls, seen) = Seen::pair();
    let events = mirror.events();
    let _watch = mirror.watch(|pair| pair._1(), move |text| calls.push(text.new.unwrap().clone()));
    bump(&first).unwrap();
    first.close(PATIENCE).unwrap();
    eventually("it knows that it is stale", || mirror.state() == State::Reconnecting);

    let second = listen("second");
    second.wait_for_children(1, PATIENCE).unwrap();
    sync(&second);
    assert_eq!(
        (mirror.read().0, mirror.seq(), seen.take()),
        (5, 0, vec!["first".into(), "second".into()])
    );
    thread::spawn(move || mirror.close());
    let states = events.iter().filter_map(|event| {
        if let pipemirror_child::Event::State(state) = event { Some(state) } else { None }
    });
    assert_eq!(states.collect::<Vec<_>>(), [State::Reconnecting, State::Live, State::Closed]);
}
