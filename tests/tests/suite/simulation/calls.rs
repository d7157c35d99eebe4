//! The parent's side of calls and signals: runners, handlers that take their time, and emitting.

use std::sync::Arc;

use pipemirror_model::{Model, Value};
use pipemirror_parent::__hub::{
    CallJob, ConnectionId, Emitted, Incoming, Payload, Started, Ticket,
};
use pipemirror_parent::{Method, Signal};
use pipemirror_protocol::__private::Up;
use serde::{Deserialize, Serialize};

use super::Scene;
use super::parent::{Pipe, Run, Thread};

/// Its argument is a number that no other call has.
pub(super) const WORK: Method<u64, Moment> = Method::new("work");
pub(super) const RING: Signal<Moment> = Signal::new("ring");

/// When a reply, an item or a signal was sent.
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
    id: ConnectionId,
    ticket: Ticket,
    token: u64,
}

impl<P: Model> Run<P> {
    pub(super) fn moment(&self, token: u64) -> Value {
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
    pub(super) fn run_runner(
        &mut self,
        id: ConnectionId,
        most: usize,
        scene: &mut Scene<'_>,
    ) -> bool {
        if let Some(call) = self.pipe(id).in_handler.take() {
            let ticket = call.ticket;
            self.handle(id, call, scene);
            self.hub.handler_returned(id, ticket, scene.now);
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

    /// Notes what the hub is about to be told, and so what must become of a call.
    pub(super) fn note(&mut self, id: ConnectionId, incoming: &Incoming, scene: &mut Scene<'_>) {
        let is_closing = self.is_closing;
        let pipe = self.pipe(id);
        match incoming {
            Incoming::Message(Up::Call(call)) if !is_closing => {
                pipe.calls.insert(call.id, call.args.as_u64().unwrap());
            }
            Incoming::Message(Up::Cancel { id }) => {
                let Some(token) = pipe.calls.remove(id) else { return };
                let is_starting =
                    pipe.in_handler.as_ref().is_some_and(|it| it.args == token.into());
                if !is_starting && !scene.calls_run.contains(&token) {
                    scene.calls_cancelled.insert(token);
                    scene.count("calls cancelled in time");
                }
            }
            _ => {}
        }
    }

    /// After a connection's end: whatever came over it has run, unless it was cancelled or could have
    /// met a limit or the closing.
    pub(super) fn assert_calls_have_run(&self, pipe: &Pipe, scene: &Scene<'_>) {
        if self.has_room_for_calls() && !self.is_closing && !pipe.was_dismissed {
            for token in pipe.calls.values() {
                assert!(scene.calls_run.contains(token), "call {token} was lost with its caller");
            }
        }
    }

    fn handle(
        &mut self,
        id: ConnectionId,
        Started { ticket, args, .. }: Started,
        scene: &mut Scene<'_>,
    ) {
        let token = args.as_u64().unwrap();
        assert!(scene.calls_run.insert(token), "call {token} has run twice");
        assert!(!scene.calls_not_run.contains(&token), "call {token} was said not to run");
        assert!(!scene.calls_cancelled.contains(&token), "call {token} was cancelled in time");
        if self.hub.has_calls_left(id) {
            scene.count("calls run after their caller left");
        }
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
        self.hub.answered(id, ticket, Ok(Payload { value: self.moment(token), size: 100 }));
        self.carry_out(scene);
        true
    }
}
