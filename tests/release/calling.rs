//! A parent with typed methods and signals, or a child that uses them and prints what it gets.
//! `check.py` builds it against a release and against today's crates.
//!
//! `calling parent PIPE`, or `calling child PIPE FORMAT`.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::stdin;
use std::time::Duration;

use pipemirror_child::{Caller, Mirror};
use pipemirror_parent::{EditError, Method, Parent, Signal, Value};
use serde::{Deserialize, Serialize};

const TIMEOUT: Duration = Duration::from_secs(50);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Order {
    Nothing,
    Goods { name: String, price: f64, note: Option<String> },
    Counts(BTreeMap<u8, u64>),
}

/// Counts the order in the model, emits it, and returns it.
const ORDER: Method<Order, Order> = Method::new("order");
const FAIL: Method<(), ()> = Method::new("fail");
const ORDERED: Signal<Order> = Signal::new("ordered");

// The comparison of the API does not see bounds, and a lifetime in this one's would stop the coercion.
const _: fn(&Value) -> Result<Order, EditError> = Value::to_serde;

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["parent", pipe] => parent(pipe),
        ["child", pipe, format] => child(pipe, format),
        _ => Err("unknown role".into()),
    }
}

fn parent(pipe: &str) -> Outcome {
    let parent = Parent::builder(0_u64)
        .pipe(pipe)
        .method(ORDER, |parent, call| {
            parent.edit(|count| count.update(|count| count + 1)).unwrap();
            parent.emit(ORDERED, call.args()).unwrap();
            call.reply(call.args());
        })
        .method(FAIL, |_, call| call.fail("sold out"))
        .listen()?;
    println!("listening");
    stdin().lines().count();
    Ok(parent.close(TIMEOUT)?)
}

fn child(pipe: &str, format: &str) -> Outcome {
    let format = format.parse()?;
    let mirror = Mirror::<u64>::builder().pipe(pipe).format(format).timeout(TIMEOUT).connect()?;
    let signals = mirror.signals(ORDERED);
    let caller = Caller::builder().pipe(pipe).format(format).timeout(TIMEOUT).connect()?;
    println!("{:?}", mirror.methods());
    for order in [
        Order::Nothing,
        Order::Goods { name: "<é>\n\"😀".into(), price: 0.1, note: None },
        Order::Counts([(1, u64::MAX)].into()),
    ] {
        println!("reply {:?}", mirror.call(ORDER, &order, TIMEOUT)?);
        println!("count {}", *mirror.read());
        println!("signal {:?}", signals.recv_timeout(TIMEOUT)??);
        println!("caller's reply {:?}", caller.call(ORDER, &order, TIMEOUT)?);
        println!("signal {:?}", signals.recv_timeout(TIMEOUT)??);
    }
    println!("{:?}", mirror.call(FAIL, &(), TIMEOUT));
    // The reasons are promised, and the wording of their messages is not.
    for name in ["missing", "order"] {
        let outcome = format!("{:?}", mirror.call(Method::<u8, ()>::new(name), &1, TIMEOUT));
        let reasons = ["NoSuchMethod", "BadArguments"];
        println!("{name}: {:?}", reasons.iter().find(|reason| outcome.contains(**reason)));
    }
    mirror.close();
    Ok(())
}
