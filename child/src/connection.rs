//! The mirror's thread: connects, feeds a session from the pipe, and connects again.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pipemirror_model::__private::Schema;
use pipemirror_protocol::__private::{
    Address, Beat, Hello, Inbox, LAUNCH_VARIABLE, Limit, Pulse, Spinner, Stream, Up, Wanted,
    Welcome, deadline, remaining,
};
use pipemirror_protocol::trace;

use crate::builder::Settings;
use crate::outbox::Outbox;
use crate::replica::Replica;
use crate::session::{Flow, Session};
use crate::{Error, Event, Format, Model, Observer, Pointer, State};

/// The pauses between tries: the first, the longest before the first snapshot, and the longest after.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const EAGER_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// How long one try waits for a parent that is there but busy. A mirror cannot be dropped sooner.
const BUSY_WAIT: Duration = Duration::from_millis(100);

/// A parent that is there gets this long to answer, however short the timeout.
const LEAST_PATIENCE: Duration = Duration::from_millis(500);

/// A parent that has answered may be silent for this many timeouts, while it makes the first snapshot.
const SNAPSHOT_PATIENCE: u32 = 10;

pub(crate) struct Follower<T> {
    pub(crate) replica: Replica<T>,
    pub(crate) settings: Settings,
    /// The link that is up.
    pub(crate) outbox: Mutex<Option<Arc<Outbox>>>,
    stopping: AtomicBool,
}

impl<T> Follower<T> {
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            replica: Replica::new(settings.limits),
            settings,
            outbox: Mutex::default(),
            stopping: false.into(),
        }
    }

    /// Says goodbye, and makes the thread end.
    pub(crate) fn stop(&self) {
        self.stopping.store(true, Relaxed);
        if let Some(outbox) = { self.outbox.lock().take() } {
            outbox.send(&outbox.encode(&Up::Goodbye));
            outbox.close();
        }
        self.replica.signal.notify();
    }

    pub(crate) fn unreachable(&self, cause: io::Error) -> Error {
        let cause = match cause.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                io::Error::new(cause.kind(), "no parent is listening there")
            }
            _ => cause,
        };
        Error::Connect { pipe: self.settings.pipe.display().to_string(), cause: Arc::new(cause) }
    }
}

impl<T: Model> Follower<T> {
    pub(crate) fn run(&self, mut observer: Option<Box<dyn Observer<T>>>) {
        let (first_deadline, mut pause) = (deadline(self.settings.timeout), FIRST_PAUSE);
        let has_model = || self.replica.standing.lock().applied.is_some();
        let error = loop {
            let began = Instant::now();
            let outcome = self.attempt(
                &mut observer,
                if has_model() { deadline(self.settings.timeout) } else { first_deadline },
            );
            let (has_model, was_up) = (has_model(), self.replica.state() != State::Reconnecting);
            let goes_on = match &outcome {
                _ if self.stopping.load(Relaxed) => break None,
                Err(Error::Incompatible(_) | Error::Observer(_)) => false,
                _ if has_model => self.settings.reconnect,
                Err(Error::Connect { cause, .. })
                    if matches!(
                        cause.kind(),
                        ErrorKind::InvalidInput | ErrorKind::PermissionDenied
                    ) =>
                {
                    false
                }
                Err(Error::Connect { .. }) => remaining(first_deadline) != Some(Duration::ZERO),
                _ => false,
            };
            match outcome {
                outcome if !goes_on => break outcome.err(),
                Err(error) if was_up || !matches!(error, Error::Connect { .. }) => {
                    self.replica.emit(&Event::Interrupted(error))
                }
                _ => {}
            }
            self.replica.link_ended(State::Reconnecting, None);
            // A link that fails as soon as it is up counts as one more failed try.
            pause = if was_up && began.elapsed() > pause { FIRST_PAUSE } else { pause };
            if self
                .replica
                .signal
                .wait(deadline(pause), || self.stopping.load(Relaxed).then_some(()))
                .is_some()
            {
                break None;
            }
            pause = (pause * 2).min(if has_model { LONGEST_PAUSE } else { EAGER_PAUSE });
        };
        drop(observer);
        self.replica.link_ended(if error.is_some() { State::Lost } else { State::Closed }, error);
    }

    /// One link, from connecting to its end.
    fn attempt(
        &self,
        observer: &mut Option<Box<dyn Observer<T>>>,
        answer_by: Option<Instant>,
    ) -> Result<(), Error> {
        let connect = || {
            let stream = Stream::connect(&Address::resolve(&self.settings.pipe)?, BUSY_WAIT)?;
            Ok((stream.peer()?, stream))
        };
        let (peer, stream) = connect().map_err(|cause| self.unreachable(cause))?;
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| (self.settings.trust)(&peer)))
            .ok()
            != Some(true)
        {
            return Err(Error::Untrusted);
        }
        let answer_by = answer_by.map(|end| end.max(Instant::now() + LEAST_PATIENCE));
        let outbox = Arc::new(Outbox::new(stream, self.replica.standing.lock().link));
        *self.outbox.lock() = Some(Arc::clone(&outbox));
        let outcome = thread::scope(|scope| {
            let writer = thread::Builder::new()
                .name("pipemirror-write".into())
                .spawn_scoped(scope, || outbox.write_loop());
            let outcome = match writer {
                _ if self.stopping.load(Relaxed) => Ok(()),
                Ok(_) if self.settings.documents => {
                    self.read_documents(&outbox, observer, answer_by)
                }
                Ok(_) => self.converse(&outbox, observer, answer_by),
                Err(cause) => Err(self.unreachable(cause)),
            };
            if let Some(message) = outcome.as_ref().err().and_then(last_words) {
                outbox.send(&outbox.encode(&message));
            }
            outbox.close();
            outcome
        });
        *self.outbox.lock() = None;
        outcome
    }

    fn converse(
        &self,
        outbox: &Outbox,
        observer: &mut Option<Box<dyn Observer<T>>>,
        answer_by: Option<Instant>,
    ) -> Result<(), Error> {
        let mut inbox = Inbox::default();
        let welcome = self.handshake(outbox, &mut inbox, answer_by)?;
        outbox.set_format(welcome.format);
        let mut session = Session::new(&self.replica, observer, welcome)?;
        let (mut pulse, spinner) =
            (Pulse::new(self.settings.heartbeat, Instant::now()), Spinner::default());
        let patience = self.settings.timeout.max(LEAST_PATIENCE).saturating_mul(SNAPSHOT_PATIENCE);
        let mut heard = true;
        loop {
            let flow = session.receive(&mut inbox);
            if heard {
                pulse.heard(Instant::now);
            }
            let beat = pulse.poll(Instant::now);
            if beat == Beat::Ping {
                session.say(&Up::Ping);
            }
            outbox.send(&session.replies.bytes);
            session.replies.bytes.clear();
            session.announce();
            let until = match (flow?, beat) {
                (Flow::Goodbye, _) => return Ok(()),
                (_, Beat::Hung) => return Err(Error::Hung),
                (_, Beat::Ping) => Some(Instant::now()),
                (_, Beat::Wait(until)) => until,
            };
            let first_by = session.awaits_first_snapshot().then(|| deadline(patience)).flatten();
            let until = until.into_iter().chain(first_by).min();
            heard = match inbox.fill(|room| outbox.stream.read_eagerly(room, until, &spinner)) {
                Err(_) if remaining(first_by) == Some(Duration::ZERO) => {
                    let cause = io::Error::new(ErrorKind::TimedOut, "it sent no snapshot");
                    return Err(self.unreachable(cause));
                }
                Err(error) if error.kind() == ErrorKind::TimedOut => false,
                Ok(0) | Err(_) => return Err(Error::Vanished),
                Ok(_) => true,
            };
        }
    }

    fn read_documents(
        &self,
        outbox: &Outbox,
        observer: &mut Option<Box<dyn Observer<T>>>,
        answer_by: Option<Instant>,
    ) -> Result<(), Error> {
        let schema = (*Schema::of::<T>()).clone();
        let implied =
            Welcome { format: Format::Xml, epoch: 0, resumed: None, only: Pointer::root(), schema };
        let mut session = Session::new(&self.replica, observer, implied)?;
        let (mut inbox, limit) =
            (Inbox::default(), Limit::down(&self.settings.limits, Format::Xml));
        let mut begun = false;
        loop {
            while let Some(line) = inbox.next(Format::Xml.wire(), limit).map_err(Error::Protocol)? {
                session.receive_document(line)?;
                outbox.send(&session.replies.bytes);
                session.announce();
                begun = true;
            }
            match inbox
                .fill(|room| outbox.stream.read(room, remaining(answer_by.filter(|_| !begun))))
            {
                Ok(1..) => {}
                _ if !begun => {
                    return Err(self.unreachable(io::Error::other("it sent no document")));
                }
                _ if inbox.drain().is_empty() => return session.documents_ended(),
                _ => return Err(Error::Vanished),
            }
        }
    }

    fn handshake(
        &self,
        outbox: &Outbox,
        inbox: &mut Inbox,
        answer_by: Option<Instant>,
    ) -> Result<Welcome, Error> {
        let hello = Hello {
            format: self.settings.format.map_or(Wanted::Any, Wanted::Exactly),
            acks: true,
            only: self.settings.only.clone(),
            resume: self.replica.resume_point(),
            launch: std::env::var(LAUNCH_VARIABLE).ok().and_then(|launch| launch.parse().ok()),
        };
        let mut line = Vec::new();
        hello.write(&mut line);
        trace::line("child", &line);
        outbox.send(&line);
        loop {
            if let Some(line) = inbox
                .next(Format::Xml.wire(), Limit::welcome(&self.settings.limits))
                .map_err(Error::Protocol)?
            {
                trace::line("parent", line);
                return Welcome::read(line).map_err(Error::Protocol)?.map_err(Error::Refused);
            }
            let cause = match inbox.fill(|room| outbox.stream.read(room, remaining(answer_by))) {
                Ok(1..) => continue,
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    io::Error::new(error.kind(), "it did not answer the hello")
                }
                _ => io::Error::new(
                    ErrorKind::UnexpectedEof,
                    "it closed the pipe without answering the hello",
                ),
            };
            return Err(self.unreachable(cause));
        }
    }
}

/// What to tell the parent of the error that ends a link.
fn last_words(error: &Error) -> Option<Up> {
    match error {
        Error::Observer(cause) if cause.kind() == ErrorKind::BrokenPipe => Some(Up::Goodbye),
        Error::Incompatible(_) | Error::Absent(_) | Error::Protocol(_) | Error::Observer(_) => {
            Some(Up::Error(error.to_string()))
        }
        _ => None,
    }
}
