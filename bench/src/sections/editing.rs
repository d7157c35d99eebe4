//! What a commit costs the editing thread, as the model and the number of children grow.

use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::Result;
use pipemirror_parent::Parent;

use crate::contenders::PIPEMIRROR;
use crate::contenders::pipemirror::{Binary, WINDOW};
use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::{Children, Session};
use crate::system::thread_cpu_time;
use crate::work::{Changes, ROWS, Table};

const HOT_ROWS: u32 = 1000;
const WATCHERS: usize = 1000;

/// Shorter than the window, so that no wait for a child is timed.
const BURST: usize = WINDOW as usize * 4 / 5;

const COLUMNS: [&str; 2] = ["thread CPU ns", "wall ns"];

/// A number of things, as the name of a case.
struct Count(u32, &'static str);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, self.1)
    }
}

/// Commits come in bursts, and every child catches up between two of them.
#[derive(Clone, Copy)]
struct Pace {
    bursts: usize,
    commits: usize,
    /// After they have caught up.
    pause: Duration,
}

pub(super) fn model_size(options: &Options, report: &mut Report) -> Result<()> {
    let pace = bursts(options);
    report.section(
        "Commit cost and the size of the model",
        &format!(
            "The time of `edit`, with one child, in {} bursts of {} commits. All are to the first \
             {HOT_ROWS} rows. A validator checks every row's price, and {WATCHERS} watchers each \
             follow the count of one hot row.",
            pace.bursts, pace.commits
        ),
    );
    let cases = [HOT_ROWS, options.size(1_000_000, 20_000)].map(|rows| Count(rows, "rows"));
    let results = Results::measure(&cases, options.runs(), |&Count(rows, _)| {
        let mut watchers = Vec::new();
        let prepare = |parent: &Parent<Table>| {
            let validator = |price: &f64| (*price < 0.0).then_some("negative");
            parent.add_validator(|table| table.rows().each().price(), validator)?;
            let watch = |row| parent.watch(|table| table.rows().at(row).count(), |_| {});
            watchers.extend((0..WATCHERS).map(watch));
            Ok(())
        };
        measure(Changes::within(HOT_ROWS, rows), prepare, 1, pace)
    })?;
    conclude(report, "commit cost", &results, &cases, 1.5);
    Ok(())
}

pub(super) fn fan_out(options: &Options, report: &mut Report) -> Result<()> {
    // A commit to children that are all waiting takes another path than one to busy children.
    let single = Pace { bursts: options.size(1000, 20), commits: 1, pause: Duration::ZERO };
    // A lone child spins for a moment after each commit, so only with a pause does it need waking.
    let sparse = Pace { pause: Duration::from_millis(1), ..single };
    for (how, pace) in
        [("in bursts", bursts(options)), ("one at a time", single), ("1 ms apart", sparse)]
    {
        report.section(
            &format!("Commit cost and the number of children, {how}"),
            &format!(
                "The time of `edit`, in {} bursts of {}, between which all children catch up. It \
                 includes reading the clocks once for each burst. With more processes than cores, \
                 wall time also counts the children's turns on the editing thread's core.",
                pace.bursts, pace.commits
            ),
        );
        let cases = [Count(1, "child"), Count(32, "children")];
        let results = Results::measure(&cases, options.runs(), |&Count(children, _)| {
            measure(Changes::new(ROWS), |_| Ok(()), children as usize, pace)
        })?;
        conclude(report, &format!("commit cost {how}"), &results, &cases, 2.0);
    }
    Ok(())
}

fn bursts(options: &Options) -> Pace {
    let (bursts, commits) = options.size((3, BURST), (2, 5000));
    Pace { bursts, commits, pause: Duration::ZERO }
}

fn conclude(
    report: &mut Report,
    what: &str,
    results: &Results<2>,
    [few, many]: &[Count; 2],
    most: f64,
) {
    report.table(results, COLUMNS, Some(&few.to_string()));
    let what = format!("{what}, thread CPU, {many} ÷ {few}");
    report.target(&what, results.ratio(many, few, 0), AtMost(most));
}

fn measure(
    mut changes: Changes,
    prepare: impl FnOnce(&Parent<Table>) -> Result<()>,
    count: usize,
    pace: Pace,
) -> Result<Option<[f64; 2]>> {
    let mut children = Children::start::<Table>(PIPEMIRROR, count)?;
    let parent =
        Binary::serve_many(changes.table(), prepare, count, &mut |pipe| children.invite(pipe))?;
    let mut session = Session { contender: Box::new(parent), children };

    // A row's first change also records its accepted value, which is not the steady state.
    session.stream(&mut changes, 5 * ROWS as usize)?;

    let mut cpu = Duration::ZERO;
    let mut wall = Duration::ZERO;
    for _ in 0..pace.bursts {
        session.contender.wait_for_acks()?;
        if !pace.pause.is_zero() {
            thread::sleep(pace.pause);
        }
        let cpu_start = thread_cpu_time()?;
        let wall_start = Instant::now();
        session.stream(&mut changes, pace.commits)?;
        wall += wall_start.elapsed();
        cpu += thread_cpu_time()? - cpu_start;
    }
    let per_commit =
        |time: Duration| time.as_secs_f64() * 1e9 / (pace.bursts * pace.commits) as f64;
    session.finish(changes.checksum(), [cpu, wall].map(per_commit))
}
