//! JSON objects as the pipe has them, with exact values.
//!
//! What JSON lacks is written as a map with one of three keys. A real map that would look like one
//! is wrapped, so nothing that a user stores can be taken for anything else.

mod outline;
mod read;
mod snapshot;
mod write;

pub(crate) use self::outline::outline;
pub(crate) use self::read::{Fields, plain_set};
pub(crate) use self::snapshot::read_model;
pub(crate) use self::write::Object;

const BYTES: &str = "$bytes";
const FLOAT: &str = "$float";
const MAP: &str = "$map";

fn is_escape(map: &pipemirror_model::Map) -> bool {
    map.len() == 1 && map.keys().any(|key| is_escape_key(key))
}

#[inline]
fn is_escape_key(key: &str) -> bool {
    key.starts_with('$') && [BYTES, FLOAT, MAP].contains(&key)
}
