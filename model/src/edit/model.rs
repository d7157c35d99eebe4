//! The `Model` trait, which gives a type its cursor and its selector.

use super::cursor::{Cursor, Place};
use super::selector::Selector;
use crate::reflect::Codec;

/// A type that can be tracked and mirrored. Derive it; it cannot be implemented by hand.
///
/// The [derive macro](macro@crate::Model) lists the field types and attributes.
///
/// ```
/// # use pipemirror_model::{Model, Tracked};
/// #[derive(Model)]
/// struct Goods { name: String, count: u32 }
///
/// let mut tea = Tracked::new(Goods { name: "tea".into(), count: 3 });
/// tea.edit(|tea| tea.count().set(2))?;
/// assert_eq!(tea.read().count, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a model",
    label = "not a model",
    note = "if it has `Serialize` and `Deserialize`: mark the field `#[model(serde)]`",
    note = "if children do not need it: mark the field `#[model(skip)]`, with `default = function` unless it has `Default`",
    note = "if you wrote the type: give it `#[derive(Model)]`"
)]
pub trait Model: Codec {
    /// Edits a value of this type. See [`CursorOf`](crate::CursorOf).
    type Cursor<'a>: Cursor;

    /// Names a place that holds this type. See [`Selector`].
    type Selector<K>: Selector<K>;

    #[doc(hidden)]
    fn __cursor(place: Place<'_, Self>) -> Self::Cursor<'_>;
}
