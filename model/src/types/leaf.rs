//! Types without parts that are replaced whole, and show as serde writes them: other kinds of text,
//! paths, addresses, times and ids.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::foreign::{Foreign, Serde, from_form};
use super::map::Key;
use super::scalar::ScalarCursor;
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::error::{EditError, Result};
use crate::operation::Kind;
use crate::path::EncodedKey;
use crate::reflect::{Codec, Journal, Node, SchemaBuilder, Site, own_node};
use crate::schema::Type;
use crate::value::Value;

cursor! {
    /// The cursor for a `PathBuf`, an `Arc<str>`, a `Box<str>` or a `Cow<'static, str>`.
    ///
    /// ```
    /// # use std::path::PathBuf;
    /// # use pipemirror_model::Tracked;
    /// let mut home = Tracked::new(PathBuf::new());
    /// home.edit(|home| home.set("/srv"))?;
    /// home.edit(|home| home.update(|home| home.join("shop")))?;
    /// assert!(home.read().ends_with("shop"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    LeafCursor<T> for T where T: Model
}

impl<T: Model> LeafCursor<'_, T> {
    get_and_set!(T, impl Into<T>);

    /// Replaces the value with one computed from it.
    pub fn update(&mut self, new: impl FnOnce(&T) -> T) {
        self.0.update(new);
    }
}

/// These are text on the wire, as a `String` is, so either side may have any of them.
macro_rules! text {
    ($($ty:ty),*) => {$(
        impl Codec for $ty {
            own_node!();
            const PLAIN: bool = true;

            fn encode(this: &Self, out: &mut Encoder) {
                out.blob(this.as_bytes());
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                String::decode(input).map(Self::from)
            }

            fn describe(_: &mut SchemaBuilder) -> Type {
                Type::Text
            }
        }

        impl Node for $ty {
            fn identical(&self, other: &dyn Node) -> Option<bool> {
                Some(other.cast() == Some(self))
            }

            /// A splice, from a side that has a `String` here.
            fn operate(&mut self, kind: Kind, _: Option<&EncodedKey>, payload: Decoder<'_>, mut site: Site<'_>) -> Result<()> {
                let mut text = self.to_string();
                text.operate(kind, None, payload, Journal::silent().root())?;
                site.set(self, text.into())
            }
        }

        impl Key<$ty> for str {
            fn __encode(&self, out: &mut Encoder) {
                out.blob(self.as_bytes());
            }
        }

        model!([] $ty => LeafCursor<Self>);
    )*};
}

text!(Arc<str>, Box<str>, Cow<'static, str>);

/// Writes a value that serializes as text.
fn encode_as_text<T: serde::Serialize + ?Sized>(value: &T, out: &mut Encoder) {
    let not_text = |form: &Value| EditError::mismatch("text", form.kind_name());
    let written = Value::from_serde(value).and_then(|form| {
        out.blob(form.as_str().ok_or_else(|| not_text(&form))?.as_bytes());
        Ok(())
    });
    if let Err(error) = written {
        out.fail(error);
    }
}

fn decode_from_text<T: Foreign>(input: &mut Decoder<'_>) -> Result<T> {
    from_form(&input.text()?.into())
}

fn encode_as_value<T: Foreign>(value: &T, out: &mut Encoder) {
    Codec::encode(Serde::__wrap(value), out);
}

fn decode_from_value<T: Foreign>(input: &mut Decoder<'_>) -> Result<T> {
    from_form(&Value::decode(input)?)
}

/// None of these is `PLAIN`: equal ones may be written differently, as the paths `a` and `a/` are.
macro_rules! by_serde {
    (text, $cursor:ident: $($ty:ty),*) => {
        $(by_serde!($ty, $cursor, Type::Text, encode_as_text, decode_from_text);)*
    };
    (value, $cursor:ident: $($ty:ty),*) => {
        $(by_serde!($ty, $cursor, Type::Foreign { nullable: false }, encode_as_value, decode_from_value);)*
    };
    ($ty:ty, $cursor:ident, $description:expr, $encode:ident, $decode:ident) => {
        impl Codec for $ty {
            own_node!();

            fn encode(this: &Self, out: &mut Encoder) {
                $encode(this, out);
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                $decode(input)
            }

            fn describe(_: &mut SchemaBuilder) -> Type {
                $description
            }
        }

        impl Node for $ty {
            fn identical(&self, other: &dyn Node) -> Option<bool> {
                let is_equal = other.cast() == Some(self);
                Some(is_equal && (self as &dyn Node).to_bytes() == other.to_bytes())
            }
        }

        model!([] $ty => $cursor<Self>);
    };
}

by_serde!(text, LeafCursor: PathBuf);
by_serde!(text, ScalarCursor: IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6);
by_serde!(value, ScalarCursor: Duration, SystemTime);

impl Key<PathBuf> for Path {
    fn __encode(&self, out: &mut Encoder) {
        encode_as_text(self, out);
    }
}

#[cfg(feature = "uuid")]
by_serde!(text, ScalarCursor: uuid::Uuid);

#[cfg(feature = "chrono")]
mod dates {
    use chrono::{
        DateTime, FixedOffset, Local, Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc,
        Weekday,
    };

    use super::*;

    by_serde!(text, ScalarCursor: DateTime<Utc>, DateTime<FixedOffset>, DateTime<Local>);
    by_serde!(text, ScalarCursor: NaiveDate, NaiveTime, NaiveDateTime, Weekday, Month);
    by_serde!(value, ScalarCursor: TimeDelta);
}
