//! Why an edit or a conversion failed, and where.

use std::fmt;
use std::time::Duration;

use crate::pointer::Pointer;
use crate::printable::Printable;

pub(crate) type Result<T, E = EditError> = std::result::Result<T, E>;

/// Why an edit was rolled back, or a value did not fit its type.
///
/// ```
/// # use pipemirror_model::{EditErrorKind, Tracked};
/// let mut ports = Tracked::new(vec![80_u16]);
/// let error = ports.edit(|ports| ports.at(7).set(443)).unwrap_err();
/// assert_eq!(*error.path(), "/7");
/// assert_eq!(*error.kind(), EditErrorKind::Missing);
/// assert_eq!(error.to_string(), "/7: nothing is there");
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct EditError(Box<(Pointer, EditErrorKind)>);

/// The cause of an [`EditError`].
///
/// ```
/// # use pipemirror_model::{EditErrorKind, Tracked};
/// let mut ports = Tracked::new(vec![80_u16]);
/// let error = ports.edit(|ports| ports.remove(7)).unwrap_err();
/// assert!(matches!(error.kind(), EditErrorKind::OutOfRange { index: 7, len: 1, .. }));
/// ```
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum EditErrorKind {
    /// The path passes an index, a key, an `Option` or a variant that is not there.
    #[error("nothing is there")]
    Missing,
    /// A position lies beyond the end of a list or a text.
    #[error("position {index} is out of range: the length is {len}")]
    #[non_exhaustive]
    OutOfRange {
        /// The position that was asked for.
        index: usize,
        /// The length at that time.
        len: usize,
    },
    /// A value or an operation does not suit the type at the path.
    #[error("expected {expected}, found {found}")]
    #[non_exhaustive]
    Mismatch {
        /// What would have fitted.
        expected: String,
        /// What was there instead.
        found: String,
    },
    /// One of the [`Limits`](crate::Limits) was exceeded.
    #[error("over the `{name}` limit of {limit}")]
    #[non_exhaustive]
    Limit {
        /// The field of `Limits`.
        name: &'static str,
        /// Its value.
        limit: usize,
    },
    /// One of the [`Limits`](crate::Limits) on time was exceeded.
    #[error("over the `{name}` limit of {limit:?}")]
    #[non_exhaustive]
    TimeLimit {
        /// The field of `Limits`.
        name: &'static str,
        /// Its value.
        limit: Duration,
    },
    /// What was asked is well formed, but cannot be done here.
    #[error("{0}")]
    Unsupported(String),
    /// Your own code, such as an equality or a `Serialize`, panicked with this message.
    #[error("reading the model panicked: {0}")]
    Panicked(String),
    /// Encoded data, a pointer or a patch breaks the rules of its format.
    #[error("{0}")]
    Malformed(String),
    /// A foreign type's own serde code failed.
    #[error("a foreign value does not pass through serde: {0}")]
    Foreign(String),
    /// A JSON Patch `test` did not hold.
    #[error("the patch's test failed")]
    TestFailed,
    /// Validators found these faults, and invalid commits are rejected.
    #[error("invalid: {}", Violation::join(.0))]
    Invalid(Vec<Violation>),
    /// A before-change hook refused, with this reason.
    #[error("vetoed: {0}")]
    Vetoed(String),
    /// The call would wait for its own thread.
    #[error(
        "this thread is inside an edit, a validator, a hook or a watcher of the same model, or \
         holds its read() guard: make the call afterwards, or from another thread"
    )]
    Reentrant,
    /// Back pressure held the edit for its whole timeout.
    #[error("timed out under back pressure, waiting for {0}")]
    BackPressure(String),
    /// The parent has been closed.
    #[error("the parent is closed")]
    Closed,
    /// Another thread held the model for the whole timeout.
    #[error(
        "timed out waiting for the model, which a watcher or another thread's read() guard holds"
    )]
    Busy,
}

impl EditError {
    /// Where it happened. Empty for the whole model.
    pub fn path(&self) -> &Pointer {
        &self.0.0
    }

    /// What happened.
    pub fn kind(&self) -> &EditErrorKind {
        &self.0.1
    }
}

/// How our crates build errors.
#[doc(hidden)]
impl EditError {
    /// Puts `outer` in front of the path.
    #[cold]
    pub fn under(mut self, outer: &Pointer) -> Self {
        self.0.0 = outer.join(&self.0.0);
        self
    }

    #[cold]
    pub(crate) fn under_token(self, token: impl fmt::Display) -> Self {
        self.under(&Pointer::root().child(&token.to_string()))
    }

    /// Whether a foreign type's serde code failed. Its path then starts inside the foreign value.
    pub(crate) fn is_foreign(&self) -> bool {
        matches!(self.kind(), EditErrorKind::Foreign(_))
    }

    /// For an error inside something that has no pointer, such as a key.
    #[cold]
    pub(crate) fn without_path(mut self) -> Self {
        self.0.0 = Pointer::root();
        self
    }

    /// Only for encoded data, a pointer or a patch that breaks its format.
    #[cold]
    pub fn malformed(what: impl fmt::Display) -> Self {
        EditErrorKind::Malformed(what.to_string()).into()
    }

    #[cold]
    pub fn mismatch(expected: impl fmt::Display, found: impl fmt::Display) -> Self {
        EditErrorKind::Mismatch { expected: expected.to_string(), found: found.to_string() }.into()
    }

    #[cold]
    pub fn limit(name: &'static str, limit: usize) -> Self {
        EditErrorKind::Limit { name, limit }.into()
    }

    #[cold]
    pub fn time_limit(name: &'static str, limit: Duration) -> Self {
        EditErrorKind::TimeLimit { name, limit }.into()
    }

    #[cold]
    pub fn unsupported(what: impl fmt::Display) -> Self {
        EditErrorKind::Unsupported(what.to_string()).into()
    }

    #[cold]
    pub fn missing() -> Self {
        EditErrorKind::Missing.into()
    }

    #[cold]
    pub fn out_of_range(index: usize, len: usize) -> Self {
        EditErrorKind::OutOfRange { index, len }.into()
    }
}

impl From<EditErrorKind> for EditError {
    fn from(kind: EditErrorKind) -> Self {
        Self(Box::new((Pointer::root(), kind)))
    }
}

impl fmt::Display for EditError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path().is_root() {
            write!(f, "{}: ", self.path())?;
        }
        write!(f, "{}", Printable(self.kind()))
    }
}

impl std::error::Error for EditError {}

/// Why a `try_edit` was rolled back.
///
/// ```
/// # use pipemirror_model::{Tracked, TryEditError};
/// let mut port = Tracked::new(80_u16);
/// let outcome = port.try_edit(|port| "http".parse().map(|number| port.set(number)));
/// assert!(matches!(outcome, Err(TryEditError::Aborted(_))));
/// ```
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TryEditError<E> {
    /// The closure returned this error.
    #[error("{0}")]
    Aborted(E),
    /// The edit itself failed.
    #[error(transparent)]
    Failed(#[from] EditError),
}

impl From<TryEditError<EditError>> for EditError {
    fn from(error: TryEditError<EditError>) -> Self {
        let (TryEditError::Aborted(error) | TryEditError::Failed(error)) = error;
        error
    }
}

/// One message from a validator.
///
/// ```
/// # use pipemirror_model::Tracked;
/// let mut ports = Tracked::new(vec![80_u16, 0]);
/// ports.add_validator(|ports| ports.each(), |&port| (port == 0).then_some("is zero"));
/// let violation = &ports.errors()[0];
/// assert_eq!(violation.path, "/1");
/// assert_eq!(violation.message, "is zero");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The value that it is about.
    pub path: Pointer,
    /// What is wrong.
    pub message: String,
}

#[doc(hidden)]
impl Violation {
    pub fn new(path: Pointer, message: String) -> Self {
        Self { path, message }
    }

    pub fn join(all: &[Self]) -> String {
        all.iter().map(Self::to_string).collect::<Vec<_>>().join("; ")
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_root() {
            write!(f, "{}: ", self.path)?;
        }
        Printable(&self.message).fmt(f)
    }
}
