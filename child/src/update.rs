//! What a mirror tells its user.

use std::sync::Arc;
use std::{fmt, io};

use pipemirror_model::__private::{Printable, Schema};
use pipemirror_model::{Operation, Patch, Value};

use crate::error::Error;
use crate::state::State;

/// Something that happened to a mirror's link. See [`Mirror::events`](crate::Mirror::events).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// It is now in this state.
    State(State),
    /// This broke the link or a commit, and the mirror is recovering.
    Interrupted(Error),
    /// The dirty flag or the errors that the parent shares have changed.
    Status,
    /// The receiver was full, and events are missing here.
    Missed,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(state) => write!(f, "the mirror is {state}"),
            Self::Interrupted(error) => write!(f, "interrupted: {}", Printable(error)),
            Self::Status => f.write_str("the parent's status has changed"),
            Self::Missed => f.write_str("some events were missed"),
        }
    }
}

/// One step of a mirror's model. See [`Mirror::changes`](crate::Mirror::changes).
#[derive(Clone)]
pub struct Update {
    seq: u64,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    Commit(Arc<[u8]>, Arc<Schema>),
    Snapshot,
    Lagged,
}

impl Update {
    pub(crate) fn commit(seq: u64, ops: &[u8], schema: &Arc<Schema>) -> Self {
        Self { seq, kind: Kind::Commit(ops.into(), Arc::clone(schema)) }
    }

    pub(crate) fn snapshot(seq: u64) -> Self {
        Self { seq, kind: Kind::Snapshot }
    }

    pub(crate) fn lagged(seq: u64) -> Self {
        Self { seq, kind: Kind::Lagged }
    }

    /// The sequence number of the model after it.
    pub fn seq(&self) -> u64 {
        self.seq
    }

    /// What a commit did to the mirror's [`Value`](crate::Value) form. `None` if the steps are not
    /// known, because this is a snapshot or a lag: read the model afresh.
    pub fn operations(&self) -> Option<Vec<Operation>> {
        let Kind::Commit(ops, schema) = &self.kind else { return None };
        schema.lift_ops(ops, usize::MAX).collect::<Result<_, _>>().ok()
    }

    /// For the binary's observer: a commit as a patch. `model` must be as the commit left it.
    #[doc(hidden)]
    pub fn __patch(&self, model: &Value) -> Option<Patch> {
        let Kind::Commit(ops, schema) = &self.kind else { return None };
        schema.patch(ops, model).ok()
    }

    /// Whether the whole model was replaced: after falling behind, or by a new parent.
    pub fn is_snapshot(&self) -> bool {
        matches!(self.kind, Kind::Snapshot)
    }

    /// Whether the receiver was full, so that this update and maybe more after it are missing. The
    /// mirror itself has missed nothing.
    pub fn is_lagged(&self) -> bool {
        matches!(self.kind, Kind::Lagged)
    }
}

impl fmt::Debug for Update {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.operations() {
            Some(operations) => f
                .debug_struct("Commit")
                .field("seq", &self.seq)
                .field("operations", &operations)
                .finish(),
            None => f
                .debug_struct(if self.is_lagged() { "Lagged" } else { "Snapshot" })
                .field("seq", &self.seq)
                .finish(),
        }
    }
}

/// Sees every step of a mirror from its first snapshot on, before the parent gets the ack.
///
/// This is for passing a model on to a file or another system, where a
/// [receiver](crate::Mirror::changes) would be too late. The methods run on the mirror's thread. An
/// error ends the mirror, and what it was about stays unacknowledged. For `BrokenPipe`, which means that
/// nobody reads any more, the parent is told goodbye and not of a failure.
///
/// ```no_run
/// use std::io;
/// use pipemirror_child::{Mirror, Observer, Update, Value};
///
/// struct Backup;
///
/// impl Observer<Value> for Backup {
///     fn update(&mut self, _: &Update, _: &Value) -> io::Result<()> {
///         Ok(())
///     }
///
///     fn flush(&mut self, model: &Value) -> io::Result<()> {
///         std::fs::write("backup.json", model.to_string())
///     }
/// }
///
/// Mirror::builder().observer(Backup).connect()?.wait_closed()?;
/// # Ok::<(), pipemirror_child::Error>(())
/// ```
pub trait Observer<T>: Send + 'static {
    /// After each snapshot and each commit, with the model just after it.
    fn update(&mut self, update: &Update, model: &T) -> io::Result<()>;

    /// For each signal, between the two commits that it was emitted between.
    fn signal(&mut self, _name: &str, _value: &Value, _model: &T) -> io::Result<()> {
        Ok(())
    }

    /// Where signals are missing, with the names that they had. There are none if the parent did not say.
    fn signals_missed(&mut self, _names: &[String]) -> io::Result<()> {
        Ok(())
    }

    /// Before each ack, and after signals. Under load, one call covers many updates.
    fn flush(&mut self, _model: &T) -> io::Result<()> {
        Ok(())
    }

    /// When the parent says goodbye, before the reply.
    fn goodbye(&mut self, _model: &T) -> io::Result<()> {
        Ok(())
    }

    /// For the binary's observer: the mirror's state, whenever that may have changed. Unlike an
    /// [`Event`], this comes in order with the updates.
    #[doc(hidden)]
    fn __state(&mut self, _state: State, _model: &T) -> io::Result<()> {
        Ok(())
    }
}
