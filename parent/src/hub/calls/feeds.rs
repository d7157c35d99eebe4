//! The part of a child's calls that only feeds need.

use pipemirror_protocol::__private::{Down, Failure};

use super::{Calls, Payload, Place, Reply, Ticket};
use crate::hub::common::{Action, Common};
use crate::hub::feed::{Cost, NotTaken, Ready, Sending};

impl Calls {
    pub(in crate::hub) fn take_item(
        &mut self,
        ticket: Ticket,
        item: Payload,
        sending: Sending,
        place: Place,
        common: &Common,
    ) -> Result<(), NotTaken> {
        let feed = self.feeds.get_mut(&ticket).ok_or(NotTaken::Closed)?;
        feed.take(item, sending, &common.config.limits)?;
        self.queue_ready(ticket, place);
        Ok(())
    }

    pub(in crate::hub) fn release_item(
        &mut self,
        ticket: Ticket,
        is_committed: bool,
        place: Place,
        common: &mut Common,
    ) {
        let Some(feed) = self.feeds.get_mut(&ticket) else { return };
        feed.release(is_committed);
        if !is_committed && feed.take_waiting_sender() {
            common.act(Action::WakeHandler(ticket));
        }
        self.queue_ready(ticket, place);
    }

    /// Credit for a feed that has ended finds none, and does nothing.
    pub(in crate::hub) fn credit_returned(
        &mut self,
        id: u64,
        items: u64,
        place: Place,
        common: &mut Common,
    ) {
        for ticket in self.feeds_with_id(id) {
            let Some(feed) = self.feeds.get_mut(&ticket) else { continue };
            feed.credit_returned(items);
            if feed.take_waiting_sender() {
                common.act(Action::WakeHandler(ticket));
            }
            self.queue_ready(ticket, place);
        }
    }

    /// Unlike a method's, a feed's reply does not wait for its handler, which may sleep for a long time.
    pub(super) fn cancel_feeds(&mut self, id: u64, place: Place, common: &mut Common) {
        for ticket in self.feeds_with_id(id) {
            self.stop_awaiting(ticket, common);
            let Some(feed) = self.feeds.get_mut(&ticket) else { continue };
            feed.drop_unqueued();
            feed.end(Err(Failure::failed("the feed was cancelled")));
            self.queue_ready(ticket, place);
        }
    }

    /// Ends every feed, after the items that it has taken.
    pub(in crate::hub) fn close_feeds(&mut self, place: Place, common: &mut Common) {
        for ticket in Vec::from_iter(self.feeds.keys().copied()) {
            self.stop_awaiting(ticket, common);
            let Some(feed) = self.feeds.get_mut(&ticket) else { continue };
            feed.lift_window();
            feed.end(Err(Failure::failed("the parent is closing")));
            self.queue_ready(ticket, place);
        }
    }

    /// A child may use an id twice, to its own confusion.
    fn feeds_with_id(&self, id: u64) -> Vec<Ticket> {
        self.feeds.iter().filter(|(_, feed)| feed.id == id).map(|(&ticket, _)| ticket).collect()
    }

    /// Moves the items that have credit among the replies, and then the feed's end if that is next.
    pub(super) fn queue_ready(&mut self, ticket: Ticket, place: Place) {
        while let Some(feed) = self.feeds.get_mut(&ticket)
            && let Some(ready) = feed.next_ready()
        {
            let id = feed.id;
            match ready {
                Ready::Item(value, Cost(size)) => {
                    let message = Down::Item { id, seq: place.point.seq, value };
                    self.replies.push_back(Reply { place, size, message, feed: Some(ticket) });
                }
                Ready::End(answer) => self.push_reply(id, answer, place, Some(ticket)),
            }
        }
    }

    /// An item or the end of a feed is on its way to the pipe.
    pub(super) fn left_queue(&mut self, ticket: Ticket, reply: &Reply) {
        if !matches!(reply.message, Down::Item { .. }) {
            self.feeds.remove(&ticket);
        } else if let Some(feed) = self.feeds.get_mut(&ticket)
            && feed.item_sent(Cost(reply.size))
            && feed.take_waiting_sender()
        {
            self.unblocked.push(ticket);
        }
    }

    /// Wakes the senders for which [`pop_reply`](Self::pop_reply) has made room.
    pub(in crate::hub) fn wake_unblocked(&mut self, common: &mut Common) {
        for ticket in self.unblocked.drain(..) {
            common.act(Action::WakeHandler(ticket));
        }
    }
}
