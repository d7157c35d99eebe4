//! What commits allocate. This is its own binary because it replaces the allocator.

// With MinGW, thread-locals are emulated, and allocate.
#![cfg(not(all(windows, target_env = "gnu")))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::BTreeMap;

use pipemirror_child::Mirror;
use pipemirror_parent::{Model, Parent, Tracked, Value};
use pipemirror_tests::PATIENCE;

thread_local! {
    /// This thread's allocations, and the bytes that it holds.
    static COUNTS: Cell<(usize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[allow(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call is passed on to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        COUNTS.set((COUNTS.get().0 + 1, COUNTS.get().1 + layout.size() as isize));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        COUNTS.set((COUNTS.get().0, COUNTS.get().1 - layout.size() as isize));
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Model, Clone, Default)]
struct Row {
    name: String,
    price: f64,
}

#[test]
fn a_scalar_commit_allocates_nothing() {
    let parent = Parent::builder(vec![Row::default(); 1000]).listen().unwrap();
    let mirror = Mirror::<Vec<Row>>::connect(parent.pipe()).unwrap();
    let commit = |n: usize| parent.edit(|rows| rows.at(n % 1000).price().set(n as f64)).unwrap();
    for n in 1..50_000 {
        commit(n);
    }
    parent.wait_for_acks(parent.seq(), PATIENCE).unwrap();

    let before = COUNTS.get().0;
    for n in 50_000..150_000 {
        commit(n);
    }
    assert_eq!(COUNTS.get().0 - before, 0);
    assert!(before > 0, "the allocator counts");
    mirror.wait_for_seq(149_999, PATIENCE).unwrap();
}

#[test]
fn dirty_state_is_bounded_however_many_commits_pass() {
    for ask_every in [1, 100, u32::MAX] {
        let mut model = Tracked::new(BTreeMap::<u32, u32>::new());
        let before = COUNTS.get().1;
        for key in 0..20_000 {
            model.edit(|map| map.insert(key, key)).unwrap();
            model.edit(|map| map.remove(&key)).unwrap();
            assert!(key % ask_every != 0 || !model.is_changed());
        }
        assert!(COUNTS.get().1 - before < 20_000, "{} bytes", COUNTS.get().1 - before);
    }
}

#[test]
fn a_row_of_a_value_is_small_and_the_accepted_model_shares_it() {
    const ROWS: isize = 5000;
    let row = r#"{"id":1,"name":"tea","price":2.5,"count":3,"tags":["a","b"]}"#;
    let text = format!("[{}]", vec![row; ROWS as usize].join(","));
    // Once without a shift, and once with every row in another place.
    for shifts in [false, true] {
        let start = COUNTS.get().1;
        let rows: Value = text.parse().unwrap();
        let for_a_row = (COUNTS.get().1 - start) / ROWS;
        assert!(for_a_row < 300, "{for_a_row} bytes");

        let mut model = Tracked::new(rows);
        model.edit(|rows| rows.at(0).key("price").set(4.5)).unwrap();
        if shifts {
            model.edit(|rows| rows.insert(1, 0)).unwrap();
        }
        let before = COUNTS.get().1;
        assert!(model.is_changed());
        let for_a_row = (COUNTS.get().1 - before) / ROWS;
        assert!(for_a_row < 50, "{for_a_row} bytes");

        // An edit to a row that is shared must not reach the accepted one.
        model.edit(|rows| rows.at(9).key("tags").push("c")).unwrap();
        model.revert_changes().unwrap();
        assert_eq!(model.read().to_string(), text);
    }
}
