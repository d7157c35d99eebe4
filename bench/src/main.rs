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
mod role;
mod sections;
mod session;
mod system;
mod work;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use crate::options::Options;
use crate::report::Report;
use crate::role::Role;
use crate::sections::Section;

/// Compares pipemirror with hand-written messages and with its peers, and prints Markdown.
#[derive(Parser)]
struct Arguments {
    /// Run only these sections
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    sections: Vec<Section>,

    #[command(flatten)]
    options: Options,

    #[command(subcommand)]
    role: Option<Role>,
}

fn main() -> Result<()> {
    let Arguments { sections, options, role } = Arguments::parse();
    if let Some(role) = role {
        return role.play();
    }
    let sections = if sections.is_empty() { Section::value_variants() } else { &sections };
    let mut report = Report::begin(&options)?;
    for section in sections {
        section.run(&options, &mut report)?;
    }
    report.end();
    Ok(())
}
