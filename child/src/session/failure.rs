//! The errors that end a session from the inside.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use pipemirror_model::__private::panic_text;
use pipemirror_model::EditError;

use crate::error::Error;

/// Observers, defaults and foreign types run the user's code, whose panic must end the mirror openly.
pub(super) fn catch_panic<R>(run: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
    panic::catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let message = format!("the mirror's thread panicked: {}", panic_text(&*panic));
        Err(observer_failed(io::Error::other(message)))
    })
}

pub(super) fn out_of_order(seq: u64) -> Error {
    Error::Protocol(EditError::malformed(format_args!("sequence number {seq} is out of order")))
}

pub(super) fn observer_failed(error: io::Error) -> Error {
    Error::Observer(Arc::new(error))
}
