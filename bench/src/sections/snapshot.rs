//! The time for a new child to get a large model.

use std::time::Instant;

use anyhow::{Context, Result};

use crate::contenders::{Entry, HAND_BINCODE, PIPEMIRROR, PIPEMIRROR_XML};
use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::{Children, Session};
use crate::work::{Table, Work};

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let rows = options.size(100_000, 5000);
    report.section(
        &format!("Snapshot of {rows} rows"),
        "The parent is new and listening, and the child's process is running. The clock starts \
         when the child is told the address, and stops when the parent has its ack for the model.",
    );
    let entries = options.entries_among(&[PIPEMIRROR, PIPEMIRROR_XML, HAND_BINCODE]);
    let results = Results::measure(&entries, options.runs(), |entry| measure(entry, rows))?;
    report.table(&results, ["ms"], Some(HAND_BINCODE));
    let ratio = results.ratio(PIPEMIRROR, HAND_BINCODE, 0);
    report.target(&format!("snapshot time ÷ {HAND_BINCODE}"), ratio, AtMost(1.5));
    Ok(())
}

fn measure(entry: &Entry<Table>, rows: u32) -> Result<Option<[f64; 1]>> {
    let table = Table::new(rows);
    let checksum = table.checksum();
    let mut children = Children::start::<Table>(entry.name, 1)?;
    let mut start = None;
    let contender = (entry.serve)(table, &mut |address| {
        start = Some(Instant::now());
        children.invite(address)
    })?;
    let time = start.context("the child was never invited")?.elapsed();
    Session { contender, children }.finish(checksum, [time.as_secs_f64() * 1e3])
}
