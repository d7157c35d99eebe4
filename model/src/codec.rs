//! The binary encoding, and the only module that knows bincode.
//!
//! bincode writes and reads each scalar. Lengths and nesting are checked here, because bincode
//! trusts a declared length and recurses without a bound. Every value takes at least one byte, so a
//! count is never larger than the bytes that follow it.

use bincode::Options;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{EditError, Result};

/// The first byte of an integer that does not fit in that byte.
const FIRST_LONG: u8 = 251;

/// Appends values to a buffer. The first failure is kept until it is taken.
#[derive(Debug)]
pub struct Encoder {
    /// What has been written.
    pub bytes: Vec<u8>,
    pub(crate) depth: usize,
    pub(crate) nesting: usize,
    /// Whether each foreign value must be shown to deserialize again.
    pub(crate) checks_foreign: bool,
    /// How many foreign values have been written. For those, bytes alone do not settle equality.
    pub(crate) foreign_values: usize,
    /// The first failure, and the depth at which it happened.
    error: Option<(EditError, usize)>,
}

impl Default for Encoder {
    /// An encoder for values that were checked on their way into a model.
    #[inline]
    fn default() -> Self {
        Self { checks_foreign: false, ..Self::checking(usize::MAX) }
    }
}

impl From<Vec<u8>> for Encoder {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }
}

impl Encoder {
    /// An encoder for new values, which refuses those that could not be decoded again.
    #[inline]
    pub fn checking(nesting: usize) -> Self {
        Self {
            bytes: Vec::new(),
            depth: 0,
            nesting,
            checks_foreign: true,
            foreign_values: 0,
            error: None,
        }
    }

    /// Writes a number, a `bool` or a `char`.
    #[inline]
    pub fn scalar<T: Serialize + Copy>(&mut self, value: T) {
        write_scalar(&mut self.bytes, value);
    }

    /// Writes a length, an index or a tag.
    #[inline(always)]
    pub fn number(&mut self, number: usize) {
        write_number(&mut self.bytes, number);
    }

    /// Writes bytes as they are.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Writes bytes after their length.
    #[inline]
    pub fn blob(&mut self, bytes: &[u8]) {
        self.number(bytes.len());
        self.raw(bytes);
    }

    /// Writes what `body` writes, after its length.
    #[inline]
    pub fn sized<R>(&mut self, body: impl FnOnce(&mut Self) -> R) -> R {
        let start = self.leave_room_for_number();
        let result = body(self);
        self.fill_in(start, self.bytes.len() - start - 1);
        result
    }

    /// Writes the values that `body` writes, after their number, which it counts.
    #[inline]
    pub(crate) fn counted<R>(&mut self, body: impl FnOnce(&mut Self, &mut usize) -> R) -> R {
        let start = self.leave_room_for_number();
        let mut count = 0;
        let result = body(self, &mut count);
        self.fill_in(start, count);
        result
    }

    /// Most numbers take one byte, so that much is left, and widened afterwards if need be.
    #[inline(always)]
    fn leave_room_for_number(&mut self) -> usize {
        let start = self.bytes.len();
        self.bytes.push(0);
        start
    }

    #[inline(always)]
    fn fill_in(&mut self, start: usize, number: usize) {
        match u8::try_from(number) {
            Ok(byte) if byte < FIRST_LONG => self.bytes[start] = byte,
            _ => self.fill_in_long(start, number),
        }
    }

    fn fill_in_long(&mut self, start: usize, number: usize) {
        let end = self.bytes.len();
        self.number(number);
        let mut length = [0; 9];
        let width = self.bytes.len() - end;
        length[..width].copy_from_slice(&self.bytes[end..]);
        self.bytes.truncate(end);
        self.bytes.splice(start..=start, length[..width].iter().copied());
    }

    /// Runs `body` one level deeper.
    #[inline]
    pub fn nested(&mut self, body: impl FnOnce(&mut Self)) {
        if self.depth >= self.nesting {
            return self.fail(EditError::limit("nesting", self.nesting));
        }
        self.depth += 1;
        body(self);
        self.depth -= 1;
    }

    #[cold]
    pub(crate) fn fail(&mut self, error: EditError) {
        self.error.get_or_insert((error, self.depth));
    }

    #[inline]
    pub(crate) fn has_failed(&self) -> bool {
        self.error.is_some()
    }

    /// Forgets an encoding that was abandoned.
    pub(crate) fn reset(&mut self) {
        self.depth = 0;
        self.error = None;
    }

    /// Takes the first failure since the last call.
    #[inline]
    pub fn check(&mut self) -> Result<()> {
        // Looking first spares the usual case a write.
        if self.error.is_none() { Ok(()) } else { self.take_error() }
    }

    #[cold]
    fn take_error(&mut self) -> Result<()> {
        let Some((error, depth)) = self.error.take() else { return Ok(()) };
        // A foreign value's error has a path from that value on. If the value lay deeper than what the
        // caller wrote, the steps between are not known, and the rest alone would name a wrong place.
        Err(if depth > self.depth { error.without_path() } else { error })
    }
}

#[inline]
fn write_scalar<T: Serialize + Copy>(out: &mut Vec<u8>, value: T) {
    let written = bincode::DefaultOptions::new().serialize_into(out, &value);
    written.expect("a vector accepts every write");
}

/// Writes what bincode would. The two short forms are spelled out, because every edit uses them.
#[inline(always)]
pub(crate) fn write_number(out: &mut Vec<u8>, number: usize) {
    match u16::try_from(number).map(u16::to_le_bytes) {
        Ok([byte @ ..FIRST_LONG, 0]) => out.push(byte),
        Ok([low, high]) => out.extend_from_slice(&[FIRST_LONG, low, high]),
        Err(_) => write_long_number(out, number),
    }
}

#[inline(never)]
fn write_long_number(out: &mut Vec<u8>, number: usize) {
    write_scalar(out, number as u64);
}

/// Reads values from a slice.
#[derive(Clone, Debug)]
pub struct Decoder<'a> {
    bytes: &'a [u8],
    pub(crate) depth: usize,
    nesting: usize,
}

impl<'a> Decoder<'a> {
    /// A decoder that refuses values nested deeper than `nesting`.
    #[inline]
    pub fn new(bytes: &'a [u8], nesting: usize) -> Self {
        Self { bytes, depth: 0, nesting }
    }

    /// A decoder for bytes that hold no nesting, or that this process encoded.
    #[inline]
    pub fn trusting(bytes: &'a [u8]) -> Self {
        Self::new(bytes, usize::MAX)
    }

    /// What has not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.bytes
    }

    /// Reads a number, a `bool` or a `char`.
    #[inline]
    pub fn scalar<T: DeserializeOwned + Copy>(&mut self) -> Result<T> {
        bincode::DefaultOptions::new()
            .deserialize_from(&mut self.bytes)
            .map_err(|error| bad_scalar(&error))
    }

    /// Reads a length, an index or a tag.
    #[inline(always)]
    pub fn number(&mut self) -> Result<usize> {
        match *self.bytes {
            [byte @ ..FIRST_LONG, ref rest @ ..] => {
                self.bytes = rest;
                Ok(byte.into())
            }
            [FIRST_LONG, low, high, ref rest @ ..] => {
                self.bytes = rest;
                Ok(u16::from_le_bytes([low, high]).into())
            }
            _ => Self::long_number(self.bytes).map(|(number, rest)| {
                self.bytes = rest;
                number
            }),
        }
    }

    /// Reads an unsigned integer of any width beyond 8 bits.
    #[inline]
    pub(crate) fn unsigned(&mut self) -> Result<u128> {
        match self.bytes {
            [..=FIRST_LONG, ..] => self.number().map(|number| number as u128),
            _ => self.scalar(),
        }
    }

    /// Without `self`, so that the decoder can live in registers.
    #[inline(never)]
    fn long_number(bytes: &'a [u8]) -> Result<(usize, &'a [u8])> {
        let mut input = Self::trusting(bytes);
        Ok((input.scalar()?, input.bytes))
    }

    /// Reads a count of values, each of which takes at least a byte.
    #[inline]
    pub fn count(&mut self) -> Result<usize> {
        let count = self.number()?;
        if count > self.bytes.len() { Err(ends_early()) } else { Ok(count) }
    }

    /// Reads `len` bytes.
    #[inline]
    pub fn raw(&mut self, len: usize) -> Result<&'a [u8]> {
        let (bytes, rest) = self.bytes.split_at_checked(len).ok_or_else(ends_early)?;
        self.bytes = rest;
        Ok(bytes)
    }

    /// Reads bytes that follow their length.
    #[inline(always)]
    pub fn blob(&mut self) -> Result<&'a [u8]> {
        let len = self.number()?;
        self.raw(len)
    }

    /// Reads UTF-8 that follows its length.
    #[inline]
    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.blob()?).map_err(|_| EditError::malformed("text that is not UTF-8"))
    }

    /// Reads `count` values.
    #[inline]
    pub fn items<T>(
        &mut self,
        count: usize,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        // A declared count is not yet evidence, so it reserves little more than the input's size.
        let mut items =
            Vec::with_capacity(count.min(self.bytes.len() * 4 / size_of::<T>().max(1) + 4));
        for _ in 0..count {
            items.push(item(self)?);
        }
        items.shrink_to_fit();
        Ok(items)
    }

    /// Runs `body` one level deeper.
    #[inline]
    pub fn nested<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth >= self.nesting {
            return Err(EditError::limit("nesting", self.nesting));
        }
        self.depth += 1;
        let result = body(self);
        self.depth -= 1;
        result
    }

    /// Reads with `body`, which must use up the input.
    #[inline]
    pub fn whole<T>(mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let value = body(&mut self)?;
        if !self.bytes.is_empty() {
            return Err(EditError::malformed("stray bytes after a value"));
        }
        Ok(value)
    }

    /// The error for a tag that names no variant.
    #[cold]
    pub fn unknown_tag(tag: usize, of: &str) -> EditError {
        EditError::malformed(format_args!("unknown tag {tag} for {of}"))
    }
}

#[cold]
fn ends_early() -> EditError {
    EditError::malformed("the data ends early")
}

#[cold]
fn bad_scalar(error: &bincode::ErrorKind) -> EditError {
    if matches!(error, bincode::ErrorKind::Io(_)) {
        ends_early()
    } else {
        EditError::malformed("bytes that are not a value of the expected type")
    }
}
