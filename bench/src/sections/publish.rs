//! Publishing a serde state in which one leaf has changed, beside what programs do by hand.

use std::collections::HashMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use pipemirror_parent::{Parent, Value};
use serde::Serialize;

use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::Report;
use crate::work::{Changes, ROWS, Row, SetPrice, Table};

const PUBLISH: &str = "publish";
const TO_VEC: &str = "serde_json::to_vec";
const BY_HAND: &str = "serde_json::to_value and json_patch::diff";

type Sender<S> = Box<dyn FnMut(&S) -> Result<()>>;

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let steps = options.size(30, 2);
    report.section(
        "Publishing",
        &format!(
            "The median time of {steps} steps in one process, each of which changes one price among \
             {ROWS} rows. The `Vec` is changed in place. The `HashMap` has the rows by name, and is \
             rebuilt before each step, which is not timed."
        ),
    );
    let in_place = |rows: &mut Vec<Row>, table: &Table, change: Option<SetPrice>| match change {
        Some(change) => rows[change.row as usize].price = change.price,
        None => rows.clone_from(&table.rows),
    };
    let by_name = |rows: &mut HashMap<String, Row>, table: &Table, _| {
        *rows = table.rows.iter().map(|row| (row.name.clone(), row.clone())).collect();
    };
    let results = Results::measure(&[PUBLISH, TO_VEC, BY_HAND], options.runs(), |&way| {
        Ok(Some([measure(way, steps, in_place)?, measure(way, steps, by_name)?]))
    })?;
    report.table(&results, ["`Vec`, µs", "`HashMap`, µs"], Some(TO_VEC));
    report.target("publish ÷ to_vec", results.ratio(PUBLISH, TO_VEC, 0), AtMost(0.5));
    report.target("by hand ÷ publish", results.ratio(BY_HAND, PUBLISH, 0), AtLeast(20.0));
    report.target("publish ÷ to_vec, `HashMap`", results.ratio(PUBLISH, TO_VEC, 1), AtMost(1.5));
    Ok(())
}

/// `update` brings the state up to the table, and is told the change, except at the start.
fn measure<S: Serialize + Default>(
    way: &str,
    steps: usize,
    update: impl Fn(&mut S, &Table, Option<SetPrice>),
) -> Result<f64> {
    let mut changes = Changes::new(ROWS);
    let mut table = changes.table();
    let mut state = S::default();
    update(&mut state, &table, None);
    let mut send: Sender<S> = match way {
        PUBLISH => {
            let parent = Parent::builder(Value::from_serde(&state)?).listen()?;
            Box::new(move |state| {
                ensure!(!parent.publish(state)?.is_empty(), "the change was missed");
                Ok(())
            })
        }
        TO_VEC => Box::new(|state| {
            black_box(serde_json::to_vec(state)?);
            Ok(())
        }),
        _ => {
            let mut last = serde_json::to_value(&state)?;
            Box::new(move |state| {
                let next = serde_json::to_value(state)?;
                ensure!(json_patch::diff(&last, &next).len() == 1, "the change was missed");
                last = next;
                Ok(())
            })
        }
    };

    let mut times: Vec<Duration> = Vec::new();
    for _ in 0..steps {
        let change = changes.one();
        table.apply(change);
        update(&mut state, &table, Some(change));
        let start = Instant::now();
        send(&state)?;
        times.push(start.elapsed());
    }
    times.sort_unstable();
    Ok(times[steps / 2].as_secs_f64() * 1e6)
}
