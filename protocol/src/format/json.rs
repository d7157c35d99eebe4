//! The JSON format: one object a line, with the messages and the names of the XML format.

use std::ops::Range;

use pipemirror_model::__private::{Encoder, JsonReader, Schema};
use pipemirror_model::{Action, EditError, Limits, Operation, Pointer, Position, Violation};

use super::lines::PlainSet;
use super::{Format, Limit, Result, Source, Wire, lines, unknown_action};
use crate::call::{Failure, FailureKind, MethodInfo};
use crate::handshake::{Answer, Hello, Wanted, Welcome, check_welcome_version};
use crate::json::{Fields, Object, outline, plain_set, read_model};
use crate::message::{
    CallMessage, Down, FIRST_WITH_FEEDS, OUTCOMES, Payload, Proposal, RequestId, Status, Up,
    outcome_from_parts, outcome_to_parts,
};

const FIRST_VERSION: u64 = 2;

pub(super) struct Json;

#[inline(always)]
fn message<'a>(name: &str, out: &'a mut Vec<u8>) -> Object<'a> {
    Object::new(out).text("type", name)
}

/// A message's type, and its other fields.
fn open(line: &[u8], nesting: usize) -> Result<(String, Fields)> {
    let mut fields = Fields::of_line(line, nesting)?;
    Ok((fields.required("type", Fields::text)?, fields))
}

impl Wire for Json {
    fn first_version(&self) -> u64 {
        FIRST_VERSION
    }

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

    fn write_down(&self, down: &Down<'_>, source: Source<'_>, out: &mut Encoder) -> Result<()> {
        let (start, out) = (out.bytes.len(), &mut out.bytes);
        match down {
            Down::Commit { seq, ops } => write_commit(*seq, ops, source.schema, out)?,
            Down::Snapshot { seq, model } => {
                let mut snapshot = message("snapshot", out).number("seq", *seq);
                match model {
                    Some(Payload::Named(model)) => snapshot.value("value", model).end(),
                    Some(Payload::Binary(model)) => {
                        source.schema.write_model(model, &mut snapshot.values("value"))?;
                    }
                    None => snapshot.end(),
                }
            }
            Down::Chunk(_) | Down::Unknown => {
                return Err(EditError::unsupported("this message has no JSON form"));
            }
            Down::Skip { seq } => message("skip", out).number("seq", *seq).end(),
            Down::Status { seq, status: Status { changed, errors } } => {
                let status = message("status", out).number("at", *seq).flag("changed", *changed);
                status.list("faults", errors, write_fault).end();
            }
            Down::Verdict { id, seq, outcome } => {
                let (code, faults) = outcome_to_parts(outcome);
                let verdict = message("verdict", out).number("id", *id).number("at", *seq);
                verdict.text("outcome", OUTCOMES[code]).list("faults", &faults, write_fault).end();
            }
            Down::Reply { id, seq, outcome } => {
                let mut reply = message("reply", out).number("id", *id).number("at", *seq);
                match outcome {
                    Ok(result) => reply.value("value", result).end(),
                    Err(failure) => write_failure(failure, reply.field("error")),
                }
            }
            Down::Item { id, seq, value } => {
                let item = message("item", out).number("id", *id).number("at", *seq);
                item.value("value", value).end();
            }
            Down::Signal { number, seq, name, value } => {
                let signal = message("signal", out).number("n", *number).number("at", *seq);
                signal.text("name", name).value("value", value).end();
            }
            Down::Missed { number, names } => {
                let names = names.iter().map(String::as_str).collect();
                message("missed", out).number("n", *number).value("names", &names).end();
            }
            Down::Verify => message("verify", out).end(),
            Down::Ping => message("ping", out).end(),
            Down::Pong => message("pong", out).end(),
            Down::Goodbye { seq } => message("goodbye", out).number("seq", *seq).end(),
            Down::Error(text) => message("error", out).text("message", text).end(),
        }
        Limit::down(source.limits, Format::Json).check(out.len() - start)?;
        out.push(b'\n');
        Ok(())
    }

    fn read_down<'a>(&self, content: &'a [u8], nesting: usize) -> Result<Down<'a>> {
        if let Some(commit) = lines::plain_commit(self, content) {
            return Ok(commit);
        }
        let (name, mut fields) = open(content, nesting)?;
        Ok(match name.as_str() {
            "commit" => Down::Commit {
                seq: Some(fields.required("seq", Fields::number)?),
                ops: Payload::Named(fields.objects("ops", read_operation)?),
            },
            "snapshot" => Down::Snapshot {
                seq: fields.required("seq", Fields::number)?,
                model: fields.value("value")?.map(Payload::Named),
            },
            "skip" => Down::Skip { seq: fields.required("seq", Fields::number)? },
            "status" => {
                let changed = fields.required("changed", Fields::flag)?;
                let status = Status { changed, errors: fields.objects("faults", read_fault)? };
                Down::Status { seq: fields.required("at", Fields::number)?, status }
            }
            "verdict" => {
                let name = fields.required("outcome", Fields::text)?;
                let code = OUTCOMES.iter().position(|known| *known == name).unwrap_or(usize::MAX);
                Down::Verdict {
                    id: fields.required("id", Fields::number)?,
                    seq: fields.required("at", Fields::number)?,
                    outcome: outcome_from_parts(code, fields.objects("faults", read_fault)?),
                }
            }
            "reply" => Down::Reply {
                id: fields.required("id", Fields::number)?,
                seq: fields.required("at", Fields::number)?,
                outcome: match fields.object("error")? {
                    Some(mut failure) => Err(read_failure(&mut failure)?),
                    None => Ok(fields.value("value")?.unwrap_or_default()),
                },
            },
            "item" => Down::Item {
                id: fields.required("id", Fields::number)?,
                seq: fields.required("at", Fields::number)?,
                value: fields.value("value")?.unwrap_or_default(),
            },
            "signal" => Down::Signal {
                number: fields.required("n", Fields::number)?,
                seq: fields.required("at", Fields::number)?,
                name: fields.required("name", Fields::text)?,
                value: fields.value("value")?.unwrap_or_default().into(),
            },
            "missed" => Down::Missed {
                number: fields.required("n", Fields::number)?,
                names: fields.texts("names")?,
            },
            "verify" => Down::Verify,
            "ping" => Down::Ping,
            "pong" => Down::Pong,
            "goodbye" => Down::Goodbye { seq: fields.required("seq", Fields::number)? },
            "error" => Down::Error(fields.text("message")?.unwrap_or_default()),
            _ => Down::Unknown,
        })
    }

    fn read_typed_snapshot(
        &self,
        content: &[u8],
        schema: &Schema,
        nesting: usize,
    ) -> Option<(u64, Vec<u8>)> {
        let inner = content.strip_prefix(br#"{"type":"snapshot","seq":"#)?.strip_suffix(b"}")?;
        let (seq, rest) = lines::split_number(str::from_utf8(inner).ok()?)?;
        Some((seq, read_model(rest.strip_prefix(r#","value":"#)?, schema, nesting)?))
    }

    fn read_plain_set(&self, line: &str, set: &mut PlainSet) -> Option<()> {
        plain_set(line, set)
    }

    fn write_up(&self, up: &Up, out: &mut Encoder) {
        let out = &mut out.bytes;
        match up {
            Up::Ack { seq } => message("ack", out).number("seq", *seq).end(),
            Up::Propose(Proposal { id, base, operations }) => {
                let proposal = message("propose", out).number("id", *id).number("base", *base);
                proposal.list("ops", operations, write_operation).end();
            }
            Up::Call(CallMessage { id, method, args }) => {
                message("call", out)
                    .number("id", *id)
                    .text("method", method)
                    .value("args", args)
                    .end();
            }
            Up::Open { call: CallMessage { id, method, args }, window } => {
                let open = message("open", out).number("id", *id).text("feed", method);
                open.value("args", args).optional("window", *window, Object::number).end();
            }
            Up::More { id, items } => {
                message("more", out).number("id", *id).number("items", *items).end();
            }
            Up::Cancel { id } => message("cancel", out).number("id", *id).end(),
            Up::Resync(reason) => message("resync", out).text("message", reason).end(),
            Up::Digest { seq, digest } => {
                message("digest", out)
                    .number("at", *seq)
                    .optional("value", *digest, Object::number)
                    .end();
            }
            Up::Ping => message("ping", out).end(),
            Up::Pong => message("pong", out).end(),
            Up::Goodbye => message("goodbye", out).end(),
            Up::Error(text) => message("error", out).text("message", text).end(),
        }
        out.push(b'\n');
    }

    fn read_up(&self, content: &[u8], nesting: usize) -> Result<Up> {
        let (name, mut fields) = open(content, nesting)?;
        Ok(match name.as_str() {
            "ack" => Up::Ack { seq: fields.required("seq", Fields::number)? },
            "propose" => Up::Propose(Proposal {
                id: fields.required("id", Fields::number)?,
                base: fields.required("base", Fields::number)?,
                operations: fields.objects("ops", read_operation)?,
            }),
            "call" => Up::Call(read_call(&mut fields, "method")?),
            "open" => {
                Up::Open { call: read_call(&mut fields, "feed")?, window: fields.credit("window")? }
            }
            "more" => Up::More {
                id: fields.required("id", Fields::number)?,
                items: fields.required("items", Fields::credit)?,
            },
            "cancel" => Up::Cancel { id: fields.required("id", Fields::number)? },
            "resync" => Up::Resync(fields.text("message")?.unwrap_or_default()),
            "digest" => Up::Digest {
                seq: fields.required("at", Fields::number)?,
                digest: fields.number("value")?,
            },
            "ping" => Up::Ping,
            "pong" => Up::Pong,
            "goodbye" => Up::Goodbye,
            "error" => Up::Error(fields.text("message")?.unwrap_or_default()),
            _ => return Err(unexpected("a child's message", &name)),
        })
    }

    fn unreadable_request(&self, content: &[u8], nesting: usize) -> Option<RequestId> {
        // JSON that no `Value` can hold is an ordinary mistake. Anything else breaks the protocol.
        let is_unfit = |value| {
            let read = JsonReader::new(value, nesting).whole();
            read.is_err_and(|error| !error.is_malformed())
        };
        let mut fields = outline(str::from_utf8(content).ok()?)?;
        fields
            .retain(|&(key, value)| !(matches!(key, r#""args""# | r#""ops""#) && is_unfit(value)));
        let fields = Vec::from_iter(fields.iter().map(|(key, value)| format!("{key}:{value}")));
        match self.read_up(format!("{{{}}}", fields.join(",")).as_bytes(), nesting) {
            Ok(Up::Call(call) | Up::Open { call, .. }) => Some(RequestId::Call(call.id)),
            Ok(Up::Propose(proposal)) => Some(RequestId::Proposal(proposal.id)),
            Ok(_) | Err(_) => None,
        }
    }

    fn is_own_greeting(&self, line: &[u8]) -> bool {
        line.strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(line)
            .trim_ascii_start()
            .starts_with(b"{")
    }

    fn write_hello(&self, hello: &Hello, out: &mut Vec<u8>) {
        message("hello", out)
            .number("version", hello.version)
            .flag("acks", hello.acks)
            .optional("only", hello.only.as_ref().map(Pointer::as_str), Object::text)
            .optional("model", (!hello.wants_model).then_some(false), Object::flag)
            .optional("epoch", hello.epoch, Object::number)
            .optional("resume", hello.resume, Object::number)
            .optional("signals", hello.last_signal, Object::number)
            .optional("launch", hello.launch, Object::number)
            .end();
    }

    fn read_hello(&self, line: &[u8]) -> Result<Hello> {
        let (name, mut fields) = open(line, Limits::default().nesting)?;
        if name != "hello" {
            return Err(unexpected(r#"{"type":"hello"}"#, &name));
        }
        if fields.text("format")?.is_some_and(|format| format != "json" && format != "any") {
            return Err(EditError::unsupported("after a JSON hello, the format can only be json"));
        }
        Ok(Hello {
            greeting: Format::Json,
            version: fields.number("version")?.unwrap_or(FIRST_VERSION),
            format: Wanted::Exactly(Format::Json),
            acks: fields.flag("acks")?.unwrap_or(false),
            only: fields.text("only")?.map(|only| only.parse()).transpose()?,
            wants_model: fields.flag("model")?.unwrap_or(true),
            epoch: fields.number("epoch")?,
            resume: fields.number("resume")?,
            last_signal: fields.number("signals")?,
            launch: fields.number("launch")?,
        })
    }

    fn write_welcome(&self, welcome: &Welcome, out: &mut Vec<u8>) -> Result<()> {
        let write_info = |result_key| {
            move |MethodInfo { name, args, result }: &MethodInfo, out: &mut Vec<u8>| {
                let info = Object::new(out).text("name", name).text("args", args);
                info.text(result_key, result).end();
            }
        };
        let mut line = message("welcome", out)
            .number("version", welcome.version)
            .text("format", &welcome.format.to_string())
            .number("epoch", welcome.epoch)
            .optional("resumed", welcome.resumed, Object::number)
            .optional("only", Some(welcome.only.as_str()).filter(|it| !it.is_empty()), Object::text)
            .optional("signals", welcome.last_signal, Object::number)
            .value("schema", &welcome.schema.to_value()?)
            .list("methods", &welcome.methods, write_info("result"));
        if welcome.version >= FIRST_WITH_FEEDS {
            line = line.list("feeds", &welcome.feeds, write_info("item"));
        }
        line.end();
        Ok(())
    }

    fn read_welcome(&self, line: &[u8]) -> Result<Answer> {
        let (name, mut fields) = open(line, Limits::default().nesting)?;
        match name.as_str() {
            "error" => return Ok(Err(fields.text("message")?.unwrap_or_default())),
            "welcome" => {}
            _ => return Err(unexpected("a welcome", &name)),
        }
        let read_info = |info: &mut Fields, result_key| {
            let mut text = |name| info.text(name).map(Option::unwrap_or_default);
            Ok(MethodInfo { name: text("name")?, args: text("args")?, result: text(result_key)? })
        };
        Ok(Ok(Welcome {
            version: check_welcome_version(fields.required("version", Fields::number)?)?,
            format: Format::Json,
            epoch: fields.required("epoch", Fields::number)?,
            resumed: fields.number("resumed")?,
            only: fields.text("only")?.unwrap_or_default().parse()?,
            schema: Schema::from_value(&fields.required("schema", Fields::value)?)?,
            last_signal: fields.number("signals")?,
            methods: fields.objects("methods", |method| read_info(method, "result"))?,
            feeds: fields.objects("feeds", |feed| read_info(feed, "item"))?,
        }))
    }

    fn write_refusal(&self, reason: &str, out: &mut Vec<u8>) {
        message("error", out).text("message", reason).end();
    }
}

fn unexpected(expected: &str, name: &str) -> EditError {
    EditError::mismatch(expected, format_args!("{name:.40?}"))
}

fn read_call(fields: &mut Fields, name_key: &str) -> Result<CallMessage> {
    Ok(CallMessage {
        id: fields.required("id", Fields::number)?,
        method: fields.required(name_key, Fields::text)?,
        args: fields.value("args")?.unwrap_or_default(),
    })
}

fn write_commit(
    seq: Option<u64>,
    ops: &Payload<'_, Vec<Operation>>,
    schema: &Schema,
    out: &mut Vec<u8>,
) -> Result<()> {
    let mut commit = message("commit", out).optional("seq", seq, Object::number);
    let mut list = commit.open_list("ops");
    let mut write = |operation: &Operation| write_operation(operation, list.start_part(None));
    match ops {
        Payload::Named(operations) => {
            for operation in operations {
                write(operation);
            }
            Ok(())
        }
        Payload::Binary(ops) => schema.visit_ops(ops, write),
    }
}

fn write_operation(Operation { path, action, .. }: &Operation, out: &mut Vec<u8>) {
    #[inline(always)]
    fn start<'a>(name: &str, path: &Pointer, out: &'a mut Vec<u8>) -> Object<'a> {
        Object::new(out).text("op", name).text("path", path.as_str())
    }
    let operation = match action {
        Action::Set(value) => start("set", path, out).value("value", value),
        Action::Insert(value, Position::Last) => start("insert", path, out).value("value", value),
        Action::Insert(value, Position::Sorted) => {
            start("insert", path, out).text("at", "sorted").value("value", value)
        }
        Action::Insert(value, Position::At(index)) => {
            start("insert", path, out).number("at", *index as u64).value("value", value)
        }
        Action::Remove => start("remove", path, out),
        Action::Splice { at, delete, insert } => {
            let splice = start("splice", path, out).number("at", *at as u64);
            splice.number("delete", *delete as u64).value("value", insert)
        }
        Action::Move { from, to } => {
            start("move", path, out).number("from", *from as u64).number("to", *to as u64)
        }
        Action::Include(member) => start("include", path, out).value("value", member),
        Action::Exclude(member) => start("exclude", path, out).value("value", member),
        Action::Claim => start("claim", path, out),
        unknown => unknown_action(unknown),
    };
    operation.end();
}

fn read_operation(fields: &mut Fields) -> Result<Operation> {
    let name = fields.required("op", Fields::text)?;
    let action = match name.as_str() {
        "set" => Action::Set(fields.required("value", Fields::value)?),
        "insert" => {
            let position = if fields.is_text("at", "sorted") {
                Position::Sorted
            } else {
                fields.number("at")?.map_or(Position::Last, Position::At)
            };
            Action::Insert(fields.required("value", Fields::value)?, position)
        }
        "remove" => Action::Remove,
        "splice" => Action::Splice {
            at: fields.required("at", Fields::number)?,
            delete: fields.required("delete", Fields::number)?,
            insert: fields.required("value", Fields::value)?,
        },
        "move" => Action::Move {
            from: fields.required("from", Fields::number)?,
            to: fields.required("to", Fields::number)?,
        },
        "include" => Action::Include(fields.required("value", Fields::value)?),
        "exclude" => Action::Exclude(fields.required("value", Fields::value)?),
        "claim" => Action::Claim,
        _ => return Err(unexpected("an operation", &name)),
    };
    Ok(Operation::new(fields.required("path", Fields::text)?.parse()?, action))
}

fn write_fault(Violation { path, message, .. }: &Violation, out: &mut Vec<u8>) {
    Object::new(out).text("path", path.as_str()).text("message", message).end();
}

fn read_fault(fields: &mut Fields) -> Result<Violation> {
    let path = fields.required("path", Fields::text)?.parse()?;
    Ok(Violation::new(path, fields.text("message")?.unwrap_or_default()))
}

fn write_failure(Failure { kind, message }: &Failure, out: &mut Vec<u8>) {
    let (kind, reason) = kind.to_names();
    let failure = Object::new(out).text("kind", kind).optional("reason", reason, Object::text);
    failure.text("message", message).end();
}

fn read_failure(fields: &mut Fields) -> Result<Failure> {
    let (kind, reason) = (fields.required("kind", Fields::text)?, fields.text("reason")?);
    let kind = FailureKind::from_names(&kind, reason.as_deref());
    Ok(Failure { kind, message: fields.text("message")?.unwrap_or_default() })
}
