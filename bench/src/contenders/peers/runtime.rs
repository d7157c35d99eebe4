//! The runtime of the peers that are async.

use tokio::runtime::{Builder, Runtime};

/// One connection has nothing to run in parallel, and a single thread spares it a hop between
/// threads for each message.
pub(super) fn runtime() -> std::io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
