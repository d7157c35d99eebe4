//! `pipemirror-parent`: serves a model, and edits it on command.

mod args;
mod children;
mod document;
mod input;
mod results;
mod schema;
mod shell;
mod storage;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use crossbeam_channel::{Receiver, never, select_biased};
use pipemirror_cli::file::{ModelFile, in_file};
use pipemirror_cli::{inherited, print_completions, trace_wire};
use pipemirror_parent::{Limits, Map, Parent, ParentBuilder, Tracked, Value};
use pipemirror_protocol::__private::DEFAULT_PIPE;

use crate::args::Args;
use crate::children::Children;
use crate::shell::{Next, Shell};
use crate::storage::Storage;
use crate::terminal::{Progress, Prompt, say};

/// How many commits `undo` can reverse.
const HISTORY: usize = 1000;

fn main() -> ExitCode {
    inherited::reset_signals();
    let args = Args::parse();
    if let Some(shell) = args.completions {
        print_completions::<Args>(shell);
        return ExitCode::SUCCESS;
    }
    if args.trace {
        trace_wire();
    }
    match run(&args) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            terminal::error(error);
            ExitCode::FAILURE
        }
    }
}

type Failure = Box<dyn std::error::Error>;

/// Returns whether all went well.
fn run(args: &Args) -> Result<bool, Failure> {
    let (mut file, model) = load(args)?;
    let is_prompted =
        args.script.is_none() && !inherited::is_in_background() && Prompt::is_possible();
    let mut lines = if is_prompted { never() } else { input::lines(args.script.as_deref())? };
    let saves = match file.as_mut().filter(|_| args.watch) {
        Some(file) => {
            file.watch().map_err(|error| format!("cannot watch {}", in_file(file.path(), error)))?
        }
        None => never(),
    };
    let signals = signals()?;
    let parent = listen(model, file.as_ref(), args)?;
    let mut children = Children::new(&parent, args, signals.clone());
    if !children.start() {
        return Ok(children.close());
    }

    let stays = args.stay || args.watch;
    let mut prompt = None;
    if is_prompted && signals.is_empty() {
        let (opened, typed) = Prompt::open(&parent, stays)?;
        say(format_args!("serving on {}; `help` lists the commands", parent.pipe().display()));
        opened.ask_for_command();
        prompt = Some(opened);
        lines = typed;
    }
    let mut shell = Shell::new(&parent, Storage::new(&parent, file), args.document);
    let events = children.events();
    loop {
        // In order of urgency, so that a long script holds up neither a signal nor a report.
        select_biased! {
            recv(signals) -> _ => break,
            recv(events) -> event => children.report(&event?),
            recv(saves) -> save => match save? {
                Ok(save) => children.showing_acks(|_| shell.reload(save)),
                Err(error) => {
                    terminal::error(format_args!("later edits of the file may be missed: {error}"));
                }
            },
            recv(lines) -> line => match line {
                Ok(line) => {
                    let next = children.showing_acks(|children| shell.run(line, children));
                    // After a signal, a new prompt would take the terminal as it is being restored.
                    if next == Next::Quit || !signals.is_empty() {
                        break;
                    }
                    match &prompt {
                        Some(prompt) if shell.is_in_group() => prompt.ask_for_group_command(),
                        Some(prompt) => prompt.ask_for_command(),
                        None => {}
                    }
                }
                Err(_) if stays => {
                    shell.end_of_input();
                    lines = never();
                }
                Err(_) => break,
            },
        }
    }
    drop(prompt);
    shell.end_of_input();
    let children_did_well = children.close();
    Ok(children_did_well && shell.succeeded())
}

/// The starting model. It has its schema before any child can propose an edit.
fn load(args: &Args) -> Result<(Option<ModelFile>, Tracked<Value>), Failure> {
    let path = args.file.as_deref();
    let _progress = path.map(|path| Progress::start(format!("loading {}", path.display())));
    let (file, model) = path.map(ModelFile::load).transpose()?.unzip();
    let mut model =
        Tracked::with_limits(model.unwrap_or_else(|| Map::new().into()), Limits::default())?;
    model.keep_history(HISTORY);
    if let Some(file) = &file {
        storage::follow(file, &model);
    }
    if args.document {
        document::keep_list_types(&mut model);
    }
    if let Some(schema) = &args.schema {
        schema::enforce(schema, &mut model)?;
    }
    Ok((file, model))
}

fn listen(
    model: Tracked<Value>,
    file: Option<&ModelFile>,
    args: &Args,
) -> Result<Parent<Value>, Failure> {
    let mut builder = ParentBuilder::from(model).format(args.format).document(args.document);
    if let Some(root) = args.root.as_deref().or_else(|| file?.root()) {
        builder = builder.document_root(root);
    }
    if let Some(pipe) =
        args.pipe.as_deref().or(args.command.is_empty().then_some(DEFAULT_PIPE.as_ref()))
    {
        builder = builder.pipe(pipe);
    }
    if let Some(schema) = &args.schema {
        builder = builder.__interface(schema::interface(schema, args.file.as_deref())?);
    }
    for user in &args.allow_user {
        builder = builder.allow_user(user);
    }
    for group in &args.allow_group {
        builder = builder.allow_group(group);
    }
    if args.writable {
        builder = builder.writable(|model| model);
    }
    Ok(builder.listen()?)
}

/// Gets a message for SIGINT, SIGTERM and SIGHUP, or Ctrl-C on Windows.
fn signals() -> Result<Receiver<()>, Failure> {
    let (sender, receiver) = crossbeam_channel::bounded(1);
    inherited::on_termination(move || {
        let _one_is_waiting_already = sender.try_send(());
    })?;
    Ok(receiver)
}
