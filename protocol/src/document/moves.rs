//! What the writer of a file tells about where each value stood before the model was edited.

use pipemirror_model::Pointer;

/// Where a part of a list or a map stood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source<'a> {
    /// Nowhere.
    New,
    /// In the same map, under this key, if there was one.
    Key(&'a str),
    /// In the same list, at this index, if there was one.
    Index(usize),
    /// In another list or map.
    Elsewhere(&'a Pointer),
}

/// Where the parts of one value stood.
pub trait Moves {
    /// Whether no operation has reached inside the value.
    fn is_untouched(&self) -> bool;

    /// Where a map's entry stood.
    fn source_of_entry<'a>(&'a self, key: &'a str) -> Source<'a>;

    /// Where the parts of a map's entry stood.
    fn inside_entry(&self, key: &str) -> &dyn Moves;

    /// Where a list's item stood, and where its parts did.
    fn of_item(&self, index: usize) -> (Source<'_>, &dyn Moves);
}

/// For a value whose parts all stand where they stood.
pub(super) struct Unmoved;

impl Moves for Unmoved {
    fn is_untouched(&self) -> bool {
        true
    }

    fn source_of_entry<'a>(&'a self, key: &'a str) -> Source<'a> {
        Source::Key(key)
    }

    fn inside_entry(&self, _: &str) -> &dyn Moves {
        self
    }

    fn of_item(&self, index: usize) -> (Source<'_>, &dyn Moves) {
        (Source::Index(index), self)
    }
}
