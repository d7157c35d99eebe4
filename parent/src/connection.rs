//! A connection, as handlers see it: something to tie their own state to.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use pipemirror_model::__private::panic_text;
use pipemirror_protocol::Peer;

use crate::hub::ConnectionId;

/// The connection that a call, a feed or an old client has come over.
///
/// Clones are handles to the same one, for any thread. None of them keeps it open.
///
/// ```
/// use pipemirror_parent::{Method, Parent};
///
/// const HOLD: Method<(), ()> = Method::new("hold");
///
/// // The model counts the holders. One that is killed lets go too.
/// let parent = Parent::builder(0_u32)
///     .method(HOLD, |parent, call| {
///         let held = parent.edit(|holders| holders.update(|count| count + 1));
///         if held.is_ok() {
///             let parent = parent.clone();
///             call.connection().on_close(move || {
///                 // This fails only if the parent is closing, when nobody is left to tell.
///                 let _ = parent.edit(|holders| holders.update(|count| count - 1));
///             });
///         }
///         call.answer(held.map(|_| ()));
///     })
///     .listen()?;
/// # Ok::<(), pipemirror_parent::Error>(())
/// ```
#[derive(Clone)]
pub struct Connection(Arc<Shared>);

struct Shared {
    id: ConnectionId,
    peer: Peer,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    has_ended: bool,
    /// Those that have not been run, oldest first.
    callbacks: Vec<Box<dyn FnOnce() + Send>>,
    /// A thread is running the callbacks, and will find any that is added.
    is_running_callbacks: bool,
}

impl Connection {
    pub(crate) fn new(id: ConnectionId, peer: Peer) -> Self {
        Self(Arc::new(Shared { id, peer, state: Mutex::default() }))
    }

    pub(crate) fn key(&self) -> ConnectionId {
        self.0.id
    }

    /// A number that no other connection of this parent has. A child's is its
    /// [`ChildInfo::id`](crate::ChildInfo::id).
    pub fn id(&self) -> u64 {
        self.0.id.0
    }

    /// Who is at the other end.
    pub fn peer(&self) -> Peer {
        self.0.peer
    }

    /// Whether it has not ended yet.
    pub fn is_open(&self) -> bool {
        !self.0.state.lock().has_ended
    }

    /// Runs `callback` once, when the connection has ended, however it ends.
    ///
    /// Callbacks run in the order in which they were added, on one of the parent's threads, and under
    /// none of its locks. So they may edit, publish and emit. One that panics harms nothing else.
    ///
    /// If the connection has ended already, `callback` still runs, on another thread. So you may hold a
    /// lock here that the callback takes.
    pub fn on_close(&self, callback: impl FnOnce() + Send + 'static) {
        let mut state = self.0.state.lock();
        state.callbacks.push(Box::new(callback));
        if !state.has_ended || std::mem::replace(&mut state.is_running_callbacks, true) {
            return;
        }
        drop(state);
        let connection = self.clone();
        let builder = thread::Builder::new().name("pipemirror-on-close".into());
        if builder.spawn(move || connection.run_callbacks()).is_err() {
            // Without a thread, the choice is between running it here and never.
            self.run_callbacks();
        }
    }

    /// Runs the callbacks on this thread. It is called once.
    pub(crate) fn end(&self) {
        let mut state = self.0.state.lock();
        state.has_ended = true;
        state.is_running_callbacks = true;
        drop(state);
        self.run_callbacks();
    }

    fn run_callbacks(&self) {
        loop {
            let mut state = self.0.state.lock();
            let callbacks = std::mem::take(&mut state.callbacks);
            if callbacks.is_empty() {
                state.is_running_callbacks = false;
                return;
            }
            drop(state);
            for callback in callbacks {
                if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(callback)) {
                    tracing::error!(panic = panic_text(&*panic), "an `on_close` callback panicked");
                }
            }
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("id", &self.id())
            .field("peer", &self.peer())
            .field("is_open", &self.is_open())
            .finish()
    }
}
