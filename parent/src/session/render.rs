//! Turns the log into what one child is sent.

use std::sync::Arc;

use pipemirror_model::__private::{Encoder, View};
use pipemirror_protocol::__private::{Down, Payload, Source, commits};
use pipemirror_protocol::document;

use crate::{EditError, Format, Limits};

/// Writes messages in one format, for one view.
#[derive(Clone, Debug)]
pub struct Renderer {
    /// The format.
    pub format: Format,
    /// The view.
    pub view: Arc<View>,
    /// The parent's limits.
    pub limits: Limits,
    /// In document mode, the root element's name if one was chosen.
    pub document: Option<Option<Arc<str>>>,
}

impl Renderer {
    pub(crate) fn source(&self) -> Source<'_> {
        Source { schema: &self.view.schema, limits: &self.limits }
    }

    /// Appends a message.
    pub fn message(&self, message: &Down<'_>, out: &mut Encoder) -> Result<(), EditError> {
        match (&self.document, message) {
            (None, _) => self.format.wire().write_down(message, self.source(), out),
            (Some(root), Down::Snapshot { model: Some(Payload::Binary(model)), .. }) => {
                let model = self.view.schema.lift_bytes(0, model, usize::MAX)?;
                document::write_line(&model, &self.view.schema, root.as_deref())
                    .map(|line| out.raw(&line))
            }
            (Some(_), Down::Snapshot { .. }) => Err(EditError::missing().under(&self.view.pointer)),
            // The other side knows no other message.
            (Some(_), _) => Ok(()),
        }
    }

    /// Appends a batch of the log, whose first commit has number `first`, for a child that has been
    /// `told` of an earlier one. For a view, returns what [`Link::narrowed`](super::link::Link::narrowed) takes.
    pub fn commits(
        &self,
        first: u64,
        batch: &[u8],
        mut told: u64,
        out: &mut Encoder,
    ) -> Result<Option<(Option<u64>, u64)>, EditError> {
        if self.view.is_whole() {
            return self.format.wire().write_log(first, batch, self.source(), out).map(|()| None);
        }
        let (mut narrowed, mut last_kept, mut last) = (Encoder::default(), None, told);
        for (seq, ops) in (first..).zip(commits(batch)) {
            narrowed.bytes.clear();
            self.view.narrow(ops, &mut narrowed)?;
            if !narrowed.bytes.is_empty() {
                if told + 1 < seq {
                    self.message(&Down::Skip { seq: seq - 1 }, out)?;
                }
                self.message(
                    &Down::Commit { seq: Some(seq), ops: Payload::Binary(&narrowed.bytes) },
                    out,
                )?;
                (told, last_kept) = (seq, Some(seq));
            }
            last = seq;
        }
        Ok(Some((last_kept, last)))
    }
}
