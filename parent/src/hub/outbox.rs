//! What is on its way to one child: first as parts, which are cheap to make, and then as bytes.

use std::ops::Range;
use std::sync::Arc;

use pipemirror_model::__private::Encoder;
use pipemirror_model::EditError;
use pipemirror_protocol::__private::{Down, Payload, commits};
use pipemirror_protocol::trace;

use super::log::{Log, Point};
use super::snapshot::Snapshot;
use super::terms::Terms;

/// Buffers are reused, unless one grew past this.
const KEPT_CAPACITY: usize = 1 << 20;

#[derive(Debug)]
enum Part {
    Welcome {
        /// The parent's sequence number, if the child keeps its model.
        resumed: Option<u64>,
        last_signal: Option<u64>,
    },
    Message(Down<'static>),
    Commits {
        /// Where they are in [`Outbox::commits`].
        bytes: Range<usize>,
        first: u64,
        /// The last sequence number that the child was told before this outbox.
        told: u64,
    },
}

/// What was left of some commits for a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Narrowed {
    /// The last of which anything was left.
    pub(super) last_commit: Option<u64>,
    /// The last sequence number that the child is told.
    pub(super) told: u64,
    /// The last that was looked at.
    pub(super) examined: u64,
}

/// Each connection has one. Whoever holds it is the only one who writes to that connection.
#[derive(Debug, Default)]
pub struct Outbox {
    parts: Vec<Part>,
    /// Commits, as the log holds them.
    commits: Vec<u8>,
    message_bytes: usize,
    /// What has been rendered, and not written yet.
    bytes: Encoder,
    /// Follows `bytes`. It may be large, and is shared with other children, so it is not copied.
    pub(super) snapshot: Option<Arc<Snapshot>>,
}

impl Outbox {
    pub(super) fn is_empty(&self) -> bool {
        self.parts.is_empty() && self.bytes.bytes.is_empty() && self.snapshot.is_none()
    }

    pub(super) fn push_welcome(&mut self, resumed: Option<u64>, last_signal: Option<u64>) {
        self.parts.push(Part::Welcome { resumed, last_signal });
    }

    pub(super) fn push(&mut self, message: Down<'static>) {
        self.push_sized(message, 0);
    }

    /// For a message that holds about `size` bytes besides itself.
    pub(super) fn push_sized(&mut self, message: Down<'static>, size: usize) {
        self.message_bytes += size_of::<Part>() + size;
        self.parts.push(Part::Message(message));
    }

    /// About how much its parts hold.
    pub(super) fn size(&self) -> usize {
        self.commits.len() + self.message_bytes
    }

    /// Copies some of the commits between two points of the log, and returns where it stopped.
    pub(super) fn push_commits(
        &mut self,
        log: &Log,
        from: Point,
        until: Point,
        told: u64,
    ) -> Point {
        let start = self.commits.len();
        let end = log.read(from, until, &mut self.commits);
        self.parts.push(Part::Commits {
            bytes: start..self.commits.len(),
            first: from.seq + 1,
            told,
        });
        end
    }

    /// Turns the parts into bytes, which for another format or for a view is the real work.
    ///
    /// What it returns must reach [`Hub::narrowed`](super::Hub::narrowed) before the bytes are written,
    /// or else the child's ack could arrive for a commit that the hub does not know was sent.
    pub fn render(&mut self, terms: &Terms) -> Result<Option<Narrowed>, EditError> {
        let start = self.bytes.bytes.len();
        let mut renderer = Renderer { terms, out: &mut self.bytes, narrowed: None };
        let rendered = self.parts.drain(..).try_for_each(|part| renderer.part(part, &self.commits));
        let narrowed = renderer.narrowed;
        // Freed before the write, which may never end.
        self.message_bytes = 0;
        self.commits.clear();
        self.commits.shrink_to(KEPT_CAPACITY);
        if rendered.is_err() {
            self.bytes.bytes.truncate(start);
        }
        if let Some(snapshot) = &self.snapshot {
            snapshot.trace(terms);
        }
        rendered.map(|()| narrowed)
    }

    /// What to write, in this order.
    pub fn unwritten(&self) -> [&[u8]; 2] {
        [&self.bytes.bytes, self.snapshot.as_ref().map_or(&[], |snapshot| &snapshot.message)]
    }

    /// Drops the first `count` bytes. A snapshot goes only as a whole.
    pub(super) fn consume(&mut self, count: usize) {
        let own = self.bytes.bytes.len();
        self.bytes.bytes.drain(..count.min(own));
        self.bytes.bytes.shrink_to(KEPT_CAPACITY);
        if count > own {
            self.snapshot = None;
        }
    }
}

struct Renderer<'a> {
    terms: &'a Terms,
    out: &'a mut Encoder,
    narrowed: Option<Narrowed>,
}

impl Renderer<'_> {
    fn part(&mut self, part: Part, all_commits: &[u8]) -> Result<(), EditError> {
        let (terms, start) = (self.terms, self.out.bytes.len());
        match part {
            Part::Welcome { resumed, last_signal } => {
                terms.welcome(resumed, last_signal).write(terms.greeting, &mut self.out.bytes)?;
                trace::line("parent", &self.out.bytes[start..]);
                return Ok(());
            }
            Part::Message(mut message) => {
                message.fit_within(terms.limits.commit_bytes);
                self.message(&message)?;
            }
            Part::Commits { bytes, first, .. } if terms.view.is_verbatim() => {
                terms.format.wire().write_log(
                    first,
                    &all_commits[bytes],
                    terms.source(),
                    self.out,
                )?;
            }
            Part::Commits { bytes, first, told } => {
                self.narrow(first, &all_commits[bytes], told)?;
            }
        }
        trace::encoded_down(&self.out.bytes[start..], terms.format, terms.source());
        Ok(())
    }

    fn message(&mut self, message: &Down<'_>) -> Result<(), EditError> {
        self.terms.format.wire().write_down(message, self.terms.source(), self.out)
    }

    /// Writes what concerns the view, with a skip before each commit that would leave a gap.
    fn narrow(&mut self, first: u64, log: &[u8], told: u64) -> Result<(), EditError> {
        let mut state =
            self.narrowed.unwrap_or(Narrowed { last_commit: None, told, examined: told });
        let mut ops = Encoder::default();
        for (seq, all_ops) in (first..).zip(commits(log)) {
            ops.bytes.clear();
            self.terms.view.narrow(all_ops, &mut ops)?;
            if !ops.bytes.is_empty() {
                if state.told + 1 < seq {
                    self.message(&Down::Skip { seq: seq - 1 })?;
                }
                self.message(&Down::Commit { seq: Some(seq), ops: Payload::Binary(&ops.bytes) })?;
                state.told = seq;
                state.last_commit = Some(seq);
            }
            state.examined = seq;
        }
        self.narrowed = Some(state);
        Ok(())
    }
}
