//! How a child connects.

use std::ffi::OsString;
use std::time::Duration;

use pipemirror_model::{Limits, Pointer};
use pipemirror_protocol::__private::DEFAULT_PIPE;
use pipemirror_protocol::__private::interface::Document;
use pipemirror_protocol::{Format, PIPE_VARIABLE, Peer};

type TrustHook = Box<dyn Fn(&Peer) -> bool + Send + Sync>;

/// What is said over the pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// A `Parent`.
    Messages,
    /// A `Parent`, whose model is not wanted.
    CallsOnly,
    /// An existing .NET program, which sends whole documents.
    Documents,
}

pub(crate) struct Settings {
    pub(crate) pipe: OsString,
    pub(crate) format: Option<Format>,
    pub(crate) only: Option<Pointer>,
    pub(crate) timeout: Duration,
    pub(crate) reconnects: bool,
    pub(crate) outlives_misfits: bool,
    /// What is compared with each parent's, before any value is taken from it.
    pub(crate) interface: Option<Document>,
    pub(crate) outlives_breaks: bool,
    pub(crate) dialect: Dialect,
    pub(crate) heartbeat: Option<Duration>,
    pub(crate) limits: Limits,
    pub(crate) trust: TrustHook,
    /// These are trusted whatever the hook says.
    pub(crate) trusted_users: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            pipe: pipe_from_env().unwrap_or_else(|| DEFAULT_PIPE.into()),
            format: None,
            only: None,
            timeout: Duration::from_secs(5),
            reconnects: false,
            outlives_misfits: false,
            interface: None,
            outlives_breaks: false,
            dialect: Dialect::Messages,
            heartbeat: None,
            limits: Limits::default(),
            trust: Box::new(Peer::is_same_user),
            trusted_users: Vec::new(),
        }
    }
}

pub(crate) fn pipe_from_env() -> Option<OsString> {
    std::env::var_os(PIPE_VARIABLE).filter(|pipe| !pipe.is_empty())
}
