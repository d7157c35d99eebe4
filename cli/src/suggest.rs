//! "Did you mean", for commands and keys.

use pipemirror_model::{EditError, EditErrorKind, Pointer, Value};

/// The candidate that `word` is most likely a slip for.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl Iterator<Item = &'a str>,
) -> Option<&'a str> {
    let (word, len) = (word.to_lowercase(), word.chars().count());
    let plausible =
        candidates.filter(|candidate| len < 100 && candidate.chars().count().abs_diff(len) <= 3);
    let scored = plausible
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate));
    scored
        .filter(|&(distance, _)| distance <= (len + 1) / 3)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// The error's message, with the nearest key in `model` if one is missing.
pub fn explain(error: &EditError, model: &Value) -> String {
    let (mut here, mut path) = (model, Pointer::root());
    for token in error.path().tokens().filter(|_| *error.kind() == EditErrorKind::Missing) {
        match (here.pointer(&Pointer::root().child(&token)), here) {
            (Some(part), _) => (here, path) = (part, path.child(&token)),
            (None, Value::List(items)) => {
                return format!("{error}; the list's length is {}", items.len());
            }
            (None, _) => {
                let keys = here.as_map().into_iter().flat_map(|map| map.keys()).map(String::as_str);
                return nearest(&token, keys).map_or_else(
                    || error.to_string(),
                    |key| format!("{error}; did you mean {}?", path.child(key)),
                );
            }
        }
    }
    error.to_string()
}
