//! Keep a copy of another process's model, always right or known to be stale.
//!
//! A [`Mirror`] connects to a `Parent`, from `pipemirror-parent`, gets a snapshot, and then applies
//! each commit on a thread of its own.
//!
//! ```no_run
//! use pipemirror_child::{Mirror, Model};
//!
//! #[derive(Model)]
//! struct Shop { name: String, prices: Vec<f64> }
//!
//! let mirror = Mirror::<Shop>::from_env()?;
//! println!("{}", mirror.read().name);
//!
//! let _watch = mirror.watch(|shop| shop.prices().at(0), |price| {
//!     println!("{:?} -> {:?}", price.old, price.new);
//! });
//! mirror.wait_closed()?;
//! # Ok::<(), pipemirror_child::Error>(())
//! ```
//!
//! # Asking for a change
//!
//! The parent is the only writer. If it allows, a child proposes an edit with the same cursors.
//!
//! ```no_run
//! # use std::time::Duration;
//! # let counter = pipemirror_child::Mirror::<u64>::from_env()?;
//! counter.propose_retrying(Duration::from_secs(5), |count| count.update(|count| count + 1))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Calls, feeds and signals
//!
//! [`Mirror::call`] calls one of the parent's methods, and [`Mirror::signals`] receives what it emits.
//! [`Mirror::open`] opens a feed, which is a method whose answer is a stream. When a reply, an item or a
//! signal is delivered, the mirror shows every commit that was made before it. A [`Caller`] calls and
//! opens without mirroring.
//!
//! # Less, or other, than the parent has
//!
//! The mirror's type need not be the parent's. Fields match by name, and those that the mirror
//! lacks are skipped. [`MirrorBuilder::only`] mirrors one subtree, and a `Mirror<`[`Value`]`>`
//! follows any parent at all.
//!
//! ```no_run
//! use pipemirror_child::{Mirror, State};
//!
//! let prices = Mirror::<Vec<f64>>::builder().pipe("shop").only("/prices").reconnect(true).connect()?;
//! if prices.state() == State::Live {
//!     println!("{:?} at commit {}", prices.read(), prices.seq());
//! }
//! # Ok::<(), pipemirror_child::Error>(())
//! ```
//!
//! # Features
//!
//! - `cli` (default): the `pipemirror-child` binary. A library's user turns it off.
//! - `async`: connecting, verdicts and calls as futures, and changes, feeds and signals as streams, for any runtime.
//! - `schemars`: `Interface`, from which other languages get their types.
//! - `web`: the module `web`, through which a web page is a child.
//! - `chrono`, `indexmap`, `uuid`: those crates' types as models.

extern crate self as pipemirror_child;

mod builder;
mod call;
mod caller;
mod check;
mod error;
mod feed;
mod follower;
mod link;
mod mirror;
mod outbox;
mod pending;
mod propose;
mod replica;
mod retry;
mod session;
mod settings;
mod signals;
mod state;
mod turns;
mod update;
#[cfg(feature = "web")]
pub mod web;

pub use crossbeam_channel::Receiver;
pub use pipemirror_model::*;
#[cfg(feature = "async")]
pub use pipemirror_protocol::Incoming;
#[cfg(feature = "schemars")]
pub use pipemirror_protocol::Interface;
pub use pipemirror_protocol::{Break, Check};
pub use pipemirror_protocol::{
    Feed, Format, JsonUpdate, Method, NotRun, PIPE_VARIABLE, Patches, Peer, Refusal, Signal,
    UnknownFormat,
};

pub use crate::builder::MirrorBuilder;
pub use crate::caller::{Caller, CallerBuilder};
pub use crate::error::{CallError, Error, ProposeError, SignalError};
#[cfg(feature = "async")]
pub use crate::feed::ItemStream;
pub use crate::feed::Items;
pub use crate::mirror::Mirror;
pub use crate::state::State;
pub use crate::update::{Event, Observer, Update};

/// The session logic, for the project's simulation and fuzzing. Any release may change it.
#[doc(hidden)]
pub mod __session {
    pub use crate::pending::{OpenFeed, Taken};
    pub use crate::replica::{Draft, Expected, Replica, ResumePoint};
    pub use crate::session::{Conversation, Flow, Session};
}
