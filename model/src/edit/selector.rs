//! Selectors: typed paths that are spelled like cursors, and outlive an edit.

use std::fmt;
use std::marker::PhantomData;

use super::model::Model;
use crate::codec::Encoder;
use crate::path::{EncodedKeyBuf, EncodedPathBuf, Step};

/// A typed path, built by a closure such as `|shop| shop.goods().at(0).price()`.
///
/// An index in it means a position, whichever item is there. `K` is [`One`], or [`Many`] once the
/// path has passed `each()`.
///
/// ```
/// # use pipemirror_model::{Model, Tracked};
/// #[derive(Model)]
/// struct Shop { name: String, prices: Vec<f64> }
///
/// let mut shop = Tracked::new(Shop { name: "Corner".into(), prices: vec![2.5] });
/// shop.edit(|shop| shop.prices().at(0).set(3.0))?;
/// assert!(shop.is_changed_at(|shop| shop.prices().at(0)));
/// assert!(!shop.is_changed_at(|shop| shop.name()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not select a place here",
    note = "a path through `each()` suits only validators, equalities and write permissions"
)]
pub trait Selector<K> {
    /// The type at the end of the path.
    type Target: Model;

    #[doc(hidden)]
    fn __new(path: Path<Self::Target, K>) -> Self;

    #[doc(hidden)]
    fn __into_path(self) -> Path<Self::Target, K>;
}

/// The selector that a closure starts from, for a model of type `T`.
pub type SelectorOf<T> = <T as Model>::Selector<One>;

/// Marks a [`Selector`] that names one place.
#[derive(Debug)]
pub enum One {}

/// Marks a [`Selector`] that has passed `each()`, and so names many places.
#[derive(Debug)]
pub enum Many {}

/// The [`Selector`] for the library's own types.
pub struct Path<T, K>(EncodedPathBuf, PhantomData<fn() -> (T, K)>);

impl<T, K> Path<T, K> {
    /// The selector for a part.
    #[doc(hidden)]
    pub fn __part<P: Model, L>(&self, step: Step<'_>) -> P::Selector<L> {
        Selector::__new(Path(self.0.child(step), PhantomData))
    }

    pub(crate) fn entry<P: Model>(&self, key: impl FnOnce(&mut Encoder)) -> P::Selector<K> {
        let mut out = Encoder::default();
        key(&mut out);
        self.__part::<P, K>(Step::Key(&EncodedKeyBuf::from(out)))
    }
}

impl<T: Model, K> Selector<K> for Path<T, K> {
    type Target = T;

    fn __new(path: Self) -> Self {
        path
    }

    fn __into_path(self) -> Self {
        self
    }
}

impl<T, K> Clone for Path<T, K> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<T, K> fmt::Debug for Path<T, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The encoded path that `select` builds.
pub fn select<T: Model, K, S: Selector<K>>(
    select: impl FnOnce(SelectorOf<T>) -> S,
) -> EncodedPathBuf {
    select(Selector::__new(Path(EncodedPathBuf::default(), PhantomData))).__into_path().0
}
