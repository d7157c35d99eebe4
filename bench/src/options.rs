//! The options that say how to measure. `main` chooses what.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use clap::builder::PossibleValuesParser;

use crate::contenders::{Contested, Entry};
use crate::work::Table;

#[derive(Args)]
pub(crate) struct Options {
    /// Run only these contenders, in the sections that compare contenders
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = contender_names())]
    contenders: Vec<String>,

    /// Runs of each measurement [default: 5, or 1 with --quick]
    #[arg(long, value_name = "N")]
    runs: Option<NonZeroUsize>,

    /// Do little work: this shows that everything runs, and measures nothing useful
    #[arg(long)]
    pub(crate) quick: bool,

    /// Write the throughput as an SVG bar chart
    #[arg(long, value_name = "FILE")]
    pub(crate) chart: Option<PathBuf>,

    /// A gzipped JSON editing trace, in the format of josephg/editing-traces
    #[arg(long, value_name = "FILE")]
    pub(crate) trace: Option<PathBuf>,

    /// Where pipemirror-parent and pipemirror-child are [default: build them with cargo]
    #[arg(long, value_name = "DIR")]
    pub(crate) binaries: Option<PathBuf>,
}

fn contender_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Table::entries().iter().map(|entry| entry.name))
}

impl Options {
    /// The chosen contenders that can do this work.
    pub(crate) fn entries<W: Contested>(&self) -> Vec<Entry<W>> {
        let is_chosen = |entry: &Entry<W>| {
            self.contenders.is_empty() || self.contenders.iter().any(|name| name == entry.name)
        };
        W::entries().into_iter().filter(is_chosen).collect()
    }

    /// The chosen contenders among `names`.
    pub(crate) fn entries_among(&self, names: &[&str]) -> Vec<Entry<Table>> {
        self.entries().into_iter().filter(|entry| names.contains(&entry.name)).collect()
    }

    pub(crate) fn runs(&self) -> usize {
        self.runs.map_or(self.size(5, 1), NonZeroUsize::get)
    }

    /// An amount of work: `full`, or `quick` in a smoke run.
    pub(crate) fn size<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }
}
