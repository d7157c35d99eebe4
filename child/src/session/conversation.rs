//! What the mirror's thread needs of a session that goes by the protocol's messages.

use pipemirror_protocol::__private::Inbox;

use crate::error::Error;

/// Whether a session goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// More may come.
    Open,
    /// The parent has said goodbye.
    Goodbye,
}

/// The child's side of one link, after the welcome.
pub trait Conversation {
    /// Takes in every whole message in `inbox`.
    fn receive(&mut self, inbox: &mut Inbox) -> Result<Flow, Error>;

    /// What is to be sent. Whoever sends it empties it.
    fn unsent(&mut self) -> &mut Vec<u8>;

    /// Wakes those who wait for what has come. Call this once the answers are on their way.
    fn announce(&mut self);

    /// Whether the child is still waiting for its first model.
    fn awaits_model(&self) -> bool;
}
