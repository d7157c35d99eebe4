//! What a feed has besides being a call: its credit, and the items that are on their way.
//!
//! An item goes through these stages, and its bytes count against `feed_bytes` in all of them:
//!
//! 1. *Held*, if it was sent inside a commit or after such an item, until that commit is complete.
//! 2. *Parked*, until the child has given credit for it. Only an item that was held ever waits here,
//!    since any other sender waits itself.
//! 3. Queued among the connection's replies. Nothing in that queue lacks credit, which is why a slow
//!    reader holds up only its own feed.
//! 4. *Sent*, until the child returns credit for it. A feed without a window skips this stage.

use std::collections::VecDeque;

use pipemirror_model::{Limits, Value};

use super::calls::{Answer, Payload};

/// About what an item costs in a queue, besides its value.
const ITEM_OVERHEAD: usize = 96;

/// The circumstances in which a handler sends an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sending {
    /// Then the item is held until [`Hub::release_item`](super::Hub::release_item).
    pub is_in_commit: bool,
    /// Otherwise it is taken without credit, for as long as its bytes are within the limit.
    pub needs_credit: bool,
}

/// Why a feed has not taken an item.
#[derive(Debug, PartialEq)]
pub enum NotTaken {
    /// It has ended, or its child has gone.
    Closed,
    /// The child is behind. An [`Action::WakeHandler`](super::Action) tells when to try again.
    Full(Payload),
}

/// What a feed puts among the replies next.
pub(super) enum Ready {
    Item(Value, Cost),
    End(Answer),
}

/// What one item counts against `feed_bytes`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cost(pub(super) usize);

impl Cost {
    fn of(item: &Payload) -> Self {
        Self(item.size + ITEM_OVERHEAD)
    }
}

#[derive(Debug)]
struct Held {
    item: Payload,
    /// Otherwise another thread has sent it meanwhile, and it only keeps its place.
    is_from_commit: bool,
}

#[derive(Debug)]
enum Stage {
    Open,
    /// It has this answer, which follows the items that are held or parked.
    Ending(Answer),
    /// Its reply is queued.
    Ended,
}

/// One feed, from its opening until its reply is sent.
#[derive(Debug)]
pub(super) struct OpenFeed {
    /// The child's id for it.
    pub(super) id: u64,
    /// How many more items may be queued. `None` if it has no window.
    credit: Option<u64>,
    /// The first is always from a commit.
    held: VecDeque<Held>,
    parked: VecDeque<Payload>,
    sent: VecDeque<Cost>,
    bytes: usize,
    stage: Stage,
    /// A sender has found it full, and has not been woken since.
    is_sender_waiting: bool,
}

impl OpenFeed {
    pub(super) fn new(id: u64, window: Option<u64>) -> Self {
        Self {
            id,
            credit: window,
            held: VecDeque::new(),
            parked: VecDeque::new(),
            sent: VecDeque::new(),
            bytes: 0,
            stage: Stage::Open,
            is_sender_waiting: false,
        }
    }

    /// Whether it still takes items.
    pub(super) fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Open)
    }

    pub(super) fn take(
        &mut self,
        item: Payload,
        sending: Sending,
        limits: &Limits,
    ) -> Result<(), NotTaken> {
        if !self.is_open() {
            return Err(NotTaken::Closed);
        }
        let Cost(cost) = Cost::of(&item);
        // An item that is larger than the limit goes alone, or it would wait for ever.
        let has_bytes = self.bytes == 0 || self.bytes + cost <= limits.feed_bytes;
        let ahead = (self.held.len() + self.parked.len()) as u64;
        let has_credit = self.credit.is_none_or(|credit| credit > ahead);
        if !has_bytes || (sending.needs_credit && !has_credit) {
            self.is_sender_waiting = true;
            return Err(NotTaken::Full(item));
        }
        self.bytes += cost;
        if sending.is_in_commit || !self.held.is_empty() {
            self.held.push_back(Held { item, is_from_commit: sending.is_in_commit });
        } else {
            self.parked.push_back(item);
        }
        Ok(())
    }

    /// The commit of the oldest held item is over.
    pub(super) fn release(&mut self, is_committed: bool) {
        let Some(Held { item, .. }) = self.held.pop_front() else { return };
        if is_committed {
            self.parked.push_back(item);
        } else {
            self.bytes -= Cost::of(&item).0;
        }
        let behind = self.held.iter().take_while(|held| !held.is_from_commit).count();
        self.parked.extend(self.held.drain(..behind).map(|held| held.item));
    }

    /// Ends it after the items that it has taken, unless it has an answer already.
    pub(super) fn end(&mut self, answer: Answer) {
        if self.is_open() {
            self.stage = Stage::Ending(answer);
        }
    }

    /// The child wants nothing more, so its reply need not wait for the items that lack credit.
    pub(super) fn drop_unqueued(&mut self) {
        self.held.clear();
        self.parked.clear();
    }

    /// The parent is closing, so the items that it has promised go without credit.
    pub(super) fn lift_window(&mut self) {
        self.credit = None;
        // Closing has waited for the last commit, so that one is stuck.
        while !self.held.is_empty() {
            self.release(false);
        }
    }

    pub(super) fn next_ready(&mut self) -> Option<Ready> {
        if self.credit != Some(0)
            && let Some(item) = self.parked.pop_front()
        {
            self.credit = self.credit.map(|credit| credit - 1);
            let cost = Cost::of(&item);
            return Some(Ready::Item(item.value, cost));
        }
        if self.is_open() || !self.parked.is_empty() || !self.held.is_empty() {
            return None;
        }
        match std::mem::replace(&mut self.stage, Stage::Ended) {
            Stage::Ending(answer) => Some(Ready::End(answer)),
            Stage::Open | Stage::Ended => None,
        }
    }

    /// An item has left the queue for the pipe. Returns whether that has freed its bytes.
    pub(super) fn item_sent(&mut self, cost: Cost) -> bool {
        if self.credit.is_some() {
            self.sent.push_back(cost);
            return false;
        }
        self.bytes -= cost.0;
        true
    }

    pub(super) fn credit_returned(&mut self, items: u64) {
        self.credit = self.credit.map(|credit| credit.saturating_add(items));
        // Only what has been sent is freed, or else a child that never reads could free without end.
        let freed = usize::try_from(items).unwrap_or(usize::MAX).min(self.sent.len());
        self.bytes -= self.sent.drain(..freed).map(|Cost(cost)| cost).sum::<usize>();
    }

    /// Whether a sender is to be woken, now that there may be room.
    pub(super) fn take_waiting_sender(&mut self) -> bool {
        std::mem::take(&mut self.is_sender_waiting)
    }
}
