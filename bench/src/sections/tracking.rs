//! What change tracking costs, as the model grows and the change stays the same.

use std::collections::{BTreeMap, VecDeque};
use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use pipemirror_parent::{CursorOf, Model, Tracked};

use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;

/// Steps before the clock starts. The first question also decodes the accepted model, once.
const WARM_UP: u32 = 10;

#[derive(Model)]
struct Store {
    rows: Vec<Row>,
    by_id: BTreeMap<u32, Row>,
    queue: VecDeque<Row>,
    blanks: VecDeque<Row>,
}

#[derive(Model, Clone, Default)]
struct Row {
    id: u32,
    name: String,
}

fn row(id: u32) -> Row {
    Row { id, name: format!("row {id}") }
}

struct Task {
    name: &'static str,
    prepare: fn(&mut Tracked<Store>),
    /// Gets a number that no earlier step had. It leaves the model as large as it found it.
    step: fn(&mut Tracked<Store>, u32) -> Result<()>,
}

const TASKS: [Task; 8] = [
    Task {
        name: "`changed_paths` after a push",
        prepare: |_| (),
        step: |store, n| {
            store.edit(|store| store.rows().push(row(n)))?;
            ensure!(store.changed_paths().len() == 1);
            store.edit(|store| store.rows().pop())?;
            Ok(())
        },
    },
    Task {
        name: "`revert_changes` after one edit",
        prepare: |_| (),
        step: |store, n| {
            store.edit(|store| store.rows().at(n as usize % 1000).name().set(""))?;
            ensure!(!store.revert_changes()?.is_empty());
            Ok(())
        },
    },
    Task {
        name: "`revert_changes` after none",
        prepare: |_| (),
        step: |store, _| {
            ensure!(black_box(store).revert_changes()?.is_empty());
            Ok(())
        },
    },
    Task {
        name: "`revert_changes_at` a removed key",
        prepare: |_| (),
        step: |store, n| {
            let key = store.read().by_id.len() as u32 - 1 - n % 100;
            store.edit(|store| store.by_id().remove(&key))?;
            ensure!(!store.revert_changes_at(|store| store.by_id().at(&key))?.is_empty());
            Ok(())
        },
    },
    Task {
        name: "`is_changed` after a front insertion and its removal",
        prepare: |_| (),
        step: |store, n| {
            store.edit(|store| store.queue().insert(0, row(n)))?;
            store.edit(|store| store.queue().remove(0))?;
            ensure!(!store.is_changed());
            Ok(())
        },
    },
    Task {
        name: "push and remove-first, every item invalid",
        prepare: |store| store.add_validator(|store| store.queue().each(), |_| Some("invalid")),
        step: |store, n| cycle(store, |store| store.queue(), row(n)),
    },
    Task {
        name: "push and remove-first, watched",
        prepare: |store| store.watch(|store| store.queue(), |_| ()).detach(),
        step: |store, n| cycle(store, |store| store.queue(), row(n)),
    },
    Task {
        name: "push and remove-first, watched, all items alike",
        prepare: |store| store.watch(|store| store.blanks(), |_| ()).detach(),
        step: |store, _| cycle(store, |store| store.blanks(), Row::default()),
    },
];

type Queue = for<'a> fn(&'a mut CursorOf<'_, Store>) -> CursorOf<'a, VecDeque<Row>>;

fn cycle(store: &mut Tracked<Store>, queue: Queue, item: Row) -> Result<()> {
    let commit = store.edit(|store| {
        queue(store).push(item);
        queue(store).remove(0);
    })?;
    ensure!(!commit.is_empty());
    Ok(())
}

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let sizes = [1000, options.size(100_000, 2000)];
    let steps = options.size(500, 20);
    report.section(
        "Change tracking and the size of the model",
        &format!(
            "The mean time of {steps} steps in one process, after {WARM_UP} that are not timed. A \
             step includes the edits that set it up and take it back."
        ),
    );
    let names = TASKS.map(|task| task.name);
    let results = Results::measure(&names, options.runs(), |&name| {
        let mut times = [0.0; 2];
        for task in TASKS.iter().filter(|task| task.name == name) {
            times = [measure(task, sizes[0], steps)?, measure(task, sizes[1], steps)?];
        }
        Ok(Some(times))
    })?;
    let columns = sizes.map(|size| format!("{size} items, ns"));
    report.table(&results, [&columns[0], &columns[1]], None);
    for (name, [few, many]) in &results.0 {
        let what = format!("{name}, {} items ÷ {}", sizes[1], sizes[0]);
        report.target(&what, Some(many.median() / few.median()), AtMost(3.0));
    }
    Ok(())
}

fn measure(task: &Task, size: u32, steps: u32) -> Result<f64> {
    let mut store = Tracked::new(Store {
        rows: (0..size).map(row).collect(),
        by_id: (0..size).map(|id| (id, row(id))).collect(),
        queue: (0..size).map(row).collect(),
        blanks: (0..size).map(|_| Row::default()).collect(),
    });
    (task.prepare)(&mut store);
    for n in 0..WARM_UP {
        (task.step)(&mut store, size + n)?;
    }
    let start = Instant::now();
    for n in WARM_UP..WARM_UP + steps {
        (task.step)(&mut store, size + n)?;
    }
    Ok(start.elapsed().as_secs_f64() * 1e9 / f64::from(steps))
}
