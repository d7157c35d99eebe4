//! The calls and the feeds that a child has sent, until each has its outcome.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use pipemirror_model::__private::Schema;
use pipemirror_model::Value;
use pipemirror_protocol::__private::{
    FIRST_WITH_CALLS, Failure, FailureKind, MethodInfo, Notifier, Welcome,
};
use pipemirror_protocol::NotRun;

use crate::error::CallError;

/// A feed holds at most this many unread items. A parent sends more than the window only when it
/// closes, and then far fewer than these.
const MOST_UNREAD: usize = 1 << 20;

/// What the latest welcome has said of the parent.
#[derive(Clone, Debug, Default)]
pub struct ParentInfo {
    /// The protocol version of the link.
    pub version: u64,
    /// The type of the model, or of the subtree that this child gets.
    pub schema: Arc<Schema>,
    /// The methods that this child may call.
    pub methods: Vec<MethodInfo>,
    /// The feeds that it may open.
    pub feeds: Vec<MethodInfo>,
}

impl From<&Welcome> for ParentInfo {
    fn from(welcome: &Welcome) -> Self {
        Self {
            version: welcome.version,
            schema: Arc::new(welcome.schema.clone()),
            methods: welcome.methods.clone(),
            feeds: welcome.feeds.clone(),
        }
    }
}

impl ParentInfo {
    pub(crate) fn has_calls(&self) -> bool {
        self.version >= FIRST_WITH_CALLS
    }
}

/// What has come for one feed, and has not been taken.
#[derive(Debug)]
pub struct OpenFeed {
    window: u64,
    unread: Mutex<Unread>,
    /// Its own, so that the commits do not wake a feed that is idle.
    pub(crate) news: Notifier,
}

#[derive(Debug, Default)]
struct Unread {
    items: VecDeque<Value>,
    /// How it has ended, which is told after the items.
    end: Option<Result<(), CallError>>,
    /// How many items have been taken since credit was last returned.
    owed: u64,
}

/// What is next in a feed.
#[derive(Debug)]
pub enum Taken {
    /// An item.
    Item {
        /// What it holds.
        value: Value,
        /// The credit that is to be returned now, if any.
        credit: Option<u64>,
    },
    /// Nothing follows.
    End(Result<(), CallError>),
}

impl OpenFeed {
    /// For a feed that is opened with this window.
    pub fn new(window: u64) -> Self {
        Self { window, unread: Mutex::default(), news: Notifier::default() }
    }

    /// Takes what is next, if it has come.
    pub fn take(&self) -> Option<Taken> {
        let mut unread = self.unread.lock();
        let Some(value) = unread.items.pop_front() else {
            return unread.end.clone().map(Taken::End);
        };
        unread.owed += 1;
        // The parent may be waiting for bytes to be freed before half of the window is used.
        let is_due = unread.owed >= self.window / 2 || unread.items.is_empty();
        let credit = (is_due && unread.end.is_none()).then(|| std::mem::take(&mut unread.owed));
        Some(Taken::Item { value, credit })
    }

    fn push(&self, item: Value) {
        let mut unread = self.unread.lock();
        if unread.items.len() >= MOST_UNREAD {
            let why = "the parent has sent far more items than the feed's window allows";
            unread.end.get_or_insert(Err(CallError::Failed(why.into())));
        }
        if unread.end.is_none() {
            unread.items.push_back(item);
        }
    }

    fn end(&self, outcome: Result<(), CallError>) {
        self.unread.lock().end.get_or_insert(outcome);
    }
}

#[derive(Debug, Default)]
pub(crate) struct PendingCalls {
    last_id: u64,
    /// The calls that somebody is waiting for. An entry goes when its caller has taken the outcome, or
    /// has given up.
    outcomes: BTreeMap<u64, Option<Result<Value, CallError>>>,
    /// The feeds that have not ended.
    feeds: BTreeMap<u64, Arc<OpenFeed>>,
    /// The feeds that have news, whose readers have not been woken yet.
    to_wake: BTreeMap<u64, Arc<OpenFeed>>,
}

impl PendingCalls {
    pub(crate) fn call_count(&self) -> usize {
        self.outcomes.len()
    }

    /// Expects a reply, after items if there is a `feed`. Returns the id that they will have.
    pub(crate) fn begin(&mut self, feed: Option<Arc<OpenFeed>>) -> u64 {
        self.last_id += 1;
        if let Some(feed) = feed {
            self.feeds.insert(self.last_id, feed);
        } else {
            self.outcomes.insert(self.last_id, None);
        }
        self.last_id
    }

    pub(crate) fn item_came(&mut self, id: u64, item: Value) {
        if let Some(feed) = self.feeds.get(&id) {
            feed.push(item);
            self.to_wake.entry(id).or_insert_with(|| Arc::clone(feed));
        }
    }

    pub(crate) fn replied(&mut self, id: u64, outcome: Result<Value, Failure>) {
        let outcome = outcome.map_err(|Failure { kind, message }| match kind {
            FailureKind::NotRun(reason) => CallError::NotRun(reason, message),
            FailureKind::Failed => CallError::Failed(message),
            FailureKind::Unknown => CallError::Unknown,
        });
        if let Some(slot @ None) = self.outcomes.get_mut(&id) {
            *slot = Some(outcome);
        } else if let Some(feed) = self.feeds.remove(&id) {
            feed.end(outcome.map(drop));
            self.to_wake.insert(id, feed);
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
        for feed in self.feeds.values() {
            feed.end(Err(error.clone()));
        }
        self.to_wake.append(&mut self.feeds);
    }

    /// The feeds to wake. That calls the user's wakers, so it is left to a caller that holds no lock.
    pub(crate) fn take_feeds_with_news(&mut self) -> impl Iterator<Item = Arc<OpenFeed>> + use<> {
        std::mem::take(&mut self.to_wake).into_values()
    }

    /// Takes the outcome of a call, if it has come.
    pub(crate) fn take(&mut self, id: u64) -> Option<Result<Value, CallError>> {
        self.outcomes.get(&id)?.as_ref()?;
        self.outcomes.remove(&id)?
    }

    /// Stops expecting a reply. Returns whether none had come.
    pub(crate) fn give_up(&mut self, id: u64) -> bool {
        self.feeds.remove(&id).is_some()
            || self.outcomes.remove(&id).is_some_and(|outcome| outcome.is_none())
    }
}
