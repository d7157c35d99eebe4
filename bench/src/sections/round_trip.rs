//! The time from the start of a commit until the parent knows that the child has applied it, and
//! the time of a call.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::contenders::{BARE_SOCKET, Contested, Entry, PIPEMIRROR, PIPEMIRROR_CALL, ZBUS};
use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::Session;
use crate::system::on_one_core;
use crate::work::{Changes, ROWS, Table};

const WARM_UP_COMMITS: usize = 200;
const PAUSE: Duration = Duration::from_millis(1);

pub(super) fn back_to_back(options: &Options, report: &mut Report) -> Result<()> {
    let duration = Duration::from_millis(options.size(250, 20));
    compare(options, report, "back to back", duration, 0.5, |entry| measure(entry, duration, None))
}

pub(super) fn one_core(options: &Options, report: &mut Report) -> Result<()> {
    let duration = Duration::from_millis(options.size(200, 20));
    compare(options, report, "both processes on one core", duration, 1.2, |entry| {
        on_one_core(|| measure(entry, duration, None))
    })
}

pub(super) fn paced(options: &Options, report: &mut Report) -> Result<()> {
    let duration = Duration::from_millis(options.size(500, 20));
    compare(options, report, &format!("{PAUSE:?} between commits"), duration, 1.5, |entry| {
        measure(entry, duration, Some(PAUSE))
    })
}

pub(super) fn calls(options: &Options, report: &mut Report) -> Result<()> {
    let duration = Duration::from_millis(options.size(250, 20));
    report.section(
        "Calls",
        &format!(
            "A call whose handler makes one commit, until the caller has the reply and mirrors that \
             commit. Beside it are a bare socket's round trip and a zbus method call. A run makes \
             calls back to back for {duration:?}, after {WARM_UP_COMMITS} to warm up."
        ),
    );
    let mut entries = Table::callers();
    entries.extend(options.entries_among(&[BARE_SOCKET, ZBUS]));
    let results =
        Results::measure(&entries, options.runs(), |entry| measure(entry, duration, None))?;
    report.table(&results, ["p50 µs", "p99 µs"], Some(BARE_SOCKET));
    for (base, most) in [(BARE_SOCKET, 1.5), (ZBUS, 0.5)] {
        let ratio = results.ratio(PIPEMIRROR_CALL, base, 0);
        report.target(&format!("call p50 ÷ {base}"), ratio, AtMost(most));
    }
    Ok(())
}

fn compare(
    options: &Options,
    report: &mut Report,
    how: &str,
    duration: Duration,
    most: f64,
    run: impl FnMut(&Entry<Table>) -> Result<Option<[f64; 2]>>,
) -> Result<()> {
    report.section(
        &format!("Round trip, {how}"),
        &format!(
            "From the start of a commit until its ack. A run times every commit for {duration:?}, \
             after {WARM_UP_COMMITS} to warm up."
        ),
    );
    let results = Results::measure(&options.entries(), options.runs(), run)?;
    report.table(&results, ["p50 µs", "p99 µs"], Some(BARE_SOCKET));
    let ratio = results.ratio(PIPEMIRROR, BARE_SOCKET, 0);
    report.target(&format!("round trip p50, {how}, ÷ {BARE_SOCKET}"), ratio, AtMost(most));
    Ok(())
}

fn measure(
    entry: &Entry<Table>,
    duration: Duration,
    pause: Option<Duration>,
) -> Result<Option<[f64; 2]>> {
    let mut changes = Changes::new(ROWS);
    let mut session = Session::start(entry, changes.table())?;
    for _ in 0..WARM_UP_COMMITS {
        session.contender.commit_acked(&changes.one())?;
    }

    let mut times = Vec::new();
    let end = Instant::now() + duration;
    while times.is_empty() || Instant::now() < end {
        if let Some(pause) = pause {
            thread::sleep(pause);
        }
        let change = changes.one();
        let start = Instant::now();
        session.contender.commit_acked(&change)?;
        times.push(start.elapsed());
    }
    times.sort_unstable();
    let percentile = |percent: usize| times[times.len() * percent / 100].as_secs_f64() * 1e6;
    session.finish(changes.checksum(), [50, 99].map(percentile))
}
