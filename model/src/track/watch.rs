//! The typed face of watchers.

use std::fmt;
use std::marker::PhantomData;

use super::watchers::{Call, Callback, Plan, Subscription};
use crate::cursors::One;
use crate::edit::selector::select;
use crate::model::Node;
use crate::{Model, Selector, SelectorOf};

/// A watched value, before and after a commit.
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

/// Which commits a watcher hears of.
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

/// A watcher that has not been started.
pub struct Request {
    pub(crate) plan: Plan,
    pub(crate) callback: Callback,
}

/// What can be watched.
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
    pub fn __new(host: &'a dyn Host, path: Vec<u8>) -> Self {
        let plan = Plan { paths: vec![path], scope: Scope::default(), compares: true };
        Self {
            group: WatchGroup { host, plan, filter: None, model: PhantomData },
            predicates: Vec::new(),
        }
    }

    /// Chooses which commits to hear of.
    pub fn scope(mut self, scope: Scope) -> Self {
        self.group.plan.scope = scope;
        self
    }

    /// Skips the calls, the first included, that `predicate` refuses.
    pub fn when(mut self, predicate: impl FnMut(Change<'_, V>) -> bool + Send + 'static) -> Self {
        self.predicates.push(Box::new(predicate));
        self
    }

    /// Watches another value as well, with one callback for both.
    pub fn and<S: Selector<One>>(
        self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> WatchGroup<'a, T> {
        self.filtered().and(value)
    }

    /// Calls `callback` now, and after each commit that changes the value.
    pub fn call(self, mut callback: impl FnMut(Change<'_, V>) + Send + 'static) -> Subscription {
        self.filtered().start(move |call| callback(Change::of(&call)))
    }

    /// Calls `callback` now, and whenever `derive` gives another result.
    ///
    /// This keeps no copy of the value, so it suits a large one. Without a copy there is no old
    /// value for `when`, and no scope: `derive` runs after any write on the path.
    pub fn derived<R: PartialEq + Send + 'static>(
        mut self,
        mut derive: impl FnMut(&V) -> R + Send + 'static,
        mut callback: impl FnMut(Change<'_, R>) + Send + 'static,
    ) -> Subscription {
        self.group.plan.compares = false;
        let mut last = None;
        self.filtered().start(move |call| {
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

    fn filtered(self) -> WatchGroup<'a, T> {
        let mut predicates = self.predicates;
        let filter = move |call: &Call<'_>| {
            predicates.iter_mut().all(|predicate| predicate(Change::of(call)))
        };
        WatchGroup { filter: Some(Box::new(filter)), ..self.group }
    }
}

type Filter = Box<dyn FnMut(&Call<'_>) -> bool + Send>;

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
    filter: Option<Filter>,
    model: PhantomData<fn(&T)>,
}

impl<T: Model> WatchGroup<'_, T> {
    /// Watches another value as well.
    pub fn and<S: Selector<One>>(mut self, value: impl FnOnce(SelectorOf<T>) -> S) -> Self {
        self.plan.paths.push(select::<T, _, _>(value));
        self
    }

    /// Calls `callback` with the model now, and after each commit that changes any of the values.
    pub fn call(
        self,
        mut callback: impl FnMut(&<SelectorOf<T> as Selector<One>>::Target) + Send + 'static,
    ) -> Subscription {
        self.start(move |call| call.root.cast().into_iter().for_each(&mut callback))
    }

    fn start(self, mut callback: impl FnMut(Call<'_>) + Send + 'static) -> Subscription {
        let mut filter = self.filter;
        let callback = Box::new(move |call: Call<'_>| {
            if filter.as_mut().is_none_or(|filter| filter(&call)) {
                callback(call);
            }
            Ok(())
        });
        self.host.subscribe(Request { plan: self.plan, callback })
    }
}

impl<T, V> fmt::Debug for Watch<'_, T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").field("scope", &self.group.plan.scope).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for WatchGroup<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchGroup").field("values", &self.plan.paths.len()).finish_non_exhaustive()
    }
}

/// `watch` and `watching`, for a type that is a [`Host`] of a model `T`.
#[doc(hidden)]
#[macro_export]
macro_rules! __watch_methods {
    () => {
        /// Calls `callback` with the selected value now, and after each commit that changes it.
        ///
        /// The watcher keeps a copy of the value, to give the old one. Callbacks run between
        /// commits, in the order of subscription. They may read the model, but not edit it. One that
        /// panics is logged, and harms neither the model nor other watchers.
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
