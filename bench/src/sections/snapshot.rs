//! The time for a new child to get a large model.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::contenders::{
    Entry, HAND_BINCODE, HAND_JSON, PIPEMIRROR, PIPEMIRROR_JSON, PIPEMIRROR_XML,
};
use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::{Children, Session};
use crate::work::{Table, Work};

const QUICK_XML: &str = "quick-xml's serde layer";
const SERDE_JSON: &str = "serde_json";

/// A run with ten times the rows takes seconds.
const MOST_LARGE_RUNS: usize = 3;

enum Case {
    Contender(Entry<Table>),
    /// Serializing and deserializing, in one process.
    BothWays(&'static str, fn(&Table) -> Result<Table>),
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Contender(entry) => entry.fmt(f),
            Self::BothWays(name, _) => f.write_str(name),
        }
    }
}

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let rows = options.size(100_000, 2000);
    compare(options, report, rows, options.runs())?;
    compare(options, report, 10 * rows, options.runs().min(MOST_LARGE_RUNS))
}

fn compare(options: &Options, report: &mut Report, rows: u32, runs: usize) -> Result<()> {
    report.section(
        &format!("Snapshot of {rows} rows"),
        &format!(
            "The parent is new and listening, and the child's process is running. The clock starts \
             when the child is told the address, and stops when the parent has its ack for the \
             model. {SERDE_JSON} and {QUICK_XML} only write the model and read it again, in one \
             process and with no pipe. Runs of each: {runs}."
        ),
    );
    let names = [PIPEMIRROR, PIPEMIRROR_XML, PIPEMIRROR_JSON, HAND_BINCODE, HAND_JSON];
    let mut cases = Vec::from_iter(options.entries_among(&names).into_iter().map(Case::Contender));
    cases.push(Case::BothWays(QUICK_XML, |table| {
        Ok(quick_xml::de::from_str(&quick_xml::se::to_string(table)?)?)
    }));
    cases.push(Case::BothWays(SERDE_JSON, |table| {
        Ok(serde_json::from_slice(&serde_json::to_vec(table)?)?)
    }));
    let results = Results::measure(&cases, runs, |case| {
        let table = Table::new(rows);
        let time = match case {
            Case::Contender(entry) => send(entry, table)?,
            Case::BothWays(_, both_ways) => Some(convert(*both_ways, &table)?),
        };
        Ok(time.map(|time| [time.as_secs_f64() * 1e3]))
    })?;
    report.table(&results, ["ms"], Some(HAND_BINCODE));
    for (ours, base, most) in [
        (PIPEMIRROR, HAND_BINCODE, 1.2),
        (PIPEMIRROR_XML, QUICK_XML, 1.0),
        (PIPEMIRROR_JSON, SERDE_JSON, 1.5),
    ] {
        let what = format!("snapshot of {rows} rows, {ours} ÷ {base}");
        report.target(&what, results.ratio(ours, base, 0), AtMost(most));
    }
    Ok(())
}

fn send(entry: &Entry<Table>, table: Table) -> Result<Option<Duration>> {
    let checksum = table.checksum();
    let mut children = Children::start::<Table>(entry.name, 1)?;
    let mut start = None;
    let contender = (entry.serve)(table, &mut |address| {
        start = Some(Instant::now());
        children.invite(address)
    })?;
    let time = start.context("the child was never invited")?.elapsed();
    Session { contender, children }.finish(checksum, time)
}

fn convert(both_ways: fn(&Table) -> Result<Table>, table: &Table) -> Result<Duration> {
    let start = Instant::now();
    let copy = both_ways(table)?;
    let time = start.elapsed();
    ensure!(copy.checksum() == table.checksum(), "another model came back");
    Ok(time)
}
