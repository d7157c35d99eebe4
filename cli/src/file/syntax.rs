//! Which syntax a file is in, and how that syntax writes comments.

use std::fmt;
use std::path::Path;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Syntax {
    Json,
    Toml,
    Xml,
}

/// A syntax, and what one file shows that its readers accept beyond that.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub(super) syntax: Syntax,
    /// Whether the file has `NaN` or an infinity. Most readers of JSON refuse these, so a save does
    /// not bring in the first.
    pub(super) has_non_finite: bool,
}

impl Syntax {
    /// What the extension says, if anything.
    pub(super) fn of_name(path: &Path) -> Result<Option<Self>, String> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "json" | "jsonc" => Ok(Some(Self::Json)),
            "toml" => Ok(Some(Self::Toml)),
            "xml" => Ok(Some(Self::Xml)),
            // Some of these would pass for JSON or TOML, with another meaning.
            "yaml" | "yml" | "ini" | "csv" | "tsv" | "properties" | "xls" | "xlsx" | "gz"
            | "zip" => {
                Err(format!("{} is not supported: use JSON, TOML or XML", extension.to_uppercase()))
            }
            _ => Ok(None),
        }
    }

    /// The length of the comment that `text` starts with, without a line break that ends it. In XML
    /// a processing instruction counts as one.
    pub(super) fn comment_len(self, text: &str) -> Option<usize> {
        let line = || text.find(['\n', '\r']).unwrap_or(text.len());
        let block = |open: &str, close: &str| {
            Some(open.len() + text.strip_prefix(open)?.find(close)? + close.len())
        };
        match self {
            Self::Json => text.starts_with("//").then(line).or_else(|| block("/*", "*/")),
            Self::Toml => text.starts_with('#').then(line),
            Self::Xml => block("<!--", "-->").or_else(|| block("<?", "?>")),
        }
    }

    /// Whether what follows `text` on its line might be part of a comment.
    pub(super) fn may_end_in_line_comment(self, text: &str) -> bool {
        match self {
            Self::Json => text.contains("//"),
            Self::Toml => text.contains('#'),
            Self::Xml => false,
        }
    }
}

impl fmt::Display for Syntax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Json => "JSON",
            Self::Toml => "TOML",
            Self::Xml => "XML",
        })
    }
}
