//! A model as JSON: a snapshot, and then a JSON Patch for each commit.

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use pipemirror_model::__private::AsDisplayed;
use pipemirror_model::{EditError, Patch, Value};
use serde::{Serialize, Serializer};

use crate::broadcast::{Broadcast, Sending, Tap};
use crate::wait::deadline;

/// One step for a JSON copy of the model. See `Mirror::patches` and `Parent::patches`.
///
/// It displays and serializes as the child binary prints it: `{"seq":0,"snapshot":…}` or
/// `{"seq":1,"patch":[…]}`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum JsonUpdate {
    /// Replace the copy.
    Snapshot {
        /// The model's sequence number.
        seq: u64,
        /// The model.
        #[serde(serialize_with = "value_as_displayed")]
        snapshot: Value,
    },
    /// Apply a patch to the copy.
    Patch {
        /// The model's sequence number after it.
        seq: u64,
        /// An RFC 6902 patch.
        #[serde(serialize_with = "patch_as_displayed")]
        patch: Patch,
    },
}

fn value_as_displayed<S: Serializer>(value: &Value, serializer: S) -> Result<S::Ok, S::Error> {
    AsDisplayed(value).serialize(serializer)
}

fn patch_as_displayed<S: Serializer>(patch: &Patch, serializer: S) -> Result<S::Ok, S::Error> {
    value_as_displayed(&patch.into(), serializer)
}

impl fmt::Display for JsonUpdate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Snapshot { seq, snapshot } => {
                write!(f, r#"{{"seq":{seq},"snapshot":{snapshot}}}"#)
            }
            Self::Patch { seq, patch } => write!(f, r#"{{"seq":{seq},"patch":{patch}}}"#),
        }
    }
}

/// The updates for one JSON copy. Iterating waits for each, and ends when the mirror or the parent has.
///
/// It is not a channel, because what is left unread for too long is replaced by one snapshot.
#[derive(Debug)]
pub struct Patches(Arc<Tap<JsonUpdate>>);

impl Patches {
    /// The next update, if one comes in time.
    ///
    /// # Errors
    ///
    /// If none comes in time, or if none will come any more.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<JsonUpdate, RecvTimeoutError> {
        self.0.recv(deadline(timeout)).map_err(|error| {
            if error.is_timeout() {
                RecvTimeoutError::Timeout
            } else {
                RecvTimeoutError::Disconnected
            }
        })
    }

    /// Like [`next`](Iterator::next). Dropping the future loses nothing.
    #[cfg(feature = "async")]
    pub async fn next_async(&mut self) -> Option<JsonUpdate> {
        self.0.recv_async().await
    }

    #[cfg(feature = "async")]
    #[doc(hidden)]
    pub fn __into_stream(self) -> crate::Incoming<JsonUpdate> {
        crate::Incoming::__new(self.0)
    }
}

impl Iterator for Patches {
    type Item = JsonUpdate;

    fn next(&mut self) -> Option<JsonUpdate> {
        self.0.recv(None).ok()
    }
}

/// A model as it stands, which must not change while this is in use.
pub trait AsJson {
    /// Its sequence number.
    fn seq(&self) -> u64;
    /// All of it.
    fn snapshot(&self) -> Result<Value, EditError>;
    /// The patch for its latest commit.
    fn patch(&self) -> Result<Patch, EditError>;
}

fn snapshot_of(model: &impl AsJson) -> Result<JsonUpdate, EditError> {
    Ok(JsonUpdate::Snapshot { seq: model.seq(), snapshot: model.snapshot()? })
}

/// The sending end of each [`Patches`].
///
/// A commit must be queued before anybody else can read the model. Otherwise one who subscribed in
/// between would get it twice: in its snapshot, and as a patch.
#[derive(Default)]
pub struct PatchSenders(Broadcast<JsonUpdate>);

impl PatchSenders {
    /// Whether anybody has subscribed.
    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.0.is_wanted()
    }

    /// Starts with a snapshot of `model`.
    pub fn subscribe(&self, model: &impl AsJson) -> Result<Patches, EditError> {
        let only_taps =
            || unreachable!("only a plain channel is sent anything to see if it is there");
        Ok(Patches(self.0.tap(Some(snapshot_of(model)?), &only_taps)))
    }

    /// Queues the latest commit. A receiver that holds more than `room` bytes gets a snapshot instead.
    #[inline]
    pub fn queue_commit(&self, model: &impl AsJson, room: usize) -> Result<(), EditError> {
        if self.is_wanted() { self.queue_patch(model, room) } else { Ok(()) }
    }

    fn queue_patch(&self, model: &impl AsJson, room: usize) -> Result<(), EditError> {
        let update = JsonUpdate::Patch { seq: model.seq(), patch: model.patch()? };
        let failure = RefCell::new(None);
        let snapshot = || {
            snapshot_of(model).unwrap_or_else(|error| {
                // Whoever is told of the failure ends every receiver, so this is its last update.
                failure.replace(Some(error));
                JsonUpdate::Patch { seq: model.seq(), patch: Patch::default() }
            })
        };
        // It takes about twice its JSON in memory.
        let size = 2 * update.to_string().len();
        self.0.queue_or_start_over(Sending {
            item: || update.clone(),
            size,
            room,
            missed: snapshot,
        });
        failure.take().map_or(Ok(()), Err)
    }

    /// Queues a new model, in place of all that is unread.
    pub fn queue_snapshot(&self, model: &impl AsJson) -> Result<(), EditError> {
        if self.is_wanted() {
            let snapshot = snapshot_of(model)?;
            self.0.start_over(|| snapshot.clone());
        }
        Ok(())
    }

    /// Wakes those for whom something has been queued.
    #[inline]
    pub fn wake(&self) {
        if self.is_wanted() {
            self.0.wake();
        }
    }

    /// Like [`close`](Self::close), but new ones can still be made.
    pub fn end_subscriptions(&self) {
        self.0.end_receivers();
    }

    /// Ends each, after what it still holds.
    pub fn close(&self) {
        self.0.close();
    }
}
