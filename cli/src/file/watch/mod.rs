//! Tells when a file has been saved, however an editor goes about it.

#[cfg(target_os = "linux")]
mod inotify;
mod outcome;
#[cfg(any(test, not(target_os = "linux")))]
mod poll;

use std::path::PathBuf;

use crossbeam_channel::Receiver;

#[cfg(target_os = "linux")]
use self::inotify::start;
pub use self::outcome::{FinishedSave, Outcome};
#[cfg(not(target_os = "linux"))]
use self::poll::start;

/// Gets a message after each save of the file at an absolute path.
///
/// The first needs no save, since the file may have been saved since it was loaded.
pub(super) fn saves(path: PathBuf) -> Result<Receiver<Outcome>, String> {
    let (outcomes, saves) = crossbeam_channel::bounded(1);
    start(path, outcomes).map_err(|error| error.to_string())?;
    Ok(saves)
}
