//! What differs from the accepted model.

use super::compare::Comparer;
use super::revert::revert_at;
use super::shadow::Shadow;
use crate::error::{EditError, Result};
use crate::path::EncodedPath;
use crate::pointer::Pointer;
use crate::reflect::{Journal, Node, Site, identical};
use crate::schema::Schema;
use crate::value::Value;
use crate::value::order::compare_pointers;

/// A place that differs from the accepted model.
///
/// ```
/// # use std::collections::BTreeMap;
/// # use pipemirror_model::{Tracked, Value};
/// let mut stock = Tracked::new(BTreeMap::<String, u32>::new());
/// stock.edit(|stock| stock.insert("tea".into(), 3))?;
/// let change = &stock.changed_paths()[0];
/// assert_eq!(change.path, "/tea");
/// assert_eq!(change.original, None);
/// assert_eq!(change.current, Some(Value::from(3)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedPath {
    /// Where it is.
    pub path: Pointer,
    /// The accepted value, or `None` if the key or the item has been added.
    pub original: Option<Value>,
    /// The value now, or `None` if the key or the item has been removed.
    pub current: Option<Value>,
}

/// The least that is kept of recent operations, in bytes, however small the model is.
const LEAST_ROOM: usize = 64 << 10;

pub(crate) struct Dirty {
    /// The first accepted model. It stays encoded, and so small, until a question needs it.
    encoded: Option<Vec<u8>>,
    shadow: Shadow,
    /// About the size of the model's encoding.
    size: usize,
}

impl Dirty {
    pub(crate) fn new(encoded: Vec<u8>) -> Self {
        Self {
            size: encoded.len(),
            shadow: Shadow::for_reverting(encoded.len().max(LEAST_ROOM)),
            encoded: Some(encoded),
        }
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, journal: &Journal) {
        self.size = self.size.saturating_add_signed(journal.growth());
        self.shadow.record(journal.ops(), self.size.max(LEAST_ROOM));
    }

    /// The shadow with its copy, unless nothing has happened since the model was accepted.
    fn touched(&mut self, root: &dyn Node) -> Option<&mut Shadow> {
        if self.shadow.is_untouched() {
            return None;
        }
        if let Some(encoded) = self.encoded.take() {
            self.shadow.copy = root.decode_like(&encoded).ok();
        }
        Some(&mut self.shadow)
    }

    pub(crate) fn is_changed_at(
        &mut self,
        root: &dyn Node,
        path: &EncodedPath,
        comparer: Comparer<'_>,
    ) -> bool {
        self.touched(root).is_some_and(|shadow| shadow.differs_at(root, path, comparer))
    }

    /// Whether the place at `path` is exactly as it was accepted. This compares all of it.
    pub(crate) fn is_as_accepted(&self, root: &dyn Node, path: &EncodedPath) -> bool {
        let accepted = self.shadow.copy.as_deref().and_then(|copy| copy.find(path));
        accepted.zip(root.find(path)).is_some_and(|(accepted, now)| identical(accepted, now))
    }

    /// Compares everything at the next question, because equality has a new meaning.
    pub(crate) fn reconsider(&mut self) {
        if !self.shadow.is_untouched() {
            self.shadow.suspect_everything();
        }
    }

    pub(crate) fn changed_paths(
        &mut self,
        root: &dyn Node,
        schema: &Schema,
        comparer: Comparer<'_>,
    ) -> Vec<ChangedPath> {
        let Some(shadow) = self.touched(root) else { return Vec::new() };
        let mut changes = Vec::new();
        for path in shadow.differences(root, comparer) {
            let value = |root: &dyn Node| schema.value_of_part(&path, root.find(&path)?).ok();
            changes.push(ChangedPath {
                path: schema.pointer(&path),
                original: shadow.copy.as_deref().and_then(value),
                current: value(root),
            });
        }
        changes.sort_by(|a, b| compare_pointers(&a.path, &b.path));
        changes
    }

    pub(crate) fn accept(&mut self, root: &dyn Node) {
        if let Some(shadow) = self.touched(root) {
            shadow.accept(Some(root));
        }
    }

    /// Makes the place at `path` what it was, exactly.
    pub(crate) fn revert(
        &mut self,
        root: &mut dyn Node,
        path: &EncodedPath,
        site: Site<'_>,
    ) -> Result<()> {
        let Some(shadow) = self.touched(root) else { return Ok(()) };
        let (accepted, trail) = shadow.written().ok_or_else(EditError::missing)?;
        revert_at(root, accepted, trail, path, site)
    }

    /// Notes that the whole model is the accepted one again.
    pub(crate) fn reverted(&mut self) {
        self.shadow.forget();
    }
}
