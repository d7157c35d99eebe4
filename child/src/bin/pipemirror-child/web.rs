//! `--web`: a bridge for web pages.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use pipemirror_child::Error;
use pipemirror_child::web::{Bridge, Refusal, Relay};
use pipemirror_cli::complain;

use crate::args::Args;

/// The flags that are about the binary's own mirror, which a bridge does not have.
const NOT_WITH_A_BRIDGE: [&str; 13] = [
    "format",
    "output",
    "once",
    "reconnect",
    "only",
    "propose",
    "request",
    "signals",
    "states",
    "heartbeat",
    "about",
    "out",
    "document",
];

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct WebArgs {
    /// Be a bridge for web pages on this port of 127.0.0.1, or a free one for 0, and print its URL
    #[arg(long = "web", value_name = "PORT", conflicts_with_all = NOT_WITH_A_BRIDGE)]
    pub(crate) port: Option<u16>,

    /// Admit pages from this origin, such as `http://localhost:5173`. Repeatable
    #[arg(long, value_name = "ORIGIN", requires = "port")]
    origin: Vec<String>,

    /// Let pages call this method, or open this feed. Repeatable
    #[arg(long, value_name = "NAME", requires = "port")]
    grant: Vec<String>,

    /// Let pages propose edits
    #[arg(long, requires = "port")]
    writable: bool,

    /// Keep the pages' token in FILE, so that they can reconnect after a restart
    #[arg(long, value_name = "FILE", requires = "port")]
    token_file: Option<PathBuf>,
}

/// Serves until a signal ends the process. Parents may come and go meanwhile.
pub(crate) fn serve(port: u16, args: &Args) -> Result<ExitCode, Error> {
    let bridge = match listen(port, args) {
        Ok(bridge) => bridge,
        Err(error) => {
            complain(format_args!("error: {error}"));
            let is_usage = error.kind() == io::ErrorKind::InvalidInput;
            return Ok(if is_usage { crate::USAGE.into() } else { ExitCode::FAILURE });
        }
    };
    crate::print(&format!("{}\n", bridge.url()))?;
    loop {
        std::thread::park();
    }
}

fn listen(port: u16, args: &Args) -> io::Result<Bridge> {
    let mut builder =
        Relay::builder().timeout(args.timeout).writable(args.web.writable).on_refusal(|refusal| {
            complain(format_args!("refused a page: {refusal}{}", advice(refusal)));
        });
    if let Some(pipe) = &args.pipe {
        builder = builder.pipe(pipe);
    }
    for user in &args.trust {
        builder = builder.trust_user(user);
    }
    for origin in &args.web.origin {
        builder = builder.origin(origin);
    }
    for name in &args.web.grant {
        builder = builder.grant(name);
    }
    if let Some(file) = &args.web.token_file {
        #[cfg(unix)]
        warn_unless_private(file);
        builder = builder.token_file(file);
    }
    builder.build()?.listen(port)
}

#[cfg(unix)]
fn warn_unless_private(file: &std::path::Path) {
    use std::os::unix::fs::PermissionsExt;

    if file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o077 != 0) {
        let file = file.display();
        complain(format_args!("warning: other users can read the token: run `chmod 600 {file}`"));
    }
}

/// Which option would allow what was refused.
fn advice(refusal: &Refusal) -> String {
    match refusal {
        Refusal::Origin(origin) if origin == "null" => {
            "; serve the page over HTTP, and name that origin with `--origin`".into()
        }
        Refusal::Origin(origin) => {
            format!("; `--origin {}` would allow it", word(origin, "ORIGIN"))
        }
        Refusal::NotGranted(name) => format!("; `--grant {}` would allow it", word(name, "NAME")),
        Refusal::ReadOnly => "; `--writable` would allow it".into(),
        Refusal::Token => {
            "; give the page the whole URL, and keep that across restarts with `--token-file`"
                .into()
        }
        Refusal::Parent(Error::Untrusted) => "; `--trust USER` would follow it".into(),
        _ => String::new(),
    }
}

/// A stranger chooses this text, and a person may paste it into a shell.
fn word<'a>(text: &'a str, placeholder: &'a str) -> &'a str {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.:/".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) { text } else { placeholder }
}
