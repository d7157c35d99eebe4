//! The C# programs in this directory, compiled for one test.

use std::path::{Path, PathBuf};
use std::process::Command;

use pipemirror_tests::{Finished, Running};
use tempfile::TempDir;

pub(crate) struct Program(TempDir);

impl Program {
    /// Compiles `sources`, which are relative to this directory and may have wildcards.
    pub(crate) fn compile(sources: &[&str]) -> Self {
        let program = Self(TempDir::new().unwrap());
        let mut mcs = Command::new("mcs");
        mcs.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("dotnet"))
            .args(["-warnaserror", "-r:System.Numerics"])
            .arg(format!("-out:{}", program.path().display()))
            .args(sources);
        Finished::run(&mut mcs, "").expect_code(0);
        program
    }

    pub(crate) fn start(&self, args: &[&str]) -> Running {
        // Mono names a crash report after its process, in the working directory.
        Running::start(Command::new("mono").current_dir(&self.0).arg(self.path()).args(args))
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("program.exe")
    }
}
