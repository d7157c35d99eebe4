//! Splits a line into its fields, without reading their values.
//!
//! This finds the id of a request whose arguments cannot be read. It follows only strings and
//! brackets, so neither a strange number nor any depth stops it.

/// The key and the value of each field, as they are written. `None` unless `line` is one object.
pub(crate) fn outline(line: &str) -> Option<Vec<(&str, &str)>> {
    let inside = line.trim_start_matches('\u{feff}').trim_ascii().strip_prefix('{')?;
    let inside = inside.strip_suffix('}')?;
    let mut fields = Vec::new();
    let mut rest = Some(inside);
    while let Some(text) = rest {
        let (key, after_key) = split_outside_brackets(text, b':')?;
        let (value, after_value) = split_outside_brackets(after_key?, b',')?;
        fields.push((key.trim_ascii(), value.trim_ascii()));
        rest = after_value;
    }
    Some(fields)
}

/// What is before the first `separator` that is in no string or bracket, and what is after it if there
/// is one. `None` if a string or a bracket is not closed.
fn split_outside_brackets(text: &str, separator: u8) -> Option<(&str, Option<&str>)> {
    let mut depth = 0_usize;
    let mut is_in_string = false;
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' if is_in_string => drop(bytes.next()),
            b'"' => is_in_string = !is_in_string,
            _ if is_in_string => {}
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.checked_sub(1)?,
            _ if byte == separator && depth == 0 => {
                return Some((&text[..at], Some(&text[at + 1..])));
            }
            _ => {}
        }
    }
    (depth == 0 && !is_in_string).then_some((text, None))
}
