//! State, calls and signals between local processes: on one pipe, in order, from your own types.
//!
//! A [`Parent`] owns some state, and sends each change of it over a named pipe. Each child keeps a
//! [`Mirror`] of that state, calls the parent's [`Method`]s, opens its [`Feed`]s, and receives its
//! [`Signal`]s. No reply, item or signal overtakes the change that it is about.
//!
//! # With your own serde types
//!
//! The parent [publishes](Parent::publish) its state, and only what differs is sent.
//!
//! ```
//! use std::{sync::Mutex, time::Duration};
//! use pipemirror::{Method, Mirror, Parent, Serde, Value};
//!
//! #[derive(serde::Serialize, serde::Deserialize, Default)]
//! struct Shop { sold: Vec<String> }
//!
//! const SELL: Method<String, usize> = Method::new("sell");
//!
//! // The daemon.
//! let shop = Shop::default();
//! let first_state = Value::from_serde(&shop)?;
//! let shop = Mutex::new(shop);
//! let parent = Parent::builder(first_state)
//!     .method(SELL, move |parent, call| {
//!         let mut shop = shop.lock().unwrap();
//!         shop.sold.push(call.args().clone());
//!         match parent.publish(&*shop) {
//!             Ok(_) => call.reply(&shop.sold.len()),
//!             Err(error) => call.fail(error),
//!         }
//!     })
//!     .listen()?;
//!
//! // A UI. In a process of its own, it connects to the name that the daemon gave to `.pipe(…)`.
//! let mirror = Mirror::<Serde<Shop>>::connect(parent.pipe())?;
//! assert_eq!(mirror.call(SELL, &"tea".into(), Duration::from_secs(5))?, 1);
//! assert_eq!(mirror.read().sold, ["tea"]);    // the change came before the reply
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A control command that needs no state uses a [`Caller`] in place of a mirror. A daemon with a main
//! loop takes its calls from [a receiver](parent::ParentBuilder::calls), and needs no `Mutex`.
//!
//! # With the derive
//!
//! `publish` looks at the whole state each time. With [`Model`](macro@Model), an edit costs only what
//! it changes, and there are validators, undo, and watchers by field.
//!
//! ```
//! use pipemirror::{Model, Parent};
//!
//! #[derive(Model, Default)]
//! struct Shop { name: String, prices: Vec<f64> }
//!
//! let parent = Parent::builder(Shop::default()).listen()?;
//! parent.edit(|shop| {                        // one commit: all of it, or none
//!     shop.name().set("Corner");
//!     shop.prices().push(2.5);
//! })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where the rest is
//!
//! | Module | Has |
//! |---|---|
//! | [`parent`] | the builder, errors and events of a parent; starting and restarting children |
//! | [`child`] | the builders, errors and events of a mirror and a caller |
//! | [`model`] | cursors, change tracking without a pipe, and [`Limits`](model::Limits) |
//!
//! # Features
//!
//! | Feature | Gives |
//! |---|---|
//! | `parent` (default) | [`Parent`] and the module [`parent`] |
//! | `child` (default) | [`Mirror`], [`Caller`] and the module [`child`] |
//! | `async` | every method whose name ends in `_async`: futures and streams, for any runtime |
//! | `schemars` | `Interface`, from which TypeScript, Python and C# get their types |
//! | `web` | the module `web`: a bridge and a relay, through which a web page is a child |
//! | `chrono`, `indexmap`, `uuid` | those crates' types as fields of a derived model |

#![cfg_attr(docsrs, feature(doc_cfg))]

extern crate self as pipemirror;

#[cfg(feature = "child")]
#[doc(inline)]
pub use pipemirror_child as child;
#[cfg(feature = "web")]
#[doc(inline)]
pub use pipemirror_child::web;
#[cfg(feature = "child")]
#[doc(inline)]
pub use pipemirror_child::{Caller, Mirror};
#[doc(inline)]
pub use pipemirror_model as model;
#[doc(hidden)]
pub use pipemirror_model::__derive;
#[doc(inline)]
pub use pipemirror_model::{Model, Serde, Value};
#[cfg(feature = "parent")]
#[doc(inline)]
pub use pipemirror_parent as parent;
#[cfg(feature = "parent")]
#[doc(inline)]
pub use pipemirror_parent::{Call, Outlet, Parent};
#[cfg(feature = "schemars")]
#[doc(inline)]
pub use pipemirror_protocol::Interface;
#[doc(inline)]
pub use pipemirror_protocol::{Feed, Method, Signal};
