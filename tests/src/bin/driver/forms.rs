//! The driver protocol's forms of values, operations and errors.

use pipemirror_child::{
    Action, CallError, EditError, Error, Map, NotRun, Operation, Position, ProposeError, Refusal,
    Value,
};

pub(crate) fn object<const N: usize>(fields: [(&str, Value); N]) -> Value {
    Map::from_iter(fields).into()
}

/// Writes what JSON lacks as a map with one key.
pub(crate) fn escaped(value: &Value) -> Value {
    // Bytes and floats that are not finite display as the very text that their escapes hold.
    let displayed = || Value::from(value.to_string().trim_matches('"'));
    match value {
        Value::Bytes(_) => object([("$bytes", displayed())]),
        Value::Float(float) if !float.is_finite() => object([("$float", displayed())]),
        Value::List(items) => items.iter().map(escaped).collect(),
        Value::Map(map) => {
            let entries: Map = map.iter().map(|(key, item)| (key, escaped(item))).collect();
            let has_escape_key =
                ["$bytes", "$float", "$map"].iter().any(|key| map.get(key).is_some());
            if map.len() == 1 && has_escape_key {
                object([("$map", entries.into())])
            } else {
                entries.into()
            }
        }
        plain => plain.clone(),
    }
}

/// Scenarios propose only plain JSON, and only these three operations.
pub(crate) fn operation(fields: &Value) -> Result<Operation, Failure> {
    let path = fields["path"].as_str().expect("an operation has a path").parse()?;
    let value = fields["value"].clone();
    let action = match fields["op"].as_str() {
        Some("set") => Action::Set(value),
        Some("insert") => Action::Insert(value, Position::Last),
        Some("remove") => Action::Remove,
        other => panic!("this driver cannot propose {other:?}"),
    };
    Ok(Operation::new(path, action))
}

/// An error, by the driver protocol's name for it.
pub(crate) struct Failure {
    pub kind: &'static str,
    pub reason: Option<&'static str>,
    pub message: String,
}

impl Failure {
    fn new(kind: &'static str, error: impl ToString) -> Self {
        Self { kind, reason: None, message: error.to_string() }
    }
}

impl From<EditError> for Failure {
    fn from(error: EditError) -> Self {
        Self::new("usage", error)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(if matches!(error, Error::Model(_)) { "usage" } else { "link" }, error)
    }
}

impl From<ProposeError> for Failure {
    fn from(error: ProposeError) -> Self {
        let kind = match &error {
            ProposeError::Refused(Refusal::ReadOnly(_)) => "read-only",
            ProposeError::Refused(Refusal::Conflict(_)) => "conflict",
            ProposeError::Refused(Refusal::Invalid(_)) => "invalid",
            ProposeError::Refused(Refusal::Vetoed(_)) => "vetoed",
            ProposeError::Edit(_) => "usage",
            ProposeError::NotLive(_) => "not-live",
            ProposeError::Unknown => "unknown",
            other => panic!("the driver protocol has no name for {other:?}"),
        };
        Self::new(kind, error)
    }
}

impl From<CallError> for Failure {
    fn from(error: CallError) -> Self {
        match &error {
            CallError::NotRun(reason, _) => {
                let names = [
                    (NotRun::NoSuchMethod, "no-such-method"),
                    (NotRun::NotAllowed, "not-allowed"),
                    (NotRun::BadArguments, "bad-arguments"),
                    (NotRun::Limit, "limit"),
                    (NotRun::Closing, "closing"),
                    (NotRun::Cancelled, "cancelled"),
                ];
                let reason = names.iter().find(|(known, _)| known == reason).map(|(_, name)| *name);
                Self { reason, ..Self::new("not-run", error) }
            }
            CallError::Failed(_) => Self::new("failed", error),
            CallError::Unknown => Self::new("unknown", error),
            other => panic!("the driver protocol has no name for {other:?}"),
        }
    }
}
