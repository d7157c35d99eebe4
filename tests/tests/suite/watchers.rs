//! Watchers, and what may be called from inside them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use pipemirror_child::ProposeError;
use pipemirror_model::{EditErrorKind, Scope, Subscription, Tracked};
use pipemirror_parent::Format;
use pipemirror_tests::{PATIENCE, assert_contains};

use crate::{Goods, Seen, Shop, follow, serve, shop, sync};

#[test]
fn a_watcher_gets_the_value_at_once_and_then_old_and_new() {
    let parent = serve(shop(0));
    let mirror = follow::<Shop, _>(&parent, Format::Binary);
    let (calls, seen) = Seen::pair();
    let _watch = mirror.watch(
        |shop| shop.goods().at(0).price(),
        move |price| calls.push((price.old.copied(), price.new.copied(), price.seq)),
    );
    parent.edit(|shop| shop.goods().push(Goods { price: 1.0, count: 0 })).unwrap();
    parent.edit(|shop| shop.goods().insert(0, Goods { price: 1.0, count: 9 })).unwrap();
    parent.edit(|shop| shop.set(crate::shop(2))).unwrap();
    parent.edit(|shop| shop.goods().clear()).unwrap();
    sync(&parent);
    assert_eq!(
        seen.take(),
        [(None, None, 0), (None, Some(1.0), 1), (Some(1.0), Some(0.0), 3), (Some(0.0), None, 4)]
    );
}

#[test]
fn scopes_predicates_derived_values_and_groups() {
    let mut model = Tracked::new(shop(2));
    let (calls, seen) = Seen::pair();
    let note = |name: &'static str| {
        let calls = calls.clone();
        move || calls.push(name)
    };
    let (own, deep, every, dear, len, group) =
        (note("own"), note("deep"), note("every"), note("dear"), note("len"), note("group"));
    let _watches = [
        model.watching(|shop| shop.goods()).scope(Scope::Own).call(move |_| own()),
        model.watch(|shop| shop.goods(), move |_| deep()),
        model.watching(|shop| shop.goods()).scope(Scope::EveryCommit).call(move |_| every()),
        model
            .watching(|shop| shop.goods().at(0).price())
            .when(|price| price.new > Some(&5.0))
            .call(move |_| dear()),
        model.watching(|shop| shop.goods()).derived(Vec::len, move |_| len()),
        model.watching(|shop| shop.name()).and(|shop| shop.note()).call(move |_| group()),
    ];
    assert_eq!(seen.take(), ["own", "deep", "every", "len", "group"]);
    model.edit(|shop| shop.goods().at(0).price().set(9.0)).unwrap();
    assert_eq!(seen.take(), ["deep", "every", "dear"]);
    model.edit(|shop| shop.goods().move_item(0, 1)).unwrap();
    assert_eq!(seen.take(), ["own", "deep", "every"]);
    model.edit(|shop| shop.goods().pop()).unwrap();
    assert_eq!(seen.take(), ["own", "deep", "every", "len"]);
    let both = model.edit(|shop| {
        shop.name().set("a");
        shop.note().set(Some("b".into()));
    });
    assert_eq!((both.is_ok(), seen.take()), (true, vec!["every", "group"]));
}

#[test]
fn nan_over_nan_notifies_nobody() {
    let mut model = Tracked::new((f64::NAN, 0_u8));
    model.set_equality(|it| it._0(), |a, b| (a - b).abs() < 0.1);
    let (calls, seen) = Seen::pair();
    let other = calls.clone();
    let _watches = [
        model.watch(|it| it._0(), move |_| calls.push(())),
        model.watching(|it| it).derived(|it| it.0, move |_| other.push(())),
    ];
    model.edit(|it| it.set((f64::NAN, 1))).unwrap();
    assert_eq!((seen.take().len(), model.is_changed_at(|it| it._0())), (2, false));
}

#[test]
fn a_callback_may_unsubscribe_and_may_panic() {
    let mut model = Tracked::new(0_u8);
    let (calls, seen) = Seen::pair();
    let held = Arc::new(Mutex::new(Vec::<Subscription>::new()));
    let (dropper, dropped) = (Arc::clone(&held), calls.clone());
    let subscriptions = [
        model.watch(|n| n, move |_| dropper.lock().unwrap().clear()),
        model.watch(|n| n, move |_| dropped.push("dropped")),
    ];
    held.lock().unwrap().extend(subscriptions);
    model.watch(|n| n, |_| std::panic::resume_unwind(Box::new(()))).detach();
    model.watch(|n| n, move |_| calls.push("last")).detach();
    seen.take();
    (1..3).for_each(|n| _ = model.edit(|own| own.set(n)).unwrap());
    assert_eq!(
        (seen.take(), *model.read(), Arc::strong_count(&held)),
        (vec!["last", "last"], 2, 1)
    );
}

#[test]
fn no_call_from_a_watcher_deadlocks() {
    let parent = serve(0_u32);
    let mirror = follow::<u32, _>(&parent, Format::Binary);
    let (calls, seen) = Seen::pair();
    let (own, copy, more) = (parent.clone(), mirror.clone(), calls.clone());
    let _on_parent = parent.watching(|n| n).when(|n| !n.initial).call(move |_| {
        let refused = [
            own.edit(|n| n.set(9)).is_err(),
            own.wait_for_acks(1, PATIENCE).is_err(),
            own.close(PATIENCE).is_err(),
        ];
        let _nested = own.watch(|n| n, |_| {});
        calls.push((*own.read(), own.is_changed() && refused == [true; 3]));
    });
    let _on_mirror = mirror.watching(|n| n).when(|n| !n.initial).call(move |_| {
        let proposed = copy.propose(PATIENCE, |n| n.set(9));
        let refused = matches!(proposed, Err(ProposeError::Edit(_)))
            && copy.wait_for_seq(2, PATIENCE).is_err();
        more.push((*copy.read(), refused && copy.wait_closed().is_err()));
    });
    parent.edit(|n| n.set(1)).unwrap();
    sync(&parent);
    assert_eq!(seen.take(), [(1, true); 2]);
}

#[test]
fn a_call_from_inside_a_commit_says_why_and_rolls_back() {
    let parent = serve(0_u32);
    let own = parent.clone();
    let hook = parent.before_change(|n| n, move |_| Err(own.read().to_string()));
    let panic = catch_unwind(AssertUnwindSafe(|| parent.edit(|n| n.set(1)))).unwrap_err();
    assert_contains(
        pipemirror_model::__private::panic_text(&*panic),
        "cannot be read while it is being edited",
    );
    drop(hook);

    let guard = parent.read();
    assert_eq!(
        (*guard, parent.edit(|n| n.set(2)).unwrap_err().kind()),
        (0, &EditErrorKind::Reentrant)
    );
    drop(guard);
    assert!(parent.try_edit(|_| parent.edit(|n| n.set(3)).map(drop)).is_err());
    assert_eq!(parent.edit(|n| n.set(4)).unwrap().seq(), 1);
}

#[test]
fn a_watcher_may_drop_the_last_handle() {
    let parent = serve(0_u32);
    let mirror = follow::<u32, _>(&parent, Format::Binary);
    let (changes, mut last) = (mirror.changes(), Some(mirror.clone()));
    mirror.watching(|n| n).when(|n| !n.initial).call(move |_| drop(last.take())).detach();
    drop(mirror);
    parent.edit(|n| n.set(1)).unwrap();
    assert_eq!(changes.iter().count(), 1);
    parent.close(PATIENCE).unwrap();
}

#[test]
fn a_predicate_before_and_silences_the_whole_group() {
    let mut model = Tracked::new(shop(0));
    let (calls, seen) = Seen::pair();
    let _watch = model
        .watching(|shop| shop.name())
        .when(|name| name.new.is_some_and(|name| !name.is_empty()))
        .and(|shop| shop.note())
        .call(move |shop| calls.push(shop.note.clone()));
    model.edit(|shop| shop.note().set(Some("unheard".into()))).unwrap();
    assert_eq!(seen.take(), []);
    model.edit(|shop| shop.name().set("Corner")).unwrap();
    model.edit(|shop| shop.note().set(None)).unwrap();
    assert_eq!(seen.take(), [Some("unheard".into()), None]);
}

#[test]
fn each_member_after_or_has_its_own_predicate_and_scope() {
    let mut model = Tracked::new(shop(1));
    let (calls, seen) = Seen::pair();
    let _watch = model
        .watching(|shop| shop.name())
        .when(|name| name.new.is_some_and(|name| name.len() > 3))
        .or(|shop| shop.goods())
        .scope(Scope::Own)
        .or(|shop| shop.note())
        .when(|note| note.old == Some(&None))
        .call(move |_| calls.push(()));
    assert_eq!(seen.take().len(), 1);
    let mut calls_after = |edit: fn(&mut pipemirror_model::CursorOf<'_, crate::Shop>)| {
        model.edit(edit).unwrap();
        seen.take().len()
    };
    assert_eq!(calls_after(|shop| shop.name().set("Co")), 0);
    assert_eq!(calls_after(|shop| shop.goods().at(0).count().set(1)), 0);
    assert_eq!(calls_after(|shop| shop.goods().pop()), 1);
    assert_eq!(calls_after(|shop| shop.note().set(Some("a".into()))), 1);
    assert_eq!(calls_after(|shop| shop.note().set(Some("b".into()))), 0);
    assert_eq!(
        calls_after(|shop| shop.set(crate::Shop { name: "Corner".into(), ..crate::shop(2) })),
        1
    );
}
