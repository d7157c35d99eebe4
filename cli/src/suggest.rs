//! "Did you mean", for commands and keys.

use pipemirror_model::{EditError, EditErrorKind, Pointer, Value};

/// The candidate that `word` is most likely a slip for.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl Iterator<Item = &'a str>,
) -> Option<&'a str> {
    let len = word.chars().count();
    let word = word.to_lowercase();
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
    if *error.kind() != EditErrorKind::Missing {
        return error.to_string();
    }
    // Follows the error's path as far as the model has it.
    let mut here = model;
    let mut path = Pointer::root();
    for token in error.path().tokens() {
        if let Some(part) = here.pointer(&Pointer::root().child(&token)) {
            here = part;
            path = path.child(&token);
            continue;
        }
        if let Some(items) = here.as_list() {
            return format!("{error}; the list's length is {}", items.len());
        }
        if let Some(map) = here.as_map()
            && let Some(key) = nearest(&token, map.keys().map(String::as_str))
        {
            return format!("{error}; did you mean {}?", path.child(key));
        }
        let missing = path.child(&token);
        if here.as_map().is_some() && missing != *error.path() {
            return format!("{error}; {missing} is missing: `set {missing} {{}}` adds it");
        }
        break;
    }
    error.to_string()
}
