//! Shows the messages on the wire as XML, whichever format carries them.

use pipemirror_model::__private::Encoder;
use tracing::Level;

use crate::format::{Limit, Source};
use crate::{Format, inbox::Inbox, message::Down, message::Up};

/// The `tracing` target. Each event is one message, at the trace level.
pub const TARGET: &str = "pipemirror::wire";

/// Whether anybody is looking.
#[inline]
pub fn is_on() -> bool {
    tracing::enabled!(target: TARGET, Level::TRACE)
}

/// Shows a line that is XML already. `from` says who sent it.
pub fn line(from: &str, line: &[u8]) {
    tracing::trace!(target: TARGET, "{from}: {}", pipemirror_model::__private::Printable(String::from_utf8_lossy(line).trim_end()));
}

/// Shows a parent's message.
#[inline]
pub fn down(message: &Down<'_>, source: Source<'_>) {
    if is_on() {
        let mut out = Encoder::default();
        match Format::Xml.wire().write_down(message, source, &mut out) {
            Ok(()) => line("parent", &out.bytes),
            Err(_) => line("parent", b"(a snapshot's chunk, or a message that XML cannot show)"),
        }
    }
}

/// Shows a run of a parent's messages.
#[inline]
pub fn encoded_down(bytes: &[u8], format: Format, source: Source<'_>) {
    if is_on() {
        let mut inbox = Inbox::default();
        inbox.push(bytes);
        while let Ok(Some(content)) = inbox.next(format.wire(), Limit::down(source.limits, format))
        {
            down(
                &format.wire().read_down(content, source.limits.nesting).unwrap_or(Down::Unknown),
                source,
            );
        }
    }
}

/// Shows a child's message.
#[inline]
pub fn up(message: &Up) {
    if is_on() {
        let mut out = Encoder::default();
        Format::Xml.wire().write_up(message, &mut out);
        line("child", &out.bytes);
    }
}
