//! Drives the hub as the parent's threads do, over pipes that are queues of bytes.
//!
//! A thread acts only when the hub has woken it or its time has come, so a wake-up that the hub
//! forgets leaves a mirror behind, and fails the schedule.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pipemirror_model::__private::{Schema, ViewKey};
use pipemirror_model::{Commit, Limits, Model, Operation, Tracked, Value};
use pipemirror_parent::__hub::{
    Action, Arrival, Capture, Config, ConnectionId, Digests, Errand, Frozen, Hub, Job, Outbox,
    ProposalCheck, Read, Route, RouteKind, RunsOn, Started, Terms, Worker, WriteError,
    apply_proposal,
};
use pipemirror_parent::{Access, Event};
use pipemirror_protocol::__private::{Hello, Inbox, Proposal, Status};
use pipemirror_protocol::Refusal;

use super::calls::{Deferred, WORK};
use super::feeds::{FLOW, Sender};
use super::{Edit, Scene};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Thread {
    Awake,
    Asleep(Option<Instant>),
    Stopped,
}

impl Thread {
    pub(super) fn can_run(self, now: Instant) -> bool {
        self == Self::Awake || matches!(self, Self::Asleep(Some(until)) if now >= until)
    }

    fn wake(&mut self) {
        if *self != Self::Stopped {
            *self = Self::Awake;
        }
    }
}

pub(super) struct Pipe {
    terms: Arc<Terms>,
    /// Bytes that the child has not read, of which there is room for `capacity`.
    pub(super) down: VecDeque<u8>,
    capacity: usize,
    pub(super) up: VecDeque<u8>,
    inbox: Inbox,
    /// By either side. What is in it can still be read.
    pub(super) is_closed: bool,
    writer: Thread,
    reader: Thread,
    pub(super) runner: Thread,
    /// The call that the runner has begun to handle.
    pub(super) in_handler: Option<Started>,
    /// The token of each call that has come whole and has not been cancelled, by its id.
    pub(super) calls: BTreeMap<u64, u64>,
    /// Whether the parent has ended it, and so may have stopped reading before a call came.
    pub(super) was_dismissed: bool,
    /// What the writer is blocked on, and how much of that has gone.
    writing: Option<(Box<Outbox>, usize)>,
}

impl Pipe {
    /// Takes what fits.
    fn write(&mut self, bytes: &[u8]) -> Result<usize, WriteError> {
        if self.is_closed {
            return Err(WriteError::Pipe);
        }
        let count = bytes.len().min(self.capacity - self.down.len());
        self.down.extend(&bytes[..count]);
        Ok(count)
    }
}

/// One run of a parent.
pub(super) struct Run<P: Model> {
    config: Arc<Config>,
    pub(super) hub: Hub,
    model: Tracked<P>,
    edit: Edit<P>,
    pub(super) is_closing: bool,
    /// How many it has emitted.
    pub(super) signals: u64,
    pub(super) deferred: Vec<Deferred>,
    pub(super) senders: Vec<Sender>,
    pub(super) pipes: BTreeMap<ConnectionId, Pipe>,
    /// The model at each epoch and sequence number, of this run and those before it.
    history: HashMap<(u64, u64), Value>,
    /// The verification that is under way: its sequence number, and the digests to expect.
    verifying: Option<(u64, BTreeMap<ViewKey, u64>)>,
}

impl<P: Model> Run<P> {
    pub(super) fn new(model: Tracked<P>, edit: Edit<P>, epoch: u64, scene: &mut Scene<'_>) -> Self {
        let mut limits = Limits::default();
        limits.log_bytes = scene.dice.pick(&[64, 1000, 1 << 16]);
        limits.calls = scene.dice.pick(&[2, 100]);
        limits.feeds = scene.dice.pick(&[2, 100]);
        limits.feed_bytes = scene.dice.pick(&[1, 600, 1 << 20]);
        let config = Arc::new(Config {
            schema: Schema::of::<P>(),
            epoch,
            limits,
            heartbeat: scene.dice.pick(&[None, Some(Duration::from_millis(40))]),
            shares_status: scene.dice.0.bool(),
            writes: vec![Box::new(|_, _| true)],
            routes: vec![
                Route::new(WORK.into(), RouteKind::Method, RunsOn::Runner),
                Route::new(FLOW.into(), RouteKind::Feed, RunsOn::OwnThread),
            ],
            ..Config::default()
        });
        let hub = Hub::new(Arc::clone(&config), 0);
        let history = [((epoch, 0), Value::from_model(model.read()).unwrap())].into();
        Self {
            config,
            hub,
            model,
            edit,
            is_closing: false,
            signals: 0,
            deferred: Vec::new(),
            senders: Vec::new(),
            pipes: BTreeMap::new(),
            history,
            verifying: None,
        }
    }

    pub(super) fn successor(self, model: Tracked<P>, scene: &mut Scene<'_>) -> Self {
        // Far apart, since a view's epoch is made from the run's.
        let mut next = Self::new(model, self.edit, self.config.epoch + 1000, scene);
        next.history.extend(self.history);
        next
    }

    pub(super) fn epoch(&self) -> u64 {
        self.config.epoch
    }

    pub(super) fn has_room_for_calls(&self) -> bool {
        self.config.limits.calls > 2
    }

    pub(super) fn seq(&self) -> u64 {
        self.model.seq()
    }

    pub(super) fn model_at(&self, epoch: u64, seq: u64) -> &Value {
        &self.history[&(epoch, seq)]
    }

    /// How far the hub believes a child to be.
    pub(super) fn progress(&self, id: ConnectionId) -> Option<u64> {
        self.hub.children().into_iter().find(|child| child.id == id.0)?.acked
    }

    /// What a child should know of the status, if it is shared.
    pub(super) fn status(&self, id: ConnectionId) -> Option<Status> {
        self.config.shares_status.then(|| self.model.status(&self.pipes[&id].terms.view))
    }

    pub(super) fn connect(&mut self, hello: Hello, scene: &mut Scene<'_>) -> ConnectionId {
        let id = self.hub.connected().unwrap();
        let (peer, origin) = Default::default();
        let arrival = Arrival { id, peer, access: Access::Full, origin, hello: Some(hello) };
        let terms = Arc::new(Terms::agree(&self.config, arrival).unwrap());
        self.hub.greeted(&terms, scene.now).unwrap();
        let pipe = Pipe {
            terms,
            down: VecDeque::new(),
            capacity: scene.dice.pick(&[100, 2000, 1 << 20]),
            up: VecDeque::new(),
            inbox: Inbox::default(),
            is_closed: false,
            writer: Thread::Awake,
            reader: Thread::Awake,
            runner: Thread::Asleep(None),
            in_handler: None,
            calls: BTreeMap::new(),
            was_dismissed: false,
            writing: None,
        };
        self.pipes.insert(id, pipe);
        self.carry_out(scene);
        id
    }

    /// The child closes its end. The parent's threads find that, read what is left, and stop.
    pub(super) fn lose(&mut self, id: ConnectionId, scene: &mut Scene<'_>) {
        self.pipe(id).is_closed = true;
        for _ in 0..6 {
            // A reader that has paused notices nothing until its time comes.
            if let Thread::Asleep(Some(until)) = self.pipe(id).reader {
                scene.now = scene.now.max(until);
            }
            self.run_reader(id, usize::MAX, scene);
            // A runner that is slow finds its calls only after the connection has closed.
            let is_slow = scene.dice.0.bool();
            while self.run_writer(id, scene) || (!is_slow && self.run_runner(id, usize::MAX, scene))
            {
            }
        }
        while self.run_runner(id, usize::MAX, scene) {}
        let pipe = self.pipes.remove(&id).unwrap();
        assert_eq!([pipe.reader, pipe.writer], [Thread::Stopped; 2], "a thread outlives its pipe");
        assert!(!self.hub.has_calls_left(id), "calls outlive their runner");
        self.assert_calls_have_run(&pipe, scene);
        self.assert_senders_are_awake(id);
    }

    pub(super) fn edit(&mut self, scene: &mut Scene<'_>) {
        let _may_point_at_nothing = self.model.edit(|model| (self.edit)(&mut scene.dice, model));
        let unread = |run: &Self| run.pipes.values().map(|pipe| pipe.down.len()).sum::<usize>();
        let before = unread(self);
        self.log_commit(scene);
        if unread(self) > before {
            scene.count("direct writes");
        }
    }

    /// Tells the hub of the latest commit, if it is new.
    fn log_commit(&mut self, scene: &mut Scene<'_>) {
        if self.model.seq() > self.hub.seq() {
            let form = Value::from_model(self.model.read()).unwrap();
            self.history.insert((self.config.epoch, self.model.seq()), form);
            self.hub.committed(self.model.__store().journal.ops());
            self.carry_out(scene);
        }
    }

    pub(super) fn accept_changes(&mut self, scene: &mut Scene<'_>) {
        self.model.accept_changes();
        self.hub.status_changed();
        self.carry_out(scene);
    }

    pub(super) fn begin_verify(&mut self, scene: &mut Scene<'_>) {
        if self.verifying.is_none() {
            let digests = Digests::capture(&self.model, self.hub.begin_verify()).unwrap();
            self.verifying = Some((self.hub.seq(), digests.compute().unwrap()));
            self.carry_out(scene);
        }
    }

    pub(super) fn finish_verify(&mut self, scene: &mut Scene<'_>) {
        if let Some((seq, expected)) = self.verifying.take_if(|_| self.hub.has_digests()) {
            for _ in 0..self.hub.end_verify(seq, &expected).expect("no mirror differs") {
                scene.count("mirrors verified");
            }
        }
    }

    pub(super) fn begin_closing(&mut self, scene: &mut Scene<'_>) {
        self.is_closing = true;
        scene.is_closing = true;
        self.hub.begin_closing();
        self.carry_out(scene);
    }

    pub(super) fn assert_nothing_is_awaited(&mut self) {
        assert!(self.verifying.is_none(), "a digest never came");
        let has_acks = self.hub.acks(self.seq()).is_some();
        assert!(has_acks, "an ack never came: {:?}", self.hub.children());
    }

    pub(super) fn assert_all_have_gone(&self) {
        assert!(self.hub.all_have_gone(), "{:?}", self.hub.children());
    }

    pub(super) fn carry_out(&mut self, scene: &mut Scene<'_>) {
        while let Some(action) = self.hub.next_action() {
            match action {
                Action::WriteNow(id) => self.write_in_passing(id, scene),
                Action::WakeWriter(id) => self.with_pipe(id, |pipe| pipe.writer.wake()),
                Action::WakeReader(id) => self.with_pipe(id, |pipe| pipe.reader.wake()),
                Action::WakeRunner(id) => self.with_pipe(id, |pipe| pipe.runner.wake()),
                Action::WakeHandler(ticket) => self.wake_sender(ticket),
                Action::ShutDown(id) => self.with_pipe(id, |pipe| pipe.is_closed = true),
                Action::Report(event) => match *event {
                    Event::Lagged(_) => scene.count("falls off the log"),
                    Event::Lost { child, reason, .. } if reason.contains("heartbeat") => {
                        self.with_pipe(ConnectionId(child.id), |pipe| pipe.was_dismissed = true);
                        scene.count("heartbeats missed");
                    }
                    Event::Lost { reason, .. } => {
                        assert!(reason.contains("without a goodbye"), "{reason}");
                    }
                    Event::Joined(_) | Event::Left(_) => {}
                    other => panic!("{other}"),
                },
            }
        }
    }

    fn with_pipe(&mut self, id: ConnectionId, act: impl FnOnce(&mut Pipe)) {
        if let Some(pipe) = self.pipes.get_mut(&id) {
            act(pipe);
        }
    }

    pub(super) fn pipe(&mut self, id: ConnectionId) -> &mut Pipe {
        self.pipes.get_mut(&id).unwrap()
    }

    fn render(&mut self, id: ConnectionId, outbox: &mut Outbox) {
        if let Some(narrowed) = outbox.render(&self.pipes[&id].terms).unwrap() {
            self.hub.narrowed(id, narrowed);
        }
    }

    fn write_in_passing(&mut self, id: ConnectionId, scene: &mut Scene<'_>) {
        while let Job::Write(mut outbox) = self.hub.next_job(id, Worker::Passing, scene.now) {
            self.render(id, &mut outbox);
            let [bytes, snapshot] = outbox.unwritten();
            assert!(snapshot.is_empty(), "a snapshot is for the writer");
            let outcome = self.pipe(id).write(bytes);
            self.hub.written(id, outbox, outcome);
        }
    }

    /// Lets a connection's writer do one thing. Returns whether it could.
    pub(super) fn run_writer(&mut self, id: ConnectionId, scene: &mut Scene<'_>) -> bool {
        let pipe = self.pipe(id);
        let progressed = if let Some((outbox, written)) = pipe.writing.take() {
            self.go_on_writing(id, outbox, written, scene)
        } else if pipe.writer.can_run(scene.now) {
            pipe.writer = Thread::Awake;
            self.do_job(id, scene);
            true
        } else {
            false
        };
        self.carry_out(scene);
        progressed
    }

    fn go_on_writing(
        &mut self,
        id: ConnectionId,
        outbox: Box<Outbox>,
        written: usize,
        scene: &mut Scene<'_>,
    ) -> bool {
        let bytes = outbox.unwritten().concat();
        match self.pipe(id).write(&bytes[written..]) {
            Ok(count) if written + count < bytes.len() => {
                scene.count("full pipes");
                self.pipe(id).writing = Some((outbox, written + count));
                count > 0
            }
            outcome => {
                self.hub.written(id, outbox, outcome.map(|_| bytes.len()));
                true
            }
        }
    }

    fn do_job(&mut self, id: ConnectionId, scene: &mut Scene<'_>) {
        let terms = Arc::clone(&self.pipes[&id].terms);
        match self.hub.next_job(id, Worker::Writer, scene.now) {
            Job::Write(mut outbox) => {
                self.render(id, &mut outbox);
                self.pipe(id).writing = Some((outbox, 0));
            }
            Job::TakeSnapshot => {
                let (stamp, with_status) = (self.hub.stamp(), self.config.shares_status);
                let capture = Capture::of(&self.model, stamp, &terms.view, with_status).unwrap();
                let pause = scene.now..scene.now + Duration::from_millis(scene.dice.0.u64(..2));
                self.hub.snapshot_taken(id, capture.render(&terms).unwrap(), pause);
            }
            Job::FindStatus => {
                scene.count("statuses");
                self.hub.status_found(id, self.model.status(&terms.view), self.hub.stamp());
            }
            Job::Sleep(until) => self.pipe(id).writer = Thread::Asleep(until),
            Job::Stop(last_words) => {
                if let Some(mut outbox) = last_words {
                    self.render(id, &mut outbox);
                    let _gone = self.pipe(id).write(outbox.unwritten()[0]);
                }
                self.pipe(id).writer = Thread::Stopped;
                self.hub.writer_stopped(id);
            }
        }
    }

    /// Lets a connection's reader read up to `most` bytes.
    pub(super) fn run_reader(&mut self, id: ConnectionId, most: usize, scene: &mut Scene<'_>) {
        if self.pipes[&id].reader.can_run(scene.now) {
            match self.hub.next_read(id, scene.now) {
                Read::Until(_) => self.read(id, most, scene),
                Read::Pause(until) => self.pipe(id).reader = Thread::Asleep(Some(until)),
                Read::AwaitHangUp => unreachable!("every child here acknowledges"),
                Read::Stop => self.pipe(id).reader = Thread::Stopped,
            }
        }
        let pipe = self.pipe(id);
        if [pipe.reader, pipe.writer] == [Thread::Stopped; 2] {
            pipe.is_closed = true;
            pipe.runner.wake();
            self.hub.closed(id);
        }
        self.carry_out(scene);
    }

    pub(super) fn read(&mut self, id: ConnectionId, most: usize, scene: &mut Scene<'_>) {
        let pipe = self.pipe(id);
        if pipe.up.is_empty() && pipe.is_closed {
            return self.hub.input_ended(id);
        }
        let count = most.min(pipe.up.len());
        pipe.inbox.push(&Vec::from_iter(pipe.up.drain(..count)));
        let terms = Arc::clone(&pipe.terms);
        while let Some(content) = terms.split(&mut self.pipe(id).inbox).unwrap() {
            let incoming = terms.decode(content).unwrap().unwrap();
            self.note(id, &incoming, scene);
            match self.hub.received(id, incoming, scene.now) {
                Some(Errand::Judge(proposal)) => {
                    let number = proposal.id;
                    let outcome = self.judge(proposal, &terms, scene);
                    self.hub.judged(id, number, outcome, scene.now);
                }
                Some(Errand::Start(feed)) => self.start_feed(id, &feed, scene),
                None => {}
            }
            self.carry_out(scene);
        }
    }

    fn judge(
        &mut self,
        proposal: Proposal,
        terms: &Terms,
        scene: &mut Scene<'_>,
    ) -> Result<Commit, Refusal> {
        let (base, head, config) = (proposal.base, self.seq(), Arc::clone(&self.config));
        let (mut check, operations) = ProposalCheck::open(proposal, &config, terms).unwrap();
        let mut compare = || {
            while self.hub.fetch_commits(&mut check)? {
                check.compare()?;
            }
            Ok(())
        };
        if let Err(conflict) = compare() {
            assert!(base < head, "a conflict with nothing");
            scene.count("conflicts");
            return Err(conflict);
        }
        if let Some(first @ Operation { action: pipemirror_model::Action::Set(_), .. }) =
            operations.iter().find(|operation| operation.action != pipemirror_model::Action::Claim)
        {
            let [then, now] =
                [base, head].map(|seq| self.model_at(config.epoch, seq).pointer(&first.path));
            assert_eq!(then, now, "{first} would lose an update");
        }
        let commit = apply_proposal(&mut self.model, operations, || false).map_err(|error| {
            let refusal = check.refusal(&error);
            let is_clash = base < head && matches!(refusal, Refusal::Conflict(_));
            assert!(is_clash, "what fitted the mirror does not fit the parent: {error}");
            refusal
        })?;
        scene.count(if base < head {
            "stale proposals accepted"
        } else {
            "fresh proposals accepted"
        });
        self.log_commit(scene);
        Ok(commit)
    }
}
