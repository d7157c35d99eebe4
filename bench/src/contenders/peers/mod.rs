//! Libraries that one might choose instead.

mod ipc_channel;
mod remoc;
mod runtime;
mod yrs;
mod zbus;

pub(super) use self::ipc_channel::IpcChannel;
pub(super) use self::remoc::Remoc;
pub(super) use self::yrs::Yrs;
pub(super) use self::zbus::Zbus;
