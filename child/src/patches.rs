//! A mirror's model as JSON: a snapshot, and then a JSON Patch for each commit.

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use pipemirror_model::__private::AsDisplayed;
use pipemirror_model::{EditError, Patch, Value};
use pipemirror_protocol::__private::{Notifier, deadline};
use serde::{Serialize, Serializer};

/// What an update costs in memory, besides about twice its JSON.
const OVERHEAD: usize = 256;

/// One step for a JSON copy of the model. See [`Mirror::patches`](crate::Mirror::patches).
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

/// The updates for one JSON copy. Iterating waits for each, and ends when the mirror has.
///
/// It is not a channel, because what is left unread for too long is replaced by one snapshot.
#[derive(Debug)]
pub struct Patches(Arc<Queue>);

#[derive(Debug)]
struct Queue {
    unread: Mutex<Unread>,
    notifier: Notifier,
}

#[derive(Debug, Default)]
struct Unread {
    /// Each with about how much memory it takes. A snapshot counts as none, since there is at most one.
    updates: VecDeque<(JsonUpdate, usize)>,
    bytes: usize,
    /// The sequence number of the newest update that was queued.
    seq: u64,
    has_ended: bool,
}

impl Unread {
    fn start_over(&mut self, seq: u64, snapshot: Value) {
        self.updates = [(JsonUpdate::Snapshot { seq, snapshot }, 0)].into();
        self.bytes = 0;
        self.seq = seq;
    }
}

impl Patches {
    /// The next update, if one comes in time.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<JsonUpdate, RecvTimeoutError> {
        let next = self.0.notifier.wait(deadline(timeout), || self.poll());
        next.ok_or(RecvTimeoutError::Timeout)?.ok_or(RecvTimeoutError::Disconnected)
    }

    /// Like [`next`](Iterator::next). Dropping the future loses nothing.
    #[cfg(feature = "async")]
    pub async fn next_async(&mut self) -> Option<JsonUpdate> {
        self.0.notifier.until(|| self.poll()).await
    }

    /// The next update or the end, unless it is too early to tell.
    fn poll(&self) -> Option<Option<JsonUpdate>> {
        let mut unread = self.0.unread.lock();
        let Some((update, size)) = unread.updates.pop_front() else {
            return unread.has_ended.then_some(None);
        };
        unread.bytes -= size;
        Some(Some(update))
    }
}

impl Iterator for Patches {
    type Item = JsonUpdate;

    fn next(&mut self) -> Option<JsonUpdate> {
        self.recv_timeout(Duration::MAX).ok()
    }
}

/// The model as it stands, which must not change while this is in use.
pub(crate) trait AsJson {
    fn seq(&self) -> u64;
    fn snapshot(&self) -> Result<Value, EditError>;
    /// The patch for the latest commit.
    fn patch(&self) -> Result<Patch, EditError>;
}

/// The mirror's end of each [`Patches`].
pub(crate) struct PatchQueues {
    /// `None` once the mirror has ended.
    queues: Mutex<Option<Vec<Weak<Queue>>>>,
    is_wanted: AtomicBool,
    /// About how many bytes each holds.
    room: usize,
}

impl PatchQueues {
    pub(crate) fn new(room: usize) -> Self {
        Self { queues: Mutex::new(Some(Vec::new())), is_wanted: false.into(), room }
    }

    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.is_wanted.load(Relaxed)
    }

    pub(crate) fn subscribe(&self, model: &impl AsJson) -> Result<Patches, EditError> {
        let mut unread = Unread::default();
        unread.start_over(model.seq(), model.snapshot()?);
        let mut queues = self.queues.lock();
        unread.has_ended = queues.is_none();
        let queue = Arc::new(Queue { unread: unread.into(), notifier: Notifier::default() });
        if let Some(queues) = &mut *queues {
            queues.push(Arc::downgrade(&queue));
            self.is_wanted.store(true, Relaxed);
        }
        Ok(Patches(queue))
    }

    pub(crate) fn send_commit(&self, model: &impl AsJson) -> Result<(), EditError> {
        // One that has subscribed since the commit was applied has it in its snapshot.
        let mut queues = self.live_queues();
        queues.retain(|queue| queue.unread.lock().seq < model.seq());
        if queues.is_empty() {
            return Ok(());
        }
        let update = JsonUpdate::Patch { seq: model.seq(), patch: model.patch()? };
        let size = 2 * update.to_string().len() + OVERHEAD;
        for queue in queues {
            let mut unread = queue.unread.lock();
            if unread.bytes > self.room {
                unread.start_over(model.seq(), model.snapshot()?);
            } else {
                unread.updates.push_back((update.clone(), size));
                unread.bytes += size;
                unread.seq = model.seq();
            }
            drop(unread);
            queue.notifier.notify();
        }
        Ok(())
    }

    pub(crate) fn send_snapshot(&self, model: &impl AsJson) -> Result<(), EditError> {
        for queue in self.live_queues() {
            let snapshot = model.snapshot()?;
            queue.unread.lock().start_over(model.seq(), snapshot);
            queue.notifier.notify();
        }
        Ok(())
    }

    /// Ends each, after what it still holds.
    pub(crate) fn close(&self) {
        let queues = self.queues.lock().take().unwrap_or_default();
        for queue in queues.iter().filter_map(Weak::upgrade) {
            queue.unread.lock().has_ended = true;
            queue.notifier.notify();
        }
    }

    fn live_queues(&self) -> Vec<Arc<Queue>> {
        let Some(queues) = &mut *self.queues.lock() else { return Vec::new() };
        queues.retain(|queue| queue.strong_count() > 0);
        self.is_wanted.store(!queues.is_empty(), Relaxed);
        queues.iter().filter_map(Weak::upgrade).collect()
    }
}
