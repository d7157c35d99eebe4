//! What a person sees. Every message goes through here, so that none garbles the prompt.

mod complete;
mod progress;
mod prompt;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use pipemirror_cli::complain;
use pipemirror_model::__private::Printable;

pub(crate) use self::progress::Progress;
pub(crate) use self::prompt::Prompt;

const BOLD: &str = "1";
const RED: &str = "1;31";

static INTERACTIVE: AtomicBool = AtomicBool::new(false);

/// The line at the prompt, while one is being typed.
static TYPING: Mutex<Option<Typing>> = Mutex::new(None);

/// What it takes to draw the prompt again below a message. The line editor has a printer for that,
/// but with it, keys that arrive together are held back until the next one.
struct Typing {
    prompt: &'static str,
    line: String,
    cursor: usize,
    columns: usize,
}

/// Whether commands come from a prompt, so that results are for a person.
pub(crate) fn is_interactive() -> bool {
    INTERACTIVE.load(Relaxed)
}

/// Whether standard error is a terminal that knows control codes.
fn is_capable() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Colour waits for the prompt, which is what turns control codes on in a Windows console.
fn paint(text: &str, style: &str) -> String {
    let wanted =
        is_interactive() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    if wanted { format!("\x1b[{style}m{text}\x1b[0m") } else { text.to_owned() }
}

/// Writes one line to standard error.
pub(crate) fn say(message: impl Display) {
    show(Printable(message));
}

pub(crate) fn error(cause: impl Display) {
    show(format_args!("{} {}", paint("error:", RED), Printable(cause)));
}

fn show(message: impl Display) {
    let Some(Typing { prompt, line, cursor, columns }) = &*TYPING.lock() else {
        return complain(message);
    };
    let (before, after) = line.split_at(*cursor);
    let up = "\x1b[A".repeat((prompt.len() + before.chars().count()) / columns);
    // ESC 7 and ESC 8 keep the cursor's place.
    draw(&format!("{up}\r\x1b[J{message}\n{}{before}\x1b7{after}\x1b8", paint(prompt, BOLD)));
}

fn draw(codes: &str) {
    let _nowhere_to_report = io::stderr().write_all(codes.as_bytes());
}
