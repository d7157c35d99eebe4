//! One page's link to the parent.
//!
//! The host's thread takes the page's messages up, and a thread of the link's brings the parent's
//! down. Nothing is queued: while a page is behind, its pipe is not read. To the parent it is then a
//! slow viewer, which nothing waits for, and which catches up from the log or from a snapshot.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, thread};

use parking_lot::{Condvar, Mutex};
use pipemirror_model::Limits;
use pipemirror_protocol::__private::{
    Down, Hello, Inbox, Limit, Spinner, Stream, Up, Welcome, deadline,
};
use pipemirror_protocol::{Format, trace};

use super::gate::{Route, hello_for_parent, line_for_parent, text_for_page};
use super::refusal::Refusal;
use super::relay::{Relay, Seat};
use crate::error::Error;
use crate::link::{self, LEAST_PATIENCE};

/// A message port takes all that it is given, even for a frozen page. So a page that promises to
/// answer is pinged after each so many bytes, and gets no more while too many pings are unanswered.
const BYTES_PER_PING: usize = 256 << 10;
const MOST_UNANSWERED_PINGS: usize = 4;

/// An older parent waits for the acks of any child that resumes, so there a page takes a snapshot.
const FIRST_TO_RESUME_VIEWERS: u64 = 3;

/// Larger messages are decoded one at a time.
const LARGE: usize = 64 << 10;

/// The way to a page. Dropping it tells the page that the link has ended.
pub(super) trait Sink: Send {
    fn send(&mut self, message: &str) -> io::Result<()>;

    /// Called when no more is at hand to send.
    fn flush(&mut self) -> io::Result<()>;
}

/// One page's link, from [`Relay::open`]. Drop it when the page has gone.
pub struct Page {
    relay: Relay,
    downlink: Arc<Downlink>,
    /// `None` until the page has shown the token and been welcomed.
    uplink: Option<Uplink>,
}

/// A page's link has ended. If the page was refused, it has been told why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the page's link has ended")]
#[non_exhaustive]
pub struct Ended;

struct Uplink {
    pipe: Arc<Stream>,
    /// The methods and feeds that this page may use.
    allowed: BTreeSet<String>,
    _seat: Seat,
}

/// What the two threads share.
struct Downlink {
    /// Locked for as long as a slow page takes, so `pace` has a lock of its own.
    sink: Mutex<Option<Box<dyn Sink>>>,
    pace: Mutex<Pace>,
    pace_changed: Condvar,
}

#[derive(Default)]
struct Pace {
    unanswered_pings: usize,
    has_ended: bool,
}

impl Page {
    pub(super) fn new(relay: Relay, sink: Box<dyn Sink>) -> Self {
        let downlink = Downlink {
            sink: Mutex::new(Some(sink)),
            pace: Mutex::default(),
            pace_changed: Condvar::new(),
        };
        Self { relay, downlink: Arc::new(downlink), uplink: None }
    }

    /// Takes one message from the page. The first must be a hello with the token.
    ///
    /// It waits while the parent does not read, and may call the `send` of [`Relay::open`]. So in an
    /// async program, call it where blocking is allowed.
    ///
    /// # Errors
    ///
    /// If the link has ended, by this message or earlier.
    pub fn receive(&mut self, message: &str) -> Result<(), Ended> {
        if self.downlink.pace.lock().has_ended {
            return Err(Ended);
        }
        let outcome = match &self.uplink {
            Some(uplink) => self.pass_on(message, uplink),
            None => self.greet(message),
        };
        outcome.map_err(|refusal| self.refuse(&refusal))
    }

    /// Ends the link, and tells the page and the host why.
    pub(super) fn refuse(&self, refusal: &Refusal) -> Ended {
        self.relay.0.reporter.report(refusal);
        let last_words = match refusal {
            // An absent parent is no reason to give up, so the page sees only a link that drops.
            Refusal::Parent(Error::Connect { .. }) => None,
            Refusal::Parent(Error::Refused(reason)) => Some(reason.clone()),
            _ => Some(refusal.to_string()),
        };
        self.downlink.close(last_words);
        self.leave_parent();
        Ended
    }

    fn greet(&mut self, message: &str) -> Result<(), Refusal> {
        let (gate, settings) = (&self.relay.0.gate, &self.relay.0.settings);
        let hello = gate.read_hello(message)?;
        let seat = self.relay.take_seat()?;
        let answers_pings = hello.acks;
        let (pipe, mut welcome, inbox) = self.connect(hello).map_err(Refusal::Parent)?;
        let (pipe, allowed) = (Arc::new(pipe), gate.narrow(&mut welcome));

        let mut line = Vec::new();
        let written = welcome.write(Format::Json, &mut line);
        written.map_err(|error| Refusal::Parent(Error::Protocol(error)))?;
        self.downlink.say(&String::from_utf8_lossy(line.trim_ascii_end()));

        let pump = Pump {
            pipe: Arc::clone(&pipe),
            downlink: Arc::clone(&self.downlink),
            limits: gate.limits,
            bytes_since_ping: answers_pings.then_some(0),
        };
        let spawned =
            thread::Builder::new().name("pipemirror-page".into()).spawn(|| pump.run(inbox));
        spawned.map_err(|cause| Refusal::Parent(link::unreachable(settings, cause)))?;
        self.uplink = Some(Uplink { pipe, allowed, _seat: seat });
        Ok(())
    }

    fn connect(&self, page: Hello) -> Result<(Stream, Welcome, Inbox), Error> {
        let settings = &self.relay.0.settings;
        let answer_by = deadline(settings.timeout.max(LEAST_PATIENCE));
        let pipe = link::open(settings)?;
        let mut line = Vec::new();
        hello_for_parent(page.clone(), link::hello(settings)).write(&mut line);
        trace::line("child", &line);
        // A parent that refuses at once may have closed already. Its reason can still be read.
        let _may_be_closed = pipe.write_all(&line, answer_by);
        let mut inbox = Inbox::default();
        let welcome = link::read_welcome(settings, &pipe, &mut inbox, answer_by)?;
        let is_older = welcome.version < page.version.min(FIRST_TO_RESUME_VIEWERS);
        if is_older && page.resume.is_some() && welcome.resumed.is_some() {
            leave(&pipe);
            return self.connect(Hello { resume: None, ..page });
        }
        Ok((pipe, welcome, inbox))
    }

    fn pass_on(&self, message: &str, uplink: &Uplink) -> Result<(), Refusal> {
        let relay = &self.relay.0;
        let turn = (message.len() > LARGE).then(|| relay.decoding.lock());
        let route = relay.gate.route(message, &uplink.allowed)?;
        drop(turn);
        match route {
            Route::Parent(line) => {
                // If the parent has gone, the pump ends the link, after the parent's last messages.
                let _may_have_gone = uplink.pipe.write_all(&line, None);
            }
            Route::Back(answer, refusal) => {
                if let Some(refusal) = refusal {
                    relay.reporter.report(&refusal);
                }
                self.downlink.say(&answer);
            }
            Route::Pong => self.downlink.change_pace(|pace| {
                pace.unanswered_pings = pace.unanswered_pings.saturating_sub(1);
            }),
            Route::Nowhere => {}
        }
        Ok(())
    }

    fn leave_parent(&self) {
        if let Some(Uplink { pipe, .. }) = &self.uplink {
            leave(pipe);
        }
    }
}

/// A closed tab says no goodbye, and yet is no failure for the parent to report.
fn leave(pipe: &Stream) {
    // This must not wait for a parent that is stuck. But on Windows, a write without any time does nothing.
    let patience = Duration::from_millis(if cfg!(windows) { 200 } else { 0 });
    let _may_be_full = pipe.write(&line_for_parent(&Up::Goodbye), Some(patience));
    pipe.shut_down();
}

impl Drop for Page {
    fn drop(&mut self) {
        self.downlink.change_pace(|pace| pace.has_ended = true);
        self.leave_parent();
    }
}

impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Page").field("is_welcomed", &self.uplink.is_some()).finish_non_exhaustive()
    }
}

impl Downlink {
    fn with_sink(&self, act: impl FnOnce(&mut dyn Sink) -> io::Result<()>) -> io::Result<()> {
        match self.sink.lock().as_deref_mut() {
            Some(sink) => act(sink),
            None => Err(ErrorKind::BrokenPipe.into()),
        }
    }

    /// Sends a message at once.
    fn say(&self, message: &str) {
        if self.with_sink(|sink| sink.send(message).and_then(|()| sink.flush())).is_err() {
            self.close(None);
        }
    }

    fn close(&self, error: Option<String>) {
        self.change_pace(|pace| pace.has_ended = true);
        let sink = self.sink.lock().take();
        if let (Some(mut sink), Some(error)) = (sink, error) {
            let _may_have_gone = sink.send(&text_for_page(&Down::Error(error)));
        }
    }

    fn change_pace(&self, change: impl FnOnce(&mut Pace)) {
        change(&mut self.pace.lock());
        self.pace_changed.notify_all();
    }

    /// Pings the page, and waits until it is not too far behind.
    fn keep_pace(&self) {
        self.change_pace(|pace| pace.unanswered_pings += 1);
        self.say(&text_for_page(&Down::Ping));
        self.pace_changed.wait_while(&mut self.pace.lock(), |pace| {
            pace.unanswered_pings >= MOST_UNANSWERED_PINGS && !pace.has_ended
        });
    }
}

/// Brings the parent's messages to the page, as they are.
struct Pump {
    pipe: Arc<Stream>,
    downlink: Arc<Downlink>,
    limits: Limits,
    /// `None` if the page has not promised to answer.
    bytes_since_ping: Option<usize>,
}

impl Pump {
    fn run(mut self, mut inbox: Inbox) {
        let spinner = Spinner::default();
        while self.send_all(&mut inbox).is_ok() {
            let read = inbox.fill(|room| self.pipe.read_eagerly(room, None, &spinner));
            if !matches!(read, Ok(1..)) {
                break;
            }
        }
    }

    fn send_all(&mut self, inbox: &mut Inbox) -> io::Result<()> {
        let limit = Limit::down(&self.limits, Format::Json);
        loop {
            let line = match inbox.next(Format::Json.wire(), limit) {
                Ok(Some(line)) => line,
                Ok(None) => return self.downlink.with_sink(|sink| sink.flush()),
                Err(error) => {
                    self.downlink.close(Some(Error::Protocol(error).to_string()));
                    return Err(ErrorKind::InvalidData.into());
                }
            };
            trace::line("parent", line);
            let message = str::from_utf8(line).map_err(io::Error::other)?;
            self.downlink.with_sink(|sink| sink.send(message))?;
            if let Some(bytes) = &mut self.bytes_since_ping {
                *bytes += message.len();
                if *bytes >= BYTES_PER_PING {
                    *bytes = 0;
                    self.downlink.keep_pace();
                }
            }
        }
    }
}

/// In `drop`, so that a panic in the host's `send` ends the link too.
impl Drop for Pump {
    fn drop(&mut self) {
        self.pipe.shut_down();
        self.downlink.close(None);
    }
}
