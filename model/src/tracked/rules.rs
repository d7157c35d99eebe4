//! Validators and before-change hooks, as a user sets them and asks about them.

use super::Tracked;
use crate::edit::model::Model;
use crate::edit::selector::{One, Selector, SelectorOf, select};
use crate::error::{Result, Violation};
use crate::path::EncodedPath;
use crate::reflect::Node;
use crate::track::validation::collect;
use crate::track::watch::Change;
use crate::track::watchers::{Call, Plan, Request, Subscription};

impl<T: Model> Tracked<T> {
    /// Validates the selected values, now and whenever one changes. The validator returns its
    /// messages: an `Option`, a `Vec`, or any other iterable of text.
    pub fn add_validator<K, S: Selector<K>, M: IntoIterator<Item: Into<String>>>(
        &mut self,
        values: impl FnOnce(SelectorOf<T>) -> S,
        validator: impl Fn(&S::Target) -> M + Send + Sync + 'static,
    ) {
        let erased = move |node: &dyn Node, messages: &mut Vec<String>| {
            collect(messages, node.cast().into_iter().flat_map(&validator));
        };
        self.validation.add(self.store.root(), select::<T, _, _>(values), Box::new(erased));
    }

    /// Whether to roll back a commit that leaves a value that it touched invalid. By default the
    /// value is held and reported, as a form needs.
    ///
    /// Going back to what the model has held is never rejected: not an undo, a redo or a revert.
    pub fn reject_invalid(&mut self, reject: bool) {
        self.rejects_invalid = reject;
    }

    /// Whether no validator has a message.
    pub fn is_valid(&self) -> bool {
        self.validation.findings.is_empty()
    }

    /// Every validator's messages.
    pub fn errors(&self) -> Vec<Violation> {
        self.__errors_at(EncodedPath::ROOT)
    }

    /// The messages for the selected value and everything beneath it.
    pub fn errors_at<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Vec<Violation> {
        self.__errors_at(&select::<T, _, _>(value))
    }

    /// Asks `hook` before each commit that changes the selected value. An `Err` vetoes the commit.
    ///
    /// Hooks run last, after computed fields and validators, and ignore custom equality.
    pub fn before_change<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
        mut hook: impl FnMut(Change<'_, S::Target>) -> Result<(), String> + Send + 'static,
    ) -> Subscription {
        let plan = Plan::of(select::<T, _, _>(value));
        let callback = Box::new(move |call: Call<'_>| hook(Change::of(&call)));
        self.hooks.add(self.store.now(), Request { plan, filters: Vec::new(), callback })
    }
}
