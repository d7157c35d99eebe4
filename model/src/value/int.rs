//! Exact integers.

use std::cmp::Ordering;
use std::fmt;
use std::num::{ParseIntError, TryFromIntError};
use std::str::FromStr;

use crate::error::Result;

/// An integer from `i128::MIN` to `u128::MAX`. Convert with `From` and `TryFrom`.
///
/// ```
/// # use pipemirror_model::Int;
/// let int = Int::from(300);
/// assert_eq!(u16::try_from(int), Ok(300));
/// assert!(u8::try_from(int).is_err());
/// assert!(Int::from(i128::MIN) < Int::from(u128::MAX));
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Int {
    negative: bool,
    // Two halves, because the alignment of a `u128` would make every `Value` larger.
    high: u64,
    low: u64,
}

impl Int {
    #[inline]
    fn new(negative: bool, magnitude: u128) -> Self {
        Self { negative, high: (magnitude >> 64) as u64, low: magnitude as u64 }
    }

    pub(crate) fn negative(magnitude: u128) -> Option<Self> {
        (magnitude <= i128::MIN.unsigned_abs()).then(|| Self::new(magnitude != 0, magnitude))
    }

    pub(crate) fn is_negative(self) -> bool {
        self.negative
    }

    pub(crate) fn magnitude(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }

    pub(crate) fn to_exact_f64(self) -> Option<f64> {
        let magnitude = self.magnitude();
        let significant =
            128_u32.saturating_sub(magnitude.leading_zeros() + magnitude.trailing_zeros());
        (significant <= f64::MANTISSA_DIGITS)
            .then_some(magnitude as f64 * if self.negative { -1.0 } else { 1.0 })
    }

    /// The integer that `float` is, if it is a whole number within range.
    pub(crate) fn from_whole_f64(float: f64) -> Option<Self> {
        // The cast saturates, so the way back shows whether anything was lost.
        let magnitude = float.abs() as u128;
        if magnitude == u128::MAX || magnitude as f64 != float.abs() {
            return None;
        }
        if float < 0.0 { Self::negative(magnitude) } else { Some(magnitude.into()) }
    }

    fn as_signed(self) -> i128 {
        (self.magnitude() as i128).wrapping_neg()
    }
}

macro_rules! convert {
    ($($ty:ty),+ => |$n:ident| $from:expr) => {$(
        impl From<$ty> for Int {
            #[inline]
            fn from($n: $ty) -> Self {
                $from
            }
        }

        #[allow(clippy::unnecessary_fallible_conversions, reason = "one body for every width")]
        impl TryFrom<Int> for $ty {
            type Error = TryFromIntError;

            #[inline]
            fn try_from(int: Int) -> Result<Self, TryFromIntError> {
                Ok(if int.negative { int.as_signed().try_into()? } else { int.magnitude().try_into()? })
            }
        }
    )+};
}

convert!(u8, u16, u32, u64, u128, usize => |n| Self::new(false, n as u128));
convert!(i8, i16, i32, i64, i128, isize => |n| Self::new(n < 0, (n as i128).unsigned_abs()));

impl Ord for Int {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_size = self.magnitude().cmp(&other.magnitude());
        other.negative.cmp(&self.negative).then(if self.negative {
            by_size.reverse()
        } else {
            by_size
        })
    }
}

impl PartialOrd for Int {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for Int {
    type Err = ParseIntError;

    #[inline]
    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        // Several times as quick as 128 bits.
        if let Ok(usual) = text.parse::<i64>() {
            Ok(usual.into())
        } else if text.starts_with('-') {
            text.parse::<i128>().map(Self::from)
        } else {
            text.parse::<u128>().map(Self::from)
        }
    }
}

impl fmt::Display for Int {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.negative { self.as_signed().fmt(f) } else { self.magnitude().fmt(f) }
    }
}

impl fmt::Debug for Int {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
