//! A mirror's conversation over one link: the parent's messages in, and the child's answers out.

use std::collections::VecDeque;
use std::mem::replace;
use std::sync::Arc;

use pipemirror_model::__private::Encoder;
use pipemirror_model::{Commit, Model, Value};
use pipemirror_protocol::__private::{
    Down, Failure, Inbox, LONGEST_REASON, Limit, Payload, Source, Up, Welcome, memory_of, shorten,
};
use pipemirror_protocol::{Format, Refusal, trace};

use super::apply::Applier;
use super::conversation::{Conversation, Flow};
use super::failure::{catch_panic, out_of_order};
use super::tell::ObserverSlot;
use crate::error::Error;
use crate::pending::ParentInfo;
use crate::replica::{LastSignal, Replica};

/// The answer to something that a user's thread is waiting for.
enum Answer {
    Verdict(Result<bool, Refusal>),
    Reply(Result<Value, Failure>),
    Item(Value),
}

enum SignalNews {
    Signal { name: String, value: Arc<Value> },
    Missed(Vec<String>),
}

/// What is held back until the mirror has reached `seq`. A parent sends replies, items and signals after
/// their commits, but those are ignored while a snapshot is owed, and a verdict can come early.
struct Early<N> {
    seq: u64,
    /// A proposal's or a call's id, or a signal's number.
    number: u64,
    news: N,
}

/// The child's side of one link.
pub struct Session<'a, T> {
    replica: &'a Replica<T>,
    applier: Applier<'a, T>,
    format: Format,
    /// The last ack. `None` when one is due whatever the sequence number, as after a snapshot.
    acked: Option<u64>,
    answers: Vec<Early<Answer>>,
    signals: VecDeque<Early<SignalNews>>,
    /// Whether the observer has seen a signal since it was last flushed.
    has_unflushed_signals: bool,
    /// What to send.
    pub replies: Encoder,
}

impl<'a, T: Model> Session<'a, T> {
    /// Starts from the parent's welcome. Fails if its model does not fit `T`.
    pub fn new(
        replica: &'a Replica<T>,
        observer: &'a mut ObserverSlot<T>,
        welcome: Welcome,
    ) -> Result<Self, Error> {
        // Before the mirror can be seen to be live, since a call goes by these.
        let mut standing = replica.standing.lock();
        standing.parent = ParentInfo::from(&welcome);
        standing.last_signal =
            welcome.last_signal.map(|number| LastSignal { epoch: welcome.epoch, number });
        drop(standing);

        let format = welcome.format;
        let applier = Applier::welcomed(replica, observer, welcome)?;
        Ok(Self {
            replica,
            acked: applier.seq(),
            applier,
            format,
            answers: Vec::new(),
            signals: VecDeque::new(),
            has_unflushed_signals: false,
            replies: Encoder::default(),
        })
    }

    /// Queues a message for the parent.
    pub fn say(&mut self, message: &Up) {
        trace::up(message);
        self.format.wire().write_up(message, &mut self.replies);
    }

    fn receive_batch(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        self.applier.begin_batch();
        let flow = self.handle_all(inbox)?;
        self.pause_commits()?;
        self.acknowledge()?;
        if flow == Flow::Goodbye {
            self.applier.teller.observe(|observer, model| observer.goodbye(model))?;
            self.replica.standing.lock().has_heard_goodbye = true;
            self.say(&Up::Goodbye);
        }
        Ok(flow)
    }

    fn handle_all(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        let (wire, limits) = (self.format.wire(), &self.replica.limits);
        let limit = Limit::down(limits, self.format);
        while let Some(content) = inbox.next(wire, limit).map_err(Error::Protocol)? {
            let typed = self.applier.shared_type();
            let snapshot =
                typed.and_then(|it| wire.read_typed_snapshot(content, it, limits.nesting));
            let message = match &snapshot {
                Some((seq, model)) => {
                    Down::Snapshot { seq: *seq, model: Some(Payload::Binary(model)) }
                }
                None => wire.read_down(content, limits.nesting).map_err(Error::Protocol)?,
            };
            trace::down(&message, Source { schema: self.applier.parent_schema(), limits });
            if self.handle(message)? == Flow::Goodbye {
                return Ok(Flow::Goodbye);
            }
            if !self.signals.is_empty() {
                // They follow the commits that have been set aside, which are better left so for now.
                if !self.applier.has_set_aside() {
                    self.pause_commits()?;
                }
            } else {
                // A short cut for the commits that follow, which does nothing if anybody watches.
                self.applier.apply_plain_commits(self.format, inbox, limit);
            }
        }
        Ok(Flow::Open)
    }

    #[inline]
    fn handle(&mut self, message: Down<'_>) -> Result<Flow, Error> {
        // The others are only noted for now, so a run of commits can go on past them.
        let needs_model = matches!(
            message,
            Down::Snapshot { .. } | Down::Verify | Down::Goodbye { .. } | Down::Error(_)
        );
        if needs_model {
            self.pause_commits()?;
        }
        match message {
            Down::Commit { seq, ops } => {
                self.applier.commit(seq, ops)?;
                self.ask_for_snapshot();
            }
            Down::Chunk(chunk) => {
                self.applier.chunks.push(chunk, &self.replica.limits).map_err(Error::Protocol)?;
            }
            Down::Snapshot { seq, model } => {
                self.applier.snapshot(seq, model)?;
                self.acked = None;
            }
            Down::Skip { seq } => self.applier.skip(seq)?,
            Down::Status { seq, status } => self.applier.status(seq, status),
            Down::Verdict { id, seq, outcome } => {
                self.answers.push(Early { seq, number: id, news: Answer::Verdict(outcome) });
            }
            Down::Reply { id, seq, outcome } => {
                self.answers.push(Early { seq, number: id, news: Answer::Reply(outcome) });
            }
            Down::Item { id, seq, value } => {
                self.answers.push(Early { seq, number: id, news: Answer::Item(value) });
            }
            Down::Signal { number, seq, name, value } => {
                self.signals.push_back(Early {
                    seq,
                    number,
                    news: SignalNews::Signal { name, value },
                });
            }
            Down::Missed { number, names } => {
                self.signals.push_back(Early { seq: 0, number, news: SignalNews::Missed(names) });
            }
            Down::Verify => {
                let (seq, digest) = (self.applier.seq().unwrap_or(0), self.applier.digest());
                self.say(&Up::Digest { seq, digest });
            }
            Down::Ping => self.say(&Up::Pong),
            Down::Goodbye { seq } => match self.applier.seq() {
                Some(own) if own == seq => return Ok(Flow::Goodbye),
                Some(_) => return Err(out_of_order(seq)),
                // A snapshot is owed, and another goodbye follows that.
                None => {}
            },
            Down::Error(reason) => return Err(Error::Refused(reason)),
            Down::Pong | Down::Unknown => {}
        }
        Ok(Flow::Open)
    }

    /// Brings the model up to the commits so far, lets others see it, and delivers their signals.
    fn pause_commits(&mut self) -> Result<(), Error> {
        self.applier.end_run()?;
        self.ask_for_snapshot();
        if self.signals.is_empty() { Ok(()) } else { self.deliver_signals() }
    }

    #[inline]
    fn ask_for_snapshot(&mut self) {
        if let Some(mut reason) = self.applier.take_failure() {
            shorten(&mut reason, LONGEST_REASON);
            self.say(&Up::Resync(reason));
        }
    }

    /// Delivers the signals whose commits the model shows.
    fn deliver_signals(&mut self) -> Result<(), Error> {
        self.applier.show_standing();
        let Replica { signals: receivers, limits, standing, .. } = self.replica;
        while self.signals.front().is_some_and(|next| self.applier.seq() >= Some(next.seq))
            && let Some(Early { number, news, .. }) = self.signals.pop_front()
        {
            // Counted only now, so that one which is still held when the link ends comes again.
            let previous =
                standing.lock().last_signal.as_mut().map(|last| replace(&mut last.number, number));
            self.has_unflushed_signals = true;
            match news {
                SignalNews::Signal { name, value } => {
                    if previous.is_some_and(|previous| number.saturating_sub(previous) > 1) {
                        self.tell_of_missed(&[])?;
                    }
                    let size = memory_of(&value, limits).map_err(Error::Protocol)?;
                    receivers.deliver(&name, &value, size, limits.log_bytes);
                    self.applier
                        .teller
                        .observe(|observer, model| observer.signal(&name, &value, model))?;
                }
                SignalNews::Missed(names) => self.tell_of_missed(&names)?,
            }
        }
        Ok(())
    }

    fn tell_of_missed(&mut self, names: &[String]) -> Result<(), Error> {
        self.replica.signals.missed(names, self.replica.limits.log_bytes);
        self.applier.teller.observe(|observer, _| observer.signals_missed(names))
    }

    fn acknowledge(&mut self) -> Result<(), Error> {
        self.applier.show_standing();
        let unacknowledged = self.applier.seq().filter(|&seq| self.acked != Some(seq));
        if std::mem::take(&mut self.has_unflushed_signals) || unacknowledged.is_some() {
            self.applier.teller.observe(|observer, model| observer.flush(model))?;
        }
        if let Some(seq) = unacknowledged {
            self.acked = Some(seq);
            self.say(&Up::Ack { seq });
        }
        self.applier.teller.state(self.replica.state())
    }
}

impl<T: Model> Conversation for Session<'_, T> {
    /// Applies every whole message, and acknowledges once.
    fn receive(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        let flow = catch_panic(|| self.receive_batch(inbox));
        // An error or a panic may have left it locked.
        self.applier.unlock();
        flow
    }

    fn unsent(&mut self) -> &mut Vec<u8> {
        &mut self.replies.bytes
    }

    fn announce(&mut self) {
        let Some(acked) = self.acked else { return };
        let mut standing = self.replica.standing.lock();
        if !self.applier.is_stale() {
            standing.applied = Some(acked);
        }
        let reached = self.applier.seq();
        for Early { seq, number, news } in
            self.answers.extract_if(.., |early| reached >= Some(early.seq))
        {
            match news {
                Answer::Reply(outcome) => standing.calls.replied(number, outcome),
                Answer::Item(item) => standing.calls.item_came(number, item),
                Answer::Verdict(outcome) => {
                    // Nobody is waiting for it if its proposer has timed out.
                    if let Some(slot) = standing.verdicts.get_mut(&number) {
                        *slot = Some(
                            outcome.map(|changed| Commit::__new(seq, changed)).map_err(Into::into),
                        );
                    }
                }
            }
        }
        self.replica.wake(standing);
    }

    fn awaits_model(&self) -> bool {
        self.applier.seq().is_none() && !self.replica.has_model()
    }
}
