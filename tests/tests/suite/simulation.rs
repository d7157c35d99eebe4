//! Both sides' session logic, in virtual time, under random edits, proposals, stalls, cuts at any
//! byte and restarts. `PIPEMIRROR_SCHEDULES` sets how many schedules run.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pipemirror_child::__session::{Flow, Replica, Session};
use pipemirror_child::{ProposeError, Refusal, State};
use pipemirror_model::__private::{Encoder, Schema, View};
use pipemirror_model::{Action, CursorOf, Limits, Model, Pointer, Ref, Tracked, Value};
use pipemirror_parent::__session::{Link, Log, Renderer, Task, Terms, Trial, apply_proposal};
use pipemirror_protocol::__private::{Down, Inbox, Limit, Payload, Proposal, Up, Welcome};
use pipemirror_protocol::Format;
use pipemirror_tests::world::{Dice, Room, World, assert_same};

/// One run of a parent.
struct Run {
    epoch: u64,
    world: Tracked<World>,
    log: Log,
}

/// What happened over all schedules, to show that they reach the cases that matter.
type Tally = BTreeMap<&'static str, usize>;

struct Sim<'t> {
    dice: Dice,
    now: Instant,
    run: Run,
    /// The model at each epoch and sequence number.
    history: HashMap<(u64, u64), Value>,
    tally: &'t mut Tally,
}

impl Run {
    fn new(dice: &mut Dice, epoch: u64) -> Self {
        Self {
            epoch,
            world: Tracked::new(dice.world()),
            log: Log::new(0, dice.pick(&[64, 1000, 1 << 16])),
        }
    }
}

impl Sim<'_> {
    fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    /// Logs the latest commit, if it is new.
    fn publish(&mut self) {
        let Run { epoch, world, log } = &mut self.run;
        if world.seq() > log.head().seq && log.append(world.__store().journal.ops()) {
            log.trim(None);
        }
        self.history
            .entry((*epoch, world.seq()))
            .or_insert_with(|| Value::from_model(world.read()).unwrap());
    }

    fn judge(&mut self, view: &View, proposal: Proposal) -> Down<'static> {
        let (id, base, head) = (proposal.id, proposal.base, self.run.world.seq());
        let (mut trial, operations) = Trial::open(proposal, view, true, |_| true).unwrap();
        let mut compare = || {
            while trial.fetch(&self.run.log)? {
                trial.compare(&Schema::of::<World>())?;
            }
            Ok(())
        };
        let compared = compare();
        assert!(compared.is_ok() || base < head, "a conflict with nothing");
        if let (Ok(()), Some(first @ pipemirror_model::Operation { action: Action::Set(_), .. })) =
            (&compared, operations.first())
        {
            let [then, now] =
                [base, head].map(|seq| self.history[&(self.run.epoch, seq)].pointer(&first.path));
            assert_eq!(then, now, "{first} would lose an update");
        }
        let outcome = compared.and_then(|()| {
            apply_proposal(&mut self.run.world, operations, || Ok(()))
                .map_err(|error| trial.refusal(&error))
        });
        assert!(
            !matches!(outcome, Err(Refusal::Invalid(_))),
            "what fitted the mirror fits the parent: {outcome:?}"
        );
        self.count(match outcome {
            Err(_) => "conflicts",
            Ok(_) if base < head => "stale proposals accepted",
            Ok(_) => "fresh proposals accepted",
        });
        self.publish();
        Down::Verdict {
            id,
            seq: self.run.world.seq(),
            outcome: outcome.map(|commit| !commit.is_empty()),
        }
    }
}

struct Connection<'a, T> {
    epoch: u64,
    link: Link,
    renderer: Renderer,
    session: Session<'a, T>,
    /// Bytes in the pipe, and those that have been read, in each direction.
    down: (VecDeque<u8>, Inbox),
    up: (VecDeque<u8>, Inbox),
    closed: bool,
}

struct Child<'a, T: Model> {
    replica: &'a Replica<T>,
    only: &'static str,
    edit: fn(&mut Dice, &mut CursorOf<'_, T>),
    connection: Option<Connection<'a, T>>,
    proposals: Vec<u64>,
}

trait Actor {
    /// With `steady`, it does all that it can and nothing goes wrong.
    fn act(&mut self, sim: &mut Sim<'_>, steady: bool);
    fn after_commit(&mut self, sim: &mut Sim<'_>);
    fn cut(&mut self);
    fn finish(&mut self, sim: &mut Sim<'_>);
}

fn carry(dice: &mut Dice, (pipe, inbox): &mut (VecDeque<u8>, Inbox), all: bool) {
    let count =
        if all || dice.0.bool() { pipe.len() } else { dice.below(pipe.len() + 1).min(pipe.len()) };
    inbox.push(&pipe.drain(..count).collect::<Vec<_>>());
}

impl<T: Model> Child<'_, T> {
    fn connect(&mut self, sim: &mut Sim<'_>) {
        let (format, run) = (sim.dice.pick(&Format::all().collect::<Vec<_>>()), &sim.run);
        let view = View::new(&Schema::of::<World>(), self.only.parse().unwrap()).unwrap();
        let resume = self
            .replica
            .resume_point()
            .filter(|&(epoch, _)| epoch == run.epoch)
            .and_then(|(_, seq)| run.log.find(seq));
        let resumed = resume.map(|_| run.world.seq());
        let welcome = Welcome {
            format,
            epoch: run.epoch,
            resumed,
            only: view.pointer.clone(),
            schema: (*view.schema).clone(),
        };
        let terms = Terms { acks: true, partial: !view.is_whole(), ..Terms::default() };
        self.connection = Some(Connection {
            epoch: run.epoch,
            link: Link::new(terms, resume, &run.log, sim.now),
            renderer: Renderer {
                format,
                view: Arc::new(view),
                limits: Limits::default(),
                document: None,
            },
            session: Session::new(self.replica, Box::leak(Box::new(None)), welcome).unwrap(),
            down: Default::default(),
            up: Default::default(),
            closed: false,
        });
        sim.count(if resume.is_some() { "resumes" } else { "fresh starts" });
    }

    /// The guarantee: a mirror equals the parent's model at the mirror's sequence number.
    fn check(&mut self, sim: &Sim<'_>) {
        let Some((epoch, seq)) = self.replica.resume_point() else { return };
        let expected = sim.history[&(epoch, seq)].pointer(&self.only.parse::<Pointer>().unwrap());
        assert_same(
            &*self.replica.read(),
            expected.unwrap_or(&Value::Null),
            format_args!("{:?} at {seq}", self.only),
        );
        assert_ne!(
            self.replica.state(),
            if expected.is_some() { State::Absent } else { State::Live }
        );
        self.proposals.retain(|&id| match self.replica.verdict(id) {
            Some(Ok(commit)) if commit.seq() > seq => panic!("a verdict came before its commit"),
            verdict => verdict.is_none(),
        });
    }
}

impl<T: Model> Connection<'_, T> {
    /// Returns whether there was anything to send.
    fn parent_writes(&mut self, sim: &mut Sim<'_>) -> bool {
        let (mut out, mut batch, told, Run { world, log, .. }) =
            (Encoder::default(), Vec::new(), self.link.told(), &sim.run);
        match self.link.next(log, 0, false, || sim.now, &mut batch) {
            Task::Idle(_) => return false,
            Task::Say(message) => self.renderer.message(&message, &mut out).unwrap(),
            Task::Snapshot(_) => {
                let model = world
                    .__store()
                    .root()
                    .find(&self.renderer.view.path)
                    .map(|node| node.to_bytes().unwrap());
                self.renderer
                    .message(
                        &Down::Snapshot {
                            seq: world.seq(),
                            model: model.as_deref().map(Payload::Binary),
                        },
                        &mut out,
                    )
                    .unwrap();
                self.link.snapshot_taken(log.head());
            }
            Task::Commits(first) => {
                if let Some((last_kept, last)) =
                    self.renderer.commits(first, &batch, told, &mut out).unwrap()
                {
                    self.link.narrowed(last_kept, last);
                }
            }
            other => panic!("{other:?}"),
        }
        self.down.0.extend(out.bytes);
        true
    }

    fn child_reads(&mut self, sim: &mut Sim<'_>, all: bool) {
        carry(&mut sim.dice, &mut self.down, all);
        self.closed |= self.session.receive(&mut self.down.1).unwrap() == Flow::Goodbye;
        self.up.0.extend(self.session.replies.bytes.drain(..));
        self.session.announce();
    }

    fn parent_reads(&mut self, sim: &mut Sim<'_>, all: bool) {
        carry(&mut sim.dice, &mut self.up, all);
        let wire = self.renderer.format.wire();
        while let Some(content) = self.up.1.next(wire, Limit::up(&Limits::default())).unwrap() {
            match wire.read_up(content, 128).unwrap() {
                Up::Resync(reason) => panic!("a commit did not apply: {reason}"),
                Up::Propose(proposal) => {
                    self.link.reply(sim.judge(&self.renderer.view, proposal)).unwrap()
                }
                message => self.link.receive(&message, &sim.run.log).unwrap(),
            }
        }
    }
}

impl<T: Model> Actor for Child<'_, T> {
    fn act(&mut self, sim: &mut Sim<'_>, steady: bool) {
        let Some(connection) = &mut self.connection else { return self.connect(sim) };
        let choice = if steady { 0 } else { sim.dice.below(24) };
        match choice {
            0..10 => {
                while connection.parent_writes(sim) {}
                connection.child_reads(sim, true);
                connection.parent_reads(sim, true);
            }
            10..13 => _ = connection.parent_writes(sim),
            13..16 => connection.child_reads(sim, false),
            16..18 => connection.parent_reads(sim, false),
            18..23 if self.replica.resume_point().is_some() => {
                match self.replica.draft(|model| (self.edit)(&mut sim.dice, model)) {
                    Ok((proposal, _)) => {
                        self.proposals.push(proposal.id);
                        connection.session.say(&Up::Propose(proposal));
                    }
                    Err(error) => {
                        assert!(matches!(error, ProposeError::Edit(_) | ProposeError::NotLive(_)))
                    }
                }
            }
            _ => return self.cut(),
        }
        // An ack means applied: what the parent believes, the mirror shows.
        if let (Some(progress), Some((epoch, seq))) =
            (connection.link.progress(), self.replica.resume_point())
        {
            let at = |seq| sim.history[&(epoch, seq)].pointer(&connection.renderer.view.pointer);
            assert!(epoch == connection.epoch && (seq >= progress || at(seq) == at(progress)));
        }
        self.check(sim);
    }

    fn after_commit(&mut self, sim: &mut Sim<'_>) {
        if self
            .connection
            .as_mut()
            .is_some_and(|connection| connection.link.check_lag(&sim.run.log))
        {
            sim.count("falls off the log");
        }
    }

    fn cut(&mut self) {
        self.connection = None;
        self.replica.link_ended(State::Reconnecting, None);
        self.proposals.drain(..).for_each(|id| assert!(self.replica.verdict(id).is_some()));
    }

    fn finish(&mut self, sim: &mut Sim<'_>) {
        let connection = self.connection.as_mut().unwrap();
        assert_eq!(
            (connection.link.progress(), self.proposals.len()),
            (Some(sim.run.world.seq()), 0)
        );
        connection.link.close(&sim.run.log);
        self.act(sim, true);
        assert!(self.connection.as_ref().unwrap().closed);
        assert_eq!(Ref::seq(&self.replica.read()), sim.run.world.seq());
    }
}

fn actor<'a, T: Model>(
    replica: &'a Replica<T>,
    only: &'static str,
    edit: fn(&mut Dice, &mut CursorOf<'_, T>),
) -> Box<dyn Actor + 'a> {
    Box::new(Child { replica, only, edit, connection: None, proposals: Vec::new() })
}

fn schedule(seed: u64, tally: &mut Tally) {
    let (mut dice, limits) = (Dice::new(seed), Limits::default());
    let mut sim = Sim {
        run: Run::new(&mut dice, 0),
        dice,
        now: Instant::now(),
        history: HashMap::new(),
        tally,
    };
    sim.publish();
    let replicas = (
        Replica::<World>::new(limits),
        Replica::<Value>::new(limits),
        Replica::<Option<Room>>::new(limits),
        Replica::new(limits),
    );
    let mut children = [
        actor(&replicas.0, "", |dice, world| dice.edit(world)),
        actor(&replicas.1, "", |dice, world| dice.edit_value(&mut world.key("any"))),
        actor(&replicas.2, "/rooms/hall", |dice, room| dice.edit_room(&mut room.some())),
        actor::<Value>(&replicas.3, "/any", |dice, any| dice.edit_value(any)),
    ];
    for step in 0..130 {
        sim.now += Duration::from_millis(sim.dice.0.u64(..15));
        match sim.dice.below(100) {
            _ if step >= 100 => children[step % 4].act(&mut sim, true),
            0 => {
                children.iter_mut().for_each(|child| child.cut());
                sim.run = Run::new(&mut sim.dice, sim.run.epoch + 1);
            }
            1..25 => _ = sim.run.world.edit(|world| sim.dice.edit(world)),
            _ => children[sim.dice.below(4)].act(&mut sim, false),
        }
        sim.publish();
        children.iter_mut().for_each(|child| child.after_commit(&mut sim));
    }
    children.iter_mut().for_each(|child| child.finish(&mut sim));
}

#[test]
fn every_mirror_equals_the_parent_at_its_sequence_number() {
    let schedules =
        std::env::var("PIPEMIRROR_SCHEDULES").map_or(200, |count| count.parse().unwrap());
    let mut tally = Tally::new();
    for seed in 0..schedules {
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| schedule(seed, &mut tally)));
        assert!(outcome.is_ok(), "schedule {seed} failed");
    }
    println!("{tally:?}");
    assert!(
        tally.len() == 6 && tally.values().all(|&count| count as u64 > schedules / 10),
        "{tally:?}"
    );
}
