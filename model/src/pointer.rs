//! JSON Pointer: the name of a place in a model, for people and for dynamic code.

use std::borrow::Cow;

use std::fmt;
use std::str::FromStr;

use crate::error::{EditError, Result};
use crate::printable::Printable;

/// An RFC 6901 JSON Pointer, such as `/goods/0/price`. The empty pointer is the whole model.
///
/// `Display` escapes control characters; [`as_str`](Self::as_str) is exact.
///
/// ```
/// use pipemirror_model::Pointer;
///
/// let pointer: Pointer = "/stock".parse()?;
/// assert_eq!(pointer.child("a/b").as_str(), "/stock/a~1b");
/// # Ok::<(), pipemirror_model::EditError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pointer(String);

impl Pointer {
    /// The whole model.
    pub const fn root() -> Self {
        Self(String::new())
    }

    /// Whether this is the whole model.
    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// The pointer's text, with `~0` and `~1` escapes.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The field names, keys and indexes, outermost first and unescaped.
    ///
    /// ```
    /// # use pipemirror_model::Pointer;
    /// let pointer: Pointer = "/stock/a~1b".parse()?;
    /// assert!(pointer.tokens().eq(["stock", "a/b"]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn tokens(&self) -> impl Iterator<Item = Cow<'_, str>> + Clone {
        // Tokens are short, and a plain loop beats the set-up of a vectorised search.
        let mut rest = self.as_str();
        std::iter::from_fn(move || {
            let text = rest.get(1..)?;
            let mut len = 0;
            let mut is_escaped = false;
            for byte in text.bytes().take_while(|&byte| byte != b'/') {
                len += 1;
                is_escaped |= byte == b'~';
            }
            let (token, after) = text.split_at(len);
            rest = after;
            Some(if is_escaped { unescape(token) } else { token.into() })
        })
    }

    /// This pointer, one token deeper.
    ///
    /// ```
    /// # use pipemirror_model::Pointer;
    /// assert_eq!(Pointer::root().child("goods").child("0"), "/goods/0");
    /// ```
    #[must_use]
    pub fn child(&self, token: &str) -> Self {
        let mut child = self.clone();
        child.push(token);
        child
    }

    /// `inner`, read as relative to this pointer.
    ///
    /// ```
    /// # use pipemirror_model::Pointer;
    /// let goods: Pointer = "/goods".parse()?;
    /// assert_eq!(goods.join(&"/0/price".parse()?), "/goods/0/price");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn join(&self, inner: &Pointer) -> Self {
        Self([self.as_str(), inner.as_str()].concat())
    }

    /// The container's pointer and the last token, unless this is the root.
    ///
    /// ```
    /// # use pipemirror_model::Pointer;
    /// let price: Pointer = "/goods/0/price".parse()?;
    /// let (outer, last) = price.split_last().unwrap();
    /// assert_eq!((outer.as_str(), &*last), ("/goods/0", "price"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn split_last(&self) -> Option<(Pointer, Cow<'_, str>)> {
        let (outer, last) = self.0.rsplit_once('/')?;
        Some((Self(outer.to_owned()), unescape(last)))
    }

    /// Whether this place is `outer` or lies inside it.
    ///
    /// ```
    /// # use pipemirror_model::Pointer;
    /// let price: Pointer = "/goods/0/price".parse()?;
    /// assert!(price.starts_with(&"/goods".parse()?));
    /// assert!(!price.starts_with(&"/good".parse()?));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn starts_with(&self, outer: &Pointer) -> bool {
        self.0.strip_prefix(&outer.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// This pointer relative to `outer`, if it lies inside it.
    ///
    /// ```
    /// # use pipemirror_model::Pointer;
    /// let price: Pointer = "/goods/0/price".parse()?;
    /// assert_eq!(price.strip_prefix(&"/goods".parse()?).unwrap(), "/0/price");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn strip_prefix(&self, outer: &Pointer) -> Option<Pointer> {
        self.starts_with(outer).then(|| Self(self.0[outer.0.len()..].to_owned()))
    }

    /// Becomes `text`, in the memory that it has, if that is a pointer without escapes.
    #[doc(hidden)]
    #[inline]
    pub fn __assign(&mut self, text: &str) -> Option<()> {
        let has_escape = text.bytes().fold(false, |found, byte| found | (byte == b'~'));
        if has_escape || !text.starts_with('/') {
            return None;
        }
        text.clone_into(&mut self.0);
        Some(())
    }

    #[inline]
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        Self(String::with_capacity(bytes))
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub(crate) fn push(&mut self, token: &str) {
        self.0.push('/');
        if token.bytes().any(|byte| byte == b'~' || byte == b'/') {
            self.0.push_str(&token.replace('~', "~0").replace('/', "~1"));
        } else {
            self.0.push_str(token);
        }
    }

    #[inline]
    pub(crate) fn push_index(&mut self, index: usize) {
        self.0.push('/');
        self.0.push_str(itoa::Buffer::new().format(index));
    }
}

fn unescape(token: &str) -> Cow<'_, str> {
    if token.bytes().any(|byte| byte == b'~') {
        token.replace("~1", "/").replace("~0", "~").into()
    } else {
        token.into()
    }
}

/// A token as a list index: digits, without a sign or a leading zero.
#[inline]
pub fn parse_index(token: &str) -> Option<usize> {
    let is_canonical = matches!(token.as_bytes(), [b'0'] | [b'1'..=b'9', ..]);
    if is_canonical { token.parse().ok() } else { None }
}

impl FromStr for Pointer {
    type Err = EditError;

    #[inline]
    fn from_str(text: &str) -> Result<Self> {
        let fault = if !text.is_empty() && !text.starts_with('/') {
            "it must be empty or start with /"
        } else if text.bytes().any(|byte| byte == b'~')
            && text.split('~').skip(1).any(|rest| !rest.starts_with(['0', '1']))
        {
            "write ~ as ~0 and / as ~1"
        } else {
            return Ok(Self(text.to_owned()));
        };
        Err(EditError::malformed(format_args!("{text:?} is not a JSON Pointer: {fault}")))
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.0).fmt(f)
    }
}

impl PartialEq<&str> for Pointer {
    fn eq(&self, other: &&str) -> bool {
        self.0 == *other
    }
}
