//! The relay and the bridge, on loopback. `examples/web` drives them from a real browser.

mod binary;
mod client;
mod guards;
mod relaying;
mod slow_pages;

use pipemirror::web::{Bridge, Relay, RelayBuilder};
use pipemirror::{Feed, Method, Parent, Value};
use pipemirror_model::Limits;
use pipemirror_parent::ParentBuilder;
use pipemirror_tests::{PATIENCE, eventually, json};

use self::client::Client;
use crate::Seen;

const ORIGIN: &str = "http://localhost:5173";

/// These two are granted.
const ECHO: Method<Value, Value> = Method::new("echo");
const COUNT: Feed<u32, u32> = Feed::new("count");

/// These two are not, and each leaves a mark in the model if it is ever run.
const WIPE: Method<(), ()> = Method::new("wipe");
const SPY: Feed<(), ()> = Feed::new("spy");

const MODEL: &str = r#"{"n": 0, "inner": {"text": "a"}}"#;

fn daemon() -> ParentBuilder<Value> {
    Parent::builder(json(MODEL))
        .writable_if(|_, _| true)
        .method(ECHO, |_, call| call.reply(call.args()))
        .method(WIPE, |parent, _| drop(parent.set_by_diff(Value::Null)))
        .feed(SPY, |parent, _| drop(parent.set_by_diff(Value::Null)))
        .feed(COUNT, |_, outlet| {
            if (0..*outlet.args()).all(|item| outlet.send(&item).is_ok()) {
                outlet.finish();
            }
        })
}

/// The default limits, but for a hello that may be slow on a busy machine.
fn patient() -> Limits {
    let mut limits = Limits::default();
    limits.hello_timeout = PATIENCE;
    limits
}

fn relay_to(parent: &Parent<Value>) -> RelayBuilder {
    let relay = Relay::builder().pipe(parent.pipe()).timeout(PATIENCE).limits(patient());
    relay.origin(ORIGIN).grant(ECHO.name()).grant(COUNT.name())
}

fn set_n(parent: &Parent<Value>, n: impl Into<Value>) {
    parent.edit(|model| model.key("n").set(n.into())).unwrap();
}

/// A parent, its bridge, and a page that behaves.
struct Site {
    parent: Parent<Value>,
    bridge: Bridge,
    url: String,
    refusals: Seen<String>,
    bystander: Client,
}

impl Site {
    fn new(adjust: impl FnOnce(RelayBuilder) -> RelayBuilder) -> Self {
        let parent = daemon().listen().unwrap();
        let (seen, refusals) = Seen::pair();
        let relay = relay_to(&parent).on_refusal(move |refusal| seen.push(refusal.to_string()));
        let bridge = adjust(relay).build().unwrap().listen(0).unwrap();
        let url = bridge.url();
        Self { bystander: Client::join(&url), parent, bridge, url, refusals }
    }

    /// Nothing has changed the model, the other page still works, and the host has been told this.
    #[track_caller]
    fn expect_unharmed(&mut self, reported: &str) {
        self.bystander.expect_echo();
        assert_eq!(self.parent.seq(), 0);
        eventually(reported, || self.refusals.take().iter().any(|text| text.contains(reported)));
    }
}
