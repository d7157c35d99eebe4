//! `publish`, with `serde_json` as the oracle, and the mirrors and patches that follow it.

use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use pipemirror_child::{JsonUpdate, Mirror, Patches, State as Link};
use pipemirror_model::{Limits, Model, Patch, Serde, Tracked, Value};
use pipemirror_parent::Format;
use pipemirror_tests::state::State;
use pipemirror_tests::world::{Dice, World, assert_same};
use pipemirror_tests::{PATIENCE, assert_contains, json};
use serde::{Deserialize, Serialize, Serializer, ser};

use crate::{Seen, follow, serve, sync};

fn parsed(json: impl ToString) -> serde_json::Value {
    serde_json::from_str(&json.to_string()).unwrap()
}

fn written(state: &impl Serialize) -> serde_json::Value {
    parsed(serde_json::to_string(state).unwrap())
}

/// With its hash sets sorted, since their order means nothing.
fn written_state(state: &State) -> serde_json::Value {
    let mut json = written(state);
    for members in json["byNumber"].as_object_mut().unwrap().values_mut() {
        members.as_array_mut().unwrap().sort_by_key(serde_json::Value::as_u64);
    }
    json
}

/// An equal state, whose hash maps have other orders.
fn rebuilt(state: &State) -> State {
    serde_json::from_str(&serde_json::to_string(state).unwrap()).unwrap()
}

/// The operations that publishing `new` over `old` makes.
fn operations(old: &impl Serialize, new: &impl Serialize) -> Vec<String> {
    let mut model = Tracked::new(Value::from_serde(old).unwrap());
    model.publish(new).unwrap();
    assert_same(model.read(), &Value::from_serde(new).unwrap(), "after publishing");
    let store = model.__store();
    let named = store.schema.lift_ops(store.journal.ops(), usize::MAX);
    named.map(|operation| operation.unwrap().to_string()).collect()
}

#[test]
fn the_model_is_what_serde_json_writes_and_undo_goes_back() {
    for seed in 0..60 {
        let mut dice = Dice::new(seed);
        let mut state = dice.state();
        let mut model = Tracked::new(dice.value(2));
        model.keep_history(1);
        for step in 0..12 {
            let context = format!("seed {seed}, step {step}");
            for _ in 0..=dice.below(3) {
                dice.change_state(&mut state);
            }
            let before = model.read().clone();
            if !model.publish(&state).unwrap().is_empty() {
                model.undo().unwrap();
                assert_same(model.read(), &before, &context);
                model.redo().unwrap();
            }
            assert_eq!(parsed(model.read()), written_state(&state), "{context}");
            assert_eq!(
                model.read()["inOrder"].to_string(),
                json(&serde_json::to_string(&state.in_order).unwrap()).to_string()
            );
            assert!(model.publish(&rebuilt(&state)).unwrap().is_empty(), "{context}");
        }
    }
}

#[test]
fn any_value_can_be_published_over_any_other() {
    let mut dice = Dice::new(0);
    for _ in 0..3000 {
        operations(&dice.value(3), &dice.value(3));
    }
}

#[derive(Serialize, Clone)]
struct Row {
    id: usize,
    tags: Vec<String>,
}

type Change<'a> = &'a dyn Fn(&mut Vec<Row>);

#[test]
fn a_small_change_is_one_operation() {
    let distinct = Vec::from_iter((0..1000).map(|id| Row { id, tags: vec!["a".into()] }));
    let alike = vec![distinct[0].clone(); 1000];
    let new = || Row { id: 5000, tags: Vec::new() };
    for rows in [distinct, alike] {
        let changes: [(Change<'_>, &str); 7] = [
            (&|rows| rows[500].id = 7777, "set /500/id 7777"),
            (&|rows| rows[999].tags.push("b".into()), "splice /999/tags "),
            (&|rows| rows.insert(500, new()), "splice "),
            (&|rows| rows.insert(0, new()), "splice "),
            (&|rows| rows.insert(999, new()), "splice "),
            (&|rows| rows.push(new()), "splice "),
            (&|rows| drop(rows.remove(500)), "splice "),
        ];
        for (change, start) in changes {
            let mut changed = rows.clone();
            change(&mut changed);
            let operations = operations(&rows, &changed);
            assert!(
                operations.len() == 1 && operations[0].starts_with(start),
                "{start}: {operations:?}"
            );
        }
    }

    let by_id = |range: std::ops::Range<u32>| HashMap::<_, _>::from_iter(range.map(|id| (id, id)));
    assert_eq!(operations(&by_id(0..100), &by_id(0..100)).len(), 0);
    assert_eq!(operations(&by_id(0..100), &by_id(0..101)).len(), 1);
    assert_eq!(operations(&by_id(0..100), &by_id(1..100)), ["remove /0"]);
    let queue = |first: u32| Vec::from_iter(first..first + 1000);
    assert_eq!(operations(&queue(0), &queue(1)).len(), 2);
}

#[test]
fn raw_json_is_published_as_the_json_that_it_is() {
    let raw = |json: &str| vec![serde_json::value::RawValue::from_string(json.into()).unwrap()];
    assert_eq!(operations(&raw(r#"{"a": 1}"#), &raw(r#"{ "a":1 }"#)).len(), 0);
    let form = Value::from_serde(&raw(r#"{"a": [1]}"#)).unwrap();
    assert_eq!(form.to_string(), r#"[{"a":[1]}]"#);
    assert_eq!(
        form.to_serde::<Vec<Box<serde_json::value::RawValue>>>().unwrap()[0].get(),
        r#"{"a":[1]}"#
    );
}

#[derive(Clone, Copy)]
enum Touchy {
    Fine,
    Fails,
    Panics,
    RepeatsAKey,
}

impl Serialize for Touchy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Fine => serializer.collect_map([("a", 1)]),
            Self::Fails => Err(ser::Error::custom("not today")),
            Self::Panics => panic!("on purpose"),
            Self::RepeatsAKey => serializer.collect_map([("a", 1), ("a", 2)]),
        }
    }
}

#[test]
fn a_serialize_that_fails_or_panics_leaves_no_trace() {
    let state = |number: u8, touchy| (number, BTreeMap::from([("inner", touchy)]));
    let parent = serve(Value::from_serde(&state(1, Touchy::Fine)).unwrap());
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let before = parent.read().clone();

    let error = parent.publish(&state(2, Touchy::Fails)).unwrap_err();
    assert_eq!(*error.path(), "/1/inner");
    assert_contains(error, "not today");
    assert_contains(parent.publish(&state(2, Touchy::RepeatsAKey)).unwrap_err(), "/1/inner: ");
    assert!(catch_unwind(AssertUnwindSafe(|| parent.publish(&state(2, Touchy::Panics)))).is_err());
    assert_eq!((parent.seq(), &*parent.read()), (0, &before));

    parent.edit(|model| model.at(0).publish(&3)).unwrap();
    sync(&parent);
    assert_eq!(mirror.read()[0], 3.into());
}

/// Applies all that has come, as a web view would.
fn catch_up(patches: &mut Patches, copy: &mut serde_json::Value) -> usize {
    let mut snapshots = 0;
    while let Ok(update) = patches.recv_timeout(Duration::ZERO) {
        let message = parsed(&update);
        if let JsonUpdate::Snapshot { .. } = update {
            *copy = message["snapshot"].clone();
            snapshots += 1;
        } else {
            let patch: json_patch::Patch =
                serde_json::from_value(message["patch"].clone()).unwrap();
            json_patch::patch(copy, &patch).unwrap();
        }
    }
    snapshots
}

#[test]
fn mirrors_follow_with_no_resync_and_give_patches() {
    for (seed, format) in (0..6).flat_map(|seed| Format::all().map(move |format| (seed, format))) {
        let mut dice = Dice::new(seed);
        let mut state = dice.state();
        let parent = serve(Value::from_serde(&state).unwrap());
        let typed: Mirror<Serde<State>> = follow(&parent, format);
        let dynamic: Mirror<Value> = follow(&parent, format);
        let mut views =
            [typed.patches(), dynamic.patches()].map(|it| (it.unwrap(), parsed("null")));
        let (titles, seen) = Seen::pair();
        let watching = typed.watching(|state| state);
        let _watch = watching.derived(
            |state| state.now_playing.clone(),
            move |title| titles.push(title.new.cloned()),
        );
        let mut expected_titles = vec![Some(state.now_playing.clone())];

        for step in 0..40 {
            dice.change_state(&mut state);
            parent.publish(&state).unwrap();
            sync(&parent);
            assert_eq!(typed.read().0, state);
            assert!(typed.read().in_order.keys().eq(state.in_order.keys()));
            for (patches, copy) in &mut views {
                assert_eq!(catch_up(patches, copy), usize::from(step == 0));
                assert_eq!(*copy, written_state(&state));
            }
            expected_titles.push(Some(state.now_playing.clone()));
        }
        expected_titles.dedup();
        assert_eq!(seen.take(), expected_titles);
        assert_eq!(parent.verify(PATIENCE).unwrap(), 2);
    }
}

#[test]
fn a_child_whose_type_does_not_fit_is_told_where() {
    #[derive(Serialize, Deserialize, Debug)]
    struct Narrow {
        levels: Vec<u8>,
    }
    let parent = serve(json(r#"{"levels": [1, 2]}"#));
    let mirror: Mirror<Serde<Narrow>> = follow(&parent, Format::Binary);
    parent.publish(&BTreeMap::from([("levels", [1, 300])])).unwrap();
    assert_contains(mirror.wait_closed().unwrap_err(), "/levels/1: ");
    assert_eq!((mirror.state(), &mirror.read().levels[..]), (Link::Lost, &[1, 2][..]));
    assert_contains(Mirror::<Serde<Narrow>>::connect(parent.pipe()).unwrap_err(), "/levels/1: ");
}

fn patches_follow_a_world<T: Model>(seed: u64) {
    let mut dice = Dice::new(seed);
    let parent = serve(dice.world());
    let mirror: Mirror<T> = follow(&parent, Format::Binary);
    let mut views = Vec::new();
    for _ in 0..4 {
        // Commits are on their way as it subscribes.
        for _ in 0..20 {
            let _may_point_at_nothing = parent.edit(|world| dice.edit(world));
        }
        views.push((mirror.patches().unwrap(), parsed("null")));
    }
    sync(&parent);
    for (patches, copy) in &mut views {
        assert_eq!(catch_up(patches, copy), 1);
        assert_eq!(*copy, parsed(Value::from_model(&*parent.read()).unwrap()), "seed {seed}");
    }
}

#[test]
fn patches_keep_a_copy_right_from_any_moment_on() {
    for seed in 0..10 {
        patches_follow_a_world::<World>(seed);
        patches_follow_a_world::<Value>(seed);
    }
}

#[test]
fn patches_that_are_left_unread_give_way_to_a_snapshot() {
    let parent = serve(Vec::<u32>::new());
    let mut limits = Limits::default();
    limits.log_bytes = 2000;
    let mirror =
        Mirror::<Vec<u32>>::builder().pipe(parent.pipe()).limits(limits).connect().unwrap();
    let mut patches = mirror.patches().unwrap();
    for item in 0..500 {
        parent.edit(|list| list.push(item)).unwrap();
    }
    parent.close(PATIENCE).unwrap();
    mirror.wait_closed().unwrap();
    let first = patches.next().unwrap();
    assert!(matches!(first, JsonUpdate::Snapshot { seq: 480.., .. }), "{first}");
    let mut copy = parsed(&first)["snapshot"].clone();
    catch_up(&mut patches, &mut copy);
    assert_eq!(copy, written(&*parent.read()));
    assert_eq!(patches.recv_timeout(PATIENCE), Err(RecvTimeoutError::Disconnected));
}

#[test]
fn patches_and_values_go_through_serde_json() {
    let text = r#"[{"op":"add","path":"/a~1b","value":{"z":1,"a":[null,-2,0.5]}},{"op":"remove","path":"/0"},{"op":"replace","path":"","value":"é"},{"op":"move","path":"/a","from":"/b"},{"op":"copy","path":"/a","from":"/b"},{"op":"test","path":"/a","value":true}]"#;
    let patch: Patch = serde_json::from_str(text).unwrap();
    assert_eq!([patch.to_string(), serde_json::to_string(&patch).unwrap()], [text; 2]);
    assert_eq!(serde_json::from_str::<Value>(text).unwrap(), json(text));
    assert_eq!(serde_json::to_value(json(text)).unwrap(), parsed(text));
    assert_eq!(Value::from_serde(&parsed(text)).unwrap(), json(text));

    let update = JsonUpdate::Patch { seq: 3, patch };
    assert_eq!(serde_json::to_string(&update).unwrap(), update.to_string());
}
