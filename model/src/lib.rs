//! Models that know what has changed in them.
//!
//! This crate does no I/O. To mirror a model to other processes, depend on `pipemirror-parent` or
//! `pipemirror-child`, which re-export everything here.
//!
//! # Editing
//!
//! A model is a plain struct or enum that derives [`Model`](macro@Model). [`Tracked`] owns it, and
//! lends it to an edit as a [cursor](Cursor), which has a method for each field. Each edit is one
//! commit: it happens whole, or not at all.
//!
//! ```
//! use pipemirror_model::{Model, Tracked};
//!
//! #[derive(Model, Default)]
//! struct Shop { name: String, goods: Vec<Goods> }
//!
//! #[derive(Model, Default)]
//! struct Goods { price: f64, count: i64 }
//!
//! let mut shop = Tracked::new(Shop::default());
//! shop.edit(|shop| {
//!     shop.name().set("Corner");
//!     shop.goods().push(Goods::default());
//!     shop.goods().at(0).price().set(2.5);
//! })?;
//!
//! let failed = shop.edit(|shop| {
//!     shop.name().set("Lost");
//!     shop.goods().at(7).count().update(|count| count + 1);
//! });
//! assert_eq!(failed.unwrap_err().to_string(), "/goods/7/count: nothing is there");
//! assert_eq!(shop.read().name, "Corner");
//! # Ok::<(), pipemirror_model::EditError>(())
//! ```
//!
//! # Tracking
//!
//! A [selector](Selector) is spelled like a cursor, and names a value to watch, validate or ask about.
//!
//! ```
//! # use pipemirror_model::{Model, Tracked};
//! # #[derive(Model, Default)]
//! # struct Shop { name: String, goods: Vec<Goods> }
//! # #[derive(Model, Default)]
//! # struct Goods { price: f64, count: i64 }
//! let mut shop = Tracked::new(Shop::default());
//! shop.keep_history(100);
//! shop.add_validator(|shop| shop.goods().each().price(), |price| (*price < 0.0).then_some("negative"));
//! let _watch = shop.watch(|shop| shop.name(), |name| println!("{:?} -> {:?}", name.old, name.new));
//!
//! shop.edit(|shop| shop.goods().push(Goods { price: -1.0, count: 1 }))?;
//! assert!(shop.is_changed_at(|shop| shop.goods()));
//! assert_eq!(shop.errors()[0].to_string(), "/goods/0/price: negative");
//!
//! shop.undo()?;
//! assert!(shop.is_valid() && !shop.is_changed());
//! # Ok::<(), pipemirror_model::EditError>(())
//! ```
//!
//! # Without a type
//!
//! [`Value`] is a model of any shape. Every typed model has a `Value` form, in which a [`Pointer`]
//! names a place, and an [`Operation`] or a [`Patch`] describes a change.

// Only here, where the enums are defined, can a match name every variant.
#![warn(clippy::wildcard_enum_match_arm)]

extern crate self as pipemirror_model;

// Each group uses only itself and the groups above it.

// Plain data.
mod codec;
mod error;
mod limits;
mod operation;
mod path;
mod pointer;
mod printable;
mod schema;
mod value;

// Any model, whatever its type.
mod diff;
mod reflect;
mod translate;

// Typed models.
mod edit;
mod types;

// Models with an owner.
mod owner;
mod publish;
mod shared;
mod store;
mod track;

pub use pipemirror_derive::Model;

pub use crate::edit::cursor::{Cursor, CursorOf};
pub use crate::edit::model::Model;
pub use crate::edit::selector::{Selector, SelectorOf};
pub use crate::error::{EditError, EditErrorKind, TryEditError, Violation};
pub use crate::limits::Limits;
pub use crate::operation::{Action, Operation, Patch, Position};
pub use crate::owner::{Commit, Tracked};
pub use crate::pointer::Pointer;
pub use crate::shared::Ref;
pub use crate::track::dirty::ChangedPath;
pub use crate::track::watch::{Change, Watch, WatchAny, WatchGroup};
pub use crate::track::watchers::{Scope, Subscription};
pub use crate::types::foreign::Serde;
pub use crate::value::{Int, JsonError, Map, Value};

/// The cursors and selectors of the standard types. Read them for their methods; there is seldom a
/// need to name them.
pub mod cursors {
    pub use crate::edit::selector::{Many, One, Path};
    pub use crate::types::dynamic::ValueCursor;
    pub use crate::types::foreign::SerdeCursor;
    pub use crate::types::leaf::LeafCursor;
    pub use crate::types::list_cursor::ListCursor;
    pub use crate::types::map::{Key, MapCursor};
    pub use crate::types::option::OptionCursor;
    pub use crate::types::scalar::ScalarCursor;
    pub use crate::types::set::SetCursor;
    pub use crate::types::text::TextCursor;
    pub use crate::types::tuple::TupleCursor;
}

/// What our other crates and our tests use. Any release may change it.
#[doc(hidden)]
pub mod __private {
    pub use crate::__watch_methods as watch_methods;
    pub use crate::codec::{Decoder, Encoder};
    pub use crate::edit::selector::select;
    pub use crate::operation::{Kind, Op, Shift};
    pub use crate::owner::Revision;
    pub use crate::path::EncodedPath;
    pub use crate::pointer::parse_index;
    pub use crate::printable::Printable;
    pub use crate::reflect::{Codec, Mode};
    pub use crate::schema::{Field, Id, Record, Schema, Type};
    pub use crate::shared::{Shared, Writing};
    pub use crate::store::{Store, cannot_fail, infallible};
    pub use crate::track::watch::Host;
    pub use crate::track::watchers::{Request, panic_text};
    pub use crate::translate::{Leniency, ParentForm, ValueReader, ValueWriter, View, ViewKey};
    pub use crate::types::foreign::track_forms;
    pub use crate::value::json_read::{JsonReader, LineColumn, exact_float, nearest_float};
    pub use crate::value::json_write::{AsDisplayed, JsonText};
}

/// What the output of `#[derive(Model)]` names. Any release may change it.
#[doc(hidden)]
pub mod __derive {
    pub use crate::codec::{Decoder, Encoder};
    pub use crate::edit::cursor::Place;
    pub use crate::path::Step;
    pub use crate::reflect::{Codec, FieldEquality, Node, SchemaBuilder, Shape, Site};
    pub use crate::schema::{Field, Record, Type};
    pub use crate::track::validation::collect;
    pub use crate::types::foreign::{Foreign, in_part};

    /// This crate's public items, which the crate that a user names may not have at its root.
    pub mod api {
        pub use crate::*;
    }
}
