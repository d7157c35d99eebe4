//! Commits a second, from the parent's model into the child's.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::chart;
use crate::contenders::pipemirror::{STRIDE, WINDOW};
use crate::contenders::{
    Entry, HAND_BINCODE, HAND_JSON, HAND_XML, PIPEMIRROR, PIPEMIRROR_JSON, PIPEMIRROR_XML, REMOC,
    YRS, ZBUS,
};
use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtLeast;
use crate::report::Report;
use crate::session::Session;
use crate::work::{BATCH, Changes, ROWS, Table};

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let duration = Duration::from_millis(options.size(700, 50));
    report.section(
        "Throughput",
        &format!(
            "Each commit sets the price of a random one of {ROWS} rows. The parent commits for \
             {duration:?}, and the clock stops when the child has acknowledged the last. A full \
             socket blocks most senders. An edit in pipemirror never blocks, so every {STRIDE} \
             commits its loop calls `wait_for_acks` for the commit {WINDOW} back. remoc has a \
             window too."
        ),
    );
    let results =
        Results::measure(&options.entries(), options.runs(), |entry| measure(entry, duration))?;
    report.table(&results, ["million commits/s"], Some(HAND_BINCODE));

    for (ours, peer, least) in [
        (PIPEMIRROR, HAND_BINCODE, 0.3),
        (PIPEMIRROR, REMOC, 20.0),
        (PIPEMIRROR, ZBUS, 20.0),
        (PIPEMIRROR, YRS, 20.0),
        (PIPEMIRROR_XML, HAND_XML, 0.65),
        (PIPEMIRROR_JSON, HAND_JSON, 0.65),
    ] {
        report.target(
            &format!("throughput, {ours} ÷ {peer}"),
            results.ratio(ours, peer, 0),
            AtLeast(least),
        );
    }
    if let Some(path) = &options.chart {
        let svg = chart::bars("Million commits a second: median, and least to greatest", &results)?;
        fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// A fixed time suits contenders that are a hundred times apart, where no fixed count would.
fn measure(entry: &Entry<Table>, duration: Duration) -> Result<Option<[f64; 1]>> {
    let mut changes = Changes::new(ROWS);
    let mut session = Session::start(entry, changes.table())?;
    let start = Instant::now();
    while start.elapsed() < duration {
        session.stream(&mut changes, BATCH)?;
    }
    session.contender.commit_acked(&changes.one())?;
    let rate = changes.made() as f64 / start.elapsed().as_secs_f64();
    session.finish(changes.checksum(), [rate / 1e6])
}
