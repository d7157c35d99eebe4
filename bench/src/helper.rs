//! Other processes of this program, which take and give one line of JSON at a time.

use std::env;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// In a helper: answers the process that started it.
pub(crate) fn say(value: &impl Serialize) -> Result<()> {
    write_json(&mut io::stdout(), value)
}

/// In a helper: waits for what the process that started it sends next.
pub(crate) fn hear<T: DeserializeOwned>() -> Result<T> {
    read_json(&mut io::stdin().lock())
}

fn write_json(output: &mut impl Write, value: &impl Serialize) -> Result<()> {
    let line = serde_json::to_string(value)? + "\n";
    Ok(output.write_all(line.as_bytes())?)
}

fn read_json<T: DeserializeOwned>(input: &mut impl BufRead) -> Result<T> {
    let mut line = String::new();
    ensure!(input.read_line(&mut line)? > 0, "the other process ended early");
    Ok(serde_json::from_str(&line)?)
}

/// A running process. Dropping it kills it, so that a failed run leaves nothing behind.
pub(crate) struct Helper {
    process: Child,
    input: Option<ChildStdin>,
    output: BufReader<ChildStdout>,
}

impl Helper {
    /// Starts this program in the [role](crate::role) that `args` spell.
    pub(crate) fn start(args: &[&str]) -> Result<Self> {
        Self::spawn(Command::new(env::current_exe()?).args(args))
    }

    pub(crate) fn spawn(command: &mut Command) -> Result<Self> {
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process = spawned.with_context(|| format!("cannot start {command:?}"))?;
        let output = BufReader::new(process.stdout.take().expect("the output is piped"));
        Ok(Self { input: process.stdin.take(), output, process })
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.id()
    }

    pub(crate) fn input(&mut self) -> Result<&mut ChildStdin> {
        self.input.as_mut().context("the helper's input is closed")
    }

    pub(crate) fn send(&mut self, value: &impl Serialize) -> Result<()> {
        write_json(self.input()?, value)
    }

    pub(crate) fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        read_json(&mut self.output)
    }

    /// Ends its input, takes its last answer, and waits for it to succeed.
    pub(crate) fn finish<T: DeserializeOwned>(mut self) -> Result<T> {
        self.input = None;
        let answer = self.receive()?;
        let status = self.process.wait()?;
        ensure!(status.success(), "process {} failed: {status}", self.pid());
        Ok(answer)
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        let _may_have_ended = self.process.kill();
        let _may_be_reaped = self.process.wait();
    }
}
