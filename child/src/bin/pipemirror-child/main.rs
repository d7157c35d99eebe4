//! `pipemirror-child`: follows any parent, and prints its model.

mod args;
mod describe;
mod generate;
mod interface;
mod printer;
mod tree;
mod web;

use std::io::ErrorKind;
use std::process::ExitCode;
use std::sync::OnceLock;

use clap::Parser;
use pipemirror_child::{
    CallError, Caller, Error, Event, Feed, Method, Mirror, Peer, Pointer, ProposeError, State,
    Value,
};
use pipemirror_cli::{Medium, complain, explain, inherited, print_completions, trace_wire};
use pipemirror_protocol::__private::UserOf;

use crate::args::{Args, Output};
use crate::printer::Printer;

const USAGE: u8 = 2;
const VANISHED: u8 = 3;

/// The first parent of another user that was met, to name if it is not trusted.
static STRANGER: OnceLock<Peer> = OnceLock::new();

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
        Ok(code) => code,
        Err(Error::Observer(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error @ Error::Untrusted) => {
            let user = UserOf(STRANGER.get_or_init(Peer::default));
            complain(format_args!(
                "error: {error}: it runs as user {user}; `--trust {user}` would follow it"
            ));
            ExitCode::FAILURE
        }
        Err(error) => {
            complain(format_args!("error: {error}"));
            if matches!(error, Error::Vanished) { VANISHED.into() } else { ExitCode::FAILURE }
        }
    }
}

fn run(args: &Args) -> Result<ExitCode, Error> {
    if let Some(method) = &args.call {
        return call(method, args);
    }
    if let Some(feed) = &args.open {
        return open(feed, args);
    }
    if let Some(port) = args.web.port {
        return web::serve(port, args);
    }
    if args.describe || args.generate.is_some() || args.check.is_some() {
        return interface::run(args);
    }
    let leaves = args.once || !args.propose.is_empty();
    if args.output == Output::Tree && !leaves {
        return browse(args);
    }
    let mirror = connect(args, if leaves { Output::None } else { args.output })?;
    if !args.propose.is_empty() && !propose(&mirror, args)? {
        return Ok(ExitCode::FAILURE);
    }
    if leaves {
        mirror.close();
        if args.once {
            return print(&format!("{}\n", mirror.read()));
        }
        return Ok(ExitCode::SUCCESS);
    }
    if args.output != Output::None || args.signals || args.states {
        let printing = mirror.clone();
        std::thread::spawn(move || {
            if inherited::wait_for_reader_to_go() {
                printing.close();
            }
        });
    }
    for event in mirror.events() {
        if !matches!(event, Event::Status | Event::State(State::Closed | State::Lost)) {
            complain(event);
        }
    }
    mirror.wait_closed().map(|()| ExitCode::SUCCESS)
}

fn is_own_user(peer: &Peer) -> bool {
    if !peer.is_same_user() {
        STRANGER.get_or_init(|| *peer);
    }
    peer.is_same_user()
}

fn print(result: &str) -> Result<ExitCode, Error> {
    inherited::write_output(result.as_bytes()).map_err(|error| Error::Observer(error.into()))?;
    Ok(ExitCode::SUCCESS)
}

fn connect_caller(args: &Args) -> Result<Caller, Error> {
    let mut builder = Caller::builder().timeout(args.timeout).trust(is_own_user);
    for user in &args.trust {
        builder = builder.trust_user(user);
    }
    if let Some(pipe) = &args.pipe {
        builder = builder.pipe(pipe);
    }
    if let Some(format) = args.format {
        builder = builder.format(format);
    }
    builder.connect()
}

fn call(name: &str, args: &Args) -> Result<ExitCode, Error> {
    let method = Method::<Value, Value>::new(name.to_owned().leak());
    let arguments = args.args.as_ref().unwrap_or(&Value::Null);
    match connect_caller(args)?.call(method, arguments, args.timeout) {
        Ok(result) => print(&format!("{result}\n")),
        Err(error) => Ok(failed(&error)),
    }
}

fn open(name: &str, args: &Args) -> Result<ExitCode, Error> {
    let feed = Feed::<Value, Value>::new(name.to_owned().leak());
    let caller = connect_caller(args)?;
    let items = match caller.open(feed, args.args.as_ref().unwrap_or(&Value::Null)) {
        Ok(items) => items,
        Err(error) => return Ok(failed(&error)),
    };
    // A quiet feed would otherwise outlive `head`.
    std::thread::spawn(|| {
        if inherited::wait_for_reader_to_go() {
            std::process::exit(0);
        }
    });
    for item in items {
        match item {
            Ok(item) => drop(print(&format!("{item}\n"))?),
            Err(CallError::Unknown) if caller.state() == State::Lost => {
                return Err(Error::Vanished);
            }
            Err(error) => return Ok(failed(&error)),
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn failed(error: &CallError) -> ExitCode {
    complain(format_args!("error: {error}"));
    ExitCode::FAILURE
}

fn browse(args: &Args) -> Result<ExitCode, Error> {
    if args.signals {
        complain("error: the tree has no place for signals: use another --output with --signals");
        return Ok(USAGE.into());
    }
    if args.states {
        complain("error: the tree shows the state itself: use another --output with --states");
        return Ok(USAGE.into());
    }
    let pipe = args.pipe_name();
    if let Err(reason) = tree::check_terminal(&pipe, args.trace) {
        complain(format_args!("error: {reason}"));
        return Ok(USAGE.into());
    }
    let mirror = connect(args, Output::None)?;
    let shown = tree::show(&mirror, &pipe, args.only.as_ref().map_or("", Pointer::as_str));
    mirror.close();
    if let Err(error) = shown {
        complain(format_args!("error: cannot show the tree: {error}"));
        return Ok(ExitCode::FAILURE);
    }
    mirror.wait_closed().map(|()| ExitCode::SUCCESS)
}

fn connect(args: &Args, output: Output) -> Result<Mirror<Value>, Error> {
    let mut builder = Mirror::builder()
        .timeout(args.timeout)
        .reconnect(args.reconnect)
        .document(args.document)
        .trust(is_own_user);
    for user in &args.trust {
        builder = builder.trust_user(user);
    }
    if let Some(pipe) = &args.pipe {
        builder = builder.pipe(pipe);
    }
    if let Some(format) = args.format {
        builder = builder.format(format);
    }
    if let Some(only) = &args.only {
        builder = builder.only(only.as_str());
    }
    if let Some(interval) = args.heartbeat {
        builder = builder.heartbeat(interval);
    }
    if output != Output::None || args.out.is_some() || args.signals || args.states {
        builder = builder.observer(Printer::new(output, args));
    }
    builder.connect()
}

/// Returns whether the parent agreed.
fn propose(mirror: &Mirror<Value>, args: &Args) -> Result<bool, Error> {
    let mut notes = Vec::new();
    let verdict = mirror.propose_retrying(args.timeout, |model| {
        // Those of an earlier try no longer hold.
        notes.clear();
        for edit in &args.propose {
            if !edit.apply(Medium::Unknown, model, &mut notes) {
                break;
            }
        }
    });
    for note in notes.iter().filter(|_| verdict.is_ok()) {
        complain(format_args!("note: {note}"));
    }
    match &verdict {
        Ok(commit) if commit.is_empty() => complain("nothing changed"),
        Ok(commit) => complain(format_args!("committed as seq {}", commit.seq())),
        Err(ProposeError::Edit(error)) => {
            complain(format_args!("error: {}", explain(error, &mirror.read())));
        }
        Err(error) => {
            complain(format_args!("error: {error}"));
            if mirror.state() == State::Lost {
                mirror.wait_closed()?;
            }
        }
    }
    Ok(verdict.is_ok())
}
