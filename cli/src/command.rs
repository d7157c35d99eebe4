//! The command language: one command a line.

use std::path::PathBuf;

use pipemirror_model::__private::JsonReader;
use pipemirror_model::{Pointer, Value};

use crate::edit::{Edit, read_patch, value};
use crate::suggest::nearest;

/// Each command's name, its arguments, and what it does.
pub const COMMANDS: &[(&str, &str, &str)] = &[
    ("set", "POINTER VALUE", "replace a value, or add a map key"),
    ("insert", "POINTER VALUE", "insert a list item before that position, or add a map key"),
    ("push", "POINTER VALUE", "append to the list at POINTER"),
    ("remove", "POINTER", "remove a list item or a map key"),
    ("move", "FROM TO", "move a value"),
    ("splice", "POINTER AT DELETE VALUE", "edit a text, counted in code points, or a list"),
    ("begin", "", "start a group of edits that makes one commit"),
    ("commit", "", "apply the group: all of it, or none"),
    ("abort", "", "discard the group"),
    ("emit", "NAME [VALUE]", "send a signal"),
    ("get", "[POINTER]", "print a value as one line of JSON"),
    ("sync", "", "wait until every child has acknowledged"),
    ("status", "", "print the sequence number, the dirty flag and the children"),
    ("changes", "", "print what differs from the accepted model"),
    ("accept", "", "make the model as it is the accepted one"),
    ("revert", "", "go back to the accepted model"),
    ("undo", "", "reverse the last commit"),
    ("redo", "", "reverse the last undo"),
    ("save", "[FILE]", "write the model, and accept it"),
    ("help", "[COMMAND]", "print this list, or one line of it"),
    ("quit", "", "say goodbye to the children and exit"),
];

/// One line of input.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "COMMANDS describes each")]
pub enum Command {
    Edit(Edit),
    Begin,
    Commit,
    Abort,
    Emit(String, Value),
    Get(Pointer),
    Sync,
    Status,
    Changes,
    Accept,
    Revert,
    Undo,
    Redo,
    Save(Option<PathBuf>),
    Help(Option<&'static str>),
    Quit,
}

impl Command {
    /// Parses a line. A blank one, or a comment, gives `None`.
    pub fn parse(line: &str) -> Result<Option<Self>, String> {
        let line = line.trim_ascii();
        if line.is_empty() || line.starts_with('#') {
            return Ok(None);
        }
        if line.starts_with('[') {
            read_patch(line)?;
            return Ok(Some(Self::Edit(Edit::Patch(line.to_owned()))));
        }
        let mut words = Words(line);
        let (name, arguments) = command_named(words.word()?)?;
        let command = Self::with_arguments(name, &mut words).and_then(|command| match words.0 {
            "" => Ok(Some(command)),
            more => Err(format!("unexpected {more:.40?}")),
        });
        command.map_err(|cause| format!("{cause}; usage: {name} {arguments}").trim_end().to_owned())
    }

    fn with_arguments(name: &str, words: &mut Words<'_>) -> Result<Self, String> {
        Ok(match name {
            "set" => Self::Edit(Edit::Set(words.pointer()?, words.rest()?)),
            "insert" => Self::Edit(Edit::Insert(words.pointer()?, words.rest()?)),
            "push" => Self::Edit(Edit::Push(words.pointer()?, words.rest()?)),
            "remove" => Self::Edit(Edit::Remove(words.pointer()?)),
            "move" => Self::Edit(Edit::Move(words.pointer()?, words.pointer()?)),
            "splice" => Self::Edit(Edit::Splice(
                words.pointer()?,
                words.count()?,
                words.count()?,
                words.rest()?,
            )),
            "emit" => {
                let name = words.word()?.to_owned();
                let value = words.rest().map_or(Ok(Value::Null), |words| value(&words, None));
                Self::Emit(name, value.map_err(|error| error.to_string())?)
            }
            "get" if words.0.is_empty() => Self::Get(Pointer::root()),
            "get" => Self::Get(words.pointer()?),
            "save" => Self::Save(words.rest().ok().map(|name| match name.parse() {
                Ok(Value::Text(quoted)) => quoted.into(),
                _ => name.into(),
            })),
            "begin" => Self::Begin,
            "commit" => Self::Commit,
            "abort" => Self::Abort,
            "sync" => Self::Sync,
            "status" => Self::Status,
            "changes" => Self::Changes,
            "accept" => Self::Accept,
            "revert" => Self::Revert,
            "undo" => Self::Undo,
            "redo" => Self::Redo,
            "quit" => Self::Quit,
            "help" if words.0.is_empty() => Self::Help(None),
            "help" => Self::Help(Some(command_named(words.word()?)?.0)),
            _ => unreachable!("{name} is in COMMANDS, and has no arm here"),
        })
    }
}

/// A command's own name, and its arguments.
fn command_named(word: &str) -> Result<(&'static str, &'static str), String> {
    let word = if word == "exit" { "quit" } else { word };
    if let Some((name, arguments, _)) = COMMANDS.iter().find(|(known, ..)| *known == word) {
        return Ok((name, arguments));
    }
    let hint = nearest(word, COMMANDS.iter().map(|(name, ..)| *name))
        .map(|name| format!("did you mean `{name}`?"));
    Err(format!("unknown command {word:.40?}; {}", hint.as_deref().unwrap_or("`help` lists them")))
}

/// What is left of a line, without blanks at either end.
struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    fn take(&mut self, len: usize) -> Result<&'a str, String> {
        let (taken, rest) = self.0.split_at(len);
        self.0 = rest.trim_ascii_start();
        if taken.is_empty() { Err("an argument is missing".into()) } else { Ok(taken) }
    }

    fn word(&mut self) -> Result<&'a str, String> {
        self.take(self.0.find(|c: char| c.is_ascii_whitespace()).unwrap_or(self.0.len()))
    }

    fn rest(&mut self) -> Result<String, String> {
        self.take(self.0.len()).map(str::to_owned)
    }

    fn count(&mut self) -> Result<usize, String> {
        let word = self.word()?;
        word.parse().map_err(|_| format!("{word:.40?} is not a count"))
    }

    fn pointer(&mut self) -> Result<Pointer, String> {
        let parsed = if self.0.starts_with('"') {
            let (text, rest) = JsonReader::new(self.0, 0)
                .first()
                .map_err(|error| format!("in the pointer, {}", error.cause()))?;
            self.0 = rest.trim_ascii_start();
            text.as_str().unwrap_or_default().parse::<Pointer>()
        } else {
            let word = self.word()?;
            if !word.starts_with('/')
                && let Err(error) = word.parse::<Pointer>()
            {
                return Err(format!("{error}; did you mean /{word:.60}?"));
            }
            word.parse()
        };
        parsed.map_err(|error| error.to_string())
    }
}
