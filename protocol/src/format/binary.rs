//! The binary format: a length, a tag, and fields in bincode's encoding.

use std::ops::Range;

use pipemirror_model::__private::{Codec, Decoder, Encoder};
use pipemirror_model::{Action, EditError, Operation, Position, Value, Violation};

use super::{Limit, Result, Source, Wire, named_nesting, unknown_action};
use crate::call::{Failure, FailureKind};
use crate::message::{
    CallMessage, Down, Payload, Proposal, RequestId, Status, Up, outcome_from_parts,
    outcome_to_parts,
};

/// The tags. Those that both sides send have one number.
mod tag {
    pub(super) const COMMIT: usize = 0;
    pub(super) const ACK: usize = 1;
    pub(super) const SNAPSHOT: usize = 2;
    pub(super) const CHUNK: usize = 3;
    pub(super) const SKIP: usize = 4;
    pub(super) const STATUS: usize = 5;
    pub(super) const PROPOSE: usize = 6;
    pub(super) const VERDICT: usize = 7;
    pub(super) const RESYNC: usize = 8;
    pub(super) const VERIFY: usize = 9;
    pub(super) const DIGEST: usize = 10;
    pub(super) const PING: usize = 11;
    pub(super) const PONG: usize = 12;
    pub(super) const GOODBYE: usize = 13;
    pub(super) const ERROR: usize = 14;
    pub(super) const CALL: usize = 15;
    pub(super) const REPLY: usize = 16;
    pub(super) const CANCEL: usize = 17;
    pub(super) const SIGNAL: usize = 18;
    pub(super) const MISSED: usize = 19;
    pub(super) const OPEN: usize = 20;
    pub(super) const ITEM: usize = 21;
    pub(super) const MORE: usize = 22;
}

/// More than a tag and a sequence number can take.
const HEADER: usize = 16;

/// A snapshot goes in chunks of this size at most, which a child's buffer holds without growing.
const CHUNK_BYTES: usize = 128 << 10;

pub(super) struct Binary;

#[inline]
fn frame(tag: usize, out: &mut Encoder, fields: impl FnOnce(&mut Encoder)) {
    out.sized(|out| {
        out.number(tag);
        fields(out);
    });
}

/// What comes before `len` bytes in a message: its length, and the fields that `fields` writes.
fn header(len: usize, fields: impl FnOnce(&mut Encoder)) -> Vec<u8> {
    let mut start = Encoder::default();
    fields(&mut start);
    let mut header = Encoder::default();
    header.number(start.bytes.len() + len);
    header.raw(&start.bytes);
    header.bytes
}

/// Appends what comes before `len` bytes of operations in a commit. The log is a run of commits in
/// this format, so that most children need no translation.
#[inline]
pub fn write_commit_header(len: usize, out: &mut Encoder) {
    out.number(len + 1);
    out.number(tag::COMMIT);
}

/// Gives `take` the operations of each whole commit at the start of `bytes`, while it accepts
/// them. Returns how many bytes those took.
#[inline]
pub fn take_commits(bytes: &[u8], limit: Limit, mut take: impl FnMut(&[u8]) -> bool) -> usize {
    let (mut input, mut left) = (Decoder::trusting(bytes), bytes.len());
    while left > 0
        && let Ok([first, ops @ ..]) = input.blob()
        && usize::from(*first) == tag::COMMIT
        && ops.len() < limit.bytes
        && take(ops)
    {
        left = input.rest().len();
    }
    bytes.len() - left
}

/// The operations of each commit in a piece of the log.
#[inline]
pub fn commits(log: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut input = Decoder::trusting(log);
    std::iter::from_fn(
        move || if input.rest().is_empty() { None } else { input.blob().ok()?.get(1..) },
    )
}

impl Wire for Binary {
    fn room_for(&self, binary_bytes: usize) -> usize {
        binary_bytes.saturating_add(HEADER)
    }

    #[inline]
    fn split(&self, bytes: &[u8], _: usize, limit: Limit) -> Result<Option<(Range<usize>, usize)>> {
        let start = match bytes.first() {
            None | Some(..=250) => 1,
            Some(&first @ 251..=253) => 1 + (2 << (first - 251)),
            Some(_) => {
                return Err(EditError::malformed("a message that does not start with its length"));
            }
        };
        let Some(length) = bytes.get(..start) else { return Ok(None) };
        let len = Decoder::trusting(length).number()?;
        limit.check(len)?;
        Ok((len <= bytes.len() - start).then(|| (start..start + len, start + len)))
    }

    fn write_down(&self, message: &Down<'_>, source: Source<'_>, out: &mut Encoder) -> Result<()> {
        match message {
            Down::Commit { ops: Payload::Binary(ops), .. } => {
                write_commit_header(ops.len(), out);
                out.raw(ops);
            }
            Down::Snapshot { seq, model: None } => {
                frame(tag::SNAPSHOT, out, |out| out.scalar(*seq));
            }
            Down::Snapshot { seq, model: Some(Payload::Binary(model)) } => {
                out.raw(&self.snapshot(*seq, model.to_vec(), source)?);
            }
            Down::Commit { .. } | Down::Snapshot { .. } | Down::Unknown => {
                return Err(EditError::unsupported("this message has no binary form"));
            }
            Down::Chunk(chunk) => frame(tag::CHUNK, out, |out| out.raw(chunk)),
            Down::Skip { seq } => frame(tag::SKIP, out, |out| out.scalar(*seq)),
            Down::Status { seq, status } => frame(tag::STATUS, out, |out| {
                out.scalar((*seq, status.changed));
                write_faults(&status.errors, out);
            }),
            Down::Verdict { id, seq, outcome } => frame(tag::VERDICT, out, |out| {
                out.scalar((*id, *seq));
                let (code, faults) = outcome_to_parts(outcome);
                out.number(code);
                write_faults(&faults, out);
            }),
            Down::Reply { id, seq, outcome } => frame(tag::REPLY, out, |out| {
                out.scalar((*id, *seq));
                write_outcome(outcome, out);
            }),
            Down::Item { id, seq, value } => frame(tag::ITEM, out, |out| {
                out.scalar((*id, *seq));
                Value::encode(value, out);
            }),
            Down::Signal { number, seq, name, value } => frame(tag::SIGNAL, out, |out| {
                out.scalar((*number, *seq));
                String::encode(name, out);
                Value::encode(value, out);
            }),
            Down::Missed { number, names } => frame(tag::MISSED, out, |out| {
                out.scalar(*number);
                Vec::encode(names, out);
            }),
            Down::Verify => frame(tag::VERIFY, out, |_| ()),
            Down::Ping => frame(tag::PING, out, |_| ()),
            Down::Pong => frame(tag::PONG, out, |_| ()),
            Down::Goodbye { seq } => frame(tag::GOODBYE, out, |out| out.scalar(*seq)),
            Down::Error(text) => frame(tag::ERROR, out, |out| out.blob(text.as_bytes())),
        }
        Ok(())
    }

    #[inline]
    fn read_down<'a>(&self, content: &'a [u8], nesting: usize) -> Result<Down<'a>> {
        let mut input = Decoder::new(content, named_nesting(nesting));
        Ok(match input.number()? {
            tag::COMMIT => Down::Commit { seq: None, ops: Payload::Binary(input.rest()) },
            tag::SNAPSHOT => {
                let seq = input.scalar()?;
                Down::Snapshot {
                    seq,
                    model: Some(input.rest())
                        .filter(|model| !model.is_empty())
                        .map(Payload::Binary),
                }
            }
            tag::CHUNK => Down::Chunk(input.rest()),
            tag::SKIP => Down::Skip { seq: input.scalar()? },
            tag::STATUS => {
                let (seq, changed) = input.scalar()?;
                Down::Status { seq, status: Status { changed, errors: read_faults(&mut input)? } }
            }
            tag::VERDICT => {
                let (id, seq) = input.scalar()?;
                let code = input.number()?;
                let outcome = outcome_from_parts(code, read_faults(&mut input)?);
                Down::Verdict { id, seq, outcome }
            }
            tag::REPLY => {
                let (id, seq) = input.scalar()?;
                Down::Reply { id, seq, outcome: read_outcome(&mut input)? }
            }
            tag::ITEM => {
                let (id, seq) = input.scalar()?;
                Down::Item { id, seq, value: Value::decode(&mut input)? }
            }
            tag::SIGNAL => {
                let (number, seq) = input.scalar()?;
                let name = String::decode(&mut input)?;
                Down::Signal { number, seq, name, value: Value::decode(&mut input)?.into() }
            }
            tag::MISSED => {
                Down::Missed { number: input.scalar()?, names: Vec::decode(&mut input)? }
            }
            tag::VERIFY => Down::Verify,
            tag::PING => Down::Ping,
            tag::PONG => Down::Pong,
            tag::GOODBYE => Down::Goodbye { seq: input.scalar()? },
            tag::ERROR => Down::Error(String::decode(&mut input)?),
            _ => Down::Unknown,
        })
    }

    fn write_up(&self, message: &Up, out: &mut Encoder) {
        match message {
            Up::Ack { seq } => frame(tag::ACK, out, |out| out.scalar(*seq)),
            Up::Propose(Proposal { id, base, operations }) => frame(tag::PROPOSE, out, |out| {
                out.scalar((*id, *base));
                out.number(operations.len());
                for operation in operations {
                    write_operation(operation, out);
                }
            }),
            Up::Call(call) => frame(tag::CALL, out, |out| write_call(call, out)),
            Up::Open { call, window } => frame(tag::OPEN, out, |out| {
                write_call(call, out);
                out.scalar(*window);
            }),
            Up::More { id, items } => frame(tag::MORE, out, |out| out.scalar((*id, *items))),
            Up::Cancel { id } => frame(tag::CANCEL, out, |out| out.scalar(*id)),
            Up::Resync(reason) => frame(tag::RESYNC, out, |out| out.blob(reason.as_bytes())),
            Up::Digest { seq, digest } => {
                frame(tag::DIGEST, out, |out| out.scalar((*seq, *digest)));
            }
            Up::Ping => frame(tag::PING, out, |_| ()),
            Up::Pong => frame(tag::PONG, out, |_| ()),
            Up::Goodbye => frame(tag::GOODBYE, out, |_| ()),
            Up::Error(text) => frame(tag::ERROR, out, |out| out.blob(text.as_bytes())),
        }
    }

    fn read_up(&self, content: &[u8], nesting: usize) -> Result<Up> {
        Decoder::new(content, named_nesting(nesting)).whole(|input| {
            Ok(match input.number()? {
                tag::ACK => Up::Ack { seq: input.scalar()? },
                tag::PROPOSE => {
                    let ((id, base), count) = (input.scalar()?, input.count()?);
                    Up::Propose(Proposal {
                        id,
                        base,
                        operations: input.items(count, read_operation)?,
                    })
                }
                tag::CALL => Up::Call(read_call(input)?),
                tag::OPEN => Up::Open { call: read_call(input)?, window: input.scalar()? },
                tag::MORE => input.scalar().map(|(id, items)| Up::More { id, items })?,
                tag::CANCEL => Up::Cancel { id: input.scalar()? },
                tag::RESYNC => Up::Resync(String::decode(input)?),
                tag::DIGEST => input.scalar().map(|(seq, digest)| Up::Digest { seq, digest })?,
                tag::PING => Up::Ping,
                tag::PONG => Up::Pong,
                tag::GOODBYE => Up::Goodbye,
                tag::ERROR => Up::Error(String::decode(input)?),
                tag => return Err(Decoder::unknown_tag(tag, "a child's message")),
            })
        })
    }

    fn unreadable_request(&self, content: &[u8], nesting: usize) -> Option<RequestId> {
        let mut input = Decoder::new(content, named_nesting(nesting));
        if !matches!(input.number().ok()?, tag::CALL | tag::OPEN) {
            return None;
        }
        let id = input.scalar().ok()?;
        input.text().ok()?;
        Value::decode(&mut input).is_err().then_some(RequestId::Call(id))
    }

    fn write_log(&self, _: u64, log: &[u8], _: Source<'_>, out: &mut Encoder) -> Result<()> {
        out.raw(log);
        Ok(())
    }

    /// The headers are put between the chunks in place, since a second copy may be large.
    fn snapshot(&self, seq: u64, mut bytes: Vec<u8>, source: Source<'_>) -> Result<Vec<u8>> {
        let len = bytes.len();
        let chunk_len = source.limits.commit_bytes.clamp(1, CHUNK_BYTES);
        let full_chunks = len.saturating_sub(1) / chunk_len;
        let last = full_chunks * chunk_len..len;
        let chunk_header = header(chunk_len, |out| out.number(tag::CHUNK));
        let last_header = header(last.len(), |out| {
            out.number(tag::SNAPSHOT);
            out.scalar(seq);
        });
        let growth = full_chunks * chunk_header.len() + last_header.len();
        bytes.reserve_exact(growth);
        bytes.resize(len + growth, 0);

        // From the back, so that nothing is overwritten before it has been moved.
        let mut end = bytes.len();
        let mut place = |header: &[u8], chunk: Range<usize>| {
            let start = end - chunk.len();
            bytes.copy_within(chunk, start);
            end = start - header.len();
            bytes[end..start].copy_from_slice(header);
        };
        place(&last_header, last);
        for index in (0..full_chunks).rev() {
            place(&chunk_header, index * chunk_len..(index + 1) * chunk_len);
        }
        Ok(bytes)
    }
}

fn write_call(CallMessage { id, method, args }: &CallMessage, out: &mut Encoder) {
    out.scalar(*id);
    String::encode(method, out);
    Value::encode(args, out);
}

fn read_call(input: &mut Decoder<'_>) -> Result<CallMessage> {
    Ok(CallMessage {
        id: input.scalar()?,
        method: String::decode(input)?,
        args: Value::decode(input)?,
    })
}

fn write_outcome(outcome: &std::result::Result<Value, Failure>, out: &mut Encoder) {
    out.scalar(outcome.is_err());
    match outcome {
        Ok(result) => Value::encode(result, out),
        Err(Failure { kind, message }) => {
            let (kind, reason) = kind.to_names();
            for text in [kind, reason.unwrap_or_default(), message] {
                out.blob(text.as_bytes());
            }
        }
    }
}

fn read_outcome(input: &mut Decoder<'_>) -> Result<std::result::Result<Value, Failure>> {
    let has_failed: bool = input.scalar()?;
    if !has_failed {
        return Value::decode(input).map(Ok);
    }
    let kind = FailureKind::from_names(input.text()?, Some(input.text()?));
    Ok(Err(Failure { kind, message: String::decode(input)? }))
}

fn write_faults(faults: &[Violation], out: &mut Encoder) {
    out.number(faults.len());
    for fault in faults {
        out.blob(fault.path.as_str().as_bytes());
        out.blob(fault.message.as_bytes());
    }
}

fn read_faults(input: &mut Decoder<'_>) -> Result<Vec<Violation>> {
    let count = input.count()?;
    input.items(count, |input| Ok(Violation::new(input.text()?.parse()?, String::decode(input)?)))
}

/// A proposal goes by name, since the child's positions need not be the parent's.
fn write_operation(Operation { path, action, .. }: &Operation, out: &mut Encoder) {
    out.blob(path.as_str().as_bytes());
    let (numbers, value): (&[usize], _) = match action {
        Action::Set(value) => (&[0], Some(value)),
        Action::Insert(value, position) => (&[1, position.code()], Some(value)),
        Action::Remove => (&[2], None),
        Action::Splice { at, delete, insert } => (&[3, *at, *delete], Some(insert)),
        Action::Move { from, to } => (&[4, *from, *to], None),
        Action::Include(member) => (&[5], Some(member)),
        Action::Exclude(member) => (&[6], Some(member)),
        Action::Claim => (&[7], None),
        unknown => unknown_action(unknown),
    };
    for &number in numbers {
        out.number(number);
    }
    if let Some(value) = value {
        Value::encode(value, out);
    }
}

fn read_operation(input: &mut Decoder<'_>) -> Result<Operation> {
    let path = input.text()?.parse()?;
    let action = match input.number()? {
        0 => Action::Set(Value::decode(input)?),
        1 => {
            let position = Position::from_code(input.number()?);
            Action::Insert(Value::decode(input)?, position)
        }
        2 => Action::Remove,
        3 => Action::Splice {
            at: input.number()?,
            delete: input.number()?,
            insert: Value::decode(input)?,
        },
        4 => Action::Move { from: input.number()?, to: input.number()? },
        5 => Action::Include(Value::decode(input)?),
        6 => Action::Exclude(Value::decode(input)?),
        7 => Action::Claim,
        tag => return Err(Decoder::unknown_tag(tag, "an operation")),
    };
    Ok(Operation::new(path, action))
}
