//! What commands print: one line of JSON for a program, or a layout for a person.

use pipemirror_cli::{COMMANDS, place};
use pipemirror_parent::{ChangedPath, ChildInfo, Map, Parent, Value};

use crate::terminal::is_interactive;

/// How much of a value a person is shown in a list of changes.
const PREVIEW: usize = 60;

pub(crate) fn value(value: &Value) -> String {
    if is_interactive() { format!("{value:#}") } else { value.to_string() }
}

pub(crate) fn status(parent: &Parent<Value>) -> String {
    let seq = parent.seq();
    let changed = parent.is_changed();
    let children = parent.children();
    if is_interactive() {
        let changes = if changed { "unsaved changes" } else { "no unsaved changes" };
        let rows = children.iter().map(|child| match child.lag {
            0 => format!("\n  {child}"),
            lag => format!("\n  {child}, {lag} behind"),
        });
        return format!(
            "seq {seq}, {changes}, {}{}",
            children_in_words(children.len()),
            rows.collect::<String>()
        );
    }
    let child = |child: ChildInfo| {
        let pid = child.pid.into();
        let format = child.format.to_string().into();
        let acked = child.acked.into();
        Map::from_iter([
            ("pid", pid),
            ("format", format),
            ("acked", acked),
            ("lag", Value::from(child.lag)),
        ])
    };
    let children = Value::from_iter(children.into_iter().map(child));
    Value::from(Map::from_iter([
        ("seq", seq.into()),
        ("changed", changed.into()),
        ("children", children),
    ]))
    .to_string()
}

pub(crate) fn children_in_words(children: usize) -> String {
    format!("{children} {}", if children == 1 { "child" } else { "children" })
}

pub(crate) fn changes(parent: &Parent<Value>) -> String {
    let changes = parent.changed_paths();
    if !is_interactive() {
        Value::from_iter(changes.into_iter().map(change_as_json)).to_string()
    } else if changes.is_empty() {
        "no unsaved changes".into()
    } else {
        changes.iter().map(change_as_text).collect::<Vec<_>>().join("\n")
    }
}

fn change_as_json(ChangedPath { path, original, current, .. }: ChangedPath) -> Map {
    let entries =
        [("path", Some(path.as_str().into())), ("original", original), ("current", current)];
    entries.into_iter().filter_map(|(key, value): (_, Option<Value>)| Some((key, value?))).collect()
}

fn change_as_text(ChangedPath { path, original, current, .. }: &ChangedPath) -> String {
    let preview = |value: &Option<Value>| {
        let text = value.as_ref().map_or_else(|| "(nothing)".into(), Value::to_string);
        if text.chars().nth(PREVIEW).is_some() { format!("{text:.PREVIEW$}...") } else { text }
    };
    format!("{}: {} -> {}", place(path), preview(original), preview(current))
}

/// Describes one command, or all.
pub(crate) fn help(command: Option<&str>) -> String {
    let lines = COMMANDS
        .iter()
        .filter(|(name, ..)| command.is_none_or(|command| command == *name))
        .map(|(name, arguments, does)| format!("{:32}{does}\n", format!("{name} {arguments}")));
    let patch = "[{\"op\": ...}]                   apply an RFC 6902 patch as one commit\n";
    lines.collect::<String>()
        + if command.is_none() { patch } else { "" }
        + "\nPOINTER is like /goods/0/price; in double quotes if it is empty or has spaces.\n\
           VALUE is JSON; where the target holds text, plain words will do."
}
