//! Tracking in lists that are long enough for its shortcuts, against an oracle that clones.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;
use pipemirror_model::{CursorOf, Model, Tracked, Value};

use crate::Seen;

type Queue = VecDeque<u16>;

/// Most items are 0, so that many shifts change nothing.
fn random_edit(rng: &mut Rng, queue: &mut CursorOf<'_, Queue>) {
    let item = u16::from(rng.u8(..8) == 0);
    let (at, other) = (rng.usize(..queue.len()), rng.usize(..queue.len()));
    match rng.u8(..12) {
        0 => queue.push(item),
        1 => queue.pop(),
        2 => queue.insert(0, item),
        3 => queue.remove(0),
        4 => queue.insert(at, item),
        5 => queue.remove(at),
        6 => queue.move_item(at, other),
        7 => queue.at(at).set(item),
        8 => {
            queue.insert(0, item);
            queue.pop();
        }
        _ => {
            queue.push(item);
            queue.remove(0);
        }
    }
}

#[test]
fn dirty_state_errors_and_watchers_agree_with_clones() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let mut accepted: Queue = (0..600).map(|_| u16::from(rng.u16(..600) < 1)).collect();
        let mut queue = Tracked::new(accepted.clone());
        queue.add_validator(|queue| queue.each(), |&item| (item == 1).then_some("one"));
        let (calls, seen) = Seen::pair();
        let _watch = queue.watch(|queue| queue, move |change| calls.push(change.old.cloned()));
        seen.take();

        for step in 0..60 {
            let (context, before) = (format!("seed {seed}, step {step}"), queue.read().clone());
            match rng.u8(..12) {
                0 => {
                    queue.accept_changes();
                    accepted = before.clone();
                }
                1 | 2 => {
                    let commit = queue.revert_changes().unwrap();
                    assert_eq!(queue.read(), &accepted, "{context}");
                    assert_eq!(commit.is_empty(), before == accepted, "{context}");
                }
                _ => drop(queue.edit(|queue| random_edit(&mut rng, queue)).unwrap()),
            }
            let now = queue.read();
            assert_eq!(seen.take().pop(), (*now != before).then_some(Some(before)), "{context}");
            let ones = (0..now.len()).filter(|&index| now[index] == 1);
            let errors = queue.errors().into_iter().map(|error| error.path.to_string());
            assert!(errors.eq(ones.map(|index| format!("/{index}"))), "{context}");
            if rng.bool() {
                check_dirty(&queue, &accepted, rng.usize(..600), &context);
            }
        }
    }
}

fn check_dirty(queue: &Tracked<Queue>, accepted: &Queue, index: usize, context: &str) {
    let now = queue.read();
    let differs = |index: usize| now.get(index) != accepted.get(index);
    assert_eq!(queue.is_changed_at(|queue| queue.at(index)), differs(index), "{context}");
    assert_eq!(queue.is_changed(), now != accepted, "{context}");
    let item = |queue: &Queue, index| queue.get(index).map(|&item| Value::from(item));
    let expected = (0..now.len().max(accepted.len()))
        .filter(|&index| differs(index))
        .map(|index| (format!("/{index}"), item(accepted, index), item(now, index)));
    let found = queue.changed_paths().into_iter();
    let found = found.map(|change| (change.path.to_string(), change.original, change.current));
    assert!(found.eq(expected), "{context}");
}

#[test]
fn a_long_list_whose_items_have_all_moved_is_one_changed_place() {
    let mut list = Tracked::new(Vec::from_iter(0..1000_u32));
    list.edit(|list| list.push(7)).unwrap();
    assert_eq!(list.changed_paths()[0].path, "/1000");
    list.edit(|list| list.insert(0, 7)).unwrap();
    let changes = list.changed_paths();
    assert!(changes.len() == 1 && changes[0].path.is_root());
}

#[test]
fn a_revert_is_right_after_more_shifts_than_are_remembered() {
    let mut rng = Rng::with_seed(1);
    let start = Vec::from_iter(0..2000_u32);
    let mut list = Tracked::new(start.clone());
    for _ in 0..500 {
        list.edit(|list| list.remove(rng.usize(..list.len()))).unwrap();
        list.edit(|list| list.at(rng.usize(..1000)).set(0)).unwrap();
    }
    list.revert_changes().unwrap();
    assert_eq!((list.read(), list.is_changed()), (&start, false));
}

#[test]
fn questions_and_reverts_look_only_at_what_has_changed() {
    static LOOKED_AT: AtomicUsize = AtomicUsize::new(0);
    /// Every comparison of a foreign value serializes it.
    #[derive(serde::Deserialize, Clone)]
    struct Probe(u32);
    impl serde::Serialize for Probe {
        fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            LOOKED_AT.fetch_add(1, Relaxed);
            out.serialize_u32(self.0)
        }
    }
    #[derive(Model, Clone)]
    struct Item(#[model(serde)] Probe);
    #[derive(Model)]
    struct Store {
        queue: VecDeque<Item>,
        zeros: VecDeque<Item>,
        map: BTreeMap<u32, Item>,
    }
    let item = |n| Item(Probe(n));
    let mut store = Tracked::new(Store {
        queue: (0..5000).map(item).collect(),
        zeros: vec![item(0); 5000].into(),
        map: (0..5000).map(|n| (n, item(n))).collect(),
    });
    let _watch = store.watch(|store| store.zeros(), |zeros| assert!(zeros.initial));
    let cycle = |store: &mut CursorOf<'_, Store>| {
        store.zeros().push(item(0));
        store.zeros().remove(0);
    };
    store.edit(cycle).unwrap();
    assert!(!store.is_changed());
    store.accept_changes();
    LOOKED_AT.store(0, Relaxed);

    store.edit(|store| store.queue().push(item(1))).unwrap();
    assert_eq!(store.changed_paths()[0].path, "/queue/5000");
    store.edit(|store| store.queue().at(2500).set(item(1))).unwrap();
    store.revert_changes().unwrap();
    assert!(store.revert_changes().unwrap().is_empty());

    store.edit(|store| store.map().remove(&4999)).unwrap();
    store.revert_changes_at(|store| store.map().at(&4999)).unwrap();
    store.edit(|store| store.queue().insert(0, item(9))).unwrap();
    assert!(store.is_changed());
    store.edit(|store| store.queue().remove(0)).unwrap();
    assert!(!store.is_changed());
    store.edit(cycle).unwrap();
    assert!(LOOKED_AT.load(Relaxed) < 100, "{LOOKED_AT:?}");
}
