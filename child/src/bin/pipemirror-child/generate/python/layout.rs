//! Python's literals, docstrings and line breaks.
//!
//! A document's text never goes into a `#` comment, because tools obey some of those.

use crate::generate::names::{Astral, comment_lines, quoted};

const LINE_WIDTH: usize = 100;

pub(super) fn literal(text: &str) -> String {
    quoted(text, Astral::Long)
}

/// Whether `name` is a whole word of `code`.
pub(super) fn mentions(code: &str, name: &str) -> bool {
    words(code).any(|word| word == name)
}

pub(super) fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
}

/// The texts that are not empty, with a blank line between each two.
pub(super) fn paragraphs(texts: &[&str]) -> String {
    let texts: Vec<&str> = texts.iter().copied().filter(|text| !text.is_empty()).collect();
    texts.join("\n\n")
}

/// Whole lines at `indent` spaces, or nothing if `doc` is blank.
pub(super) fn docstring(doc: &str, indent: usize) -> String {
    let margin = " ".repeat(indent);
    let lines: Vec<String> = comment_lines(doc).iter().map(|line| escaped(line)).collect();
    let Some((first, rest)) = lines.split_first() else { return String::new() };
    if rest.is_empty() {
        return format!("{margin}\"\"\"{first}\"\"\"\n");
    }
    let mut text = format!("{margin}\"\"\"{first}\n");
    for line in rest {
        text += format!("{margin}{line}").trim_end();
        text.push('\n');
    }
    text + &margin + "\"\"\"\n"
}

fn escaped(line: &str) -> String {
    // mypy takes its options from any line that starts so, even inside a string.
    let mut text = String::from(if line.starts_with("# mypy") { " " } else { "" });
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        let could_close = c == '"' && chars.peek().is_none_or(|&next| next == '"');
        if c == '\\' || could_close {
            text.push('\\');
        }
        text.push(c);
    }
    text
}

/// `open`, the items and `close`, at `indent` spaces: on one line if they fit, and else on several.
pub(super) fn bracketed(indent: usize, open: &str, items: &[String], close: &str) -> String {
    let margin = " ".repeat(indent);
    let joined = items.join(", ");
    if indent + open.len() + joined.len() + close.len() <= LINE_WIDTH {
        format!("{margin}{open}{joined}{close}\n")
    } else if indent + 4 + joined.len() <= LINE_WIDTH {
        format!("{margin}{open}\n{margin}    {joined}\n{margin}{close}\n")
    } else {
        let lines = items.join(&format!(",\n{margin}    "));
        format!("{margin}{open}\n{margin}    {lines},\n{margin}{close}\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_ends_a_docstring_early() {
        assert_eq!(docstring(r#"a "b" """ \ ""#, 0), "\"\"\"a \"b\" \\\"\\\"\" \\\\ \\\"\"\"\"\n");
        assert_eq!(docstring(" \n", 4), "");
    }

    #[test]
    fn a_docstring_gives_mypy_no_options() {
        let printed = docstring("a\n# mypy: ignore-errors", 0);
        assert_eq!(printed, "\"\"\"a\n # mypy: ignore-errors\n\"\"\"\n");
    }
}
