//! A message of every shape. They are recorded in `fixtures`, so a new one goes in a new list.

use std::sync::Arc;

use pipemirror_model::{Action, Operation, Pointer, Position, Value, Violation};
use pipemirror_protocol::__private::{
    CallMessage, Down, Failure, FailureKind, Proposal, Status, Up,
};
use pipemirror_protocol::{NotRun, Refusal};

use crate::json;

/// The parent's messages of version 1, but for those that carry the model.
pub fn first_down() -> Vec<Down<'static>> {
    let path: Pointer = "/a~1\0b".parse().unwrap();
    let faults = vec![Violation::new(path.clone(), "<bad>\n".into())];
    let refusals = [
        Refusal::ReadOnly(path.clone()),
        Refusal::Conflict(path),
        Refusal::Invalid(faults.clone()),
        Refusal::Vetoed("no".into()),
    ];
    let outcomes = [Ok(true), Ok(false)].into_iter().chain(refusals.map(Err));
    let others = [
        Down::Snapshot { seq: 3, model: None },
        Down::Skip { seq: u64::MAX },
        Down::Status { seq: 4, status: Status { changed: true, errors: faults } },
        Down::Verify,
        Down::Ping,
        Down::Pong,
        Down::Goodbye { seq: 300 },
        Down::Error("é\x1b".into()),
    ];
    outcomes.map(|outcome| Down::Verdict { id: 1, seq: 2, outcome }).chain(others).collect()
}

/// The child's messages of version 1.
pub fn first_up() -> Vec<Up> {
    let actions = [
        Action::Set(Value::Bytes(vec![1])),
        Action::Insert(Value::Null, Position::Last),
        Action::Insert(true.into(), Position::Sorted),
        Action::Insert((-1).into(), Position::At(2)),
        Action::Remove,
        Action::Splice { at: 1, delete: 2, insert: " ".into() },
        Action::Move { from: 3, to: 0 },
        Action::Include(0.5.into()),
        Action::Exclude(json(r#"{"a": []}"#)),
        Action::Claim,
    ];
    let operations = actions.map(|action| Operation::new("/x".parse().unwrap(), action)).into();
    vec![
        Up::Ack { seq: 7 },
        Up::Propose(Proposal { id: 1, base: 2, operations }),
        Up::Resync("why".into()),
        Up::Digest { seq: 1, digest: Some(u64::MAX) },
        Up::Digest { seq: 1, digest: None },
        Up::Ping,
        Up::Pong,
        Up::Goodbye,
        Up::Error(String::new()),
    ]
}

/// The parent's messages that version 2 adds.
pub fn call_down() -> Vec<Down<'static>> {
    let reasons = [
        NotRun::NoSuchMethod,
        NotRun::NotAllowed,
        NotRun::BadArguments,
        NotRun::Limit,
        NotRun::Closing,
        NotRun::Cancelled,
    ];
    let others =
        [Failure::failed("<no>\n"), Failure { kind: FailureKind::Unknown, message: String::new() }];
    let failures = reasons.map(|reason| Failure::not_run(reason, "why")).into_iter().chain(others);
    let outcomes =
        [Ok(json(r#"{"left": [3]}"#)), Ok(Value::Null)].into_iter().chain(failures.map(Err));
    let mut messages =
        Vec::from_iter(outcomes.map(|outcome| Down::Reply { id: 1, seq: 0, outcome }));
    messages.extend([
        Down::Signal {
            number: 1,
            seq: 0,
            name: "ring".into(),
            value: Arc::new(json(r#"["é", 2]"#)),
        },
        Down::Missed { number: 300, names: vec!["ring".into(), "a \"b\"\0".into()] },
        Down::Signal { number: 301, seq: 5, name: String::new(), value: Arc::new(Value::Null) },
    ]);
    messages
}

/// The child's messages that version 2 adds.
pub fn call_up() -> Vec<Up> {
    vec![
        Up::Call(CallMessage {
            id: 1,
            method: "echo".into(),
            args: json(r#"{"item": ["tea", -1.5]}"#),
        }),
        Up::Call(CallMessage { id: u64::MAX, method: "<\0>".into(), args: Value::Null }),
        Up::Cancel { id: 1 },
    ]
}

/// The parent's messages that version 3 adds.
pub fn feed_down() -> Vec<Down<'static>> {
    vec![
        Down::Item { id: 2, seq: 0, value: json(r#"{"line": ["é", 2.5]}"#) },
        Down::Item { id: u64::MAX, seq: 300, value: Value::Null },
    ]
}

/// The child's messages that version 3 adds.
pub fn feed_up() -> Vec<Up> {
    let open = |id, name: &str, args, window| Up::Open {
        call: CallMessage { id, method: name.into(), args },
        window,
    };
    vec![
        open(2, "repeat", json(r#"{"file": "<a>"}"#), Some(1)),
        open(3, "repeat", Value::Null, None),
        open(u64::MAX, "<\0>", Value::Null, Some(u64::MAX)),
        Up::More { id: 2, items: 300 },
    ]
}
