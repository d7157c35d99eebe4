//! A line of styled text, and the room that there is for it.

use crossterm::style::{ContentStyle, StyledContent};
use unicode_width::UnicodeWidthStr;

/// In the terminal's cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Size {
    pub(super) width: u16,
    pub(super) height: u16,
}

impl Size {
    pub(super) fn new(width: u16, height: u16) -> Self {
        Self { width, height }
    }
}

pub(super) type Span = StyledContent<String>;

/// It has no control characters.
pub(super) type Line = Vec<Span>;

pub(super) fn span(text: impl Into<String>, style: ContentStyle) -> Span {
    StyledContent::new(style, text.into())
}

/// `line`, or as much of it as fits before a `…`.
pub(super) fn cut_to(width: usize, line: Line) -> Line {
    if line.iter().map(|span| span.content().width()).sum::<usize>() <= width {
        return line;
    }
    let Some(mut room) = width.checked_sub(1) else { return Line::new() };
    let mut kept = Line::new();
    for whole in line {
        let text = whole.content();
        let ends = text.char_indices().map(|(at, character)| at + character.len_utf8());
        let end = ends.take_while(|&end| text[..end].width() <= room).last().unwrap_or(0);
        room -= text[..end].width();
        kept.push(span(&text[..end], *whole.style()));
        if end < text.len() {
            kept.push(span("…", *whole.style()));
            break;
        }
    }
    kept
}
