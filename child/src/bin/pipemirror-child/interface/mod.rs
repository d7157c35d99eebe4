//! `--describe`, `--generate` and `--check`, of a running parent or of `--interface FILE`.

mod outline;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::process::ExitCode;

use pipemirror_child::{CallError, Error, Method, Mirror, NotRun, Pointer, Value};
use pipemirror_cli::complain;
use pipemirror_model::__private::Printable;
use pipemirror_protocol::__private::FIRST_WITH_FEEDS;
use pipemirror_protocol::__private::interface::{
    CHECK, Check, DESCRIBE, Document, LARGEST_DOCUMENT,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::outline::outline;
use crate::args::{Args, Output};
use crate::describe::describe;
use crate::generate::generate;
use crate::{connect, print};

/// Why there is no answer. An error of the link is kept apart, since it decides the exit code.
enum Failure {
    Link(Error),
    Other(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Link(error)
    }
}

fn other(cause: impl ToString) -> Failure {
    Failure::Other(cause.to_string())
}

pub(crate) fn run(args: &Args) -> Result<ExitCode, Error> {
    let outcome = match &args.check {
        Some(path) => check(path, args),
        None => show(args),
    };
    match outcome {
        Ok(code) => Ok(code),
        Err(Failure::Link(error)) => Err(error),
        Err(Failure::Other(cause)) => {
            complain(format_args!("error: {cause}"));
            Ok(ExitCode::FAILURE)
        }
    }
}

fn show(args: &Args) -> Result<ExitCode, Failure> {
    let document = if let Some(path) = &args.interface {
        let whole = read(path)?;
        match &args.only {
            Some(view) => whole.narrowed(Some(view), &|_| true),
            None => whole,
        }
    } else {
        let mirror = connect(args, Output::None)?;
        let text = match ask(&mirror, DESCRIBE, &(), args) {
            // A parent that closes at once has still said what it has, in its welcome.
            Err(CallError::NotRun(NotRun::Closing | NotRun::NotLive, _)) if args.describe => None,
            answer => answer.map_err(other)?.flatten(),
        };
        match text {
            Some(text) => text
                .parse()
                .map_err(|error| other(format_args!("the parent's interface: {error}")))?,
            None if args.describe => {
                let parent = mirror.__parent();
                return Ok(print(&describe(&parent.schema, &parent.methods, &parent.feeds))?);
            }
            None => {
                return Err(other(
                    "the parent declares no interface; `--describe` shows what it has",
                ));
            }
        }
    };
    let text =
        args.generate.map_or_else(|| outline(&document), |language| generate(&document, language));
    Ok(print(&text)?)
}

fn check(path: &Path, args: &Args) -> Result<ExitCode, Failure> {
    let child = read(path)?;
    let Check { breaks, uncompared, .. } = if let Some(path) = &args.interface {
        let view: &Pointer = args.only.as_ref().unwrap_or(&child.view);
        read(path)?.check(&child, Some(view), &|_| true).map_err(other)?
    } else {
        // A document that was made for a view is checked by a mirror of that view.
        let only =
            args.only.clone().or_else(|| Some(child.view.clone()).filter(|view| !view.is_root()));
        let mirror = connect(&Args { only, ..args.clone() }, Output::None)?;
        let answer = ask(&mirror, CHECK, &child.to_value().to_string(), args).map_err(other)?;
        answer.unwrap_or_else(|| child.unchecked(true))
    };
    for place in uncompared {
        complain(format_args!(
            "note: {}: not compared, since one side has no type for it",
            Printable(&place)
        ));
    }
    print(&String::from_iter(breaks.iter().map(|one| format!("{one}\n"))))?;
    if breaks.is_empty() {
        return Ok(ExitCode::SUCCESS);
    }
    Err(other(format_args!("a child that was generated from {} would break", path.display())))
}

/// Calls a built-in method, and leaves. A parent that is too old to have it gives `None`.
fn ask<A: Serialize, R: DeserializeOwned>(
    mirror: &Mirror<Value>,
    method: Method<A, R>,
    arguments: &A,
    args: &Args,
) -> Result<Option<R>, CallError> {
    let has_it = mirror.__parent().version >= FIRST_WITH_FEEDS;
    let answer = has_it.then(|| mirror.call(method, arguments, args.timeout));
    mirror.close();
    match answer {
        None | Some(Err(CallError::NotRun(NotRun::NoSuchMethod, _))) => Ok(None),
        answer => answer.transpose(),
    }
}

fn read(path: &Path) -> Result<Document, Failure> {
    let document = || -> Result<Document, Box<dyn std::error::Error>> {
        // One byte too many is enough for the reader to refuse it, and a device may never end.
        let mut bytes = Vec::new();
        File::open(path)?.take(LARGEST_DOCUMENT as u64 + 1).read_to_end(&mut bytes)?;
        if bytes.len() > LARGEST_DOCUMENT {
            return Ok(String::from_utf8_lossy(&bytes).parse()?);
        }
        Ok(String::from_utf8(bytes)?.parse()?)
    };
    document().map_err(|cause| other(format_args!("{}: {cause}", path.display())))
}
