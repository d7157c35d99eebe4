//! What a watch reports.

use std::path::Path;
use std::time::Duration;

use crate::file::stamp::Stamp;

/// A save is several steps. It is taken to be over after this long without another.
pub(super) const QUIET: Duration = Duration::from_millis(50);

/// A save, or why saves may now be missed.
pub type Outcome = Result<FinishedSave, String>;

/// A save that is over, with the file as it left it.
#[derive(Clone, Copy)]
pub struct FinishedSave(pub(super) Option<Stamp>);

impl FinishedSave {
    /// Whether a writer has started since. If so, another message will follow.
    pub(crate) fn is_overtaken(self, path: &Path) -> bool {
        Stamp::of(path).is_some_and(|stamp| Some(stamp) != self.0)
    }
}
