//! The two binaries on large JSON files.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;
use std::{env, fmt, fs};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::figures::{Figure, Results};
use crate::helper::Helper;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::system::{megabytes, peak_resident_bytes};
use crate::work::{ROWS, SetPrice, Table, Work};

const PARENT: &str = "pipemirror-parent";
const CHILD: &str = "pipemirror-child";
const CHANGE: SetPrice = SetPrice { row: 0, price: 1234.5 };

/// A run on the large file takes seconds.
const MOST_RUNS: usize = 3;

/// How much more a byte of the large file may cost, for growth to count as proportional.
const TOLERANCE: f64 = 1.25;

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let binaries = options.binaries.clone().map_or_else(build, Ok)?;
    let runs = options.runs().min(MOST_RUNS);
    report.section(
        "The binaries on a JSON file",
        &format!(
            "`{PARENT}` loads the file, starts `{CHILD}`, sets one value, syncs and tells its \
             status. The time runs from the start of the process to that status, where each process's peak \
             resident memory is read. Runs of each: {runs}."
        ),
    );
    let directory = tempfile::tempdir()?;
    let [small, large] =
        options.size([10, 100], [1, 3]).map(|size| Input::write(directory.path(), size));
    let inputs = [small?, large?];
    let results = Results::measure(&inputs, runs, |input| measure(&binaries, input).map(Some))?;
    report.table(&results, ["seconds", "parent MB", "child MB"], None);

    for input in &inputs {
        for (column, whose, most) in [(1, "parent", 8.0), (2, "child", 6.0)] {
            let peak = results.get(input, column).map(Figure::median);
            let what = format!("the {whose}'s peak memory ÷ its file of {input}");
            report.target(&what, peak.map(|peak| peak / input.megabytes), AtMost(most));
        }
    }
    let [small, large] = &inputs;
    for (column, what) in ["time", "parent memory", "child memory"].iter().enumerate() {
        let growth = results.ratio(large, small, column);
        let per_byte = growth.map(|growth| growth * small.megabytes / large.megabytes);
        let what = format!("binaries, {what} for each byte, {large} ÷ {small}");
        report.target(&what, per_byte, AtMost(TOLERANCE));
    }
    Ok(())
}

/// Builds the binaries as a user would, and returns their directory.
fn build() -> Result<PathBuf> {
    #[derive(Deserialize)]
    struct Message {
        executable: Option<PathBuf>,
    }

    let output = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "--message-format=json-render-diagnostics"])
        .args(["--bin", PARENT, "--bin", CHILD, "--manifest-path"])
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.toml"))
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run cargo: pass `--binaries DIR`")?;
    ensure!(output.status.success(), "cargo could not build the binaries");
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Message>();
    let binary = messages.map_while(Result::ok).find_map(|message| message.executable);
    Ok(binary.as_deref().and_then(Path::parent).context("cargo named no binary")?.into())
}

struct Input {
    path: PathBuf,
    megabytes: f64,
    /// Of the model after [`CHANGE`].
    checksum: u64,
}

impl Input {
    /// Writes a table of about `size` megabytes.
    fn write(directory: &Path, size: u32) -> Result<Self> {
        let sample = megabytes(serde_json::to_vec(&Table::new(ROWS))?.len() as u64);
        let mut table = Table::new((f64::from(size * ROWS) / sample) as u32);
        let path = directory.join(format!("{size}.json"));
        let json = serde_json::to_vec(&table)?;
        fs::write(&path, &json)?;
        table.apply(CHANGE);
        Ok(Self { path, megabytes: megabytes(json.len() as u64), checksum: table.checksum() })
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.0} MB", self.megabytes)
    }
}

fn measure(binaries: &Path, input: &Input) -> Result<[f64; 3]> {
    #[derive(Deserialize)]
    struct Status {
        children: [Child; 1],
    }

    #[derive(Deserialize)]
    struct Child {
        pid: u32,
    }

    let mut command = Command::new(binaries.join(PARENT));
    command.arg(&input.path).args(["--timeout", "120", "--"]);
    command.arg(binaries.join(CHILD)).args(["--output", "final"]);

    let start = Instant::now();
    let mut parent = Helper::spawn(&mut command)?;
    writeln!(parent.input()?, "set /rows/{}/price {}\nsync\nstatus", CHANGE.row, CHANGE.price)?;
    let Status { children: [child] } = parent.receive()?;
    let time = start.elapsed();
    let [parent_peak, child_peak] = [parent.pid(), child.pid].map(peak_resident_bytes);

    // The child shares the parent's output, and prints its model there at the goodbye.
    let mirrored: Table = parent.finish()?;
    ensure!(mirrored.checksum() == input.checksum, "the child printed another model");
    Ok([time.as_secs_f64(), megabytes(parent_peak?), megabytes(child_peak?)])
}
