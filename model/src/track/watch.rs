//! The typed face of watchers.

use std::fmt;
use std::marker::PhantomData;

use super::watchers::{Call, Filter, Member, Plan, Request, Scope, Subscription};
use crate::edit::model::Model;
use crate::edit::selector::{One, Selector, SelectorOf, select};
use crate::path::EncodedPathBuf;
use crate::reflect::{Journal, Node};

/// A watched value, before and after a commit.
///
/// ```
/// # use std::sync::mpsc;
/// # use pipemirror_model::Tracked;
/// let mut count = Tracked::new(1_u32);
/// let (sender, seen) = mpsc::channel();
/// let _watch = count.watch(|count| count, move |change| {
///     sender.send((change.old.copied(), change.new.copied(), change.initial)).unwrap();
/// });
/// assert_eq!(seen.try_recv()?, (None, Some(1), true));
/// count.edit(|count| count.set(2))?;
/// assert_eq!(seen.try_recv()?, (Some(1), Some(2), false));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Change<'a, V> {
    /// The value before the change. `None` if there was none, and on the first call.
    pub old: Option<&'a V>,
    /// The value now. `None` if the path leads to nothing.
    pub new: Option<&'a V>,
    /// The sequence number of the commit.
    pub seq: u64,
    /// Whether this is the call that is made on subscribing.
    pub initial: bool,
}

impl<V> Clone for Change<'_, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Change<'_, V> {}

impl<'a, V: 'static> Change<'a, V> {
    pub(crate) fn of(call: &Call<'a>) -> Self {
        let cast = |node: Option<&'a dyn Node>| node?.cast();
        Self { old: cast(call.old), new: cast(call.new), seq: call.seq, initial: call.initial }
    }
}

/// Whatever holds a model and tells watchers of its commits: a `Tracked`, a parent or a mirror.
pub trait Host {
    /// Gives the watcher its first call, and subscribes it.
    fn subscribe(&self, request: Request) -> Subscription;
}

type Predicate<V> = Box<dyn FnMut(Change<'_, V>) -> bool + Send>;

/// A watch on one value of type `V` in a model `T`, with options. Made by `watching`.
///
/// ```
/// use pipemirror_model::{Scope, Tracked};
///
/// let prices = Tracked::new(vec![2.5]);
/// let _long = prices
///     .watching(|list| list)
///     .scope(Scope::Own)
///     .when(|list| list.new.is_some_and(|list| list.len() > 100))
///     .call(|_| println!("a long list"));
/// let _count = prices.watching(|list| list).derived(Vec::len, |len| println!("{:?}", len.new));
/// ```
#[must_use = "nothing is watched until `call` or `derived`"]
pub struct Watch<'a, T, V> {
    group: WatchGroup<'a, T>,
    predicates: Vec<Predicate<V>>,
}

impl<'a, T: Model, V: Model> Watch<'a, T, V> {
    #[doc(hidden)]
    pub fn __new(host: &'a dyn Host, path: EncodedPathBuf) -> Self {
        let plan = Plan::of(path);
        Self {
            group: WatchGroup { host, plan, filters: Vec::new(), gate: None, model: PhantomData },
            predicates: Vec::new(),
        }
    }

    /// Chooses which commits to hear of.
    pub fn scope(mut self, scope: Scope) -> Self {
        if let Some(member) = self.group.plan.members.last_mut() {
            member.scope = scope;
        }
        self
    }

    /// Skips the calls, the first included, that `predicate` refuses.
    ///
    /// ```
    /// # use std::sync::mpsc;
    /// # use pipemirror_model::Tracked;
    /// let mut heat = Tracked::new(20_u32);
    /// let (sender, seen) = mpsc::channel();
    /// let _watch = heat
    ///     .watching(|heat| heat)
    ///     .when(|heat| heat.new > Some(&100))
    ///     .call(move |heat| sender.send(heat.seq).unwrap());
    /// heat.edit(|heat| heat.set(90))?;
    /// heat.edit(|heat| heat.set(110))?;
    /// assert_eq!(Vec::from_iter(seen.try_iter()), [2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn when(mut self, predicate: impl FnMut(Change<'_, V>) -> bool + Send + 'static) -> Self {
        self.predicates.push(Box::new(predicate));
        self
    }

    /// Watches another value as well, with one callback for both.
    ///
    /// The scope and the predicates so far hold for the whole group, and the predicates see this
    /// first value: while one refuses it, changes of the others are not reported either. To give
    /// each value its own, use [`or`](Self::or).
    pub fn and<S: Selector<One>>(
        self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> WatchGroup<'a, T> {
        self.gated().and(value)
    }

    /// Watches another value as well, with one callback for both, and with a scope and predicates
    /// of its own. See [`WatchAny`].
    pub fn or<S: Selector<One>>(
        self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> WatchAny<'a, T, S::Target> {
        let mut group = self.with_own_filter();
        let path = select::<T, _, _>(value);
        group.plan.members.push(Member { path, scope: Scope::default() });
        WatchAny(Watch { group, predicates: Vec::new() })
    }

    /// Calls `callback` now, and after each commit that changes the value.
    pub fn call(self, mut callback: impl FnMut(Change<'_, V>) + Send + 'static) -> Subscription {
        self.gated().start(move |call| callback(Change::of(&call)))
    }

    /// Calls `callback` now, and whenever `derive` gives another result.
    ///
    /// This keeps no copy of the value, so it suits a large one. Without a copy there is no old
    /// value for `when`, and no scope: `derive` runs after any write on the path.
    ///
    /// ```
    /// # use std::sync::mpsc;
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16]);
    /// let (sender, seen) = mpsc::channel();
    /// let _watch = ports
    ///     .watching(|ports| ports)
    ///     .derived(Vec::len, move |len| sender.send(len.new.copied()).unwrap());
    /// ports.edit(|ports| ports.at(0).set(8080))?;
    /// ports.edit(|ports| ports.push(443))?;
    /// assert_eq!(Vec::from_iter(seen.try_iter()), [Some(1), Some(2)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn derived<R: PartialEq + Send + 'static>(
        mut self,
        mut derive: impl FnMut(&V) -> R + Send + 'static,
        mut callback: impl FnMut(Change<'_, R>) + Send + 'static,
    ) -> Subscription {
        self.group.plan.compares = false;
        let mut last = None;
        self.gated().start(move |call| {
            let new = Change::of(&call).new.map(&mut derive);
            #[allow(clippy::eq_op, reason = "NaN after NaN is no news")]
            if call.initial || (new != last && (new == new || last == last)) {
                let old = std::mem::replace(&mut last, new);
                callback(Change {
                    old: old.as_ref(),
                    new: last.as_ref(),
                    seq: call.seq,
                    initial: call.initial,
                });
            }
        })
    }

    /// Calls `callback` with the model and the journal after each commit that writes on the path.
    /// It keeps no copy. This is only for a model's owner: a mirror's journal may be incomplete.
    #[doc(hidden)]
    pub fn __journal(
        mut self,
        mut callback: impl FnMut(&V, &Journal) + Send + 'static,
    ) -> Subscription {
        self.group.plan.compares = false;
        self.gated().start(move |call| {
            if let Some(value) = Change::of(&call).new.filter(|_| !call.initial) {
                callback(value, call.journal);
            }
        })
    }

    /// The group, in which the predicates decide about every call.
    fn gated(self) -> WatchGroup<'a, T> {
        WatchGroup { gate: Some(all_of(self.predicates)), ..self.group }
    }

    /// The group, in which the predicates decide about its last member alone.
    fn with_own_filter(mut self) -> WatchGroup<'a, T> {
        self.group.filters.push(all_of(self.predicates));
        self.group
    }
}

fn all_of<V: 'static>(mut predicates: Vec<Predicate<V>>) -> Filter {
    Box::new(move |call| predicates.iter_mut().all(|predicate| predicate(Change::of(call))))
}

/// A watch on several values, each with its own scope and predicates. Made by [`Watch::or`].
///
/// A commit leads to one call if any value has changed within its scope, and that value's
/// predicates accept the change. `V` is the type of the value that was named last.
///
/// ```
/// use pipemirror_model::{Model, Scope, Tracked};
///
/// #[derive(Model, Default)]
/// struct Oven { heat: u32, trays: Vec<u32> }
///
/// let oven = Tracked::new(Oven::default());
/// let _attention = oven
///     .watching(|oven| oven.heat())
///     .when(|heat| heat.new > Some(&250))
///     .or(|oven| oven.trays())
///     .scope(Scope::Own)
///     .call(|oven| println!("{} degrees, {} trays", oven.heat, oven.trays.len()));
/// ```
#[must_use = "nothing is watched until `call`"]
pub struct WatchAny<'a, T, V>(Watch<'a, T, V>);

impl<'a, T: Model, V: Model> WatchAny<'a, T, V> {
    /// Chooses which commits to hear of, for the value that was named last.
    pub fn scope(self, scope: Scope) -> Self {
        Self(self.0.scope(scope))
    }

    /// Ignores the changes of the value that was named last, if `predicate` refuses them.
    pub fn when(self, predicate: impl FnMut(Change<'_, V>) -> bool + Send + 'static) -> Self {
        Self(self.0.when(predicate))
    }

    /// Watches another value as well.
    pub fn or<S: Selector<One>>(
        self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> WatchAny<'a, T, S::Target> {
        self.0.or(value)
    }

    /// Calls `callback` with the model: now, unless every value's predicates refuse, and after each
    /// commit that concerns the group.
    pub fn call(
        self,
        callback: impl FnMut(&<SelectorOf<T> as Selector<One>>::Target) + Send + 'static,
    ) -> Subscription {
        self.0.with_own_filter().call(callback)
    }
}

/// A watch on several values, with one call for a commit however many of them it changed.
///
/// ```
/// let size = pipemirror_model::Tracked::new((80, 24, false));
/// let _area = size
///     .watching(|size| size._0())
///     .and(|size| size._1())
///     .call(|(width, height, _)| println!("{}", width * height));
/// ```
#[must_use = "nothing is watched until `call`"]
pub struct WatchGroup<'a, T> {
    host: &'a dyn Host,
    plan: Plan,
    /// One for each member that has predicates of its own.
    filters: Vec<Filter>,
    /// Decides about every call, by the first member.
    gate: Option<Filter>,
    model: PhantomData<fn(&T)>,
}

impl<T: Model> WatchGroup<'_, T> {
    /// Watches another value as well.
    pub fn and<S: Selector<One>>(mut self, value: impl FnOnce(SelectorOf<T>) -> S) -> Self {
        let scope = self.plan.members[0].scope;
        self.plan.members.push(Member { path: select::<T, _, _>(value), scope });
        self
    }

    /// Calls `callback` with the model now, and after each commit that changes any of the values.
    pub fn call(
        self,
        mut callback: impl FnMut(&<SelectorOf<T> as Selector<One>>::Target) + Send + 'static,
    ) -> Subscription {
        self.start(move |call| {
            if let Some(model) = call.root.cast() {
                callback(model);
            }
        })
    }

    fn start(self, mut callback: impl FnMut(Call<'_>) + Send + 'static) -> Subscription {
        let mut gate = self.gate;
        let callback = Box::new(move |call: Call<'_>| {
            if gate.as_mut().is_none_or(|accepts| accepts(&call)) {
                callback(call);
            }
            Ok(())
        });
        self.host.subscribe(Request { plan: self.plan, filters: self.filters, callback })
    }
}

impl<T, V> fmt::Debug for Watch<'_, T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scope = self.group.plan.members[0].scope;
        f.debug_struct("Watch").field("scope", &scope).finish_non_exhaustive()
    }
}

impl<T, V> fmt::Debug for WatchAny<'_, T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.0.group.plan.members.len();
        f.debug_struct("WatchAny").field("values", &values).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for WatchGroup<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchGroup")
            .field("values", &self.plan.members.len())
            .finish_non_exhaustive()
    }
}

/// `watch` and `watching`, for a type that is a [`Host`] of a model `T`. Doc comments that are passed
/// in are added to those of `watch`.
#[doc(hidden)]
#[macro_export]
macro_rules! __watch_methods {
    ($(#[$example:meta])*) => {
        /// Calls `callback` with the selected value now, and after each commit that changes it.
        ///
        /// The watcher keeps a copy of the value, to give the old one. Callbacks run between
        /// commits, in the order of subscription. They may read the model, but not edit it. One that
        /// panics is logged, and harms neither the model nor other watchers.
        $(#[$example])*
        pub fn watch<S: $crate::Selector<$crate::cursors::One>>(
            &self,
            value: impl FnOnce($crate::SelectorOf<T>) -> S,
            callback: impl FnMut($crate::Change<'_, S::Target>) + Send + 'static,
        ) -> $crate::Subscription {
            self.watching(value).call(callback)
        }

        /// Like [`watch`](Self::watch), with a scope, a predicate, a derived value or a group.
        pub fn watching<S: $crate::Selector<$crate::cursors::One>>(
            &self,
            value: impl FnOnce($crate::SelectorOf<T>) -> S,
        ) -> $crate::Watch<'_, T, S::Target> {
            $crate::Watch::__new(self, $crate::__private::select::<T, _, _>(value))
        }
    };
}
