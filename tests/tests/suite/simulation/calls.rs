//! The parent's side of calls and signals: runners, handlers that take their time, and emitting.

use std::sync::Arc;

use pipemirror_model::{Model, Value};
use pipemirror_parent::__hub::{CallJob, Emitted, Id, Started, Ticket};
use pipemirror_parent::{Method, Signal};
use serde::{Deserialize, Serialize};

use super::Scene;
use super::parent::{Run, Thread};

/// Its argument is a number that no other call has.
pub(super) const WORK: Method<u64, Moment> = Method::new("work");
pub(super) const RING: Signal<Moment> = Signal::new("ring");

/// When a reply or a signal was sent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Moment {
    pub(super) epoch: u64,
    pub(super) seq: u64,
    /// How many signals this run has emitted, this one included.
    pub(super) signals: u64,
    /// For a reply: its call's argument.
    pub(super) token: u64,
}

/// A call that its handler has passed on, to be answered later.
pub(super) struct Deferred {
    id: Id,
    ticket: Ticket,
    token: u64,
}

impl<P: Model> Run<P> {
    fn moment(&self, token: u64) -> Value {
        let moment = Moment { epoch: self.epoch(), seq: self.seq(), signals: self.signals, token };
        Value::from_serde(&moment).unwrap()
    }

    pub(super) fn emit(&mut self, scene: &mut Scene<'_>) {
        self.signals += 1;
        let signal = Emitted { name: RING.name(), value: Arc::new(self.moment(0)), size: 100 };
        if !self.hub.emitted(&signal) {
            self.signals -= 1;
        }
        self.carry_out(scene);
    }

    /// Lets a connection's runner do one thing. Returns whether it has handled a call.
    pub(super) fn run_runner(&mut self, id: Id, most: usize, scene: &mut Scene<'_>) -> bool {
        if let Some(call) = self.pipe(id).in_handler.take() {
            self.handle(id, call, scene);
            self.hub.handler_returned(id, scene.now);
            return true;
        }
        if self.pipe(id).runner.can_run(scene.now) {
            match self.hub.next_call(id, scene.now) {
                CallJob::Run(call) => self.pipe(id).in_handler = Some(call),
                CallJob::ReadYourself(_) => self.read(id, most, scene),
                CallJob::Sleep => self.pipe(id).runner = Thread::Asleep(None),
                CallJob::Stop => self.pipe(id).runner = Thread::Stopped,
            }
            self.carry_out(scene);
        }
        self.pipe(id).in_handler.is_some()
    }

    fn handle(&mut self, id: Id, Started { ticket, args, .. }: Started, scene: &mut Scene<'_>) {
        let token = args.as_u64().unwrap();
        assert!(scene.calls_run.insert(token), "call {token} has run twice");
        assert!(!scene.calls_not_run.contains(&token), "call {token} was said not to run");
        for _ in 0..scene.dice.below(3) {
            if scene.dice.0.bool() && !self.is_closing {
                self.edit(scene);
            } else {
                self.emit(scene);
            }
        }
        self.deferred.push(Deferred { id, ticket, token });
        if scene.dice.below(3) > 0 {
            self.answer_one(scene);
        }
    }

    /// Answers any of the calls that wait for an answer. Returns whether there was one.
    pub(super) fn answer_one(&mut self, scene: &mut Scene<'_>) -> bool {
        if self.deferred.is_empty() {
            return false;
        }
        let Deferred { id, ticket, token } =
            self.deferred.swap_remove(scene.dice.below(self.deferred.len()));
        self.hub.answered(id, ticket, Ok((self.moment(token), 100)));
        self.carry_out(scene);
        true
    }
}
