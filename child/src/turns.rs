//! Makes one mirror's retrying proposals take effect in the order in which they were made.
//!
//! Two that are in flight together conflict if they write the same place, and either retry may
//! win. So they stand in a line, and only the first is sent. The second watches the first, and
//! the rest sleep until they are second.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use pipemirror_protocol::__private::Notifier;

use crate::propose::is_conflict;
use crate::replica::Replica;

/// A mirror's line. Its lock is taken before that of the mirror's `standing`.
pub(crate) type Turns = Mutex<Line>;

#[derive(Default)]
pub(crate) struct Line {
    last_ticket: u64,
    places: BTreeMap<u64, Place>,
}

struct Place {
    moved_up: Arc<Notifier>,
    /// The id of its latest proposal.
    proposal: Option<u64>,
}

/// A place in the line. Dropping it lets the next one go.
pub(crate) struct Turn<'a, T> {
    replica: &'a Replica<T>,
    ticket: u64,
    moved_up: Arc<Notifier>,
}

impl<'a, T> Turn<'a, T> {
    pub(crate) fn join(replica: &'a Replica<T>) -> Self {
        let moved_up = Arc::<Notifier>::default();
        let mut line = replica.turns.lock();
        line.last_ticket += 1;
        let ticket = line.last_ticket;
        line.places.insert(ticket, Place { moved_up: Arc::clone(&moved_up), proposal: None });
        Self { replica, ticket, moved_up }
    }

    /// Returns whether its turn has come by the deadline.
    pub(crate) fn wait(&self, deadline: Option<Instant>) -> bool {
        self.moved_up.wait(deadline, || self.is_near().then_some(())).is_some()
            && self.replica.waiters.wait(deadline, || self.is_due().then_some(())).is_some()
    }

    #[cfg(feature = "async")]
    pub(crate) async fn wait_async(&self) {
        self.moved_up.until(|| self.is_near().then_some(())).await;
        self.replica.waiters.until(|| self.is_due().then_some(())).await;
    }

    pub(crate) fn sent(&self, proposal: u64) {
        if let Some(place) = self.replica.turns.lock().places.get_mut(&self.ticket) {
            place.proposal = Some(proposal);
        }
    }

    fn is_near(&self) -> bool {
        self.replica.turns.lock().places.range(..self.ticket).nth(1).is_none()
    }

    /// The first place is passed as soon as its verdict is final. It may belong to a future that
    /// is not polled again until this one is done.
    fn is_due(&self) -> bool {
        let line = self.replica.turns.lock();
        let Some((&first, place)) = line.places.range(..self.ticket).next() else { return true };
        let is_final = place.proposal.is_some_and(|id| {
            let standing = self.replica.standing.lock();
            matches!(standing.verdicts.get(&id), Some(Some(verdict)) if !is_conflict(verdict))
        });
        drop(line);
        if is_final {
            self.remove(first);
        }
        is_final
    }

    fn remove(&self, ticket: u64) {
        let mut line = self.replica.turns.lock();
        line.places.remove(&ticket);
        let front = Vec::from_iter(line.places.values().take(2).map(|it| Arc::clone(&it.moved_up)));
        // Waking a future runs its executor's code.
        drop(line);
        for moved_up in &front {
            moved_up.notify();
        }
        if !front.is_empty() {
            self.replica.waiters.notify();
        }
    }
}

impl<T> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        self.remove(self.ticket);
    }
}
