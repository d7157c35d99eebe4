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
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.add_validator(|ports| ports.each(), |&port| (port == 0).then_some("is zero"));
    /// assert!(ports.is_valid());
    /// ports.edit(|ports| ports.push(0))?;
    /// assert!(!ports.is_valid());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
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
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.add_validator(|ports| ports.each(), |&port| (port == 0).then_some("is zero"));
    /// ports.reject_invalid(true);
    /// let error = ports.edit(|ports| ports.push(0)).unwrap_err();
    /// assert_eq!(error.to_string(), "invalid: /2: is zero");
    /// assert_eq!(*ports.read(), [80, 443]);
    /// ```
    pub fn reject_invalid(&mut self, reject: bool) {
        self.rejects_invalid = reject;
    }

    /// Whether no validator has a message.
    pub fn is_valid(&self) -> bool {
        self.validation.findings.is_empty()
    }

    /// Every validator's messages.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 0]);
    /// ports.add_validator(|ports| ports.each(), |&port| (port == 0).then_some("is zero"));
    /// assert_eq!(ports.errors()[0].to_string(), "/1: is zero");
    /// ```
    pub fn errors(&self) -> Vec<Violation> {
        self.__errors_at(EncodedPath::ROOT)
    }

    /// The messages for the selected value and everything beneath it.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 0]);
    /// ports.add_validator(|ports| ports.each(), |&port| (port == 0).then_some("is zero"));
    /// assert_eq!(ports.errors_at(|ports| ports.at(0)).len(), 0);
    /// assert_eq!(ports.errors_at(|ports| ports.at(1)).len(), 1);
    /// ```
    pub fn errors_at<S: Selector<One>>(
        &self,
        value: impl FnOnce(SelectorOf<T>) -> S,
    ) -> Vec<Violation> {
        self.__errors_at(&select::<T, _, _>(value))
    }

    /// Asks `hook` before each commit that changes the selected value. An `Err` vetoes the commit.
    ///
    /// Hooks run last, after computed fields and validators, and ignore custom equality.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut version = Tracked::new(5_u32);
    /// let _hook = version.before_change(|version| version, |change| {
    ///     if change.new < change.old { Err("it cannot go back".into()) } else { Ok(()) }
    /// });
    /// let error = version.edit(|version| version.set(4)).unwrap_err();
    /// assert_eq!(error.to_string(), "vetoed: it cannot go back");
    /// assert_eq!(*version.read(), 5);
    /// ```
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
