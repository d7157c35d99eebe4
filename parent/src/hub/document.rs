//! Connections to existing .NET programs, which get the whole model as a line of `XmlSerializer`
//! XML, and answer each line with one byte. They have no handshake and no other message.

use std::sync::Arc;

use pipemirror_model::__private::{Schema, View};
use pipemirror_model::{EditError, Value};
use pipemirror_protocol::__private::Inbox;
use pipemirror_protocol::document::write_line;

use super::log::Point;

/// How documents are written.
#[derive(Clone, Debug, Default)]
pub struct Documents {
    /// The root element's name. The default is the struct's.
    pub root: Option<Arc<str>>,
}

impl Documents {
    /// The line for a model, or why this XML cannot express it.
    pub(crate) fn line(&self, model: &Value, schema: &Schema) -> Result<Vec<u8>, EditError> {
        write_line(model, schema, self.root.as_deref())
    }

    /// The line for a view's encoding, which is `None` if its subtree is not there.
    pub(super) fn render(&self, model: Option<&[u8]>, view: &View) -> Result<Vec<u8>, EditError> {
        let model = model.ok_or_else(|| EditError::missing().under(&view.pointer))?;
        self.line(&view.schema.lift_bytes(0, model, usize::MAX)?, &view.schema)
    }
}

/// Any bytes at all are an answer.
pub(super) fn take_answer(inbox: &mut Inbox) -> Option<&[u8]> {
    Some(inbox.drain()).filter(|bytes| !bytes.is_empty())
}

/// Decides when a reader of documents gets the next one.
#[derive(Debug)]
pub(super) struct DocumentSupply {
    state: State,
    /// The sequence number of the last document that was answered.
    answered: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
enum State {
    /// It has had none, and needs one that is no older than this.
    First(Point),
    /// It needs another, that is no older than this.
    Due(Point),
    /// It was sent the model at this point, and gets nothing more until it answers.
    Sent(Point),
    /// It has answered the model at this point.
    Answered(Point),
}

impl DocumentSupply {
    pub(super) fn new(head: Point) -> Self {
        Self { state: State::First(head), answered: None }
    }

    pub(super) fn has_started(&self) -> bool {
        !matches!(self.state, State::First(_))
    }

    pub(super) fn progress(&self) -> Option<u64> {
        self.answered
    }

    pub(super) fn point(&self) -> Point {
        let (State::First(point) | State::Due(point) | State::Sent(point) | State::Answered(point)) =
            self.state;
        point
    }

    /// Whether it has answered all that it was sent.
    pub(super) fn is_clear(&self) -> bool {
        matches!(self.state, State::Answered(_))
    }

    /// If it needs a document: the oldest point that will do.
    pub(super) fn due(&mut self, head: Point) -> Option<Point> {
        match self.state {
            State::First(since) | State::Due(since) => Some(since),
            State::Answered(point) if point < head => {
                self.state = State::Due(head);
                Some(head)
            }
            State::Answered(_) | State::Sent(_) => None,
        }
    }

    pub(super) fn sent(&mut self, point: Point) {
        self.state = State::Sent(point);
    }

    pub(super) fn answered(&mut self) {
        if let State::Sent(point) = self.state {
            self.state = State::Answered(point);
            self.answered = Some(point.seq);
        }
    }
}
