//! Makes a mirror's model from a snapshot.

use std::any::Any;

use pipemirror_model::__private::{Decoder, Leniency, Schema};
use pipemirror_model::{EditError, Limits, Model, Value};
use pipemirror_protocol::__private::Payload;

/// A snapshot may take this many times the limit that bounds it, as one in a text format may.
const SNAPSHOT_ROOM: usize = 16;

/// The start of the next snapshot, in binary.
#[derive(Default)]
pub(super) struct Chunks(Vec<u8>);

impl Chunks {
    pub(super) fn push(&mut self, chunk: &[u8], limits: &Limits) -> Result<(), EditError> {
        let limit = limits.snapshot_bytes.max(limits.commit_bytes);
        if self.0.len() + chunk.len() > limit.saturating_mul(SNAPSHOT_ROOM) {
            let name =
                if limit == limits.snapshot_bytes { "snapshot_bytes" } else { "commit_bytes" };
            return Err(EditError::limit(name, limit));
        }
        self.0.extend_from_slice(chunk);
        Ok(())
    }

    /// The whole snapshot, given what its last message holds.
    pub(super) fn before<'a>(&'a mut self, last: Payload<'a, Value>) -> Payload<'a, Value> {
        match last {
            Payload::Binary(bytes) if !self.0.is_empty() => {
                self.0.extend_from_slice(bytes);
                Payload::Binary(&self.0)
            }
            whole => whole,
        }
    }
}

/// The model, and the form that it was read from, if it came by way of one.
type Decoded<T> = Result<(T, Option<Value>), EditError>;

pub(super) struct SnapshotDecoder<'a> {
    pub(super) parent_schema: &'a Schema,
    pub(super) parent_nesting: usize,
    /// The mirror's schema under the parent's names, if they differ.
    pub(super) adapted: Option<&'a Schema>,
    pub(super) own_nesting: usize,
}

impl SnapshotDecoder<'_> {
    pub(super) fn decode<T: Model>(&self, model: Payload<'_, Value>) -> Decoded<T> {
        match model {
            Payload::Named(form) => self.named(form),
            Payload::Binary(bytes) => self.binary(bytes),
        }
    }

    /// The snapshot as a `Value`, which any snapshot fits.
    pub(super) fn form(&self, model: Payload<'_, Value>) -> Result<Value, EditError> {
        match model {
            Payload::Named(form) => Ok(form),
            Payload::Binary(bytes) => self.parent_schema.lift_bytes(0, bytes, self.parent_nesting),
        }
    }

    fn binary<T: Model>(&self, bytes: &[u8]) -> Decoded<T> {
        widen_heap(bytes.len());
        if self.adapted.is_none() {
            return Ok((self.own_type(bytes)?, None));
        }
        self.named(self.form(Payload::Binary(bytes))?)
    }

    fn named<T: Model>(&self, form: Value) -> Decoded<T> {
        // If `T` is `Value`, the form is the model.
        let mut form = Some(form);
        let as_model = (&mut form as &mut dyn Any).downcast_mut::<Option<T>>();
        if let Some(model) = as_model.and_then(Option::take) {
            return Ok((model, None));
        }
        let form = form.unwrap_or_default();
        let own_schema = Schema::of::<T>();
        let schema = self.adapted.unwrap_or(&own_schema);
        let bytes = schema.lower_bytes(0, &form, Leniency::SkipUnknown)?;
        Ok((self.own_type(&bytes)?, Some(form)))
    }

    fn own_type<T: Model>(&self, bytes: &[u8]) -> Result<T, EditError> {
        Decoder::new(bytes, self.own_nesting).whole(T::decode)
    }
}

/// On any thread but the first, glibc grows the heap by just what is asked for, so a model of many
/// small parts costs a system call for each page. It keeps the room that larger requests have made.
/// Those are never written to, and so take no memory.
fn widen_heap(encoded_bytes: usize) {
    /// A larger block would get a mapping of its own, outside the heap.
    const BLOCK: usize = 100 << 10;
    /// One heap holds 64 MiB, and a second would be given back whole.
    const MOST_BLOCKS: usize = 600;
    /// About how much larger than its encoding a model is.
    const GROWTH: usize = 4;
    if cfg!(all(target_os = "linux", target_env = "gnu")) {
        let count = (encoded_bytes / BLOCK * GROWTH).min(MOST_BLOCKS);
        std::hint::black_box(Vec::from_iter((0..count).map(|_| Vec::<u8>::with_capacity(BLOCK))));
    }
}
