//! A page that stops reading costs bounded memory, holds nothing up, and catches up afterwards.

use std::sync::mpsc;

use pipemirror::{Parent, Value};
use pipemirror_parent::LagPolicy;
use pipemirror_tests::{MOMENT, PATIENCE, eventually, json};

use super::{Client, daemon, patient, relay_to, set_n};

const COMMIT_BYTES: usize = 100_000;

/// A parent with a short log, whose edits would fail if they waited for a page that stays behind.
fn parent() -> Parent<Value> {
    let mut limits = patient();
    limits.log_bytes = 1 << 20;
    daemon().limits(limits).lag_policy(LagPolicy::BackPressure(PATIENCE)).listen().unwrap()
}

fn commit_much(parent: &Parent<Value>, round: usize) {
    set_n(parent, round.to_string() + &"x".repeat(COMMIT_BYTES));
}

#[test]
fn a_page_that_stops_reading_holds_up_no_page_and_no_wait() {
    // 40 MB, which is more than the system's buffers take.
    const COMMITS: usize = 400;
    let parent = parent();
    let bridge = relay_to(&parent).build().unwrap().listen(0).unwrap();
    let (mut frozen, mut lively) = (Client::join(&bridge.url()), Client::join(&bridge.url()));
    let mut for_ever = Client::greet(&bridge.url(), r#","acks":true"#);
    for_ever.expect("welcome");
    for_ever.send(r#"{"type":"ack","seq":0}"#);
    frozen.send(r#"{"type":"ack","seq":0}"#);
    frozen.expect_echo();

    for round in 0..COMMITS {
        commit_much(&parent, round);
        lively.expect("commit");
    }
    parent.wait_for_acks(parent.seq(), PATIENCE).unwrap();
    lively.expect_echo();

    let mut received = 0;
    while frozen.next().unwrap()["seq"].as_u64() != Some(parent.seq()) {
        received += 1;
    }
    assert!(received < COMMITS / 2, "{received} commits were kept for it, and not a snapshot");
    frozen.expect_echo();
    parent.close(PATIENCE).unwrap();
}

#[test]
fn a_port_that_takes_everything_is_paced_by_the_pages_pongs() {
    let parent = parent();
    let relay = relay_to(&parent).build().unwrap();
    let (sender, messages) = mpsc::channel();
    let mut page = relay.open(move |text| sender.send(json(text)).map_err(std::io::Error::other));
    page.receive(&format!(r#"{{"type":"hello","acks":true,"token":"{}"}}"#, relay.token()))
        .unwrap();
    eventually("it has joined", || parent.children().len() == 1);

    // Each commit gets a moment to arrive, so that the page is not simply left behind by the log.
    let (mut pings, mut round) = (0, 0);
    let is_ping = |message: &Value| message["type"].as_str() == Some("ping");
    while pings < 4 {
        round += 1;
        assert!(round < 1000, "no pings come");
        commit_much(&parent, round);
        let arrived = messages.recv_timeout(MOMENT).into_iter().chain(messages.try_iter());
        pings += arrived.filter(is_ping).count();
    }
    for round in 0..50 {
        commit_much(&parent, round);
    }
    assert!(messages.recv_timeout(MOMENT).is_err(), "nothing follows the fourth ping");

    for _ in 0..pings {
        page.receive(r#"{"type":"pong"}"#).unwrap();
    }
    loop {
        let message = messages.recv_timeout(PATIENCE).unwrap();
        if is_ping(&message) {
            page.receive(r#"{"type":"pong"}"#).unwrap();
        } else if message["seq"].as_u64() == Some(parent.seq()) {
            break;
        }
    }
}
