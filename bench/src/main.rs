//! Compares pipemirror with hand-written messages and with its peers, and prints Markdown.
//!
//! A [contender](contenders) keeps a model the same in two processes. A [section](sections) gives
//! each contender the same [work], and reports what it measured.

mod chart;
mod contenders;
mod figures;
mod helper;
mod options;
mod relay;
mod report;
mod sections;
mod session;
mod system;
mod work;

use anyhow::Result;
use clap::Parser;

use crate::options::Options;
use crate::report::Report;

fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(role) = &options.role {
        return role.play();
    }
    let mut report = Report::begin(&options)?;
    for section in options.sections() {
        section.run(&options, &mut report)?;
    }
    report.end();
    Ok(())
}
