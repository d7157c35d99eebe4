//! The calls that a child has sent, until each has its outcome.

use std::collections::BTreeMap;
use std::sync::Arc;

use pipemirror_model::__private::Schema;
use pipemirror_model::Value;
use pipemirror_protocol::__private::{FIRST_WITH_CALLS, Failure, FailureKind, MethodInfo, Welcome};
use pipemirror_protocol::NotRun;

use crate::error::CallError;

/// What the latest welcome has said of the parent.
#[derive(Clone, Debug, Default)]
pub struct ParentInfo {
    /// The protocol version of the link.
    pub version: u64,
    /// The type of the model, or of the subtree that this child gets.
    pub schema: Arc<Schema>,
    /// The methods that this child may call.
    pub methods: Vec<MethodInfo>,
}

impl From<&Welcome> for ParentInfo {
    fn from(welcome: &Welcome) -> Self {
        let schema = Arc::new(welcome.schema.clone());
        Self { version: welcome.version, schema, methods: welcome.methods.clone() }
    }
}

impl ParentInfo {
    pub(crate) fn has_calls(&self) -> bool {
        self.version >= FIRST_WITH_CALLS
    }
}

#[derive(Debug, Default)]
pub(crate) struct PendingCalls {
    last_id: u64,
    /// Those that somebody is waiting for. An entry goes when its caller has taken the outcome, or
    /// has given up.
    outcomes: BTreeMap<u64, Option<Result<Value, CallError>>>,
}

impl PendingCalls {
    pub(crate) fn len(&self) -> usize {
        self.outcomes.len()
    }

    /// Expects a reply, and returns the id that it will have.
    pub(crate) fn begin(&mut self) -> u64 {
        self.last_id += 1;
        self.outcomes.insert(self.last_id, None);
        self.last_id
    }

    pub(crate) fn replied(&mut self, id: u64, outcome: Result<Value, Failure>) {
        if let Some(slot @ None) = self.outcomes.get_mut(&id) {
            *slot = Some(outcome.map_err(|Failure { kind, message }| match kind {
                FailureKind::NotRun(reason) => CallError::NotRun(reason, message),
                FailureKind::Failed => CallError::Failed(message),
                FailureKind::Unknown => CallError::Unknown,
            }));
        }
    }

    /// No reply will come. A parent answers every call that it has started before its goodbye.
    pub(crate) fn link_ended(&mut self, has_heard_goodbye: bool) {
        let error = if has_heard_goodbye {
            CallError::NotRun(NotRun::Closing, "the parent is closing".into())
        } else {
            CallError::Unknown
        };
        for slot in self.outcomes.values_mut() {
            slot.get_or_insert_with(|| Err(error.clone()));
        }
    }

    /// Takes the outcome, if it has come.
    pub(crate) fn take(&mut self, id: u64) -> Option<Result<Value, CallError>> {
        self.outcomes.get(&id)?.as_ref()?;
        self.outcomes.remove(&id)?
    }

    /// Stops expecting a reply. Returns whether none had come.
    pub(crate) fn give_up(&mut self, id: u64) -> bool {
        self.outcomes.remove(&id).is_some_and(|outcome| outcome.is_none())
    }
}
