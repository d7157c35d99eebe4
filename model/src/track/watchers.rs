//! Finds the watchers that a commit concerns, and calls them.

use std::any::Any;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::compare::Comparer;
use super::shadow::Shadow;
use super::tree::Tree;
use crate::codec::Encoder;
use crate::error::Result;
use crate::operation::Op;
use crate::path::{EncodedPath, EncodedPathBuf};
use crate::reflect::{Journal, Node};

/// Beyond this many bytes of operations in one commit, a watched value is compared whole.
const ROOM: usize = 1 << 20;

/// Which commits a watcher hears of.
///
/// ```
/// # use std::sync::mpsc;
/// # use pipemirror_model::{Scope, Tracked};
/// let mut ports = Tracked::new(vec![80_u16]);
/// let (sender, seen) = mpsc::channel();
/// let _watch = ports
///     .watching(|ports| ports)
///     .scope(Scope::Own)
///     .call(move |change| sender.send(change.seq).unwrap());
/// ports.edit(|ports| ports.at(0).set(8080))?; // beneath the list
/// ports.edit(|ports| ports.push(443))?; // the list itself
/// assert_eq!(Vec::from_iter(seen.try_iter()), [0, 2]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// The value itself is replaced; or a list, a map or a set gains, loses or moves an item.
    Own,
    /// The value changes, or anything beneath it.
    #[default]
    Cascading,
    /// Every commit, whether or not the value changed.
    EveryCommit,
}

/// What a callback is told.
pub(crate) struct Call<'a> {
    pub(crate) root: &'a dyn Node,
    pub(crate) journal: &'a Journal,
    pub(crate) seq: u64,
    /// The first path's value, then and now.
    pub(crate) old: Option<&'a dyn Node>,
    pub(crate) new: Option<&'a dyn Node>,
    pub(crate) initial: bool,
}

/// Returns a reason to veto, which only counts for a hook.
pub(crate) type Callback = Box<dyn FnMut(Call<'_>) -> Result<(), String> + Send>;

/// Decides whether a change of one watched value leads to a call.
pub(crate) type Filter = Box<dyn FnMut(&Call<'_>) -> bool + Send>;

/// One watched value.
pub(crate) struct Member {
    pub(crate) path: EncodedPathBuf,
    pub(crate) scope: Scope,
}

/// What to watch.
pub(crate) struct Plan {
    /// Never empty.
    pub(crate) members: Vec<Member>,
    /// Whether to keep old values. Without them, any write on a path leads to a call.
    pub(crate) compares: bool,
}

impl Plan {
    /// One value, in the default scope.
    pub(crate) fn of(path: EncodedPathBuf) -> Self {
        Self { members: vec![Member { path, scope: Scope::default() }], compares: true }
    }

    fn hears_every_commit(&self) -> bool {
        self.members.iter().any(|member| member.scope == Scope::EveryCommit)
    }
}

/// A watcher that has not been started.
pub struct Request {
    pub(crate) plan: Plan,
    /// For the first members, in order. The others have none.
    pub(crate) filters: Vec<Filter>,
    pub(crate) callback: Callback,
}

/// What has happened to one [`Member`] since the watcher was last called.
struct Pending {
    shadow: Shadow,
    /// Whether the value itself was written, not just something beneath it.
    direct: bool,
}

struct State {
    pending: Vec<Pending>,
    filters: Vec<Filter>,
    callback: Callback,
    /// Only within `Watchers::concerned`: it has been listed already.
    due: bool,
    /// Between `call` and `accept`: some value counted as changed.
    fired: bool,
}

struct Watcher {
    plan: Plan,
    /// The order of subscription, which is the order of calls.
    rank: usize,
    /// The round in which it subscribed. Its first call showed that commit, which another thread may
    /// still be telling the others about.
    seen: u64,
    /// Cleared on unsubscribing, since it may already have been listed for a call.
    active: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct Index {
    /// Each watcher under the path of each of its members, with that member's number.
    by_path: Tree<Vec<(Arc<Watcher>, usize)>>,
    always: Vec<Arc<Watcher>>,
    next_rank: usize,
}

#[derive(Default)]
struct Registry {
    /// Never held during a callback, which may subscribe or unsubscribe.
    index: Mutex<Index>,
    /// The number of watchers, so that a commit that has none takes no lock.
    count: AtomicUsize,
}

/// The watchers of one model, or its before-change hooks.
#[derive(Default)]
pub(crate) struct Watchers(Arc<Registry>);

/// The model after a change, with what a watcher needs to judge it.
#[derive(Clone, Copy)]
pub(crate) struct ModelState<'a> {
    pub(crate) root: &'a dyn Node,
    /// The latest commit.
    pub(crate) journal: &'a Journal,
    pub(crate) seq: u64,
    /// Counts changes. Unlike `seq`, it never goes back.
    pub(crate) round: u64,
    pub(crate) comparer: Comparer<'a>,
}

impl Watchers {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.count.load(Relaxed) == 0
    }

    /// Gives a watcher its first call, and adds it.
    pub(crate) fn add_and_call(&self, now: ModelState<'_>, mut request: Request) -> Subscription {
        let Request { plan, filters, callback } = &mut request;
        let first_call = |member: &Member| {
            let new = now.root.find(&member.path);
            let ModelState { root, journal, seq, .. } = now;
            Call { root, journal, seq, old: None, new, initial: true }
        };
        catch_and_log_panic(|| {
            let mut is_wanted = false;
            for (number, member) in plan.members.iter().enumerate() {
                is_wanted |=
                    filters.get_mut(number).is_none_or(|accepts| accepts(&first_call(member)));
            }
            if is_wanted {
                let _only_a_hook_vetoes = callback(first_call(&plan.members[0]));
            }
        });
        self.add(now, request)
    }

    /// Adds a watcher. The model must not change during this call.
    pub(crate) fn add(&self, now: ModelState<'_>, request: Request) -> Subscription {
        let Request { plan, filters, callback } = request;
        let start = |member: &Member| {
            let mut shadow = Shadow::default();
            shadow.accept(now.root.find(&member.path).filter(|_| plan.compares));
            Pending { shadow, direct: false }
        };
        let state = Mutex::new(State {
            pending: plan.members.iter().map(start).collect(),
            filters,
            callback,
            due: false,
            fired: false,
        });
        let mut index = self.0.index.lock();
        index.next_rank += 1;
        let watcher = Arc::new(Watcher {
            plan,
            rank: index.next_rank,
            seen: now.round,
            active: true.into(),
            state,
        });
        for (number, member) in watcher.plan.members.iter().enumerate() {
            index
                .by_path
                .find_or_new(&member.path)
                .value
                .get_or_insert_default()
                .push((Arc::clone(&watcher), number));
        }
        if watcher.plan.hears_every_commit() {
            index.always.push(Arc::clone(&watcher));
        }
        self.0.count.fetch_add(1, Relaxed);
        Subscription { registry: Arc::downgrade(&self.0), watcher: Arc::downgrade(&watcher) }
    }

    /// Tells the watchers of a commit's operations, or of a new model if there are none.
    pub(crate) fn notify(&self, now: ModelState<'_>, ops: Option<&[u8]>) {
        for watcher in self.concerned(now.round, ops.map(Op::all)) {
            let mut state = watcher.state.lock();
            // Caught apart, so that a watcher whose callback panics still moves on to the new value.
            catch_and_log_panic(|| {
                let _only_a_hook_vetoes = watcher.call(&mut state, now);
            });
            catch_and_log_panic(|| watcher.accept(&mut state, now));
        }
    }

    /// Asks the hooks about the commit in `journal`. Returns the path and the reason of a veto.
    pub(crate) fn consult(
        &self,
        now: ModelState<'_>,
        journal: &Journal,
    ) -> Result<(), (EncodedPathBuf, String)> {
        let hooks = self.concerned(now.round, Some(Op::all(journal.ops())));
        let ask = |hook: &Arc<Watcher>| {
            hook.call(&mut hook.state.lock(), now)
                .map_err(|reason| (hook.plan.members[0].path.clone(), reason))
        };
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| hooks.iter().try_for_each(ask)));
        if let Ok(Ok(())) = outcome {
            for hook in &hooks {
                hook.accept(&mut hook.state.lock(), now);
            }
        } else {
            // The commit will be rolled back, which their shadows must learn as well.
            self.concerned(now.round, Some(journal.inverses()));
        }
        outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))
    }

    /// Hands each operation to the shadows that it touches, and lists their watchers.
    fn concerned<'a>(
        &self,
        round: u64,
        ops: Option<impl Iterator<Item = Op<'a>>>,
    ) -> Vec<Arc<Watcher>> {
        let index = self.0.index.lock();
        let mut due: Vec<_> =
            index.always.iter().filter(|watcher| watcher.seen < round).cloned().collect();
        let mut touch = |watching: &Vec<(Arc<Watcher>, usize)>, inside: Option<Op<'_>>| {
            for (watcher, number) in watching.iter().filter(|(watcher, _)| watcher.seen < round) {
                let mut state = watcher.state.lock();
                state.pending[*number].touch(inside.filter(|_| watcher.plan.compares));
                if !std::mem::replace(&mut state.due, true) && !watcher.plan.hears_every_commit() {
                    due.push(Arc::clone(watcher));
                }
            }
        };
        match ops {
            Some(ops) => {
                for op in ops {
                    index.by_path.concerned(op, &mut touch);
                }
            }
            None => index.by_path.values(&mut |watching| touch(watching, None)),
        }
        for watcher in &due {
            watcher.state.lock().due = false;
        }
        due.sort_unstable_by_key(|watcher| watcher.rank);
        due
    }
}

impl<V> Tree<V> {
    /// Visits the values around `op` with the operation as they see it, and those that it replaces
    /// or shifts with `None`.
    fn concerned(&self, op: Op<'_>, visit: &mut impl FnMut(&V, Option<Op<'_>>)) {
        let mut tree = self;
        let mut path = op.path;
        while !path.is_root() {
            if let Some(value) = &tree.value {
                visit(value, Some(Op { path, ..op }));
            }
            let Ok(Some((step, rest))) = path.split_first() else { return };
            let Some(part) = tree.part(step) else { return };
            tree = part;
            path = rest;
        }
        let Some(shift) = op.shift() else {
            return tree.values(&mut |value| visit(value, None));
        };
        if let Some(value) = &tree.value {
            visit(value, Some(Op { path: EncodedPath::ROOT, ..op }));
        }
        for (_, item) in tree.items(shift.positions()) {
            item.values(&mut |value| visit(value, None));
        }
    }
}

impl Pending {
    fn touch(&mut self, inside: Option<Op<'_>>) {
        let Some(op) = inside else {
            self.direct = true;
            return self.shadow.suspect_everything();
        };
        // An insert or a remove is a write to the map, though its path is the entry's.
        self.direct |= op.path.steps().count() == usize::from(op.kind.adds_or_removes_key());
        let mut encoded = Encoder::default();
        op.write(&mut encoded);
        self.shadow.record(&encoded.bytes, ROOM);
    }

    fn has_changed(&mut self, member: &Member, now: ModelState<'_>) -> bool {
        match member.scope {
            Scope::EveryCommit => true,
            Scope::Own if !self.direct => false,
            Scope::Own | Scope::Cascading => {
                self.shadow.differs(now.root, &member.path, now.comparer)
            }
        }
    }

    fn call<'a>(&'a self, member: &Member, now: ModelState<'a>) -> Call<'a> {
        Call {
            root: now.root,
            journal: now.journal,
            seq: now.seq,
            old: self.shadow.copy.as_deref(),
            new: now.root.find(&member.path),
            initial: false,
        }
    }
}

impl Watcher {
    fn call(&self, state: &mut State, now: ModelState<'_>) -> Result<(), String> {
        let Plan { members, compares } = &self.plan;
        let mut is_wanted = false;
        for (number, (pending, member)) in state.pending.iter_mut().zip(members).enumerate() {
            if (!compares || pending.has_changed(member, now)) && self.active.load(Relaxed) {
                state.fired = true;
                let filter = state.filters.get_mut(number);
                is_wanted |= filter.is_none_or(|accepts| accepts(&pending.call(member, now)));
            }
        }
        if is_wanted { (state.callback)(state.pending[0].call(&members[0], now)) } else { Ok(()) }
    }

    fn accept(&self, state: &mut State, now: ModelState<'_>) {
        let fired = std::mem::take(&mut state.fired);
        if !self.plan.compares {
            return;
        }
        for (pending, Member { path, .. }) in state.pending.iter_mut().zip(&self.plan.members) {
            // An old value that still counts as equal is kept, so that small steps add up.
            if fired || pending.shadow.differs(now.root, path, now.comparer) {
                pending.shadow.accept(now.root.find(path));
            }
            pending.direct = false;
        }
    }
}

/// Runs a user's callback, so that its panic harms nobody else.
fn catch_and_log_panic(call: impl FnOnce()) {
    if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(call)) {
        tracing::error!(panic = panic_text(&*panic), "a callback panicked");
    }
}

/// The message of a caught panic.
pub fn panic_text(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}

/// Keeps a watcher or a hook alive. Dropping it unsubscribes, even from inside a callback.
///
/// A call that another thread has already begun may still finish.
///
/// ```
/// # use std::sync::mpsc;
/// # use pipemirror_model::Tracked;
/// let mut count = Tracked::new(0_u32);
/// let (sender, seen) = mpsc::channel();
/// let watch = count.watch(|count| count, move |change| sender.send(change.seq).unwrap());
/// count.edit(|count| count.set(1))?;
/// drop(watch);
/// count.edit(|count| count.set(2))?;
/// assert_eq!(Vec::from_iter(seen.try_iter()), [0, 1]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping a subscription unsubscribes: keep it, or call `detach`"]
pub struct Subscription {
    registry: Weak<Registry>,
    watcher: Weak<Watcher>,
}

impl Subscription {
    /// Keeps the subscription for as long as the model lives.
    ///
    /// ```
    /// # use std::sync::mpsc;
    /// # use pipemirror_model::Tracked;
    /// let mut count = Tracked::new(0_u32);
    /// let (sender, seen) = mpsc::channel();
    /// count.watch(|count| count, move |change| sender.send(change.seq).unwrap()).detach();
    /// count.edit(|count| count.set(1))?;
    /// assert_eq!(Vec::from_iter(seen.try_iter()), [0, 1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn detach(mut self) {
        self.watcher = Weak::new();
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        // `watcher` outlives the lock, because its callback may own other subscriptions.
        let (Some(watcher), Some(registry)) = (self.watcher.upgrade(), self.registry.upgrade())
        else {
            return;
        };
        watcher.active.store(false, Relaxed);
        let mut index = registry.index.lock();
        index.always.retain(|other| other.rank != watcher.rank);
        for Member { path, .. } in &watcher.plan.members {
            index.by_path.prune_after(path, |tree| {
                if let Some(watching) = &mut tree.value {
                    watching.retain(|(other, _)| other.rank != watcher.rank);
                }
                tree.value.take_if(|watching| watching.is_empty());
            });
        }
        registry.count.fetch_sub(1, Relaxed);
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
