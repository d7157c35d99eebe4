//! The Rust child's driver for the scenarios in `tests/children`, whose README has the commands.

mod feeds;
mod forms;

use std::sync::OnceLock;
use std::time::Duration;
use std::{io, mem, thread};

use futures_lite::future::{FutureExt, block_on, try_zip};
use pipemirror_child::{
    Action, Caller, Cursor, Limits, Map, Method, Mirror, Operation, Pointer, ProposeError,
    Receiver, Signal, SignalError, Value,
};

use crate::forms::{Failure, escaped, object, operation};

static MIRROR: OnceLock<Mirror<Value>> = OnceLock::new();
static CALLER: OnceLock<Caller> = OnceLock::new();

fn main() {
    for line in io::stdin().lines() {
        let command: Value = line.expect("a line of UTF-8").parse().expect("a line of JSON");
        thread::spawn(move || answer(&command));
    }
}

fn answer(command: &Value) {
    let mut answer = Map::from_iter([("id", command["id"].clone())]);
    match obey(command) {
        Ok(result) => {
            answer.insert("ok", result);
        }
        Err(failure) => {
            answer.insert("error", Value::from(failure.kind));
            answer.insert("message", Value::from(failure.message));
            if let Some(reason) = failure.reason {
                answer.insert("reason", Value::from(reason));
            }
        }
    }
    println!("{}", Value::from(answer));
}

fn obey(command: &Value) -> Result<Value, Failure> {
    match text(command, "do") {
        "read" => return Ok(read()),
        "propose" => return propose(command),
        "call" => return call(command),
        "take" => return feeds::take(command),
        "feeds" => return Ok(feeds::names()),
        "open" => feeds::open(command),
        "cancel" => feeds::cancel(command),
        "methods" => return Ok(mirror().methods().into_iter().collect()),
        "connect" if command["caller"] == Value::Bool(true) => {
            let caller = Caller::connect(text(command, "pipe"))?;
            CALLER.get_or_init(|| caller);
        }
        "connect" => connect(command)?,
        "watch" => watch(text(command, "path"))?,
        "increment" => increment(command)?,
        "drag" => drag(&text(command, "path").parse()?, list(command, "values"))?,
        "callback" if text(command, "then") == "close" => {
            on_change(&Pointer::root(), |_| mirror().close());
        }
        "callback" => on_change(&Pointer::root(), |_| block()),
        "close" => mirror().close(),
        "closed" => mirror().wait_closed()?,
        other => panic!("there is no command {other:?}"),
    }
    Ok(Value::Null)
}

fn mirror() -> &'static Mirror<Value> {
    MIRROR.wait()
}

fn text<'a>(command: &'a Value, field: &str) -> &'a str {
    command[field].as_str().unwrap_or_else(|| panic!("{command} has no {field}"))
}

fn list<'a>(command: &'a Value, field: &str) -> &'a [Value] {
    command[field].as_list().unwrap_or_default()
}

fn timeout(command: &Value) -> Duration {
    match command.as_map().and_then(|fields| fields.get("timeout_ms")) {
        None => Duration::from_secs(5),
        Some(millis) => millis.as_u64().map_or(Duration::MAX, Duration::from_millis),
    }
}

fn connect(command: &Value) -> Result<(), Failure> {
    let mut builder = Mirror::builder()
        .pipe(text(command, "pipe"))
        .timeout(timeout(command))
        .reconnect(command["reconnect"] == Value::Bool(true));
    if let Some(only) = command["only"].as_str() {
        builder = builder.only(only);
    }
    if let Some(millis) = command["heartbeat_ms"].as_u64() {
        builder = builder.heartbeat(Duration::from_millis(millis));
    }
    if let Some(bytes) = command["max_message"].as_u64() {
        let mut limits = Limits::default();
        limits.commit_bytes = bytes as usize;
        builder = builder.limits(limits);
    }
    for user in list(command, "trust") {
        builder = builder.trust_user(&user.as_str().map_or_else(|| user.to_string(), String::from));
    }
    for name in list(command, "signals") {
        let name: &str = name.as_str().expect("a signal's name").to_owned().leak();
        let receiver = builder.signals(Signal::new(name));
        thread::spawn(move || print_signals(name, receiver));
    }
    let mirror = builder.connect()?;
    MIRROR.get_or_init(|| mirror);
    Ok(())
}

fn print_signals(name: &str, receiver: Receiver<Result<Value, SignalError>>) {
    for signal in receiver {
        let event = match signal {
            Ok(value) => object([
                ("event", "signal".into()),
                ("name", name.into()),
                ("value", escaped(&value)),
                ("seq", mirror().seq().into()),
            ]),
            Err(_) => object([("event", "missed".into()), ("name", name.into())]),
        };
        println!("{event}");
    }
}

fn read() -> Value {
    let state = mirror().state().to_string();
    let model = mirror().read();
    let seq = pipemirror_child::Ref::seq(&model);
    object([("state", state.into()), ("seq", seq.into()), ("value", escaped(&model))])
}

/// Watches for the rest of the run, without the call that a new watcher gets at once.
fn on_change(path: &Pointer, callback: impl Fn(Option<&Value>) + Send + 'static) {
    let subscription = mirror().watch(
        |root| {
            path.tokens().fold(root, |selector, token| match token.parse() {
                Ok(index) => selector.at(index),
                Err(_) => selector.key(&token),
            })
        },
        move |change| {
            if !change.initial {
                callback(change.new);
            }
        },
    );
    mem::forget(subscription);
}

fn watch(path: &str) -> Result<(), Failure> {
    let name = Value::from(path);
    on_change(&path.parse()?, move |new| {
        let value = new.map_or(Value::Null, escaped);
        println!(
            "{}",
            object([("event", "watch".into()), ("path", name.clone()), ("value", value)])
        );
    });
    Ok(())
}

fn block() {
    println!("{}", object([("event", "blocked".into())]));
    loop {
        thread::park();
    }
}

fn propose(command: &Value) -> Result<Value, Failure> {
    let operations = list(command, "ops").iter().map(operation).collect::<Result<Vec<_>, _>>()?;
    let commit = mirror().propose(timeout(command), |model| {
        for operation in operations {
            model.apply(operation);
        }
    })?;
    Ok(object([("changed", (!commit.is_empty()).into()), ("seq", mirror().seq().into())]))
}

fn increment(command: &Value) -> Result<(), Failure> {
    let path: Pointer = text(command, "path").parse()?;
    let timeout = Duration::from_millis(command["timeout_ms"].as_u64().unwrap_or(20_000));
    mirror().propose_retrying(timeout, |model| {
        let count = model.get().and_then(|model| model.pointer(&path)).and_then(Value::as_u64);
        let next = count.expect("an integer to add to") + 1;
        model.apply(Operation::new(path.clone(), Action::Set(next.into())));
    })?;
    Ok(())
}

fn drag(path: &Pointer, values: &[Value]) -> Result<(), ProposeError> {
    let mut all = async { Ok(()) }.boxed_local();
    for value in values {
        let set = Operation::new(path.clone(), Action::Set(value.clone()));
        let next = mirror().propose_retrying_async(move |model| {
            model.apply(set.clone());
        });
        all = async { try_zip(all, next).await.map(drop) }.boxed_local();
    }
    block_on(all)
}

fn call(command: &Value) -> Result<Value, Failure> {
    let method = Method::<Value, Value>::new(text(command, "method").to_owned().leak());
    if let Some(caller) = CALLER.get() {
        let result = caller.call(method, &command["args"], timeout(command))?;
        return Ok(object([("value", escaped(&result))]));
    }
    let result = mirror().call(method, &command["args"], timeout(command))?;
    Ok(object([("value", escaped(&result)), ("seq", mirror().seq().into())]))
}
