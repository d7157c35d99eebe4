//! One link's session: the parent's bytes in, the model changed, replies out. No I/O and no clock.

mod apply;

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use pipemirror_model::__private::{Encoder, Schema, Store, Type, panic_text, track_forms};
use pipemirror_protocol::__private::{
    Down, Inbox, Limit, Payload, Source, Status, Up, Welcome, digest,
};
use pipemirror_protocol::{document, trace};

use crate::replica::Replica;
use crate::{
    Commit, EditError, Error, Event, Limits, Model, Observer, Operation, Refusal, State, Update,
};

/// What existing programs commonly answer a document with.
const DOCUMENT_ANSWER: u8 = 24;

/// Whether a session goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// More may come.
    Open,
    /// The parent has said goodbye.
    Goodbye,
}

type Watcher<'a, T> = &'a mut Option<Box<dyn Observer<T>>>;

/// The child's side of one session.
pub struct Session<'a, T> {
    replica: &'a Replica<T>,
    observer: Watcher<'a, T>,
    welcome: Welcome,
    /// The mirror's schema under the parent's names, if they differ.
    adapted: Option<Arc<Schema>>,
    /// The bounds for the mirror's own model.
    limits: Limits,
    /// The model's sequence number, or `None` while only a snapshot will do.
    seq: Option<u64>,
    acked: Option<u64>,
    /// A resumed mirror is live once it has reached this.
    catching_up: Option<u64>,
    chunks: Vec<u8>,
    /// As in `Standing`, where it outlives the link.
    forms_survive: bool,
    /// How many values this batch has had to build again from the parent's form.
    values_rebuilt: usize,
    /// Commits that will be applied as one, and how many they are.
    merged: Vec<Operation>,
    merged_commits: u64,
    /// What has come early, with the sequence number from which it counts.
    status: Option<(u64, Status)>,
    verdicts: Vec<(u64, u64, Result<bool, Refusal>)>,
    /// What to send.
    pub replies: Encoder,
}

impl<'a, T: Model> Session<'a, T> {
    /// Starts from the parent's welcome. Fails if its model does not fit `T`.
    pub fn new(
        replica: &'a Replica<T>,
        observer: Watcher<'a, T>,
        welcome: Welcome,
    ) -> Result<Self, Error> {
        let own = Schema::of::<T>();
        let adapted = own
            .adapt(&welcome.schema, !welcome.only.is_root())
            .map_err(Error::Incompatible)?
            .map(Arc::new);
        let mut limits = replica.limits;
        if adapted.is_some() {
            // The same model takes more levels and more bytes in another form.
            limits.commit_bytes = usize::MAX;
            limits.nesting = limits
                .nesting
                .saturating_mul(if matches!(welcome.schema.types[0], Type::Any) { 1 } else { 2 });
        }
        let seq = welcome.resumed.and(replica.resume_point()).map(|(_, seq)| seq);
        let mut session = Self {
            replica,
            observer,
            adapted,
            limits,
            seq,
            acked: seq,
            catching_up: seq.and(welcome.resumed),
            welcome,
            chunks: Vec::new(),
            forms_survive: replica.standing.lock().forms_survive,
            values_rebuilt: 0,
            merged: Vec::new(),
            merged_commits: 0,
            status: None,
            verdicts: Vec::new(),
            replies: Encoder::default(),
        };
        if seq.is_some() {
            let link = replica.standing.lock().link;
            replica.model.write()?.iter_mut().for_each(|held| held.link = link);
            session.settle()?;
        }
        Ok(session)
    }

    pub(crate) fn awaits_first_snapshot(&self) -> bool {
        self.seq.is_none() && self.replica.standing.lock().applied.is_none()
    }

    /// Queues a message for the parent.
    pub fn say(&mut self, message: &Up) {
        trace::up(message);
        self.welcome.format.wire().write_up(message, &mut self.replies);
    }

    /// Applies every whole message in `inbox`, and acknowledges once. Call
    /// [`announce`](Self::announce) when the replies are on their way.
    pub fn receive(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        guarded(|| {
            let flow = self.receive_all(inbox)?;
            self.settle()?;
            if flow == Flow::Goodbye {
                self.observe(|observer, model| observer.goodbye(model))?;
                self.replica.standing.lock().parted = true;
                self.say(&Up::Goodbye);
            }
            Ok(flow)
        })
    }

    /// Takes a line of `XmlSerializer` XML as the next snapshot, and answers it.
    pub(crate) fn receive_document(&mut self, line: &[u8]) -> Result<(), Error> {
        trace::line("parent", line);
        let model = document::read_line(line, &self.welcome.schema, self.limits.nesting)
            .map_err(Error::Incompatible)?;
        guarded(|| {
            self.snapshot(self.seq.map_or(0, |seq| seq + 1), Some(Payload::Named(model)))?;
            self.settle()
        })?;
        self.replies.bytes = vec![DOCUMENT_ANSWER];
        Ok(())
    }

    /// Ends a run of documents.
    pub(crate) fn documents_ended(&mut self) -> Result<(), Error> {
        guarded(|| self.observe(|observer, model| observer.goodbye(model)))
    }

    /// Wakes those who wait for what has been applied.
    pub fn announce(&mut self) {
        let Some(seq) = self.acked else { return };
        let mut standing = self.replica.standing.lock();
        standing.applied = Some(seq);
        for (id, at, outcome) in
            self.verdicts.extract_if(.., |&mut (_, at, _)| self.seq >= Some(at))
        {
            let verdict = outcome.map(|changed| Commit::__new(at, changed)).map_err(Into::into);
            standing.verdicts.entry(id).and_modify(|slot| *slot = Some(verdict));
        }
        drop(standing);
        self.replica.signal.notify();
    }

    fn receive_all(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        let (format, replica) = (self.welcome.format, self.replica);
        let (wire, limit) = (format.wire(), Limit::down(&replica.limits, format));
        // Kept from one commit to the next while nobody needs to look in between.
        let mut lock = None;
        self.values_rebuilt = 0;
        while let Some(content) = inbox.next(wire, limit).map_err(Error::Protocol)? {
            let message =
                wire.read_down(content, replica.limits.nesting).map_err(Error::Protocol)?;
            trace::down(&message, Source { schema: &self.welcome.schema, limits: &replica.limits });
            if let Down::Commit { seq, ops } = &message
                && self.merge(*seq, ops)
            {
                continue;
            }
            if self.merged_commits > 0 {
                lock = None;
                self.commit_merged()?;
            }
            if let Down::Commit { seq, ops } = message {
                let held = lock.take().map_or_else(|| replica.model.write(), Ok)?;
                lock = self.tracking_forms(|this| this.commit(held, 1, seq, ops))?;
                if let Some(Some(held)) = lock.as_deref_mut() {
                    self.tracking_forms(|this| this.run_ahead(held, inbox, limit));
                }
            } else {
                lock = None;
                if self.handle(message)? == Flow::Goodbye {
                    return Ok(Flow::Goodbye);
                }
            }
        }
        drop(lock);
        self.commit_merged()?;
        Ok(Flow::Open)
    }

    /// Runs `decode`, and notes if a foreign value does not keep the form that it came in.
    #[inline]
    fn tracking_forms<R>(&mut self, decode: impl FnOnce(&mut Self) -> R) -> R {
        let mut survive = self.forms_survive;
        let result = track_forms(&mut survive, || decode(self));
        if self.forms_survive && !survive {
            self.set_forms_survive(false);
        }
        result
    }

    fn set_forms_survive(&mut self, survive: bool) {
        self.forms_survive = survive;
        self.replica.standing.lock().forms_survive = survive;
    }

    fn handle(&mut self, message: Down<'_>) -> Result<Flow, Error> {
        match message {
            Down::Chunk(chunk) => self.chunks.extend_from_slice(chunk),
            Down::Snapshot { seq, model } => self.snapshot(seq, model)?,
            Down::Skip { seq } if self.seq > Some(seq) => return Err(out_of_order(seq)),
            Down::Skip { seq } if self.seq.is_some() => {
                self.replica.model.write()?.iter_mut().for_each(|held| held.store.seq = seq);
                self.seq = Some(seq);
            }
            Down::Status { seq, status } => {
                self.publish_status();
                self.status = Some((seq, status));
            }
            Down::Verdict { id, seq, outcome } => self.verdicts.push((id, seq, outcome)),
            Down::Verify => {
                self.say(&Up::Digest { seq: self.seq.unwrap_or(0), digest: self.digest() })
            }
            Down::Ping => self.say(&Up::Pong),
            // If a snapshot is owed, another goodbye follows it.
            Down::Goodbye { seq } if self.seq == Some(seq) => return Ok(Flow::Goodbye),
            Down::Goodbye { seq } if self.seq.is_some() => return Err(out_of_order(seq)),
            Down::Error(reason) => return Err(Error::Refused(reason)),
            _ => {}
        }
        Ok(Flow::Open)
    }

    /// Tells watchers, the observer and receivers of a snapshot or of the latest commit.
    fn tell(&mut self, store: &Store<T>, snapshot: bool) -> Result<(), Error> {
        if snapshot {
            store.notify_reset()
        } else {
            store.notify()
        }
        if self.observer.is_none() && !self.replica.updates.is_wanted() {
            return Ok(());
        }
        let (seq, ops) = (store.seq, store.journal.ops());
        let update =
            if snapshot { Update::snapshot(seq) } else { Update::commit(seq, ops, &store.schema) };
        self.replica.updates.send(&update, ops.len(), || Update::lagged(seq));
        self.observer
            .iter_mut()
            .try_for_each(|observer| observer.update(&update, store.model()))
            .map_err(observer_failed)
    }

    fn observe(
        &mut self,
        call: impl FnOnce(&mut dyn Observer<T>, &T) -> io::Result<()>,
    ) -> Result<(), Error> {
        self.observer
            .as_deref_mut()
            .map_or(Ok(()), |observer| call(observer, &self.replica.read()))
            .map_err(observer_failed)
    }

    fn publish_status(&mut self) {
        if let Some((_, status)) = self.status.take_if(|(at, _)| self.seq >= Some(*at)) {
            self.replica.standing.lock().status = Some(status);
            self.replica.emit(&Event::Status);
        }
    }

    /// Brings everything up to the model, and acknowledges it.
    fn settle(&mut self) -> Result<(), Error> {
        self.publish_status();
        if self.catching_up.take_if(|head| self.seq >= Some(*head)).is_some() {
            let absent = self.replica.model.read().as_ref().is_some_and(|held| held.absent);
            self.replica.set_state(if absent { State::Absent } else { State::Live });
        }
        if let Some(seq) = self.seq.filter(|&seq| self.acked != Some(seq)) {
            self.observe(|observer, model| observer.flush(model))?;
            self.acked = Some(seq);
            self.say(&Up::Ack { seq });
        }
        Ok(())
    }

    /// The model's digest, if it should equal the parent's.
    fn digest(&self) -> Option<u64> {
        let held = self.replica.model.read();
        let held = held.as_ref().filter(|held| self.seq.is_some() && !held.absent)?;
        let store = &held.store;
        match held.form.as_ref().map(|form| form.value()).or_else(|| store.root().cast()) {
            Some(value) => Some(digest(value)),
            None if self.forms_survive => {
                store.schema.value_of(0, store.root()).ok().as_ref().map(digest)
            }
            None => None,
        }
    }
}

/// Observers, defaults and foreign types run the user's code, whose panic must end the mirror openly.
fn guarded<R>(run: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
    panic::catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        Err(observer_failed(io::Error::other(format!(
            "the mirror's thread panicked: {}",
            panic_text(&*panic)
        ))))
    })
}

fn out_of_order(seq: u64) -> Error {
    Error::Protocol(EditError::malformed(format_args!("sequence number {seq} is out of order")))
}

fn observer_failed(error: io::Error) -> Error {
    Error::Observer(Arc::new(error))
}
