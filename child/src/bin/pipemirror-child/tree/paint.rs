//! A page on the screen, between the link's state and the keys.

use crossterm::style::{Color, ContentStyle as Style, Stylize};
use pipemirror_child::State;

use super::keys::HELP;
use super::line::{Line, Size, cut_to, span};
use super::summary::{Kind, printable};
use super::view::{Page, Row};

/// One line above the rows, and two below.
const OTHER_LINES: u16 = 3;

pub(super) struct Header<'a> {
    pub(super) pipe: &'a str,
    pub(super) state: State,
    pub(super) seq: u64,
    pub(super) remark: Option<&'a str>,
}

/// Colour only ever repeats what a mark or a word says.
pub(super) struct Palette {
    pub(super) has_colour: bool,
}

impl Palette {
    pub(super) fn from_env() -> Self {
        Self { has_colour: std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()) }
    }

    fn of(&self, colour: Color) -> Style {
        if self.has_colour { Style::new().with(colour) } else { Style::new() }
    }

    fn piece(&self, kind: Kind) -> Style {
        match kind {
            Kind::Text => self.of(Color::DarkGreen),
            Kind::Number => self.of(Color::DarkCyan),
            Kind::Keyword => self.of(Color::DarkMagenta),
            Kind::Structure => Style::new().dim(),
        }
    }
}

/// The room for rows on a screen of this size.
pub(super) fn body_size(screen: Size) -> Size {
    Size::new(screen.width, screen.height.saturating_sub(OTHER_LINES))
}

/// Every line of a screen of this size.
pub(super) fn paint(size: Size, header: &Header<'_>, page: &Page, palette: &Palette) -> Vec<Line> {
    let mut lines = vec![header_line(header, palette, size.width.into())];
    let rows = page.rows.iter().enumerate();
    lines.extend(rows.map(|(line, row)| row_line(row, line == page.cursor, palette)));
    lines.resize(usize::from(body_size(size).height) + 1, Line::new());
    lines.push(vec![span(format!(" {}", page.pointer), Style::new())]);
    let help = HELP.map(|(keys, effect)| [format!(" {keys} ").bold(), format!("{effect} ").dim()]);
    lines.push(help.into_iter().flatten().collect());

    lines.truncate(size.height.into());
    lines.into_iter().map(|line| cut_to(size.width.into(), line)).collect()
}

fn header_line(header: &Header<'_>, palette: &Palette, width: usize) -> Line {
    let colour = if header.state == State::Live { Color::DarkGreen } else { Color::DarkRed };
    let remark = header.remark.map(|remark| format!("{}  ", printable(remark, width)));
    Line::from_iter([
        span(format!(" {} ", header.state), palette.of(colour).reverse().bold()),
        format!(" seq {}  ", header.seq).bold(),
        span(remark.unwrap_or_default(), palette.of(Color::DarkYellow)),
        printable(header.pipe, width).dim(),
    ])
}

fn row_line(row: &Row, has_cursor: bool, palette: &Palette) -> Line {
    let highlight = row.is_changed.then(|| palette.of(Color::DarkYellow).bold());
    let plain = highlight.unwrap_or_default();
    let fold = match row.is_open {
        Some(true) => '▾',
        Some(false) => '▸',
        None => ' ',
    };
    let mark = if row.is_changed { '●' } else { ' ' };
    let indent = row.depth * 2;
    let mut line = Line::from_iter([
        span(format!("{mark} {:indent$}{fold} ", ""), plain),
        span(&row.label, if has_cursor { plain.reverse() } else { plain }),
        span(": ", plain),
    ]);
    let piece = |(kind, text): &(Kind, String)| {
        span(text, highlight.unwrap_or_else(|| palette.piece(*kind)))
    };
    line.extend(row.value.iter().map(piece));
    line
}
