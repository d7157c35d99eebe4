//! JSON objects as the pipe has them, with exact values.
//!
//! What JSON lacks is written as a map with one of three keys. A real map that would look like one
//! is wrapped, so nothing that a user stores can be taken for anything else.

mod read;
mod write;

pub(crate) use self::read::Fields;
pub(crate) use self::write::Object;

const BYTES: &str = "$bytes";
const FLOAT: &str = "$float";
const MAP: &str = "$map";

fn is_escape(map: &pipemirror_model::Map) -> bool {
    map.len() == 1 && map.keys().any(|key| [BYTES, FLOAT, MAP].contains(&key.as_str()))
}
