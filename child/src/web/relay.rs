//! What all the pages of one relay share.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fmt, io};

use parking_lot::Mutex;

use super::gate::Gate;
use super::page::{Page, Sink};
use super::refusal::{Refusal, Reporter};
use crate::settings::Settings;

/// Passes messages between pages and a parent, and holds the pages to what they were granted.
///
/// [`listen`](Self::listen) gives it a WebSocket. A program that has its own way to a page calls
/// [`open`](Self::open). Clones share the token and the limits.
///
/// ```no_run
/// use pipemirror_child::web::Relay;
///
/// let relay = Relay::builder().pipe("mixer").grant("set-volume").build()?;
/// let mut page = relay.open(|message| Ok(println!("for the page: {message}")));
/// page.receive(&format!(r#"{{"type":"hello","token":"{}"}}"#, relay.token()))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Relay(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) gate: Gate,
    pub(super) settings: Settings,
    pub(super) reporter: Reporter,
    /// Held while a large message is decoded, which can take 32 times its size.
    pub(super) decoding: Mutex<()>,
    most_pages: usize,
    pages: AtomicUsize,
}

/// One of the `pages` limit's places. Dropping it frees that.
pub(super) struct Seat(Relay);

impl Relay {
    pub(super) fn new(gate: Gate, settings: Settings, pages: usize, reporter: Reporter) -> Self {
        Self(Arc::new(Shared {
            gate,
            settings,
            reporter,
            decoding: Mutex::default(),
            most_pages: pages,
            pages: AtomicUsize::new(0),
        }))
    }

    /// What a page must show in its hello. A page takes it from after the `#` of its URL.
    pub fn token(&self) -> &str {
        self.0.gate.token.as_str()
    }

    /// For an HTTP server: judges the `Host` and `Origin` headers of a request to open a WebSocket.
    ///
    /// # Errors
    ///
    /// If the host is not loopback, or there is an origin that is not allowed. Answer with status 403.
    pub fn admit(&self, host: Option<&[u8]>, origin: Option<&[u8]>) -> Result<(), Refusal> {
        self.0.gate.admit(host, origin).inspect_err(|refusal| self.0.reporter.report(refusal))
    }

    /// Starts a link for one page. Give what the page sends to [`Page::receive`].
    ///
    /// `send` gets each message for the page, mostly on a thread of the relay's. It may wait for a
    /// slow page, and an error from it ends the link. It is dropped when the link has ended: close the
    /// way to the page then, so that the page knows that it is stale.
    pub fn open(&self, send: impl FnMut(&str) -> io::Result<()> + Send + 'static) -> Page {
        Page::new(self.clone(), Box::new(Callback(send)))
    }

    pub(super) fn take_seat(&self) -> Result<Seat, Refusal> {
        let Shared { pages, most_pages, .. } = &*self.0;
        match pages
            .fetch_update(Relaxed, Relaxed, |pages| (pages < *most_pages).then_some(pages + 1))
        {
            Ok(_) => Ok(Seat(self.clone())),
            Err(_) => Err(Refusal::limit("pages", most_pages)),
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.0.pages.fetch_sub(1, Relaxed);
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").field("pipe", &self.0.settings.pipe).finish_non_exhaustive()
    }
}

struct Callback<F>(F);

impl<F: FnMut(&str) -> io::Result<()> + Send> Sink for Callback<F> {
    fn send(&mut self, message: &str) -> io::Result<()> {
        (self.0)(message)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
