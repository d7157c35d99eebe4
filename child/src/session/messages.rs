//! One link's conversation: the parent's messages in, and the child's answers out.

use pipemirror_model::__private::Encoder;
use pipemirror_model::{Commit, Model};
use pipemirror_protocol::__private::{Down, Inbox, Limit, Source, Up, Welcome};
use pipemirror_protocol::{Format, Refusal, trace};

use super::apply::{Applier, ObserverSlot, catch_panic, out_of_order};
use crate::error::Error;
use crate::replica::Replica;

/// Whether a session goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// More may come.
    Open,
    /// The parent has said goodbye.
    Goodbye,
}

/// A verdict that is held back until the mirror has reached `seq`.
struct Verdict {
    id: u64,
    seq: u64,
    outcome: Result<bool, Refusal>,
}

/// The child's side of one link.
pub struct Session<'a, T> {
    replica: &'a Replica<T>,
    applier: Applier<'a, T>,
    format: Format,
    /// The last ack. `None` when one is due whatever the sequence number, as after a snapshot.
    acked: Option<u64>,
    verdicts: Vec<Verdict>,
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
        let format = welcome.format;
        let applier = Applier::welcomed(replica, observer, welcome)?;
        let acked = applier.seq();
        Ok(Self {
            replica,
            applier,
            format,
            acked,
            verdicts: Vec::new(),
            replies: Encoder::default(),
        })
    }

    /// Whether the mirror has a model, from this link or an earlier one.
    pub(crate) fn has_model(&self) -> bool {
        self.applier.seq().is_some() || self.replica.has_model()
    }

    /// Queues a message for the parent.
    pub fn say(&mut self, message: &Up) {
        trace::up(message);
        self.format.wire().write_up(message, &mut self.replies);
    }

    /// Applies every whole message in `inbox`, and acknowledges once. Call
    /// [`announce`](Self::announce) when the replies are on their way.
    pub fn receive(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        let flow = catch_panic(|| {
            self.applier.begin_batch();
            let flow = self.handle_all(inbox)?;
            self.pause_commits()?;
            self.acknowledge()?;
            if flow == Flow::Goodbye {
                self.applier.observe(|observer, model| observer.goodbye(model))?;
                self.replica.standing.lock().has_heard_goodbye = true;
                self.say(&Up::Goodbye);
            }
            Ok(flow)
        });
        // An error or a panic may have left it locked.
        self.applier.unlock();
        flow
    }

    /// Wakes those who wait for what has been applied.
    pub fn announce(&mut self) {
        let Some(acked) = self.acked else { return };
        let mut standing = self.replica.standing.lock();
        standing.applied = Some(acked);
        let reached = self.applier.seq();
        for verdict in self.verdicts.extract_if(.., |verdict| reached >= Some(verdict.seq)) {
            // Nobody is waiting for it if its proposer has timed out.
            if let Some(slot) = standing.verdicts.get_mut(&verdict.id) {
                let commit = verdict.outcome.map(|changed| Commit::__new(verdict.seq, changed));
                *slot = Some(commit.map_err(Into::into));
            }
        }
        drop(standing);
        self.replica.waiters.notify();
    }

    fn handle_all(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        let (wire, limits) = (self.format.wire(), &self.replica.limits);
        let limit = Limit::down(limits, self.format);
        while let Some(content) = inbox.next(wire, limit).map_err(Error::Protocol)? {
            let message = wire.read_down(content, limits.nesting).map_err(Error::Protocol)?;
            trace::down(&message, Source { schema: self.applier.parent_schema(), limits });
            if self.handle(message)? == Flow::Goodbye {
                return Ok(Flow::Goodbye);
            }
            if self.format == Format::Binary {
                self.applier.apply_plain_commits(inbox, limit);
            }
        }
        Ok(Flow::Open)
    }

    #[inline]
    fn handle(&mut self, message: Down<'_>) -> Result<Flow, Error> {
        if !matches!(message, Down::Commit { .. }) {
            self.pause_commits()?;
        }
        match message {
            Down::Commit { seq, ops } => {
                self.applier.commit(seq, ops)?;
                self.ask_for_snapshot();
            }
            Down::Chunk(chunk) => self.applier.chunk(chunk),
            Down::Snapshot { seq, model } => {
                self.applier.snapshot(seq, model)?;
                self.acked = None;
            }
            Down::Skip { seq } => self.applier.skip(seq)?,
            Down::Status { seq, status } => self.applier.status(seq, status),
            Down::Verdict { id, seq, outcome } => self.verdicts.push(Verdict { id, seq, outcome }),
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

    /// Brings the model up to the commits so far, and lets others see it.
    fn pause_commits(&mut self) -> Result<(), Error> {
        self.applier.end_run()?;
        self.ask_for_snapshot();
        Ok(())
    }

    #[inline]
    fn ask_for_snapshot(&mut self) {
        if let Some(reason) = self.applier.take_failure() {
            self.say(&Up::Resync(reason));
        }
    }

    fn acknowledge(&mut self) -> Result<(), Error> {
        self.applier.publish_standing();
        if let Some(seq) = self.applier.seq().filter(|&seq| self.acked != Some(seq)) {
            self.applier.observe(|observer, model| observer.flush(model))?;
            self.acked = Some(seq);
            self.say(&Up::Ack { seq });
        }
        Ok(())
    }
}
