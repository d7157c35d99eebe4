//! Publishing and `set_by_diff` cost the change, and never much more than the state.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pipemirror_child::Mirror;
use pipemirror_model::{Action, Cursor, Limits, Model, Serde, Tracked, Value};
use pipemirror_parent::{Format, Parent, Signal};
use pipemirror_tests::PATIENCE;
use pipemirror_tests::world::{Dice, assert_same};
use serde::{Deserialize, Deserializer, Serialize};

use crate::{Seen, follow, serve, sync};

fn form(state: &impl Serialize) -> Value {
    Value::from_serde(state).unwrap()
}

/// The bytes of the larger of the commits that `publish` and `set_by_diff` make from `old` to `new`.
#[track_caller]
fn commit_bytes(old: &Value, new: &Value) -> usize {
    let mut most = 0;
    for publishes in [true, false] {
        let mut model = Tracked::new(old.clone());
        model.keep_history(1);
        if publishes { model.publish(new) } else { model.set_by_diff(new.clone()) }.unwrap();
        most = most.max(model.__store().journal.ops().len());
        assert_same(model.read(), new, "after the commit");
        model.undo().unwrap();
        assert_same(model.read(), old, "after undoing it");
    }
    most
}

fn snapshot_bytes(state: &Value) -> usize {
    commit_bytes(&Value::Null, state)
}

fn noise(seed: u64, count: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| rng.u8(..)).collect()
}

fn under_long_key(inner: impl Serialize) -> Value {
    form(&BTreeMap::from([("k".repeat(200), inner)]))
}

fn tree(levels: u32, leaf: u64) -> Value {
    let Some(levels) = levels.checked_sub(1) else { return leaf.into() };
    form(&BTreeMap::from([("left", tree(levels, leaf)), ("right", tree(levels, leaf))]))
}

#[test]
fn a_commit_is_never_much_larger_than_the_state() {
    let keys = |seed| BTreeMap::from_iter(noise(seed, 2000).into_iter().enumerate());
    let rows = |seed| Vec::from_iter(noise(seed, 3000).chunks(3).map(<[u8]>::to_vec));
    let pairs = [
        (form(&noise(1, 5000)), form(&noise(2, 5000))),
        (form(&keys(1)), form(&keys(2))),
        (form(&keys(1)), form(&BTreeMap::from([(0, 0)]))),
        (form(&BTreeMap::from([(0, 0)])), form(&keys(1))),
        (form(&rows(1)), form(&rows(2))),
        (tree(10, 1), tree(10, 2)),
    ];
    for (index, (old, new)) in pairs.iter().enumerate() {
        let (old, new) = (under_long_key(old), under_long_key(new));
        let (commit, state) = (commit_bytes(&old, &new), snapshot_bytes(&new));
        assert!(commit <= 2 * state, "pair {index}: {commit} bytes for a state of {state}");
    }
}

#[test]
fn a_state_that_fits_in_a_commit_is_not_refused() {
    let state =
        |first| Vec::from_iter((0..3).map(|row| BTreeMap::from([("some key", first + row)])));
    let mut limits = Limits::default();
    let [old, new] = [0, 10].map(|first| under_long_key(state(first)));
    limits.commit_bytes = snapshot_bytes(&new) + 10;
    let mut model = Tracked::with_limits(old.clone(), limits).unwrap();
    model.publish(&new).unwrap();
    model.set_by_diff(old).unwrap();
}

#[test]
fn only_the_subtree_that_has_mostly_changed_is_replaced() {
    let state = |seed| (noise(0, 50_000), BTreeMap::from([("samples", noise(seed, 500))]), seed);
    let parent = serve(form(&state(1)));
    let whole: Mirror<Value> = follow(&parent, Format::Json);
    let updates = whole.changes();
    let (seen, last) = Seen::pair();
    let _watch =
        whole.watch(|all| all.at(1).key("samples").at(7), move |it| seen.push(it.new.cloned()));
    parent.publish(&state(2)).unwrap();
    sync(&parent);
    let operations = updates.try_recv().unwrap().operations().unwrap();
    assert!(operations.iter().map(|it| it.path.as_str()).eq(["/1/samples", "/2"]));
    assert_eq!(last.take().pop(), Some(Some(noise(2, 500)[7].into())));
    assert_eq!(parent.verify(PATIENCE).unwrap(), 1);
}

#[test]
fn a_view_inside_a_replaced_subtree_stays_right() {
    let state =
        |keys: std::ops::Range<u32>, value| BTreeMap::from_iter(keys.map(|key| (key, value)));
    let parent = serve(under_long_key(state(0..500, 1)));
    let only = format!("/{}/7", "k".repeat(200));
    let view = Mirror::<Option<u8>>::builder().pipe(parent.pipe()).only(&only).connect().unwrap();
    for (keys, value, shown) in [(0..500, 2, Some(2)), (100..600, 3, None), (0..500, 4, Some(4))] {
        parent.publish(&under_long_key(state(keys, value))).unwrap();
        sync(&parent);
        assert_eq!(*view.read(), shown);
    }
}

#[test]
fn a_proposal_is_never_turned_into_one_set() {
    let only_items = |_: &_, operation: &pipemirror_model::Operation| {
        !operation.path.is_root() || operation.action == Action::Claim
    };
    let parent = Parent::builder(vec![0_u32; 500]).writable_if(only_items).listen().unwrap();
    let mirror: Mirror<Vec<u32>> = follow(&parent, Format::Binary);
    mirror.propose(PATIENCE, |list| list.set_by_diff(vec![1; 500])).unwrap();
    assert_eq!(*parent.read(), [1; 500]);
}

#[test]
fn skipped_fields_survive_a_diff_that_changes_every_item() {
    #[derive(Model, Clone)]
    struct Cell {
        level: u8,
        #[model(skip)]
        cache: u8,
    }
    let mut cells = Tracked::new(vec![Cell { level: 0, cache: 9 }; 500]);
    cells.set_by_diff(vec![Cell { level: 1, cache: 0 }; 500]).unwrap();
    assert!(cells.read().iter().all(|cell| (cell.level, cell.cache) == (1, 9)));

    #[derive(Model, Clone)]
    struct Plain {
        level: u8,
    }
    let mut plain = Tracked::new(vec![Plain { level: 0 }; 500]);
    plain.set_by_diff(vec![Plain { level: 1 }; 500]).unwrap();
    assert!(plain.__store().journal.ops().len() < 600);
}

#[test]
fn a_window_that_slides_sends_only_what_is_new() {
    let kinds = noise(1, 23_000);
    let repeated = |kind: &u8| format!("line of kind {}\n", kind % 8);
    let mostly_alike =
        |kind: &u8| if *kind < 6 { "warning: é\n" } else { "all is well\n" }.to_owned();
    let logs: [Vec<String>; 2] =
        [kinds.iter().map(repeated).collect(), kinds.iter().map(mostly_alike).collect()];
    let forms: [fn(&[String]) -> Value; 3] = [
        |lines| form(&lines),
        |lines| lines.concat().into(),
        |lines| Value::Bytes(lines.concat().into_bytes()),
    ];
    for log in &logs {
        for (kind, window) in forms.iter().enumerate() {
            for shift in [1, 200, 3000] {
                let bytes = commit_bytes(&window(&log[..20_000]), &window(&log[shift..][..20_000]));
                assert!(bytes < 18 * shift + 100, "kind {kind}, by {shift}: {bytes} bytes");
            }
        }
    }
}

#[test]
fn bytes_that_grow_send_what_is_new_to_every_kind_of_mirror() {
    let blob = |len| form(&BTreeMap::from([("blob", Value::Bytes(noise(1, len)))]));
    assert!(commit_bytes(&blob(100_000), &blob(100_001)) < 30);

    let parent = serve(blob(1000));
    let dynamic = Vec::from_iter(Format::all().map(|format| follow::<Value, _>(&parent, format)));
    let derived: Mirror<BTreeMap<String, Vec<u8>>> = follow(&parent, Format::Xml);
    let serde: Mirror<Serde<HashMap<String, Vec<u8>>>> = follow(&parent, Format::Json);
    parent.publish(&blob(1010)).unwrap();
    assert_eq!(parent.verify(PATIENCE).unwrap(), dynamic.len() + 2);
    assert_eq!([&derived.read()["blob"], &serde.read()["blob"]], [&noise(1, 1010); 2]);
}

#[test]
fn any_long_text_becomes_any_other() {
    let mut dice = Dice::new(0);
    // These share their first bytes, or their last.
    let mut piece =
        || Vec::from_iter((0..dice.below(150)).map(|_| dice.pick(&['é', 'è', 'ɩ', 'a'])));
    for _ in 0..300 {
        let [a, b, c, d, e] = [(); 5].map(|()| String::from_iter(piece()));
        let (old, new) = (format!("{a}{b}{c}{d}"), format!("{b}{e}{d}{a}!"));
        assert!(commit_bytes(&old.into(), &new.as_str().into()) < new.len() + 40);
    }
}

#[test]
fn signals_and_skips_do_not_stop_a_backlog_from_being_merged() {
    static REBUILDS: AtomicUsize = AtomicUsize::new(0);
    const TICK: Signal<u32> = Signal::new("tick");

    fn counted<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
        REBUILDS.fetch_add(1, Relaxed);
        u32::deserialize(deserializer)
    }

    #[derive(Serialize, Deserialize)]
    struct Large {
        #[serde(deserialize_with = "counted")]
        tick: u32,
        rows: Vec<u8>,
    }

    let large = Large { tick: 0, rows: vec![0; 40_000] };
    let builder =
        Parent::builder(form(&BTreeMap::from([("large", form(&large)), ("other", 0.into())])));
    let parent = builder.share_status(true).listen().unwrap();
    let builder = Mirror::<Serde<Large>>::builder().pipe(parent.pipe()).only("/large");
    let mirror = builder.connect().unwrap();
    let ticks = mirror.signals(TICK);
    let busy = mirror.read();
    REBUILDS.store(0, Relaxed);
    for tick in 1..=100 {
        parent.edit(|all| all.key("other").set(tick)).unwrap();
        parent.edit(|all| all.key("large").key("tick").set(tick)).unwrap();
        parent.emit(TICK, &tick).unwrap();
    }
    drop(busy);
    for expected in 1..=100 {
        assert_eq!(ticks.recv_timeout(PATIENCE).unwrap(), Ok(expected));
        assert!(mirror.read().tick >= expected);
    }
    assert!(REBUILDS.load(Relaxed) < 40, "{REBUILDS:?} rebuilds for 100 commits");
}
