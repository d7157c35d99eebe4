//! Spellings that other validators take, in the form that ours needs.

use std::mem;

use serde_json::Value as Json;

/// Respells a schema's references and patterns.
pub(super) fn respell(schema: &mut Json) {
    for item in schema.as_array_mut().into_iter().flatten() {
        respell(item);
    }
    for (key, value) in schema.as_object_mut().into_iter().flatten() {
        match (key.as_str(), &mut *value) {
            ("$ref" | "$id", Json::String(reference)) => *reference = uri(reference),
            ("pattern", Json::String(written)) => *written = pattern(written),
            ("patternProperties", Json::Object(rules)) => {
                *rules =
                    mem::take(rules).into_iter().map(|(key, rule)| (pattern(&key), rule)).collect();
            }
            // These are data.
            ("enum", Json::Array(_)) | ("const", _) => continue,
            _ => {}
        }
        respell(value);
    }
}

/// With `%` and two digits for each byte that a URI's path cannot have, as in `my größe.json`.
pub(super) fn uri(reference: &str) -> String {
    let mut uri = String::new();
    for byte in reference.bytes() {
        if byte.is_ascii_graphic() && !br#""<>[\]^`{|}"#.contains(&byte) {
            uri.push(byte.into());
        } else {
            uri.push_str(&format!("%{byte:02X}"));
        }
    }
    uri
}

/// What the validator refuses or misreads in an ECMA 262 pattern, and what means the same.
const OUTSIDE_CLASS: [(&str, &str); 4] = [
    ("[^]", r"[\s\S]"),
    ("[]", r"[^\s\S]"),
    (r"\b", r"(?:(?<=\w)(?!\w)|(?<!\w)(?=\w))"),
    (r"\B", r"(?:(?<=\w)(?=\w)|(?<!\w)(?!\w))"),
];
const INSIDE_CLASS: [(&str, &str); 3] = [(r"\w-", r"\w\-"), (r"\d-", r"\d\-"), (r"\s-", r"\s\-")];

fn pattern(mut rest: &str) -> String {
    let mut pattern = String::new();
    let mut is_in_class = false;
    while let Some(next) = rest.chars().next() {
        let known = if is_in_class { &INSIDE_CLASS[..] } else { &OUTSIDE_CLASS[..] };
        if let Some((written, meant)) = known.iter().find(|(written, _)| rest.starts_with(written))
        {
            pattern.push_str(meant);
            rest = &rest[written.len()..];
            continue;
        }
        is_in_class = next == '[' || (is_in_class && next != ']');
        let len = rest.chars().take(if next == '\\' { 2 } else { 1 }).map(char::len_utf8).sum();
        pattern.push_str(&rest[..len]);
        rest = &rest[len..];
    }
    pattern
}
