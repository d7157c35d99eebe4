//! A tree of elements as text.

use std::fmt::Write;

use super::tree::Element;

/// The white space between elements.
pub struct Layout<'a> {
    /// What ends a line.
    pub newline: &'a str,
    /// What starts a line, once for each level.
    pub indent: &'a str,
}

impl Layout<'_> {
    /// No white space at all.
    pub const ONE_LINE: Self = Self { newline: "", indent: "" };

    /// Appends an element that is `depth` levels inside the root.
    pub fn print(&self, element: &Element<'_>, depth: usize, out: &mut String) {
        // An element that was read and has not changed keeps its spelling.
        if !element.source.is_empty() {
            return out.push_str(element.source);
        }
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
        // .NET reads text that is all blank as empty, unless it is told not to.
        if element.children.is_empty()
            && element.is_blank()
            && element.attribute("xml:space").is_none()
        {
            attribute("xml:space", "preserve", out);
        }
        out.push('>');
        escape(&element.text, false, out);
        for child in &element.children {
            self.new_line(depth + 1, out);
            self.print(child, depth + 1, out);
        }
        if !element.children.is_empty() {
            self.new_line(depth, out);
        }
        out.extend(["</", &element.name, ">"]);
    }

    fn new_line(&self, depth: usize, out: &mut String) {
        out.push_str(self.newline);
        out.extend(std::iter::repeat_n(self.indent, depth));
    }
}

fn attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\""]);
    escape(value, true, out);
    out.push('"');
}

fn escape(text: &str, quoted: bool, out: &mut String) {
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
