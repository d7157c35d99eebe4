//! The real hub and the real mirrors' sessions, in virtual time, under random edits, proposals, calls,
//! feeds, signals, stalls, full pipes, cuts at any byte and restarts. `PIPEMIRROR_SCHEDULES` sets how
//! many run.

mod calls;
mod child;
mod feeds;
mod ledger;
mod parent;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use pipemirror_child::__session::Replica;
use pipemirror_model::{CursorOf, Limits, Model, Serde, Tracked, Value};
use pipemirror_tests::config::Config;
use pipemirror_tests::world::{Dice, Room, World, assert_same};

use self::child::{Actor, Child};
use self::parent::Run;

/// Steps in which anything can happen, and then steps in which nothing goes wrong.
const WILD_STEPS: usize = 140;
const STEADY_STEPS: usize = 60;

/// What happened over all schedules, to show that they reach the cases that matter.
type Tally = BTreeMap<&'static str, u64>;

/// What both sides share: chance, the time, the fate of each call, and the tally.
struct Scene<'t> {
    dice: Dice,
    now: Instant,
    last_call: u64,
    calls_run: BTreeSet<u64>,
    /// Those whose callers have been told that they were not run.
    calls_not_run: BTreeSet<u64>,
    /// Those whose cancellation reached the parent before they had started.
    calls_cancelled: BTreeSet<u64>,
    /// Each feed that has started, by its token.
    feeds: BTreeMap<u64, feeds::Record>,
    is_closing: bool,
    tally: &'t mut Tally,
}

impl<'t> Scene<'t> {
    fn new(seed: u64, tally: &'t mut Tally) -> Self {
        let (calls_run, calls_not_run) = Default::default();
        Self {
            dice: Dice::new(seed),
            now: Instant::now(),
            last_call: 0,
            calls_run,
            calls_not_run,
            calls_cancelled: BTreeSet::new(),
            feeds: BTreeMap::new(),
            is_closing: false,
            tally,
        }
    }

    fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }
}

type Edit<T> = fn(&mut Dice, &mut CursorOf<'_, T>);

fn schedule<P: Model>(
    scene: &mut Scene<'_>,
    start: fn(&mut Dice) -> Tracked<P>,
    edit: Edit<P>,
    children: &mut [Box<dyn Actor<P> + '_>],
) {
    let mut run = Run::new(start(&mut scene.dice), edit, 0, scene);
    for _ in 0..WILD_STEPS {
        scene.now += Duration::from_millis(scene.dice.0.u64(..15));
        match scene.dice.below(100) {
            0 => {
                for child in children.iter_mut() {
                    child.cut(&mut run, scene);
                }
                run = run.successor(start(&mut scene.dice), scene);
            }
            1..3 => run.begin_verify(scene),
            3 => run.accept_changes(scene),
            4..24 => run.edit(scene),
            24..30 => run.emit(scene),
            30..33 => drop(run.answer_one(scene)),
            33..41 => run.run_senders(scene),
            _ => children[scene.dice.below(children.len())].act_at_random(&mut run, scene),
        }
        run.finish_verify(scene);
    }

    let settle =
        |run: &mut Run<P>, scene: &mut Scene<'_>, children: &mut [Box<dyn Actor<P> + '_>]| {
            for step in 0..STEADY_STEPS {
                scene.now += Duration::from_millis(3);
                while run.answer_one(scene) {}
                // The last steps leave time for what has been sent to arrive.
                if step < STEADY_STEPS - 12 {
                    run.run_senders(scene);
                }
                children[step % children.len()].act_steadily(run, scene);
                run.finish_verify(scene);
            }
        };
    settle(&mut run, scene, children);
    for child in children.iter_mut() {
        child.assert_is_current(&run, scene);
    }
    run.assert_nothing_is_awaited();

    // These meet the closing at every stage, from unsent to answered.
    for _ in 0..8 {
        children[scene.dice.below(children.len())].call_and_go_on(&mut run, scene);
    }
    run.begin_closing(scene);
    settle(&mut run, scene, children);
    for child in children.iter_mut() {
        child.assert_has_heard_goodbye(&run);
    }
    run.assert_all_have_gone();
}

fn same_as_form<T: Model>(mirror: &T, form: &Value) {
    assert_same(mirror, form, "a mirror differs from its parent");
}

/// A typed parent, with children of its own type, of `Value`, and of two subtrees.
fn typed_parent(scene: &mut Scene<'_>) {
    let limits = Limits::default();
    let (world, value) = (Replica::<World>::new(limits), Replica::<Value>::new(limits));
    let (room, any) = (Replica::<Option<Room>>::new(limits), Replica::<Value>::new(limits));
    let mut children: [Box<dyn Actor<World>>; 4] = [
        Child::new(&world, "", same_as_form).proposing(|dice, world| dice.edit(world)),
        Child::new(&value, "", same_as_form)
            .proposing(|dice, all| dice.edit_value(&mut all.key("any"))),
        Child::new(&room, "/rooms/hall", same_as_form)
            .proposing(|dice, room| dice.edit_room(&mut room.some())),
        Child::new(&any, "/any", same_as_form).proposing(|dice, any| dice.edit_value(any)),
    ];
    let start = |dice: &mut Dice| {
        let mut world = Tracked::new(dice.world());
        let odd = |id: &u64| (id % 2 == 1).then_some("odd");
        world.add_validator(|world| world.rooms().each().rows().each().id(), odd);
        world
    };
    // With one child, commits take the direct write.
    let count = scene.dice.pick(&[1, 4, 4]);
    schedule(scene, start, |dice, world| dice.edit(world), &mut children[..count]);
}

/// A `Value` parent, with children whose types do not serialize back to it.
fn dynamic_parent(scene: &mut Scene<'_>) {
    let limits = Limits::default();
    let (derived, opaque) = (Replica::<Config>::new(limits), Replica::<Serde<Config>>::new(limits));
    let mut children: [Box<dyn Actor<Value>>; 2] = [
        Child::new(&derived, "", |config, form| assert_eq!(*config, Config::of(form))),
        Child::new(&opaque, "", |config, form| assert_eq!(config.0, Config::of(form))),
    ];
    let start = |dice: &mut Dice| Tracked::new(dice.config());
    schedule(scene, start, |dice, config| dice.edit_config(config), &mut children);
}

#[test]
fn every_mirror_equals_the_parent_at_its_sequence_number() {
    let schedules =
        std::env::var("PIPEMIRROR_SCHEDULES").map_or(200, |count| count.parse().unwrap());
    let mut tally = Tally::new();
    for seed in 0..schedules {
        let mut scene = Scene::new(seed, &mut tally);
        let scenario = if seed % 4 == 3 { dynamic_parent } else { typed_parent };
        let outcome = catch_unwind(AssertUnwindSafe(|| scenario(&mut scene)));
        assert!(outcome.is_ok(), "schedule {seed} failed");
    }
    println!("{tally:#?}");
    for case in [
        "fresh starts",
        "resumes",
        "falls off the log",
        "conflicts",
        "stale proposals accepted",
        "fresh proposals accepted",
        "direct writes",
        "full pipes",
        "statuses",
        "heartbeats missed",
        "mirrors verified",
        "calls answered",
        "calls not run",
        "calls cut off",
        "calls cancelled in time",
        "calls run after their caller left",
        "items",
        "full feeds",
        "feeds finished",
        "feeds not opened",
        "feeds cut off",
        "feeds ended by closing",
        "signals",
        "signals missed",
        "signals after a snapshot",
    ] {
        assert!(tally.get(case).is_some_and(|&count| count > schedules / 10), "{case}: {tally:?}");
    }
}
