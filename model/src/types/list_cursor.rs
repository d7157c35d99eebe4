//! The cursor for `Vec`, `VecDeque` and arrays.

use std::ops::RangeBounds;

use super::list::{Items, List, move_item, splice};
use crate::diff::runs;
use crate::edit::cursor::{CursorOf, cursor, get_and_set};
use crate::edit::model::Model;
use crate::operation::Splice;
use crate::path::Step;

cursor! {
    /// The cursor for a `Vec`, a `VecDeque` or an array.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2]);
    /// list.edit(|list| {
    ///     list.push(3);
    ///     list.remove(0);
    ///     assert_eq!(list.len(), 2);
    /// })?;
    /// assert_eq!(*list.read(), [2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ListCursor<L> for L where L: Model
}

impl<L: Items> ListCursor<'_, L> {
    get_and_set!(L);

    /// The item at `index`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1_u32, 2, 3]);
    /// list.edit(|list| list.at(1).set(9))?;
    /// assert_eq!(*list.read(), [1, 9, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn at(&mut self, index: usize) -> CursorOf<'_, L::Item> {
        self.0.part(Step::Index(index), |list| list.item_mut(index))
    }

    /// The last item. In an empty list, it points at nothing.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(vec![80_u16, 443]);
    /// ports.edit(|ports| ports.last().set(8443))?;
    /// assert_eq!(*ports.read(), [80, 8443]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn last(&mut self) -> CursorOf<'_, L::Item> {
        self.at(self.len().saturating_sub(1))
    }

    /// The number of items; 0 if the cursor points at nothing.
    pub fn len(&self) -> usize {
        self.0.value.as_deref().map_or(0, L::count)
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<L: List> ListCursor<'_, L> {
    /// Appends an item.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.push(4))?;
    /// assert_eq!(*list.read(), [1, 2, 3, 4]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn push(&mut self, item: L::Item) {
        self.insert(self.len(), item);
    }

    /// Removes the last item, if there is one.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.pop())?;
    /// assert_eq!(*list.read(), [1, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pop(&mut self) {
        self.truncate(self.len().saturating_sub(1));
    }

    /// Inserts an item before `index`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.insert(1, 9))?;
    /// assert_eq!(*list.read(), [1, 9, 2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn insert(&mut self, index: usize, item: L::Item) {
        self.0.edit(|list, site| splice(list, Splice { at: index, delete: 0 }, [item], site));
    }

    /// Removes the item at `index`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.remove(1))?;
    /// assert_eq!(*list.read(), [1, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn remove(&mut self, index: usize) {
        self.0.edit(|list, site| splice(list, Splice { at: index, delete: 1 }, [], site));
    }

    /// Moves the item at `from`, so that it ends up at `to`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.move_item(0, 2))?;
    /// assert_eq!(*list.read(), [2, 3, 1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn move_item(&mut self, from: usize, to: usize) {
        self.0.edit(|list, site| move_item(list, from, to, site));
    }

    /// Replaces `range` with `items`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.splice(1.., [7, 8, 9]))?;
    /// assert_eq!(*list.read(), [1, 7, 8, 9]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn splice(
        &mut self,
        range: impl RangeBounds<usize>,
        items: impl IntoIterator<Item = L::Item>,
    ) {
        self.0.edit(|list, site| {
            splice(list, Splice::of(range, || list.count())?, Vec::from_iter(items), site)
        });
    }

    /// Appends items.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.extend([4, 5]))?;
    /// assert_eq!(*list.read(), [1, 2, 3, 4, 5]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn extend(&mut self, items: impl IntoIterator<Item = L::Item>) {
        self.splice(self.len().., items);
    }

    /// Removes the items after the first `len`.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.truncate(1))?;
    /// assert_eq!(*list.read(), [1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn truncate(&mut self, len: usize) {
        self.splice(len.min(self.len()).., []);
    }

    /// Removes every item.
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Removes the items that `keep` refuses, with one operation for each run of them.
    ///
    /// ```
    /// # use pipemirror_model::Tracked;
    /// let mut list = Tracked::new(vec![1, 2, 3]);
    /// list.edit(|list| list.retain(|item| item % 2 == 1))?;
    /// assert_eq!(*list.read(), [1, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain(&mut self, mut keep: impl FnMut(&L::Item) -> bool) {
        self.0.edit(|list, mut site| {
            let refused = list.runs().into_iter().flatten().map(|item| !keep(item));
            // From the back, so that the positions of the other runs stay valid.
            for run in runs(refused).into_iter().rev() {
                splice(list, Splice { at: run.start, delete: run.len() }, [], site.reborrow())?;
            }
            Ok(())
        });
    }
}
