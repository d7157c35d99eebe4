//! Own a model, and keep copies of it right in other processes.
//!
//! A [`Parent`] holds a struct that derives [`Model`](macro@Model). Each edit becomes one numbered
//! commit, which goes over a named pipe to every child. A child holds a `Mirror`, from
//! `pipemirror-child`, and acknowledges what it has applied.
//!
//! ```no_run
//! use std::{process::Command, time::Duration};
//! use pipemirror_parent::{Model, Parent};
//!
//! #[derive(Model, Default)]
//! struct Shop { name: String, prices: Vec<f64> }
//!
//! let timeout = Duration::from_secs(5);
//! let parent = Parent::builder(Shop::default()).pipe("shop").listen()?;
//! parent.spawn(Command::new("shop-view"))?;
//! parent.wait_for_children(1, timeout)?;
//!
//! let commit = parent.edit(|shop| {
//!     shop.name().set("Corner");
//!     shop.prices().push(2.5);
//! })?;
//! parent.wait_for_acks(commit.seq(), timeout)?;
//! parent.close(timeout)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Children cannot hurt it
//!
//! An edit never waits for a child. One that falls too far behind gets a fresh snapshot, unless the
//! [`LagPolicy`] says otherwise. [`Parent::events`] tells who joins, lags, leaves and exits, and a
//! [`Launch`] can restart a child that fails.
//!
//! # Children can ask
//!
//! Only the same user connects, and children only read, until the [`ParentBuilder`] allows more. Then
//! a child can propose an edit, which the parent commits or refuses.
//!
//! ```
//! # use pipemirror_parent::{Model, Parent};
//! #[derive(Model, Default)]
//! struct Jobs { paused: bool, done: Vec<u32> }
//!
//! let parent = Parent::builder(Jobs::default()).writable(|jobs| jobs.done()).listen()?;
//! let _log = parent.watch(|jobs| jobs.done(), |done| println!("{:?}", done.new));
//! # Ok::<(), pipemirror_parent::Error>(())
//! ```
//!
//! # Calls, feeds and signals
//!
//! A child can call a [method](ParentBuilder::method) and open a [feed](ParentBuilder::feed), and the
//! parent can [emit](Parent::emit) a signal. No reply, item or signal ever overtakes the commits that
//! were made before it. A daemon can take the [calls](ParentBuilder::calls) on its own loop, and go on
//! serving its [old clients](ParentBuilder::fallback).
//!
//! A parent also does all that a [`Tracked`] does: dirty state, undo, validation and watchers.
//!
//! # Features
//!
//! - `cli` (default): the `pipemirror-parent` binary. A library's user turns it off.
//! - `async`: waits as futures and events and calls as streams, for any runtime.
//! - `schemars`: `Interface`, from which other languages get their types.
//! - `chrono`, `indexmap`, `uuid`: those crates' types as models.

extern crate self as pipemirror_parent;

#[cfg(feature = "async")]
mod asynchronous;
mod builder;
mod call;
mod connection;
mod error;
mod event;
mod hub;
mod interface;
mod launch;
mod launches;
mod old_client;
mod outlet;
mod owner;
mod parent;
mod policy;
mod reporter;
mod server;
mod supervisor;
mod threads;
mod tracking;

pub use crossbeam_channel::Receiver;
pub use pipemirror_model::*;
#[cfg(feature = "async")]
pub use pipemirror_protocol::Incoming;
#[cfg(feature = "schemars")]
pub use pipemirror_protocol::Interface;
pub use pipemirror_protocol::{
    Feed, Format, JsonUpdate, Method, PIPE_VARIABLE, Patches, Peer, Signal, UnknownFormat,
};

pub use crate::builder::ParentBuilder;
pub use crate::call::Call;
pub use crate::connection::Connection;
pub use crate::error::Error;
pub use crate::event::{ChildInfo, Event};
pub use crate::launch::Launch;
pub use crate::old_client::{OldClient, OldClientWriter};
pub use crate::outlet::{Outlet, SendError};
pub use crate::parent::Parent;
pub use crate::policy::{Access, LagPolicy};

/// The hub, for the project's simulation and fuzzing. Any release may change it.
#[doc(hidden)]
pub mod __hub {
    pub use crate::hub::*;
}
