//! Libraries that one might choose instead.

mod ipc_channel;
mod remoc;
mod yrs;
mod zbus;

use tokio::runtime::{Builder, Runtime};

pub(super) use self::ipc_channel::IpcChannel;
pub(super) use self::remoc::Remoc;
pub(super) use self::yrs::Yrs;
pub(super) use self::zbus::Zbus;

/// One connection has nothing to run in parallel, and a single thread spares it a hop between
/// threads for each message.
fn runtime() -> std::io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
