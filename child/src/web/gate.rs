//! Decides what becomes of each request and message of a page. There is no I/O here.
//!
//! No byte from a page reaches the parent. Each message is decoded, and what was decoded is judged
//! and written anew, so the parent cannot read it as something else.

use std::collections::BTreeSet;

use pipemirror_model::__private::{Encoder, Schema};
use pipemirror_model::{EditError, EditErrorKind, Limits, Pointer, Value, Violation};
use pipemirror_protocol::__private::interface::CHECK;
use pipemirror_protocol::__private::{
    Down, Failure, Hello, LONGEST_REASON, RequestId, Source, Up, VERSION, Welcome, shorten,
};
use pipemirror_protocol::{Format, NotRun, trace};

use super::refusal::Refusal;
use super::token::Token;

/// What pages may do.
#[allow(missing_docs, reason = "`RelayBuilder` describes each")]
pub struct Gate {
    pub token: Token,
    pub origins: Vec<String>,
    pub grants: BTreeSet<String>,
    pub is_writable: bool,
    pub limits: Limits,
}

/// Where a message goes, if the link goes on.
#[derive(Debug)]
pub enum Route {
    /// This line goes to the parent.
    Parent(Vec<u8>),
    /// The relay answers with this message, and may have a refusal to report.
    Back(String, Option<Refusal>),
    /// It answers one of the relay's pings.
    Pong,
    /// Nobody needs it.
    Nowhere,
}

impl Gate {
    /// Judges the headers of a request to open a WebSocket.
    pub(super) fn admit(&self, host: Option<&[u8]>, origin: Option<&[u8]>) -> Result<(), Refusal> {
        // A name that an attacker has pointed at 127.0.0.1 still shows here.
        let host = String::from_utf8_lossy(host.unwrap_or_default());
        if !is_loopback(&host) {
            return Err(Refusal::Host(self.quote(&host)));
        }
        // A browser always sends an origin. Any other program could make one up.
        match origin {
            Some(origin) if !self.origins.iter().any(|allowed| allowed.as_bytes() == origin) => {
                Err(Refusal::Origin(self.quote(&String::from_utf8_lossy(origin))))
            }
            Some(_) | None => Ok(()),
        }
    }

    /// Reads a page's first message, which must have the token.
    pub fn read_hello(&self, message: &str) -> Result<Hello, Refusal> {
        if message.len() > self.limits.hello_bytes {
            return Err(Refusal::limit("hello_bytes", self.limits.hello_bytes));
        }
        let fields: Value = message.parse().map_err(|_| Refusal::Token)?;
        let shown = fields.as_map().and_then(|fields| fields.get("token")?.as_str());
        if !shown.is_some_and(|shown| self.token.is(shown)) {
            return Err(Refusal::Token);
        }
        Format::Json.wire().read_hello(message.as_bytes()).map_err(|error| self.malformed(&error))
    }

    /// Leaves in a welcome only what pages may use. Returns the names that this page may call or open.
    pub fn narrow(&self, welcome: &mut Welcome) -> BTreeSet<String> {
        // Any page may have its interface checked.
        let mut allowed = BTreeSet::from([CHECK.name().to_owned()]);
        // A user's method or feed can take that name, and then needs a grant like any other.
        for method in welcome.methods.iter().chain(&welcome.feeds) {
            allowed.remove(&method.name);
        }
        allowed.extend(self.grants.iter().cloned());
        welcome.methods.retain(|method| allowed.contains(&method.name));
        welcome.feeds.retain(|feed| allowed.contains(&feed.name));
        allowed
    }

    /// Judges a later message. `allowed` is from [`narrow`](Self::narrow). An `Err` ends the link.
    pub fn route(&self, message: &str, allowed: &BTreeSet<String>) -> Result<Route, Refusal> {
        if message.len() > self.limits.child_message_bytes {
            return Err(Refusal::limit("child_message_bytes", self.limits.child_message_bytes));
        }
        let mut up = match Format::Json.wire().read_up(message.as_bytes(), self.limits.nesting) {
            Ok(up) => up,
            Err(error) => return self.route_unreadable(message, &error),
        };
        if let Up::Call(call) = &mut up
            && call.method == CHECK.name()
            && !self.grants.contains(&call.method)
            && let Some(document) = self.only_what_is_granted(&call.args)
        {
            call.args = document;
        }
        // No wildcard: a new kind of message must be given a rule here before it can pass.
        Ok(match &up {
            // A parent waits for a child from its first ack on, and must never wait for a page.
            Up::Ack { .. } | Up::Digest { .. } => Route::Nowhere,
            Up::Pong => Route::Pong,
            Up::Call(call) | Up::Open { call, .. } if !allowed.contains(&call.method) => {
                let refusal = Refusal::NotGranted(self.quote(&call.method));
                Route::Back(not_run(call.id, NotRun::NotAllowed, &refusal), Some(refusal))
            }
            Up::Propose(proposal) if !self.is_writable => {
                let path = proposal.operations.first().map(|operation| operation.path.clone());
                let refusal = pipemirror_protocol::Refusal::ReadOnly(path.unwrap_or_default());
                Route::Back(verdict(proposal.id, refusal), Some(Refusal::ReadOnly))
            }
            Up::Call(_)
            | Up::Open { .. }
            | Up::Propose(_)
            | Up::Cancel { .. }
            | Up::More { .. }
            | Up::Resync(_)
            | Up::Ping
            | Up::Goodbye
            | Up::Error(_) => Route::Parent(line_for_parent(&up)),
        })
    }

    /// A page's interface, without the methods and feeds that it cannot use. The parent would compare
    /// those too, since it knows only the relay's rights. What is no document is left for it to refuse.
    fn only_what_is_granted(&self, text: &Value) -> Option<Value> {
        let Value::Map(mut document) = text.as_str()?.parse().ok()? else { return None };
        for key in ["methods", "feeds"] {
            if let Some(Value::Map(functions)) = document.get_mut(key) {
                let granted = functions.iter().filter(|(name, _)| self.grants.contains(*name));
                *functions = granted.map(|(name, function)| (name, function.clone())).collect();
            }
        }
        Some(Value::Map(document).to_string().into())
    }

    /// As at a parent, a request fails by itself if only its values are at fault.
    fn route_unreadable(&self, message: &str, error: &EditError) -> Result<Route, Refusal> {
        let cause = self.quote(&error.to_string());
        let request =
            Format::Json.wire().unreadable_request(message.as_bytes(), self.limits.nesting);
        let answer = match request.ok_or_else(|| self.malformed(error))? {
            RequestId::Call(id) => {
                let is_limit = matches!(error.kind(), EditErrorKind::Limit { .. });
                let reason = if is_limit { NotRun::Limit } else { NotRun::BadArguments };
                not_run(id, reason, format_args!("the arguments cannot be read: {cause}"))
            }
            RequestId::Proposal(id) => {
                let faults = vec![Violation::new(Pointer::root(), cause)];
                verdict(id, pipemirror_protocol::Refusal::Invalid(faults))
            }
        };
        Ok(Route::Back(answer, None))
    }

    fn malformed(&self, error: &EditError) -> Refusal {
        Refusal::Malformed(self.quote(&format!("a frame must hold one sound message: {error}")))
    }

    /// Text that a page has had a hand in, made fit for a refusal.
    fn quote(&self, text: &str) -> String {
        let mut text = self.token.hidden_in(text);
        shorten(&mut text, LONGEST_REASON);
        text
    }
}

/// The relay's `own` hello, with the little that a page may choose.
pub(super) fn hello_for_parent(page: Hello, own: Hello) -> Hello {
    Hello {
        greeting: Format::Json,
        // The relay can decode only the messages of its own version.
        version: page.version.min(VERSION),
        acks: false,
        only: page.only,
        wants_model: page.wants_model,
        epoch: page.epoch,
        resume: page.resume,
        last_signal: page.last_signal,
        ..own
    }
}

pub(super) fn line_for_parent(message: &Up) -> Vec<u8> {
    trace::up(message);
    let mut line = Encoder::default();
    Format::Json.wire().write_up(message, &mut line);
    line.bytes
}

/// One of the relay's own messages.
pub(super) fn text_for_page(message: &Down<'_>) -> String {
    let source = Source { schema: &Schema::default(), limits: &Limits::default() };
    let mut line = Encoder::default();
    Format::Json
        .wire()
        .write_down(message, source, &mut line)
        .expect("it is short, and has no model");
    String::from_utf8_lossy(line.bytes.trim_ascii_end()).into_owned()
}

/// Nothing has happened, so this and a verdict have no commit to follow.
fn not_run(id: u64, reason: NotRun, why: impl std::fmt::Display) -> String {
    text_for_page(&Down::Reply { id, seq: 0, outcome: Err(Failure::not_run(reason, why)) })
}

fn verdict(id: u64, refusal: pipemirror_protocol::Refusal) -> String {
    text_for_page(&Down::Verdict { id, seq: 0, outcome: Err(refusal) })
}

fn is_loopback(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        Some(_) | None => host,
    };
    matches!(name, "127.0.0.1" | "[::1]") || name.eq_ignore_ascii_case("localhost")
}
