//! What a mirror makes of the bytes from its parent. There is no thread, pipe or clock in here. The
//! only locks are those of the [`Replica`](crate::replica::Replica), which the user's threads read.

mod apply;
mod backlog;
mod calls_only;
mod conversation;
mod document;
mod failure;
mod messages;
mod misfit;
mod silence;
mod snapshot;
mod tell;

pub(crate) use self::calls_only::CallSession;
pub use self::conversation::{Conversation, Flow};
pub(crate) use self::document::DocumentSession;
pub use self::messages::Session;
pub(crate) use self::silence::{Silence, SilenceWatch};
pub(crate) use self::tell::{ObserverSlot, Teller};
