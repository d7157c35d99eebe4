//! Edits that children ask for.

use std::process::Command;
use std::thread;

use pipemirror_child::{Mirror, ProposeError, Refusal, State};
use pipemirror_model::{CursorOf, Value};
use pipemirror_parent::{Format, Parent};
use pipemirror_tests::world::{Dice, World, assert_same};
use pipemirror_tests::{PATIENCE, Raw, assert_contains, binary};

use crate::faults::pretend;
use crate::{Goods, Shop, follow, serve, shop, sync, writable};

#[track_caller]
fn refusal<T: std::fmt::Debug>(verdict: Result<T, ProposeError>) -> String {
    match verdict {
        Err(ProposeError::Refused(refusal)) => refusal.to_string(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn eight_processes_increment_one_counter() {
    let parent = writable(0_u64);
    let events = parent.events();
    for format in Vec::from_iter(Format::all()).into_iter().cycle().take(8) {
        parent
            .spawn(Command::new(binary("actor")).args(["increment", &format.to_string()]))
            .unwrap();
    }
    let exits = events.iter().filter_map(|event| match event {
        pipemirror_parent::Event::Exited { status, .. } => Some(status.success()),
        _ => None,
    });
    assert_eq!(exits.take(8).collect::<Vec<_>>(), [true; 8]);
    parent.close(PATIENCE).unwrap();
    assert_eq!((*parent.read(), parent.seq()), (8000, 8000));
}

#[test]
fn a_proposal_does_what_the_same_edit_would_do_on_the_parent() {
    for format in Format::all() {
        let start = Dice::new(0).world();
        let parent = writable(start.clone());
        let mut twin = pipemirror_model::Tracked::new(start);
        let mirror = follow::<World, _>(&parent, format);
        for seed in 0..400 {
            let verdict = mirror.propose(PATIENCE, |world| Dice::new(seed).edit(world));
            assert_eq!(
                verdict.is_ok(),
                twin.edit(|world| Dice::new(seed).edit(world)).is_ok(),
                "{seed}: {verdict:?}"
            );
            assert_same(&*mirror.read(), twin.read(), seed);
        }
    }
}

#[test]
fn children_write_only_where_they_are_allowed() {
    let closed = serve(shop(1));
    assert_contains(
        refusal(
            follow::<Shop, _>(&closed, Format::Xml).propose(PATIENCE, |shop| shop.name().set("x")),
        ),
        "read-only",
    );

    let builder = Parent::builder(shop(1)).writable(|shop| shop.goods().each().count());
    let parent = builder
        .writable_if(|peer, operation| peer.is_same_user() && operation.path == "/stock/tea")
        .listen()
        .unwrap();
    let mirror = follow::<Shop, _>(&parent, Format::Binary);
    assert_eq!(
        mirror.propose(PATIENCE, |shop| shop.goods().at(0).count().set(1)).unwrap().seq(),
        1
    );
    assert_eq!(
        mirror.propose(PATIENCE, |shop| shop.stock().insert("tea".into(), 1)).unwrap().seq(),
        2
    );
    let forbidden: [fn(&mut CursorOf<'_, Shop>); 3] = [
        |shop| shop.goods().at(0).set(Goods::default()),
        |shop| shop.goods().clear(),
        |shop| {
            shop.goods().at(0).count().set(2);
            shop.stock().insert("teapot".into(), 1);
        },
    ];
    for edit in forbidden {
        assert_contains(refusal(mirror.propose(PATIENCE, edit)), "read-only");
    }
    assert_eq!((parent.seq(), &*mirror.read()), (2, &*parent.read()));
}

#[test]
fn a_refusal_has_its_reason() {
    let parent = writable(shop(1));
    parent
        .add_validator(|shop| shop.name(), |name| name.contains('!').then_some("too loud"))
        .unwrap();
    parent.reject_invalid(true).unwrap();
    let _hook = parent.before_change(|shop| shop.note(), |_| Err("not today".into()));
    let _bomb =
        parent.before_change(|shop| shop.stock(), |_| std::panic::resume_unwind(Box::new(())));
    for format in Format::all() {
        let typed = follow::<Shop, _>(&parent, format);
        let dynamic = follow::<Value, _>(&parent, format);
        assert_eq!(
            refusal(typed.propose(PATIENCE, |shop| shop.name().set("!"))),
            "invalid: /name: too loud"
        );
        assert_eq!(
            refusal(typed.propose(PATIENCE, |shop| shop.note().set(Some("".into())))),
            "vetoed: not today"
        );
        assert_contains(
            refusal(typed.propose(PATIENCE, |shop| shop.stock().insert("a".into(), 1))),
            "panicked",
        );
        assert_eq!(
            refusal(dynamic.propose(PATIENCE, |shop| shop.key("name").set(1))),
            "invalid: /name: expected String, found 1"
        );
        assert!(matches!(
            typed.propose(PATIENCE, |shop| shop.goods().remove(7)),
            Err(ProposeError::Edit(_))
        ));
        assert!(typed.propose(PATIENCE, |shop| shop.name().set("")).unwrap().is_empty());
    }
    assert_eq!(*parent.read(), shop(1));
}

#[test]
fn a_proposal_conflicts_only_with_what_it_relies_on() {
    type Edit = fn(&mut CursorOf<'_, Shop>);
    let price: Edit = |shop| shop.goods().at(2).price().set(9.0);
    let push: Edit = |shop| shop.goods().push(Goods::default());
    let cases: [(Edit, Edit, bool); 16] = [
        (price, price, true),
        (price, |shop| shop.goods().at(2).price().set(2.0), true),
        (|shop| shop.goods().remove(0), price, true),
        (|shop| shop.goods().move_item(1, 3), price, true),
        (|shop| shop.goods().at(2).set(Goods::default()), price, true),
        (price, |shop| shop.goods().remove(2), true),
        (price, |shop| shop.goods().clear(), true),
        (push, push, true),
        (
            price,
            |shop| {
                shop.goods().remove(0);
                shop.goods().at(1).price().set(5.0);
            },
            true,
        ),
        (|shop| shop.stock().insert("a".into(), 1), |shop| shop.stock().remove("a"), true),
        (|shop| shop.name().set("x"), price, false),
        (|shop| shop.goods().at(2).count().set(1), price, false),
        (|shop| shop.goods().remove(3), price, false),
        (price, push, false),
        (price, |shop| shop.goods().insert(2, Goods::default()), false),
        (
            |shop| shop.stock().insert("a".into(), 1),
            |shop| shop.stock().insert("ab".into(), 1),
            false,
        ),
    ];
    for (number, (meanwhile, proposed, conflicts)) in cases.into_iter().enumerate() {
        let parent = writable(shop(5));
        let mirror = follow::<Shop, _>(&parent, Format::Binary);
        // The mirror applies nothing while the closure runs.
        let verdict = mirror.propose(PATIENCE, |shop| {
            parent.edit(meanwhile).unwrap();
            proposed(shop);
        });
        assert_eq!(
            matches!(verdict, Err(ProposeError::Refused(Refusal::Conflict(_)))),
            conflicts,
            "case {number}: {verdict:?}"
        );
        assert_eq!(mirror.seq(), if conflicts { 1 } else { 2 });
    }
}

#[test]
fn a_base_older_than_the_log_conflicts_and_a_key_has_one_spelling() {
    let mut limits = pipemirror_model::Limits::default();
    limits.log_bytes = 100;
    let parent = Parent::builder((0_u32, std::collections::BTreeMap::from([(1_u8, 0_u8)])))
        .limits(limits)
        .writable(|all| all)
        .listen()
        .unwrap();
    for n in 1..100 {
        parent.edit(|pair| pair._0().set(n)).unwrap();
    }
    let mut child = Raw::greet(parent.pipe(), "<hello/>");
    child.line();
    for (base, path, outcome) in [
        (0, "/1/1", "conflict"),
        (500, "/1/1", "conflict"),
        (99, "/1/ 1", "invalid"),
        (99, "/1/1", "committed"),
    ] {
        child.send(&format!(
            r#"<propose id="1" base="{base}"><set path="{path}"><int>1</int></set></propose>"#
        ));
        assert_contains(
            std::iter::repeat_with(|| child.line())
                .find(|line| line.starts_with("<verdict"))
                .unwrap(),
            outcome,
        );
    }
}

#[test]
fn without_a_verdict_the_outcome_is_unknown() {
    let (mirror, mut parent) = pretend(Mirror::<Value>::builder());
    thread::scope(|scope| {
        let verdict = scope.spawn(|| mirror.propose_retrying(PATIENCE, |list| list.push(2)));
        assert_contains(parent.line(), "<propose");
        assert_eq!(mirror.read().to_string(), "[1]", "nobody sees an edit that is only proposed");
        drop(parent);
        assert_eq!(verdict.join().unwrap(), Err(ProposeError::Unknown));
    });
    assert_eq!(
        mirror.propose(PATIENCE, |list| list.push(2)),
        Err(ProposeError::NotLive(State::Lost))
    );
}

#[test]
fn large_proposals_and_large_commits_can_cross() {
    let parent = writable((String::new(), String::new()));
    let mirror = follow::<(String, String), _>(&parent, Format::Binary);
    let large = |n: u8| n.to_string().repeat(2 << 20);
    thread::scope(|scope| {
        scope.spawn(|| {
            for n in 0..5 {
                parent.edit(|pair| pair._0().set(large(n))).unwrap();
            }
        });
        for n in 0..5 {
            mirror.propose_retrying(PATIENCE, |pair| pair._1().set(large(n))).unwrap();
        }
    });
    sync(&parent);
    assert!(*mirror.read() == (large(4), large(4)));
    assert_contains(
        mirror.propose(PATIENCE, |pair| pair._1().set("x".repeat(16 << 20))).unwrap_err(),
        "`child_message_bytes`",
    );
}

#[test]
fn a_goodbye_leaves_no_outcome_unknown() {
    for _ in 0..30 {
        let parent = writable(0_u32);
        let mirrors = Format::all().map(|format| follow::<u32, _>(&parent, format));
        let count = |mirror: Mirror<u32>| {
            let increment =
                || mirror.propose_retrying(PATIENCE, |count| count.update(|count| count + 1));
            let last = (0..).map(|done| (done, increment())).find(|(_, verdict)| verdict.is_err());
            let (done, verdict) = last.unwrap();
            assert!(matches!(verdict, Err(ProposeError::NotLive(_))), "{verdict:?}");
            done
        };
        let mirrors: Vec<_> = mirrors.collect();
        let counters: Vec<_> =
            mirrors.into_iter().map(|mirror| thread::spawn(move || count(mirror))).collect();
        parent.wait_until(PATIENCE, |count| *count >= 5).unwrap();
        parent.close(PATIENCE).unwrap();
        assert_eq!(
            counters.into_iter().map(|counter| counter.join().unwrap()).sum::<u32>(),
            *parent.read()
        );
    }
}

#[test]
fn an_empty_proposal_needs_no_parent() {
    let (mirror, _silent) = crate::faults::pretend(Mirror::<Vec<u8>>::builder());
    assert!(mirror.propose(PATIENCE, |_| ()).unwrap().is_empty());
}
