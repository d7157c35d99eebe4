//! The dynamic model.

pub(crate) mod bytes_offer;
mod de;
pub(crate) mod depth;
mod int;
pub(crate) mod json_read;
#[cfg(feature = "schemars")]
mod json_schema;
pub(crate) mod json_write;
pub(crate) mod key;
mod keys;
mod map;
pub(crate) mod order;
mod reader;
pub(crate) mod same;
mod sequence;
pub(crate) mod ser;
pub(crate) mod serde_error;
mod table;
pub(crate) mod tag;

use std::ops::Index;

use crate::pointer::{Pointer, parse_index};

pub use int::Int;
pub use json_read::JsonError;
pub use map::Map;

/// A model whose shape is known only at run time: JSON, plus bytes, 128-bit integers and every
/// float.
///
/// It parses from JSON and displays as JSON (`{:#}` indents). `==` compares floats by their bits,
/// and ignores the order of a map's keys.
///
/// ```
/// use pipemirror_model::Value;
///
/// let shop: Value = r#"{"goods": [{"price": 2.5}]}"#.parse()?;
/// assert_eq!(shop["goods"][0]["price"], Value::Float(2.5));
/// assert_eq!(shop.to_string(), r#"{"goods":[{"price":2.5}]}"#);
/// # Ok::<(), pipemirror_model::JsonError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Value {
    /// Nothing.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// An exact integer.
    Int(Int),
    /// A float. JSON shows those that it lacks as `"NaN"`, `"Infinity"` and `"-Infinity"`.
    Float(f64),
    /// Text.
    Text(String),
    /// Bytes. JSON shows them as base64.
    Bytes(Vec<u8>),
    /// Values in order.
    List(Vec<Value>),
    /// Values by key.
    Map(Map),
}

impl Value {
    /// The value at `pointer`.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// let shop: Value = r#"{"prices": [2.5]}"#.parse()?;
    /// assert_eq!(shop.pointer(&"/prices/0".parse()?), Some(&Value::Float(2.5)));
    /// assert_eq!(shop.pointer(&"/prices/1".parse()?), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pointer(&self, pointer: &Pointer) -> Option<&Value> {
        pointer.tokens().try_fold(self, |value, token| value.part_named(&token))
    }

    /// The item or the entry that one token of a pointer names.
    pub(crate) fn part_named(&self, token: &str) -> Option<&Value> {
        match self.as_list() {
            Some(items) => items.get(parse_index(token)?),
            None => self.as_map()?.get(token),
        }
    }

    /// Whether this is `Null`.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The `bool`, if it is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(value) = self { Some(*value) } else { None }
    }

    /// The integer, if it is one that fits.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// assert_eq!(Value::from(-3).as_i64(), Some(-3));
    /// assert_eq!(Value::from(u64::MAX).as_i64(), None);
    /// ```
    pub fn as_i64(&self) -> Option<i64> {
        if let Self::Int(int) = self { i64::try_from(*int).ok() } else { None }
    }

    /// The integer, if it is one that fits.
    pub fn as_u64(&self) -> Option<u64> {
        if let Self::Int(int) = self { u64::try_from(*int).ok() } else { None }
    }

    /// The float, or an integer that a float holds exactly.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// assert_eq!(Value::from(3).as_f64(), Some(3.0));
    /// assert_eq!(Value::from(u64::MAX).as_f64(), None);
    /// ```
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Float(float) => Some(*float),
            Self::Int(int) => int.to_exact_f64(),
            Self::Null
            | Self::Bool(_)
            | Self::Text(_)
            | Self::Bytes(_)
            | Self::List(_)
            | Self::Map(_) => None,
        }
    }

    /// The text, if it is text.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The items, if it is a list.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// let list = Value::from_iter([1, 2]);
    /// assert_eq!(list.as_list().map(<[Value]>::len), Some(2));
    /// ```
    #[inline]
    pub fn as_list(&self) -> Option<&[Value]> {
        if let Self::List(items) = self { Some(items) } else { None }
    }

    /// The map, if it is one.
    ///
    /// ```
    /// # use pipemirror_model::Value;
    /// let stock: Value = r#"{"tea": 3}"#.parse()?;
    /// assert!(stock.as_map().is_some_and(|stock| stock.contains_key("tea")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_map(&self) -> Option<&Map> {
        if let Self::Map(map) = self { Some(map) } else { None }
    }

    /// What kind of value this is, for a message.
    #[doc(hidden)]
    pub fn kind_name(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a boolean",
            Self::Int(_) => "an integer",
            Self::Float(_) => "a float",
            Self::Text(_) => "text",
            Self::Bytes(_) => "bytes",
            Self::List(_) => "a list",
            Self::Map(_) => "a map",
        }
    }

    /// Like `==`, and maps have their keys in the same order.
    pub(crate) fn is_identical(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::List(a), Self::List(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.is_identical(b))
            }
            (Self::Map(a), Self::Map(b)) => a.is_identical(b),
            _ => self == other,
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Int(a), Self::Int(b)) => a == b,
            (Self::Float(a), Self::Float(b)) => a.to_bits() == b.to_bits(),
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::Bytes(a), Self::Bytes(b)) => a == b,
            (Self::List(a), Self::List(b)) => a == b,
            (Self::Map(a), Self::Map(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

static NULL: Value = Value::Null;

/// The value at a map's key, or `Null`.
impl Index<&str> for Value {
    type Output = Value;

    fn index(&self, key: &str) -> &Value {
        self.as_map().and_then(|map| map.get(key)).unwrap_or(&NULL)
    }
}

/// A list's item, or `Null`.
impl Index<usize> for Value {
    type Output = Value;

    fn index(&self, index: usize) -> &Value {
        self.as_list().and_then(|items| items.get(index)).unwrap_or(&NULL)
    }
}

macro_rules! from {
    ($($variant:ident: $($ty:ty),+;)+) => {$($(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

from! {
    Bool: bool;
    Int: Int, u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize;
    Float: f64;
    Text: String, &str, char;
    List: Vec<Value>;
    Map: Map;
}

/// The double that prints as this float does, so that `0.1` stays `0.1`.
impl From<f32> for Value {
    fn from(float: f32) -> Self {
        let bits = u64::from(float.to_bits());
        Self::Float(match float.to_string().parse::<f64>() {
            // By hand, because a cast may alter a NaN's payload.
            _ if float.is_nan() => {
                f64::from_bits((bits >> 31) << 63 | 0x7ff << 52 | (bits & 0x7f_ffff) << 29)
            }
            Ok(wide) if wide as f32 == float => wide,
            _ => float.into(),
        })
    }
}

/// The inverse of `From<f32>`. Other doubles are rounded, unless they are out of range.
pub(crate) fn narrow(wide: f64) -> Option<f32> {
    let bits = wide.to_bits();
    let payload = (bits >> 29) as u32 & 0x7f_ffff;
    if wide.is_nan() && payload != 0 {
        return Some(f32::from_bits(((bits >> 63) as u32) << 31 | 0xff << 23 | payload));
    }
    Some(wide as f32).filter(|float| float.is_finite() == wide.is_finite())
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, T::into)
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(T::into).collect())
    }
}
