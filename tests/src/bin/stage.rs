//! A parent with methods and signals, for the scenarios in `tests/children`.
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

use pipemirror_parent::{Method, Parent, Signal, Value};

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
