//! The stages of one commit, in order: the edit, computed fields, validators, hooks, and the records
//! for the dirty state and for undo. Watchers come last, when the commit is final.

use super::changes::Revision;
use super::{Commit, Tracked};
use crate::edit::model::Model;
use crate::error::{EditError, EditErrorKind, Result};
use crate::path::{EncodedPath, EncodedPathBuf};
use crate::reflect::Mode;
use crate::store::{Store, Transaction};
use crate::track::compare::Comparer;
use crate::track::dirty::Dirty;
use crate::track::history::Cause;
use crate::track::touched::Touched;
use crate::track::validation::Validation;
use crate::track::watchers::{ModelState, Watchers};

impl<T: Model> Tracked<T> {
    pub(super) fn notify(&self, commit: Commit) {
        if commit.changed {
            self.store.notify();
        }
    }

    /// Takes a commit from its first operation to the point where only watchers remain.
    #[inline]
    pub(super) fn commit<E: From<EditError>>(
        &mut self,
        revision: Option<Revision<'_>>,
        change: impl FnOnce(&mut Transaction<'_, T>, &mut Dirty) -> Result<(), E>,
    ) -> Result<Commit, E> {
        let seq = self.store.seq + 1;
        let cause = revision.map_or(Cause::Edit, Revision::cause);
        // Every way out before `keep`, a panic too, drops this and so rolls the commit back.
        let mut transaction = self.store.begin(Mode::Commit);
        change(&mut transaction, self.dirty.get_mut())?;
        let (root, schema, journal) = transaction.parts();
        if schema.computes && journal.count() > 0 {
            Touched::by(journal.ops()).compute(root, journal.root())?;
        }
        // What took a step of the history takes one to undo, even if its operations cancel out.
        if journal.count() == 0 || (cause == Cause::Edit && journal.cancels_out(root)) {
            return Ok(Commit { seq: seq - 1, changed: false });
        }
        if self.validation.is_needed() || !self.hooks.is_empty() {
            let store = transaction.store();
            let dirty = self.dirty.get_mut();
            let rejects = |path: &EncodedPath| {
                self.rejects_invalid
                    && match revision {
                        None => true,
                        Some(Revision::Undo | Revision::Redo) => false,
                        // Around a reverted part, the combination of values may be a new one.
                        Some(Revision::Revert(reverted)) => {
                            !path.starts_with(reverted) && !dirty.is_as_accepted(store.root(), path)
                        }
                    }
            };
            run_validators_and_hooks(store, &mut self.validation, rejects, &self.hooks)?;
        }
        transaction.keep(seq);
        self.dirty.get_mut().record(&self.store.journal);
        self.history.record(cause, &mut self.store.journal);
        Ok(Commit { seq, changed: true })
    }
}

/// Runs validators and hooks on an unfinished commit. Nothing can fail it afterwards.
fn run_validators_and_hooks<T: Model>(
    store: &Store<T>,
    validation: &mut Validation,
    rejects: impl Fn(&EncodedPath) -> bool,
    hooks: &Watchers,
) -> Result<()> {
    let ops = store.journal.ops();
    let checked = validation.is_needed().then(|| validation.check(store.root(), ops));
    if let Some(checked) = &checked {
        let rejected = checked.findings.filter(rejects);
        if !rejected.is_empty() {
            return Err(EditErrorKind::Invalid(
                rejected.violations(&store.schema, EncodedPath::ROOT),
            )
            .into());
        }
    }
    if !hooks.is_empty() {
        let now = store.now();
        let next =
            ModelState { seq: now.seq + 1, round: now.round + 1, comparer: Comparer::Plain, ..now };
        let vetoed = |(path, reason): (EncodedPathBuf, _)| {
            EditError::from(EditErrorKind::Vetoed(reason)).under(&store.schema.pointer(&path))
        };
        hooks.consult(next, &store.journal).map_err(vetoed)?;
    }
    if let Some(checked) = checked {
        validation.conclude(ops, checked);
    }
    Ok(())
}
