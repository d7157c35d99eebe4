//! A relay's settings.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fmt;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use pipemirror_model::Limits;
use pipemirror_protocol::__private::Accounts;

use super::gate::Gate;
use super::refusal::{Refusal, RefusalHook, Reporter};
use super::relay::Relay;
use super::token::Token;
use crate::settings::Settings;

/// Sets up a [`Relay`]. Without more, pages only mirror the model and hear signals.
#[must_use = "nothing happens until `build`"]
pub struct RelayBuilder {
    settings: Settings,
    origins: Vec<String>,
    grants: BTreeSet<String>,
    is_writable: bool,
    token_file: Option<PathBuf>,
    pages: usize,
    on_refusal: RefusalHook,
}

impl Relay {
    /// Starts setting up a relay.
    pub fn builder() -> RelayBuilder {
        RelayBuilder {
            settings: Settings::default(),
            origins: Vec::new(),
            grants: BTreeSet::new(),
            is_writable: false,
            token_file: None,
            pages: 64,
            on_refusal: Box::new(|refusal| tracing::warn!("refused a page: {refusal}")),
        }
    }
}

impl RelayBuilder {
    /// The parent's pipe. The default is that of [`MirrorBuilder::pipe`](crate::MirrorBuilder::pipe).
    pub fn pipe(mut self, name: impl AsRef<OsStr>) -> Self {
        self.settings.pipe = name.as_ref().to_owned();
        self
    }

    /// Admits pages from this origin, such as `http://localhost:5173`. It must match exactly.
    pub fn origin(mut self, origin: &str) -> Self {
        self.origins.push(origin.to_owned());
        self
    }

    /// Lets pages call the method, or open the feed, that has this name.
    pub fn grant(mut self, name: &str) -> Self {
        self.grants.insert(name.to_owned());
        self
    }

    /// Passes proposals on. The parent still decides what may be written.
    pub fn writable(mut self, writable: bool) -> Self {
        self.is_writable = writable;
        self
    }

    /// Keeps the token in this file, so that pages can reconnect after a restart. A missing file is
    /// made, on Unix for its owner alone. Without this, each relay has a new token.
    pub fn token_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.token_file = Some(path.into());
        self
    }

    /// How many pages may be connected at once: 64. Each is one of the parent's children.
    pub fn pages(mut self, most: usize) -> Self {
        self.pages = most;
        self
    }

    /// Bounds on sizes and times. A page is held to `hello_bytes`, `child_message_bytes` and
    /// `nesting`, and at a bridge to `hello_timeout`.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// How long the parent may take to answer a page's hello: 5 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// Also relays to a parent that runs as this user, by name or by id.
    pub fn trust_user(mut self, name_or_id: &str) -> Self {
        self.settings.trusted_users.push(name_or_id.to_owned());
        self
    }

    /// Is told what pages are refused, in place of a warning through `tracing`. In any 10 s it hears
    /// of equal refusals once, and of at most 32.
    pub fn on_refusal(mut self, hook: impl Fn(&Refusal) + Send + Sync + 'static) -> Self {
        self.on_refusal = Box::new(hook);
        self
    }

    /// Makes the relay. The parent need not be there yet: each page gets a link of its own.
    ///
    /// # Errors
    ///
    /// If an origin is not one that a browser would send, if a trusted user does not exist, or if the
    /// token file cannot be used.
    pub fn build(self) -> io::Result<Relay> {
        for origin in &self.origins {
            check_origin(origin)?;
        }
        Accounts::resolve(&self.settings.trusted_users, &[])?;
        let gate = Gate {
            token: self.token_file.as_deref().map_or_else(Token::random, Token::kept_in)?,
            origins: self.origins,
            grants: self.grants,
            is_writable: self.is_writable,
            limits: self.settings.limits,
        };
        Ok(Relay::new(gate, self.settings, self.pages, Reporter::new(self.on_refusal)))
    }
}

impl fmt::Debug for RelayBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RelayBuilder").field("pipe", &self.settings.pipe).finish_non_exhaustive()
    }
}

/// An origin that could never match is a mistake, and `null` is one that any page can have.
fn check_origin(origin: &str) -> io::Result<()> {
    let is_stray = |c: char| !c.is_ascii_graphic() || c.is_ascii_uppercase() || "/*?#@".contains(c);
    let why = match origin.split_once("://") {
        Some((scheme, host))
            if !scheme.is_empty() && !format!("{scheme}{host}").contains(is_stray) =>
        {
            return Ok(());
        }
        None if origin == "null" => {
            "any page can give itself that origin, so serve yours over HTTP"
        }
        Some(_) | None => {
            "write it as http://localhost:5173, in lower case, with no path and no `*`"
        }
    };
    Err(io::Error::new(
        ErrorKind::InvalidInput,
        format!("the origin {origin:?} will not do: {why}"),
    ))
}
