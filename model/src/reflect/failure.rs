//! Finds the part that kept a value from being encoded. Encoding keeps no path as it goes, since it
//! seldom fails.

use std::ops::ControlFlow;

use super::codec::Codec;
use super::node::Node;
use crate::codec::Encoder;
use crate::error::EditError;
use crate::path::EncodedPathBuf;
use crate::schema::Schema;

/// `error` came from encoding `value`. If serde code raised it, gives it the path of that place.
#[cold]
pub(crate) fn placed<T: Codec>(error: EditError, value: &T) -> EditError {
    let mut path = EncodedPathBuf::default();
    match error.is_foreign().then(|| first_failure(T::node(value), &mut path)).flatten() {
        Some(own) => own.under(&Schema::of::<T>().pointer(&path)),
        None => error,
    }
}

/// Like [`placed`], for the new items of a list, of which the first is for position `at`.
#[cold]
pub(crate) fn placed_in_items<T: Codec>(error: EditError, at: usize, items: &[T]) -> EditError {
    let has_failed = |item: &T| failure_of(T::node(item)).is_some();
    match items.iter().position(has_failed).filter(|_| error.is_foreign()) {
        Some(index) => placed(error, &items[index]).under_token(at + index),
        None => error,
    }
}

fn failure_of(node: &dyn Node) -> Option<EditError> {
    let mut out = Encoder::checking(usize::MAX);
    node.encode_whole(&mut out);
    out.check().err()
}

/// The error of the innermost part that fails, whose steps are added to `path`.
fn first_failure(node: &dyn Node, path: &mut EncodedPathBuf) -> Option<EditError> {
    let mut error = failure_of(node)?;
    let _told_by_error = node.parts(&mut |step, part| {
        let end = path.end();
        path.push(step);
        match first_failure(part, path) {
            Some(inner) => {
                error = inner;
                ControlFlow::Break(())
            }
            None => {
                path.truncate(end);
                ControlFlow::Continue(())
            }
        }
    });
    Some(error)
}
