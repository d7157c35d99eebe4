//! Recognises the commonest message, exactly as we write it, several times faster than parsing it.

use pipemirror_model::{Action, Operation, Value};

/// A commit that sets one scalar, with nothing escaped. Any other line is left to the parser, which
/// gives the same result for these.
#[inline]
pub(crate) fn plain_set(line: &[u8]) -> Option<(u64, Operation)> {
    let inner = line.strip_prefix(b"<commit seq=\"")?.strip_suffix(b"</set></commit>")?;
    let inner = str::from_utf8(inner).ok()?;
    let (seq, rest) = inner.split_at(inner.bytes().take_while(u8::is_ascii_digit).count());
    let (path, rest) = plain(rest.strip_prefix("\"><set path=\"")?);
    let element = rest.strip_prefix("\"><")?;
    let value = match element.as_bytes().first()? {
        b'b' => Value::Bool(between(element, "bool>", "</bool>")?.parse().ok()?),
        b'i' => Value::Int(between(element, "int>", "</int>")?.parse().ok()?),
        b'f' => {
            let float: f64 = between(element, "float>", "</float>")?.parse().ok()?;
            (!float.is_nan()).then_some(Value::Float(float))?
        }
        _ => {
            let (text, rest) = plain(element.strip_prefix("text>")?);
            (rest == "</text>").then(|| text.into())?
        }
    };
    Some((seq.parse().ok()?, Operation::new(path.parse().ok()?, Action::Set(value))))
}

#[inline(always)]
fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    text.strip_prefix(start)?.strip_suffix(end)
}

/// Splits `text` before the first thing that may not stand for itself. An escape is cut in two.
#[inline(always)]
fn plain(text: &str) -> (&str, &str) {
    // A bit for each such byte, so that the loop has one branch.
    const CONTROLS: u64 = (1 << b' ') - 1;
    const MARKUP: u64 = CONTROLS | (1 << b'"') | (1 << b'&') | (1 << b'<');
    let mut previous = 0;
    let end = text.bytes().position(|byte| {
        let starts_escape = std::mem::replace(&mut previous, byte) == b'_' && byte == b'x';
        let is_markup = (byte < 64) & (MARKUP.wrapping_shr(byte.into()) & 1 == 1);
        starts_escape | is_markup
    });
    text.split_at(end.unwrap_or(text.len()))
}
