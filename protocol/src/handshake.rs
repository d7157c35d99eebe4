//! The first line in each direction. It is XML, whatever format follows.

use std::num::NonZeroU64;

use pipemirror_model::__private::Schema;
use pipemirror_model::{EditError, Limits, Pointer, Value};

use crate::Format;
use crate::call::MethodInfo;
use crate::format::Result;
use crate::xml::{Element, Reader, Tag};

/// The protocol's version. Each side states the newest that it speaks, and the lower one counts.
pub const VERSION: u64 = 2;

/// The version that has calls and signals.
pub const FIRST_WITH_CALLS: u64 = 2;

/// The version whose maps can have an order of their own.
pub const FIRST_WITH_ORDERED_MAPS: u64 = 2;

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
    /// The newest version that the child speaks.
    pub version: u64,
    /// The format for everything after the welcome.
    pub format: Wanted,
    /// Whether the child promises to acknowledge all that it reads.
    pub acks: bool,
    /// The subtree to mirror.
    pub only: Option<Pointer>,
    /// False for a caller, which wants no model and no signals. From version 2.
    pub wants_model: bool,
    /// The run of a parent that the child has followed before.
    pub epoch: Option<u64>,
    /// The sequence number of the model that it holds from that run.
    pub resume: Option<u64>,
    /// The number of the last signal that it has had from that run. From version 2.
    pub last_signal: Option<u64>,
    /// The value of [`LAUNCH_VARIABLE`].
    pub launch: Option<u64>,
}

/// The hello of a child of this version that holds nothing, and leaves the format to the parent.
impl Default for Hello {
    fn default() -> Self {
        Self {
            version: VERSION,
            format: Wanted::Any,
            acks: true,
            only: None,
            wants_model: true,
            epoch: None,
            resume: None,
            last_signal: None,
            launch: None,
        }
    }
}

impl Hello {
    /// Appends the line.
    pub fn write(&self, out: &mut Vec<u8>) {
        let format = match self.format {
            Wanted::Exactly(format) => format.to_string(),
            Wanted::Any => "any".to_owned(),
        };
        Element::new("hello", out)
            .number("version", self.version)
            .attribute("format", &format)
            .flag("acks", self.acks)
            .optional_text("only", self.only.as_ref().map(Pointer::as_str))
            .optional_text("model", (!self.wants_model).then_some("false"))
            .optional("epoch", self.epoch)
            .optional("resume", self.resume)
            .optional("signals", self.last_signal)
            .optional("launch", self.launch)
            .end();
        out.push(b'\n');
    }

    /// Reads the line, and ignores the parts that it does not know.
    pub fn read(line: &[u8]) -> Result<Self> {
        Reader::message(line, Limits::default().nesting, |xml, tag| {
            if tag.name() != "hello" {
                return Err(tag.unexpected("<hello/>"));
            }
            xml.skip(tag)?;
            let version = tag.parse_optional("version")?.map_or(1, NonZeroU64::get);
            // To a child of version 1 these names meant nothing, so it may have used them freely.
            let has_calls = version >= FIRST_WITH_CALLS;
            Ok(Self {
                version,
                wants_model: !has_calls || tag.parse_optional("model")?.unwrap_or(true),
                last_signal: if has_calls { tag.parse_optional("signals")? } else { None },
                format: match tag.attribute("format")?.as_deref() {
                    None => Wanted::Exactly(Format::Xml),
                    Some("any") => Wanted::Any,
                    Some(name) => Wanted::Exactly(name.parse().map_err(EditError::malformed)?),
                },
                acks: tag.parse_optional("acks")?.unwrap_or(false),
                only: tag.attribute("only")?.map(|only| only.parse()).transpose()?,
                epoch: tag.parse_optional("epoch")?,
                resume: tag.parse_optional("resume")?,
                launch: tag.parse_optional("launch")?,
            })
        })
    }
}

/// A parent's first message.
#[derive(Clone, Debug)]
pub struct Welcome {
    /// The lower of the two sides' versions.
    pub version: u64,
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
    /// The next signal is the one after this number. From version 2.
    pub last_signal: Option<u64>,
    /// The methods that this child may call. From version 2.
    pub methods: Vec<MethodInfo>,
}

impl Welcome {
    /// The welcome of a parent of this version that has no methods, to a new child of the whole model.
    pub fn new(format: Format, epoch: u64, schema: Schema) -> Self {
        Self {
            version: VERSION,
            format,
            epoch,
            resumed: None,
            only: Pointer::root(),
            schema,
            last_signal: Some(0),
            methods: Vec::new(),
        }
    }

    /// Appends the line.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        let schema = self.schema.to_value()?;
        let mut welcome = Element::new("welcome", out)
            .number("version", self.version)
            .attribute("format", &self.format.to_string())
            .number("epoch", self.epoch)
            .optional("resumed", self.resumed)
            .optional_text("only", Some(self.only.as_str()).filter(|only| !only.is_empty()))
            .optional("signals", self.last_signal);
        welcome.value(&schema);
        for MethodInfo { name, args, result } in &self.methods {
            let method = welcome.child("method").attribute("name", name);
            method.attribute("args", args).attribute("result", result).end();
        }
        welcome.end();
        out.push(b'\n');
        Ok(())
    }

    /// Reads the line, or the reason for which the parent refuses.
    pub fn read(line: &[u8]) -> Result<std::result::Result<Self, String>> {
        Reader::message(line, Limits::default().nesting, |xml, tag| match tag.name() {
            "error" => Ok(Err(xml.text(tag)?.into_owned())),
            "welcome" if (1..=VERSION).contains(&tag.parse("version")?) => {
                Self::read_element(xml, tag).map(Ok)
            }
            _ => Err(tag.unexpected(&format!("a welcome to a version up to {VERSION}"))),
        })
    }

    fn read_element<'a>(xml: &mut Reader<'a>, tag: &Tag<'a>) -> Result<Self> {
        let mut schema = Value::Null;
        let mut methods = Vec::new();
        xml.children(tag, |xml, part| {
            if part.name() != "method" {
                schema = xml.value(part, 0)?;
                return Ok(());
            }
            let text =
                |name| part.attribute(name).map(|text| text.unwrap_or_default().into_owned());
            methods.push(MethodInfo {
                name: text("name")?,
                args: text("args")?,
                result: text("result")?,
            });
            xml.skip(part)
        })?;
        Ok(Self {
            version: tag.parse("version")?,
            format: tag.parse("format")?,
            epoch: tag.parse("epoch")?,
            resumed: tag.parse_optional("resumed")?,
            only: tag.parse_optional("only")?.unwrap_or_default(),
            schema: Schema::from_value(&schema)?,
            last_signal: tag.parse_optional("signals")?,
            methods,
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
