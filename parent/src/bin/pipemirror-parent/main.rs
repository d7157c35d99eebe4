//! `pipemirror-parent`: serves a model, and edits it on command.

mod args;
mod children;
mod files;
mod input;
mod shell;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use crossbeam_channel::{Receiver, never, select_biased};
use pipemirror_parent::{Map, Parent, Value};
use pipemirror_protocol::__private::DEFAULT_PIPE;
use pipemirror_protocol::cli::{complain, trace_wire};

use crate::args::Args;
use crate::children::Children;
use crate::shell::{Next, Shell};

/// How many commits `undo` can reverse.
const HISTORY: usize = 1000;

fn main() -> ExitCode {
    let args = Args::parse();
    if let Some(shell) = args.completions {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Args::command(), "pipemirror-parent", &mut script);
        let _closed_output = io::stdout().write_all(&script);
        return ExitCode::SUCCESS;
    }
    if args.trace {
        trace_wire();
    }
    match run(&args) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            complain(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

type Failure = Box<dyn std::error::Error>;

/// Returns whether all went well.
fn run(args: &Args) -> Result<bool, Failure> {
    let model = args.file.as_deref().map_or_else(|| Ok(Map::new().into()), files::load)?;
    let mut lines = input::lines(args.script.as_deref())?;
    let signals = signals()?;
    let parent = listen(model, args)?;
    let mut children = Children::new(&parent, args, signals.clone());
    if !children.start() {
        return Ok(children.close());
    }

    let (mut shell, events) = (Shell::new(&parent), children.events());
    loop {
        select_biased! {
            recv(signals) -> _ => break,
            recv(events) -> event => children.report(&event?),
            recv(lines) -> line => match line {
                Ok(line) => if shell.run(line, &mut children) == Next::Quit {
                    break;
                },
                Err(_) if args.stay => {
                    shell.end_of_input();
                    lines = never();
                }
                Err(_) => break,
            },
        }
    }
    shell.end_of_input();
    Ok(children.close() & shell.succeeded())
}

fn listen(model: Value, args: &Args) -> Result<Parent<Value>, Failure> {
    let mut builder = Parent::builder(model).format(args.format);
    if let Some(pipe) =
        args.pipe.as_deref().or(args.command.is_empty().then_some(DEFAULT_PIPE.as_ref()))
    {
        builder = builder.pipe(pipe);
    }
    if args.writable {
        builder = builder.writable(|model| model);
    }
    let parent = builder.listen()?;
    parent.keep_history(HISTORY)?;
    Ok(parent)
}

/// Gets a message for SIGINT, SIGTERM and SIGHUP, or Ctrl-C on Windows.
fn signals() -> Result<Receiver<()>, ctrlc::Error> {
    let (sender, receiver) = crossbeam_channel::bounded(1);
    ctrlc::set_handler(move || _ = sender.try_send(()))?;
    Ok(receiver)
}
