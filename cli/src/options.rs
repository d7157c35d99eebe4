//! The options that both binaries have.

use std::io::{self, Write};
use std::time::Duration;

use clap::CommandFactory;
use clap_complete::Shell;
use pipemirror_protocol::trace;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// For `--completions`: prints the script for a binary whose arguments are `A`.
pub fn print_completions<A: CommandFactory>(shell: Shell) {
    let mut command = A::command();
    let name = command.get_name().to_owned();
    // Not straight to the output: the generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, name, &mut script);
    let _closed_output = io::stdout().write_all(&script);
}

/// For `--trace`: prints every message on the wire to standard error.
pub fn trace_wire() {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| crate::inherited::Errors)
        .without_time()
        .with_level(false)
        .with_target(false);
    tracing_subscriber::registry()
        .with(lines.with_filter(Targets::new().with_target(trace::TARGET, Level::TRACE)))
        .init();
}

/// For `--timeout`: parses a number of seconds.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds, such as 5 or 0.5".to_owned())
}
