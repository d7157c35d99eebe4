//! The handshake in XML, which every version and every format can start with.

use std::num::NonZeroU64;

use pipemirror_model::__private::Schema;
use pipemirror_model::{EditError, Limits, Pointer, Value};

use super::{Answer, Hello, Wanted, Welcome, check_welcome_version};
use crate::Format;
use crate::call::MethodInfo;
use crate::format::Result;
use crate::message::FIRST_WITH_CALLS;
use crate::xml::{Element, Reader, Tag};

pub(crate) fn write_hello(hello: &Hello, out: &mut Vec<u8>) {
    let format = match hello.format {
        Wanted::Exactly(format) => format.to_string(),
        Wanted::Any => "any".to_owned(),
    };
    Element::new("hello", out)
        .number("version", hello.version)
        .attribute("format", &format)
        .flag("acks", hello.acks)
        .optional_text("only", hello.only.as_ref().map(Pointer::as_str))
        .optional_text("model", (!hello.wants_model).then_some("false"))
        .optional("epoch", hello.epoch)
        .optional("resume", hello.resume)
        .optional("signals", hello.last_signal)
        .optional("launch", hello.launch)
        .end();
}

pub(crate) fn read_hello(line: &[u8]) -> Result<Hello> {
    Reader::message(line, Limits::default().nesting, |xml, tag| {
        if tag.name() != "hello" {
            return Err(tag.unexpected("<hello/>"));
        }
        xml.skip(tag)?;
        let version = tag.parse_optional("version")?.map_or(1, NonZeroU64::get);
        // To a child of version 1 these names meant nothing, so it may have used them freely.
        let has_calls = version >= FIRST_WITH_CALLS;
        Ok(Hello {
            greeting: Format::Xml,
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

pub(crate) fn write_welcome(welcome: &Welcome, out: &mut Vec<u8>) -> Result<()> {
    let schema = welcome.schema.to_value()?;
    let mut element = Element::new("welcome", out)
        .number("version", welcome.version)
        .attribute("format", &welcome.format.to_string())
        .number("epoch", welcome.epoch)
        .optional("resumed", welcome.resumed)
        .optional_text("only", Some(welcome.only.as_str()).filter(|only| !only.is_empty()))
        .optional("signals", welcome.last_signal);
    element.value(&schema);
    for (kind, result_key, list) in
        [("method", "result", &welcome.methods), ("feed", "item", &welcome.feeds)]
    {
        for MethodInfo { name, args, result } in list {
            let info = element.child(kind).attribute("name", name);
            info.attribute("args", args).attribute(result_key, result).end();
        }
    }
    element.end();
    Ok(())
}

pub(crate) fn read_welcome(line: &[u8]) -> Result<Answer> {
    Reader::message(line, Limits::default().nesting, |xml, tag| match tag.name() {
        "error" => Ok(Err(xml.text(tag)?.into_owned())),
        "welcome" => read_welcome_element(xml, tag).map(Ok),
        _ => Err(tag.unexpected("a welcome")),
    })
}

fn read_welcome_element<'a>(xml: &mut Reader<'a>, tag: &Tag<'a>) -> Result<Welcome> {
    let version = check_welcome_version(tag.parse("version")?)?;
    let mut schema = Value::Null;
    let mut methods = Vec::new();
    let mut feeds = Vec::new();
    xml.children(tag, |xml, part| {
        let (list, result_key) = match part.name() {
            "method" => (&mut methods, "result"),
            "feed" => (&mut feeds, "item"),
            _ => {
                schema = xml.value(part, 0)?;
                return Ok(());
            }
        };
        let text = |name| part.attribute(name).map(|text| text.unwrap_or_default().into_owned());
        list.push(MethodInfo {
            name: text("name")?,
            args: text("args")?,
            result: text(result_key)?,
        });
        xml.skip(part)
    })?;
    Ok(Welcome {
        version,
        format: tag.parse("format")?,
        epoch: tag.parse("epoch")?,
        resumed: tag.parse_optional("resumed")?,
        only: tag.parse_optional("only")?.unwrap_or_default(),
        schema: Schema::from_value(&schema)?,
        last_signal: tag.parse_optional("signals")?,
        methods,
        feeds,
    })
}

pub(crate) fn write_refusal(reason: &str, out: &mut Vec<u8>) {
    Element::new("error", out).text(reason);
}
