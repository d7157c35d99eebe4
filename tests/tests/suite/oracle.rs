//! Change tracking, against an oracle that clones and compares.

use std::collections::BTreeSet;

use pipemirror_model::{Pointer, Subscription, Tracked, Value};
use pipemirror_tests::world::{Dice, World, assert_same, exact};

use crate::Seen;

fn value(world: &World) -> Value {
    Value::from_model(world).unwrap()
}

type Call = (&'static str, Option<Value>, Option<Value>);

/// Each watched or queried place, by pointer and by selector.
macro_rules! places {
    ($apply:ident) => {
        [
            $apply!("", |w| w),
            $apply!("/name", |w| w.name()),
            $apply!("/rows", |w| w.rows()),
            $apply!("/rows/0", |w| w.rows().at(0)),
            $apply!("/rows/2/name", |w| w.rows().at(2).name()),
            $apply!("/rows/1/tags", |w| w.rows().at(1).tags()),
            $apply!("/rooms", |w| w.rooms()),
            $apply!("/rooms/hall", |w| w.rooms().at("hall")),
            $apply!("/rooms/9/rows/1/id", |w| w.rooms().at("9").rows().at(1).id()),
            $apply!("/shape/Circle/marks", |w| w.shape().circle().marks()),
            $apply!("/words", |w| w.words()),
            $apply!("/bytes", |w| w.bytes()),
            $apply!("/daemon/peers", |w| w.daemon().peers()),
            $apply!("/daemon/peers/9/timeout", |w| w.daemon().peers().at("9").timeout()),
            $apply!("/daemon/playlist", |w| w.daemon().playlist()),
            $apply!("/daemon/sharedPeer/home", |w| w.daemon().shared_peer().home()),
            $apply!("/any", |w| w.any()),
            $apply!("/any/a b", |w| w.any().key("a b")),
        ]
    };
}

fn at(model: &Value, pointer: &str) -> Option<Value> {
    model.pointer(&pointer.parse().unwrap()).cloned()
}

fn watch_all(world: &Tracked<World>, calls: &Seen<Call>) -> Vec<(&'static str, Subscription)> {
    macro_rules! watch {
        ($pointer:literal, $select:expr) => {{
            let calls = calls.clone();
            let subscription = world.watch($select, move |change| {
                let [old, new] = [change.old, change.new]
                    .map(|side| side.map(|side| Value::from_model(side).unwrap()));
                calls.push(($pointer, old, new));
            });
            ($pointer, subscription)
        }};
    }
    places!(watch).into()
}

fn check_dirty(world: &Tracked<World>, accepted: &Value, context: &str) {
    let now = value(world.read());
    macro_rules! check {
        ($pointer:literal, $select:expr) => {
            assert_eq!(
                world.is_changed_at($select),
                at(accepted, $pointer) != at(&now, $pointer),
                "{context} {}",
                $pointer
            )
        };
    }
    places!(check);
    assert_eq!(world.is_changed(), *accepted != now, "{context}");
    let changes = world.changed_paths();
    assert_eq!(changes.is_empty(), *accepted == now, "{context}");
    for change in changes {
        assert_ne!(change.original, change.current, "{context} {}", change.path);
        // A member or a byte has no place of its own in the value form.
        if !["/words", "/shapes", "/bytes", "/daemon/days"]
            .iter()
            .any(|whole| change.path.starts_with(&whole.parse().unwrap()))
        {
            let expected = [accepted, &now].map(|model| model.pointer(&change.path).cloned());
            assert_eq!([change.original, change.current], expected, "{context} {}", change.path);
        }
    }
}

fn check_errors(world: &Tracked<World>, context: &str) {
    let mut expected = BTreeSet::new();
    let mut rows =
        |list: Pointer, rows: &[pipemirror_tests::world::Row]| {
            let odd = rows.iter().enumerate().filter(|(_, row)| row.id % 2 == 1);
            expected.extend(odd.map(|(index, row)| {
                (list.child(&index.to_string()).child("id"), row.id.to_string())
            }));
        };
    rows("/rows".parse().unwrap(), &world.read().rows);
    for (name, room) in &world.read().rooms {
        rows(Pointer::root().child("rooms").child(name).child("rows"), &room.rows);
    }
    expected.extend(
        world
            .read()
            .rows
            .get(1)
            .map(|row| ("/rows/1".parse().unwrap(), row.tags.len().to_string())),
    );
    let found: Vec<_> =
        world.errors().into_iter().map(|error| (error.path, error.message)).collect();
    assert_eq!((found.len(), world.is_valid()), (expected.len(), expected.is_empty()), "{context}");
    assert_eq!(BTreeSet::from_iter(found), expected, "{context}");
}

#[test]
fn dirty_state_undo_validation_and_watchers_agree_with_clones() {
    for seed in 0..70 {
        let mut dice = Dice::new(seed);
        let mut accepted = dice.world();
        let mut world = Tracked::new(accepted.clone());
        world.keep_history(1000);
        let odd = |id: &u64| (id % 2 == 1).then(|| id.to_string());
        world.add_validator(|w| w.rows().each().id(), odd);
        world.add_validator(|w| w.rooms().each().rows().each().id(), odd);
        world.add_validator(|w| w.rows().at(1), |row| Some(row.tags.len().to_string()));
        let (calls, seen) = Seen::pair();
        let watches = watch_all(&world, &calls);
        assert_eq!(seen.take().len(), watches.len());
        let (mut undo, mut redo) = (Vec::<World>::new(), Vec::new());

        for step in 0..60 {
            let (context, before, seq) =
                (format!("seed {seed}, step {step}"), world.read().clone(), world.seq());
            match dice.below(20) {
                0 => {
                    world.accept_changes();
                    accepted = before.clone();
                }
                1 | 2 => {
                    world.undo().unwrap();
                    redo.extend((!undo.is_empty()).then(|| before.clone()));
                    assert_same(world.read(), &undo.pop().unwrap_or(before.clone()), &context);
                }
                3 => {
                    world.redo().unwrap();
                    undo.extend((!redo.is_empty()).then(|| before.clone()));
                    assert_same(world.read(), &redo.pop().unwrap_or(before.clone()), &context);
                }
                choice => {
                    if choice == 4 {
                        world.revert_changes().unwrap();
                        assert_same(world.read(), &accepted, &context);
                    } else if choice == 5 {
                        world.revert_changes_at(|w| w.rooms().at("hall")).unwrap();
                        assert_eq!(
                            world.read().rooms.get("hall"),
                            accepted.rooms.get("hall"),
                            "{context}"
                        );
                    } else {
                        let _may_point_at_nothing = world.edit(|world| dice.edit(world));
                    }
                    if world.seq() > seq {
                        undo.push(before.clone());
                        redo.clear();
                    }
                }
            }
            assert!(world.seq() > seq || exact(world.read()) == exact(&before), "{context}");

            let (old, new) = (value(&before), value(world.read()));
            let changed =
                watches.iter().map(|(pointer, _)| (*pointer, at(&old, pointer), at(&new, pointer)));
            assert_eq!(
                seen.take(),
                changed.filter(|(_, old, new)| old != new).collect::<Vec<_>>(),
                "{context}"
            );
            check_errors(&world, &context);
            // Not always, so that commits pile up between questions too.
            if dice.below(3) == 0 {
                check_dirty(&world, &value(&accepted), &context);
            }
        }
    }
}
