//! The throughput as an SVG bar chart.

use std::fmt::{self, Write};

use crate::contenders::PIPEMIRROR;
use crate::figures::{Results, Rounded};

const WIDTH: usize = 720;
const TITLE_HEIGHT: usize = 44;
const ROW_HEIGHT: usize = 28;
const BAR_HEIGHT: usize = 18;
const BARS_LEFT: f64 = 130.0;
const LONGEST_BAR: f64 = 530.0;
const GAP: f64 = 8.0;

/// A bar for each median, fastest first, on a linear scale from zero. A line spans the spread.
pub(crate) fn bars(title: &str, results: &Results<1>) -> Result<String, fmt::Error> {
    let mut bars: Vec<_> = results.0.iter().map(|(name, [figure])| (name, figure)).collect();
    bars.retain(|(_, figure)| !figure.median().is_nan());
    bars.sort_by(|(_, a), (_, b)| b.median().total_cmp(&a.median()));
    let scale = LONGEST_BAR / bars.iter().map(|(_, figure)| figure.max()).fold(0.0, f64::max);
    let height = TITLE_HEIGHT + bars.len() * ROW_HEIGHT + BAR_HEIGHT / 2;

    let mut svg = String::new();
    // The background keeps the text legible on a dark page.
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13">
<title>{title}</title>
<rect width="100%" height="100%" fill="white"/>
<text x="{BARS_LEFT}" y="26" font-weight="bold">{title}</text>"#
    )?;
    for (index, (name, figure)) in bars.into_iter().enumerate() {
        let top = TITLE_HEIGHT + index * ROW_HEIGHT;
        let middle = top + BAR_HEIGHT / 2;
        let is_ours = name.starts_with(PIPEMIRROR);
        let fill = if is_ours { "#2f7ed8" } else { "#b0b7bf" };
        let length = figure.median() * scale;
        let median = Rounded(figure.median());
        let [least, most] = [figure.min(), figure.max()].map(|value| BARS_LEFT + value * scale);
        let name_end = BARS_LEFT - GAP;
        let value_start = most + GAP;
        writeln!(
            svg,
            r#"<text x="{name_end}" y="{middle}" dy="0.35em" text-anchor="end">{name}</text>
<rect x="{BARS_LEFT}" y="{top}" width="{length:.1}" height="{BAR_HEIGHT}" fill="{fill}"/>
<path d="M{least:.1} {middle}H{most:.1}" stroke="black"/>
<text x="{value_start:.1}" y="{middle}" dy="0.35em">{median}</text>"#
        )?;
    }
    Ok(svg + "</svg>\n")
}
