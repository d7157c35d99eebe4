//! Places in a model, as operations and selectors hold them: by position, and encoded.
//!
//! A path is a run of [`Step`]s. No step's bytes are a prefix of another's. So one path lies inside
//! another exactly if its bytes start with the other's, and in sorted order, everything inside a
//! place comes straight after it.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;

use ref_cast::{RefCastCustom, ref_cast_custom};

use crate::codec::{Decoder, Encoder, write_number};
use crate::error::Result;

/// An index beyond every list, which still encodes as a step.
pub(crate) const LAST_INDEX: usize = usize::MAX >> KIND_BITS;

/// A step starts with one number. Its low bits tell the kind of step, and the others hold the
/// field, the index, or the length of the key that follows.
const KIND_BITS: u32 = 2;
const KIND_MASK: usize = (1 << KIND_BITS) - 1;
const FIELD: usize = 0;
const INDEX: usize = 1;
const KEY: usize = 2;
const EACH: usize = 3;

/// Deeper than any key that fits a sensible nesting limit, and shallow enough for any stack.
pub(crate) const KEY_NESTING: usize = 512;

/// One level of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// A field, by position. The content of an `Option` is field 0.
    Field(usize),
    /// An item of a list or an array.
    Index(usize),
    /// An entry of a map or a set.
    Key(&'a EncodedKey),
    /// Any item or entry. Only in a *pattern*: a path that `each()` has built.
    Each,
}

impl<'a> Step<'a> {
    #[inline(always)]
    fn write(self, out: &mut Vec<u8>) {
        let code = match self {
            Self::Field(field) => field << KIND_BITS | FIELD,
            Self::Index(index) => index.min(LAST_INDEX) << KIND_BITS | INDEX,
            Self::Key(key) => key.0.len() << KIND_BITS | KEY,
            Self::Each => EACH,
        };
        write_number(out, code);
        if let Self::Key(key) = self {
            out.extend_from_slice(&key.0);
        }
    }

    #[inline(always)]
    fn read(input: &mut Decoder<'a>) -> Result<Self> {
        let code = input.number()?;
        let number = code >> KIND_BITS;
        Ok(match code & KIND_MASK {
            FIELD => Self::Field(number),
            INDEX => Self::Index(number),
            KEY => Self::Key(EncodedKey::from_bytes(input.raw(number)?)),
            _ => Self::Each,
        })
    }

    /// Whether this step of a pattern accepts `step`.
    pub(crate) fn accepts(self, step: Step<'_>) -> bool {
        self == step || self == Self::Each
    }
}

/// A place in a model, borrowed. `EncodedPathBuf` is the owned form.
#[derive(PartialEq, Eq, PartialOrd, Ord, RefCastCustom)]
#[repr(transparent)]
pub struct EncodedPath([u8]);

impl EncodedPath {
    /// The whole model.
    pub const ROOT: &'static Self = Self::from_bytes(&[]);

    /// The bytes are not checked here, but by [`split_first`](Self::split_first).
    #[inline]
    #[ref_cast_custom]
    pub(crate) const fn from_bytes(bytes: &[u8]) -> &Self;

    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Whether this is the whole model.
    #[inline]
    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// The first step and the path after it, unless this is the root. Fails if the step is
    /// malformed, so this is the way to follow a path that came from another process.
    #[inline(always)]
    pub(crate) fn split_first(&self) -> Result<Option<(Step<'_>, &Self)>> {
        if self.is_root() {
            return Ok(None);
        }
        let mut input = Decoder::trusting(&self.0);
        let step = Step::read(&mut input)?;
        Ok(Some((step, Self::from_bytes(input.rest()))))
    }

    /// The steps of a path that is known to be well formed.
    #[inline]
    pub(crate) fn steps(&self) -> impl Iterator<Item = Step<'_>> + Clone {
        let mut rest = self;
        std::iter::from_fn(move || {
            let (step, after) = rest.split_first().ok()??;
            rest = after;
            Some(step)
        })
    }

    /// Whether this place is `outer` or lies inside it.
    #[inline]
    pub(crate) fn starts_with(&self, outer: &Self) -> bool {
        self.0.starts_with(&outer.0)
    }

    /// This path relative to `outer`, if it is that place or lies inside it.
    #[inline]
    pub(crate) fn strip_prefix(&self, outer: &Self) -> Option<&Self> {
        self.0.strip_prefix(&outer.0).map(Self::from_bytes)
    }

    /// This path, one step deeper.
    pub(crate) fn child(&self, step: Step<'_>) -> EncodedPathBuf {
        let mut child = self.to_owned();
        child.push(step);
        child
    }

    /// Whether this pattern names exactly the place at `path`.
    pub(crate) fn matches(&self, path: &Self) -> bool {
        let mut pattern = self.steps();
        path.steps().all(|step| pattern.next().is_some_and(|wanted| wanted.accepts(step)))
            && pattern.next().is_none()
    }

    /// Where this path ends, to find it again in a longer one.
    #[inline]
    pub(crate) fn end(&self) -> PathEnd {
        PathEnd(self.0.len())
    }

    /// The part of this path before `end`.
    #[inline]
    pub(crate) fn before(&self, end: PathEnd) -> &Self {
        Self::from_bytes(&self.0[..end.0])
    }

    /// The part of this path after `end`.
    pub(crate) fn after(&self, end: PathEnd) -> &Self {
        Self::from_bytes(&self.0[end.0..])
    }
}

/// Where a path ends, within the longer paths that start with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathEnd(usize);

/// A place in a model, owned. It starts as the whole model.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct EncodedPathBuf(Vec<u8>);

impl EncodedPathBuf {
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    pub(crate) fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, step: Step<'_>) {
        step.write(&mut self.0);
    }

    /// Goes back to the place that ends at `end`.
    #[inline]
    pub(crate) fn truncate(&mut self, end: PathEnd) {
        self.0.truncate(end.0);
    }

    /// Runs `body` with this path one step deeper.
    pub(crate) fn descend<R>(&mut self, step: Step<'_>, body: impl FnOnce(&mut Self) -> R) -> R {
        let end = self.end();
        self.push(step);
        let result = body(self);
        self.truncate(end);
        result
    }
}

/// A map's key or a set's member, encoded as a value of its type.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash, RefCastCustom)]
#[repr(transparent)]
pub struct EncodedKey([u8]);

impl EncodedKey {
    #[inline]
    #[ref_cast_custom]
    pub(crate) const fn from_bytes(bytes: &[u8]) -> &Self;

    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The key of a `Value`'s map, which is always text.
    #[inline]
    pub(crate) fn text(&self) -> Result<&str> {
        Decoder::trusting(&self.0).whole(Decoder::text)
    }
}

/// An [`EncodedKey`], owned.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EncodedKeyBuf(Vec<u8>);

impl From<Encoder> for EncodedKeyBuf {
    /// The one value that has been written.
    fn from(out: Encoder) -> Self {
        Self(out.bytes)
    }
}

/// Relates a borrowed form to its owned one, as `str` is related to `String`.
macro_rules! owned_form {
    ($borrowed:ident, $owned:ident) => {
        impl Deref for $owned {
            type Target = $borrowed;

            #[inline]
            fn deref(&self) -> &$borrowed {
                $borrowed::from_bytes(&self.0)
            }
        }

        impl Borrow<$borrowed> for $owned {
            #[inline]
            fn borrow(&self) -> &$borrowed {
                self
            }
        }

        impl ToOwned for $borrowed {
            type Owned = $owned;

            fn to_owned(&self) -> $owned {
                $owned(self.0.to_vec())
            }
        }
    };
}

owned_form!(EncodedPath, EncodedPathBuf);
owned_form!(EncodedKey, EncodedKeyBuf);

impl fmt::Debug for EncodedPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.steps()).finish()
    }
}

impl fmt::Debug for EncodedPathBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        EncodedPath::fmt(self, f)
    }
}

impl fmt::Debug for EncodedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
