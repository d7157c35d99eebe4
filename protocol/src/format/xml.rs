//! The XML format: one message a line, with everything by name.

use std::ops::Range;

use pipemirror_model::__private::Encoder;
use pipemirror_model::{Action, EditError, Operation, Position, Violation};

use super::{Format, Limit, Result, Source, Wire};
use crate::message::{Down, Payload, Proposal, Refusal, Status, Up};
use crate::xml::{Element, Reader, Tag, plain_set};

/// How many times larger than in binary a message may be.
const EXPANSION: usize = 16;

/// Room for a message's own markup, however low the limit is set.
const MARKUP: usize = 64 << 10;

pub(super) struct Xml;

impl Wire for Xml {
    fn room_for(&self, binary_bytes: usize) -> usize {
        binary_bytes.saturating_mul(EXPANSION).saturating_add(MARKUP)
    }

    fn split(
        &self,
        bytes: &[u8],
        seen: usize,
        limit: Limit,
    ) -> Result<Option<(Range<usize>, usize)>> {
        let end = memchr::memchr(b'\n', &bytes[seen..]).map(|end| seen + end);
        limit.check(end.unwrap_or(bytes.len()))?;
        Ok(end.map(|end| (0..end, end + 1)))
    }

    /// Blank lines come from people at a terminal.
    fn is_blank(&self, content: &[u8]) -> bool {
        content.trim_ascii().is_empty()
    }

    fn write_down(&self, message: &Down<'_>, source: Source<'_>, out: &mut Encoder) -> Result<()> {
        let (start, out) = (out.bytes.len(), &mut out.bytes);
        match message {
            Down::Commit { seq, ops } => {
                let mut commit = Element::new("commit", out).optional("seq", *seq);
                match ops {
                    Payload::Named(operations) => operations
                        .iter()
                        .for_each(|operation| write_operation(operation, &mut commit)),
                    Payload::Binary(ops) => {
                        for operation in source.schema.lift_ops(ops, usize::MAX) {
                            write_operation(&operation?, &mut commit);
                        }
                    }
                }
            }
            Down::Snapshot { seq, model } => {
                let mut snapshot = Element::new("snapshot", out).number("seq", *seq);
                match model {
                    Some(Payload::Named(model)) => snapshot.value(model),
                    Some(Payload::Binary(model)) => {
                        snapshot.value(&source.schema.lift_bytes(0, model, usize::MAX)?)
                    }
                    None => {}
                }
            }
            Down::Chunk(_) | Down::Unknown => {
                return Err(EditError::unsupported("this message has no XML form"));
            }
            Down::Skip { seq } => _ = Element::new("skip", out).number("seq", *seq),
            Down::Status { seq, status } => {
                write_faults(
                    &status.errors,
                    Element::new("status", out).number("at", *seq).flag("changed", status.changed),
                );
            }
            Down::Verdict { id, seq, outcome } => {
                let verdict = Element::new("verdict", out).number("id", *id).number("at", *seq);
                let (name, faults) = match outcome.as_ref().map_err(Refusal::to_parts) {
                    Ok(changed) => (if *changed { "committed" } else { "unchanged" }, Vec::new()),
                    Err((reason, faults)) => (Refusal::NAMES[reason], faults),
                };
                write_faults(&faults, verdict.attribute("outcome", name));
            }
            Down::Verify => _ = Element::new("verify", out),
            Down::Ping => _ = Element::new("ping", out),
            Down::Pong => _ = Element::new("pong", out),
            Down::Goodbye { seq } => _ = Element::new("goodbye", out).number("seq", *seq),
            Down::Error(text) => Element::new("error", out).text(text),
        }
        Limit::down(source.limits, Format::Xml).check(out.len() - start)?;
        out.push(b'\n');
        Ok(())
    }

    fn read_down<'a>(&self, content: &'a [u8], nesting: usize) -> Result<Down<'a>> {
        if let Some((seq, set)) = plain_set(content) {
            return Ok(Down::Commit { seq: Some(seq), ops: Payload::Named(vec![set]) });
        }
        Reader::message(content, nesting, |xml, tag| {
            Ok(match tag.name() {
                "commit" => Down::Commit {
                    seq: Some(tag.parse("seq")?),
                    ops: Payload::Named(xml.children(tag, read_operation)?),
                },
                "snapshot" => Down::Snapshot {
                    seq: tag.parse("seq")?,
                    model: xml.optional_value(tag)?.map(Payload::Named),
                },
                "status" => {
                    let status = Status {
                        changed: tag.parse("changed")?,
                        errors: xml.children(tag, read_fault)?,
                    };
                    Down::Status { seq: tag.parse("at")?, status }
                }
                "verdict" => {
                    let faults = xml.children(tag, read_fault)?;
                    let outcome = match &*tag.required("outcome")? {
                        "committed" => Ok(true),
                        "unchanged" => Ok(false),
                        name => Err(Refusal::from_parts(
                            Refusal::NAMES.iter().position(|known| *known == name),
                            faults,
                        )),
                    };
                    Down::Verdict { id: tag.parse("id")?, seq: tag.parse("at")?, outcome }
                }
                "error" => Down::Error(xml.text(tag)?.into_owned()),
                name => {
                    xml.skip(tag)?;
                    match name {
                        "skip" => Down::Skip { seq: tag.parse("seq")? },
                        "verify" => Down::Verify,
                        "ping" => Down::Ping,
                        "pong" => Down::Pong,
                        "goodbye" => Down::Goodbye { seq: tag.parse("seq")? },
                        _ => Down::Unknown,
                    }
                }
            })
        })
    }

    fn write_up(&self, message: &Up, out: &mut Encoder) {
        let out = &mut out.bytes;
        match message {
            Up::Ack { seq } => _ = Element::new("ack", out).number("seq", *seq),
            Up::Propose(Proposal { id, base, operations }) => {
                let mut proposal =
                    Element::new("propose", out).number("id", *id).number("base", *base);
                operations.iter().for_each(|operation| write_operation(operation, &mut proposal));
            }
            Up::Resync(reason) => Element::new("resync", out).text(reason),
            Up::Digest { seq, digest } => {
                _ = Element::new("digest", out).number("at", *seq).optional("value", *digest)
            }
            Up::Ping => _ = Element::new("ping", out),
            Up::Pong => _ = Element::new("pong", out),
            Up::Goodbye => _ = Element::new("goodbye", out),
            Up::Error(text) => Element::new("error", out).text(text),
        }
        out.push(b'\n');
    }

    fn read_up(&self, content: &[u8], nesting: usize) -> Result<Up> {
        Reader::message(content, nesting, |xml, tag| {
            Ok(match tag.name() {
                "propose" => {
                    let operations = xml.children(tag, read_operation)?;
                    Up::Propose(Proposal {
                        id: tag.parse("id")?,
                        base: tag.parse("base")?,
                        operations,
                    })
                }
                "resync" => Up::Resync(xml.text(tag)?.into_owned()),
                "error" => Up::Error(xml.text(tag)?.into_owned()),
                name => {
                    xml.skip(tag)?;
                    match name {
                        "ack" => Up::Ack { seq: tag.parse("seq")? },
                        "digest" => Up::Digest {
                            seq: tag.parse("at")?,
                            digest: tag.parse_optional("value")?,
                        },
                        "ping" => Up::Ping,
                        "pong" => Up::Pong,
                        "goodbye" => Up::Goodbye,
                        _ => return Err(tag.unexpected("a child's message")),
                    }
                }
            })
        })
    }
}

fn write_faults(faults: &[Violation], mut outer: Element<'_>) {
    for fault in faults {
        outer.child("fault").attribute("path", fault.path.as_str()).text(&fault.message);
    }
}

fn read_fault<'a>(xml: &mut Reader<'a>, tag: &Tag<'a>) -> Result<Violation> {
    Ok(Violation::new(tag.required("path")?.parse()?, xml.text(tag)?.into_owned()))
}

fn write_operation(Operation { path, action, .. }: &Operation, outer: &mut Element<'_>) {
    let (name, value) = match action {
        Action::Set(value) => ("set", Some(value)),
        Action::Insert(value, _) => ("insert", Some(value)),
        Action::Remove => ("remove", None),
        Action::Splice { insert, .. } => ("splice", Some(insert)),
        Action::Move { .. } => ("move", None),
        Action::Include(member) => ("include", Some(member)),
        Action::Exclude(member) => ("exclude", Some(member)),
        _claim => ("claim", None),
    };
    let element = outer.child(name).attribute("path", path.as_str());
    let mut element = match *action {
        Action::Insert(_, Position::Sorted) => element.attribute("at", "sorted"),
        Action::Insert(_, Position::At(index)) => element.number("at", index as u64),
        Action::Splice { at, delete, .. } => {
            element.number("at", at as u64).number("delete", delete as u64)
        }
        Action::Move { from, to } => element.number("from", from as u64).number("to", to as u64),
        _ => element,
    };
    value.inspect(|value| element.value(value));
}

fn read_operation<'a>(xml: &mut Reader<'a>, tag: &Tag<'a>) -> Result<Operation> {
    let value = xml
        .optional_value(tag)?
        .ok_or_else(|| EditError::malformed(format_args!("<{}> lacks its value", tag.name())));
    let action = match tag.name() {
        "set" => Action::Set(value?),
        "insert" => match tag.attribute("at")?.as_deref() {
            None => Action::Insert(value?, Position::Last),
            Some("sorted") => Action::Insert(value?, Position::Sorted),
            Some(_) => Action::Insert(value?, Position::At(tag.parse("at")?)),
        },
        "remove" => Action::Remove,
        "splice" => {
            Action::Splice { at: tag.parse("at")?, delete: tag.parse("delete")?, insert: value? }
        }
        "move" => Action::Move { from: tag.parse("from")?, to: tag.parse("to")? },
        "include" => Action::Include(value?),
        "exclude" => Action::Exclude(value?),
        "claim" => Action::Claim,
        _ => return Err(tag.unexpected("an operation")),
    };
    Ok(Operation::new(tag.required("path")?.parse()?, action))
}
