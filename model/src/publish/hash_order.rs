//! Puts a hash map's entries in the order of the map that is held.
//!
//! In their own order they would be compared with rows all over the held map's memory, and nearly
//! every step would miss the cache.

use serde::Serialize;

use crate::value::Map;
use crate::value::depth::Depth;
use crate::value::key::with_key_text;
use crate::value::serde_error::SerdeError;

/// Gives `visit` the entries whose keys `held` has, in its order, and then the others.
pub(super) fn in_held_order<K: Serialize, V>(
    held: &Map,
    depth: Depth,
    entries: impl IntoIterator<Item = (K, V)>,
    mut visit: impl FnMut(&str, V) -> Result<(), SerdeError>,
) -> Result<(), SerdeError> {
    let mut kept = Vec::from_iter(held.iter().map(|_| None));
    let mut others = Vec::new();
    for (key, value) in entries {
        with_key_text(&key, depth, |key| match held.position(key) {
            Some(index) if kept[index].is_none() => kept[index] = Some(value),
            Some(_) | None => others.push((key.to_owned(), value)),
        })?;
    }
    for (key, value) in held.keys().zip(kept) {
        if let Some(value) = value {
            visit(key, value)?;
        }
    }
    others.into_iter().try_for_each(|(key, value)| visit(&key, value))
}
