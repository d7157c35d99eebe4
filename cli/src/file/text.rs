//! Bytes to text and back: encodings, byte-order marks and line ends.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::flaw::{Flaw, HALF_A_PAIR};

/// How a file's text is stored.
#[derive(Clone, Copy)]
pub struct Style {
    encoding: &'static Encoding,
    bom: bool,
    /// Whether every line ends in CR LF.
    crlf: bool,
    repertoire: Repertoire,
}

/// How much of an encoding other readers know. `encoding_rs` takes ASCII and the ISO encodings for
/// the Windows code pages that extend them.
#[derive(Clone, Copy)]
enum Repertoire {
    Whole,
    /// Not the bytes from 0x80 to 0x9F.
    Iso,
    Ascii,
}

impl Default for Style {
    fn default() -> Self {
        Self { encoding: UTF_8, bom: false, crlf: false, repertoire: Repertoire::Whole }
    }
}

/// Whether text that starts like this is in units wider than a byte.
pub fn is_wide(start: &[u8]) -> bool {
    utf16(start).is_some()
}

/// Without a mark, the zero half of the first character tells: every syntax starts with ASCII.
fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The text, without its mark and with LF for CR LF. An encoding is never guessed.
pub fn decode(bytes: &[u8]) -> Result<(Cow<'_, str>, Style), Flaw> {
    let (text, style) = decode_exactly(bytes)?;
    Ok((if text.contains("\r\n") { text.replace("\r\n", "\n").into() } else { text }, style))
}

/// The text that [`Style::encode`] makes these bytes of. It keeps CR LF if only some lines have it.
pub(super) fn decode_to_edit(bytes: &[u8]) -> Result<(Cow<'_, str>, Style), Flaw> {
    let (text, style) = decode_exactly(bytes)?;
    Ok((if style.crlf { text.replace("\r\n", "\n").into() } else { text }, style))
}

fn decode_exactly(bytes: &[u8]) -> Result<(Cow<'_, str>, Style), Flaw> {
    if let [0xff, 0xfe, 0, 0, ..]
    | [0, 0, 0xfe, 0xff, ..]
    | [1..=0xff, 0, 0, 0, ..]
    | [0, 0, 0, 1..=0xff, ..] = bytes
    {
        return Err(Flaw::at("", 0, "UTF-32 is not supported: save the file as UTF-8"));
    }
    let mark = Encoding::for_bom(bytes);
    let encoding = match mark.map(|(encoding, _)| encoding).or_else(|| utf16(bytes)) {
        Some(encoding) => encoding,
        None => declared(bytes)?,
    };
    let label = label(bytes).unwrap_or_default().to_lowercase();
    let repertoire = match label.as_str() {
        _ if !encoding.is_single_byte() => Repertoire::Whole,
        "ascii" | "us-ascii" | "ansi_x3.4-1968" => Repertoire::Ascii,
        _ if label.starts_with("iso") || label.starts_with('l') => Repertoire::Iso,
        _ => Repertoire::Whole,
    };
    let bytes = &bytes[mark.map_or(0, |(_, len)| len)..];
    let text: Cow<'_, str> = if encoding == UTF_8 {
        from_utf8(bytes)?.into()
    } else {
        transcode(bytes, encoding)?.into()
    };
    let crlf = text.contains('\n') && text.matches("\r\n").count() == text.matches('\n').count();
    Ok((text, Style { encoding, bom: mark.is_some(), crlf, repertoire }))
}

/// The name of the encoding in an XML declaration.
fn label(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(rest.split(|&byte| byte == b'>').next()?).ok()?;
    declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}

/// The encoding in an XML declaration, or else UTF-8.
fn declared(bytes: &[u8]) -> Result<&'static Encoding, Flaw> {
    let Some(label) = label(bytes) else { return Ok(UTF_8) };
    let unknown = format!("the encoding {label:.40?} is not supported: save the file as UTF-8");
    let encoding = Encoding::for_label_no_replacement(label.as_bytes());
    // This makes UTF-8 of UTF-16, which is what .NET's `StringWriter` declares whatever it writes.
    Ok(encoding.ok_or_else(|| Flaw::at("", 0, unknown))?.output_encoding())
}

fn from_utf8(bytes: &[u8]) -> Result<&str, Flaw> {
    str::from_utf8(bytes).map_err(|error| {
        let (good, bad) = bytes.split_at(error.valid_up_to());
        let cause = format!(
            "the byte 0x{:02X} is not UTF-8, and no other encoding is declared: save the file as UTF-8",
            bad[0]
        );
        Flaw::at(&String::from_utf8_lossy(good), good.len(), cause)
    })
}

fn transcode(bytes: &[u8], encoding: &'static Encoding) -> Result<String, Flaw> {
    let name = encoding.name();
    // Every byte means something in a code page, so nothing else would notice the garbling.
    if encoding.is_single_byte()
        && let Ok(text) = str::from_utf8(bytes)
        && let Some(at) = text.find(|c: char| !c.is_ascii())
    {
        let cause =
            format!("this looks like UTF-8, but {name} is declared: correct the declaration");
        return Err(Flaw::at(text, at, cause));
    }
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    let mut rest = bytes;
    loop {
        text.reserve(rest.len() + 4);
        match decoder.decode_to_string_without_replacement(rest, &mut text, true) {
            (DecoderResult::InputEmpty, _) => return Ok(text),
            (DecoderResult::OutputFull, read) => rest = &rest[read..],
            (DecoderResult::Malformed(len, _), _) => {
                let is_half = len == 2 && [UTF_16LE, UTF_16BE].contains(&encoding);
                let detail = if is_half { format!(": {HALF_A_PAIR}") } else { String::new() };
                return Err(Flaw::at(
                    &text,
                    text.len(),
                    format_args!("this is not valid {name}{detail}"),
                ));
            }
        }
    }
}

impl Style {
    /// The inverse of [`decode_to_edit`].
    pub(super) fn encode(self, mut text: String) -> Vec<u8> {
        if self.crlf {
            text = text.replace('\n', "\r\n");
        }
        if self.bom {
            text.insert(0, '\u{feff}');
        }
        if self.encoding == UTF_16LE {
            return text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        }
        if self.encoding == UTF_16BE {
            return text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        }
        if self.encoding == UTF_8 {
            text.into_bytes()
        } else {
            self.encoding.encode(&text).0.into_owned()
        }
    }

    /// Whether the encoding has this character. Only XML declares one that may not.
    pub(super) fn has(self, c: char) -> bool {
        if c.is_ascii() || self.encoding.output_encoding() == UTF_8 {
            return true;
        }
        let text = c.to_string();
        let bytes = self.encoding.encode(&text).0;
        let comes_back = self.encoding.decode_without_bom_handling(&bytes).0 == text;
        match self.repertoire {
            Repertoire::Whole => comes_back,
            Repertoire::Iso => comes_back && bytes[0] >= 0xa0,
            Repertoire::Ascii => false,
        }
    }
}
