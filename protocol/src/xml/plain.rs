//! Recognises the commonest message, exactly as we write it, several times faster than parsing it.

use pipemirror_model::{Action, Operation, Value};

/// A commit that sets one scalar, with nothing escaped. Any other line is left to the parser, which
/// gives the same result for these.
pub(crate) fn plain_set(line: &[u8]) -> Option<(u64, Operation)> {
    let inner = line.strip_prefix(b"<commit seq=\"")?.strip_suffix(b"</set></commit>")?;
    let (seq, rest) = plain(str::from_utf8(inner).ok()?);
    let (path, rest) = plain(rest.strip_prefix("\"><set path=\"")?);
    let element = rest.strip_prefix("\"><")?;
    let value = match element.as_bytes().first()? {
        b'b' => Value::Bool(content(element, "bool>", "</bool>")?.parse().ok()?),
        b'i' => Value::Int(content(element, "int>", "</int>")?.parse().ok()?),
        b'f' => Value::Float(
            content(element, "float>", "</float>")?
                .parse()
                .ok()
                .filter(|float: &f64| !float.is_nan())?,
        ),
        _ => content(element, "text>", "</text>")?.into(),
    };
    Some((seq.parse().ok()?, Operation::new(path.parse().ok()?, Action::Set(value))))
}

#[inline(always)]
fn content<'a>(element: &'a str, open: &str, close: &str) -> Option<&'a str> {
    let (content, rest) = plain(element.strip_prefix(open)?);
    (rest == close).then_some(content)
}

/// Splits `text` before the first thing that may not stand for itself.
#[inline]
fn plain(text: &str) -> (&str, &str) {
    let bytes = text.as_bytes();
    let is_special = |&at: &usize| match bytes[at] {
        b'"' | b'<' | b'&' | ..b' ' => true,
        b'_' => bytes.get(at + 1) == Some(&b'x'),
        _ => false,
    };
    text.split_at((0..bytes.len()).find(is_special).unwrap_or(bytes.len()))
}
