//! A page on the screen, between the link's state and the keys.

use pipemirror_child::State;
use ratatui::Frame;
use ratatui::layout::Size;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};

use super::keys::HELP;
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
        if self.has_colour { Style::new().fg(colour) } else { Style::new() }
    }

    fn piece(&self, kind: Kind) -> Style {
        match kind {
            Kind::Text => self.of(Color::Green),
            Kind::Number => self.of(Color::Cyan),
            Kind::Keyword => self.of(Color::Magenta),
            Kind::Structure => Style::new().dim(),
        }
    }
}

/// The room for rows on a screen of this size.
pub(super) fn body_size(screen: Size) -> Size {
    Size::new(screen.width, screen.height.saturating_sub(OTHER_LINES))
}

pub(super) fn paint(frame: &mut Frame<'_>, header: &Header<'_>, page: &Page, palette: &Palette) {
    let area = frame.area();
    let mut lines = vec![header_line(header, palette, area.width.into())];
    let rows = page.rows.iter().enumerate();
    lines.extend(rows.map(|(line, row)| row_line(row, line == page.cursor, palette)));
    lines.resize(usize::from(body_size(area.as_size()).height) + 1, Line::default());
    lines.push(Line::from_iter([" ", &page.pointer]));
    let help = HELP.map(|(keys, effect)| [format!(" {keys} ").bold(), format!("{effect} ").dim()]);
    lines.push(help.into_iter().flatten().collect());

    for (line, area) in lines.iter().zip(area.rows()) {
        frame.render_widget(line, area);
        if line.width() > area.width.into()
            && let Some(last) = area.columns().next_back()
        {
            frame.render_widget("…", last);
        }
    }
}

fn header_line(header: &Header<'_>, palette: &Palette, width: usize) -> Line<'static> {
    let colour = if header.state == State::Live { Color::Green } else { Color::Red };
    let remark = header.remark.map(|remark| format!("{}  ", printable(remark, width)));
    Line::from_iter([
        Span::styled(format!(" {} ", header.state), palette.of(colour).reversed().bold()),
        format!(" seq {}  ", header.seq).bold(),
        Span::styled(remark.unwrap_or_default(), palette.of(Color::Yellow)),
        printable(header.pipe, width).dim(),
    ])
}

fn row_line<'a>(row: &'a Row, has_cursor: bool, palette: &Palette) -> Line<'a> {
    let highlight = row.is_changed.then(|| palette.of(Color::Yellow).bold());
    let plain = highlight.unwrap_or_default();
    let fold = match row.is_open {
        Some(true) => '▾',
        Some(false) => '▸',
        None => ' ',
    };
    let mark = if row.is_changed { '●' } else { ' ' };
    let indent = row.depth * 2;
    let mut line = Line::from_iter([
        Span::styled(format!("{mark} {:indent$}{fold} ", ""), plain),
        Span::styled(&row.label, if has_cursor { plain.reversed() } else { plain }),
        Span::styled(": ", plain),
    ]);
    let piece = |(kind, text): &'a (Kind, String)| {
        Span::styled(text, highlight.unwrap_or_else(|| palette.piece(*kind)))
    };
    line.extend(row.value.iter().map(piece));
    line
}
