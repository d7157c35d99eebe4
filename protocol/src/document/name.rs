//! Keys as XML names, in the spelling of .NET's `XmlConvert`, and the names with a fixed meaning.

use std::fmt::Write;

pub(super) const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
const XSD: &str = "http://www.w3.org/2001/XMLSchema";

/// What `XmlSerializer` declares on every root.
pub const STANDARD_NAMESPACES: [(&str, &str); 2] = [("xsi", XSI), ("xsd", XSD)];

/// Prefixes that mean the same everywhere, and so need no declaration in a model.
pub(super) const KNOWN_PREFIXES: [&str; 4] = ["xml", "xmlns", "xsi", "xsd"];

/// Starts the key of an attribute.
pub(super) const ATTRIBUTE: char = '@';

/// The key of an element's text, where the element has to be a map.
pub(super) const TEXT: &str = "#text";

/// Starts the name of a list that is an item of a list.
pub(super) const ARRAY_OF: &str = "ArrayOf";

/// .NET follows the fourth edition of XML 1.0, whose names are letters of the basic plane.
fn is_allowed(c: char, first: bool) -> bool {
    let letter = c.is_ascii_alphabetic() || (matches!(c, 'À'..='힣') && c.is_alphabetic());
    let follower = matches!(c, '0'..='9' | '-' | '.' | '·' | '\u{300}'..='\u{36f}');
    letter || c == '_' || (follower && !first)
}

/// Whether a document may use this name. Beyond ASCII, editions of XML differ, so all passes.
pub(super) fn is_valid(name: &str) -> bool {
    name.splitn(2, ':').all(|part| {
        !part.is_empty()
            && part.char_indices().all(|(at, c)| !c.is_ascii() || is_allowed(c, at == 0))
    })
}

/// A name without a prefix, with `_xHHHH_` for each character that a name cannot hold.
pub(super) fn encode(key: &str) -> String {
    let mut name = String::with_capacity(key.len());
    for (at, c) in key.char_indices() {
        // Without waiting for the closing underscore, which the next escape could supply.
        let looks_escaped = hex_after_x(&key[at..], 4).is_some();
        let _infallible = match u32::from(c) {
            _ if is_allowed(c, at == 0) && !looks_escaped => name.write_char(c),
            code @ ..=0xffff => write!(name, "_x{code:04X}_"),
            code => write!(name, "_x{code:08X}_"),
        };
    }
    name
}

pub(super) fn decode(name: &str) -> String {
    let mut key = String::with_capacity(name.len());
    let mut rest = name;
    while let Some(next) = rest.chars().next() {
        let escaped = [4, 8].into_iter().find_map(|digits| {
            let c = char::from_u32(hex_after_x(rest, digits)?)?;
            Some((c, rest[2 + digits..].strip_prefix('_')?))
        });
        let (c, after) = escaped.unwrap_or((next, &rest[next.len_utf8()..]));
        key.push(c);
        rest = after;
    }
    key
}

fn hex_after_x(text: &str, digits: usize) -> Option<u32> {
    let digits = text.strip_prefix("_x")?.get(..digits)?;
    digits.chars().try_fold(0, |code, digit| Some(code * 16 + digit.to_digit(16)?))
}

/// `ArrayOfInt` for `int`.
pub(super) fn array_of(item: &str) -> String {
    let mut rest = item.chars();
    let first = rest.next().into_iter().flat_map(char::to_uppercase);
    ARRAY_OF.chars().chain(first).chain(rest).collect()
}
