//! The size of a commit on the wire.

use anyhow::Result;

use crate::contenders::{
    Entry, HAND_BINCODE, HAND_JSON, HAND_XML, PIPEMIRROR, PIPEMIRROR_JSON, PIPEMIRROR_XML,
};
use crate::figures::{Figure, Results};
use crate::options::Options;
use crate::relay::Relay;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::{Children, Session};
use crate::work::{Changes, ROWS, Table};

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let (streamed, alone) = options.size((100_000, 500), (5000, 50));
    report.section(
        "Bytes for a commit",
        &format!(
            "A relay between the processes counts all that the parent sends after the snapshot, \
             framing included: first for {streamed} commits in a stream, then for {alone} that \
             each wait for their ack, and so share no framing."
        ),
    );
    let names = [PIPEMIRROR, PIPEMIRROR_XML, PIPEMIRROR_JSON, HAND_BINCODE, HAND_XML, HAND_JSON];
    let entries = options.entries_among(&names);
    let results =
        Results::measure(&entries, options.runs(), |entry| measure(entry, streamed, alone))?;
    let columns = ["in a stream", "one at a time"];
    report.table(&results, columns, None);
    for (column, how) in columns.iter().enumerate() {
        let bytes = results.get(PIPEMIRROR, column).map(Figure::median);
        report.target(&format!("bytes for a binary commit, {how}"), bytes, AtMost(20.0));
    }
    Ok(())
}

fn measure(entry: &Entry<Table>, streamed: usize, alone: usize) -> Result<Option<[f64; 2]>> {
    let mut changes = Changes::new(ROWS);
    let relay = Relay::default();
    let mut children = Children::start::<Table>(entry.name, 1)?;
    let contender = (entry.serve)(changes.table(), &mut |parent| {
        relay.stand_before(parent, &mut |address| children.invite(address))
    })?;
    let mut session = Session { contender, children };

    let after_snapshot = relay.bytes();
    session.stream(&mut changes, streamed - 1)?;
    session.contender.commit_acked(&changes.one())?;
    let after_stream = relay.bytes();
    for _ in 0..alone {
        session.contender.commit_acked(&changes.one())?;
    }
    let bytes = [
        (after_stream - after_snapshot) as f64 / streamed as f64,
        (relay.bytes() - after_stream) as f64 / alone as f64,
    ];
    session.finish(changes.checksum(), bytes)
}
