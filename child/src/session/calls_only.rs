//! A link over which no model comes: only replies and items.

use pipemirror_model::__private::Encoder;
use pipemirror_protocol::__private::{Down, Inbox, Limit, Source, Up, Welcome};
use pipemirror_protocol::{Format, trace};

use super::conversation::{Conversation, Flow};
use crate::error::Error;
use crate::pending::ParentInfo;
use crate::replica::Replica;
use crate::state::State;

pub(crate) struct CallSession<'a, T> {
    replica: &'a Replica<T>,
    parent: ParentInfo,
    format: Format,
    unsent: Encoder,
}

impl<'a, T> CallSession<'a, T> {
    pub(crate) fn new(replica: &'a Replica<T>, welcome: &Welcome) -> Self {
        let parent = ParentInfo::from(welcome);
        replica.standing.lock().parent = parent.clone();
        replica.set_state(State::Live);
        Self { replica, parent, format: welcome.format, unsent: Encoder::default() }
    }

    fn say(&mut self, message: &Up) {
        trace::up(message);
        self.format.wire().write_up(message, &mut self.unsent);
    }
}

impl<T> Conversation for CallSession<'_, T> {
    fn receive(&mut self, inbox: &mut Inbox) -> Result<Flow, Error> {
        // An older parent would send its model, and take no call.
        if !self.parent.has_calls() {
            self.say(&Up::Goodbye);
            return Ok(Flow::Goodbye);
        }
        let (wire, limits) = (self.format.wire(), &self.replica.limits);
        while let Some(content) =
            inbox.next(wire, Limit::down(limits, self.format)).map_err(Error::Protocol)?
        {
            let message = wire.read_down(content, limits.nesting).map_err(Error::Protocol)?;
            trace::down(&message, Source { schema: &self.parent.schema, limits });
            match message {
                Down::Reply { id, outcome, .. } => {
                    self.replica.standing.lock().calls.replied(id, outcome);
                }
                Down::Item { id, value, .. } => {
                    self.replica.standing.lock().calls.item_came(id, value);
                }
                Down::Ping => self.say(&Up::Pong),
                Down::Goodbye { .. } => {
                    self.replica.standing.lock().has_heard_goodbye = true;
                    return Ok(Flow::Goodbye);
                }
                Down::Error(reason) => return Err(Error::Refused(reason)),
                // These are for mirrors, or need no answer.
                Down::Snapshot { .. }
                | Down::Chunk(_)
                | Down::Commit { .. }
                | Down::Skip { .. }
                | Down::Status { .. }
                | Down::Verdict { .. }
                | Down::Signal { .. }
                | Down::Missed { .. }
                | Down::Verify
                | Down::Pong
                | Down::Unknown => {}
            }
        }
        Ok(Flow::Open)
    }

    fn unsent(&mut self) -> &mut Vec<u8> {
        &mut self.unsent.bytes
    }

    fn announce(&mut self) {
        // The welcome is all that `connect` waits for here.
        let mut standing = self.replica.standing.lock();
        standing.applied = Some(0);
        self.replica.wake(standing);
    }

    fn awaits_model(&self) -> bool {
        false
    }
}
