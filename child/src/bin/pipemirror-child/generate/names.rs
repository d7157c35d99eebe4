//! Turns any text into identifiers, comments and string literals, so that it cannot become code.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

/// The identifiers of one scope, such as a file or a class.
#[derive(Clone, Debug, Default)]
pub(crate) struct Names {
    reserved: HashSet<String>,
    taken: HashSet<String>,
    /// The last number given to each name, so that many equal names take linear time.
    numbers: HashMap<String, usize>,
}

impl Names {
    /// A scope in which `reserved` cannot be used: keywords, and names that the printer needs.
    pub(crate) fn new(reserved: &[&str]) -> Self {
        Self { reserved: reserved.iter().map(|&word| word.to_owned()).collect(), ..Self::default() }
    }

    /// Takes the identifier `wanted`. A reserved one gets an underscore, and a taken one a number.
    pub(crate) fn claim(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        if self.reserved.contains(wanted) {
            name.push('_');
        }
        while self.reserved.contains(&name) || !self.taken.insert(name.clone()) {
            let number = self.numbers.entry(wanted.to_owned()).or_insert(1);
            *number += 1;
            name = format!("{wanted}{number}");
        }
        name
    }
}

/// `set-volume` as `SetVolume`. It is ASCII, and starts with a letter.
pub(crate) fn pascal_case(text: &str) -> String {
    words(text).iter().map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}

/// Compilers limit the length of an identifier: C# to 512 characters, nested names included.
const LONGEST_NAME: usize = 100;

/// The runs of ASCII letters and digits, also split before a capital that follows a small letter.
/// There is at least one, and the first starts with a letter.
fn words(text: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    let mut previous = ' ';
    for c in text.chars().take(LONGEST_NAME) {
        if c.is_ascii_alphanumeric() {
            let is_hump = c.is_ascii_uppercase() && previous.is_ascii_lowercase();
            match words.last_mut() {
                Some(word) if previous.is_ascii_alphanumeric() && !is_hump => word.push(c),
                _ => words.push(c.into()),
            }
        }
        previous = c;
    }
    match words.first_mut() {
        None => words.push("unnamed".into()),
        Some(word) if word.starts_with(|c: char| c.is_ascii_digit()) => word.insert(0, 'n'),
        Some(_) => {}
    }
    words
}

/// Whether `text` is ASCII letters, digits and underscores, and starts with no digit.
pub(crate) fn is_identifier(text: &str) -> bool {
    text.starts_with(|c: char| !c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// A doc comment's lines, split wherever any of our languages ends a line, and without characters
/// that hide or reorder text. The printer still escapes what ends its own kind of comment.
pub(crate) fn comment_lines(doc: &str) -> Vec<String> {
    let is_hidden = |c: char| {
        c.is_control()
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
            || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}')
    };
    let doc = doc.replace("\r\n", "\n").replace(['\r', '\u{85}', '\u{2028}', '\u{2029}'], "\n");
    doc.trim().lines().map(|line| line.replace(is_hidden, " ").trim_end().to_owned()).collect()
}

/// How a language escapes a character beyond U+FFFF.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Astral {
    /// As two `\uXXXX`: TypeScript and C#.
    Surrogates,
    /// As `\UXXXXXXXX`: Python.
    Long,
}

/// A string literal in double quotes, all in printable ASCII.
pub(crate) fn quoted(text: &str, astral: Astral) -> String {
    let mut literal = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => literal.extend(['\\', c]),
            '\n' => literal.push_str("\\n"),
            ' '..='~' => literal.push(c),
            _ if c.len_utf16() == 2 && astral == Astral::Long => {
                write!(literal, "\\U{:08x}", u32::from(c)).expect("a String takes any text");
            }
            _ => {
                for unit in c.encode_utf16(&mut [0; 2]) {
                    write!(literal, "\\u{unit:04x}").expect("a String takes any text");
                }
            }
        }
    }
    literal.push('"');
    literal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_becomes_an_identifier() {
        let cases = [
            ("set-volume", "SetVolume"),
            ("maxHTTP2", "MaxHTTP2"),
            ("2 */ b", "N2B"),
            ("音", "Unnamed"),
        ];
        for (text, pascal) in cases {
            assert_eq!(pascal_case(text), pascal);
            assert!(is_identifier(pascal));
        }
        assert!(!is_identifier("") && !is_identifier("2b") && !is_identifier("a-b"));
    }

    #[test]
    fn no_identifier_is_given_twice() {
        let mut names = Names::new(&["class", "a3"]);
        let given = ["a", "a", "a", "a2", "class", "class", "class_"].map(|name| names.claim(name));
        assert_eq!(given, ["a", "a2", "a4", "a22", "class_", "class2", "class_2"]);
    }

    #[test]
    fn comments_and_literals_hold_no_line_break() {
        assert_eq!(comment_lines("a\r\nb\u{2028}c\0\u{202e}d\n"), ["a", "b", "c  d"]);
        assert_eq!(quoted("\"\\\n\r🎵", Astral::Long), r#""\"\\\n\u000d\U0001f3b5""#);
        assert_eq!(quoted("🎵", Astral::Surrogates), r#""\ud83c\udfb5""#);
    }
}
