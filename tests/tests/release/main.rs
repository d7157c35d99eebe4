//! A release against today's code, as processes. `.ci/release` builds both and runs these.
//!
//! Nothing here uses a hidden item: today's side is its binaries, and the programs in `tests/release`.

#![cfg(unix)]

mod binaries;
mod calls;
mod files;
mod languages;
mod relay;
mod wire;

use std::path::{Path, PathBuf};
use std::process::Command;

use pipemirror_tests::{Running, binary};

#[derive(Clone, Copy, Debug)]
enum Side {
    Released,
    Today,
}

/// Where `tests/release/check.py` has put the release's `source` and `output`, and both peers.
fn home() -> PathBuf {
    std::env::var_os("PIPEMIRROR_RELEASE").expect("run these tests with .ci/release").into()
}

/// The wire formats that the release has.
fn formats() -> Vec<String> {
    let formats = std::env::var("PIPEMIRROR_RELEASE_FORMATS").expect("run this with .ci/release");
    formats.split(' ').map(str::to_owned).collect()
}

impl Side {
    /// A program of `tests/release`, as built with this side's crates.
    fn program(self, name: &str) -> PathBuf {
        match self {
            Self::Released => home().join(format!("{name}_released")),
            Self::Today => home().join(format!("{name}_today")),
        }
    }

    fn binary(self, name: &str) -> PathBuf {
        match self {
            Self::Released => home().join("output/debug").join(name),
            Self::Today => binary(name),
        }
    }

    fn command(self, name: &str) -> Command {
        let mut command = Command::new(self.binary(name));
        command.env_remove("PIPEMIRROR_PIPE");
        command
    }

    /// Starts `peer.rs`, and waits until it has listened or connected.
    fn peer(self, role: &str, pipe: &Path, format: Option<&str>) -> Running {
        let mut command = Command::new(self.program("peer"));
        let peer = Running::start(command.arg(role).arg(pipe).args(format));
        assert_eq!(peer.line(), if role == "parent" { "listening" } else { "connected" });
        peer
    }
}

/// Types a line, and returns the answer as it was printed.
#[track_caller]
fn ask(process: &mut Running, line: &str) -> String {
    process.send(line);
    process.line()
}
