//! Drives a mirror's session as its thread does, and checks the guarantees after every step.

use pipemirror_child::__session::{Conversation, Draft, Flow, Replica, ResumePoint, Session};
use pipemirror_child::{Error, ProposeError, State};
use pipemirror_model::{Limits, Model, Pointer, Ref, Value};
use pipemirror_parent::__hub::ConnectionId;
use pipemirror_protocol::__private::{Hello, Inbox, Limit, Up, Wanted, Welcome};
use pipemirror_protocol::Format;

use super::feeds::Readers;
use super::ledger::Ledger;
use super::parent::Run;
use super::{Edit, Scene};

/// A child of a parent whose model is a `P`.
pub(super) trait Actor<P: Model> {
    fn act_at_random(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>);
    /// Does all that it and its connection's threads can, and nothing goes wrong.
    fn act_steadily(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>);
    /// Makes a call, and then takes a few steps with it.
    fn call_and_go_on(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>);
    /// Drops the link, without a word.
    fn cut(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>);
    fn assert_is_current(&self, run: &Run<P>, scene: &Scene<'_>);
    fn assert_has_heard_goodbye(&self, run: &Run<P>);
}

struct Link<'a, T> {
    id: ConnectionId,
    inbox: Inbox,
    /// How many signals had been emitted when it was made.
    signals_before: u64,
    /// From the welcome on.
    session: Option<Session<'a, T>>,
}

pub(super) struct Child<'a, T: Model> {
    replica: &'a Replica<T>,
    only: Pointer,
    /// Asserts that the mirror is right for the parent's form of its subtree.
    assert_mirrors: fn(&T, &Value),
    edit: Option<Edit<T>>,
    link: Option<Link<'a, T>>,
    /// Each epoch that it has been welcomed to, with that of the parent's run.
    epochs: Vec<(u64, u64)>,
    proposals: Vec<u64>,
    ledger: Ledger,
    readers: Readers,
    /// Without an observer, commits take a shorter way.
    is_observed: Option<bool>,
    has_heard_goodbye: bool,
}

impl<'a, T: Model> Child<'a, T> {
    pub(super) fn new(
        replica: &'a Replica<T>,
        only: &str,
        assert_mirrors: fn(&T, &Value),
    ) -> Box<Self> {
        Box::new(Self {
            replica,
            only: only.parse().unwrap(),
            assert_mirrors,
            edit: None,
            link: None,
            epochs: Vec::new(),
            proposals: Vec::new(),
            ledger: Ledger::new(replica),
            readers: Readers::default(),
            is_observed: None,
            has_heard_goodbye: false,
        })
    }

    pub(super) fn proposing(mut self: Box<Self>, edit: Edit<T>) -> Box<Self> {
        self.edit = Some(edit);
        self
    }

    /// Its connection, which it makes if it has none.
    fn connection<P: Model>(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>) -> ConnectionId {
        let link = self.link.get_or_insert_with(|| {
            let hello = self.replica.resuming(Hello {
                format: Wanted::Exactly(scene.dice.pick(&Vec::from_iter(Format::all()))),
                only: Some(self.only.clone()),
                ..Hello::default()
            });
            let id = run.connect(hello, scene);
            Link { id, inbox: Inbox::default(), signals_before: run.signals, session: None }
        });
        link.id
    }

    /// Reads up to `most` bytes, and answers. Returns whether there were any.
    fn read<P: Model>(&mut self, most: usize, run: &mut Run<P>, scene: &mut Scene<'_>) -> bool {
        let Some(link) = &mut self.link else { return false };
        let run_epoch = run.epoch();
        let pipe = run.pipes.get_mut(&link.id).unwrap();
        if pipe.down.is_empty() && pipe.is_closed {
            self.cut(run, scene);
            return false;
        }
        let count = most.min(pipe.down.len());
        link.inbox.push(&Vec::from_iter(pipe.down.drain(..count)));
        if link.session.is_none() {
            let line = link.inbox.next(Format::Xml.wire(), Limit::welcome(&Limits::default()));
            let Some(line) = line.unwrap() else { return count > 0 };
            let welcome = Welcome::read(line).unwrap().unwrap();
            scene.count(if welcome.resumed.is_some() { "resumes" } else { "fresh starts" });
            self.epochs.push((welcome.epoch, run_epoch));
            self.ledger.welcomed(run_epoch, link.signals_before);
            let is_observed = *self.is_observed.get_or_insert_with(|| scene.dice.0.bool());
            let observer = Box::leak(Box::new(is_observed.then(|| self.ledger.observer())));
            link.session = Some(Session::new(self.replica, observer, welcome).unwrap());
        }
        let session = link.session.as_mut().unwrap();
        let flow = session.receive(&mut link.inbox);
        session.announce();
        for credit in self.readers.take(self.replica.resume_point().map(|it| it.seq), scene) {
            session.say(&credit);
        }
        pipe.up.extend(session.replies.bytes.drain(..));
        self.ledger.check(self.replica, &self.only, run, scene);
        match flow {
            Ok(Flow::Open) => return count > 0,
            Ok(Flow::Goodbye) => self.has_heard_goodbye = true,
            Err(error) => assert!(
                matches!(&error, Error::Refused(why) if why.contains("heartbeat")),
                "{error}"
            ),
        }
        self.cut(run, scene);
        false
    }

    fn propose(&mut self, scene: &mut Scene<'_>) {
        let session = self.link.as_mut().and_then(|link| link.session.as_mut());
        let (Some(session), Some(edit), Some(_)) =
            (session, self.edit, self.replica.resume_point())
        else {
            return;
        };
        match self.replica.draft(None, |model| edit(&mut scene.dice, model)) {
            Ok(Draft { proposal, .. }) => {
                self.proposals.push(proposal.id);
                session.say(&Up::Propose(proposal));
            }
            Err(error) => {
                assert!(matches!(error, ProposeError::Edit(_) | ProposeError::NotLive(_)));
            }
        }
    }

    fn call(&mut self, scene: &mut Scene<'_>) {
        let Some(session) = self.link.as_mut().and_then(|link| link.session.as_mut()) else {
            return;
        };
        scene.last_call += 1;
        if let Some(call) = self.ledger.begin_call(self.replica, scene.last_call) {
            session.say(&call);
            // The ledger goes on waiting, since even a cancelled call gets its reply.
            if let (Up::Call(call), 0) = (&call, scene.dice.below(5)) {
                session.say(&Up::Cancel { id: call.id });
            }
        }
    }

    fn open_or_cancel(&mut self, scene: &mut Scene<'_>) {
        let Some(session) = self.link.as_mut().and_then(|link| link.session.as_mut()) else {
            return;
        };
        let message = match scene.dice.below(5) {
            0 => self.readers.cancel_one(self.replica),
            _ => self.readers.open(self.replica, scene),
        };
        if let Some(message) = message {
            session.say(&message);
        }
    }

    fn check<P: Model>(&mut self, run: &Run<P>) {
        let Some(ResumePoint { epoch, seq }) = self.replica.resume_point() else { return };
        let (_, run_epoch) = *self.epochs.iter().rfind(|(own, _)| *own == epoch).unwrap();
        let subtree_at = |seq| run.model_at(run_epoch, seq).pointer(&self.only);

        // A mirror equals the parent's model at the mirror's sequence number.
        (self.assert_mirrors)(&self.replica.read(), subtree_at(seq).unwrap_or(&Value::Null));
        let wrong_state = if subtree_at(seq).is_some() { State::Absent } else { State::Live };
        assert_ne!(self.replica.state(), wrong_state);

        // An ack means applied: what the parent believes, the mirror shows.
        if let Some(progress) = self.link.as_ref().and_then(|link| run.progress(link.id)) {
            assert!(
                run_epoch == run.epoch()
                    && (seq >= progress || subtree_at(seq) == subtree_at(progress))
            );
        }

        self.proposals.retain(|&id| match self.replica.verdict(id) {
            Some(Ok(commit)) if commit.seq() > seq => panic!("a verdict came before its commit"),
            verdict => verdict.is_none(),
        });
    }

    /// Returns whether anything happened.
    fn exchange_all<P: Model>(
        &mut self,
        id: ConnectionId,
        run: &mut Run<P>,
        scene: &mut Scene<'_>,
    ) -> bool {
        let mut has_written = false;
        while run.run_writer(id, scene) {
            has_written = true;
        }
        let has_read = self.read(usize::MAX, run, scene);
        if self.link.is_none() {
            return false;
        }
        run.run_reader(id, usize::MAX, scene);
        let has_run = run.run_runner(id, usize::MAX, scene);
        has_written || has_read || has_run
    }
}

impl<T: Model, P: Model> Actor<P> for Child<'_, T> {
    fn act_at_random(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>) {
        let id = self.connection(run, scene);
        let some_bytes = if scene.dice.0.bool() { usize::MAX } else { scene.dice.below(200) };
        match scene.dice.below(35) {
            0..10 => while self.exchange_all(id, run, scene) {},
            10..13 => drop(run.run_writer(id, scene)),
            13..16 => drop(self.read(some_bytes, run, scene)),
            16..18 => run.run_reader(id, some_bytes, scene),
            18..23 => self.propose(scene),
            23..27 => self.call(scene),
            27..30 => drop(run.run_runner(id, some_bytes, scene)),
            30..34 => self.open_or_cancel(scene),
            _ => self.cut(run, scene),
        }
        self.check(run);
    }

    fn act_steadily(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>) {
        if !self.has_heard_goodbye {
            let id = self.connection(run, scene);
            let seq = self.replica.resume_point();
            while self.exchange_all(id, run, scene) {}
            if seq != self.replica.resume_point() || !self.proposals.is_empty() {
                self.check(run);
            }
        }
    }

    fn call_and_go_on(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>) {
        let id = self.connection(run, scene);
        self.call(scene);
        self.open_or_cancel(scene);
        for _ in 0..scene.dice.below(3) {
            self.exchange_all(id, run, scene);
        }
    }

    fn cut(&mut self, run: &mut Run<P>, scene: &mut Scene<'_>) {
        // As a script does, that writes its calls and leaves.
        for _ in 0..scene.dice.below(3) {
            self.call(scene);
        }
        if let Some(Link { id, session, .. }) = self.link.take() {
            run.pipe(id).up.extend(session.into_iter().flat_map(|session| session.replies.bytes));
            run.lose(id, scene);
        }
        self.replica.link_ended(State::Reconnecting, None);
        self.readers.take_the_rest(self.replica.resume_point().map(|it| it.seq), scene);
        for id in self.proposals.drain(..) {
            assert!(self.replica.verdict(id).is_some(), "every proposal ends");
        }
        self.ledger.check(self.replica, &self.only, run, scene);
        self.ledger.assert_every_call_has_ended();
    }

    fn assert_is_current(&self, run: &Run<P>, scene: &Scene<'_>) {
        let id = self.link.as_ref().unwrap().id;
        assert_eq!(
            (Ref::seq(&self.replica.read()), run.progress(id)),
            (run.seq(), Some(run.seq()))
        );
        assert!(self.proposals.is_empty());
        // All this holds although the stalled readers' windows are full.
        self.readers.assert_none_is_stuck(run, scene);
        self.ledger.assert_every_call_has_ended();
        self.ledger.assert_knows_of(run.signals);
        if let Some(status) = run.status(id) {
            assert_eq!(self.replica.status(), Some(status));
        }
    }

    fn assert_has_heard_goodbye(&self, run: &Run<P>) {
        assert!(self.has_heard_goodbye);
        self.ledger.assert_knows_of(run.signals);
    }
}
