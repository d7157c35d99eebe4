//! What the keys do.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

/// For the foot of the screen, with the most needed first, since a narrow one shows only those.
pub(super) const HELP: [(&str, &str); 6] = [
    ("q", "quit"),
    ("↑↓", "move"),
    ("←→", "fold"),
    ("-+", "fold all"),
    ("PgUp PgDn", "page"),
    ("Home End", "jump"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Up,
    Down,
    PageUp,
    PageDown,
    First,
    Last,
    /// Folds the row, or else goes to its parent.
    Out,
    /// Unfolds the row, or else goes to its first item.
    In,
    Toggle,
    /// Folds the deepest open level, everywhere.
    Shallower,
    Deeper,
}

impl Key {
    pub(super) fn of(event: KeyEvent) -> Option<Self> {
        Some(match event.code {
            KeyCode::Up | KeyCode::Char('k') => Self::Up,
            KeyCode::Down | KeyCode::Char('j') => Self::Down,
            KeyCode::PageUp => Self::PageUp,
            KeyCode::PageDown => Self::PageDown,
            KeyCode::Home | KeyCode::Char('g') => Self::First,
            KeyCode::End | KeyCode::Char('G') => Self::Last,
            KeyCode::Left | KeyCode::Char('h') => Self::Out,
            KeyCode::Right | KeyCode::Char('l') => Self::In,
            KeyCode::Enter | KeyCode::Char(' ') => Self::Toggle,
            KeyCode::Char('-') => Self::Shallower,
            KeyCode::Char('+' | '=') => Self::Deeper,
            _ => return None,
        })
    }
}

/// In raw mode, Ctrl-C is a key and not a signal.
pub(super) fn leaves(event: KeyEvent) -> bool {
    match event.code {
        KeyCode::Char('c' | 'd') => event.modifiers.contains(KeyModifiers::CONTROL),
        code => matches!(code, KeyCode::Char('q') | KeyCode::Esc),
    }
}
