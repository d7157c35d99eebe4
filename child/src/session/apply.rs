//! Takes commits and snapshots into the model, translating them if the types differ.

use std::any::Any;

use pipemirror_model::__private::{
    Decoder, Kind, Leniency, Mode, Op, ParentForm, Schema, Store, Type, Writing,
};
use pipemirror_protocol::__private::{Inbox, Limit, Payload, Up, take_commits};
use pipemirror_protocol::trace;

use super::{Session, out_of_order};
use crate::replica::Held;
use crate::{Action, EditError, Error, Event, Format, Model, Operation, State, Value};

/// A foreign value is built again, whole, for each commit that changes it in a dynamic parent. Once
/// a batch has cost this many values, the rest of it is applied as one commit.
const MOST_REBUILT: usize = 1 << 15;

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

    /// Sets a commit aside, to be applied with those after it, if that is allowed and worth it.
    #[inline]
    pub(super) fn merge(&mut self, stated: Option<u64>, ops: &Payload<'_, Vec<Operation>>) -> bool {
        // An observer and a receiver are promised every commit.
        if self.values_rebuilt < MOST_REBUILT
            || self.observer.is_some()
            || self.replica.updates.is_wanted()
        {
            return false;
        }
        let next = self.seq.and_then(|seq| seq.checked_add(self.merged_commits + 1));
        match self.named(ops.clone()) {
            Ok(mut operations) if next.is_some() && stated.is_none_or(|seq| Some(seq) == next) => {
                self.merged.append(&mut operations);
                self.merged_commits += 1;
                true
            }
            _ => false,
        }
    }

    pub(super) fn commit_merged(&mut self) -> Result<(), Error> {
        let commits = std::mem::take(&mut self.merged_commits);
        if commits > 0 {
            let operations = Payload::Named(std::mem::take(&mut self.merged));
            self.commit(self.replica.model.write()?, commits, None, operations)?;
        }
        Ok(())
    }

    fn named(&self, ops: Payload<'_, Vec<Operation>>) -> Result<Vec<Operation>, EditError> {
        match ops {
            Payload::Named(operations) => Ok(operations),
            Payload::Binary(ops) => {
                self.welcome.schema.lift_ops(ops, self.replica.limits.nesting).collect()
            }
        }
    }

    /// Applies the operations of so many `commits`. Gives the lock back if nobody had to be told.
    #[inline]
    pub(super) fn commit(
        &mut self,
        mut lock: Writing<'a, Option<Held<T>>>,
        commits: u64,
        stated: Option<u64>,
        ops: Payload<'_, Vec<Operation>>,
    ) -> Result<Option<Writing<'a, Option<Held<T>>>>, Error> {
        let (Some(previous), Some(held)) = (self.seq, lock.as_mut()) else { return Ok(Some(lock)) };
        let seq = previous.checked_add(commits).ok_or_else(|| out_of_order(previous))?;
        let observed = self.is_observed(&held.store);
        let applied = match stated {
            Some(stated) if stated != seq => {
                Err(EditError::malformed(format_args!("commit {stated} came after {previous}")))
            }
            _ => self.apply(held, seq, ops),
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
        &mut self,
        held: &mut Held<T>,
        seq: u64,
        ops: Payload<'_, Vec<Operation>>,
    ) -> Result<Option<bool>, EditError> {
        let mut transaction = held.store.begin(Mode::Follow);
        if let Payload::Binary(ops) = ops
            && self.adapted.is_none()
            && Op::all(ops).all(|op| !op.path.is_root() || op.kind != Kind::Remove)
        {
            transaction.apply_encoded(ops)?;
            transaction.keep(seq);
            return Ok(Some(false));
        }

        let mut operations = self.named(ops)?;
        let (root, own, journal) = transaction.parts();
        let schema = self.adapted.as_deref().unwrap_or(own);
        let is_view = !self.welcome.only.is_root();
        let removes_view = |operation: &Operation| {
            is_view && operation.action == Action::Remove && operation.path.is_root()
        };
        let absent = operations.last().map(removes_view);
        // A missing subtree shows as null if the type allows, and otherwise keeps its last value.
        operations.retain_mut(|operation| {
            if removes_view(operation) {
                operation.action = Action::Set(Value::Null);
                return schema.is_nullable(0);
            }
            true
        });
        match &mut held.form {
            Some(form) => {
                self.values_rebuilt += form.follow(operations, schema, root, journal.root())?;
            }
            None => {
                for operation in operations {
                    schema.apply(root, operation, Leniency::SkipUnknown, journal.root())?;
                }
            }
        }
        transaction.keep(seq);
        Ok(absent)
    }

    pub(super) fn snapshot(
        &mut self,
        seq: u64,
        model: Option<Payload<'_, Value>>,
    ) -> Result<(), Error> {
        let (absent, schema) = (model.is_none(), Schema::of::<T>());
        let model = model.or_else(|| schema.is_nullable(0).then_some(Payload::Named(Value::Null)));
        self.set_forms_survive(self.adapted.is_none());
        let decoded = self.tracking_forms(|this| model.map(|model| this.decode(model)).transpose());
        let (model, form) = decoded.map_err(Error::Incompatible)?.unzip();
        let form = form.flatten().unwrap_or_default();
        let needs_form = self.adapted.as_ref().is_some_and(|schema| schema.needs_parent_form);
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
            form: needs_form.then(|| ParentForm::new(form)),
            link,
            absent,
        });
        (self.seq, self.acked, self.catching_up) = (Some(seq), None, None);
        self.publish_status();
        self.replica.set_state(if absent { State::Absent } else { State::Live });
        lock.then_read(|held| held.iter().try_for_each(|held| self.tell(&held.store, true)))
    }

    /// The model, and the form that it was read from, if it came by way of one.
    fn decode(&mut self, model: Payload<'_, Value>) -> Result<(T, Option<Value>), EditError> {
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
                    return Ok((decode(bytes)?, None));
                }
                self.welcome.schema.lift_bytes(0, bytes, self.replica.limits.nesting)?
            }
        };
        // A dynamic mirror takes the value as it is.
        let mut value = Some(value);
        if let Some(model) =
            (&mut value as &mut dyn Any).downcast_mut::<Option<T>>().and_then(Option::take)
        {
            return Ok((model, None));
        }
        let schema = self.adapted.clone().unwrap_or_else(Schema::of::<T>);
        let form = value.unwrap_or_default();
        Ok((decode(&schema.lower_bytes(0, &form, Leniency::SkipUnknown)?)?, Some(form)))
    }
}
