//! The hub alone, a scenario at a time. Children speak XML here, so that what they are sent can be read.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pipemirror_model::__private::Schema;
use pipemirror_model::{Tracked, Value};
use pipemirror_protocol::__private::{Hello, Inbox};

use super::*;
use crate::error::Error;
use crate::policy::Access;

const MILLISECOND: Duration = Duration::from_millis(1);
pub(super) const ACKING: &str = r#"<hello acks="true"/>"#;

/// A hub, with the model `{"a": 0, "b": 0}`.
pub(super) struct Bench {
    pub(super) hub: Hub,
    config: Arc<Config>,
    model: Tracked<Value>,
    terms: BTreeMap<ConnectionId, Arc<Terms>>,
    pub(super) now: Instant,
    snapshots_taken: usize,
}

impl Bench {
    pub(super) fn new(adjust: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config { schema: Schema::of::<Value>(), epoch: 7, ..Config::default() };
        adjust(&mut config);
        let config = Arc::new(config);
        Self {
            hub: Hub::new(Arc::clone(&config), 0),
            config,
            model: Tracked::new(r#"{"a": 0, "b": 0}"#.parse().unwrap()),
            terms: BTreeMap::new(),
            now: Instant::now(),
            snapshots_taken: 0,
        }
    }

    pub(super) fn greet(&mut self, hello: &str, access: Access) -> Result<ConnectionId, Rejection> {
        let id = self.hub.connected().unwrap();
        let hello = Hello::read(hello.as_bytes()).ok();
        let arrival =
            Arrival { id, peer: Default::default(), access, origin: Origin::default(), hello };
        let terms = Arc::new(Terms::agree(&self.config, arrival).map_err(Rejection::Refused)?);
        self.hub.greeted(&terms, self.now)?;
        self.terms.insert(id, terms);
        Ok(id)
    }

    /// A child that has acknowledged its first snapshot, and whose writer is asleep.
    pub(super) fn child(&mut self, hello: &str) -> ConnectionId {
        let id = self.greet(hello, Access::Full).unwrap();
        self.sent(id, Worker::Writer);
        self.say(id, &format!(r#"<ack seq="{}"/>"#, self.hub.seq()));
        self.sent(id, Worker::Writer);
        self.actions();
        id
    }

    pub(super) fn say(&mut self, id: ConnectionId, line: &str) -> Option<Errand> {
        let mut inbox = Inbox::default();
        inbox.push(format!("{line}\n").as_bytes());
        let terms = &self.terms[&id];
        let incoming = terms.decode(terms.split(&mut inbox).unwrap().unwrap()).unwrap().unwrap();
        self.hub.received(id, incoming, self.now)
    }

    /// Adds one to the value at `key`.
    pub(super) fn bump(&mut self, key: &str) {
        let next = self.model.read()[key].as_u64().unwrap() + 1;
        self.model.edit(|model| model.key(key).set(next)).unwrap();
        self.hub.committed(self.model.__store().journal.ops());
    }

    pub(super) fn actions(&mut self) -> Vec<Action> {
        std::iter::from_fn(|| self.hub.next_action()).collect()
    }

    fn reports(&mut self) -> Vec<String> {
        let report = |action| {
            if let Action::Report(event) = action { Some(event.to_string()) } else { None }
        };
        self.actions().into_iter().filter_map(report).collect()
    }

    /// Does jobs until one is a write, which is returned unwritten, or until there are none.
    fn next_write(&mut self, id: ConnectionId, worker: Worker) -> Option<Box<Outbox>> {
        let terms = &self.terms[&id];
        loop {
            match self.hub.next_job(id, worker, self.now) {
                Job::Write(outbox) => return Some(outbox),
                Job::TakeSnapshot => {
                    self.snapshots_taken += 1;
                    let with_status = self.config.shares_status;
                    let capture =
                        Capture::of(&self.model, self.hub.stamp(), &terms.view, with_status);
                    let snapshot = capture.unwrap().render(terms).unwrap();
                    self.hub.snapshot_taken(id, snapshot, self.now..self.now);
                }
                Job::FindStatus => {
                    self.hub.status_found(id, self.model.status(&terms.view), self.hub.stamp());
                }
                Job::Sleep(_) | Job::Stop(_) => return None,
            }
        }
    }

    /// Does all jobs, into a pipe with room for everything, and returns the lines.
    pub(super) fn lines(&mut self, id: ConnectionId, worker: Worker) -> Vec<String> {
        let mut bytes = Vec::new();
        while let Some(mut outbox) = self.next_write(id, worker) {
            if let Some(narrowed) = outbox.render(&self.terms[&id]).unwrap() {
                self.hub.narrowed(id, narrowed);
            }
            let written = outbox.unwritten().concat();
            self.hub.written(id, outbox, Ok(written.len()));
            bytes.extend(written);
        }
        String::from_utf8(bytes).unwrap().lines().map(str::to_owned).collect()
    }

    /// Like `lines`, with only the start of each, such as `commit seq=1`.
    pub(super) fn sent(&mut self, id: ConnectionId, worker: Worker) -> Vec<String> {
        let start = |line: &String| {
            let tag = line[1..].split(['>', '/']).next().unwrap();
            Vec::from_iter(tag.split(' ').take(2)).join(" ").replace('"', "")
        };
        self.lines(id, worker).iter().map(start).collect()
    }
}

#[test]
fn a_new_child_gets_a_welcome_and_a_snapshot_and_only_then_counts() {
    let mut bench = Bench::new(|_| ());
    let id = bench.greet(ACKING, Access::Full).unwrap();
    assert_eq!(bench.hub.headcount(), 0);
    assert_eq!(bench.sent(id, Worker::Writer), ["welcome version=1", "snapshot seq=0"]);
    assert_eq!(bench.reports(), ["child 1 (xml, no ack yet) joined"]);
    assert_eq!(bench.hub.headcount(), 1);
}

#[test]
fn the_editing_thread_writes_to_a_lone_idle_child() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    assert_eq!(bench.actions(), [Action::WriteNow(id)]);
    assert_eq!(bench.sent(id, Worker::Passing), ["commit seq=1"]);
}

#[test]
fn commits_pile_up_until_the_ack_comes() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    bench.sent(id, Worker::Passing);
    bench.actions();
    bench.bump("a");
    bench.bump("a");
    assert_eq!((bench.actions(), bench.sent(id, Worker::Writer)), (vec![], vec![]));
    bench.say(id, r#"<ack seq="1"/>"#);
    assert_eq!(bench.actions(), [Action::WriteNow(id)]);
    assert_eq!(bench.sent(id, Worker::Passing), ["commit seq=2", "commit seq=3"]);
}

#[test]
fn what_a_full_pipe_does_not_take_is_left_to_the_writer() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    bench.actions();
    let mut outbox = bench.next_write(id, Worker::Passing).unwrap();
    outbox.render(&bench.terms[&id]).unwrap();
    assert!(bench.next_write(id, Worker::Writer).is_none(), "only one thread writes at a time");
    bench.hub.written(id, outbox, Ok(r#"<commit seq="1">"#.len()));
    assert!(bench.next_write(id, Worker::Passing).is_none());
    assert_eq!(bench.actions(), [Action::WakeWriter(id)]);
    assert_eq!(bench.lines(id, Worker::Writer), [r#"<set path="/a"><int>1</int></set></commit>"#]);
}

#[test]
fn with_several_children_one_writer_is_woken_and_wakes_the_rest() {
    let mut bench = Bench::new(|_| ());
    let [first, second, third] = [(); 3].map(|()| bench.child(ACKING));
    bench.bump("a");
    assert_eq!(bench.actions(), [Action::WakeWriter(first)]);
    assert_eq!(bench.sent(first, Worker::Writer), ["commit seq=1"]);
    assert_eq!(bench.actions(), [Action::WakeWriter(second), Action::WakeWriter(third)]);
}

#[test]
fn a_waiter_reads_a_lone_childs_ack_until_commits_pile_up() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    bench.sent(id, Worker::Passing);
    bench.actions();
    assert!(matches!(bench.hub.wait_for_acks(1, bench.now), AckWait::ReadYourself(..)));
    assert!(matches!(bench.hub.next_read(id, bench.now), Read::Pause(_)));
    bench.bump("a");
    assert_eq!(bench.actions(), [Action::WakeReader(id)]);
    assert_eq!(bench.hub.next_read(id, bench.now), Read::Until(None));
}

#[test]
fn a_waiter_leaves_a_child_that_may_propose_to_its_reader() {
    let mut bench = Bench::new(|config| config.writes.push(Box::new(|_, _| true)));
    bench.child(ACKING);
    bench.bump("a");
    assert!(matches!(bench.hub.wait_for_acks(1, bench.now), AckWait::Pending));
}

#[test]
fn a_view_hears_of_other_commits_only_now_and_then() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(r#"<hello acks="true" only="/a"/>"#);
    bench.bump("b");
    assert_eq!(bench.sent(id, Worker::Writer), ["skip seq=1"]);
    bench.say(id, r#"<ack seq="1"/>"#);
    bench.bump("b");
    assert!(bench.sent(id, Worker::Writer).is_empty());
    assert!(matches!(bench.hub.acks(2), Some(Ok(()))), "nothing waits for it to hear");
    bench.now += 20 * MILLISECOND;
    assert_eq!(bench.sent(id, Worker::Writer), ["skip seq=2"]);
    bench.bump("b");
    bench.bump("a");
    assert_eq!(bench.sent(id, Worker::Writer), ["skip seq=3", "commit seq=4"]);
}

#[test]
fn a_child_that_falls_off_the_log_gets_a_snapshot_after_its_ack() {
    let mut bench = Bench::new(|config| config.limits.log_bytes = 64);
    let id = bench.child(ACKING);
    bench.bump("a");
    bench.sent(id, Worker::Writer);
    for _ in 0..20 {
        bench.bump("a");
    }
    assert_eq!(bench.reports(), ["child 1 (xml, acked 0) fell off the log"]);
    assert!(bench.sent(id, Worker::Writer).is_empty());
    bench.say(id, r#"<ack seq="1"/>"#);
    assert_eq!(bench.sent(id, Worker::Writer), ["snapshot seq=21"]);
}

#[test]
fn back_pressure_keeps_the_log_for_a_slow_child() {
    let mut bench = Bench::new(|config| {
        config.limits.log_bytes = 64;
        config.lag = LagPolicy::BackPressure(MILLISECOND);
    });
    let id = bench.child(ACKING);
    while bench.hub.has_room() {
        bench.bump("a");
    }
    assert!(bench.hub.no_room().to_string().contains("child 1"));
    assert_eq!(bench.sent(id, Worker::Writer)[0], "commit seq=1");
    assert!(bench.hub.has_room());
}

#[test]
fn children_that_join_together_share_a_snapshot() {
    let mut bench = Bench::new(|_| ());
    let [first, second] = [(); 2].map(|()| bench.greet(ACKING, Access::Full).unwrap());
    let mut welcome = bench.next_write(first, Worker::Writer).unwrap();
    welcome.render(&bench.terms[&first]).unwrap();
    bench.hub.written(first, welcome, Ok(usize::MAX));
    let _being_written = bench.next_write(first, Worker::Writer).unwrap();
    assert_eq!(bench.sent(second, Worker::Writer), ["welcome version=1", "snapshot seq=0"]);
    assert_eq!(bench.snapshots_taken, 1);
}

#[test]
fn a_returning_child_gets_only_the_commits_that_it_missed() {
    let mut bench = Bench::new(|_| ());
    bench.bump("a");
    bench.bump("a");
    let id = bench.greet(r#"<hello epoch="7" resume="1"/>"#, Access::Full).unwrap();
    assert_eq!(bench.sent(id, Worker::Writer), ["welcome version=1", "commit seq=2"]);
    let stranger = bench.greet(r#"<hello epoch="8" resume="1"/>"#, Access::Full).unwrap();
    assert_eq!(bench.sent(stranger, Worker::Writer), ["welcome version=1", "snapshot seq=2"]);
}

#[test]
fn a_status_goes_before_the_commit_that_it_is_for() {
    let mut bench = Bench::new(|config| config.shares_status = true);
    let id = bench.child(ACKING);
    bench.bump("a");
    assert!(bench.sent(id, Worker::Passing).is_empty(), "finding it needs the model's lock");
    assert_eq!(bench.sent(id, Worker::Writer), ["status at=1", "commit seq=1"]);
}

#[test]
fn a_silent_child_is_pinged_and_then_dismissed() {
    let mut bench = Bench::new(|config| config.heartbeat = Some(10 * MILLISECOND));
    let id = bench.child(ACKING);
    bench.now += 10 * MILLISECOND;
    assert_eq!(bench.hub.next_read(id, bench.now), Read::Until(Some(bench.now + 20 * MILLISECOND)));
    assert_eq!(bench.sent(id, Worker::Writer), ["ping"]);
    bench.now += 20 * MILLISECOND;
    assert_eq!(bench.hub.next_read(id, bench.now), Read::Stop);
    assert!(matches!(bench.hub.next_job(id, Worker::Writer, bench.now), Job::Stop(Some(_))));
    bench.hub.closed(id);
    assert_eq!(bench.reports(), ["child 1 (xml, acked 0) was lost: it did not answer a heartbeat"]);
}

#[test]
fn a_dismissed_child_that_does_not_read_is_shut_down_after_a_moment() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    let _stuck = bench.next_write(id, Worker::Writer).unwrap();
    bench.say(id, r#"<ack seq="9"/>"#);
    assert_eq!(bench.hub.next_read(id, bench.now), Read::Pause(bench.now + LAST_WORDS));
    assert!(!bench.actions().contains(&Action::ShutDown(id)));
    assert_eq!(bench.hub.next_read(id, bench.now + LAST_WORDS), Read::Stop);
    assert_eq!(bench.actions(), [Action::ShutDown(id)]);
}

#[test]
fn a_goodbye_that_is_read_after_a_failed_write_still_counts() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    let outbox = bench.next_write(id, Worker::Writer).unwrap();
    bench.hub.written(id, outbox, Err(WriteError::Pipe));
    assert_eq!(bench.hub.next_read(id, bench.now), Read::Until(None));
    bench.say(id, "<goodbye/>");
    bench.hub.closed(id);
    assert_eq!(bench.reports(), ["child 1 (xml, acked 0) left"]);
}

#[test]
fn a_wrong_digest_brings_a_snapshot() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    let digests = Digests::capture(&bench.model, bench.hub.begin_verify()).unwrap();
    bench.bump("a");
    assert_eq!(bench.sent(id, Worker::Writer), ["verify", "commit seq=1"]);
    assert!(!bench.hub.has_digests());
    bench.say(id, r#"<digest at="0" value="1"/>"#);
    let outcome = bench.hub.end_verify(0, &digests.compute().unwrap());
    assert!(matches!(outcome, Err(Error::Diverged { .. })));
    assert_eq!(bench.sent(id, Worker::Writer), ["snapshot seq=1"]);
}

#[test]
fn the_goodbye_waits_for_the_verdict_on_a_proposal() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    let Some(Errand::Judge(proposal)) = bench.say(id, r#"<propose id="5" base="0"/>"#) else {
        panic!("it is not judged")
    };
    let commit = bench.model.edit(|_| ()).unwrap();
    bench.hub.begin_closing();
    assert!(bench.sent(id, Worker::Writer).is_empty());
    bench.hub.judged(id, proposal.id, Ok(commit), bench.now);
    assert_eq!(bench.sent(id, Worker::Writer), ["verdict id=5", "goodbye seq=0"]);
}

#[test]
fn a_goodbye_is_repeated_after_a_resync() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.hub.begin_closing();
    assert_eq!(bench.sent(id, Worker::Writer), ["goodbye seq=0"]);
    bench.say(id, "<resync/>");
    assert_eq!(bench.sent(id, Worker::Writer), ["snapshot seq=0", "goodbye seq=0"]);
}

#[test]
fn a_wait_names_a_child_that_was_lost_without_the_commit() {
    let mut bench = Bench::new(|_| ());
    let id = bench.child(ACKING);
    bench.bump("a");
    bench.hub.input_ended(id);
    bench.hub.closed(id);
    assert!(
        matches!(bench.hub.acks(1), Some(Err(Error::Unacknowledged { lost, .. })) if lost.len() == 1)
    );
    bench.bump("a");
    assert!(matches!(bench.hub.acks(2), Some(Ok(()))), "a later commit is not its to miss");
}

#[test]
fn a_confined_child_cannot_ask_for_more() {
    let mut bench = Bench::new(|_| ());
    let outcome = bench.greet(r#"<hello only="/b"/>"#, Access::Only("/a".parse().unwrap()));
    assert_eq!(outcome, Err(Rejection::Refused("this child is confined to /a".into())));
}

#[test]
fn silent_connections_make_way_for_new_ones() {
    let mut bench = Bench::new(|config| config.limits.children = 1);
    for _ in 0..=LEAST_GREETING {
        bench.hub.connected();
    }
    assert_eq!(bench.actions(), [Action::ShutDown(ConnectionId(1))]);
}

#[test]
fn a_document_is_sent_again_only_when_the_last_has_been_answered() {
    let mut bench = Bench::new(|config| config.documents = Some(Documents::default()));
    let id = bench.greet("", Access::Full).unwrap();
    assert!(bench.lines(id, Worker::Writer)[0].ends_with("<a>0</a><b>0</b></Model>"));
    bench.bump("a");
    bench.bump("b");
    assert!(bench.lines(id, Worker::Writer).is_empty());
    bench.say(id, "");
    assert!(bench.lines(id, Worker::Writer)[0].ends_with("<a>1</a><b>1</b></Model>"));
}
