//! What one child has been told of calls and signals, checked against what the parent did.

use std::collections::BTreeMap;
use std::io;

use pipemirror_child::__session::Replica;
use pipemirror_child::{CallError, Observer, Receiver, SignalError, Update};
use pipemirror_model::{Model, Pointer, Value};
use pipemirror_protocol::__private::{CallMessage, Up};

use super::Scene;
use super::calls::{Moment, RING, WORK};
use super::parent::Run;
use crate::Seen;

/// What an observer sees, in order.
#[derive(Clone, Copy, Debug)]
enum Sight {
    Snapshot(u64),
    Commit(u64),
    Signal(Moment),
}

struct Witness(Seen<Sight>);

impl<T> Observer<T> for Witness {
    fn update(&mut self, update: &Update, _: &T) -> io::Result<()> {
        let sight = if update.is_snapshot() { Sight::Snapshot } else { Sight::Commit };
        self.0.push(sight(update.seq()));
        Ok(())
    }

    fn signal(&mut self, _: &str, value: &Value, _: &T) -> io::Result<()> {
        self.0.push(Sight::Signal(value.to_serde().unwrap()));
        Ok(())
    }
}

pub(super) struct Ledger {
    /// The token of each call in flight, by its id.
    calls: BTreeMap<u64, u64>,
    receiver: Receiver<Result<Moment, SignalError>>,
    /// The run that it follows, and the number of the last signal that it has had from that.
    last_signal: Option<(u64, u64)>,
    /// Whether it has been told, since that signal, that it has missed some.
    has_missed: bool,
    sights: Seen<Sight>,
    /// The run and the sequence number of the last update that the observer saw.
    shown: Option<(u64, u64)>,
    last_snapshot: u64,
}

impl Ledger {
    pub(super) fn new<T>(replica: &Replica<T>) -> Self {
        Self {
            calls: BTreeMap::new(),
            receiver: replica.signals.subscribe(RING),
            last_signal: None,
            has_missed: false,
            sights: Seen::pair().0,
            shown: None,
            last_snapshot: 0,
        }
    }

    pub(super) fn observer<T>(&self) -> Box<dyn Observer<T>> {
        Box::new(Witness(self.sights.clone()))
    }

    /// The child has been welcomed to a run that had emitted `signals` when it connected.
    pub(super) fn welcomed(&mut self, epoch: u64, signals: u64) {
        match self.last_signal {
            None => self.last_signal = Some((epoch, signals)),
            // One that was there before is owed all that the new run has emitted.
            Some((followed, _)) if followed != epoch => {
                self.last_signal = Some((epoch, 0));
                self.has_missed = false;
            }
            Some(_) => {}
        }
    }

    pub(super) fn begin_call<T>(&mut self, replica: &Replica<T>, token: u64) -> Option<Up> {
        let id = replica.begin_call(None).ok()?.id;
        self.calls.insert(id, token);
        Some(Up::Call(CallMessage { id, method: WORK.name().into(), args: token.into() }))
    }

    pub(super) fn check<T: Model, P: Model>(
        &mut self,
        replica: &Replica<T>,
        only: &Pointer,
        run: &Run<P>,
        scene: &mut Scene<'_>,
    ) {
        let seq = replica.resume_point().map(|point| point.seq);
        self.check_order(only, run, scene);
        self.check_for_gaps(seq, scene);
        self.check_replies(replica, seq, scene);
    }

    fn check_order<P: Model>(&mut self, only: &Pointer, run: &Run<P>, scene: &mut Scene<'_>) {
        let Some((epoch, _)) = self.last_signal else { return };
        for sight in self.sights.take() {
            match sight {
                Sight::Snapshot(seq) => {
                    self.shown = Some((epoch, seq));
                    self.last_snapshot = seq;
                }
                Sight::Commit(seq) => self.shown = Some((epoch, seq)),
                Sight::Signal(signal) => {
                    let (shown_epoch, shown) = self.shown.expect("a signal before any model");
                    assert_eq!(shown_epoch, signal.epoch, "a signal overtook its snapshot");
                    let subtree_at = |seq| run.model_at(epoch, seq).pointer(only);
                    if shown < signal.seq {
                        let overtaken = "a signal overtook its commit";
                        assert_eq!(subtree_at(shown), subtree_at(signal.seq), "{overtaken}");
                    } else if shown > signal.seq {
                        assert!(self.last_snapshot > signal.seq, "a commit overtook a signal");
                        scene.count("signals after a snapshot");
                    }
                }
            }
        }
    }

    fn check_for_gaps(&mut self, seq: Option<u64>, scene: &mut Scene<'_>) {
        for received in self.receiver.try_iter() {
            let (epoch, last) = self.last_signal.as_mut().unwrap();
            match received {
                Ok(signal) => {
                    assert!(signal.epoch == *epoch && seq >= Some(signal.seq), "{signal:?}");
                    assert!(signal.signals > *last, "a signal came twice");
                    let has_gap = signal.signals > *last + 1;
                    assert_eq!(has_gap, std::mem::take(&mut self.has_missed), "{signal:?}");
                    *last = signal.signals;
                    scene.count("signals");
                }
                Err(error) => {
                    assert_eq!(error, SignalError::Missed);
                    self.has_missed = true;
                    scene.count("signals missed");
                }
            }
        }
    }

    fn check_replies<T>(&mut self, replica: &Replica<T>, seq: Option<u64>, scene: &mut Scene<'_>) {
        let signals_had = self.last_signal.map(|(_, last)| last);
        self.calls.retain(|&id, &mut token| {
            let Some(outcome) = replica.call_outcome(id) else { return true };
            match outcome {
                Ok(result) => {
                    let reply: Moment = result.to_serde().unwrap();
                    assert_eq!(reply.token, token);
                    assert!(seq >= Some(reply.seq), "a reply overtook its commit");
                    let has_signals = self.has_missed || signals_had >= Some(reply.signals);
                    assert!(has_signals, "a reply overtook a signal");
                    scene.count("calls answered");
                }
                Err(CallError::NotRun(..)) => {
                    assert!(!scene.calls_run.contains(&token), "call {token} has run");
                    scene.calls_not_run.insert(token);
                    scene.count("calls not run");
                }
                Err(error) => {
                    assert_eq!(error, CallError::Unknown);
                    scene.count("calls cut off");
                }
            }
            false
        });
    }

    pub(super) fn assert_every_call_has_ended(&self) {
        assert!(self.calls.is_empty(), "{:?}", self.calls);
    }

    pub(super) fn assert_knows_of(&self, signals: u64) {
        let (_, last) = self.last_signal.unwrap();
        assert_eq!(last < signals, self.has_missed, "it has {last} of {signals} signals");
    }
}
