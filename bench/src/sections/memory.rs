//! The parent's memory after a long life.

use std::process;

use anyhow::Result;
use pipemirror_parent::Limits;

use crate::contenders::{Entry, PIPEMIRROR};
use crate::figures::{Figure, Results};
use crate::helper::{Helper, hear, say};
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::session::Session;
use crate::system::{megabytes, resident_bytes};
use crate::work::{Changes, ROWS};

const MODELS_ALLOWED: f64 = 2.5;

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    // Even the quick run goes past the window, and wraps the log.
    let commits: usize = options.size(10_000_000, 1_000_000);
    report.section(
        &format!("Parent memory after {commits} commits"),
        &format!(
            "The growth of a new process's resident heap and stacks: once it has built the plain \
             model of {ROWS} rows, and once its child has acknowledged the last commit. The \
             allowance is {MODELS_ALLOWED} times the model, plus the log's limit."
        ),
    );
    // In this process, the allocator would reuse what earlier sections have freed.
    let results = Results::<4>::measure(&[PIPEMIRROR], options.runs(), |_| {
        let mut parent = Helper::start(&["memory-parent"])?;
        parent.send(&commits)?;
        let log = megabytes(Limits::default().log_bytes as u64);
        Ok(parent.finish::<Option<[f64; 2]>>()?.map(|[model, total]| {
            let allowance = MODELS_ALLOWED * model + log;
            [model, total, allowance, total / allowance]
        }))
    })?;
    report.table(&results, ["model MB", "parent MB", "allowance MB", "parent ÷ allowance"], None);
    let what = format!("parent memory ÷ ({MODELS_ALLOWED} × model + log)");
    report.target(&what, results.get(PIPEMIRROR, 3).map(Figure::median), AtMost(1.0));
    Ok(())
}

/// The process that is measured. It answers with the model's megabytes, and its own.
pub(crate) fn parent() -> Result<()> {
    let commits = hear::<usize>()?;
    let mut changes = Changes::new(ROWS);
    let empty = resident_bytes(process::id())?;
    let growth = || resident_bytes(process::id()).map(|bytes| megabytes(bytes - empty));
    let table = changes.table();
    let model = growth()?;

    let mut session = Session::start(&Entry::named(PIPEMIRROR)?, table)?;
    session.stream(&mut changes, commits - 1)?;
    session.contender.commit_acked(&changes.one())?;
    let total = growth()?;
    say(&session.finish(changes.checksum(), [model, total])?)
}
