//! One connection to a parent, from opening the pipe to the end of the handshake.

use std::io::{self, ErrorKind};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pipemirror_protocol::__private::{
    Accounts, Address, Hello, Inbox, LAUNCH_VARIABLE, Limit, Stream, Wanted, Welcome, remaining,
};
use pipemirror_protocol::{Format, trace};

use crate::error::Error;
use crate::outbox::Outbox;
use crate::settings::{Dialect, Settings};

/// How long one try waits for a parent that is there but busy. A mirror cannot be dropped sooner.
const BUSY_WAIT: Duration = Duration::from_millis(100);

/// A parent that is there gets this long to answer, however short the timeout.
pub(crate) const LEAST_PATIENCE: Duration = Duration::from_millis(500);

/// The error for a parent that cannot be reached, or that does not answer.
pub(crate) fn unreachable(settings: &Settings, cause: io::Error) -> Error {
    let cause = if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) {
        io::Error::new(cause.kind(), "no parent is listening there")
    } else if cause.kind() == ErrorKind::PermissionDenied && cause.raw_os_error().is_some() {
        let hint =
            "another user's parent has to admit this one, with `--allow-user` or `--allow-group`";
        io::Error::new(cause.kind(), format!("{cause}; {hint}"))
    } else {
        cause
    };
    Error::Connect { pipe: Address::describe(&settings.pipe), cause: Arc::new(cause) }
}

/// Opens the pipe, if a trusted process is listening on it.
pub(crate) fn open(settings: &Settings) -> Result<Stream, Error> {
    let connect = || {
        let trusted = Accounts::resolve(&settings.trusted_users, &[])?;
        let stream = Stream::connect(&Address::resolve(&settings.pipe)?, BUSY_WAIT)?;
        Ok((trusted, stream.peer()?, stream))
    };
    let (trusted, peer, stream) = connect().map_err(|cause| unreachable(settings, cause))?;
    let is_trusted = panic::catch_unwind(AssertUnwindSafe(|| (settings.trust)(&peer)));
    if trusted.include(&peer) || is_trusted.unwrap_or(false) {
        Ok(stream)
    } else {
        Err(Error::Untrusted)
    }
}

/// The hello of a child that holds nothing yet.
pub(crate) fn hello(settings: &Settings) -> Hello {
    let wants_model = settings.dialect != Dialect::CallsOnly;
    Hello {
        greeting: settings.format.unwrap_or(Format::Xml),
        format: settings.format.map_or(Wanted::Any, Wanted::Exactly),
        acks: wants_model,
        wants_model,
        only: settings.only.clone(),
        launch: std::env::var(LAUNCH_VARIABLE).ok().and_then(|launch| launch.parse().ok()),
        ..Hello::default()
    }
}

/// Says hello, and reads the welcome. What follows that is left in `inbox`.
pub(crate) fn shake_hands(
    settings: &Settings,
    hello: &Hello,
    outbox: &Outbox,
    inbox: &mut Inbox,
    answer_by: Option<Instant>,
) -> Result<Welcome, Error> {
    let mut line = Vec::new();
    hello.write(&mut line);
    trace::line("child", &line);
    outbox.send(&line);
    let welcome = read_welcome(settings, &outbox.stream, inbox, answer_by)?;
    outbox.welcomed(&welcome);
    Ok(welcome)
}

/// Reads the answer to a hello. What follows that is left in `inbox`.
pub(crate) fn read_welcome(
    settings: &Settings,
    stream: &Stream,
    inbox: &mut Inbox,
    answer_by: Option<Instant>,
) -> Result<Welcome, Error> {
    loop {
        let line = inbox.next(Format::Xml.wire(), Limit::welcome(&settings.limits));
        if let Some(line) = line.map_err(Error::Protocol)? {
            trace::line("parent", line);
            return Welcome::read(line).map_err(Error::Protocol)?.map_err(Error::Refused);
        }
        let cause = match inbox.fill(|room| stream.read(room, remaining(answer_by))) {
            Ok(1..) => continue,
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                io::Error::new(error.kind(), "it did not answer the hello")
            }
            Ok(0) | Err(_) => {
                let why = "it closed the pipe without answering the hello";
                io::Error::new(ErrorKind::UnexpectedEof, why)
            }
        };
        return Err(unreachable(settings, cause));
    }
}
