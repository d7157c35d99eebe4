//! The Markdown on standard output: each table as it is measured, and the targets at the end.

use std::fmt;
use std::time::Instant;

use anyhow::Result;

use crate::figures::{Results, Rounded};
use crate::options::Options;
use crate::system::describe_machine;

#[derive(Clone, Copy)]
pub(crate) enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    fn admits(self, value: f64) -> bool {
        match self {
            Self::AtLeast(least) => value >= least,
            Self::AtMost(most) => value <= most,
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtLeast(least) => write!(f, "≥ {least}"),
            Self::AtMost(most) => write!(f, "≤ {most}"),
        }
    }
}

pub(crate) struct Report {
    started: Instant,
    targets: Vec<Vec<String>>,
}

impl Report {
    pub(crate) fn begin(options: &Options) -> Result<Self> {
        println!("# Benchmark\n\n{}.\n", describe_machine()?);
        println!(
            "Each figure is a median, with the least and the greatest in brackets if they differ. \
             Runs of each case: {}, taking turns. Every run ends by comparing each child's \
             checksum with the expected one.\n",
            options.runs()
        );
        if options.quick || cfg!(debug_assertions) {
            println!("**This is a quick run or a debug build: its figures mean nothing.**\n");
        }
        Ok(Self { started: Instant::now(), targets: Vec::new() })
    }

    pub(crate) fn section(&self, title: &str, method: &str) {
        println!("## {title}\n\n{method}\n");
    }

    /// With a `base` among the cases, a last column gives the ratio of the first figure to its.
    pub(crate) fn table<const N: usize>(
        &self,
        results: &Results<N>,
        columns: [&str; N],
        base: Option<&str>,
    ) {
        if results.0.is_empty() {
            return println!("None of the chosen contenders takes part.\n");
        }
        let base = base.filter(|base| results.get(base, 0).is_some());
        let mut header = vec![String::new()];
        header.extend(columns.map(String::from));
        header.extend(base.map(|base| format!("{} ÷ {base}", columns[0])));
        let mut rows = Vec::new();
        for (name, figures) in &results.0 {
            let ratio = base.and_then(|base| results.ratio(name, base, 0));
            let mut row = vec![name.clone()];
            row.extend(figures.iter().map(ToString::to_string));
            row.extend(ratio.map(|ratio| Rounded(ratio).to_string()));
            rows.push(row);
        }
        print_table(&header, &rows);
    }

    /// Notes a target for the last table, unless its contenders were not chosen.
    pub(crate) fn target(&mut self, what: &str, measured: Option<f64>, bound: Bound) {
        let Some(measured) = measured else { return };
        let verdict = if bound.admits(measured) { "met" } else { "**missed**" };
        let bound = bound.to_string();
        let measured = Rounded(measured).to_string();
        self.targets.push(vec![what.into(), bound, measured, verdict.into()]);
    }

    pub(crate) fn end(self) {
        if !self.targets.is_empty() {
            println!("## Targets\n");
            print_table(&["", "target", "measured", "verdict"].map(String::from), &self.targets);
        }
        println!("The benchmark took {} s.", self.started.elapsed().as_secs());
    }
}

/// Pads the cells, so that the table also reads well in a terminal.
fn print_table(header: &[String], rows: &[Vec<String>]) {
    let width = |column: usize| {
        let cells = rows.iter().map(|row| &row[column]).chain([&header[column]]);
        cells.map(|cell| cell.chars().count()).fold(3, usize::max)
    };
    let widths: Vec<_> = (0..header.len()).map(width).collect();
    let print = |row: &[String]| {
        for (cell, &width) in row.iter().zip(&widths) {
            print!("| {cell:width$} ");
        }
        println!("|");
    };
    print(header);
    print(&widths.iter().map(|&width| "-".repeat(width)).collect::<Vec<_>>());
    for row in rows.iter() {
        print(row);
    }
    println!();
}
