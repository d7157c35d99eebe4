//! Calls that are answered: their order, their errors, and who may make them.

use std::process::Command;
use std::sync::mpsc;
use std::thread;

use pipemirror_child::{CallError, Caller, Mirror, NotRun};
use pipemirror_model::Value;
use pipemirror_parent::{Access, Call, Format, Method, Parent, ParentBuilder};
use pipemirror_tests::{
    Finished, MOMENT, PATIENCE, Raw, assert_contains, binary, child, eventually, json,
};
use serde::{Deserialize, Serialize};

use crate::{Goods, Seen, Shop, follow, pipe_of, shop, sync};

#[derive(Serialize, Deserialize)]
struct Sale {
    item: String,
    counts: Vec<u32>,
}

const SELL: Method<Sale, u32> = Method::new("sell");
const PING: Method<(), ()> = Method::new("ping");

fn tea(count: u32) -> Sale {
    Sale { item: "tea".into(), counts: vec![count] }
}

fn sell(parent: &Parent<Shop>, call: Call<Sale, u32>) {
    let Sale { item, counts } = call.args();
    let stock = parent.read().stock.get(item).copied().unwrap_or(0);
    let Some(left) = stock.checked_sub(counts.iter().sum()) else {
        return call.fail(format_args!("only {stock} left"));
    };
    parent.edit(|shop| shop.stock().insert(item.clone(), left)).unwrap();
    call.reply(&left);
}

fn tea_shop() -> ParentBuilder<Shop> {
    let shop = Shop { stock: [("tea".into(), 1000)].into(), ..shop(1) };
    Parent::builder(shop).method(SELL, sell).method(PING, |_, call| call.reply(&()))
}

#[track_caller]
pub(crate) fn assert_not_run<R: std::fmt::Debug>(
    outcome: Result<R, CallError>,
    reason: NotRun,
    part: &str,
) {
    let Err(CallError::NotRun(found, message)) = outcome else { panic!("{outcome:?}") };
    assert_eq!(found, reason, "{message}");
    assert_contains(message, part);
}

#[test]
fn when_the_reply_comes_the_mirror_shows_the_commit() {
    for format in Format::all() {
        let parent = tea_shop().listen().unwrap();
        let whole: Mirror<Shop> = follow(&parent, format);
        let builder = Mirror::<u32>::builder().pipe(parent.pipe()).format(format);
        let view = builder.only("/stock/tea").connect().unwrap();
        for _ in 0..100 {
            let left = whole.call(SELL, &tea(1), PATIENCE).unwrap();
            assert_eq!(whole.read().stock["tea"], left);
            // Commits outside the view come between.
            parent.edit(|shop| shop.goods().push(Goods::default())).unwrap();
            let left = view.call(SELL, &tea(1), PATIENCE).unwrap();
            assert_eq!(*view.read(), left);
        }
        assert_eq!(parent.read().stock["tea"], 800);
    }
}

#[test]
fn a_handler_reports_progress_through_commits_and_waits_for_its_caller() {
    for format in Format::all() {
        let count = |parent: &Parent<u64>, call: Call<u64, String>| {
            for step in 1..=*call.args() {
                parent.edit(|count| count.set(step)).unwrap();
                sync(parent);
            }
            call.reply(&format!("done for {:?}", call.peer().pid().is_some()));
        };
        let parent = Parent::builder(0).method(Method::new("count"), count).listen().unwrap();
        let mut caller = Command::new(binary("actor"));
        caller.args(["progress", &format.to_string()]).env("PIPEMIRROR_PIPE", parent.pipe());
        let out = Finished::run(&mut caller, "").expect_code(0).out;
        assert_eq!(out, "at 0\nat 1\nat 2\nat 3\ndone for true at 3\n");
    }
}

#[test]
fn each_kind_of_error_leaves_the_link_up() {
    const PANIC: Method<(), ()> = Method::new("panic");
    const FORGET: Method<(), ()> = Method::new("forget");
    for format in Format::all() {
        let panicking = |parent: &Parent<Shop>, _call| {
            let _ = parent.edit(|shop| {
                shop.name().set("half done");
                panic!("on purpose");
            });
        };
        let parent =
            tea_shop().method(PANIC, panicking).method(FORGET, |_, _| ()).listen().unwrap();
        let mirror: Mirror<Shop> = follow(&parent, format);
        let call = |name, args| mirror.call(Method::<Value, u32>::new(name), &json(args), PATIENCE);

        let known = r#""forget", "panic", "ping", "sell""#;
        assert_not_run(call("buy", "null"), NotRun::NoSuchMethod, known);
        let misfit = call("sell", r#"{"item": "tea", "counts": [1, "two"]}"#);
        assert_not_run(misfit.clone(), NotRun::BadArguments, "Sale: /counts/1: ");
        assert_not_run(misfit, NotRun::BadArguments, "expected u32");
        assert_not_run(call("sell", r#"{"counts": []}"#), NotRun::BadArguments, "`item`");

        let refused = mirror.call(SELL, &tea(1001), PATIENCE);
        assert_eq!(refused, Err(CallError::Failed("only 1000 left".into())));
        for (name, why) in [("panic", "panicked"), ("forget", "dropped the call")] {
            let Err(CallError::Failed(message)) = call(name, "null") else { panic!("{name}") };
            assert_contains(message, why);
        }
        assert!(matches!(call("ping", "null"), Err(CallError::Unreadable(_))));

        assert_eq!(mirror.call(SELL, &tea(1), PATIENCE), Ok(999));
        assert_eq!((&*parent.read().name, parent.seq()), ("", 1));
    }
}

#[test]
fn a_call_that_would_wait_for_its_own_thread_fails_with_a_reason() {
    let parent = tea_shop().listen().unwrap();
    let mirror: Mirror<Shop> = follow(&parent, Format::Binary);
    let guard = mirror.read();
    assert_not_run(mirror.call(PING, &(), PATIENCE), NotRun::Reentrant, "");
    drop(guard);

    let (seen, outcomes) = Seen::pair();
    let (own, other) = (mirror.clone(), Caller::connect(parent.pipe()).unwrap());
    let watch = mirror.watch(
        |shop| shop.name(),
        move |_| seen.push([own.call(PING, &(), PATIENCE), other.call(PING, &(), PATIENCE)]),
    );
    parent.edit(|shop| shop.name().set("Corner")).unwrap();
    sync(&parent);
    drop(watch);
    let [on_own_link, on_another] = outcomes.take().pop().unwrap();
    assert_not_run(on_own_link, NotRun::Reentrant, "");
    assert_eq!(on_another, Ok(()));
}

#[test]
fn a_reply_from_inside_an_edit_waits_for_the_commit_and_fails_with_it() {
    const RENAME: Method<String, ()> = Method::new("rename");
    let rename = |parent: &Parent<Shop>, call: Call<String, ()>| {
        let _may_fail = parent.edit(|shop| {
            call.reply(&());
            shop.name().set(call.args().clone());
            if call.args().is_empty() {
                shop.goods().at(99).count().set(1);
            }
        });
    };
    let parent = tea_shop().method(RENAME, rename).listen().unwrap();
    let mirror: Mirror<Shop> = follow(&parent, Format::Binary);
    mirror.call(RENAME, &"Corner".into(), PATIENCE).unwrap();
    assert_eq!(mirror.read().name, "Corner");
    assert_contains(mirror.call(RENAME, &String::new(), PATIENCE).unwrap_err(), "rolled back");
}

#[test]
fn a_slow_handler_holds_up_only_its_own_childs_later_calls() {
    const SLOW: Method<(), ()> = Method::new("slow");
    let (entered, has_entered) = mpsc::channel();
    let slow = move |_: &Parent<Shop>, call: Call<(), ()>| {
        let (release, released) = mpsc::channel::<()>();
        entered.send(release).unwrap();
        let _dropped = released.recv();
        call.reply(&());
    };
    let parent = tea_shop().method(SLOW, slow).listen().unwrap();
    let [held, other]: [Mirror<Shop>; 2] = [(); 2].map(|()| follow(&parent, Format::Binary));
    thread::scope(|scope| {
        let slow_call = scope.spawn(|| held.call(SLOW, &(), PATIENCE));
        let release = has_entered.recv_timeout(PATIENCE).unwrap();
        assert_eq!(other.call(SELL, &tea(1), PATIENCE), Ok(999));
        sync(&parent);
        assert_eq!(held.read().stock["tea"], 999);

        // It is given up before its turn, and so is never run.
        assert_eq!(held.call(SELL, &tea(1), MOMENT), Err(CallError::Unknown));
        parent.verify(PATIENCE).unwrap();
        drop(release);
        assert_eq!(slow_call.join().unwrap(), Ok(()));
    });
    assert_eq!(held.call(SELL, &tea(1), PATIENCE), Ok(998));
}

#[test]
fn calls_start_in_order_and_may_be_answered_in_any() {
    let (to_main_loop, calls) = mpsc::channel();
    let echo = Method::<u32, u32>::new("echo");
    let parent = Parent::builder(())
        .method(echo, move |_, call| to_main_loop.send(call).unwrap())
        .listen()
        .unwrap();
    let mut caller = Raw::greet(parent.pipe(), r#"<hello version="2" model="false"/>"#);
    for id in 1..=50 {
        caller.send(&format!(r#"<call id="{id}" method="echo"><int>{id}</int></call>"#));
    }
    let started = Vec::from_iter(calls.iter().take(50));
    assert!(started.iter().map(|call| *call.args()).eq(1..=50));
    for call in started.iter().rev() {
        call.reply(call.args());
        call.fail("only the first answer counts");
        let id = call.args();
        assert_eq!(caller.line(), format!(r#"<reply id="{id}" at="0"><int>{id}</int></reply>"#));
    }
}

#[test]
fn a_caller_is_admitted_like_a_child_and_is_not_counted_as_one() {
    let parent = tea_shop().listen().unwrap();
    let events = parent.events();
    let caller = Caller::connect(parent.pipe()).unwrap();
    assert_eq!(caller.methods(), ["ping", "sell"]);
    assert_eq!(caller.call(SELL, &tea(1), PATIENCE), Ok(999));
    assert!(parent.children().is_empty() && parent.wait_for_children(1, MOMENT).is_err());
    sync(&parent);
    parent.close(PATIENCE).unwrap();
    assert_eq!(Vec::from_iter(events), []);
    eventually("the caller notices", || {
        matches!(caller.call(PING, &(), PATIENCE), Err(CallError::NotRun(NotRun::NotLive, _)))
    });

    let strict = tea_shop().admit(|_| Access::Denied).listen().unwrap();
    assert_contains(Caller::connect(strict.pipe()).unwrap_err(), "does not admit");
}

#[test]
fn a_confined_child_has_only_the_methods_that_it_is_granted() {
    let confined = |_: &_| Access::Only("/name".parse().unwrap());
    let parent = tea_shop().admit(confined).grant(PING.name()).listen().unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    assert_eq!((caller.methods(), caller.call(PING, &(), PATIENCE)), (vec!["ping".into()], Ok(())));
    assert_not_run(caller.call(SELL, &tea(1), PATIENCE), NotRun::NotAllowed, r#"granted "ping""#);
    let unknown = caller.call(Method::<(), ()>::new("buy"), &(), PATIENCE);
    assert!(!format!("{unknown:?}").contains("sell"));
    assert_not_run(unknown, NotRun::NotAllowed, "");
}

#[test]
fn two_handlers_for_one_name_are_refused() {
    assert_contains(
        tea_shop().method(SELL, sell).listen().unwrap_err(),
        r#""sell" has two handlers"#,
    );
}

#[test]
fn the_child_binary_calls_and_describes() {
    let parent = tea_shop().listen().unwrap();
    let run = |args: &[&str]| Finished::run(child(args).args(["--pipe", pipe_of(&parent)]), "");
    let sale = ["--call", "sell", "--args", r#"{"item": "tea", "counts": [600]}"#];
    assert_eq!(run(&sale).expect_code(0).out, "400\n");
    let refused = run(&sale).expect_code(1);
    assert_eq!((&*refused.out, &*refused.err), ("", "error: failed: only 400 left\n"));
    assert_eq!(run(&["--call", "ping", "--format", "xml"]).expect_code(0).out, "null\n");
    assert_contains(run(&["--call", "sell", "--args", "-1"]).expect_code(1).err, "do not fit Sale");
    assert_contains(run(&["--call", "sell", "--args", "{"]).expect_code(2).err, "not JSON");
    run(&["--args", "1"]).expect_code(2);

    let described = "\
model: Shop

struct Shop {
    name: String,
    note: Option<String>,
    goods: Vec<Goods>,
    stock: Map<String, u32>,
}

struct Goods {
    price: f64,
    count: i64,
}

methods:
    ping(()) -> ()
    sell(Sale) -> u32
";
    assert_eq!(run(&["--describe"]).expect_code(0).out, described);
}
