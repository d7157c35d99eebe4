//! A tree of elements as text.

use std::fmt::Write;

use super::name::STANDARD_NAMESPACES;
use super::tree::Element;

/// The white space between elements.
pub(super) struct Layout<'a> {
    newline: &'a str,
    indent: &'a str,
}

impl<'a> Layout<'a> {
    pub(super) const ONE_LINE: Self = Self { newline: "", indent: "" };

    /// The layout of a file, going by what comes before the first child of its root.
    pub(super) fn of(text: &'a str, root: &Element<'_>) -> Self {
        let newline = if text.contains("\r\n") { "\r\n" } else { "\n" };
        let Some(first) = root.children.first() else { return Self { newline, indent: "  " } };
        match text[root.at..first.at].rsplit_once('\n') {
            Some((_, indent)) if indent.trim_ascii().is_empty() => Self { newline, indent },
            _ => Self::ONE_LINE,
        }
    }

    pub(super) fn print(&self, element: &Element<'_>, depth: usize, out: &mut String) {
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

impl Element<'_> {
    /// Declares `xsi` and `xsd`, as `XmlSerializer` does on every root.
    pub(super) fn declare_standard_namespaces(&mut self) {
        for (prefix, namespace) in STANDARD_NAMESPACES {
            self.declare(prefix, namespace);
        }
    }

    /// Declares `xsi` and `xsd` only if a file has come to need them.
    pub(super) fn declare_used_namespaces(&mut self) {
        for (prefix, namespace) in STANDARD_NAMESPACES {
            if self.lacks(prefix, &format!("xmlns:{prefix}")) {
                self.declare(prefix, namespace);
            }
        }
    }

    fn declare(&mut self, prefix: &str, namespace: &str) {
        let declaration = format!("xmlns:{prefix}");
        if self.attribute(&declaration).is_none() {
            self.attributes.push((declaration, namespace.to_owned()));
        }
    }

    fn lacks(&self, prefix: &str, declaration: &str) -> bool {
        let uses = |name: &str| name.split_once(':').is_some_and(|(used, _)| used == prefix);
        self.attribute(declaration).is_none()
            && ((self.nil && self.source.is_empty() && prefix == "xsi")
                || uses(&self.name)
                || self
                    .attributes
                    .iter()
                    .any(|(name, value)| uses(name) || (name == "xsi:type" && uses(value)))
                || self.children.iter().any(|child| child.lacks(prefix, declaration)))
    }
}
