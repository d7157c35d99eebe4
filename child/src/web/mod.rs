//! Lets a web page be a child.
//!
//! A parent listens only on its pipe. A [`Relay`] is a child that passes a page's messages on, and
//! decides what the page may do. It has no socket, so it fits into an HTTP server or a Tauri host.
//! A [`Bridge`] puts a relay behind a WebSocket on 127.0.0.1.
//!
//! ```no_run
//! use pipemirror_child::web::Relay;
//!
//! let relay = Relay::builder().pipe("mixer").origin("http://localhost:5173").grant("set-volume").build()?;
//! let bridge = relay.listen(0)?;
//! println!("{}", bridge.url());       // ws://127.0.0.1:41873/#TOKEN
//! # Ok::<(), std::io::Error>(())
//! ```

mod bridge;
mod builder;
mod gate;
mod page;
mod refusal;
mod relay;
mod socket;
mod token;
mod upgrade;

pub use self::bridge::Bridge;
pub use self::builder::RelayBuilder;
pub use self::page::{Ended, Page};
pub use self::refusal::Refusal;
pub use self::relay::Relay;

/// The relay's decisions, for the project's fuzzing. Any release may change it.
#[doc(hidden)]
pub mod __gate {
    pub use super::gate::{Gate, Route};
    pub use super::token::Token;
}
