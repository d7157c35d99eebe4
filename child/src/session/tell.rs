//! Tells the watchers, the receivers and the observer what has been applied.

use std::io;

use pipemirror_model::__private::{Store, Writing};
use pipemirror_model::Model;
use pipemirror_protocol::__private::Sending;

use super::failure::observer_failed;
use crate::error::Error;
use crate::replica::{Held, Replica};
use crate::state::State;
use crate::update::{Observer, Update};

/// A mirror's observer, if it has one.
pub(crate) type ObserverSlot<T> = Option<Box<dyn Observer<T>>>;

pub(crate) struct Teller<'a, T> {
    replica: &'a Replica<T>,
    observer: &'a mut ObserverSlot<T>,
}

impl<'a, T: Model> Teller<'a, T> {
    pub(crate) fn new(replica: &'a Replica<T>, observer: &'a mut ObserverSlot<T>) -> Self {
        Self { replica, observer }
    }

    /// Whether anybody must be told of each commit by itself. Watchers need not be.
    #[inline]
    pub(super) fn promises_every_commit(&self) -> bool {
        self.observer.is_some() || self.replica.has_receivers()
    }

    /// Tells of the commit that has just been applied under `lock`.
    pub(super) fn commit(&mut self, lock: Writing<'_, Option<Held<T>>>) -> Result<(), Error> {
        // Before anybody can read, since a subscriber would then have this commit in its snapshot.
        let room = self.replica.limits.log_bytes;
        lock.as_ref().map_or(Ok(()), |held| self.replica.patches.queue_commit(held, room))?;
        self.then_read(lock, |teller, store| {
            store.notify();
            let ops = store.journal.ops();
            teller.pass_on(store, ops.len(), || Update::commit(store.seq, ops, &store.schema))
        })
    }

    /// Like [`commit`](Self::commit), for a new model.
    pub(super) fn snapshot(&mut self, lock: Writing<'_, Option<Held<T>>>) -> Result<(), Error> {
        lock.as_ref().map_or(Ok(()), |held| self.replica.patches.queue_snapshot(held))?;
        self.then_read(lock, |teller, store| {
            store.notify_reset();
            teller.pass_on(store, 0, || Update::snapshot(store.seq))
        })
    }

    fn then_read(
        &mut self,
        lock: Writing<'_, Option<Held<T>>>,
        tell: impl FnOnce(&mut Self, &Store<T>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        lock.then_read(|held| {
            self.replica.patches.wake();
            held.as_ref().map_or(Ok(()), |held| tell(self, &held.store))
        })
    }

    /// Gives an update of about `size` bytes to the receivers and the observer.
    fn pass_on(
        &mut self,
        store: &Store<T>,
        size: usize,
        update: impl FnOnce() -> Update,
    ) -> Result<(), Error> {
        if self.observer.is_none() && !self.replica.updates.is_wanted() {
            return Ok(());
        }
        let update = update();
        self.replica.updates.send(Sending {
            item: || update.clone(),
            size,
            room: self.replica.limits.log_bytes,
            missed: || Update::lagged(store.seq),
        });
        match self.observer {
            Some(observer) => observer.update(&update, store.model()).map_err(observer_failed),
            None => Ok(()),
        }
    }

    /// Tells the observer the mirror's state. The model must not be locked.
    pub(crate) fn state(&mut self, state: State) -> Result<(), Error> {
        if self.observer.is_none() || self.replica.model.read().is_none() {
            return Ok(());
        }
        self.observe(|observer, model| observer.__state(state, model))
    }

    /// Calls the observer, if there is one. The model must not be locked.
    pub(super) fn observe(
        &mut self,
        call: impl FnOnce(&mut dyn Observer<T>, &T) -> io::Result<()>,
    ) -> Result<(), Error> {
        match self.observer {
            Some(observer) => call(&mut **observer, &self.replica.read()).map_err(observer_failed),
            None => Ok(()),
        }
    }
}
