//! A recording of real typing, replayed as fast as it goes.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use flate2::read::GzDecoder;
use serde::Deserialize;

use crate::contenders::{Entry, YRS};
use crate::figures::Results;
use crate::options::Options;
use crate::report::Report;
use crate::session::Session;
use crate::work::{BATCH, Document, Keystroke, Work};

const TITLE: &str = "Editing trace";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Trace {
    start_content: String,
    end_content: String,
    txns: Vec<Keystroke>,
}

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let Some(path) = options.trace.as_deref().filter(|path| path.exists()) else {
        report.section(TITLE, "Skipped: `--trace FILE` was not given, or names no file.");
        return Ok(());
    };
    let trace = load(path).with_context(|| format!("cannot use {}", path.display()))?;
    report.section(
        TITLE,
        &format!(
            "{} commits of real typing, which end in a text of {} characters. The clock stops \
             when the child has acknowledged the last. yrs does more with them: it can merge \
             concurrent edits.",
            trace.txns.len(),
            trace.end_content.len()
        ),
    );
    let results =
        Results::measure(&options.entries(), options.runs(), |entry| measure(entry, &trace))?;
    report.table(&results, ["ms"], Some(YRS));
    Ok(())
}

fn load(path: &Path) -> Result<Trace> {
    let trace: Trace = serde_json::from_reader(BufReader::new(GzDecoder::new(File::open(path)?)))?;
    let mut patches = trace.txns.iter().flat_map(|keystroke| &keystroke.patches);
    ensure!(
        trace.start_content.is_ascii() && patches.all(|(_, _, text)| text.is_ascii()),
        "a trace must be ASCII, since it counts code points and yrs counts bytes"
    );
    Ok(trace)
}

fn measure(entry: &Entry<Document>, trace: &Trace) -> Result<Option<[f64; 1]>> {
    let (last, earlier) = trace.txns.split_last().context("the trace is empty")?;
    let mut session = Session::start(entry, Document { text: trace.start_content.clone() })?;
    let start = Instant::now();
    for batch in earlier.chunks(BATCH) {
        session.contender.commit(batch)?;
    }
    session.contender.commit_acked(last)?;
    let time = start.elapsed();
    let checksum = Document { text: trace.end_content.clone() }.checksum();
    session.finish(checksum, [time.as_secs_f64() * 1e3])
}
