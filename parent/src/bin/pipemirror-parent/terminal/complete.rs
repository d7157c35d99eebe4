//! What Tab offers: commands, and pointers into the model.

use pipemirror_cli::COMMANDS;
use pipemirror_parent::{Pointer, Value};
use rustyline::completion::Pair;

/// Where the last word of `line` starts, and what it could become.
pub(super) fn complete(line: &str, model: &Value) -> (usize, Vec<Pair>) {
    let starts = word_starts(line);
    let start = starts[starts.len() - 1];
    let word = &line[start..];
    if starts.len() == 1 {
        let commands = COMMANDS.iter().filter(|(name, ..)| name.starts_with(word));
        let pair = |(name, arguments, _): &(&str, &str, _)| Pair {
            display: (*name).into(),
            replacement: format!("{name}{}", if arguments.is_empty() { "" } else { " " }),
        };
        return (start, commands.map(pair).collect());
    }
    let command = COMMANDS.iter().find(|(name, ..)| Some(*name) == line.split_whitespace().next());
    let argument = command.and_then(|(_, arguments, _)| arguments.split(' ').nth(starts.len() - 2));
    let is_pointer = matches!(argument, Some("POINTER" | "[POINTER]" | "FROM" | "TO"));
    (start, is_pointer.then(|| pointers(word, model)).flatten().unwrap_or_default())
}

/// A blank at the end starts an empty word. One inside quotes starts none.
fn word_starts(line: &str) -> Vec<usize> {
    let mut starts = vec![0];
    let mut quoted = false;
    let mut escaped = false;
    for (at, c) in line.char_indices() {
        if c == ' ' && !quoted {
            // Several blanks in a row start only one word.
            starts.pop_if(|start| *start == at);
            starts.push(at + 1);
        }
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
    }
    starts
}

fn pointers(word: &str, model: &Value) -> Option<Vec<Pair>> {
    let is_quoted = word.starts_with('"');
    let typed = if is_quoted {
        format!("{word}\"").parse::<Value>().ok()?.as_str()?.to_owned()
    } else {
        word.into()
    };
    let outer: Pointer = typed.rsplit_once('/').map_or("", |(outer, _)| outer).parse().ok()?;
    let parts: Box<dyn Iterator<Item = (Pointer, &Value)>> = match model.pointer(&outer)? {
        Value::Map(map) => Box::new(map.iter().map(|(key, part)| (outer.child(key), part))),
        Value::List(items) => Box::new(
            items.iter().enumerate().map(|(at, item)| (outer.child(&at.to_string()), item)),
        ),
        _ => return None,
    };
    let pair = |(path, part): (Pointer, &Value)| {
        let is_leaf = !matches!(part, Value::Map(_) | Value::List(_));
        let mut replacement = path.as_str().to_owned();
        if is_quoted || replacement.contains(|c: char| c.is_whitespace() || c.is_control()) {
            replacement = Value::from(replacement).to_string();
            // The quote stays open for a pointer that may go on.
            replacement.truncate(replacement.len() - usize::from(!is_leaf));
        }
        Pair {
            display: path.to_string(),
            replacement: replacement + if is_leaf { " " } else { "" },
        }
    };
    Some(parts.filter(|(path, _)| path.as_str().starts_with(&typed)).map(pair).collect())
}
