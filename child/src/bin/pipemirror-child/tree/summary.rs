//! A value as one line, at the cost of the line and not of the value.

use pipemirror_child::Value;

/// What a piece of a line is, for its colour.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Text,
    Number,
    Keyword,
    Structure,
}

/// The first `most` characters, with escapes for those that a terminal would act on.
pub(super) fn printable(text: &str, most: usize) -> String {
    let mut shown = String::new();
    for c in text.chars().take(most) {
        // These break or reorder a line.
        let is_layout = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}')
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || is_layout { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// Enough of `value` to fill `width`. Of one that is open, only its size.
pub(super) fn summary(value: &Value, is_open: bool, width: usize) -> Vec<(Kind, String)> {
    let mut line = Line { pieces: Vec::new(), room: width };
    match value {
        Value::List(items) if is_open => line.count(items.len(), "item"),
        Value::Map(map) if is_open => line.count(map.len(), "key"),
        _ => line.value(value),
    }
    line.pieces
}

struct Line {
    pieces: Vec<(Kind, String)>,
    room: usize,
}

impl Line {
    fn push(&mut self, kind: Kind, text: &str) {
        let text = printable(text, self.room);
        self.room = self.room.saturating_sub(text.chars().count());
        self.pieces.push((kind, text));
    }

    fn count(&mut self, count: usize, noun: &str) {
        self.push(Kind::Structure, &format!("{count} {noun}{}", if count == 1 { "" } else { "s" }));
    }

    fn value(&mut self, value: &Value) {
        match value {
            Value::Text(text) => {
                for it in ["\"", text, "\""] {
                    self.push(Kind::Text, it);
                }
            }
            Value::Int(int) => self.push(Kind::Number, &int.to_string()),
            Value::Float(float) => self.push(Kind::Number, &format!("{float:?}")),
            Value::Bytes(bytes) => {
                self.count(bytes.len(), "byte");
                for byte in bytes.iter().take(self.room) {
                    self.push(Kind::Number, &format!(" {byte:02x}"));
                }
            }
            Value::List(items) => self.items(["[", "]"], items.iter().map(|item| (None, item))),
            Value::Map(map) => self.items(["{", "}"], map.iter().map(|(key, it)| (Some(key), it))),
            other => self.push(Kind::Keyword, &other.to_string()),
        }
    }

    fn items<'a>(
        &mut self,
        [open, close]: [&str; 2],
        items: impl Iterator<Item = (Option<&'a String>, &'a Value)>,
    ) {
        self.push(Kind::Structure, open);
        for (index, (key, item)) in items.enumerate() {
            if self.room == 0 {
                return;
            }
            if index > 0 {
                self.push(Kind::Structure, ", ");
            }
            if let Some(key) = key {
                self.push(Kind::Structure, key);
                self.push(Kind::Structure, ": ");
            }
            self.value(item);
        }
        self.push(Kind::Structure, close);
    }
}
