//! A tree of elements as one line of text.

use std::fmt::Write;

use super::tree::Element;

/// Appends an element, with no white space between its children.
pub(super) fn print(element: &Element<'_>, out: &mut String) {
    out.extend(["<", &element.name]);
    for (name, value) in &element.attributes {
        attribute(name, value, out);
    }
    if element.nil {
        attribute("xsi:nil", "true", out);
    }
    if element.text.is_empty() && element.children.is_empty() {
        return out.push_str(" />");
    }
    if element.needs_space_preserved() {
        attribute("xml:space", "preserve", out);
    }
    out.push('>');
    escape(&element.text, false, out);
    for child in &element.children {
        print(child, out);
    }
    out.extend(["</", &element.name, ">"]);
}

fn attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\""]);
    escape(value, true, out);
    out.push('"');
}

/// Appends text as an element holds it, or as an attribute does if it is `quoted`.
pub fn escape(text: &str, quoted: bool, out: &mut String) {
    for c in text.chars() {
        let _infallible = match c {
            '&' => out.write_str("&amp;"),
            '<' => out.write_str("&lt;"),
            '>' => out.write_str("&gt;"),
            '"' if quoted => out.write_str("&quot;"),
            '\t' | '\n' | '\r' | '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' => {
                write!(out, "&#x{:X};", u32::from(c))
            }
            _ => out.write_char(c),
        };
    }
}
