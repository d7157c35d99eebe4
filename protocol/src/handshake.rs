//! The first line in each direction. It is XML, whatever format follows.

use pipemirror_model::__private::Schema;
use pipemirror_model::{EditError, Limits, Pointer};

use crate::Format;
use crate::format::Result;
use crate::xml::{Element, Reader};

/// The protocol's version. Each side states the newest that it speaks, and the lower one counts.
const VERSION: u64 = 1;

/// Tells a parent which of the commands that it started a connection belongs to, even through a
/// wrapper script.
pub const LAUNCH_VARIABLE: &str = "PIPEMIRROR_LAUNCH";

/// The format that a child asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// This one.
    Exactly(Format),
    /// The parent's default.
    Any,
}

/// A child's first message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The format for everything after the welcome.
    pub format: Wanted,
    /// Whether the child promises to acknowledge all that it reads.
    pub acks: bool,
    /// The subtree to mirror.
    pub only: Option<Pointer>,
    /// The epoch and the sequence number of what the child already holds.
    pub resume: Option<(u64, u64)>,
    /// The value of [`LAUNCH_VARIABLE`].
    pub launch: Option<u64>,
}

impl Hello {
    /// Appends the line.
    pub fn write(&self, out: &mut Vec<u8>) {
        let format = match self.format {
            Wanted::Exactly(format) => format.to_string(),
            Wanted::Any => "any".to_owned(),
        };
        Element::new("hello", out)
            .number("version", VERSION)
            .attribute("format", &format)
            .flag("acks", self.acks)
            .optional_text("only", self.only.as_ref().map(Pointer::as_str))
            .optional("epoch", self.resume.map(|(epoch, _)| epoch))
            .optional("resume", self.resume.map(|(_, seq)| seq))
            .optional("launch", self.launch);
        out.push(b'\n');
    }

    /// Reads the line, and ignores the parts that it does not know.
    pub fn read(line: &[u8]) -> Result<Self> {
        Reader::message(line, Limits::default().nesting, |xml, tag| {
            if tag.name() != "hello" {
                return Err(tag.unexpected("<hello/>"));
            }
            xml.skip(tag)?;
            tag.parse_optional::<std::num::NonZeroU64>("version")?;
            Ok(Self {
                format: match tag.attribute("format")?.as_deref() {
                    None => Wanted::Exactly(Format::Xml),
                    Some("any") => Wanted::Any,
                    Some(name) => Wanted::Exactly(name.parse().map_err(EditError::malformed)?),
                },
                acks: tag.parse_optional("acks")?.unwrap_or(false),
                only: tag.attribute("only")?.map(|only| only.parse()).transpose()?,
                resume: tag.parse_optional("epoch")?.zip(tag.parse_optional("resume")?),
                launch: tag.parse_optional("launch")?,
            })
        })
    }
}

/// A parent's first message.
#[derive(Clone, Debug)]
pub struct Welcome {
    /// The format for everything after this.
    pub format: Format,
    /// Tells this run of the parent from others.
    pub epoch: u64,
    /// If the child's state is kept: the parent's sequence number. Otherwise a snapshot follows.
    pub resumed: Option<u64>,
    /// The subtree that the child gets.
    pub only: Pointer,
    /// The subtree's type.
    pub schema: Schema,
}

impl Welcome {
    /// Appends the line.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        Element::new("welcome", out)
            .number("version", VERSION)
            .attribute("format", &self.format.to_string())
            .number("epoch", self.epoch)
            .optional("resumed", self.resumed)
            .optional_text("only", Some(self.only.as_str()).filter(|only| !only.is_empty()))
            .value(&self.schema.to_value()?);
        out.push(b'\n');
        Ok(())
    }

    /// Reads the line, or the reason for which the parent refuses.
    pub fn read(line: &[u8]) -> Result<std::result::Result<Self, String>> {
        Reader::message(line, Limits::default().nesting, |xml, tag| match tag.name() {
            "error" => Ok(Err(xml.text(tag)?.into_owned())),
            "welcome" if tag.parse::<u64>("version")? == VERSION => Ok(Ok(Self {
                format: tag.parse("format")?,
                epoch: tag.parse("epoch")?,
                resumed: tag.parse_optional("resumed")?,
                only: tag.parse_optional("only")?.unwrap_or_default(),
                schema: Schema::from_value(&xml.optional_value(tag)?.unwrap_or_default())?,
            })),
            _ => Err(tag.unexpected("a welcome to version 1")),
        })
    }
}

/// The line that a parent sends in place of a welcome.
pub fn refusal_line(reason: &str) -> Vec<u8> {
    let mut line = Vec::new();
    Element::new("error", &mut line).text(reason);
    line.push(b'\n');
    line
}
