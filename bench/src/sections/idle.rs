//! What a connected parent and child cost while nothing changes.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::contenders::{Entry, PIPEMIRROR};
use crate::figures::Results;
use crate::helper::{Helper, hear, say};
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::Session;
use crate::system::{context_switches, process_cpu_time};
use crate::work::{BATCH, Changes, ROWS};

/// Time for the threads to finish with the last commit, and park.
const SETTLE: Duration = Duration::from_millis(200);

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let duration = Duration::from_millis(options.size(2000, 100));
    report.section(
        "Idle",
        &format!(
            "A third process watches all threads of a parent and its child for {duration:?}, from \
             {SETTLE:?} after a burst of commits."
        ),
    );
    let results = Results::measure(&[PIPEMIRROR], options.runs(), |_| measure(duration))?;
    let columns =
        ["parent CPU µs", "parent context switches", "child CPU µs", "child context switches"];
    report.table(&results, columns, None);
    for (what, parent, child) in [("CPU µs", 0, 2), ("context switches", 1, 3)] {
        let worst = |column| results.get(PIPEMIRROR, column).map(|figure| figure.max());
        let sum = [parent, child].into_iter().map(worst).sum();
        report.target(&format!("idle {what}, both processes, worst run"), sum, AtMost(0.0));
    }
    Ok(())
}

fn measure(duration: Duration) -> Result<Option<[f64; 4]>> {
    let mut parent = Helper::start(&["idle-parent"])?;
    let [child]: [u32; 1] = parent.receive()?;
    let usage = || {
        let cpu = |pid| process_cpu_time(pid).map(|time| time.as_secs_f64() * 1e6);
        let switches = |pid| context_switches(pid).map(|count| count as f64);
        anyhow::Ok([cpu(parent.pid())?, switches(parent.pid())?, cpu(child)?, switches(child)?])
    };
    thread::sleep(SETTLE);
    let before = usage()?;
    thread::sleep(duration);
    let after = usage()?;

    parent.send(&())?;
    let counts: bool = parent.finish()?;
    Ok(counts.then(|| std::array::from_fn(|column| after[column] - before[column])))
}

/// The parent that is watched. It names its child, and then sleeps until it is told to end.
pub(crate) fn parent() -> Result<()> {
    let mut changes = Changes::new(ROWS);
    let mut session = Session::start(&Entry::named(PIPEMIRROR)?, changes.table())?;
    session.stream(&mut changes, BATCH)?;
    session.contender.commit_acked(&changes.one())?;
    say(&session.children.pids())?;
    hear::<()>()?;
    say(&session.finish(changes.checksum(), ())?.is_some())
}
