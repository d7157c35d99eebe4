//! Foreign serde types, carried as a self-describing `Value` so that no serde attribute can
//! shift the wire layout.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use ref_cast::{RefCastCustom, ref_cast_custom};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{cursor, model};
use crate::error::{EditError, Result};
use crate::path::{EncodedPath, Step};
use crate::reflect::{Codec, Node, SchemaBuilder, own_node};
use crate::schema::{Schema, Type};
use crate::value::Value;
use crate::value::bytes_offer::read_faithfully;
use crate::value::same::same_form;

/// What `#[model(serde)]` needs of a type.
pub trait Foreign: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Foreign for T {}

/// Makes any serde type a model, as an opaque leaf that is replaced whole.
///
/// A field needs only `#[model(serde)]`. This wrapper is for items and keys, as in
/// `HashMap<Serde<Uuid>, User>`. A value counts by its serialized form, and an edit fails if that
/// does not deserialize again. The wrapper serializes as its content does.
///
/// ```
/// # use std::net::IpAddr;
/// # use pipemirror_model::{Serde, Tracked, Value};
/// let host: IpAddr = "10.0.0.1".parse()?;
/// let mut hosts = Tracked::new(Vec::<Serde<IpAddr>>::new());
/// hosts.edit(|hosts| hosts.push(Serde(host)))?;
/// assert_eq!(Value::from_model(hosts.read())?.to_string(), r#"["10.0.0.1"]"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    RefCastCustom,
    Serialize,
    Deserialize,
)]
#[serde(transparent)]
#[repr(transparent)]
pub struct Serde<T>(pub T);

impl<T> Serde<T> {
    #[doc(hidden)]
    #[ref_cast_custom]
    pub fn __wrap(value: &T) -> &Self;

    #[doc(hidden)]
    #[ref_cast_custom]
    pub fn __wrap_mut(value: &mut T) -> &mut Self;
}

impl<T> From<T> for Serde<T> {
    fn from(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for Serde<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Serde<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

cursor! {
    /// The cursor for a foreign serde type.
    ///
    /// ```
    /// # use std::net::IpAddr;
    /// # use pipemirror_model::{Model, Tracked};
    /// #[derive(Model)]
    /// struct Server {
    ///     #[model(serde)]
    ///     host: IpAddr,
    /// }
    ///
    /// let mut server = Tracked::new(Server { host: IpAddr::from([10, 0, 0, 1]) });
    /// server.edit(|server| server.host().set(IpAddr::from([127, 0, 0, 1])))?;
    /// assert!(server.read().host.is_loopback());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    SerdeCursor<T> for Serde<T> where T: Foreign
}

impl<T: Foreign> SerdeCursor<'_, T> {
    /// The value, with this edit's changes so far.
    pub fn get(&mut self) -> Option<&T> {
        self.0.value.as_deref().map(Deref::deref)
    }

    /// Replaces the value. One that serializes the same is no change.
    pub fn set(&mut self, value: T) {
        self.0.set(Serde(value));
    }

    /// Replaces the value with one computed from it.
    pub fn update(&mut self, new: impl FnOnce(&T) -> T) {
        self.0.update(|old| Serde(new(old)));
    }
}

impl<T: Foreign> Codec for Serde<T> {
    own_node!();

    fn encode(this: &Self, out: &mut Encoder) {
        let encoded = Value::from_serde(&this.0).and_then(|value| {
            out.foreign_values += 1;
            Value::encode(&value, out);
            out.check()?;
            if out.checks_foreign { value.to_serde::<T>().map(drop) } else { Ok(()) }
        });
        encoded.unwrap_or_else(|error| out.fail(error));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        from_form(&Value::decode(input)?).map(Self)
    }

    fn describe(_: &mut SchemaBuilder) -> Type {
        Type::Foreign { nullable: Value::Null.to_serde::<T>().is_ok() }
    }
}

impl<T: Foreign> Node for Serde<T> {
    fn identical(&self, other: &dyn Node) -> Option<bool> {
        let form = Value::from_serde(&self.0);
        Some(form.is_ok_and(|form| has_form::<T>(other, &form)))
    }

    fn copies_to(&self, copy: &dyn Node) -> bool {
        let form = Value::from_serde(&self.0).ok().and_then(|form| decode_again::<T>(&form));
        form.is_some_and(|form| has_form::<T>(copy, &form))
    }
}

/// Reads a value that a parent has sent. See [`track_forms`].
pub(super) fn from_form<T: Foreign>(form: &Value) -> Result<T> {
    let value = read_faithfully(form)?;
    if FORMS_SURVIVE.get() {
        FORMS_SURVIVE.set(Value::from_serde(&value).is_ok_and(|own| own.is_identical(form)));
    }
    Ok(value)
}

fn has_form<T: Foreign>(node: &dyn Node, form: &Value) -> bool {
    let own = node.cast::<Serde<T>>().and_then(|value| Value::from_serde(value).ok());
    own.is_some_and(|own| same_form(&own, form, || decode_again::<T>(form)))
}

/// For the `decode` of a `T` whose part at `step` has failed.
///
/// Decoding keeps no path as it goes. But a foreign value's error has a path from that value on,
/// which would name a wrong place unless each container put its own step in front.
#[cold]
pub fn in_part<T: Codec>(error: EditError, step: Step<'_>) -> EditError {
    if !error.is_foreign() {
        return error;
    }
    error.under(&Schema::of::<T>().pointer(&EncodedPath::ROOT.child(step)))
}

/// The form of the `T` that `form` deserializes to.
fn decode_again<T: Foreign>(form: &Value) -> Option<Value> {
    Value::from_serde(&read_faithfully::<T>(form).ok()?).ok()
}

thread_local! {
    /// True only within [`track_forms`]. Decoders are made in too many places to carry this.
    static FORMS_SURVIVE: Cell<bool> = const { Cell::new(false) };
}

/// Runs `decode`, and clears `survive` unless each foreign value that it decodes serializes as the
/// form that it came from. Only then can a typed mirror tell what its parent's digest should be.
pub fn track_forms<R>(survive: &mut bool, decode: impl FnOnce() -> R) -> R {
    let outer = FORMS_SURVIVE.replace(*survive);
    let result = decode();
    *survive = FORMS_SURVIVE.replace(outer);
    result
}

model!([T: Foreign] Serde<T> => SerdeCursor<T>);
