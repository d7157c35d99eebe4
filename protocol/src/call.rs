//! Methods, feeds and signals: their typed names, and why a call has no result.

use std::fmt;
use std::marker::PhantomData;

use pipemirror_model::{EditError, Limits, Value};

/// Names a method that takes an `A` and gives an `R`. Both are any serde types.
///
/// Declare it once, in a crate that both sides use, or on each side with types that serialize alike.
/// A program with its own request and response enums needs just one. For a typed error, make `R` a
/// `Result`.
///
/// ```
/// use pipemirror_protocol::Method;
///
/// const SET_VOLUME: Method<(String, u8), ()> = Method::new("set-volume");
/// assert_eq!(SET_VOLUME.name(), "set-volume");
/// ```
pub struct Method<A, R>(&'static str, PhantomData<fn(A) -> R>);

/// Names a feed that takes an `A` and gives a stream of `T`s. Both are serde types.
///
/// A feed is a method whose answer is a stream, for the one child that has opened it: a log that is
/// followed, progress, or meters that run only while somebody watches.
///
/// ```
/// use pipemirror_protocol::Feed;
///
/// const TAIL: Feed<String, String> = Feed::new("tail");
/// assert_eq!(TAIL.name(), "tail");
/// ```
pub struct Feed<A, T>(&'static str, PhantomData<fn(A) -> T>);

/// Names a signal that carries a `T`, which is any serde type.
///
/// A signal is something that happens, and not state: only those who are connected get it.
///
/// ```
/// use pipemirror_protocol::Signal;
///
/// const CLIPPED: Signal<String> = Signal::new("clipped");
/// assert_eq!(CLIPPED.name(), "clipped");
/// ```
pub struct Signal<T>(&'static str, PhantomData<fn(T) -> T>);

/// By hand, since deriving would ask the same of the type parameters.
macro_rules! typed_name {
    ($name:ident<$($parameter:ident),+>) => {
        impl<$($parameter),+> $name<$($parameter),+> {
            /// The one that goes by `name` on the pipe.
            pub const fn new(name: &'static str) -> Self {
                Self(name, PhantomData)
            }

            /// Its name on the pipe.
            pub const fn name(self) -> &'static str {
                self.0
            }
        }

        impl<$($parameter),+> Clone for $name<$($parameter),+> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($parameter),+> Copy for $name<$($parameter),+> {}

        impl<$($parameter),+> fmt::Debug for $name<$($parameter),+> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.0).finish()
            }
        }
    };
}

typed_name!(Method<A, R>);
typed_name!(Feed<A, T>);
typed_name!(Signal<T>);

/// A method or a feed, as a welcome lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MethodInfo {
    /// Its name on the pipe.
    pub name: String,
    /// The name of its arguments' type, for people.
    pub args: String,
    /// The name of its result's type, or of its items', for people.
    pub result: String,
}

#[doc(hidden)]
impl<A, R> From<Method<A, R>> for MethodInfo {
    fn from(method: Method<A, R>) -> Self {
        Self {
            name: method.0.to_owned(),
            args: short_type_name::<A>(),
            result: short_type_name::<R>(),
        }
    }
}

#[doc(hidden)]
impl<A, T> From<Feed<A, T>> for MethodInfo {
    fn from(feed: Feed<A, T>) -> Self {
        Method::<A, T>::new(feed.0).into()
    }
}

/// A type's name without the paths of its modules, such as `Vec<Sale>`.
fn short_type_name<T>() -> String {
    let mut name = String::new();
    for (index, piece) in std::any::type_name::<T>().split("::").enumerate() {
        if index > 0 {
            let before_module = name.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_');
            name.truncate(before_module.len());
        }
        name.push_str(piece);
    }
    name
}

/// Why a call was not run. Nothing has happened, so it is safe to make it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NotRun {
    /// The parent has no method of that name, or no feed.
    NoSuchMethod,
    /// This child is confined, and has not been granted the method.
    NotAllowed,
    /// The arguments do not fit the method's type, or do not serialize.
    BadArguments,
    /// It is over one of the [`Limits`]: too large, or too many in flight.
    Limit,
    /// The parent is closing.
    Closing,
    /// The caller stopped waiting before its turn came.
    Cancelled,
    /// The link is down.
    NotLive,
    /// The other side has no calls, or no feeds: it is an older parent, or sends documents.
    Unsupported,
    /// It would wait for its own thread: it was made from a watcher or an observer, or under the
    /// mirror's `read()` guard.
    Reentrant,
    /// A reason from a later version.
    Other,
}

/// What became of a call that has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// Its handler never saw it.
    NotRun(NotRun),
    /// Its handler said no, panicked or dropped it.
    Failed,
    /// Its handler had it, and the parent closed before there was an answer.
    Unknown,
}

/// The reasons that a parent can give, with their names on the pipe.
const REASONS: [(NotRun, &str); 6] = [
    (NotRun::NoSuchMethod, "no-such-method"),
    (NotRun::NotAllowed, "not-allowed"),
    (NotRun::BadArguments, "bad-arguments"),
    (NotRun::Limit, "limit"),
    (NotRun::Closing, "closing"),
    (NotRun::Cancelled, "cancelled"),
];

impl FailureKind {
    /// On the pipe, it is a kind and, for a call that was not run, a reason.
    pub(crate) fn to_names(self) -> (&'static str, Option<&'static str>) {
        match self {
            Self::NotRun(reason) => {
                let known = REASONS.iter().find(|(known, _)| *known == reason);
                ("not-run", known.map(|&(_, name)| name))
            }
            Self::Failed => ("failed", None),
            Self::Unknown => ("unknown", None),
        }
    }

    /// A kind from a later version promises nothing.
    pub(crate) fn from_names(kind: &str, reason: Option<&str>) -> Self {
        match kind {
            "not-run" => {
                let known = REASONS.iter().find(|(_, name)| Some(*name) == reason);
                Self::NotRun(known.map_or(NotRun::Other, |&(reason, _)| reason))
            }
            "failed" => Self::Failed,
            _ => Self::Unknown,
        }
    }
}

/// Why a call has no result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// For programs.
    pub kind: FailureKind,
    /// For people.
    pub message: String,
}

impl Failure {
    /// A call that its handler never saw.
    pub fn not_run(reason: NotRun, message: impl fmt::Display) -> Self {
        Self { kind: FailureKind::NotRun(reason), message: message.to_string() }
    }

    /// A call that its handler did not complete.
    pub fn failed(message: impl fmt::Display) -> Self {
        Self { kind: FailureKind::Failed, message: message.to_string() }
    }
}

/// About how much memory arguments, a result or a signal take, which is more than their encoding.
/// Fails if they are nested deeper than a peer would decode.
pub fn memory_of(value: &Value, limits: &Limits) -> Result<usize, EditError> {
    /// What an entry costs in a map, besides its key's text and its value.
    const ENTRY: usize = size_of::<String>() + 2 * size_of::<usize>();

    fn measure(value: &Value, levels: usize) -> Option<usize> {
        let mut size = size_of::<Value>();
        if let Some(items) = value.as_list() {
            let levels = levels.checked_sub(1)?;
            for item in items {
                size += measure(item, levels)?;
            }
        } else if let Some(map) = value.as_map() {
            let levels = levels.checked_sub(1)?;
            for (key, value) in map {
                size += ENTRY + key.len() + measure(value, levels)?;
            }
        } else if let Value::Bytes(bytes) = value {
            size += bytes.len();
        } else {
            size += value.as_str().map_or(0, str::len);
        }
        Some(size)
    }
    measure(value, limits.nesting).ok_or_else(|| EditError::limit("nesting", limits.nesting))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn type_names_lose_their_modules() {
        type Nested = Result<Vec<(String, u8)>, BTreeMap<NotRun, [Option<Value>; 2]>>;
        let expected = "Result<Vec<(String, u8)>, BTreeMap<NotRun, [Option<Value>; 2]>>";
        assert_eq!(short_type_name::<Nested>(), expected);
    }
}
