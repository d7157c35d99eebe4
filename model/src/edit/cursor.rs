//! What all cursors share.

use super::model::Model;
use crate::diff::diff;
use crate::error::{EditError, Result};
use crate::operation::{Operation, Patch};
use crate::path::Step;
use crate::reflect::{Codec, Mode, Site, placed};
use crate::schema::Schema;
use crate::translate::Leniency;

/// The cursor for a `T`, to name in a function that helps with an edit.
///
/// ```
/// use pipemirror_model::{CursorOf, Model};
///
/// #[derive(Model)]
/// struct Goods { price: f64, count: i64 }
///
/// fn sell_one(goods: &mut CursorOf<Goods>) {
///     goods.count().update(|count| count - 1);
/// }
/// ```
pub type CursorOf<'a, T> = <T as Model>::Cursor<'a>;

/// What every cursor can do.
///
/// A struct's cursor has one method for each field, so these are trait methods: a field named `set`
/// wins, and `Cursor::set(&mut cursor, value)` still reaches this one.
///
/// A cursor that has passed an index, a key, an `Option` or a variant may point at nothing. Reading
/// it gives `None`, and writing through it fails the whole edit with an error that names the path.
///
/// ```
/// # use pipemirror_model::Tracked;
/// let mut ports = Tracked::new(vec![80_u16]);
/// ports.edit(|ports| {
///     assert_eq!(ports.at(0).get(), Some(&80));
///     assert_eq!(ports.at(7).get(), None);
/// })?;
/// assert!(ports.edit(|ports| ports.at(7).set(443)).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Cursor {
    /// The type that it points at.
    type Target: Model;

    #[doc(hidden)]
    fn __place(&mut self) -> Place<'_, Self::Target>;

    /// The value, with this edit's changes so far.
    fn get(&mut self) -> Option<&Self::Target> {
        self.__place().value.map(|value| &*value)
    }

    /// Replaces the value, and sends all of it. An equal value is no change.
    fn set(&mut self, value: Self::Target) {
        self.__place().set(value);
    }

    /// Replaces the value, and sends only what differs. Skipped fields keep their values.
    ///
    /// This compares the two values in full. An item added to a long list is one operation.
    ///
    /// ```
    /// # use pipemirror_model::{Cursor, Tracked};
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.set_by_diff(vec![80, 8443]))?;
    /// assert_eq!(*ports.read(), [80, 8443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn set_by_diff(&mut self, value: Self::Target) {
        self.__place().edit(|slot, site| site.write_by_diff(slot, &value));
    }

    /// Applies a JSON Patch, whose pointers are relative to this cursor.
    ///
    /// ```
    /// # use pipemirror_model::{Cursor, Patch, Tracked};
    /// let mut rows = Tracked::new(vec![vec![1, 2]]);
    /// let patch: Patch = r#"[{"op": "remove", "path": "/1"}]"#.parse()?;
    /// rows.edit(|rows| rows.at(0).apply_patch(&patch))?;
    /// assert_eq!(*rows.read(), [[1]]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn apply_patch(&mut self, patch: &Patch) {
        self.__place().edit(|slot, site| {
            patch.apply(&Schema::of::<Self::Target>(), Codec::node_mut(slot), site)
        });
    }

    /// Applies an operation, whose pointer is relative to this cursor.
    ///
    /// ```
    /// # use pipemirror_model::{Action, Cursor, Operation, Tracked};
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// let operation = Operation::new("/0".parse()?, Action::Set(8080.into()));
    /// ports.edit(|ports| ports.apply(operation))?;
    /// assert_eq!(*ports.read(), [8080, 443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn apply(&mut self, operation: Operation) {
        self.__place().edit(|slot, site| {
            Schema::of::<Self::Target>().apply(
                Codec::node_mut(slot),
                operation,
                Leniency::Exact,
                site,
            )
        });
    }

    /// Lends the cursor to `edit`, to make several changes at the end of one chain.
    ///
    /// ```
    /// # use pipemirror_model::{Cursor, Tracked};
    /// let mut points = Tracked::new(vec![(0_i32, 0_i32)]);
    /// points.edit(|points| {
    ///     points.at(0).with(|point| {
    ///         point._0().set(3);
    ///         point._1().set(4);
    ///     });
    /// })?;
    /// assert_eq!(*points.read(), [(3, 4)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn with<R>(&mut self, edit: impl FnOnce(&mut Self) -> R) -> R
    where
        Self: Sized,
    {
        edit(self)
    }
}

/// The inside of a cursor: a value, if there is one, and its site.
#[derive(Debug)]
pub struct Place<'a, T> {
    pub(crate) value: Option<&'a mut T>,
    pub(crate) site: Site<'a>,
}

impl<'a, T> Place<'a, T> {
    /// The place of `value`.
    #[inline]
    pub fn new(value: &'a mut T, site: Site<'a>) -> Self {
        Self { value: Some(value), site }
    }

    /// This place, for a shorter time.
    #[inline]
    pub fn reborrow(&mut self) -> Place<'_, T> {
        Place { value: self.value.as_deref_mut(), site: self.site.reborrow() }
    }

    /// The cursor for a part.
    #[inline]
    pub fn part<P: Model>(
        &mut self,
        step: Step<'_>,
        find: impl FnOnce(&mut T) -> Option<&mut P>,
    ) -> P::Cursor<'_> {
        P::__cursor(Place {
            value: self.value.as_deref_mut().and_then(find),
            site: self.site.part(step),
        })
    }

    /// Fails the whole edit.
    pub fn fail(&mut self, error: EditError) {
        self.site.report(Err(error));
    }

    /// Whether the edit has failed.
    pub fn has_failed(&self) -> bool {
        self.site.journal.failure.is_some()
    }

    /// Runs `edit` on the value. No value, or an error, fails the whole edit.
    #[inline]
    pub(crate) fn edit(&mut self, edit: impl FnOnce(&mut T, Site<'_>) -> Result<()>) {
        let result = match &mut self.value {
            Some(value) => edit(value, self.site.reborrow()),
            None => Err(EditError::missing()),
        };
        self.site.report(result);
    }
}

impl<T: Codec> Place<'_, T> {
    #[inline]
    pub(crate) fn set(&mut self, new: T) {
        self.update(|_| new);
    }

    #[inline]
    pub(crate) fn update(&mut self, new: impl FnOnce(&T) -> T) {
        self.edit(|slot, mut site| {
            let new = new(slot);
            site.write(slot, new)
        });
    }
}

impl Site<'_> {
    /// Replaces the value here, for a user.
    #[inline]
    pub(crate) fn write<T: Codec>(&mut self, slot: &mut T, new: T) -> Result<()> {
        if !T::PLAIN && self.journal.mode == Mode::PartialProposal {
            self.claim()?;
            return self.reborrow().write_by_diff(slot, &new);
        }
        self.set(slot, new)
    }

    /// Makes the value here identical to `new`, with operations for what differs.
    pub(crate) fn write_by_diff<T: Codec>(self, slot: &mut T, new: &T) -> Result<()> {
        diff(T::node_mut(slot), T::node(new), self).map_err(|error| placed(error, new))
    }
}

/// Declares a cursor for one of the library's own types.
macro_rules! cursor {
    ($(#[$doc:meta])* $name:ident $(<$param:ident>)? for $target:ty $(where $($bound:tt)+)?) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $name<'a $(, $param)?>(pub(crate) $crate::edit::cursor::Place<'a, $target>);

        impl<$($param)?> $crate::Cursor for $name<'_ $(, $param)?> $(where $($bound)+)? {
            type Target = $target;

            #[inline]
            fn __place(&mut self) -> $crate::edit::cursor::Place<'_, $target> {
                self.0.reborrow()
            }
        }
    };
}

/// `get` and `set` as inherent methods, which need no import.
macro_rules! get_and_set {
    ($target:ty) => {
        $crate::edit::cursor::get_and_set!($target, $target);
    };
    ($target:ty, $argument:ty) => {
        /// The value, with this edit's changes so far.
        #[inline]
        pub fn get(&mut self) -> Option<&$target> {
            self.0.value.as_deref()
        }

        /// Replaces the value. An equal value is no change.
        #[inline]
        pub fn set(&mut self, value: $argument) {
            self.0.set(value.into());
        }
    };
}

/// Implements `Model` for a type whose cursor wraps a place and whose selector is a [`Path`].
macro_rules! model {
    ([$($generics:tt)*] $target:ty => $cursor:ident $(<$param:ty>)?) => {
        impl<$($generics)*> $crate::Model for $target {
            type Cursor<'a> = $cursor<'a $(, $param)?>;
            type Selector<Count> = $crate::cursors::Path<Self, Count>;

            #[inline]
            fn __cursor(place: $crate::edit::cursor::Place<'_, Self>) -> Self::Cursor<'_> {
                $cursor(place)
            }
        }
    };
}

pub(crate) use {cursor, get_and_set, model};
