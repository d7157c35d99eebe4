//! What a page was refused, and how the host learns of it.

use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pipemirror_model::__private::Printable;

use crate::error::Error;

/// What a relay did not let a page do. It never holds the token.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The request's `Host`, which is not loopback.
    #[error("the host {0:?} is not 127.0.0.1, localhost or [::1]")]
    Host(String),
    /// The request's `Origin`, which is not one of the [allowed ones](super::RelayBuilder::origin).
    #[error("the origin {0:?} is not allowed")]
    Origin(String),
    /// The first message was not a hello with the right token.
    #[error("the first message must be a hello with the right token")]
    Token,
    /// This method or feed has not been [granted](super::RelayBuilder::grant). The link goes on.
    #[error("{0:?} has not been granted to pages")]
    NotGranted(String),
    /// A proposal came, and the relay is not [writable](super::RelayBuilder::writable). The link goes on.
    #[error("pages may not propose edits")]
    ReadOnly,
    /// A request or a message breaks the protocol, in this way.
    #[error("{}", Printable(.0))]
    Malformed(String),
    /// It is over a limit.
    #[error("over the `{name}` limit of {value}")]
    #[non_exhaustive]
    Limit {
        /// The limit's name, such as `pages`.
        name: &'static str,
        /// What it is set to.
        value: String,
    },
    /// The parent is away, is not trusted, or has turned the page down.
    #[error(transparent)]
    Parent(Error),
}

impl Refusal {
    pub(super) fn limit(name: &'static str, value: impl std::fmt::Debug) -> Self {
        Self::Limit { name, value: format!("{value:?}") }
    }
}

pub(super) type RefusalHook = Box<dyn Fn(&Refusal) + Send + Sync>;

const PERIOD: Duration = Duration::from_secs(10);
const MOST_IN_A_PERIOD: usize = 32;

/// Tells the host of refusals. Strangers cause them, and so does a page that keeps reconnecting, so
/// repeats and floods are left out.
pub(super) struct Reporter {
    hook: RefusalHook,
    recent: Mutex<Vec<(Instant, String)>>,
}

impl Reporter {
    pub(super) fn new(hook: RefusalHook) -> Self {
        Self { hook, recent: Mutex::default() }
    }

    pub(super) fn report(&self, refusal: &Refusal) {
        let text = refusal.to_string();
        let mut recent = self.recent.lock();
        recent.retain(|(when, _)| when.elapsed() < PERIOD);
        if recent.len() >= MOST_IN_A_PERIOD || recent.iter().any(|(_, told)| *told == text) {
            return;
        }
        recent.push((Instant::now(), text));
        drop(recent);
        let _harms_no_page = panic::catch_unwind(AssertUnwindSafe(|| (self.hook)(refusal)));
    }
}
