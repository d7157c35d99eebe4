//! A `tracing` subscriber that uses the parent and the mirror. It is global, so this is its own binary.

use std::sync::OnceLock;

use pipemirror_child::Mirror;
use pipemirror_parent::{Limits, Parent, Signal};
use pipemirror_tests::{PATIENCE, Raw, assert_contains};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

const LOGGED: Signal<String> = Signal::new("logged");

static PARENT: OnceLock<Parent<u32>> = OnceLock::new();
static MIRROR: OnceLock<Mirror<u32>> = OnceLock::new();

/// Shows the log to the children, as a daemon with a log window does.
struct Forward;

impl Subscriber for Forward {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() <= Level::DEBUG
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = String::new();
        event.record(&mut |_: &_, value: &dyn std::fmt::Debug| line += &format!("{value:?}"));
        if let Some(mirror) = MIRROR.get() {
            line += &format!(" [{}]", mirror.state());
        }
        if let Some(parent) = PARENT.get() {
            line += &format!(" at {}", parent.read());
            let _closed = parent.emit(LOGGED, &line);
        }
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn a_subscriber_may_read_and_emit_whatever_it_is_told_of() {
    tracing::subscriber::set_global_default(Forward).unwrap();
    let mut limits = Limits::default();
    limits.log_bytes = 2000;
    let parent = PARENT.get_or_init(|| Parent::builder(0).limits(limits).listen().unwrap());
    let mirror = MIRROR.get_or_init(|| Mirror::connect(parent.pipe()).unwrap());
    let lines = mirror.signals(LOGGED);
    let expect =
        |part: &str| while !lines.recv_timeout(PATIENCE).unwrap().unwrap().contains(part) {};

    let _never_acks = Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#);
    expect("child 2 (");
    // This event comes about inside an edit.
    for count in 1..500 {
        parent.edit(|own| own.set(count)).unwrap();
        mirror.wait_for_seq(parent.seq(), PATIENCE).unwrap();
    }
    expect("fell off the log");

    let mut listener = Raw::greet(parent.pipe(), r#"<hello version="2"/>"#);
    parent.wait_for_children(3, PATIENCE).unwrap();
    mirror.close();
    let last = std::iter::repeat_with(|| listener.line()).find(|line| line.contains("mirror is"));
    assert_contains(last.unwrap(), "the mirror is closed [closed]");
    let _names_the_silent_child = parent.close(std::time::Duration::ZERO);
}
