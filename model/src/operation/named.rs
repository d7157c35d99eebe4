//! Operations by name: what XML carries, and what dynamic code reads and writes.

use std::fmt;

use crate::pointer::Pointer;
use crate::value::Value;

/// One change to a model's [`Value`] form.
///
/// ```
/// # use pipemirror_model::{Action, Operation};
/// let operation = Operation::new("/goods/0/price".parse()?, Action::Set(2.5.into()));
/// assert_eq!(operation.to_string(), "set /goods/0/price 2.5");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Operation {
    /// Where it applies.
    pub path: Pointer,
    /// What it does there.
    pub action: Action,
}

impl Operation {
    /// Does `action` at `path`.
    pub fn new(path: Pointer, action: Action) -> Self {
        Self { path, action }
    }
}

/// What an [`Operation`] does.
///
/// ```
/// # use pipemirror_model::{Action, Cursor, Operation, Pointer, Tracked, Value};
/// let mut list = Tracked::new(vec![1, 2, 3]);
/// let splice = Action::Splice { at: 1, delete: 2, insert: Value::from_iter([9]) };
/// list.edit(|list| list.apply(Operation::new(Pointer::root(), splice)))?;
/// assert_eq!(*list.read(), [1, 9]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Replaces the value.
    Set(Value),
    /// Adds a map's entry. The path ends in its key.
    Insert(Value, Position),
    /// Removes a map's entry. The path ends in its key.
    Remove,
    /// Replaces a run of a list's items, a text's code points, or bytes.
    Splice {
        /// Where the run starts.
        at: usize,
        /// How long it is.
        delete: usize,
        /// A list, text or bytes to put there.
        insert: Value,
    },
    /// Moves a list's item.
    Move {
        /// Its position before.
        from: usize,
        /// Its position after.
        to: usize,
    },
    /// Adds a member to a set, which is a sorted list.
    Include(Value),
    /// Removes a member from a set.
    Exclude(Value),
    /// Changes nothing, but makes a proposal conflict if the value has changed.
    Claim,
}

/// Where a new key goes among the keys of a [`Map`](crate::Map).
///
/// ```
/// # use pipemirror_model::{Action, Cursor, Operation, Position, Tracked, Value};
/// let mut stock = Tracked::new(r#"{"tea": 3}"#.parse::<Value>()?);
/// let insert = Operation::new("/rice".parse()?, Action::Insert(1.into(), Position::At(0)));
/// stock.edit(|stock| stock.apply(insert))?;
/// assert_eq!(stock.read().to_string(), r#"{"rice":1,"tea":3}"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Position {
    /// After the others.
    Last,
    /// In the canonical order of typed maps: integers by value, then text by code point.
    Sorted,
    /// At this index.
    At(usize),
}

/// One line for a person, such as `set /goods/0/price 2.5`.
impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain = !self.path.is_root()
            && !self.path.as_str().contains(|c: char| c.is_whitespace() || c.is_control());
        let path =
            if plain { self.path.to_string() } else { Value::from(self.path.as_str()).to_string() };
        match &self.action {
            Action::Set(value) => write!(f, "set {path} {value}"),
            Action::Insert(value, _) => write!(f, "insert {path} {value}"),
            Action::Remove => write!(f, "remove {path}"),
            Action::Splice { at, delete, insert } => {
                write!(f, "splice {path} {at} {delete} {insert}")
            }
            Action::Move { from, to } => write!(f, "move {path} item {from} to {to}"),
            Action::Include(member) => write!(f, "include {path} {member}"),
            Action::Exclude(member) => write!(f, "exclude {path} {member}"),
            Action::Claim => write!(f, "claim {path}"),
        }
    }
}
