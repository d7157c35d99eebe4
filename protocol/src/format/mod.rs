//! The wire formats, behind one trait.

pub(crate) mod binary;
mod json;
pub(crate) mod lines;
mod xml;

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use pipemirror_model::__private::{Encoder, Schema};
use pipemirror_model::{Action, EditError, Limits};

use self::lines::PlainSet;
use crate::handshake::{self, Answer, Hello, Welcome};
use crate::message::{Down, Payload, RequestId, Up};

pub(crate) type Result<T> = std::result::Result<T, EditError>;

/// How messages are written on the pipe. One parent serves children in all of them at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Length-prefixed, with fields by position. The fastest one.
    #[default]
    Binary,
    /// One message a line, with fields by name. Readable by people and by any language.
    Xml,
    /// Like `Xml`, with a JSON object a line. Both sides need protocol version 2.
    Json,
}

/// In the order of `Format`'s variants.
const FORMATS: &[(Format, &str, &dyn Wire)] = &[
    (Format::Binary, "binary", &binary::Binary),
    (Format::Xml, "xml", &xml::Xml),
    (Format::Json, "json", &json::Json),
];

impl Format {
    #[doc(hidden)]
    #[inline]
    pub fn wire(self) -> &'static dyn Wire {
        FORMATS[self as usize].2
    }

    #[doc(hidden)]
    pub fn all() -> impl Iterator<Item = Self> {
        FORMATS.iter().map(|&(format, ..)| format)
    }

    /// The format in which the first line from either side is written.
    #[doc(hidden)]
    pub fn of_greeting(line: &[u8]) -> Self {
        Self::all().find(|format| format.wire().is_own_greeting(line)).unwrap_or(Self::Xml)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(FORMATS[*self as usize].1)
    }
}

/// A name that is not a [`Format`]'s.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown format {:?}: use {}", .0, list_of_names())]
pub struct UnknownFormat(String);

fn list_of_names() -> String {
    let mut names = Vec::from_iter(FORMATS.iter().map(|&(_, name, _)| name));
    let last = names.pop().unwrap_or_default();
    format!("{} or {last}", names.join(", "))
}

impl FromStr for Format {
    type Err = UnknownFormat;

    fn from_str(name: &str) -> std::result::Result<Self, UnknownFormat> {
        let known = FORMATS.iter().find(|(_, known, _)| known.eq_ignore_ascii_case(name));
        known.map(|&(format, ..)| format).ok_or_else(|| UnknownFormat(name.to_owned()))
    }
}

/// A bound on the size of a message.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    name: &'static str,
    configured: usize,
    /// The bytes that this allows on the wire.
    pub(crate) bytes: usize,
}

impl Limit {
    /// The bound on a hello.
    pub fn hello(limits: &Limits) -> Self {
        Self { name: "hello_bytes", configured: limits.hello_bytes, bytes: limits.hello_bytes }
    }

    /// The bound on a child's later messages.
    pub fn up(limits: &Limits) -> Self {
        Self {
            name: "child_message_bytes",
            configured: limits.child_message_bytes,
            bytes: limits.child_message_bytes,
        }
    }

    /// The bound on a welcome. Like a child's message, it comes before the peer has been accepted.
    pub fn welcome(limits: &Limits) -> Self {
        let bytes = limits.child_message_bytes.max(Limits::default().child_message_bytes);
        Self { name: "child_message_bytes", configured: bytes, bytes }
    }

    /// The bound on a parent's later messages.
    pub fn down(limits: &Limits, format: Format) -> Self {
        Self {
            name: "commit_bytes",
            configured: limits.commit_bytes,
            bytes: format.wire().room_for(limits.commit_bytes),
        }
    }

    /// Refuses a message of `len` bytes, if that is too many.
    #[inline]
    pub fn check(self, len: usize) -> Result<()> {
        if len > self.bytes { Err(EditError::limit(self.name, self.configured)) } else { Ok(()) }
    }
}

/// What a writer knows about the state that it is given.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    /// Describes binary payloads.
    pub schema: &'a Schema,
    /// The parent's limits.
    pub limits: &'a Limits,
}

/// One format. Each must pass the conformance suite.
///
/// The handshake is in XML, unless a format has its own, and so replaces the last six methods.
pub trait Wire: Sync {
    /// The first protocol version that has it.
    fn first_version(&self) -> u64 {
        1
    }

    /// The most bytes that a message may take, if its payload takes `binary_bytes` in binary.
    fn room_for(&self, binary_bytes: usize) -> usize;

    /// Finds the first whole message: its content, and where the next starts. An earlier call has
    /// looked at the first `seen` bytes in vain.
    fn split(
        &self,
        bytes: &[u8],
        seen: usize,
        limit: Limit,
    ) -> Result<Option<(Range<usize>, usize)>>;

    /// Whether what `split` found is no message, and is to be passed over.
    fn is_blank(&self, _content: &[u8]) -> bool {
        false
    }

    /// Appends a parent's message.
    fn write_down(&self, message: &Down<'_>, source: Source<'_>, out: &mut Encoder) -> Result<()>;

    /// Reads a parent's message.
    fn read_down<'a>(&self, content: &'a [u8], nesting: usize) -> Result<Down<'a>>;

    /// Appends a child's message.
    fn write_up(&self, message: &Up, out: &mut Encoder);

    /// Reads a child's message.
    fn read_up(&self, content: &[u8], nesting: usize) -> Result<Up>;

    /// For a message that `read_up` has refused: which request it is, if the fault lies only in the
    /// values that it carries. Then only that request has to fail.
    fn unreadable_request(&self, content: &[u8], nesting: usize) -> Option<RequestId>;

    /// Appends commits from the log, starting with number `first`.
    fn write_log(
        &self,
        first: u64,
        log: &[u8],
        source: Source<'_>,
        out: &mut Encoder,
    ) -> Result<()> {
        (first..).zip(binary::commits(log)).try_for_each(|(seq, ops)| {
            self.write_down(
                &Down::Commit { seq: Some(seq), ops: Payload::Binary(ops) },
                source,
                out,
            )
        })
    }

    /// A snapshot's whole message. A format may reuse the memory of `model`.
    fn snapshot(&self, seq: u64, model: Vec<u8>, source: Source<'_>) -> Result<Vec<u8>> {
        let mut out = Encoder::default();
        let snapshot = Down::Snapshot { seq, model: Some(Payload::Binary(&model)) };
        self.write_down(&snapshot, source, &mut out)?;
        Ok(out.bytes)
    }

    /// A short cut for a text format: a snapshot's sequence number and encoded model, if `content`
    /// is one that has exactly the shape of `schema`. Anything else is left to `read_down`.
    fn read_typed_snapshot(
        &self,
        _content: &[u8],
        _schema: &Schema,
        _nesting: usize,
    ) -> Option<(u64, Vec<u8>)> {
        None
    }

    /// A short cut for a text format, for the commonest message, spelled exactly as we write it and
    /// with nothing escaped. It accepts nothing that the full parser would refuse or read otherwise.
    /// It overwrites `set`, whose memory it reuses.
    fn read_plain_set(&self, _line: &str, _set: &mut PlainSet) -> Option<()> {
        None
    }

    /// Whether a hello, or the answer to one, is in this format's own handshake.
    fn is_own_greeting(&self, _line: &[u8]) -> bool {
        false
    }

    /// Appends a hello, without a line end.
    fn write_hello(&self, hello: &Hello, out: &mut Vec<u8>) {
        handshake::xml::write_hello(hello, out);
    }

    /// Reads a hello.
    fn read_hello(&self, line: &[u8]) -> Result<Hello> {
        handshake::xml::read_hello(line)
    }

    /// Appends a welcome, without a line end.
    fn write_welcome(&self, welcome: &Welcome, out: &mut Vec<u8>) -> Result<()> {
        handshake::xml::write_welcome(welcome, out)
    }

    /// Reads the answer to a hello.
    fn read_welcome(&self, line: &[u8]) -> Result<Answer> {
        handshake::xml::read_welcome(line)
    }

    /// Appends what stands in place of a welcome, without a line end.
    fn write_refusal(&self, reason: &str, out: &mut Vec<u8>) {
        handshake::xml::write_refusal(reason, out);
    }
}

/// A level of a typed model can take two in its `Value` form: a variant's name, then its fields.
pub(crate) fn named_nesting(nesting: usize) -> usize {
    nesting.saturating_mul(2)
}

/// `Action` is open to growth, so the compiler cannot check a format's `match` on it. Our crates move
/// in lockstep, and the conformance suite sends every action, so this shows there and not on a pipe.
fn unknown_action(action: &Action) -> ! {
    unreachable!("this format cannot write {action:?}")
}
