//! Takes commits and snapshots into the model, translating them if the types differ.

use std::any::Any;

use pipemirror_model::__private::{
    Decoder, Kind, Leniency, Mode, Op, Schema, Store, Transaction, Type, Writing,
};
use pipemirror_protocol::__private::{Inbox, Limit, Payload, Up, take_commits};
use pipemirror_protocol::trace;

use super::{Session, out_of_order};
use crate::replica::Held;
use crate::{Action, EditError, Error, Event, Format, Model, Operation, State, Value};

impl<'a, T: Model> Session<'a, T> {
    fn is_observed(&self, store: &Store<T>) -> bool {
        self.observer.is_some() || store.is_watched() || self.replica.updates.is_wanted()
    }

    /// Applies the commits that come next, for as long as they need no translation and no record.
    /// Whatever stops it, a failure too, is left for the general way.
    pub(super) fn run_ahead(&mut self, held: &mut Held<T>, inbox: &mut Inbox, limit: Limit) {
        let is_plain =
            self.welcome.format == Format::Binary && self.adapted.is_none() && !held.absent;
        if is_plain && self.seq.is_some_and(|seq| seq < u64::MAX / 2) && !trace::is_on() {
            inbox.take(|bytes| take_commits(bytes, limit, |ops| held.store.apply_unrecorded(ops)));
            self.seq = Some(held.store.seq);
        }
    }

    /// Applies a commit. Gives the lock back if nobody had to be told.
    #[inline]
    pub(super) fn commit(
        &mut self,
        mut lock: Writing<'a, Option<Held<T>>>,
        stated: Option<u64>,
        ops: Payload<'_, Vec<Operation>>,
    ) -> Result<Option<Writing<'a, Option<Held<T>>>>, Error> {
        let (Some(previous), Some(held)) = (self.seq, lock.as_mut()) else { return Ok(Some(lock)) };
        let seq = previous.checked_add(1).ok_or_else(|| out_of_order(previous))?;
        let observed = self.is_observed(&held.store);
        let applied = match stated {
            Some(stated) if stated != seq => {
                Err(EditError::malformed(format_args!("commit {stated} came after {previous}")))
            }
            _ => self.apply(&mut held.store, seq, ops),
        };
        let absent = match applied {
            Ok(absent) => absent.unwrap_or(held.absent),
            Err(error) => {
                (self.seq, held.epoch) = (None, None);
                self.say(&Up::Resync(error.to_string()));
                self.replica.emit(&Event::Interrupted(Error::Incompatible(error)));
                self.replica.set_state(State::Reconnecting);
                return Ok(Some(lock));
            }
        };
        self.seq = Some(seq);
        if std::mem::replace(&mut held.absent, absent) != absent && self.catching_up.is_none() {
            self.replica.set_state(if absent { State::Absent } else { State::Live });
        }
        if !observed {
            return Ok(Some(lock));
        }
        self.publish_status();
        lock.then_read(|held| held.iter().try_for_each(|held| self.tell(&held.store, false)))
            .map(|()| None)
    }

    /// Returns whether a view's subtree is missing now, if the commit says.
    #[inline]
    fn apply(
        &self,
        store: &mut Store<T>,
        seq: u64,
        ops: Payload<'_, Vec<Operation>>,
    ) -> Result<Option<bool>, EditError> {
        let mut absent = None;
        let (mut transaction, nesting) = (store.begin(Mode::Commit), self.replica.limits.nesting);
        match ops {
            Payload::Binary(ops)
                if self.adapted.is_none()
                    && Op::all(ops).all(|op| !op.path.is_empty() || op.kind != Kind::Remove) =>
            {
                transaction.apply_encoded(ops)?;
                absent = Some(false);
            }
            Payload::Binary(ops) => {
                for operation in self.welcome.schema.lift_ops(ops, nesting) {
                    absent = Some(self.apply_named(&mut transaction, operation?)?);
                }
            }
            Payload::Named(operations) => {
                for operation in operations {
                    absent = Some(self.apply_named(&mut transaction, operation)?);
                }
            }
        }
        transaction.keep(seq);
        Ok(absent)
    }

    /// Returns whether the operation takes a view's subtree away.
    fn apply_named(
        &self,
        transaction: &mut Transaction<'_, T>,
        mut operation: Operation,
    ) -> Result<bool, EditError> {
        let (root, own, journal) = transaction.parts();
        let schema = self.adapted.as_deref().unwrap_or(own);
        let removes_view = operation.action == Action::Remove
            && operation.path.is_root()
            && !self.welcome.only.is_root();
        if removes_view && !schema.is_nullable(0) {
            return Ok(true);
        } else if removes_view {
            operation.action = Action::Set(Value::Null);
        }
        schema.apply(root, operation, Leniency::SkipUnknown, journal.root()).map(|()| removes_view)
    }

    pub(super) fn snapshot(
        &mut self,
        seq: u64,
        model: Option<Payload<'_, Value>>,
    ) -> Result<(), Error> {
        let (absent, schema) = (model.is_none(), Schema::of::<T>());
        let model = model.or_else(|| schema.is_nullable(0).then_some(Payload::Named(Value::Null)));
        let model =
            model.map(|model| self.decode(model)).transpose().map_err(Error::Incompatible)?;
        let link = self.replica.standing.lock().link;

        let mut lock = self.replica.model.write()?;
        let mut store = match (lock.take(), model) {
            (Some(Held { mut store, .. }), model) => {
                store.reset(model, seq);
                store
            }
            // A mistyped pointer must not pass for a subtree that is yet to come.
            (None, Some(model)) if !absent || matches!(schema.types[0], Type::Option { .. }) => {
                Store::new(model, self.limits)
            }
            (None, _) => return Err(Error::Absent(self.welcome.only.clone())),
        };
        store.seq = seq;
        store.set_limits(self.limits);
        *lock = Some(Held {
            store,
            epoch: Some(self.welcome.epoch),
            adapted: self.adapted.clone(),
            link,
            absent,
        });
        (self.seq, self.acked, self.catching_up) = (Some(seq), None, None);
        self.publish_status();
        self.replica.set_state(if absent { State::Absent } else { State::Live });
        lock.then_read(|held| held.iter().try_for_each(|held| self.tell(&held.store, true)))
    }

    fn decode(&mut self, model: Payload<'_, Value>) -> Result<T, EditError> {
        let decode = |bytes: &[u8]| Decoder::new(bytes, self.limits.nesting).whole(T::decode);
        let value = match model {
            Payload::Named(value) => value,
            Payload::Binary(last) => {
                let mut joined = std::mem::take(&mut self.chunks);
                let bytes = if joined.is_empty() {
                    last
                } else {
                    joined.extend_from_slice(last);
                    &joined
                };
                if self.adapted.is_none() {
                    return decode(bytes);
                }
                self.welcome.schema.lift_bytes(0, bytes, self.replica.limits.nesting)?
            }
        };
        // A dynamic mirror takes the value as it is.
        let mut value = Some(value);
        if let Some(model) =
            (&mut value as &mut dyn Any).downcast_mut::<Option<T>>().and_then(Option::take)
        {
            return Ok(model);
        }
        let schema = self.adapted.clone().unwrap_or_else(Schema::of::<T>);
        decode(&schema.lower_bytes(0, &value.unwrap_or_default(), Leniency::SkipUnknown)?)
    }
}
