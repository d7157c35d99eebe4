//! A parent and its mirrors over a real pipe, when all goes well.

use std::thread;

use pipemirror_child::{Mirror, State};
use pipemirror_model::{EditErrorKind, Ref, Value};
use pipemirror_parent::{Error, Event, Format, Parent};
use pipemirror_tests::world::{Dice, World, assert_same};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, assert_contains, pipe_name};

use crate::{Goods, Seen, Shop, follow, serve, shop, sync};

#[test]
fn early_and_late_joiners_in_any_format_end_up_the_same() {
    let mut dice = Dice::new(1);
    let parent = serve(dice.world());
    let mut typed = Vec::<Mirror<World>>::new();
    let mut dynamic = Vec::<Mirror<Value>>::new();
    for format in Format::all().chain(Format::all()) {
        typed.push(follow(&parent, format));
        dynamic.push(follow(&parent, format));
        assert_eq!(dynamic.last().unwrap().seq(), parent.seq(), "connect returns in sync");
        for _ in 0..500 {
            let _may_fail = parent.edit(|world| dice.edit(world));
        }
    }
    assert_eq!(parent.verify(PATIENCE).unwrap(), 4 * Format::all().count());
    parent.close(PATIENCE).unwrap();
    for (typed, dynamic) in typed.iter().zip(&dynamic) {
        typed.wait_closed().unwrap();
        assert_same(&*typed.read(), &*parent.read(), "typed");
        assert_same(&*dynamic.read(), &*parent.read(), "dynamic");
        assert_eq!((typed.state(), typed.seq()), (State::Closed, parent.seq()));
    }
    assert_eq!(
        *parent.edit(|world| world.name().set("late")).unwrap_err().kind(),
        EditErrorKind::Closed
    );
}

#[test]
fn nobody_sees_half_a_commit_or_a_commit_before_its_snapshot() {
    let parent = serve((Vec::<u32>::new(), Vec::<u32>::new()));
    thread::scope(|scope| {
        for format in Format::all().chain(Format::all()) {
            let parent = &parent;
            scope.spawn(move || {
                for n in 0..500 {
                    parent
                        .edit(|lists| {
                            lists._0().push(n);
                            lists._1().push(n);
                        })
                        .unwrap();
                }
            });
            scope.spawn(move || {
                let mirror = follow::<(Vec<u32>, Vec<u32>), _>(parent, format);
                for seq in (0..=2000).step_by(10) {
                    mirror.wait_for_seq(seq, PATIENCE).unwrap();
                    let lists = mirror.read();
                    assert!(lists.0 == lists.1 && lists.0.len() as u64 == Ref::seq(&lists));
                }
            });
        }
    });
}

#[test]
fn an_ack_means_that_the_watchers_have_returned() {
    let parent = serve(0_u32);
    let mirror = follow::<u32, _>(&parent, Format::Binary);
    let (release, gate) = std::sync::mpsc::channel::<()>();
    let (calls, seen) = Seen::pair();
    let _watch = mirror.watching(|n| n).when(|n| !n.initial).call(move |_| calls.push(gate.recv()));
    parent.edit(|n| n.set(1)).unwrap();
    let error = parent.wait_for_acks(1, MOMENT).unwrap_err();
    assert!(
        matches!(&error, Error::Unacknowledged { behind, lost, .. } if behind[0].lag == 1 && lost.is_empty())
    );
    assert_contains(error, "is behind");
    release.send(()).unwrap();
    sync(&parent);
    assert_eq!(seen.take(), [Ok(())]);
}

#[test]
fn changes_lists_each_commit_and_ends_with_the_mirror() {
    let parent = serve(shop(0));
    let mirror = follow::<Shop, _>(&parent, Format::Xml);
    let changes = mirror.changes();
    parent.edit(|shop| shop.goods().push(Goods::default())).unwrap();
    // Nobody waits for an ack here, and the commits flow all the same.
    sync(&parent);
    for n in 1..4 {
        parent.edit(|shop| shop.goods().at(0).count().set(n)).unwrap();
    }
    mirror.wait_for_seq(4, PATIENCE).unwrap();
    drop(parent);
    let updates: Vec<_> = changes
        .iter()
        .map(|update| (update.seq(), update.operations().unwrap()[0].to_string()))
        .collect();
    assert_eq!((updates.len(), &updates[3]), (4, &(4, "set /goods/0/count 3".to_owned())));
    assert!(matches!(mirror.wait_for_seq(5, PATIENCE), Err(pipemirror_child::Error::Closed)));
}

#[test]
fn a_child_without_a_preference_gets_the_parents_format() {
    let parent = Parent::builder(()).format(Format::Xml).listen().unwrap();
    let _mirrors =
        (Mirror::<()>::connect(parent.pipe()).unwrap(), follow::<(), _>(&parent, Format::Binary));
    assert_eq!(
        parent.children().iter().map(|child| child.format).collect::<Vec<_>>(),
        [Format::Xml, Format::Binary]
    );
    assert!(parent.children()[0].pid.is_some());
}

#[test]
fn a_mirror_waits_for_its_parent_to_appear() {
    let pipe = pipe_name();
    assert_contains(
        Mirror::<u8>::builder().pipe(&pipe).timeout(MOMENT).connect().unwrap_err(),
        "no parent is listening",
    );
    thread::scope(|scope| {
        let fetched =
            scope.spawn(|| Mirror::<u8>::builder().pipe(&pipe).timeout(PATIENCE).fetch().unwrap());
        let _parent = Parent::builder(7_u8).pipe(&pipe).listen().unwrap();
        assert_eq!(fetched.join().unwrap(), 7);
    });
}

#[test]
fn a_viewer_gets_commits_and_nothing_waits_for_it_until_it_acks() {
    let parent = serve(0_u8);
    let mut viewer = Raw::greet(parent.pipe(), "<hello/>");
    assert_eq!(viewer.line(), r#"<snapshot seq="0"><int>0</int></snapshot>"#);
    for n in 1..4 {
        parent.edit(|own| own.set(n)).unwrap();
        sync(&parent);
        assert_eq!(
            viewer.line(),
            format!(r#"<commit seq="{n}"><set path=""><int>{n}</int></set></commit>"#)
        );
    }
    viewer.send(r#"<ack seq="2"/>"#);
    pipemirror_tests::eventually("the ack arrives", || parent.children()[0].acked == Some(2));
    assert!(parent.wait_for_acks(3, MOMENT).is_err());
    viewer.send(r#"<ack seq="3"/>"#);
    parent.close(PATIENCE).unwrap();
    assert_eq!(viewer.rest(), [r#"<goodbye seq="3"/>"#]);
}

#[test]
fn a_hello_from_a_later_version_is_served() {
    let parent = serve(());
    let mut child = Raw::connect(parent.pipe());
    child.send(r#"<hello version="9" colour="blue"><more/></hello>"#);
    assert_contains(
        child.line(),
        &format!(r#"<welcome version="{}" "#, pipemirror_protocol::__private::VERSION),
    );
}

#[test]
fn a_child_that_leaves_with_a_goodbye_is_not_lost() {
    let parent = serve(0_u8);
    let events = parent.events();
    drop(follow::<u8, _>(&parent, Format::Binary));
    parent.edit(|n| n.set(1)).unwrap();
    sync(&parent);
    parent.close(PATIENCE).unwrap();
    assert!(matches!(events.iter().collect::<Vec<_>>()[..], [Event::Joined(_), Event::Left(_)]));
}

#[test]
fn handles_can_cross_threads() {
    fn check<T: Clone + Send + Sync>() -> bool {
        size_of::<T>() == size_of::<usize>()
    }
    assert!(check::<Parent<Shop>>() && check::<Mirror<Shop>>());
}

#[test]
fn either_side_can_wait_for_a_condition() {
    let parent = serve(0_u8);
    let mirror = follow::<u8, _>(&parent, Format::Binary);
    assert_contains(parent.wait_until(MOMENT, |n| *n == 1).unwrap_err(), "timed out");
    assert_contains(mirror.wait_until(MOMENT, |n| *n == 1).unwrap_err(), "timed out");
    std::thread::scope(|scope| {
        scope.spawn(|| mirror.wait_until(PATIENCE, |n| *n == 1).unwrap());
        parent.edit(|n| n.set(1)).unwrap();
    });
    let guard = parent.read();
    assert_contains(parent.wait_until(PATIENCE, |_| false).unwrap_err(), "read() guard");
    drop(guard);
    parent.close(PATIENCE).unwrap();
    assert_contains(parent.wait_until(PATIENCE, |n| *n == 2).unwrap_err(), "closed");
    assert_contains(mirror.wait_until(PATIENCE, |n| *n == 2).unwrap_err(), "closed");
}
