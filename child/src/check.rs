//! Has the child's interface compared with its parent's, between the welcome and the first value.

use std::io::{self, ErrorKind};
use std::time::Instant;

use pipemirror_model::{EditError, Model, Value};
use pipemirror_protocol::__private::interface::{CHECK, Check, Document};
use pipemirror_protocol::__private::{
    CallMessage, Down, FIRST_WITH_FEEDS, Failure, FailureKind, Inbox, Limit, Up, Welcome, remaining,
};
use pipemirror_protocol::NotRun;

use crate::error::Error;
use crate::link;
use crate::mirror::Mirror;
use crate::outbox::Outbox;
use crate::settings::{Dialect, Settings};

/// The id of the check's call. The user's calls count from 1, so the session ignores its reply.
const ID: u64 = 0;

/// What comes before the reply may be as large as a snapshot may: so many times its limit.
const MOST_SNAPSHOTS: usize = 16;

impl<T: Model> Mirror<T> {
    /// How this child's interface compared with its parent's, when it last connected. `None` if it
    /// was given no interface.
    pub fn check(&self) -> Option<Check> {
        self.replica().standing.lock().check.clone()
    }
}

/// Makes the check. Everything that comes meanwhile, such as the snapshot, stays in `inbox`.
pub(crate) fn check(
    document: &Document,
    settings: &Settings,
    welcome: &Welcome,
    outbox: &Outbox,
    inbox: &mut Inbox,
    answer_by: Option<Instant>,
) -> Result<Check, Error> {
    let unchecked = || document.unchecked(settings.dialect != Dialect::CallsOnly);
    // The built-in methods came in the same version as feeds.
    if welcome.version < FIRST_WITH_FEEDS {
        return Ok(unchecked());
    }
    let args = document.to_value().to_string().into();
    let call = Up::Call(CallMessage { id: ID, method: CHECK.name().into(), args });
    outbox.try_say(&call, &settings.limits)?;
    match await_reply(settings, welcome, outbox, inbox, answer_by)? {
        Ok(check) => check.to_serde().map_err(Error::Protocol),
        Err(Failure { kind: FailureKind::NotRun(NotRun::NoSuchMethod), .. }) => Ok(unchecked()),
        Err(Failure { kind: FailureKind::NotRun(NotRun::Closing), .. }) => {
            Err(closed_first(settings))
        }
        Err(Failure { message, .. }) => Err(Error::Refused(message)),
    }
}

/// The snapshot may have come, but without the check it must not be handed out.
fn closed_first(settings: &Settings) -> Error {
    link::unreachable(settings, io::Error::other("it closed before it had checked the interface"))
}

fn await_reply(
    settings: &Settings,
    welcome: &Welcome,
    outbox: &Outbox,
    inbox: &mut Inbox,
    answer_by: Option<Instant>,
) -> Result<Result<Value, Failure>, Error> {
    let (wire, limits) = (welcome.format.wire(), &settings.limits);
    let limit = Limit::down(limits, welcome.format);
    let mut copy = Inbox::default();
    copy.push(inbox.unread());
    loop {
        while let Some(content) = copy.next(wire, limit).map_err(Error::Protocol)? {
            match wire.read_down(content, limits.nesting).map_err(Error::Protocol)? {
                Down::Reply { id: ID, outcome, .. } => return Ok(outcome),
                Down::Goodbye { .. } => return Err(closed_first(settings)),
                Down::Error(reason) => return Err(Error::Refused(reason)),
                Down::Ping => outbox.say(&Up::Pong),
                _ => {}
            }
        }
        let held = inbox.unread().len();
        let most = limits.snapshot_bytes.max(limits.commit_bytes).saturating_mul(MOST_SNAPSHOTS);
        if held > most {
            return Err(Error::Protocol(EditError::limit("snapshot_bytes", limits.snapshot_bytes)));
        }
        match inbox.fill(|room| outbox.stream.read(room, remaining(answer_by))) {
            Ok(1..) => copy.push(&inbox.unread()[held..]),
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                let cause =
                    io::Error::new(error.kind(), "it did not answer the check of the interface");
                return Err(link::unreachable(settings, cause));
            }
            Ok(0) | Err(_) => return Err(Error::Vanished),
        }
    }
}
