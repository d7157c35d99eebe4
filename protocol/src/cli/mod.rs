//! What the two binaries share.

mod atomic;
mod command;
mod edit;
mod suggest;

use std::io::{self, Write};
use std::time::Duration;

pub use atomic::replace_file;
pub use command::{COMMANDS, Command};
pub use edit::Edit;
pub use suggest::explain;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Writes one line to standard error, in one piece, since other processes may share it.
pub fn complain(line: impl std::fmt::Display) {
    let _nowhere_to_report = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Prints every message on the wire to standard error.
pub fn trace_wire() {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .without_time()
        .with_level(false)
        .with_target(false);
    tracing_subscriber::registry()
        .with(lines.with_filter(Targets::new().with_target(crate::trace::TARGET, Level::TRACE)))
        .init();
}

/// Parses an option's number of seconds.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds, such as 5 or 0.5".to_owned())
}
