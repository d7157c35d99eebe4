//! The mirror's thread: connects, feeds a session from the pipe, and connects again. What to make of
//! the bytes is decided in [`session`](crate::session), and when to try again in [`retry`](crate::retry).

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pipemirror_model::Model;
use pipemirror_protocol::__private::interface::Check;
use pipemirror_protocol::__private::{
    Inbox, LONGEST_REASON, Spinner, Up, deadline, remaining, shorten,
};

use crate::check::check;
use crate::error::Error;
use crate::link::{self, LEAST_PATIENCE};
use crate::outbox::Outbox;
use crate::replica::{LinkId, Replica};
use crate::retry::{Progress, Retry};
use crate::session::{
    CallSession, Conversation, DocumentSession, Flow, ObserverSlot, Session, Silence, SilenceWatch,
    Teller,
};
use crate::settings::{Dialect, Settings};
use crate::signals::SignalReceivers;
use crate::state::State;
use crate::update::Event;

/// A parent that has answered may be silent for this many timeouts, while it makes the first snapshot.
const SNAPSHOT_PATIENCE: u32 = 10;

pub(crate) struct Follower<T> {
    pub(crate) replica: Replica<T>,
    pub(crate) settings: Settings,
    /// The link that is up.
    outbox: Mutex<Option<Arc<Outbox>>>,
    is_stopping: AtomicBool,
}

impl<T> Follower<T> {
    pub(crate) fn new(settings: Settings, signals: Arc<SignalReceivers>) -> Self {
        Self {
            replica: Replica {
                signals,
                outlives_misfits: settings.outlives_misfits,
                ..Replica::new(settings.limits)
            },
            settings,
            outbox: Mutex::default(),
            is_stopping: false.into(),
        }
    }

    /// Says goodbye, and makes the thread end.
    pub(crate) fn stop(&self) {
        // Set first. The thread looks at it after it has put its outbox in place, so either it sees
        // this, or this finds that outbox.
        self.is_stopping.store(true, Relaxed);
        let outbox = self.outbox.lock().take();
        if let Some(outbox) = outbox {
            outbox.say(&Up::Goodbye);
            outbox.close();
        }
        self.replica.waiters.notify();
    }

    /// The outbox of this link, if that is still up.
    pub(crate) fn outbox_of(&self, link: LinkId) -> Option<Arc<Outbox>> {
        self.outbox.lock().clone().filter(|outbox| outbox.link == link)
    }

    fn snapshot_patience(&self) -> Duration {
        self.settings.timeout.max(LEAST_PATIENCE).saturating_mul(SNAPSHOT_PATIENCE)
    }

    /// Keeps the outcome of a check, and fails if it ends the mirror.
    fn accept(&self, check: Check) -> Result<(), Error> {
        let breaks = check.breaks.clone();
        self.replica.standing.lock().check = Some(check);
        if breaks.is_empty() {
            return Ok(());
        }
        if !self.settings.outlives_breaks {
            return Err(Error::Interface(breaks));
        }
        self.replica.report(&Event::Interrupted(Error::Interface(breaks)));
        Ok(())
    }

    fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }
}

impl<T: Model> Follower<T> {
    pub(crate) fn run(&self, mut observer: ObserverSlot<T>) {
        let error = self.follow(&mut observer).err();
        let state = if error.is_some() { State::Lost } else { State::Closed };
        let _ends_anyway = Teller::new(&self.replica, &mut observer).state(state);
        // Dropped before the end is announced, so that whatever it writes to is closed by then.
        drop(observer);
        self.replica.link_ended(state, error);
    }

    /// One link after another, until the mirror ends.
    fn follow(&self, observer: &mut ObserverSlot<T>) -> Result<(), Error> {
        let mut answer_by = deadline(self.settings.timeout);
        let mut retry = Retry::new(self.settings.reconnects, answer_by);
        loop {
            let began = Instant::now();
            if self.replica.has_model() {
                answer_by = deadline(self.settings.timeout);
            }
            let outcome = self.follow_one_link(observer, answer_by);
            if self.is_stopping() {
                return Ok(());
            }
            let was_up = self.replica.state() != State::Reconnecting;
            let progress = match (self.replica.has_model(), was_up) {
                (false, _) => Progress::None,
                (true, false) => Progress::Earlier,
                (true, true) => Progress::Followed(began.elapsed()),
            };
            let Some(pause) = retry.after(outcome.as_ref().err(), progress, Instant::now()) else {
                return outcome;
            };
            // That a parent is still not there is no news.
            if let Err(error) = outcome
                && (was_up || !matches!(error, Error::Connect { .. }))
            {
                self.replica.report(&Event::Interrupted(error));
            }
            self.replica.link_ended(State::Reconnecting, None);
            Teller::new(&self.replica, observer).state(State::Reconnecting)?;
            self.replica.waiters.wait(deadline(pause), || self.is_stopping().then_some(()));
            if self.is_stopping() {
                return Ok(());
            }
        }
    }

    fn follow_one_link(
        &self,
        observer: &mut ObserverSlot<T>,
        answer_by: Option<Instant>,
    ) -> Result<(), Error> {
        let stream = link::open(&self.settings)?;
        let answer_by = answer_by.map(|end| end.max(Instant::now() + LEAST_PATIENCE));
        let outbox = Arc::new(Outbox::new(stream, self.replica.standing.lock().link));
        *self.outbox.lock() = Some(Arc::clone(&outbox));
        let outcome = outbox.with_writer(|| {
            let outcome = match self.settings.dialect {
                _ if self.is_stopping() => Ok(()),
                Dialect::Messages | Dialect::CallsOnly => {
                    self.read_messages(&outbox, observer, answer_by)
                }
                Dialect::Documents => self.read_documents(&outbox, observer, answer_by),
            };
            if let Some(message) = outcome.as_ref().err().and_then(last_words) {
                outbox.say(&message);
            }
            outcome
        });
        *self.outbox.lock() = None;
        outcome.map_err(|cause| link::unreachable(&self.settings, cause))?
    }

    fn read_messages(
        &self,
        outbox: &Outbox,
        observer: &mut ObserverSlot<T>,
        answer_by: Option<Instant>,
    ) -> Result<(), Error> {
        let settings = &self.settings;
        let mut inbox = Inbox::default();
        let hello = self.replica.resuming(link::hello(settings));
        let welcome = link::shake_hands(settings, &hello, outbox, &mut inbox, answer_by)?;
        if let Some(document) = &settings.interface {
            // A snapshot may come before the reply.
            let answer_by = deadline(self.snapshot_patience());
            self.accept(check(document, settings, &welcome, outbox, &mut inbox, answer_by)?)?;
        }
        if hello.wants_model {
            self.converse(Session::new(&self.replica, observer, welcome)?, outbox, inbox)
        } else {
            self.converse(CallSession::new(&self.replica, &welcome), outbox, inbox)
        }
    }

    fn converse(
        &self,
        mut session: impl Conversation,
        outbox: &Outbox,
        mut inbox: Inbox,
    ) -> Result<(), Error> {
        let settings = &self.settings;
        let mut silence =
            SilenceWatch::new(settings.heartbeat, self.snapshot_patience(), Instant::now());
        let spinner = Spinner::default();
        let mut has_heard = true;
        loop {
            let flow = session.receive(&mut inbox);
            outbox.send(session.unsent());
            session.unsent().clear();
            // After the ack, so that whoever is woken cannot end the process before that is sent.
            session.announce();
            if flow? == Flow::Goodbye {
                return Ok(());
            }

            // Only now, since the time that applying took is no silence of the parent's.
            let now = Instant::now();
            if has_heard {
                silence.heard(now);
            }
            let until = match silence.check(!session.awaits_model(), now) {
                Silence::Allowed(until) => until,
                Silence::Ping(until) => {
                    outbox.say(&Up::Ping);
                    until
                }
                Silence::Hung => return Err(Error::Hung),
                Silence::NoSnapshot => {
                    let cause = io::Error::new(ErrorKind::TimedOut, "it sent no snapshot");
                    return Err(link::unreachable(settings, cause));
                }
            };
            has_heard = match inbox.fill(|room| outbox.stream.read_eagerly(room, until, &spinner)) {
                Ok(1..) => true,
                Err(error) if error.kind() == ErrorKind::TimedOut => false,
                Ok(0) | Err(_) => return Err(Error::Vanished),
            };
        }
    }

    fn read_documents(
        &self,
        outbox: &Outbox,
        observer: &mut ObserverSlot<T>,
        answer_by: Option<Instant>,
    ) -> Result<(), Error> {
        let mut session = DocumentSession::new(&self.replica, observer);
        let mut inbox = Inbox::default();
        loop {
            while let Some(answer) = session.receive(&mut inbox)? {
                outbox.send(&[answer]);
                session.announce();
            }
            let until = answer_by.filter(|_| !session.has_begun());
            match inbox.fill(|room| outbox.stream.read(room, remaining(until))) {
                Ok(1..) => {}
                Ok(0) | Err(_) if session.has_begun() => return session.input_ended(&mut inbox),
                Ok(0) | Err(_) => {
                    let cause = io::Error::other("it sent no document");
                    return Err(link::unreachable(&self.settings, cause));
                }
            }
        }
    }
}

/// What to tell the parent of the error that ends a link.
fn last_words(error: &Error) -> Option<Up> {
    match error {
        Error::Observer(cause) if cause.kind() == ErrorKind::BrokenPipe => Some(Up::Goodbye),
        Error::Incompatible(_)
        | Error::Interface(_)
        | Error::Absent(_)
        | Error::Protocol(_)
        | Error::Observer(_) => {
            let mut reason = error.to_string();
            shorten(&mut reason, LONGEST_REASON);
            Some(Up::Error(reason))
        }
        // These are the parent's doing, or there is no link to tell it over.
        Error::NoPipe
        | Error::Connect { .. }
        | Error::Untrusted
        | Error::Refused(_)
        | Error::Vanished
        | Error::Hung
        | Error::Closed
        | Error::Timeout
        | Error::Model(_) => None,
    }
}
