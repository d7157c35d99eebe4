//! Commands from a person: a line editor with history and completion.

use std::borrow::Cow;
use std::io::{self, IsTerminal};
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use crossbeam_channel::{Receiver, Sender};
use pipemirror_cli::Command;
use pipemirror_parent::{Parent, Value};
use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Context, Editor};

use super::complete::complete;
use super::{BOLD, INTERACTIVE, TYPING, Typing, draw, error, is_capable, paint, say};
use crate::input::Line;

const HISTORY: usize = 1000;

/// The way to ask for lines. Dropping it leaves the terminal as it was found, even in mid-line.
pub(crate) struct Prompt {
    requests: Sender<&'static str>,
    #[cfg(unix)]
    modes: nix::sys::termios::Termios,
}

impl Prompt {
    pub(crate) fn is_possible() -> bool {
        io::stdin().is_terminal() && io::stdout().is_terminal() && is_capable()
    }

    /// Reads on a thread, so that signals, events and reloads need not wait for the next line. With
    /// `stays`, the end of the input is not the end of the parent.
    pub(crate) fn open(
        parent: &Parent<Value>,
        stays: bool,
    ) -> rustyline::Result<(Self, Receiver<Line>)> {
        let config =
            Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY)?;
        let mut editor = Editor::with_config(config.build())?;
        editor.set_helper(Some(Helper(parent.clone())));
        let (requests, requested) = crossbeam_channel::bounded(1);
        let (sender, lines) = crossbeam_channel::bounded(1);
        let prompt = Self {
            requests,
            #[cfg(unix)]
            modes: nix::sys::termios::tcgetattr(io::stdin()).map_err(io::Error::from)?,
        };
        INTERACTIVE.store(true, Relaxed);
        let mut reader = Reader { editor, parent: parent.clone(), stays, pasted: Vec::new() };
        thread::spawn(move || {
            for (number, prompt) in (1..).zip(requested) {
                let Some(text) = reader.command(prompt) else { break };
                if sender.send(Line { number, text: Ok(text) }).is_err() {
                    break;
                }
            }
        });
        Ok((prompt, lines))
    }

    /// Asks for one line.
    pub(crate) fn ask_for_command(&self) {
        let _input_has_ended = self.requests.send("> ");
    }

    /// Asks for one line, after `begin`.
    pub(crate) fn ask_for_group_command(&self) {
        let _input_has_ended = self.requests.send("group> ");
    }
}

impl Drop for Prompt {
    fn drop(&mut self) {
        if TYPING.lock().take().is_some() {
            // The editor has turned bracketed paste on.
            draw("\x1b[?2004l\n");
        }
        #[cfg(unix)]
        {
            use nix::sys::termios::{SetArg, tcsetattr};
            let _may_have_hung_up = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.modes);
        }
    }
}

/// What to do about unsaved changes.
enum Answer {
    Quit,
    Stay,
    Save,
}

struct Reader {
    editor: Editor<Helper, DefaultHistory>,
    parent: Parent<Value>,
    stays: bool,
    /// The lines of a paste that have yet to run, last first.
    pasted: Vec<String>,
}

impl Reader {
    /// The next command, or `None` at the end of the input.
    fn command(&mut self, prompt: &'static str) -> Option<String> {
        loop {
            let line = match self.pasted.pop().map_or_else(|| self.typed(prompt), Ok) {
                Ok(line) => line,
                Err(ReadlineError::Eof) if self.stays => {
                    // Nothing can be saved once the prompt has gone.
                    match self.ask_about_changes() {
                        Answer::Quit => {}
                        Answer::Stay => continue,
                        Answer::Save => return Some("save".into()),
                    }
                    say("serving until Ctrl-C");
                    return None;
                }
                Err(ReadlineError::Eof | ReadlineError::Interrupted) => "quit".into(),
                Err(cause) => {
                    error(format_args!("cannot read from the terminal: {cause}"));
                    return None;
                }
            };
            if Command::parse(&line) != Ok(Some(Command::Quit)) {
                return Some(line);
            }
            match self.ask_about_changes() {
                Answer::Quit => return Some(line),
                Answer::Stay => {}
                Answer::Save => {
                    // If the save fails, the changes are still there, and this asks again.
                    self.pasted.push(line);
                    return Some("save".into());
                }
            }
        }
    }

    fn typed(&mut self, prompt: &'static str) -> rustyline::Result<String> {
        let text = self.read(prompt)?;
        self.editor.add_history_entry(&text)?;
        self.pasted = text.lines().rev().map(str::to_owned).collect();
        Ok(self.pasted.pop().unwrap_or_default())
    }

    fn ask_about_changes(&mut self) -> Answer {
        if !self.parent.is_changed() {
            return Answer::Quit;
        }
        match self.read("There are unsaved changes. Quit anyway? [y/N, or s to save first] ") {
            Ok(answer) => match answer.trim().to_lowercase().as_str() {
                "y" | "yes" => Answer::Quit,
                "s" | "save" => Answer::Save,
                _ => Answer::Stay,
            },
            Err(ReadlineError::Interrupted) => Answer::Stay,
            // A terminal that has gone will never answer.
            Err(_) => Answer::Quit,
        }
    }

    fn read(&mut self, prompt: &'static str) -> rustyline::Result<String> {
        let columns = self.editor.dimensions().map_or(80, |(columns, _)| columns.max(1));
        *TYPING.lock() = Some(Typing { prompt, line: String::new(), cursor: 0, columns });
        let outcome = self.editor.readline(prompt);
        let had_text = TYPING.lock().take().is_some_and(|typing| !typing.line.is_empty());
        match outcome {
            // As in a shell, Ctrl-C only drops a line that has been begun.
            Err(ReadlineError::Interrupted) if had_text => Ok(String::new()),
            other => other,
        }
    }
}

struct Helper(Parent<Value>);

impl Completer for Helper {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        Ok(complete(&line[..cursor], &self.0.read()))
    }
}

impl Highlighter for Helper {
    fn highlight_prompt<'b, 's: 'b, 'p: 'b>(&'s self, prompt: &'p str, _: bool) -> Cow<'b, str> {
        paint(prompt, BOLD).into()
    }

    /// The one hook that hears of every edit and every move of the cursor.
    fn highlight_char(&self, line: &str, cursor: usize, _: CmdKind) -> bool {
        if let Some(typing) = &mut *TYPING.lock() {
            line.clone_into(&mut typing.line);
            typing.cursor = cursor;
        }
        true
    }
}

impl rustyline::hint::Hinter for Helper {
    type Hint = String;
}

impl rustyline::validate::Validator for Helper {}

impl rustyline::Helper for Helper {}
