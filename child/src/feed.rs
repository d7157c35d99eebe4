//! Opening one of the parent's feeds, and reading its items.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use pipemirror_model::{EditError, Model};
use pipemirror_protocol::__private::{Up, deadline};
use pipemirror_protocol::Feed;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::CallError;
use crate::mirror::Mirror;
use crate::outbox::Outbox;
use crate::pending::{OpenFeed, Taken};

/// How many items the parent may be ahead of a feed's reader.
pub(crate) const WINDOW: u64 = 256;

impl<T: Model> Mirror<T> {
    /// Opens one of the parent's feeds. When an item is delivered, this mirror shows every commit that
    /// the parent made before it sent that item.
    ///
    /// Dropping the iterator cancels the feed. A feed that is read slowly holds up nothing else. It
    /// ends with its link, and a reconnect does not open it again.
    ///
    /// # Errors
    ///
    /// If nothing could be sent: the link is down, the parent is too old to have feeds, or the
    /// arguments do not serialize. This does not wait for the parent, so a refusal comes from the
    /// iterator.
    ///
    /// ```no_run
    /// use pipemirror_child::{Feed, Mirror, Value};
    ///
    /// const TAIL: Feed<String, String> = Feed::new("tail");
    ///
    /// let builds = Mirror::<Value>::connect("builds")?;
    /// for line in builds.open(TAIL, &"nightly".into())? {
    ///     println!("{}", line?);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open<A: Serialize, I: DeserializeOwned>(
        &self,
        feed: Feed<A, I>,
        args: &A,
    ) -> Result<Items<I>, CallError> {
        let open = Arc::new(OpenFeed::new(WINDOW));
        let (id, outbox) = self.send_request(feed.name(), args, Some(&open))?;
        let mirror = Box::new(self.clone());
        Ok(Items { mirror, outbox, id, feed: open, has_ended: false, item: PhantomData })
    }

    /// Like [`open`](Self::open), as a `Stream`.
    ///
    /// # Errors
    ///
    /// As for `open`.
    #[cfg(feature = "async")]
    pub fn open_async<A: Serialize, I: DeserializeOwned>(
        &self,
        feed: Feed<A, I>,
        args: &A,
    ) -> Result<ItemStream<I>, CallError> {
        self.open(feed, args).map(ItemStream::new)
    }

    /// The names of the feeds that this child may open.
    pub fn feeds(&self) -> Vec<String> {
        let standing = self.replica().standing.lock();
        standing.parent.feeds.iter().map(|feed| feed.name.clone()).collect()
    }
}

/// What a feed needs of its mirror, whatever the type of the model.
trait AnyMirror: Send + Sync {
    fn check_may_wait(&self) -> Result<(), EditError>;
    fn give_up(&self, id: u64) -> bool;
}

impl<T: Model> AnyMirror for Mirror<T> {
    fn check_may_wait(&self) -> Result<(), EditError> {
        Mirror::check_may_wait(self)
    }

    fn give_up(&self, id: u64) -> bool {
        self.replica().give_up(id)
    }
}

/// The items of an open feed. See [`Mirror::open`].
///
/// Iterating waits for each item. It ends when the feed has finished, or after one error that says
/// why it has not. This keeps its mirror or its caller connected, and dropping it cancels the feed.
#[must_use = "dropping it cancels the feed"]
pub struct Items<T> {
    mirror: Box<dyn AnyMirror>,
    outbox: Arc<Outbox>,
    id: u64,
    feed: Arc<OpenFeed>,
    has_ended: bool,
    item: PhantomData<fn() -> T>,
}

impl<T> Items<T> {
    /// Nothing more is delivered. The parent is told, unless it has ended the feed itself.
    fn end(&mut self) {
        self.has_ended = true;
        if self.mirror.give_up(self.id) {
            self.outbox.say(&Up::Cancel { id: self.id });
        }
    }
}

impl<T: DeserializeOwned> Items<T> {
    /// What [`next`](Iterator::next) gives, if that comes in time.
    ///
    /// # Errors
    ///
    /// If nothing comes in time, which leaves the feed open, or if the feed has ended.
    pub fn recv_timeout(
        &mut self,
        timeout: Duration,
    ) -> Result<Result<T, CallError>, RecvTimeoutError> {
        self.recv(deadline(timeout))
    }

    fn recv(&mut self, end: Option<Instant>) -> Result<Result<T, CallError>, RecvTimeoutError> {
        if self.has_ended {
            return Err(RecvTimeoutError::Disconnected);
        }
        // A watcher, or a thread with the `read` guard, would wait for itself.
        let would_deadlock = || {
            let error = self.mirror.check_may_wait().err().filter(|_| end.is_none())?;
            Some(Taken::End(Err(CallError::Failed(error.to_string()))))
        };
        let taken = self.feed.news.wait(end, || self.feed.take().or_else(would_deadlock));
        self.deliver(taken.ok_or(RecvTimeoutError::Timeout)?).ok_or(RecvTimeoutError::Disconnected)
    }

    fn deliver(&mut self, taken: Taken) -> Option<Result<T, CallError>> {
        let next = match taken {
            Taken::Item { value, credit } => {
                if let Some(items) = credit {
                    self.outbox.say(&Up::More { id: self.id, items });
                }
                Some(value.to_serde().map_err(CallError::Unreadable))
            }
            Taken::End(outcome) => outcome.err().map(Err),
        };
        if !matches!(next, Some(Ok(_))) {
            self.end();
        }
        next
    }
}

impl<T: DeserializeOwned> Iterator for Items<T> {
    type Item = Result<T, CallError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.recv(None).ok()
    }
}

impl<T: DeserializeOwned> FusedIterator for Items<T> {}

impl<T> Drop for Items<T> {
    fn drop(&mut self) {
        self.end();
    }
}

impl<T> fmt::Debug for Items<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Items").field("has_ended", &self.has_ended).finish_non_exhaustive()
    }
}

#[cfg(feature = "async")]
pub use stream::ItemStream;

#[cfg(feature = "async")]
mod stream {
    use std::pin::Pin;
    use std::task::{Context, Poll};

    use pipemirror_protocol::__private::{FuturesStream, Listening};
    use serde::de::DeserializeOwned;

    use super::{CallError, Items};

    /// Like [`Items`], as a `Stream` for any runtime. Dropping a `next()` future loses nothing.
    #[derive(Debug)]
    #[must_use = "dropping it cancels the feed"]
    pub struct ItemStream<T> {
        items: Items<T>,
        listening: Listening,
    }

    impl<T> ItemStream<T> {
        pub(super) fn new(items: Items<T>) -> Self {
            Self { items, listening: Listening::default() }
        }
    }

    impl<T: DeserializeOwned> FuturesStream for ItemStream<T> {
        type Item = Result<T, CallError>;

        fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
            let Self { items, listening } = self.get_mut();
            if items.has_ended {
                return Poll::Ready(None);
            }
            let taken = listening.poll(&items.feed.news, context, || items.feed.take());
            taken.map(|taken| items.deliver(taken))
        }
    }
}
