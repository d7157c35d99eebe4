//! Runs commands on the model.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::time::Instant;

use pipemirror_cli::file::watch::FinishedSave;
use pipemirror_cli::{Command, Edit, Medium, explain};
use pipemirror_parent::{Commit, EditError, Parent, Signal, Value};

use crate::children::Children;
use crate::input::Line;
use crate::results;
use crate::storage::Storage;
use crate::terminal::{self, say};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Next {
    Continue,
    Quit,
}

/// The edits since `begin`, with their line numbers.
struct Group {
    begun: usize,
    edits: Vec<(usize, Edit)>,
    /// They follow the commit, and are dropped with it.
    signals: Vec<(Signal<Value>, Value)>,
    /// A line in it that was bad, so that none of it may apply.
    bad_line: Option<usize>,
}

/// What went wrong, and on which line.
struct Fault {
    line: usize,
    cause: String,
}

impl Fault {
    fn new(line: usize, cause: impl Display) -> Self {
        Self { line, cause: cause.to_string() }
    }
}

/// What is left to do after a command.
enum Outcome {
    Done,
    Print(String),
    Quit,
}

pub(crate) struct Shell<'a> {
    parent: &'a Parent<Value>,
    storage: Storage<'a>,
    medium: Medium,
    group: Option<Group>,
    /// A signal's name lives as long as the program does, so each is kept just once.
    signal_names: HashSet<&'static str>,
    failed: bool,
}

impl<'a> Shell<'a> {
    pub(crate) fn new(parent: &'a Parent<Value>, storage: Storage<'a>, is_document: bool) -> Self {
        let medium = if storage.is_xml() {
            Medium::Xml
        } else if is_document {
            Medium::Document
        } else {
            Medium::Typed
        };
        Self { parent, storage, medium, group: None, signal_names: HashSet::new(), failed: false }
    }

    pub(crate) fn succeeded(&self) -> bool {
        !self.failed
    }

    pub(crate) fn is_in_group(&self) -> bool {
        self.group.is_some()
    }

    pub(crate) fn reload(&mut self, save: FinishedSave) {
        self.storage.reload(save);
    }

    pub(crate) fn run(&mut self, Line { number, text }: Line, children: &mut Children<'_>) -> Next {
        let outcome = match text.and_then(|text| Command::parse(&text)) {
            Ok(Some(command)) => self.execute(number, command, children),
            Ok(None) => Ok(Outcome::Done),
            Err(cause) => Err(Fault::new(number, cause)),
        };
        match outcome {
            Ok(Outcome::Done) => {}
            Ok(Outcome::Quit) => return Next::Quit,
            Ok(Outcome::Print(result)) => {
                if let Err(error) = print(result) {
                    // A reader that has had enough, such as `head`, is no failure.
                    if error.kind() != ErrorKind::BrokenPipe {
                        self.fail(Fault::new(number, format!("cannot write the result: {error}")));
                    }
                    return Next::Quit;
                }
            }
            Err(fault) => self.fail(fault),
        }
        Next::Continue
    }

    pub(crate) fn end_of_input(&mut self) {
        if let Some(group) = self.group.take() {
            let cause = "`begin` has no `commit`, so none of the group applied";
            self.fail(Fault::new(group.begun, cause));
        }
    }

    fn fail(&mut self, Fault { line, cause }: Fault) {
        if terminal::is_interactive() {
            terminal::error(cause);
        } else {
            terminal::error(format_args!("line {line}: {cause}"));
        }
        self.failed = true;
        if let Some(group) = &mut self.group
            && group.bad_line.is_none()
        {
            group.bad_line = Some(line);
        }
    }

    fn execute(
        &mut self,
        line: usize,
        command: Command,
        children: &mut Children<'_>,
    ) -> Result<Outcome, Fault> {
        let parent = self.parent;
        if self.is_in_group() && !may_be_in_group(&command) {
            let cause = "this cannot be part of a group: `commit` or `abort` first";
            return Err(Fault::new(line, cause));
        }
        match command {
            Command::Get(path) => {
                let model = parent.read();
                let Some(value) = model.pointer(&path) else {
                    let missing = EditError::missing().under(&path);
                    return Err(Fault::new(line, explain(&missing, &model)));
                };
                return Ok(Outcome::Print(results::value(value)));
            }
            Command::Status => return Ok(Outcome::Print(results::status(parent))),
            Command::Changes => return Ok(Outcome::Print(results::changes(parent))),
            Command::Help(name) => return Ok(Outcome::Print(results::help(name))),
            Command::Quit => return Ok(Outcome::Quit),
            Command::Sync => sync(parent, children).map_err(|error| Fault::new(line, error))?,
            Command::Edit(edit) => match &mut self.group {
                Some(group) => group.edits.push((line, edit)),
                None => self.commit(line, &[(line, edit)])?,
            },
            Command::Emit(name, value) => {
                let signal = self.signal_named(name);
                match &mut self.group {
                    Some(group) => group.signals.push((signal, value)),
                    None => self.emit(line, &[(signal, value)])?,
                }
            }
            Command::Begin => {
                self.group = Some(Group {
                    begun: line,
                    edits: Vec::new(),
                    signals: Vec::new(),
                    bad_line: None,
                });
            }
            Command::Abort => {
                self.end_group(line)?;
            }
            Command::Commit => self.commit_group(line)?,
            Command::Accept => parent.accept_changes().map_err(|error| Fault::new(line, error))?,
            Command::Revert => {
                parent.revert_changes().map_err(|error| Fault::new(line, error))?;
            }
            Command::Undo => check_step(line, parent.undo(), "there is nothing to undo")?,
            Command::Redo => check_step(line, parent.redo(), "there is nothing to redo")?,
            Command::Save(path) => {
                self.storage.save(path.as_deref()).map_err(|cause| Fault::new(line, cause))?;
            }
        }
        Ok(Outcome::Done)
    }

    fn signal_named(&mut self, name: String) -> Signal<Value> {
        let name = self.signal_names.get(&*name).copied().unwrap_or_else(|| name.leak());
        self.signal_names.insert(name);
        Signal::new(name)
    }

    fn emit(&self, line: usize, signals: &[(Signal<Value>, Value)]) -> Result<(), Fault> {
        for (signal, value) in signals {
            self.parent.emit(*signal, value).map_err(|error| Fault::new(line, error))?;
        }
        Ok(())
    }

    fn end_group(&mut self, line: usize) -> Result<Group, Fault> {
        let no_group = || Fault::new(line, "there is no group: start one with `begin`");
        self.group.take().ok_or_else(no_group)
    }

    fn commit_group(&mut self, line: usize) -> Result<(), Fault> {
        let group = self.end_group(line)?;
        let Some(bad) = group.bad_line else {
            self.commit(line, &group.edits)?;
            return self.emit(line, &group.signals);
        };
        // Lines at the prompt have no numbers that a person could see.
        let bad = if terminal::is_interactive() { "a line".into() } else { format!("line {bad}") };
        Err(Fault::new(line, format!("{bad} failed, so none of the group applied")))
    }

    /// Makes one commit. A failure is put on the edit that caused it, or else on `line`.
    fn commit(&self, line: usize, edits: &[(usize, Edit)]) -> Result<(), Fault> {
        let mut failed_line = line;
        let mut notes = Vec::new();
        let commit = self.parent.edit(|model| {
            for (line, edit) in edits {
                self.storage.expect_moves(edit);
                if !edit.apply(self.medium, model, &mut notes) {
                    failed_line = *line;
                    break;
                }
            }
        });
        commit.map_err(|error| Fault::new(failed_line, explain(&error, &self.parent.read())))?;
        for note in notes {
            say(format_args!("note: {note}"));
        }
        Ok(())
    }
}

/// A group holds only edits and signals. Other commands may come between them if they change nothing.
fn may_be_in_group(command: &Command) -> bool {
    match command {
        Command::Edit(_)
        | Command::Emit(..)
        | Command::Commit
        | Command::Abort
        | Command::Get(_)
        | Command::Sync
        | Command::Status
        | Command::Changes
        | Command::Help(_)
        | Command::Quit => true,
        Command::Begin
        | Command::Accept
        | Command::Revert
        | Command::Undo
        | Command::Redo
        | Command::Save(_) => false,
    }
}

/// An undo or a redo that had nothing to do is a failure.
fn check_step(line: usize, commit: Result<Commit, EditError>, nothing: &str) -> Result<(), Fault> {
    match commit {
        Ok(commit) if commit.is_empty() => Err(Fault::new(line, nothing)),
        Ok(_) => Ok(()),
        Err(error) => Err(Fault::new(line, error)),
    }
}

fn print(result: String) -> io::Result<()> {
    pipemirror_cli::inherited::write_output((result + "\n").as_bytes())
}

fn sync(
    parent: &Parent<Value>,
    children: &mut Children<'_>,
) -> Result<(), pipemirror_parent::Error> {
    let start = Instant::now();
    let seq = parent.seq();
    children.sync()?;
    let waited = start.elapsed();
    let count = parent.children().iter().filter(|child| child.acked >= Some(seq)).count();
    if count > 0 {
        say(format_args!(
            "seq {seq} acknowledged by {} after {waited:.0?}",
            results::children_in_words(count)
        ));
    }
    Ok(())
}
