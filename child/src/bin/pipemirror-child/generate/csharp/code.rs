//! Writes C# lines, blocks and doc comments.

use super::super::names::{Astral, comment_lines, quoted};

/// A list of parameters that is longer than this gets a line for each.
const LONGEST_PARAMETERS: usize = 80;

#[derive(Default)]
pub(super) struct Code {
    text: String,
    depth: usize,
}

impl Code {
    pub(super) fn line(&mut self, line: &str) {
        self.text.extend(std::iter::repeat_n("    ", self.depth));
        self.text.push_str(line);
        self.text.push('\n');
    }

    /// Sets what follows apart from what came before, unless it is the first in its block.
    pub(super) fn gap(&mut self) {
        if !self.text.ends_with("{\n") {
            self.text.push('\n');
        }
    }

    pub(super) fn open(&mut self) {
        self.line("{");
        self.depth += 1;
    }

    pub(super) fn close(&mut self) {
        self.depth -= 1;
        self.line("}");
    }

    /// Starts a member or a type, with its doc comment if it has one.
    pub(super) fn begin(&mut self, doc: &str) {
        self.gap();
        self.doc(doc);
    }

    pub(super) fn doc(&mut self, doc: &str) {
        let escaped = doc.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        match comment_lines(&escaped).as_slice() {
            [] => {}
            [line] => self.line(&format!("/// <summary>{line}</summary>")),
            lines => {
                self.line("/// <summary>");
                for line in lines {
                    self.line(format!("/// {line}").trim_end());
                }
                self.line("/// </summary>");
            }
        }
    }

    /// Writes `head(parameters)tail`.
    pub(super) fn signature(&mut self, head: &str, parameters: &[String], tail: &str) {
        let joined = parameters.join(", ");
        if joined.len() <= LONGEST_PARAMETERS {
            return self.line(&format!("{head}({joined}){tail}"));
        }
        self.line(&format!("{head}("));
        for (index, parameter) in parameters.iter().enumerate() {
            let end = if index + 1 < parameters.len() { ",".into() } else { format!("){tail}") };
            self.line(&format!("    {parameter}{end}"));
        }
    }

    pub(super) fn finish(self) -> String {
        self.text
    }
}

pub(super) fn literal(text: &str) -> String {
    quoted(text, Astral::Surrogates)
}
