//! Tells a setting that has been commented out from a comment in words.
//!
//! A mistake in one direction leaves a comment behind, and in the other deletes a setting. So this
//! says yes to whatever starts like one.

use super::syntax::Syntax;

/// Whether any line of a comment reads as a setting, or as a part of one.
pub(super) fn is_disabled_setting(syntax: Syntax, comment: &str) -> bool {
    if comment.starts_with("<?") {
        return false;
    }
    let inside = comment.strip_prefix("<!--").unwrap_or(comment);
    let inside = inside.strip_suffix("-->").or(inside.strip_suffix("*/")).unwrap_or(inside);
    inside.lines().any(|line| {
        let line = line.trim_start_matches(['#', '/', '*', ' ', '\t']).trim_end();
        match syntax {
            Syntax::Xml => line.starts_with('<') || line.ends_with("/>") || line.contains("</"),
            Syntax::Json | Syntax::Toml => is_setting(syntax, line),
        }
    })
}

fn is_setting(syntax: Syntax, line: &str) -> bool {
    // The setting may have a comment of its own.
    let is_end = |rest: &str| {
        let rest = rest.trim_start_matches([',', ' ', '[', ']', '{', '}']);
        rest.is_empty() || syntax.comment_len(rest).is_some()
    };
    // A header, or a line of a value in brackets. `[1] says so` is neither.
    let mut closings = line.match_indices([']', '}']);
    if line.starts_with(['[', '{', ']', '}'])
        && (is_end(line) || closings.any(|(at, _)| is_end(&line[at..])))
    {
        return true;
    }
    let line = line.trim_start_matches(['[', '{', ' ']);
    let is_quoted = line.starts_with(['"', '\'']);
    let Some((word, rest)) = split_key(line) else { return false };
    let is_assigned = match syntax {
        Syntax::Toml => rest.starts_with('='),
        Syntax::Json | Syntax::Xml => is_quoted && rest.starts_with(':'),
    };
    // A list's item, or several.
    let is_value =
        is_quoted || word.parse::<f64>().is_ok() || ["true", "false", "null"].contains(&word);
    is_assigned || (is_value && (is_end(rest) || line.ends_with(',')))
}

/// The word, the quoted text or the dotted key that `line` starts with, and what follows it.
fn split_key(line: &str) -> Option<(&str, &str)> {
    let mut quote = None;
    let mut is_escaped = false;
    let is_past_key = |c: char| {
        let was_escaped = std::mem::take(&mut is_escaped);
        match quote {
            Some('"') if was_escaped || c == '\\' => is_escaped = !was_escaped,
            Some(open) if c == open => quote = None,
            Some(_) => {}
            None if c == '"' || c == '\'' => quote = Some(c),
            None => return !c.is_alphanumeric() && !"_-.".contains(c),
        }
        false
    };
    let (key, rest) = line.split_at(line.find(is_past_key).unwrap_or(line.len()));
    (!key.is_empty()).then_some((key, rest.trim_start()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_are_told_from_words() {
        for (syntax, settings, words) in [
            (
                Syntax::Json,
                &[
                    r#"// "a": 1,"#,
                    r#"/* "a\"b" : { */"#,
                    "// },",
                    r#"// "x", // why"#,
                    "// 80,",
                    "/*\n * \"a\": 1\n */",
                ][..],
                &[
                    "// TODO: more",
                    r#"// "dark" is nicer"#,
                    "// 80 is usual",
                    "//",
                    "// [1] says so",
                    "// Ports",
                ][..],
            ),
            (
                Syntax::Toml,
                &[
                    "#a=1",
                    "## a.'b c' = x",
                    "# [t] # why",
                    "# [[t.u]]",
                    "#   1.5, 2,",
                    "# ]",
                    "# { a = 1 },",
                ],
                &["# Note: a = 1 is best", "# Cheap.", "# ====", "# It's on", "# 2, at most"],
            ),
            (
                Syntax::Xml,
                &["<!-- <a b='1'/> -->", "<!--\n  Old:\n  <a>1</a>\n-->"],
                &["<!-- a < b -->", "<!-- Use <b> for bold -->", "<?p ?>"],
            ),
        ] {
            for setting in settings {
                assert!(is_disabled_setting(syntax, setting), "{setting}");
            }
            for words in words {
                assert!(!is_disabled_setting(syntax, words), "{words}");
            }
        }
    }
}
