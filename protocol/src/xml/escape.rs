//! Any text as XML 1.0, on one line.
//!
//! XML cannot hold most control characters, even as references. Those become `_xHHHH_`, the spelling
//! of .NET's `XmlConvert`, which leaves backslashes and nearly all real text alone.

use std::borrow::Cow;
use std::io::Write;

use crate::format::lines::ByteSet;

const PLAIN: ByteSet = ByteSet::printable_ascii_without(b"&<>\"_");

#[inline]
pub(super) fn write(text: &str, out: &mut Vec<u8>) {
    if PLAIN.has_all(text) && !text.starts_with(' ') {
        out.extend_from_slice(text.as_bytes());
    } else {
        write_escaped(text, out);
    }
}

fn write_escaped(text: &str, out: &mut Vec<u8>) {
    // Some parsers drop text that is all blank.
    let blank = text.bytes().all(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
    for (at, c) in text.char_indices() {
        let code = u32::from(c);
        let _infallible = match c {
            _ if blank && at == 0 => write!(out, "_x{code:04X}_"),
            '&' => out.write_all(b"&amp;"),
            '<' => out.write_all(b"&lt;"),
            '>' => out.write_all(b"&gt;"),
            '"' => out.write_all(b"&quot;"),
            '\t' | '\n' | '\r' | '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' => {
                write!(out, "&#{code};")
            }
            ..' ' | '\u{fffe}' | '\u{ffff}' => write!(out, "_x{code:04X}_"),
            // Without waiting for the closing underscore, which the next escape could supply.
            '_' if code_at(&text[at..]).is_some() => out.write_all(b"_x005F_"),
            _ => out.write_all(c.encode_utf8(&mut [0; 4]).as_bytes()),
        };
    }
}

/// The number in a leading `_xHHHH`.
fn code_at(text: &str) -> Option<u32> {
    let digits = text.strip_prefix("_x")?.get(..4)?;
    digits.chars().try_fold(0, |code, digit| Some(code * 16 + digit.to_digit(16)?))
}

/// Undoes `_xHHHH_`, in text from which XML's own escapes are gone.
#[inline]
pub(super) fn read(text: Cow<'_, str>) -> Cow<'_, str> {
    if text.bytes().any(|byte| byte == b'_') { unescape(&text).into() } else { text }
}

fn unescape(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(at) = rest.find('_') {
        plain.push_str(&rest[..at]);
        rest = &rest[at..];
        let is_closed = |_: &u32| rest["_xHHHH".len()..].starts_with('_');
        if let Some(escaped) = code_at(rest).filter(is_closed).and_then(char::from_u32) {
            plain.push(escaped);
            rest = &rest["_xHHHH_".len()..];
        } else {
            plain.push('_');
            rest = &rest[1..];
        }
    }
    plain + rest
}
