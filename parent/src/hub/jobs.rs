//! What a connection's two threads do next, and what comes of it.

use std::ops::Range;
use std::time::{Duration, Instant};

use pipemirror_model::EditError;
use pipemirror_protocol::__private::Down;

use super::Hub;
use super::commit_supply::{Offer, Request};
use super::common::{Action, ConnectionId};
use super::connection::{End, Reading, Runner};
use super::log::Point;
use super::outbox::{Narrowed, Outbox};
use super::snapshot::{Choice, Snapshot};
use super::terms::Kind;

/// How long to try telling a child why it is being turned away.
pub(crate) const LAST_WORDS: Duration = Duration::from_millis(200);

/// How long a reader stays out of the way after another thread last asked to read. The hop from one
/// thread to the other would cost as much as the whole round trip.
const READER_PAUSE: Duration = Duration::from_millis(4);

/// Who asks for a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Worker {
    /// The connection's own thread, which may block for as long as it takes.
    Writer,
    /// Any other, after [`Action::WriteNow`]. It gets only small writes, which it makes without
    /// blocking, and [`Job::Sleep`]. The writer is woken for the rest.
    Passing,
}

/// What to do for a connection.
#[derive(Debug)]
pub enum Job {
    /// [Render](Outbox::render) and write this, and give it back with [`Hub::written`].
    Write(Box<Outbox>),
    /// Take a snapshot, for [`Hub::snapshot_taken`].
    TakeSnapshot,
    /// Find the status, for [`Hub::status_found`].
    FindStatus,
    /// Nothing, until the writer is woken or this time comes.
    Sleep(Option<Instant>),
    /// Try briefly to write these last words, if there are any, and call [`Hub::writer_stopped`].
    Stop(Option<Box<Outbox>>),
}

/// Why an outbox was not written.
#[derive(Debug)]
pub enum WriteError {
    /// It cannot be put in the child's format.
    Render(EditError),
    /// The pipe is closed.
    Pipe,
}

/// What a connection's reader does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Read {
    /// Read, but ask again at this time.
    Until(Option<Instant>),
    /// Leave the pipe alone, until the reader is woken or this time comes.
    Pause(Instant),
    /// Wait until the child has stopped reading, and call [`Hub::hung_up`].
    AwaitHangUp,
    /// Wait for the writer to stop, and call [`Hub::closed`].
    Stop,
}

impl Hub {
    /// What `worker` is to do for a connection. It asks again after each job, until it may sleep.
    pub fn next_job(&mut self, id: ConnectionId, worker: Worker, now: Instant) -> Job {
        if worker == Worker::Writer {
            for other in self.to_wake.drain(..).filter(|&other| other != id) {
                self.common.act(Action::WakeWriter(other));
            }
        }
        self.ready.retain(|&other| other != id);
        let Some(connection) = self.connections.get_mut(&id) else { return Job::Sleep(None) };
        let Some(mut outbox) = connection.outbox.take() else { return Job::Sleep(None) };

        let has_time = worker == Worker::Writer;
        let offer = if connection.ending().is_some() {
            Offer::Later(None)
        } else if outbox.is_empty() {
            let request = Request { now, has_time, stop_at: None };
            connection.fill_outbox(request, &mut outbox, &mut self.common)
        } else if has_time {
            // What a full pipe did not take comes first, and only the writer may block on that.
            Offer::Filled
        } else {
            Offer::TooMuch
        };
        if offer == Offer::Filled {
            return Job::Write(outbox);
        }
        connection.outbox = Some(outbox);

        // Asked again, because making the offer may have ended it.
        if connection.ending().is_some() {
            return self.stop(id, worker);
        }
        let alarm = match (offer, worker) {
            (Offer::Later(alarm), _) => alarm,
            (Offer::UpToDate | Offer::Filled, _) => None,
            (Offer::NeedsStatus, Worker::Writer) => return Job::FindStatus,
            (Offer::NeedsSnapshot(oldest), Worker::Writer) => {
                return self.find_snapshot(id, oldest, now);
            }
            (Offer::TooMuch | Offer::NeedsStatus | Offer::NeedsSnapshot(_), _) => {
                self.common.act(Action::WakeWriter(id));
                return Job::Sleep(None);
            }
        };
        self.go_idle(id, worker, alarm)
    }

    /// There is nothing to write until the model changes, an ack comes or `alarm` has passed.
    fn go_idle(&mut self, id: ConnectionId, worker: Worker, alarm: Option<Instant>) -> Job {
        let connection = self.connections.get_mut(&id).expect("it has just asked for a job");
        if connection.is_ready(&self.common) {
            self.ready.push(id);
        }
        match worker {
            Worker::Writer => connection.alarm = alarm,
            // Only the writer can sleep until then.
            Worker::Passing if alarm.is_some() && alarm != connection.alarm => {
                self.common.act(Action::WakeWriter(id));
            }
            Worker::Passing => {}
        }
        Job::Sleep(alarm)
    }

    fn stop(&mut self, id: ConnectionId, worker: Worker) -> Job {
        let connection = self.connections.get_mut(&id).filter(|_| worker == Worker::Writer);
        let Some(connection) = connection else {
            // The writer may have gone back to sleep, when it found the outbox taken.
            self.common.act(Action::WakeWriter(id));
            return Job::Sleep(None);
        };
        let (Some(End::Dismissed(reason)), Kind::Mirror | Kind::Caller) =
            (connection.ending(), &connection.terms.kind)
        else {
            return Job::Stop(None);
        };
        let last_words = Down::Error(reason.clone());
        // An empty one takes its place, since the last words cannot block for long.
        let mut outbox = connection.outbox.replace(Box::default()).unwrap_or_default();
        outbox.push(last_words);
        Job::Stop(Some(outbox))
    }

    fn find_snapshot(&mut self, id: ConnectionId, oldest: Point, now: Instant) -> Job {
        match self.shelf.choose(&self.connections[&id].terms, oldest, now) {
            Choice::Wait(until) => Job::Sleep(until),
            Choice::Take { evict } => {
                let limit = self.common.config.limits.snapshot_bytes;
                for (_, holder) in self.connections.iter_mut().filter(|(id, _)| evict.contains(id))
                {
                    let reason = format!(
                        "it held an old snapshot, over the `snapshot_bytes` limit of {limit}"
                    );
                    holder.cut(reason, &mut self.common);
                }
                Job::TakeSnapshot
            }
            Choice::Share(snapshot) => {
                let connection =
                    self.connections.get_mut(&id).expect("it has just asked for a job");
                let is_first = !connection.has_joined();
                let mut outbox = connection.outbox.take().unwrap_or_default();
                connection.supply.send_snapshot(snapshot, &mut outbox);
                // The log may have moved on while the snapshot was being made.
                connection.check_lag(&mut self.common);
                if is_first {
                    self.report_join(id);
                }
                Job::Write(outbox)
            }
        }
    }

    /// Answers [`Job::TakeSnapshot`]. Edits were held up during `pause`.
    pub fn snapshot_taken(&mut self, id: ConnectionId, snapshot: Snapshot, pause: Range<Instant>) {
        self.shelf.put(id, snapshot, pause, &mut self.common);
    }

    /// A snapshot or the status could not be had.
    pub fn job_failed(&mut self, id: ConnectionId, error: &EditError) {
        self.shelf.forget(id, &mut self.common);
        self.end(id, End::Dismissed(format!("the parent cannot send this: {error}")));
    }

    /// What [`Outbox::render`] left of a view's commits.
    pub fn narrowed(&mut self, id: ConnectionId, narrowed: Narrowed) {
        if let Some(supply) = self.connections.get_mut(&id).and_then(|child| child.supply.commits())
        {
            supply.narrowed(narrowed);
        }
    }

    /// Answers [`Job::Write`], with how many bytes the pipe took.
    pub fn written(
        &mut self,
        id: ConnectionId,
        mut outbox: Box<Outbox>,
        outcome: Result<usize, WriteError>,
    ) {
        if outbox.snapshot.is_some() {
            self.shelf.forget(id, &mut self.common);
        }
        match outcome {
            Ok(count) => outbox.consume(count),
            Err(WriteError::Render(error)) => {
                outbox.snapshot = None;
                self.job_failed(id, &error);
            }
            Err(WriteError::Pipe) => {
                outbox.consume(usize::MAX);
                self.end(id, End::WriteFailed);
            }
        }
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.outbox = Some(outbox);
        }
    }

    /// Answers [`Job::Stop`].
    pub fn writer_stopped(&mut self, id: ConnectionId) {
        // After a failed write, the pipe may still hold the child's goodbye or its reason.
        if self.connections.get(&id).is_some_and(|child| child.has_stopped_reading()) {
            self.common.act(Action::ShutDown(id));
        }
        self.common.act(Action::WakeReader(id));
    }

    /// What a connection's reader is to do.
    pub fn next_read(&mut self, id: ConnectionId, now: Instant) -> Read {
        self.paused.retain(|&other| other != id);
        let Some(connection) = self.connections.get_mut(&id) else { return Read::Stop };
        let until = connection.check_heartbeat(&mut self.common, now);
        if connection.has_stopped_reading() {
            return self.stop_reading(id, now);
        }
        let head = self.common.log.head();
        match std::mem::replace(&mut connection.reading, Reading::ByReader) {
            Reading::InputEnded => {
                connection.reading = Reading::InputEnded;
                Read::AwaitHangUp
            }
            // With commits waiting for an ack, the reader must not rely on anybody else.
            Reading::Requested if connection.supply.point().is_none_or(|point| point == head) => {
                // A commit need not recall a caller's reader, since a caller has nothing to acknowledge.
                if !connection.terms.is_caller() {
                    self.paused.push(id);
                }
                // A runner that found the reader reading has gone to sleep.
                if matches!(connection.runner, Runner::ReadingUntil(_)) {
                    self.common.act(Action::WakeRunner(id));
                }
                Read::Pause(now + READER_PAUSE)
            }
            Reading::Requested | Reading::ByReader | Reading::Lingering(_) => Read::Until(until),
        }
    }

    /// A write that is under way may be stuck behind a full pipe, and only shutting down ends it.
    fn stop_reading(&mut self, id: ConnectionId, now: Instant) -> Read {
        let writing = self.connections.get_mut(&id).filter(|child| child.outbox.is_none());
        let Some(connection) = writing else { return Read::Stop };
        if matches!(connection.ending(), Some(End::Dismissed(_))) {
            // If it is not stuck, the writer can still say why.
            let until = match connection.reading {
                Reading::Lingering(until) => until,
                Reading::ByReader | Reading::Requested | Reading::InputEnded => now + LAST_WORDS,
            };
            connection.reading = Reading::Lingering(until);
            if now < until {
                return Read::Pause(until);
            }
        }
        self.common.act(Action::ShutDown(id));
        Read::Stop
    }
}
