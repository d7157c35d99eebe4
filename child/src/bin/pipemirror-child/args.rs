//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use clap_complete::Shell;
use pipemirror_child::{Format, PIPE_VARIABLE, Pointer, Value};
use pipemirror_cli::{Command, Edit, seconds};
use pipemirror_protocol::__private::DEFAULT_PIPE;

use crate::generate::Language;
use crate::web::WebArgs;

const EXAMPLES: &str = "\
Examples:
  Follow a running parent:
    pipemirror-child --pipe shop
  Browse its model as it changes:
    pipemirror-child --pipe shop --output tree
  Read one value:
    pipemirror-child --pipe shop --only /name --once
  Keep a file equal to the model, through restarts of the parent:
    pipemirror-child --pipe shop --out shop.json --output none --reconnect
  Feed a status bar:
    pipemirror-child --pipe shop --only /name --output value --states --reconnect
  Let a web page mirror the model, and call one method:
    pipemirror-child --pipe shop --web 0 --origin http://localhost:5173 --grant sell
  Ask a writable parent for an edit:
    pipemirror-child --pipe shop --propose 'set /name Corner'
  See what a parent has, and call one of its methods:
    pipemirror-child --pipe shop --describe
    pipemirror-child --pipe shop --call sell --args '{\"item\": \"tea\"}'
  Print the items of a feed:
    pipemirror-child --pipe shop --open sales
  Generate types for another language, and check later that they still fit:
    pipemirror-child --pipe shop --generate typescript > shop.ts
    pipemirror-child --pipe shop --check shop.json

Exit codes: 0 after a goodbye, 1 on an error, a failed check, a refused proposal or a failed call or feed, 2 usage, 3 the parent vanished.";

/// The flags that mean nothing beside `--call`, `--open` or `--describe`.
const NOT_WITH_A_QUESTION: [&str; 6] =
    ["once", "reconnect", "propose", "signals", "out", "document"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Output {
    /// The model, then a line for each change
    Text,
    /// {"seq":0,"snapshot":...} then {"seq":1,"patch":[RFC 6902]}, a line each
    Json,
    /// The whole model as a line of JSON, after each change
    Value,
    /// One line of JSON: the model at the parent's goodbye
    Final,
    /// A live view, on a terminal, that highlights each change
    Tree,
    /// Nothing
    None,
}

/// Mirrors the model of a parent process, and prints it.
#[derive(Clone, Debug, Parser)]
#[command(name = "pipemirror-child", version, after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The pipe [default: $PIPEMIRROR_PIPE, else "pipemirror"]
    #[arg(long, value_name = "NAME|PATH")]
    pub(crate) pipe: Option<OsString>,

    /// binary, xml or json [default: the parent's]
    #[arg(long, value_name = "F")]
    pub(crate) format: Option<Format>,

    /// What to print
    #[arg(long, value_name = "O", value_enum, default_value_t = Output::Text)]
    pub(crate) output: Output,

    /// Print the model as one line of JSON and leave
    #[arg(long, conflicts_with = "reconnect")]
    pub(crate) once: bool,

    /// How long to wait for a parent to appear, and for a verdict or a reply
    #[arg(long, value_name = "SECS", default_value = "5", value_parser = seconds)]
    pub(crate) timeout: Duration,

    /// Outlive the parent, and follow the next one
    #[arg(long)]
    pub(crate) reconnect: bool,

    /// Follow a parent that runs as this user, too. Repeatable
    #[arg(long, value_name = "NAME|ID")]
    pub(crate) trust: Vec<String>,

    /// Mirror and print just this subtree
    #[arg(long, value_name = "POINTER")]
    pub(crate) only: Option<Pointer>,

    /// Ask the parent for an edit, wait for the verdict and leave. Several make one commit
    #[arg(long, value_name = "COMMAND", value_parser = edit, conflicts_with = "reconnect")]
    pub(crate) propose: Vec<Edit>,

    /// Call a method, print its result as one line of JSON and leave
    #[arg(long, value_name = "NAME", group = "request", conflicts_with_all = NOT_WITH_A_QUESTION, conflicts_with = "only")]
    pub(crate) call: Option<String>,

    /// Open a feed, and print each item as one line of JSON until it ends
    #[arg(long, value_name = "NAME", group = "request", conflicts_with_all = NOT_WITH_A_QUESTION, conflicts_with = "only")]
    pub(crate) open: Option<String>,

    /// The arguments of the call or the feed [default: null]
    #[arg(long, value_name = "JSON", requires = "request", allow_hyphen_values = true, value_parser = json)]
    pub(crate) args: Option<Value>,

    /// Also print signals
    #[arg(long, conflicts_with_all = ["once", "propose", "document"])]
    pub(crate) signals: bool,

    /// Also print a line when the mirror goes live or stale
    #[arg(long, conflicts_with_all = ["once", "propose", "document", "request", "about"])]
    pub(crate) states: bool,

    /// Ping a parent that is silent for this long, and give it up after three times as long
    #[arg(long, value_name = "SECS", value_parser = interval, conflicts_with_all = ["document", "request"])]
    pub(crate) heartbeat: Option<Duration>,

    /// Print the types of the parent's model, methods, feeds and signals, and leave
    #[arg(long, group = "about", conflicts_with_all = NOT_WITH_A_QUESTION, conflicts_with = "request")]
    pub(crate) describe: bool,

    /// Print the parent's interface, or a source file of its types, and leave
    #[arg(long, value_name = "LANGUAGE", value_enum, group = "about", conflicts_with_all = NOT_WITH_A_QUESTION, conflicts_with = "request")]
    pub(crate) generate: Option<Language>,

    /// List each place where a child that was generated from FILE would break, and leave
    #[arg(long, value_name = "FILE", group = "about", conflicts_with_all = NOT_WITH_A_QUESTION, conflicts_with = "request")]
    pub(crate) check: Option<PathBuf>,

    /// Take the interface from FILE, in place of a running parent
    #[arg(long, value_name = "FILE", requires = "about")]
    pub(crate) interface: Option<PathBuf>,

    /// Keep FILE equal to the model, as JSON
    #[arg(long, value_name = "FILE")]
    pub(crate) out: Option<PathBuf>,

    /// Follow an existing .NET program: no handshake, and the whole model as one XmlSerializer line
    #[arg(long, conflicts_with_all = ["format", "only", "propose"])]
    pub(crate) document: bool,

    #[command(flatten)]
    pub(crate) web: WebArgs,

    /// Print the messages on the wire to standard error
    #[arg(long)]
    pub(crate) trace: bool,

    /// Print a completion script for this shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    pub(crate) completions: Option<Shell>,
}

impl Args {
    /// The pipe that the mirror will use, to show to a person.
    pub(crate) fn pipe_name(&self) -> String {
        let inherited = || std::env::var_os(PIPE_VARIABLE).filter(|pipe| !pipe.is_empty());
        let pipe = self.pipe.clone().or_else(inherited);
        pipe.map_or_else(|| DEFAULT_PIPE.into(), |pipe| pipe.display().to_string())
    }
}

fn interval(text: &str) -> Result<Duration, String> {
    let interval = seconds(text)?;
    if interval.is_zero() { Err("expected more than 0 seconds".into()) } else { Ok(interval) }
}

fn edit(line: &str) -> Result<Edit, String> {
    let Some(Command::Edit(edit)) = Command::parse(line)? else {
        return Err("expected set, insert, push, remove, move, splice or a JSON Patch".into());
    };
    Ok(edit)
}

fn json(text: &str) -> Result<Value, String> {
    text.parse().map_err(|error| format!("it is not JSON: {error}"))
}
