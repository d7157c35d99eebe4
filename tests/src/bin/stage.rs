//! A parent with methods, feeds and signals, for the scenarios in `tests/children`.
//!
//! `stage PIPE MODEL.json` serves that model, writable. It obeys these lines, and answers each:
//!
//! | Line | Does | Prints |
//! |---|---|---|
//! | `verify` | checks every child's digest | how many children agree |
//! | `quit` | says goodbye | `closed` |

use std::error::Error;
use std::time::Duration;
use std::{env, fs, io, thread};

use pipemirror_parent::{Feed, Method, Outlet, Parent, Signal, Value};

const PATIENCE: Duration = Duration::from_secs(20);

/// Returns its arguments.
const ECHO: Method<Value, Value> = Method::new("echo");
/// Sets `/n` after 40 ms, as slow hardware would.
const TURN: Method<u64, ()> = Method::new("turn");
/// Returns a text of that length.
const FILL: Method<usize, String> = Method::new("fill");
/// Takes that many from `/n`, emits `sold` with what is left, and returns that too.
const SELL: Method<u64, u64> = Method::new("sell");
const SOLD: Signal<u64> = Signal::new("sold");

/// For each number below its argument, sets `/count` to that, and then sends it.
const COUNT: Feed<u64, u64> = Feed::new("count");
/// Sends 1, and fails.
const FAIL: Feed<Value, u64> = Feed::new("fail");
/// Counts until it is closed, and then sets `/closed` to true.
const FOREVER: Feed<Value, u64> = Feed::new("forever");

fn count(parent: &Parent<Value>, outlet: &Outlet<u64, u64>) -> Result<(), Box<dyn Error>> {
    for number in 0..*outlet.args() {
        parent.edit(|model| model.insert_key("count", Value::from(number)))?;
        outlet.send(&number)?;
    }
    Ok(())
}

fn forever(parent: &Parent<Value>, outlet: Outlet<Value, u64>) {
    let mut number = 0;
    while outlet.send(&number).is_ok() {
        number += 1;
    }
    let _may_be_closing = parent.edit(|model| model.insert_key("closed", Value::from(true)));
}

fn sell(parent: &Parent<Value>, count: u64) -> Result<u64, Box<dyn Error>> {
    let stock = parent.read()["n"].as_u64().ok_or("/n is not a count")?;
    let left = stock.checked_sub(count).ok_or("too few are left")?;
    parent.edit(|model| model.key("n").set(Value::from(left)))?;
    parent.emit(SOLD, &left)?;
    Ok(left)
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = env::args().skip(1).collect();
    let [pipe, model] = args.as_slice() else {
        return Err("usage: stage PIPE MODEL.json".into());
    };
    let parent = Parent::builder(fs::read_to_string(model)?.parse::<Value>()?)
        .pipe(pipe)
        .writable_if(|_, _| true)
        .method(ECHO, |_, call| call.reply(call.args()))
        .method(TURN, |parent, call| {
            thread::sleep(Duration::from_millis(40));
            match parent.edit(|model| model.key("n").set(Value::from(*call.args()))) {
                Ok(_) => call.reply(&()),
                Err(why) => call.fail(why),
            }
        })
        .method(FILL, |_, call| call.reply(&"x".repeat(*call.args())))
        .method(SELL, |parent, call| match sell(parent, *call.args()) {
            Ok(left) => call.reply(&left),
            Err(why) => call.fail(why),
        })
        .feed(COUNT, |parent, outlet| match count(parent, &outlet) {
            Ok(()) => outlet.finish(),
            Err(why) => outlet.fail(why),
        })
        .feed(FAIL, |_, outlet| {
            let _may_have_left = outlet.send(&1);
            outlet.fail("it broke");
        })
        .feed(FOREVER, forever)
        .listen()?;

    for line in io::stdin().lines() {
        match line?.as_str() {
            "verify" => {
                parent.wait_for_acks(parent.seq(), PATIENCE)?;
                println!("{}", parent.verify(PATIENCE)?);
            }
            "quit" => {
                parent.close(PATIENCE)?;
                println!("closed");
            }
            other => return Err(format!("there is no command {other:?}").into()),
        }
    }
    Ok(())
}
