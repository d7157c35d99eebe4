//! What differs from the accepted model.

use super::compare::Comparer;
use super::shadow::Shadow;
use crate::edit::diff::{diff, insert_entry, keys};
use crate::edit::journal::{Journal, Site};
use crate::edit::op::Kind;
use crate::edit::path::Step;
use crate::error::{EditError, Result};
use crate::model::{Node, Shape};
use crate::schema::Schema;
use crate::{Pointer, Position, Value};

/// A place that differs from the accepted model.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedPath {
    /// Where it is.
    pub path: Pointer,
    /// The accepted value, or `None` if the key has been added.
    pub original: Option<Value>,
    /// The value now, or `None` if the key has been removed.
    pub current: Option<Value>,
}

const LEAST_ROOM: usize = 64 << 10;

pub(crate) struct Dirty {
    /// The first accepted model. It stays encoded, and so small, unless somebody asks.
    encoded: Option<Vec<u8>>,
    shadow: Shadow,
    /// About the size of the model's encoding.
    size: usize,
}

impl Dirty {
    pub(crate) fn new(encoded: Vec<u8>) -> Self {
        Self {
            size: encoded.len(),
            shadow: Shadow::with_room(encoded.len().max(LEAST_ROOM)),
            encoded: Some(encoded),
        }
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, journal: &Journal) {
        self.size = self.size.saturating_add_signed(journal.growth());
        self.shadow.record(journal.ops(), self.size.max(LEAST_ROOM));
    }

    fn shadow(&mut self, root: &dyn Node) -> &mut Shadow {
        if let Some(encoded) = self.encoded.take() {
            self.shadow.copy = root.decode_like(&encoded).ok();
        }
        &mut self.shadow
    }

    pub(crate) fn is_changed_at(
        &mut self,
        root: &dyn Node,
        path: &[u8],
        comparer: Comparer<'_>,
    ) -> bool {
        let shadow = self.shadow(root);
        shadow.differs(root, &[], comparer);
        shadow.differs_at(root, path, comparer)
    }

    /// Compares everything at the next question, because equality has a new meaning.
    pub(crate) fn reconsider(&mut self) {
        self.shadow.suspect_everything();
    }

    pub(crate) fn changed_paths(
        &mut self,
        root: &dyn Node,
        schema: &Schema,
        comparer: Comparer<'_>,
    ) -> Vec<ChangedPath> {
        let shadow = self.shadow(root);
        shadow.differs(root, &[], comparer);
        let mut changes = Vec::new();
        shadow.differences(root, comparer, |path| {
            let value = |root: &dyn Node| schema.value_of_part(path, root.find(path)?).ok();
            let original = shadow.copy.as_deref().and_then(value);
            changes.push(ChangedPath {
                path: schema.pointer(path),
                original,
                current: value(root),
            });
        });
        changes.sort_by(|a, b| a.path.cmp_naturally(&b.path));
        changes
    }

    pub(crate) fn accept(&mut self, root: &dyn Node) {
        self.shadow(root).accept(Some(root));
    }

    /// Makes the place at `path` what it was, exactly.
    pub(crate) fn revert(
        &mut self,
        mut node: &mut dyn Node,
        path: &[u8],
        mut site: Site<'_>,
    ) -> Result<()> {
        let mut original = self.shadow(node).copy.as_deref().ok_or_else(EditError::missing)?;
        let mut steps = Step::all(path).peekable();
        while let Some(step) = steps.next() {
            let last = steps.peek().is_none();
            match (original.part(step), node.part(step).is_some(), step) {
                (Some(part), true, _) => {
                    (original, node, site) =
                        (part, node.existing_part_mut(step)?, site.into_part(step))
                }
                (Some(_), false, Step::Key(key)) if last => {
                    // As near to its old neighbours as the keys that are there now allow.
                    let Shape::Keyed { len, .. } = node.shape() else {
                        return Err(EditError::missing());
                    };
                    let index = keys(original).iter().take_while(|other| *other != key).count();
                    return insert_entry(node, original, key, Position::At(index.min(len)), site);
                }
                (None, true, Step::Key(key)) if last => {
                    return site.perform(node, Kind::Remove, key, &[]);
                }
                (old, ..) => {
                    let there = |node: Option<&dyn Node>| {
                        node.and_then(|node| {
                            steps.clone().try_fold(node, |node, step| node.part(step))
                        })
                        .is_some()
                    };
                    return if there(old) || there(node.part(step)) {
                        Err(EditError::missing())
                    } else {
                        Ok(())
                    };
                }
            }
        }
        diff(node, original, site)
    }
}
