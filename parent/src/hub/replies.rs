//! Answers that go to a child ahead of any commits that it is still owed.

use std::collections::VecDeque;

use pipemirror_model::Limits;
use pipemirror_protocol::__private::Down;

#[derive(Debug, Default)]
pub(super) struct Replies {
    /// Each with about how much memory it holds.
    queue: VecDeque<(Down<'static>, usize)>,
    bytes: usize,
}

impl Replies {
    /// Queues a message that holds `extra` bytes besides itself. An `Err` is why the child has to go.
    pub(super) fn push(
        &mut self,
        message: Down<'static>,
        extra: usize,
        limits: &Limits,
    ) -> Result<(), String> {
        let limit = limits.reply_bytes;
        if self.bytes > limit {
            return Err(format!(
                "it keeps asking without reading the answers, over the `reply_bytes` limit of {limit}"
            ));
        }
        let size = size_of::<Down<'_>>() + extra;
        self.bytes += size;
        self.queue.push_back((message, size));
        Ok(())
    }

    pub(super) fn pop(&mut self) -> Option<Down<'static>> {
        let (message, size) = self.queue.pop_front()?;
        self.bytes -= size;
        Some(message)
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }
}
