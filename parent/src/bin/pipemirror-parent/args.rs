//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use clap_complete::Shell;
use pipemirror_cli::seconds;
use pipemirror_parent::Format;

const EXAMPLES: &str = "\
Examples:
  Serve a file, and type commands (`help` lists them):
    pipemirror-parent settings.json
  Send each saved edit of a file to a worker:
    pipemirror-parent settings.toml --watch -- ./worker
  Let children edit it, within a schema:
    pipemirror-parent settings.json --writable --schema settings.schema.json
  Run a script against four workers, in XML:
    pipemirror-parent shop.json --script edits.txt --format xml --children 4 -- ./worker

Exit codes: 0 all went well, 1 a command, a wait or a started child failed, 2 usage.";

/// Owns a model, and mirrors each change to child processes over a named pipe.
#[derive(Debug, Parser)]
#[command(name = "pipemirror-parent", version, after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The starting model, in JSON, TOML or XML; {} without one
    pub(crate) file: Option<PathBuf>,

    /// The pipe [default: a private name if there is a COMMAND, else "pipemirror"]
    #[arg(long, value_name = "NAME|PATH")]
    pub(crate) pipe: Option<OsString>,

    /// binary, xml or json, for children that state no preference
    #[arg(long, value_name = "F", default_value_t)]
    pub(crate) format: Format,

    /// Copies of COMMAND to start
    #[arg(long, value_name = "N", default_value_t = 1, requires = "command")]
    pub(crate) children: usize,

    /// Children to wait for before the first command [default: those it started]
    #[arg(long, value_name = "N")]
    pub(crate) wait: Option<usize>,

    /// Read commands from FILE, not standard input
    #[arg(long, value_name = "FILE")]
    pub(crate) script: Option<PathBuf>,

    /// Keep serving after the last command, until a signal
    #[arg(long)]
    pub(crate) stay: bool,

    /// For waits, sync and the goodbye
    #[arg(long, value_name = "SECS", default_value = "10", value_parser = seconds)]
    pub(crate) timeout: Duration,

    /// Start a child again when it fails, up to 5 times in a row
    #[arg(long, requires = "command")]
    pub(crate) restart: bool,

    /// Let children propose edits
    #[arg(long)]
    pub(crate) writable: bool,

    /// Admit this user too. The pipe then needs a PATH that the user can reach. Repeatable
    #[arg(long, value_name = "NAME|ID")]
    pub(crate) allow_user: Vec<String>,

    /// Admit this group's members too. Repeatable
    #[arg(long, value_name = "NAME|ID")]
    pub(crate) allow_group: Vec<String>,

    /// Commit each saved edit of FILE. Implies --stay
    #[arg(long, requires = "file")]
    pub(crate) watch: bool,

    /// Refuse every model that breaks this JSON Schema
    #[arg(long, value_name = "FILE")]
    pub(crate) schema: Option<PathBuf>,

    /// Serve existing .NET programs: no handshake, and the whole model as one XmlSerializer line
    #[arg(long, conflicts_with_all = ["format", "writable"])]
    pub(crate) document: bool,

    /// The document's root element [default: that of an XML FILE, else "Model"]
    #[arg(long, value_name = "NAME", requires = "document")]
    pub(crate) root: Option<String>,

    /// Print the messages on the wire to standard error
    #[arg(long)]
    pub(crate) trace: bool,

    /// Print a completion script for this shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    pub(crate) completions: Option<Shell>,

    /// The child to start. It finds the pipe in $PIPEMIRROR_PIPE
    #[arg(last = true)]
    pub(crate) command: Vec<OsString>,
}
