//! Each limit, just under and just over.

use pipemirror_child::Mirror;
use pipemirror_model::{Limits, Model, Tracked, Value};
use pipemirror_parent::{Event, Format, Parent};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, assert_contains, eventually};

use crate::faults::pretend;
use crate::{follow, serve, sync};

fn limits(change: impl FnOnce(&mut Limits)) -> Limits {
    let mut limits = Limits::default();
    change(&mut limits);
    limits
}

fn nested(depth: usize) -> Value {
    (0..depth).fold(Value::Null, |inner, _| vec![inner].into())
}

#[test]
fn nesting() {
    let parent = serve(nested(1));
    let mirrors: Vec<_> = Format::all().map(|format| follow::<Value, _>(&parent, format)).collect();
    assert_contains(
        parent.edit(|list| list.at(0).set(nested(128))).unwrap_err(),
        "/0: over the `nesting` limit of 128",
    );
    assert_contains(parent.edit(|list| list.push(nested(128))).unwrap_err(), "`nesting`");
    parent.edit(|list| list.at(0).set(nested(127))).unwrap();
    assert_eq!(
        (parent.verify(PATIENCE).unwrap(), &*mirrors[1].read()),
        (Format::all().count(), &nested(128))
    );
    assert!(Tracked::with_limits(nested(129), Limits::default()).is_err());
    assert_contains(
        nested(129).to_string().parse::<Value>().unwrap_err(),
        "column 129: over the `nesting` limit",
    );
}

#[test]
fn the_deepest_typed_model_reaches_every_kind_of_mirror() {
    #[derive(Model)]
    enum Chain {
        End,
        Link { next: Box<Chain> },
    }
    let chain = |depth| (0..depth).fold(Chain::End, |next, _| Chain::Link { next: Box::new(next) });
    let parent = serve(Chain::End);
    let connect = || {
        Format::all()
            .map(|format| {
                (follow::<Chain, _>(&parent, format), follow::<Value, _>(&parent, format))
            })
            .collect::<Vec<_>>()
    };
    let _early = connect();
    assert_contains(parent.edit(|own| own.set(chain(129))).unwrap_err(), "`nesting`");
    parent.edit(|own| own.set(chain(128))).unwrap();
    let _late = connect();
    assert_eq!(parent.verify(PATIENCE).unwrap(), 4 * Format::all().count());
}

#[test]
fn commit_bytes_and_a_snapshot_in_chunks() {
    let small = limits(|limits| limits.commit_bytes = 1000);
    let parent = Parent::builder(String::new()).limits(small).listen().unwrap();
    let connect = |format| {
        Mirror::<String>::builder()
            .pipe(parent.pipe())
            .format(format)
            .limits(small)
            .connect()
            .unwrap()
    };
    let _early: Vec<_> = Format::all().map(connect).collect();
    // A kind, a path, and two lengths of three bytes.
    assert_contains(
        parent.edit(|text| text.set("x".repeat(993))).unwrap_err(),
        "over the `commit_bytes` limit of 1000",
    );
    parent.edit(|text| text.set("x".repeat(992))).unwrap();
    for _ in 0..5 {
        parent.edit(|text| text.push_str(&"y".repeat(900))).unwrap();
    }
    let _late: Vec<_> = Format::all().map(connect).collect();
    assert_eq!(parent.verify(PATIENCE).unwrap(), 2 * Format::all().count());

    let (mirror, endless) = pretend(Mirror::<Value>::builder().limits(small));
    endless.try_send(&[b'x'; 200_000]);
    assert_contains(mirror.wait_closed().unwrap_err(), "`commit_bytes` limit of 1000");
}

#[test]
fn hello_bytes_and_hello_timeout() {
    let parent = serve(());
    let hello = |len: usize| format!("<hello{}/>", " ".repeat(len - 8));
    Raw::greet(parent.pipe(), &hello(64 << 10));
    let mut long = Raw::connect(parent.pipe());
    long.try_send(hello((64 << 10) + 1).as_bytes());
    assert_contains(long.line(), "`hello_bytes` limit of 65536");

    let hasty = Parent::builder(())
        .limits(limits(|limits| limits.hello_timeout = MOMENT))
        .listen()
        .unwrap();
    assert_contains(Raw::connect(hasty.pipe()).line(), "`hello_timeout` limit");
}

/// The real binaries and the default sizes, in processes that could not survive believing a length.
#[test]
#[cfg(target_os = "linux")]
fn declared_lengths_spend_no_memory() {
    use pipemirror_tests::{Running, binary, pipe_name};
    let capped = |name: &str, pipe: &str| {
        let script = r#"ulimit -d 200000 && exec "$0" --pipe "$1""#;
        Running::start(
            std::process::Command::new("sh").args(["-c", script]).arg(binary(name)).arg(pipe),
        )
    };
    let pipe = pipe_name();
    let mut parent = capped("pipemirror-parent", &pipe);
    let mut child = Raw::greet(&pipe, "<hello/>");
    child.line();
    child.send(&format!("<ping{}/>", " ".repeat((16 << 20) - 7)));
    assert_eq!(child.line(), "<pong/>");
    child.try_send(&vec![b' '; (16 << 20) + 1]);
    assert_contains(child.line(), "`child_message_bytes` limit of 16777216");
    let huge = [253, 0, 0, 0, 0, 0, 0, 0, 0x40];
    for lie in [&huge[..], &[&[12, 6, 1, 0][..], &huge].concat()] {
        let mut liar = Raw::greet(&pipe, r#"<hello format="binary"/>"#);
        liar.try_send(lie);
        assert_contains(liar.drain_bytes().escape_ascii(), "a bad message");
    }
    parent.finish().expect_code(0);

    let listener = Raw::listen(&pipe);
    let deep = [&[252, 2, 0, 2, 0, 2, 0][..], &[8, 1].repeat(1 << 16)].concat();
    for (lie, message) in [
        (&[252, 17, 0, 0, 0x10][..], "`commit_bytes` limit of 268435456"),
        (&[252, 0, 0, 0, 0x10], "vanished"),
        (&[&[12, 2, 0, 8][..], &huge].concat(), "ends early"),
        (&deep, "`nesting` limit of 128"),
    ] {
        let mut child = capped("pipemirror-child", &pipe);
        let mut liar = Raw::accept(&listener);
        liar.line();
        liar.send(&crate::faults::WELCOME.replace("xml", "binary"));
        liar.try_send(lie);
        drop(liar);
        assert_contains(child.wait().err, message);
    }
}

#[test]
fn children() {
    let parent = Parent::builder(()).limits(limits(|limits| limits.children = 2)).listen().unwrap();
    let _silent: Vec<_> = (0..80).map(|_| Raw::connect(parent.pipe())).collect();
    let [first, _second] = [(); 2].map(|()| follow::<(), _>(&parent, Format::Binary));
    assert_contains(Mirror::<()>::connect(parent.pipe()).unwrap_err(), "`children` limit of 2");
    drop(first);
    eventually("there is room", || Mirror::<()>::connect(parent.pipe()).is_ok());
}

#[test]
fn snapshots_are_shared_and_under_one_budget() {
    let parent = Parent::builder("x".repeat(4 << 20))
        .limits(limits(|limits| limits.snapshot_bytes = 9 << 20))
        .listen()
        .unwrap();
    let events = parent.events();
    let mut stalled = Vec::new();
    let mut stall = |count| {
        stalled.extend((0..count).map(|_| Raw::greet(parent.pipe(), "<hello/>")));
        parent.wait_for_children(stalled.len(), PATIENCE).unwrap();
        parent.edit(|text| text.push_str("y")).unwrap();
    };
    stall(5);
    stall(1);
    assert!(events.try_iter().all(|event| matches!(event, Event::Joined(_))));

    let mirror = follow::<String, _>(&parent, Format::Binary);
    sync(&parent);
    assert_eq!(mirror.seq(), 2);
    let evicted = events.iter().filter(
        |event| matches!(event, Event::Lost { reason, .. } if reason.contains("`snapshot_bytes`")),
    );
    assert_eq!((evicted.take(5).count(), parent.children().len()), (5, 2));
}

#[test]
fn a_proposals_depth_and_time() {
    let limits =
        limits(|limits| (limits.nesting, limits.proposal_timeout) = (8, Default::default()));
    let parent = Parent::builder(0_u8).limits(limits).writable(|all| all).listen().unwrap();
    let mut child = Raw::greet(parent.pipe(), "<hello/>");
    child.line();
    let mut verdict = |operations: &str| {
        child.send(&format!("<propose id='1' base='0'>{operations}</propose>"));
        child.line()
    };
    let claim = |depth| format!("<claim path='{}'/>", "/a".repeat(depth));
    assert_contains(verdict(&claim(17)), "unchanged");
    assert_contains(verdict(&claim(18)), "`nesting` limit of 8");

    let set = |number| format!("<set path=''><int>{number}</int></set>");
    assert_contains(verdict(&set(0)), "unchanged");
    assert_contains(verdict(&(set(1) + &set(2))), "`proposal_timeout` limit");
    assert_eq!(*parent.read(), 0);
}
