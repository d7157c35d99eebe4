//! The XML format: one message a line, with everything by name.

use std::ops::Range;

use pipemirror_model::__private::{Encoder, Schema};
use pipemirror_model::{Action, EditError, Operation, Pointer, Position, Violation};

use super::lines::PlainSet;
use super::{Format, Limit, Result, Source, Wire, lines, unknown_action};
use crate::call::{Failure, FailureKind};
use crate::message::{
    CallMessage, Down, OUTCOMES, Payload, Proposal, RequestId, Status, Up, credit,
    outcome_from_parts, outcome_to_parts,
};
use crate::xml::{Element, Reader, Tag, plain_set, typed_snapshot};

pub(super) struct Xml;

impl Wire for Xml {
    fn room_for(&self, binary_bytes: usize) -> usize {
        lines::room_for(binary_bytes)
    }

    fn split(
        &self,
        bytes: &[u8],
        seen: usize,
        limit: Limit,
    ) -> Result<Option<(Range<usize>, usize)>> {
        lines::split(bytes, seen, limit)
    }

    fn is_blank(&self, content: &[u8]) -> bool {
        lines::is_blank(content)
    }

    fn write_down(&self, message: &Down<'_>, source: Source<'_>, out: &mut Encoder) -> Result<()> {
        let (start, out) = (out.bytes.len(), &mut out.bytes);
        match message {
            Down::Commit { seq, ops } => {
                let mut commit = Element::new("commit", out).optional("seq", *seq);
                match ops {
                    Payload::Named(operations) => write_operations(operations, commit),
                    Payload::Binary(ops) => {
                        source.schema.visit_ops(ops, |it| write_operation(it, &mut commit))?;
                    }
                }
            }
            Down::Snapshot { seq, model } => {
                let mut snapshot = Element::new("snapshot", out).number("seq", *seq);
                match model {
                    Some(Payload::Named(model)) => snapshot.value(model),
                    Some(Payload::Binary(model)) => {
                        source.schema.write_model(model, &mut snapshot)?;
                    }
                    None => {}
                }
            }
            Down::Chunk(_) | Down::Unknown => {
                return Err(EditError::unsupported("this message has no XML form"));
            }
            Down::Skip { seq } => Element::new("skip", out).number("seq", *seq).end(),
            Down::Status { seq, status } => {
                write_faults(
                    &status.errors,
                    Element::new("status", out).number("at", *seq).flag("changed", status.changed),
                );
            }
            Down::Verdict { id, seq, outcome } => {
                let verdict = Element::new("verdict", out).number("id", *id).number("at", *seq);
                let (code, faults) = outcome_to_parts(outcome);
                write_faults(&faults, verdict.attribute("outcome", OUTCOMES[code]));
            }
            Down::Reply { id, seq, outcome } => {
                let mut reply = Element::new("reply", out).number("id", *id).number("at", *seq);
                match outcome {
                    Ok(result) => reply.value(result),
                    Err(Failure { kind, message }) => {
                        let (kind, reason) = kind.to_names();
                        reply
                            .attribute("error", kind)
                            .optional_text("reason", reason)
                            .text(message);
                    }
                }
            }
            Down::Item { id, seq, value } => {
                Element::new("item", out).number("id", *id).number("at", *seq).value(value);
            }
            Down::Signal { number, seq, name, value } => {
                let signal = Element::new("signal", out).number("n", *number).number("at", *seq);
                signal.attribute("name", name).value(value);
            }
            Down::Missed { number, names } => {
                let mut missed = Element::new("missed", out).number("n", *number);
                for name in names {
                    missed.child("name").text(name);
                }
            }
            Down::Verify => Element::new("verify", out).end(),
            Down::Ping => Element::new("ping", out).end(),
            Down::Pong => Element::new("pong", out).end(),
            Down::Goodbye { seq } => Element::new("goodbye", out).number("seq", *seq).end(),
            Down::Error(text) => Element::new("error", out).text(text),
        }
        Limit::down(source.limits, Format::Xml).check(out.len() - start)?;
        out.push(b'\n');
        Ok(())
    }

    fn read_down<'a>(&self, content: &'a [u8], nesting: usize) -> Result<Down<'a>> {
        if let Some(commit) = lines::plain_commit(self, content) {
            return Ok(commit);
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
                    let name = tag.required("outcome")?;
                    let code = OUTCOMES.iter().position(|known| *known == name);
                    let outcome = outcome_from_parts(code.unwrap_or(usize::MAX), faults);
                    Down::Verdict { id: tag.parse("id")?, seq: tag.parse("at")?, outcome }
                }
                "reply" => {
                    let outcome = match tag.attribute("error")? {
                        None => Ok(xml.optional_value(tag)?.unwrap_or_default()),
                        Some(kind) => Err(Failure {
                            kind: FailureKind::from_names(
                                &kind,
                                tag.attribute("reason")?.as_deref(),
                            ),
                            message: xml.text(tag)?.into_owned(),
                        }),
                    };
                    Down::Reply { id: tag.parse("id")?, seq: tag.parse("at")?, outcome }
                }
                "item" => Down::Item {
                    id: tag.parse("id")?,
                    seq: tag.parse("at")?,
                    value: xml.optional_value(tag)?.unwrap_or_default(),
                },
                "signal" => Down::Signal {
                    number: tag.parse("n")?,
                    seq: tag.parse("at")?,
                    name: tag.required("name")?.into_owned(),
                    value: xml.optional_value(tag)?.unwrap_or_default().into(),
                },
                "missed" => Down::Missed {
                    number: tag.parse("n")?,
                    names: xml.children(tag, |xml, name| Ok(xml.text(name)?.into_owned()))?,
                },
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

    fn read_typed_snapshot(
        &self,
        content: &[u8],
        schema: &Schema,
        nesting: usize,
    ) -> Option<(u64, Vec<u8>)> {
        typed_snapshot(content, schema, nesting)
    }

    fn read_plain_set(&self, line: &str, set: &mut PlainSet) -> Option<()> {
        plain_set(line, set)
    }

    fn write_up(&self, message: &Up, out: &mut Encoder) {
        let out = &mut out.bytes;
        match message {
            Up::Ack { seq } => Element::new("ack", out).number("seq", *seq).end(),
            Up::Propose(Proposal { id, base, operations }) => {
                let proposal = Element::new("propose", out).number("id", *id).number("base", *base);
                write_operations(operations, proposal);
            }
            Up::Call(CallMessage { id, method, args }) => {
                Element::new("call", out).number("id", *id).attribute("method", method).value(args);
            }
            Up::Open { call: CallMessage { id, method, args }, window } => {
                let open = Element::new("open", out).number("id", *id).attribute("feed", method);
                open.optional("window", *window).value(args);
            }
            Up::More { id, items } => {
                Element::new("more", out).number("id", *id).number("items", *items).end();
            }
            Up::Cancel { id } => {
                Element::new("cancel", out).number("id", *id).end();
            }
            Up::Resync(reason) => Element::new("resync", out).text(reason),
            Up::Digest { seq, digest } => {
                Element::new("digest", out).number("at", *seq).optional("value", *digest).end();
            }
            Up::Ping => Element::new("ping", out).end(),
            Up::Pong => Element::new("pong", out).end(),
            Up::Goodbye => Element::new("goodbye", out).end(),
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
                "call" => Up::Call(read_call(xml, tag, "method")?),
                "open" => Up::Open {
                    call: read_call(xml, tag, "feed")?,
                    window: tag.parse_optional("window")?.map(credit),
                },
                "resync" => Up::Resync(xml.text(tag)?.into_owned()),
                "error" => Up::Error(xml.text(tag)?.into_owned()),
                name => {
                    xml.skip(tag)?;
                    match name {
                        "ack" => Up::Ack { seq: tag.parse("seq")? },
                        "more" => {
                            Up::More { id: tag.parse("id")?, items: credit(tag.parse("items")?) }
                        }
                        "cancel" => Up::Cancel { id: tag.parse("id")? },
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

    fn unreadable_request(&self, content: &[u8], _: usize) -> Option<RequestId> {
        let call = Reader::message(content, usize::MAX, |xml, tag| {
            xml.skip(tag)?;
            match tag.name() {
                "call" => drop(tag.required("method")?),
                "open" => {
                    tag.required("feed")?;
                    tag.parse_optional::<u128>("window")?;
                }
                _ => return Ok(None),
            }
            Ok(Some(RequestId::Call(tag.parse("id")?)))
        });
        call.ok().flatten()
    }
}

fn read_call<'a>(xml: &mut Reader<'a>, tag: &Tag<'a>, name_key: &str) -> Result<CallMessage> {
    Ok(CallMessage {
        id: tag.parse("id")?,
        method: tag.required(name_key)?.into_owned(),
        args: xml.optional_value(tag)?.unwrap_or_default(),
    })
}

fn write_faults(faults: &[Violation], mut outer: Element<'_>) {
    for fault in faults {
        outer.child("fault").attribute("path", fault.path.as_str()).text(&fault.message);
    }
}

fn read_fault<'a>(xml: &mut Reader<'a>, tag: &Tag<'a>) -> Result<Violation> {
    Ok(Violation::new(tag.required("path")?.parse()?, xml.text(tag)?.into_owned()))
}

fn write_operations(operations: &[Operation], mut outer: Element<'_>) {
    for operation in operations {
        write_operation(operation, &mut outer);
    }
}

fn write_operation(Operation { path, action, .. }: &Operation, outer: &mut Element<'_>) {
    #[inline(always)]
    fn start<'a>(outer: &'a mut Element<'_>, name: &'static str, path: &Pointer) -> Element<'a> {
        outer.child(name).attribute("path", path.as_str())
    }
    match action {
        Action::Set(value) => start(outer, "set", path).value(value),
        Action::Insert(value, Position::Sorted) => {
            start(outer, "insert", path).attribute("at", "sorted").value(value);
        }
        Action::Insert(value, Position::At(index)) => {
            start(outer, "insert", path).number("at", *index as u64).value(value);
        }
        Action::Insert(value, Position::Last) => start(outer, "insert", path).value(value),
        Action::Remove => start(outer, "remove", path).end(),
        Action::Splice { at, delete, insert } => {
            let splice = start(outer, "splice", path).number("at", *at as u64);
            splice.number("delete", *delete as u64).value(insert);
        }
        Action::Move { from, to } => {
            start(outer, "move", path).number("from", *from as u64).number("to", *to as u64).end();
        }
        Action::Include(member) => start(outer, "include", path).value(member),
        Action::Exclude(member) => start(outer, "exclude", path).value(member),
        Action::Claim => start(outer, "claim", path).end(),
        unknown => unknown_action(unknown),
    }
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
