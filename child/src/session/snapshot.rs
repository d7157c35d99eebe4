//! Makes a mirror's model from a snapshot.

use std::any::Any;

use pipemirror_model::__private::{Decoder, Leniency, Schema};
use pipemirror_model::{EditError, Model, Value};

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
    pub(super) fn binary<T: Model>(&self, bytes: &[u8]) -> Decoded<T> {
        widen_heap(bytes.len());
        if self.adapted.is_none() {
            return Ok((self.own_type(bytes)?, None));
        }
        self.named(self.parent_schema.lift_bytes(0, bytes, self.parent_nesting)?)
    }

    pub(super) fn named<T: Model>(&self, form: Value) -> Decoded<T> {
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
