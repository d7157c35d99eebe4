//! Runs commands on the model.

use std::io::{self, ErrorKind, Write};
use std::time::Instant;

use pipemirror_cli::{Command, Edit, explain};
use pipemirror_parent::{Commit, EditError, Parent, Value};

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
    /// A line in it that was bad, so that none of it may apply.
    spoiled: Option<usize>,
}

/// A line number, and what went wrong there.
type Fault = (usize, String);

pub(crate) struct Shell<'a> {
    parent: &'a Parent<Value>,
    storage: Storage<'a>,
    group: Option<Group>,
    failed: bool,
}

impl<'a> Shell<'a> {
    pub(crate) fn new(parent: &'a Parent<Value>, storage: Storage<'a>) -> Self {
        Self { parent, storage, group: None, failed: false }
    }

    pub(crate) fn succeeded(&self) -> bool {
        !self.failed
    }

    pub(crate) fn is_in_group(&self) -> bool {
        self.group.is_some()
    }

    pub(crate) fn reload(&mut self) {
        self.storage.reload();
    }

    pub(crate) fn run(&mut self, Line { number, text }: Line, children: &mut Children<'_>) -> Next {
        let outcome = match text.and_then(|text| Command::parse(&text)) {
            Ok(Some(Command::Quit)) => return Next::Quit,
            Ok(Some(command)) => self.execute(number, command, children),
            Ok(None) => Ok(None),
            Err(cause) => Err((number, cause)),
        };
        match outcome.map(|result| result.map(print)) {
            Ok(Some(Err(error))) => {
                if error.kind() != ErrorKind::BrokenPipe {
                    self.fail((number, format!("cannot write the result: {error}")));
                }
                return Next::Quit;
            }
            Ok(_) => {}
            Err(fault) => self.fail(fault),
        }
        Next::Continue
    }

    pub(crate) fn end_of_input(&mut self) {
        if let Some(group) = self.group.take() {
            self.fail((
                group.begun,
                "`begin` has no `commit`, so none of the group applied".into(),
            ));
        }
    }

    fn fail(&mut self, (number, cause): Fault) {
        match terminal::is_interactive() {
            true => terminal::error(cause),
            false => terminal::error(format_args!("line {number}: {cause}")),
        }
        self.failed = true;
        self.group.iter_mut().for_each(|group| _ = group.spoiled.get_or_insert(number));
    }

    /// Returns what to print, if anything.
    fn execute(
        &mut self,
        number: usize,
        command: Command,
        children: &mut Children<'_>,
    ) -> Result<Option<String>, Fault> {
        let (parent, here) =
            (self.parent, |cause: &dyn std::fmt::Display| (number, cause.to_string()));
        let stepped = |commit: Result<Commit, EditError>, nothing: &str| match commit {
            Ok(commit) if commit.is_empty() => Err(here(&nothing)),
            other => other.map(drop).map_err(|error| here(&error)),
        };
        match (command, &mut self.group) {
            (Command::Get(path), _) => {
                let model = parent.read();
                let missing = || here(&explain(&EditError::missing().under(&path), &model));
                return model
                    .pointer(&path)
                    .map(|value| Some(results::value(value)))
                    .ok_or_else(missing);
            }
            (Command::Status, _) => return Ok(Some(results::status(parent))),
            (Command::Changes, _) => return Ok(Some(results::changes(parent))),
            (Command::Help, _) => return Ok(Some(results::help())),
            (Command::Sync, _) => sync(parent, children).map_err(|error| here(&error))?,
            (Command::Edit(edit), Some(group)) => group.edits.push((number, edit)),
            (Command::Edit(edit), None) => self.commit(number, &[(number, edit)])?,
            (Command::Begin, None) => {
                self.group = Some(Group { begun: number, edits: Vec::new(), spoiled: None })
            }
            (Command::Commit | Command::Abort, None) => {
                return Err(here(&"there is no group: start one with `begin`"));
            }
            (Command::Abort, _) => self.group = None,
            (Command::Commit, group) => match group.take() {
                Some(Group { spoiled: Some(bad), .. }) => {
                    let line = if terminal::is_interactive() {
                        "a line".into()
                    } else {
                        format!("line {bad}")
                    };
                    return Err(here(&format_args!("{line} failed, so none of the group applied")));
                }
                group => {
                    group.into_iter().try_for_each(|group| self.commit(number, &group.edits))?
                }
            },
            (_, Some(_)) => {
                return Err(here(&"this cannot be part of a group: `commit` or `abort` first"));
            }
            (Command::Accept, _) => parent.accept_changes().map_err(|error| here(&error))?,
            (Command::Revert, _) => _ = parent.revert_changes().map_err(|error| here(&error))?,
            (Command::Undo, _) => stepped(parent.undo(), "there is nothing to undo")?,
            (Command::Redo, _) => stepped(parent.redo(), "there is nothing to redo")?,
            (Command::Save(path), _) => {
                self.storage.save(path.as_deref()).map_err(|cause| (number, cause))?
            }
            (Command::Quit, _) => unreachable!("`run` has dealt with it"),
        }
        Ok(None)
    }

    /// Makes one commit. A failure is put on the edit that caused it, or else on line `number`.
    fn commit(&self, number: usize, edits: &[(usize, Edit)]) -> Result<(), Fault> {
        let mut culprit = None;
        let commit =
            self.parent.edit(|model| culprit = edits.iter().find(|(_, edit)| !edit.apply(model)));
        commit.map(drop).map_err(|error| {
            (culprit.map_or(number, |(line, _)| *line), explain(&error, &self.parent.read()))
        })
    }
}

fn print(result: String) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all((result + "\n").as_bytes()).and_then(|()| out.flush())
}

fn sync(
    parent: &Parent<Value>,
    children: &mut Children<'_>,
) -> Result<(), pipemirror_parent::Error> {
    let (start, seq) = (Instant::now(), parent.seq());
    children.sync()?;
    let waited = start.elapsed();
    let count = parent.children().iter().filter(|child| child.acked >= Some(seq)).count();
    if count > 0 {
        say(format_args!(
            "seq {seq} acknowledged by {} after {waited:.0?}",
            results::headcount(count)
        ));
    }
    Ok(())
}
