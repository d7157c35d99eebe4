//! Writes each update out before it is acknowledged.

use std::io;
use std::path::PathBuf;

use pipemirror_child::{JsonUpdate, Observer, State, Update, Value};
use pipemirror_cli::inherited::write_output;
use pipemirror_cli::replace_file;
use pipemirror_model::__private::Printable;

use crate::args::{Args, Output};

/// A write of up to this size is not mixed with those of other children on the same output.
const WHOLE_WRITE: usize = 4096;

pub(crate) struct Printer {
    output: Output,
    prints_signals: bool,
    prints_states: bool,
    /// What `--states` has said last.
    is_live: bool,
    /// Whether the model has had no line since the mirror went stale.
    owes_value: bool,
    file: Option<PathBuf>,
    file_is_stale: bool,
    /// Whole lines.
    pending: String,
}

impl Printer {
    pub(crate) fn new(output: Output, args: &Args) -> Self {
        Self {
            output,
            prints_signals: args.signals,
            prints_states: args.states,
            is_live: false,
            owes_value: false,
            file: args.out.clone(),
            file_is_stale: false,
            pending: String::new(),
        }
    }

    fn signal_line(&mut self, json: String, text: String) -> io::Result<()> {
        if self.prints_signals { self.either_line(json, text) } else { Ok(()) }
    }

    /// Prints one of the two, as fits the rest of the output.
    fn either_line(&mut self, json: String, text: String) -> io::Result<()> {
        match self.output {
            Output::Json | Output::Value | Output::Final => self.line(json),
            Output::Text | Output::Tree | Output::None => self.line(text),
        }
    }

    fn line(&mut self, line: String) -> io::Result<()> {
        if self.pending.len() + line.len() >= WHOLE_WRITE {
            self.write_pending()?;
        }
        if self.pending.is_empty() {
            // A snapshot may be large, so it is moved and not copied.
            self.pending = line;
        } else {
            self.pending.push_str(&line);
        }
        self.pending.push('\n');
        Ok(())
    }

    fn write_pending(&mut self) -> io::Result<()> {
        write_output(std::mem::take(&mut self.pending).as_bytes())
    }
}

impl Observer<Value> for Printer {
    fn update(&mut self, update: &Update, model: &Value) -> io::Result<()> {
        self.file_is_stale = true;
        self.owes_value = false;
        let seq = update.seq();
        match self.output {
            Output::Text => match update.operations() {
                Some(operations) => {
                    for operation in operations {
                        self.line(format!("seq {seq}: {operation}"))?;
                    }
                    Ok(())
                }
                None => self.line(format!("seq {seq}: {model}")),
            },
            Output::Json => self.line(match update.__patch(model) {
                Some(patch) => JsonUpdate::Patch { seq, patch }.to_string(),
                // A `JsonUpdate` would need a copy of the model.
                None => format!(r#"{{"seq":{seq},"snapshot":{model}}}"#),
            }),
            Output::Value => self.line(model.to_string()),
            Output::Final | Output::Tree | Output::None => Ok(()),
        }
    }

    fn signal(&mut self, name: &str, value: &Value, _: &Value) -> io::Result<()> {
        self.signal_line(
            format!(r#"{{"signal":{},"value":{value}}}"#, Value::from(name)),
            format!("signal {}: {value}", Printable(name)),
        )
    }

    fn signals_missed(&mut self, names: &[String]) -> io::Result<()> {
        let names = Value::from_iter(names.iter().map(String::as_str));
        self.signal_line(format!(r#"{{"missed":{names}}}"#), format!("missed signals: {names}"))
    }

    fn flush(&mut self, model: &Value) -> io::Result<()> {
        if let Some(file) = self.file.as_ref().filter(|_| self.file_is_stale) {
            let in_file =
                |error| io::Error::other(format!("cannot write {}: {error}", file.display()));
            replace_file(file, format!("{model:#}\n").as_bytes()).map_err(in_file)?;
            self.file_is_stale = false;
        }
        self.write_pending()
    }

    fn __state(&mut self, state: State, model: &Value) -> io::Result<()> {
        // A view that is not there is null, and that is up to date.
        let is_live = matches!(state, State::Live | State::Absent);
        if !self.prints_states || is_live == self.is_live {
            return Ok(());
        }
        // A mirror that resumes may have missed nothing, but a status bar has wiped its value.
        if self.owes_value && self.output == Output::Value {
            self.line(model.to_string())?;
        }
        self.is_live = is_live;
        self.owes_value = !is_live;
        let word = if is_live { "live" } else { "stale" };
        self.either_line(format!(r#"{{"state":"{word}"}}"#), format!("state: {word}"))?;
        self.write_pending()
    }

    fn goodbye(&mut self, model: &Value) -> io::Result<()> {
        if self.output == Output::Final {
            self.line(model.to_string())?;
        }
        self.write_pending()
    }
}
